// Decides what the map shows at this zoom, and where. Only what is in view gets in.

import { Bounds, PolyUtil } from "../leaflet.js";
import { shorten, titleOf } from "../words.js";
import { exit, hull, isWithin } from "./geometry.js";
import { Room } from "./room.js";

// In pixels. A symbol's size is the height of a friendly unit's frame.
const VEHICLE_SIZE = 20;
const UNIT_SIZE = 20;
const SMALL_SIZE = 13;
const HEADING = 1.6; // times the size
const OPENING_SPACING = 26;
const MARGIN = 90;
const LABEL_HEIGHT = 16;
const MOST_LABELS = 120;
const MOST_NAMED = 16;
// The share of the screen that symbols may cover before plain marks take over.
const MOST_COVER = 0.3;

// Where a unit's flag may stand on its outline, best first.
const FLAG_SIDES = [[0, -1], [0.7, -0.7], [-0.7, -0.7], [0, 1], [1, 0], [-1, 0], [0.7, 0.7], [-0.7, 0.7]];

/** The rank drawn as symbols: the lowest whose members stand clear of each other. */
export function rankShown(levels, scale, before) {
  let rank = Math.max(levels.length - 1, 0);
  // The standing answer gets some slack, so that the map does not flicker between two.
  while (rank > 0 && !(levels[rank].spacing * scale < OPENING_SPACING * (before < rank ? 0.85 : 1))) rank--;
  return rank;
}

/** The least scale at which `rank` is drawn as symbols. */
export function scaleShowing(levels, rank) {
  const needs = levels.slice(rank + 1).map((level) => (level.spacing ? OPENING_SPACING / level.spacing : 0));
  return 1.3 * Math.max(0, ...needs);
}

export class Scene {
  outlines = [];
  marks = [];
  symbols = [];
  labels = [];
  /** How many entities of the shown rank are on the screen. */
  inView = 0;
  /** Which side each flag and label took. The next scene gets this as `before`. */
  choices = new Map();
  #candidates = [];

  /**
   * `lag` is the share of its last step that each entity has yet to glide. Below `stillMps` a
   * course is noise, and gets no heading mark.
   */
  constructor(picture, camera, { rank, selected, lag, stillMps, measure, covered, before }) {
    Object.assign(this, { camera, rank, selected, lag, stillMps, measure, before });
    this.room = new Room(camera.width, camera.height);
    for (const box of covered) this.room.take(box);
    for (const root of picture.roots) this.#visit(root);
    this.#placeSymbols(new Room(camera.width, camera.height));
    const standing = [...this.symbols];
    for (const symbol of standing) if (symbol.entity === selected) this.#placeLabel(symbol);
    for (const outline of this.outlines) if (outline.entity.rank > rank) this.#placeFlag(outline);
    // Where they are many, names of the lowest rank would be noise.
    if (this.inView > MOST_NAMED) return;
    for (const symbol of standing) if (symbol.entity !== selected) this.#placeLabel(symbol);
  }

  /** The entity under a point. */
  at({ x, y }) {
    const away = (item) => Math.hypot(item.x - x, item.y - y);
    const nearest = (items) => items.reduce((a, b) => (a && away(a) <= away(b) ? a : b), null);
    const item =
      nearest(this.symbols.filter((symbol) => away(symbol) < symbol.size)) ??
      this.labels.find((box) => Math.abs(box.x - x) < box.width / 2 && Math.abs(box.y - y) < box.height / 2) ??
      nearest(this.marks.filter((mark) => away(mark) < 8)) ??
      this.outlines.find(({ corners, padding, filled }) => filled && isWithin({ x, y }, corners, padding));
    return item?.entity;
  }

  place({ x, y, stepX, stepY }) {
    return this.camera.toScreen(x - stepX * this.lag, y - stepY * this.lag);
  }

  /**
   * Collects the entity and all below it, unless they are `covered` by a symbol above. Gives the
   * hull of its vehicles, if `wanted`.
   */
  #visit(entity, wanted = false, covered = false) {
    const point = this.place(entity);
    const reach = entity.reach * this.camera.scale;
    const seen = this.camera.sees(point, reach + MARGIN);
    if (!seen && !wanted) return [];
    const chosen = entity === this.selected;
    const wide = entity.rank === this.rank && reach > 1.3 * UNIT_SIZE;
    // Of a unit three ranks up, only stray lines would cross the screen.
    const open = entity.rank > this.rank && entity.rank <= this.rank + 2;
    const outlined = seen && entity.rank > 0 && (chosen || wide || open);
    let corners = [point];
    if (entity.rank > 0) {
      const covers = covered || (entity.rank === this.rank && !wide);
      corners = entity.children.flatMap((child) => this.#visit(child, wanted || outlined, covers));
      if (outlined) this.#outline(entity, (corners = hull(corners)));
    }
    if (!this.camera.sees(point, UNIT_SIZE)) return corners;
    if (entity.rank === this.rank && this.camera.sees(point)) this.inView++;
    // What belongs to nothing has no symbol above to stand for it.
    const loose = !entity.above && entity.rank < this.rank && (entity.rank > 0 || this.rank === 1);
    if (entity.rank === this.rank || loose || (chosen && entity.rank < this.rank)) {
      this.#candidates.push({ ...point, entity, loose: loose && !chosen });
    } else if (entity.rank === 0 && !covered) {
      this.marks.push({ ...point, entity });
    }
    return corners;
  }

