// Names, numbers and times as people read them.

const INITIALS = /\b(ifv|apc|uav|hq)\b/g;

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** A configured name inside a sentence. */
export const spoken = (name) =>
  name.replaceAll("_", " ").replace("anti tank", "anti-tank").replace(INITIALS, (word) => word.toUpperCase());

/** What an entity is, inside a sentence. */
export function kindOf({ level, type }) {
  if (!level) return "unit";
  if (type === null) return `${level === "vehicle" ? "unidentified" : "unclassified"} ${spoken(level)}`;
  return spoken(type.startsWith("of_") ? `${level} ${type}` : type);
}

export const titleOf = (entity) => capital(kindOf(entity));

// The engine's ids are a level, a number, and a suffix that all of one run share.
const ENGINE_ID = /^(.+)-(\d+)\.\w+$/;

let initials = new Map();

/** Gives each level the fewest first letters that no other has. */
export function nameLevels(names) {
  initials = new Map(names.map((name) => {
    const shared = (length) => names.some((other) => other !== name && other.toLowerCase().startsWith(name.slice(0, length).toLowerCase()));
    let length = 1;
    while (length < name.length && shared(length)) length++;
    const start = name.slice(0, length);
    return [name, shared(length) || /\d$/.test(start) ? `${start}-` : capital(start)];
  }));
}

/** P12 for a platoon and V12 for a vehicle: no two in a picture are the same. */
export const shortId = (id) => id.replace(ENGINE_ID, (_, level, number) => (initials.get(level) ?? `${level}-`) + number);

export const tracksOf = (entity) => Object.values(entity.tracks ?? {});

/** The name that a person gave it, or else what it is, with a sensor's name for it. */
export function labelOf(entity) {
  const [track] = tracksOf(entity);
  return entity.name ?? (track ? `${entity.type === null ? "Track" : titleOf(entity)} ${track}` : titleOf(entity));
}

export const DOUBTFUL = 0.5;
export const SURE = 0.8;

export const gradeOf = (confidence) => (confidence < DOUBTFUL ? "doubtful" : confidence < SURE ? "fair" : "sure");

/** Rounded down, so that it agrees with the grades and nothing short of certainty is 100%. */
export const percent = (share) => `${Math.floor(100 * share + 1e-9)}%`;

export const sideOf = ({ affiliation }) =>
  ({ friend: "Friendly", hostile: "Hostile", neutral: "Neutral" })[affiliation] ?? "Unknown side";

export const withArticle = (noun) => `${/^[aeiou]/i.test(noun) ? "an" : "a"} ${noun}`;

export function plural(count, noun) {
  if (count === 1) return noun;
  if (/[^aeiou]y$/.test(noun)) return `${noun.slice(0, -1)}ies`;
  return /(s|x|ch|sh)$/.test(noun) ? `${noun}es` : `${noun}s`;
}

export const number = (value) => value.toLocaleString("en");

export const counted = (count, noun) => `${number(count)}\u00a0${plural(count, noun)}`;

/** Nothing short of certainty reads as 1.00. */
export const figure = (value) => (value < 1 ? Math.min(value, 0.99) : value).toFixed(2);

export const timeOfDay = (time) => time.slice(11, 19);

export function duration(seconds) {
  const units = [[31557600, "y"], [86400, "d"], [3600, "h"], [60, "min"]];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(Math.max(seconds, 0) / size)} ${unit}`;
}

export function distance(metres, digits = 2) {
  const [value, unit] = metres >= 1000 ? [metres / 1000, "km"] : [metres, "m"];
  return `${Number(value.toPrecision(value < 100 ? digits : 3))} ${unit}`;
}

export const bearing = (value) => `${String(Math.round(value) % 360).padStart(3, "0")}°`;

/** The radius within which it is 19 times in 20, from one sigma on each axis. */
export const reachOf = (error_m) => 2.45 * error_m;

export const silenceOf = ({ since, error_m }, picture) =>
  `No report for ${duration(picture.since(since))}. It is within ${distance(reachOf(error_m))} of the mark, 19 times in 20.`;

/** Such as 8/12: the vehicles that a unit has, and those that it should. */
export const strengthOf = ({ strength }) => (strength ? [strength.have, strength.full].filter((n) => n !== null).join("/") : "");

/** A wreck or a decoy, which counts for nothing. */
export const isInert = ({ condition }) => condition === "destroyed" || condition === "decoy";

/** Such as "wreck" and "disputed". */
export const marksOf = ({ condition, disputed }) =>
  [condition === "destroyed" ? "wreck" : condition, disputed?.length > 0 && "disputed"].filter(Boolean);

export const disputeOf = ({ disputed }) =>
  `Its sources disagree on its ${disputed.map((field) => (field === "affiliation" ? "side" : field)).join(" and ")}.`;

export function degrees(value, decimals, [positive, negative]) {
  return `${Math.abs(value).toFixed(decimals)}° ${value < 0 ? negative : positive}`;
}

export const shorten = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
