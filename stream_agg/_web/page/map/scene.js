// Decides what the map shows at this zoom, and where. Only what is in view gets in.

import { Bounds, PolyUtil } from "../leaflet.js";
import { hull, isWithin } from "./geometry.js";
import { Layout, SIZE } from "./layout.js";

// In pixels.
const OPENING_SPACING = 26;
// Units have their strength and their age written under them.
const CAPTIONED_SPACING = 50;
const MARGIN = 90;
// Where there are more, long names on the lowest rank would be noise.
const MOST_NAMED = 16;
const MOST_BOLD = 2000;
// Each flag is tried against each outline, which is too slow where they are many.
const MOST_AVOIDED = 40;

const opening = (levels, rank) => (levels[rank - 1].entities[0]?.strength ? CAPTIONED_SPACING : OPENING_SPACING);

/** The rank drawn as symbols: the lowest whose members stand clear of each other. */
export function rankShown(levels, scale, before) {
  let rank = Math.max(levels.length - 1, 0);
  // The standing answer gets some slack, so that the map does not flicker between two.
  while (rank > 0 && !(levels[rank].spacing * scale < opening(levels, rank) * (before < rank ? 0.85 : 1))) rank--;
  return rank;
}

/** The least scale at which `rank` is drawn as symbols. */
export function scaleShowing(levels, rank) {
  const needs = levels.slice(rank + 1).map(({ spacing }, i) => (spacing ? opening(levels, rank + 1 + i) / spacing : 0));
  return 1.3 * Math.max(0, ...needs);
}

export class Scene {
  outlines = [];
  marks = [];
  /** How many entities of the shown rank are on the screen. */
  inView = 0;
  #candidates = [];
  #overSelected = new Set();

  /** `lag` is the share of its last step that each entity has yet to glide. See also `Layout`. */
  constructor(picture, camera, options) {
    const { rank, selected, lag } = options;
    const layout = new Layout(camera, options);
    const { symbols, labels, faded, choices } = layout;
    Object.assign(this, { camera, rank, selected, lag, symbols, labels, faded, choices });
    for (let unit = selected; unit; unit = unit.above) this.#overSelected.add(unit);
    for (const root of picture.roots) this.#visit(root);
    const left = layout.placeSymbols(this.#candidates);
    for (const mark of left) mark.bold = !mark.loose && left.length <= MOST_BOLD;
    this.marks = layout.thin(this.marks.concat(left));
    const standing = [...symbols];
    for (const symbol of standing) if (symbol.entity === selected) layout.placeLabel(symbol);
    const avoided = this.outlines.length > MOST_AVOIDED ? [] : this.outlines.filter((outline) => outline.filled);
    for (const outline of this.outlines) if (outline.open) layout.placeFlag(outline, avoided);
    for (const entity of picture.unseen.values()) {
      const point = this.place(entity);
      if (camera.sees(point) && (entity.rank >= rank - 1 || entity === selected)) layout.placeUnseen({ ...point, entity });
    }
    const worthNaming = ({ entity }) => entity !== selected && (entity.name || this.inView <= MOST_NAMED);
    for (const symbol of standing.filter(worthNaming)) layout.placeLabel(symbol);
    const unnamed = standing.filter(({ entity }) => (entity.rank || !entity.above) && entity !== selected && !worthNaming({ entity }));
    for (const symbol of unnamed) layout.placeLabel(symbol, true);
    for (const symbol of faded) layout.placeLabel(symbol, !symbol.entity.name && symbol.entity !== selected);
  }

  /** The entity under a point. */
  at({ x, y }) {
    const item =
      this.labels.find((box) => Math.abs(box.x - x) < box.width / 2 && Math.abs(box.y - y) < box.height / 2) ??
      this.outlines.find(({ corners, padding, filled }) => filled && isWithin({ x, y }, corners, padding));
    return this.symbolAt({ x, y }) ?? item?.entity;
  }

  /** The entity whose own symbol or mark is under a point. */
  symbolAt({ x, y }) {
    const away = (item) => Math.hypot(item.x - x, item.y - y);
    const nearest = (items) => items.reduce((a, b) => (a && away(a) <= away(b) ? a : b), null);
    const symbol = nearest([...this.symbols, ...this.faded].filter((each) => away(each) < each.size));
    return (symbol ?? nearest(this.marks.filter((mark) => away(mark) < 8)))?.entity;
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
    const wide = entity.rank === this.rank && reach > 1.3 * SIZE;
    // Of a unit three ranks up, only stray lines would cross the screen.
    const open = entity.rank > this.rank && entity.rank <= this.rank + 2;
    const hasMembers = entity.children.length > 0;
    const outlined = seen && hasMembers && (chosen || wide || open);
    let corners = [point];
    const covers = covered || (entity.rank === this.rank && !wide);
    if (hasMembers && (!covers || wanted || this.#overSelected.has(entity))) {
      corners = entity.children.flatMap((child) => this.#visit(child, wanted || outlined, covers));
      if (outlined) this.#outline(entity, (corners = hull(corners)));
    }
    if (!this.camera.sees(point, SIZE)) return corners;
    if (entity.rank === this.rank && this.camera.sees(point)) this.inView++;
    // What belongs to nothing, or directly to a higher unit, has no symbol above to stand for it.
    const loose = !(entity.above?.rank <= this.rank) && entity.rank < this.rank && (entity.rank > 0 || this.rank === 1);
    const bare = entity.rank > this.rank && !hasMembers;
    if (entity.rank === this.rank || bare || loose || (chosen && entity.rank < this.rank)) {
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
}
