// The page's copy of one area's picture, and the hierarchy in it.

import { project, wrap } from "./map/geometry.js";

const EVENTS_KEPT = 200;
const SIDES = ["friend", "hostile", "neutral", "unknown"];

const inOrder = (a, b) =>
  b.rank - a.rank ||
  SIDES.indexOf(a.affiliation) - SIDES.indexOf(b.affiliation) ||
  a.id.length - b.id.length ||
  (a.id < b.id ? -1 : 1);

/**
 * Beside the streamed fields, an entity has `x` and `y` (see `project`), `stepX` and `stepY` (how
 * far the last tick moved it), `children`, `above` (its parent), `rank` (0 for vehicles) and
 * `reach` (how far its vehicles lie from it).
 */
export class Picture {
  entities = new Map();
  events = [];
  time = null;
  roots = [];
  /** Vehicles first: `{name, entities, spacing}`, where spacing is between a unit's members. */
  levels = [];
  #relink = false;

  apply(kind, { time, entities, removed, events }) {
    const known = this.entities;
    const whole = kind === "snapshot";
    if (whole) this.entities = new Map();
    for (const entity of known.values()) entity.stepX = entity.stepY = 0;
    for (const id of removed ?? []) known.delete(id);
    for (const patch of entities) {
      const entity = Object.assign(known.get(patch.id) ?? {}, patch);
      const [x, y] = project(entity.lat, entity.lon);
      entity.stepX = wrap(x - (entity.x ?? x));
      entity.stepY = y - (entity.y ?? y);
      entity.x = x;
      entity.y = y;
      this.entities.set(entity.id, entity);
      this.#relink ||= "parent" in patch;
    }
    this.#relink ||= whole || removed.length > 0;
    this.events = (whole ? events : this.events.concat(events)).slice(-EVENTS_KEPT);
    this.time = time;
  }

  /** Brings the hierarchy up to date with what was applied. Tells whether its shape changed. */
  index() {
    const relinked = this.#relink;
    if (relinked) this.#link();
    this.#relink = false;
    for (const level of this.levels) {
      for (const entity of level.entities) entity.reach = reachOf(entity);
      level.spacing = median(level.entities.filter((unit) => unit.children.length > 1).map(spacingIn));
    }
    return relinked;
  }

  // Levels are told from the links, so that the page needs no configuration.
  #link() {
    const all = [...this.entities.values()];
    for (const entity of all) {
      entity.children = [];
      entity.above = this.entities.get(entity.parent);
    }
    for (const entity of all) entity.above?.children.push(entity);
    this.roots = all.filter((entity) => !entity.above);
    this.levels = [];
    for (const root of this.roots) this.#rank(root);
    this.roots.sort(inOrder);
  }

  #rank(entity) {
    entity.rank = 0;
    for (const child of entity.children) entity.rank = Math.max(entity.rank, this.#rank(child) + 1);
    entity.children.sort(inOrder);
    (this.levels[entity.rank] ??= { name: entity.level, entities: [] }).entities.push(entity);
    return entity.rank;
  }
}

function apart(a, b) {
  return Math.sqrt(wrap(a.x - b.x) ** 2 + (a.y - b.y) ** 2);
}

function reachOf(unit) {
  return unit.children.reduce((most, child) => Math.max(most, apart(unit, child) + child.reach), 0);
}

function spacingIn({ children }) {
  const nearest = (a) => children.reduce((least, b) => (a === b ? least : Math.min(least, apart(a, b))), 1);
  return median(children.slice(0, 5).map(nearest));
}

function median(values) {
  return Float64Array.from(values).sort()[values.length >> 1];
}
