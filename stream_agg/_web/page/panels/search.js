// Finds entities by the names that people use, and places by their references.

import { getJson } from "../api.js";
import { project } from "../map/geometry.js";
import { fromUtm, toMgrs, toUtm, zoneOf } from "../mgrs.js";
import { apart } from "../picture.js";
import { kindOf, marksOf, shortId, sideOf, spoken, tracksOf } from "../words.js";

const NEAREST = 20;
// A grid reference without its zone, and perhaps without its square, as it is said on the radio.
const SHORT_REFERENCE = /^(?:([a-z]{2}) ?((?:\d\d){2,5}|\d{2,5} \d{2,5})|((?:\d\d){3,5}|\d{2,5} \d{2,5}))$/i;
// What people say before a track's name, as in "MMSI 235070762".
const TRACK_WORD = /^(?:mmsi|imo|icao(?:24)?|hex|callsign|track|uid)\b[\s:#]*(?=\S)/i;
const SQUARE_M = 1e5;

const plain = (text) => spoken(text).toLowerCase().normalize("NFD").replace(/\p{M}/gu, "");
const everything = ({ levels, hidden, unseen }) => [...levels.toReversed().flatMap((level) => level.entities), ...hidden, ...unseen.values()];

/** Those that have every word. Those whose own name or number is asked for come first. */
export function matching(picture, text) {
  const found = withEveryWord(picture, text);
  return found.length || !TRACK_WORD.test(text) ? found : withEveryWord(picture, text.replace(TRACK_WORD, ""));
}

/** The entity that last had this track or name, as it was then, or null. */
export async function lastKnown({ area, time }, text) {
  const name = text.trim().replace(TRACK_WORD, "");
  return time && name.length > 2 ? getJson("page/last-known", { area, time, name }) : null;
}

function withEveryWord(picture, text) {
  const words = plain(text).replaceAll("#", "").split(/\s+/).filter(Boolean);
  const [whole, exact, rest] = [words.join(" "), [], []];
  for (const entity of everything(picture)) {
    const short = shortId(entity.id);
    const own = [short, entity.id, entity.name ?? "", ...tracksOf(entity)].map((name) => plain(name).replaceAll("#", ""));
    // The suffix that all of a run's ids share would match words by chance.
    const names = own.filter((name, i) => i !== 1 || short === entity.id || whole.includes("-"));
    const kinds = [kindOf(entity), spoken(entity.level), sideOf(entity), ...marksOf(entity), entity.condition ?? ""];
    kinds.push(entity.unseen ? "unseen" : "", entity.status === "held" ? "held" : "", entity.halted_since ? "halted" : "");
    const all = `${names.join(" ")} ${kinds.join(" ").toLowerCase()}`;
    if (!words.every((word) => all.includes(word))) continue;
    const called = own.includes(whole) || words.some((word) => word === own[0] || word === short.match(/\d*$/)[0]);
    (called ? exact : rest).push(entity);
  }
  return [...exact, ...rest];
}

/** The place that the text names, or null. A short reference is the nearest such place to `centre`. */
export async function placeNamed(text, centre) {
  if (!/\d/.test(text) || text.length < 5) return null;
  const [, square, digits, bare] = text.trim().replace(/\s+/g, " ").match(SHORT_REFERENCE) ?? [];
  const short = (digits ?? bare) && completed(square?.toUpperCase(), digits ?? bare, centre);
  for (const attempt of [short, text].filter(Boolean)) {
    const place = await getJson("page/place", { text: attempt });
    if (place) return place;
  }
  return null;
}

/** The whole reference: in the nearest square with those letters, or with none in the nearest of all. */
function completed(letters, digits, centre) {
  const own = zoneOf(centre.lat, centre.lon);
  if (!own) return null;
  const halves = digits.includes(" ") ? digits.split(" ") : [digits.slice(0, digits.length / 2), digits.slice(digits.length / 2)];
  const [east, north] = halves.map((half) => (Number(half) + 0.5) * 10 ** (5 - half.length));
  const [x, y] = project(centre.lat, centre.lon);
  const found = [];
  for (const zone of [own, (own % 60) + 1, ((own + 58) % 60) + 1]) {
    const [left, bottom] = toUtm(centre.lat, centre.lon, zone).map((metres) => SQUARE_M * Math.floor(metres / SQUARE_M));
    for (const across of [-1, 0, 1]) {
      for (const up of [-1, 0, 1]) {
        const place = fromUtm(left + across * SQUARE_M + east, bottom + up * SQUARE_M + north, zone);
        const [band, square] = zoneOf(...place) === zone ? toMgrs(...place).split(" ") : [];
        const [px, py] = project(...place);
        if (square && square === (letters ?? square)) found.push([apart({ x, y }, { x: px, y: py }), `${band} ${square}`]);
      }
    }
  }
  const start = found.sort((a, b) => a[0] - b[0])[0]?.[1] ?? `${toMgrs(centre.lat, centre.lon).split(" ")[0]} ${letters}`;
  return `${start} ${digits}`;
}

export function nearest(picture, { lat, lon }) {
  const [x, y] = project(lat, lon);
  const ranked = everything(picture).map((entity) => [apart(entity, { x, y }), entity]);
  return ranked.sort((a, b) => a[0] - b[0]).slice(0, NEAREST).map(([, entity]) => entity);
}
