// Finds entities by the names that people use, and places by their references.

import { getJson } from "../api.js";
import { project } from "../map/geometry.js";
import { toMgrs } from "../mgrs.js";
import { apart } from "../picture.js";
import { kindOf, shortId, sideOf, spoken, tracksOf } from "../words.js";

const NEAREST = 20;
// A grid reference without its zone, and perhaps without its square, as it is said on the radio.
const SHORT_REFERENCE = /^(?:([a-z]{2}) ?((?:\d\d){2,5}|\d{2,5} \d{2,5})|(\d{2,5} \d{2,5}))$/i;

const plain = (text) => spoken(text).toLowerCase().normalize("NFD").replace(/\p{M}/gu, "");
const everything = (picture) => [...picture.levels.toReversed().flatMap((level) => level.entities), ...picture.unseen.values()];

/** Those that have every word. Those whose own name or number is asked for come first. */
export function matching(picture, text) {
  const words = plain(text).replaceAll("#", "").split(/\s+/).filter(Boolean);
  const [whole, exact, rest] = [words.join(" "), [], []];
  for (const entity of everything(picture)) {
    const short = shortId(entity.id);
    const own = [short, entity.id, entity.name ?? "", ...tracksOf(entity)].map((name) => plain(name).replaceAll("#", ""));
    // The suffix that all of a run's ids share would match words by chance.
    const names = own.filter((name, i) => i !== 1 || short === entity.id || whole.includes("-"));
    const kinds = [kindOf(entity), spoken(entity.level), sideOf(entity), entity.unseen ? "unseen" : ""];
    const all = `${names.join(" ")} ${kinds.join(" ").toLowerCase()}`;
    if (!words.every((word) => all.includes(word))) continue;
    const called = own.includes(whole) || words.some((word) => word === own[0] || word === short.match(/\d*$/)[0]);
    (called ? exact : rest).push(entity);
  }
  return [...exact, ...rest];
}

/** The place that the text names, or null. What a short reference leaves out is as at `centre`. */
export async function placeNamed(text, centre) {
  if (!/\d/.test(text) || text.length < 5) return null;
  const [, square, digits, bare] = text.trim().replace(/\s+/g, " ").match(SHORT_REFERENCE) ?? [];
  const [zone, ownSquare] = toMgrs(centre.lat, centre.lon)?.split(" ") ?? [];
  const short = zone && (digits ?? bare) && `${zone} ${square ?? ownSquare} ${digits ?? bare}`;
  for (const attempt of [short, text].filter(Boolean)) {
    const place = await getJson("page/place", { text: attempt }).catch(() => null);
    if (place) return place;
  }
  return null;
}

export function nearest(picture, { lat, lon }) {
  const [x, y] = project(lat, lon);
  const ranked = everything(picture).map((entity) => [apart(entity, { x, y }), entity]);
  return ranked.sort((a, b) => a[0] - b[0]).slice(0, NEAREST).map(([, entity]) => entity);
}
