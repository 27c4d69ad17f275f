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

/** An id beside its entity's name, which tells the level already. */
export const shortId = (id) => id.replace(ENGINE_ID, "#$2");

/** An id by itself. */
export const spokenId = (id) => id.replace(ENGINE_ID, "$1 #$2");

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

export function distance(metres) {
  const [value, unit] = metres >= 1000 ? [metres / 1000, "km"] : [metres, "m"];
  return `${Number(value.toPrecision(value < 100 ? 2 : 3))} ${unit}`;
}

export function degrees(value, decimals, [positive, negative]) {
  return `${Math.abs(value).toFixed(decimals)}° ${value < 0 ? negative : positive}`;
}

export const shorten = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