  #outline(entity, corners) {
    const { width, height } = this.camera;
    if (!corners.every((corner) => this.camera.sees(corner, 2 * MARGIN))) {
      const bounds = new Bounds([-2 * MARGIN, -2 * MARGIN], [width + 2 * MARGIN, height + 2 * MARGIN]);
      corners = hull(PolyUtil.clipPolygon(corners.map(({ x, y }) => ({ x, y })), bounds));
    }
    const above = entity.rank - this.rank;
    const padding = above > 0 ? 12 + 9 * above : 7;
    if (corners.length) this.outlines.push({ entity, corners, padding, open: above > 0, filled: above <= 1 });
  }

  #placeSymbols(centres) {
    const { width, height } = this.camera;
    const fitting = Math.sqrt((MOST_COVER * width * height) / this.#candidates.length) / 1.5;
    const weight = ({ entity }) => (entity === this.selected ? Infinity : entity.rank);
    for (const { x, y, entity, loose } of this.#candidates.sort((a, b) => weight(b) - weight(a))) {
      const full = entity.rank ? UNIT_SIZE : VEHICLE_SIZE;
      const size = entity === this.selected ? full : loose || fitting < full ? SMALL_SIZE : full;
      const core = { x, y, width: size * 0.8, height: size * 0.8 };
      const box = boxOf({ x, y, size, entity });
      const clear = fitting >= SMALL_SIZE && (loose ? this.room.isFree(box) : centres.isFree(core));
      if (clear || entity === this.selected) {
        centres.take(core, this.symbols.length + 1);
        this.room.take(box);
        const tip = !loose && this.#headingTip(x, y, size, entity);
        if (tip) this.room.take({ ...tip, width: 12, height: 12 });
        this.symbols.push({ x, y, size, entity, tip, hiding: 0 });
      } else if (!loose && fitting >= SMALL_SIZE) {
        this.symbols[centres.owner(core) - 1].hiding++;
      } else {
        this.marks.push({ x, y, entity, bold: !loose });
      }
    }
  }

  #headingTip(x, y, size, { course_deg, speed_mps }) {
    if (course_deg === null || (speed_mps ?? Infinity) <= this.stillMps) return null;
    const angle = (course_deg * Math.PI) / 180;
    return { x: x + HEADING * size * Math.sin(angle), y: y - HEADING * size * Math.cos(angle) };
  }

  /** A flag goes where its name fits too, if there is such a place. */
  #placeFlag({ entity, corners, padding }) {
    const above = entity.rank - this.rank;
    const size = UNIT_SIZE + 2 * Math.min(above, 3);
    // Ranks take the top and the bottom in turn, so that a unit's flag is apart from its members'.
    const flags = this.#inOrder(`flag ${entity.id}`, FLAG_SIDES).map(([choice, [dx, dy]]) => {
      const from = exit(corners, padding, [dx, above % 2 ? dy : -dy]);
      const [nx, ny] = from.normal;
      return { x: from.x + nx * size * 1.5, y: from.y + ny * size * (ny > 0 ? 1.7 : 1.3), size, entity, from, choice };
    }).filter((flag) => this.camera.sees(flag, -1.3 * size) && this.room.isFree(boxOf(flag)));
    const flag = flags.find((flag) => this.#labelFor(flag)) ?? flags[0];
    if (!flag) return;
    this.choices.set(`flag ${entity.id}`, flag.choice);
    this.#placeLabel(flag);
    this.room.take(boxOf(flag));
    this.symbols.push(flag);
  }

  #placeLabel(symbol) {
    const label = this.#labelFor(symbol);
    if (!label) return;
    this.choices.set(`label ${symbol.entity.id}`, label.choice);
    this.room.take(label);
    this.labels.push(label);
  }

  #labelFor({ x, y, size, entity, from }) {
    if (this.labels.length >= MOST_LABELS) return undefined;
    const text = shorten(titleOf(entity), 28);
    const strong = Boolean(from) || entity === this.selected;
    const width = this.measure(text, strong) + 4;
    const gap = entity === this.selected ? 1.2 * size + 5 : 0.8 * size + 5;
    const end = from?.normal[1] < 0 ? -gap - 0.4 * size - LABEL_HEIGHT / 2 : gap + LABEL_HEIGHT / 2;
    return this.#inOrder(`label ${entity.id}`, [[gap + width / 2, 0], [-gap - width / 2, 0], [0, end]])
      .map(([choice, [dx, dy]]) => ({ x: x + dx, y: y + dy, width, height: LABEL_HEIGHT, text, strong, entity, choice }))
      .find((box) => box.x > width / 2 && box.x < this.camera.width - width / 2 && this.room.isFree(box));
  }

  /** Numbered options, with the last scene's choice first, so that nothing hops about. */
  #inOrder(key, options) {
    const kept = this.before?.get(key);
    return [...options.entries()].sort((a, b) => (b[0] === kept) - (a[0] === kept));
  }
}

// A unit's box takes in the echelon mark above its frame.
function boxOf({ x, y, size, entity }) {
  const extra = entity.rank ? 0.4 * size : 0;
  return { x, y: y - extra / 2, width: 1.6 * size, height: 1.45 * size + extra };
}
