// The page's copy of one area's picture, and the hierarchy in it.

import { project, wrap } from "./map/geometry.js";

export const EVENTS_KEPT = 200;
export const SIDES = ["friend", "hostile", "neutral", "unknown"];

const inOrder = (a, b) =>
  b.rank - a.rank ||
  SIDES.indexOf(a.affiliation) - SIDES.indexOf(b.affiliation) ||
  a.id.length - b.id.length ||
  (a.id < b.id ? -1 : 1);

/**
 * Beside the streamed fields, an entity has `x` and `y` (see `project`), `stepX` and `stepY` (how
 * far the last tick moved it), `children`, `above` (its parent), `rank` (0 for vehicles) and
 * `reach` (how far its vehicles lie from it). An unseen unit has these too, and `unseen`.
 * `silence` is null unless it is held, or has had no report for a good part of the window.
 */
export class Picture {
  entities = new Map();
  unseen = new Map();
  events = [];
  changes = [];
  sensors = [];
  corrections = [];
  unexplained = 0;
  time = null;
  /** Every level's name, vehicles first. */
  levelNames = [];
  // The rest hold only what passes the filter. Members of a unit that does not are roots.
  roots = [];
  /** By rank: `{name, entities, spacing}`, where spacing is between a unit's members. */
  levels = [];
  /** Those with no members on show. */
  leaves = [];
  /** Those that do not pass. */
  hidden = [];
  #filter = null;
  #relink = false;

  constructor(area, isPast = false) {
    Object.assign(this, { area, isPast });
  }

  /** The last events and changes, oldest first. */
  get happenings() {
    return inTimeOrder(this).slice(-EVENTS_KEPT);
  }

  get hasUnits() {
    return this.levels.length > 1 || this.unseen.size > 0;
  }

  find(id) {
    return this.entities.get(id) ?? this.unseen.get(id);
  }

  /** Seconds from a time to this picture's. */
  since(time) {
    return (Date.parse(this.time) - Date.parse(time)) / 1000;
  }

  apply(kind, { time, entities, removed, events, changes, levels, unseen, sensors, unexplained, corrections }) {
    const known = this.entities;
    const whole = kind === "snapshot";
    if (whole) this.entities = new Map();
    for (const entity of known.values()) entity.stepX = entity.stepY = 0;
    for (const id of removed ?? []) known.delete(id);
    for (const patch of entities) {
      this.entities.set(patch.id, placed(Object.assign(known.get(patch.id) ?? {}, patch)));
      this.#relink ||= "parent" in patch || "name" in patch || "tracks" in patch || "disputed" in patch || "halted_since" in patch;
    }
    this.#relink ||= whole || removed.length > 0 || levels.join() !== this.levelNames.join();
    const remembered = unseen.map((unit) =>
      placed({ ...unit, unseen: true, rank: levels.indexOf(unit.level), children: [], reach: 0 }));
    this.#relink ||= unseen.length + this.unseen.size > 0;
    this.unseen = new Map(remembered.sort(inOrder).map((unit) => [unit.id, unit]));
    this.events = (whole ? events : this.events.concat(events)).slice(-EVENTS_KEPT);
    this.changes = (whole ? changes : this.changes.concat(changes)).slice(-EVENTS_KEPT);
    Object.assign(this, { time, sensors, unexplained, corrections, levelNames: levels });
  }

  /**
   * Brings the hierarchy up to date with what was applied, and with `filter`, which is a test of a
   * confidence or null. Tells whether its shape may have changed.
   */
  index(filter) {
    const relinked = this.#relink || Boolean(filter ?? this.#filter);
    this.#filter = filter;
    if (relinked) this.#link();
    this.#relink = false;
    for (const level of this.levels) {
      for (const entity of level.entities) entity.reach = spreadOf(entity);
      level.spacing = median(level.entities.filter((unit) => unit.children.length > 1).map(spacingIn));
    }
    return relinked;
  }

  #link() {
    const all = [...this.entities.values()];
    const passes = ({ confidence }) => !this.#filter || confidence === null || this.#filter(confidence);
    for (const entity of all) {
      const parent = this.entities.get(entity.parent);
      entity.children = [];
      entity.rank = this.levelNames.indexOf(entity.level);
      entity.above = parent && passes(parent) && passes(entity) ? parent : undefined;
    }
    const shown = all.filter(passes);
    for (const entity of shown) entity.above?.children.push(entity);
    this.hidden = all.filter((entity) => !passes(entity));
    this.roots = shown.filter((entity) => !entity.above).sort(inOrder);
    this.leaves = shown.filter((entity) => !entity.children.length);
    const count = this.roots.length ? this.roots[0].rank + 1 : 0;
    this.levels = this.levelNames.slice(0, count).map((name) => ({ name, entities: [] }));
    for (const root of this.roots) this.#list(root);
  }

  #list(entity) {
    for (const child of entity.children.sort(inOrder)) this.#list(child);
    this.levels[entity.rank]?.entities.push(entity);
  }
}

export const inTimeOrder = ({ events, changes }) => events.concat(changes).sort((a, b) => Date.parse(a.time) - Date.parse(b.time));

function placed(entity) {
  const [x, y] = project(entity.lat, entity.lon);
  entity.stepX = wrap(x - (entity.x ?? x));
  entity.stepY = y - (entity.y ?? y);
  entity.x = x;
  entity.y = y;
  return entity;
}

export function apart(a, b) {
  return Math.sqrt(wrap(a.x - b.x) ** 2 + (a.y - b.y) ** 2);
}

function spreadOf(unit) {
  return unit.children.reduce((most, child) => Math.max(most, apart(unit, child) + child.reach), 0);
}

function spacingIn({ children }) {
  const nearest = (a) => children.reduce((least, b) => (a === b ? least : Math.min(least, apart(a, b))), 1);
  return median(children.slice(0, 5).map(nearest));
}

function median(values) {
  return Float64Array.from(values).sort()[values.length >> 1];
}
