// Finds each symbol, flag and label a place where it hides nothing.

import { labelOf, marksOf, shortId, shorten } from "../words.js";
import { exit, isWithin } from "./geometry.js";
import { Room } from "./room.js";

// In pixels. A symbol's size is the height of a friendly unit's frame.
export const SIZE = 20;
const SMALL_SIZE = 13;
const HEADING = 1.6; // times the size
export const CAPTION_HEIGHT = 11;
const LABEL_HEIGHT = 16;
const MOST_LABELS = 120;
// The share of the screen that symbols may cover before plain marks take over.
const MOST_COVER = 0.3;

// Where a unit's flag may stand on its outline, best first.
const FLAG_SIDES = [[0, -1], [0.7, -0.7], [-0.7, -0.7], [0, 1], [1, 0], [-1, 0], [0.7, 0.7], [-0.7, 0.7]];

export class Layout {
  symbols = [];
  labels = [];
  faded = [];
  /** Which side each flag and label took. The next layout gets this as `before`. */
  choices = new Map();
  #centres;

  /** Below `stillMps` a course is noise, and gets no heading mark. `covered` is what controls hide. */
  constructor(camera, { rank, selected, stillMps, measure, covered, before }) {
    Object.assign(this, { camera, rank, selected, stillMps, measure, before });
    this.room = new Room(camera.width, camera.height);
    this.#centres = new Room(camera.width, camera.height);
    for (const box of covered) this.room.take(box);
  }

  /** Gives back those that there is no room for. */
  placeSymbols(candidates) {
    const { width, height } = this.camera;
    const fitting = Math.sqrt((MOST_COVER * width * height) / candidates.length) / 1.5;
    const weight = ({ entity }) => (entity === this.selected ? Infinity : entity.rank);
    const left = [];
    for (const candidate of candidates.sort((a, b) => weight(b) - weight(a))) {
      const { entity, loose } = candidate;
      const chosen = entity === this.selected;
      if (!chosen && fitting < SMALL_SIZE) {
        left.push(candidate);
        continue;
      }
      const symbol = { ...candidate, size: !chosen && (loose || fitting < SIZE) ? SMALL_SIZE : SIZE, hiding: 0 };
      if (!loose || this.room.isFree(boxOf(symbol))) this.#stand(symbol);
      else left.push(candidate);
    }
    return left;
  }

  /** An unseen unit yields to everything, unless it is selected. Its age is written under it. */
  placeUnseen(candidate) {
    const { x, y, entity } = candidate;
    const symbol = { ...candidate, size: entity.rank < this.rank && entity !== this.selected ? SMALL_SIZE : SIZE };
    const box = { x, y: y + 4, width: 36, height: 1.85 * symbol.size + 10 };
    if (entity !== this.selected && !this.room.isFree(box)) return;
    this.room.take(box);
    this.faded.push(symbol);
  }

  /** One mark for each few pixels. By place and not by side, so that no side paints over another. */
  thin(marks) {
    const room = new Room(this.camera.width, this.camera.height);
    return marks.sort((a, b) => a.y - b.y).filter(({ x, y }) => {
      const box = { x, y, width: 4, height: 4 };
      const free = room.isFree(box);
      room.take(box);
      return free;
    });
  }

  /** A symbol may hide others of its own side, and counts them. One of another side steps aside. */
  #stand(symbol) {
    const { size, entity, loose } = symbol;
    const core = () => ({ x: symbol.x, y: symbol.y, width: 0.8 * size, height: 0.8 * size });
    for (let other, way, steps = 0; steps < 4 && (other = this.symbols[this.#centres.owner(core()) - 1]); steps++) {
      if (other.entity.affiliation === entity.affiliation) return void other.hiding++;
      symbol.x = other.x + (way ||= Math.sign(symbol.x - other.x) || 1) * 0.6 * (size + other.size);
    }
    symbol.tip = !loose && this.#headingTip(symbol);
    if (symbol.tip) this.room.take({ ...symbol.tip, width: 12, height: 12 });
    this.room.take(boxOf(symbol));
    this.#centres.take(core(), this.symbols.push(symbol));
  }

  #headingTip({ x, y, size, entity: { course_deg, speed_mps } }) {
    if (course_deg === null || (speed_mps ?? Infinity) <= this.stillMps) return null;
    const angle = (course_deg * Math.PI) / 180;
    return { x: x + HEADING * size * Math.sin(angle), y: y - HEADING * size * Math.cos(angle) };
  }

  /** If it can, a flag keeps off the `others` outlines, and goes where its name fits too. */
  placeFlag({ entity, corners, padding }, others) {
    const above = entity.rank - this.rank;
    const size = SIZE + 2 * Math.min(above, 3);
    // Ranks take the top and the bottom in turn, so that a unit's flag is apart from its members'.
    const flags = this.#inOrder(`flag ${entity.id}`, FLAG_SIDES).map(([choice, [dx, dy]]) => {
      const from = exit(corners, padding, [dx, above % 2 ? dy : -dy]);
      const [nx, ny] = from.normal;
      const captions = ny < 0 ? CAPTION_HEIGHT * captionsOf(entity) : 0;
      return { x: from.x + nx * size * 1.5, y: from.y + ny * (size * (ny > 0 ? 1.7 : 1.3) + captions), size, entity, from, choice };
    }).filter((flag) => this.camera.sees(flag, -1.3 * size) && this.room.isFree(boxOf(flag)));
    const apart = (flag) => !others.some((other) => isWithin(flag, other.corners, other.padding));
    const named = (flag) => this.#labelFor(flag);
    const flag = flags.find((flag) => named(flag) && apart(flag)) ?? flags.find(named) ?? flags[0];
    if (!flag) return;
    this.choices.set(`flag ${entity.id}`, flag.choice);
    this.placeLabel(flag);
    this.room.take(boxOf(flag));
    this.symbols.push(flag);
  }

  /** With `brief`, or where there is no room for more, it is only the short name. */
  placeLabel(symbol, brief = false) {
    const label = (!brief && this.#labelFor(symbol)) || this.#labelFor(symbol, true);
    if (!label) return;
    this.choices.set(`label ${symbol.entity.id}`, label.choice);
    this.room.take(label);
    this.labels.push(label);
  }

  #labelFor({ x, y, size, entity, from }, brief = false) {
    if (this.labels.length >= MOST_LABELS) return undefined;
    const short = shorten(shortId(entity.id), 12);
    const text = brief ? short : `${shorten(labelOf(entity), 28)} ${short}`;
    const strong = Boolean(from) || entity === this.selected;
    const width = this.measure(text, strong) + 4;
    const gap = entity === this.selected ? 1.2 * size + 5 : 0.8 * size + 5;
    const end = from?.normal[1] < 0 ? -gap - 0.4 * size - LABEL_HEIGHT / 2 : gap + LABEL_HEIGHT / 2 + CAPTION_HEIGHT * captionsOf(entity);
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

const captionsOf = (entity) => Boolean(entity.strength) + Boolean(entity.silence) + Boolean(marksOf(entity).length);

// A unit's box takes in the echelon mark above its frame. Each takes in the confidence and the
// caption below.
function boxOf({ x, y, size, entity }) {
  const extra = entity.rank ? 0.4 * size : 0;
  const below = 4 + CAPTION_HEIGHT * captionsOf(entity);
  return { x, y: y - extra / 2 + below / 2, width: 1.6 * size, height: 1.45 * size + extra + below };
}
