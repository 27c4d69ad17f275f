// Draws a scene on the canvas.

import { duration, gradeOf, marksOf, reachOf, strengthOf } from "../words.js";
import { drawCoverage } from "./coverage.js";
import { fromMetres, project } from "./geometry.js";
import { drawGrid } from "./grid.js";
import { CAPTION_HEIGHT } from "./layout.js";
import { inkOf, Sprites } from "./sprites.js";

const TURN = 2 * Math.PI;
const INK = "#18222d";
const PAPER = "#f4f3ee";
const SELECTION = "#6d28d9";
const DISPUTE = "#b4420b";
// How many of its three pips a confidence fills, and with what.
const GRADES = { sure: [3, "#1c7340"], fair: [2, "#b47500"], doubtful: [1, "#b42323"] };
// Where there are more, the rings of how far things may have gone would hide the things.
const MOST_RINGS = 40;

export class Painter {
  constructor(canvas, redraw) {
    this.canvas = canvas;
    this.pen = canvas.getContext("2d");
    this.sprites = new Sprites(redraw);
    this.font = getComputedStyle(document.body).fontFamily;
  }

  measure = (text, strong) => {
    this.#useFont(strong);
    return this.pen.measureText(text).width;
  };

  /** `detail` is the server's account of the selected entity, if that has come. `pin` and `ruler` hold places. */
  paint(scene, { picture, detail, trails, pin, ruler, unwatched }) {
    this.#clear(scene.camera);
    unwatched?.draw(this.pen, scene.camera, picture);
    drawGrid(this.pen, scene.camera, this.font);
    drawCoverage(this.pen, scene.camera, picture.sensors, this.font);
    const silent = scene.symbols.filter(({ entity, from }) => entity.silence && (!from || entity === scene.selected));
    for (const symbol of silent) if (silent.length <= MOST_RINGS || symbol.entity === scene.selected) this.#reach(symbol, scene);
    for (const trail of trails) this.#trail(trail, scene);
    for (const symbol of scene.faded) this.#unseen(symbol, scene, picture);
    for (const outline of scene.outlines.toReversed()) this.#outline(outline, scene);
    for (const mark of scene.marks) {
      this.pen.globalAlpha = gradeOf(mark.entity.confidence ?? 1) === "doubtful" ? 0.4 : 1;
      this.#stamp(this.sprites.mark(mark.entity, mark.bold ? 3.5 : 2.2), mark);
    }
    this.pen.globalAlpha = 1;
    for (const mark of scene.marks) if (mark.entity.disputed?.length) this.#dispute(mark);
    if (scene.selected?.rank === 0 && detail?.entity) this.#evidence(scene, detail);
    for (const symbol of scene.symbols) {
      if (symbol.from) this.#staff(symbol);
      else if (symbol.tip) this.#heading(symbol);
    }
    for (const symbol of scene.symbols.toReversed()) {
      this.pen.globalAlpha = symbol.entity.silence ? 0.6 : 1;
      this.#symbol(symbol, scene);
      this.pen.globalAlpha = 1;
      this.#captions(symbol, picture);
    }
    for (const symbol of scene.symbols) if (symbol.hiding) this.#tally(symbol);
    for (const label of scene.labels) this.#label(label);
    if (pin) this.#pin(scene.camera.toScreen(...project(pin.lat, pin.lon)));
    this.#ruler(ruler.map(({ lat, lon }) => scene.camera.toScreen(...project(lat, lon))));
  }

  #trail({ entity, points }, scene) {
    const { pen } = this;
    const chosen = entity === scene.selected;
    // It ends at the last report.
    const lastSeen = Date.parse(entity.silence?.since ?? (entity.unseen && entity.last_seen));
    const known = lastSeen ? points.filter(({ time }) => time <= lastSeen) : points.slice(0, -1);
    const onScreen = known.map(({ at }) => scene.camera.toScreen(...at));
    // The last point is where the entity is still gliding to.
    if (!lastSeen) onScreen.push(scene.place(entity));
    pen.beginPath();
    for (const { x, y } of onScreen) pen.lineTo(x, y);
    pen.setLineDash(chosen ? [] : [1, 4]);
    this.#stroke(chosen ? `${SELECTION}90` : `${inkOf(entity)}70`, chosen ? 2 : 1.5);
    pen.setLineDash([]);
  }

  #reach({ entity, size }, scene) {
    const { pen } = this;
    const { width, height, scale } = scene.camera;
    const { x, y } = scene.place(entity);
    const radius = fromMetres(reachOf(entity.silence.error_m), entity.lat) * scale;
    if (radius < size || radius > 2 * (width + height)) return;
    this.#circle(x, y, radius);
    this.#fill(`${inkOf(entity)}0a`);
    pen.setLineDash([6, 5]);
    this.#stroke(`${inkOf(entity)}80`, 1);
    pen.setLineDash([]);
  }

  /** Its strength, what marks it out, and how long it has had no report. */
  #captions({ x, y, size, entity }, picture) {
    const { pen } = this;
    const age = entity.silence && duration(picture.since(entity.silence.since));
    const lines = [["600", strengthOf(entity), INK], ["600", marksOf(entity).join(", "), entity.disputed?.length ? DISPUTE : INK], ["italic", age, INK]];
    lines.filter(([, text]) => text).forEach(([style, text, ink], line) => {
      const top = y + 0.74 * size + 8 + line * CAPTION_HEIGHT;
      Object.assign(pen, { font: `${style} 10px ${this.font}`, textAlign: "center", textBaseline: "top", strokeStyle: PAPER, lineWidth: 3, fillStyle: ink });
      pen.strokeText(text, x, top);
      pen.fillText(text, x, top);
    });
  }

  #dispute({ x, y }) {
    this.#circle(x, y, 7);
    this.#stroke(DISPUTE, 1.5);
  }

  #ruler(ends) {
    this.pen.beginPath();
    for (const { x, y } of ends) this.pen.lineTo(x, y);
    this.#stroke(INK, 1.5);
    for (const { x, y } of ends) {
      this.#circle(x, y, 3.5);
      this.#fill("#fff");
      this.#stroke(INK, 1.5);
    }
  }

  #unseen(symbol, scene, picture) {
    const { pen } = this;
    pen.globalAlpha = symbol.entity === scene.selected ? 0.7 : 0.35;
    this.#symbol(symbol, scene);
    pen.globalAlpha = 1;
    Object.assign(pen, { font: `italic 10px ${this.font}`, textAlign: "center", textBaseline: "top", fillStyle: "#5a6672" });
    pen.fillText(duration(picture.since(symbol.entity.last_seen)), symbol.x, symbol.y + 0.75 * symbol.size + 1);
  }

  #confidence({ x, y, size, entity }) {
    const { pen } = this;
    const [filled, colour] = GRADES[gradeOf(entity.confidence)];
    const pip = Math.round(size / 4);
    const [left, top] = [Math.round(x - 1.5 * pip - 1), Math.round(y + 0.74 * size + 2)];
    pen.fillStyle = "#fff";
    pen.fillRect(left - 1, top - 1, 3 * pip + 4, 5);
    for (let i = 0; i < 3; i++) {
      pen.fillStyle = i < filled ? colour : "#d3d8dd";
      pen.fillRect(left + i * (pip + 1), top, pip, 3);
    }
  }

  #pin({ x, y }) {
    this.#circle(x, y, 9);
    for (const [dx, dy] of [[1, 0], [-1, 0], [0, 1], [0, -1]]) {
      this.pen.moveTo(x + 5 * dx, y + 5 * dy);
      this.pen.lineTo(x + 15 * dx, y + 15 * dy);
    }
    this.#stroke(SELECTION, 2);
  }

  #clear({ width, height }) {
    const { canvas, pen } = this;
    const [wide, high] = [width, height].map((side) => Math.round(side * devicePixelRatio));
    if (canvas.width !== wide || canvas.height !== high) Object.assign(canvas, { width: wide, height: high });
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, width, height);
    pen.lineJoin = pen.lineCap = "round";
  }

  #outline({ entity, corners, padding, open, filled }, { selected }) {
    const { pen } = this;
    const outward = (a, b) => Math.atan2(b.y - a.y, b.x - a.x) - TURN / 4;
    pen.beginPath();
    corners.forEach((corner, i) => {
      const [before, after] = [corners.at(i - 1), corners[(i + 1) % corners.length]];
      const start = outward(before, corner);
      const turn = (outward(corner, after) - start + TURN) % TURN;
      // Rounding can make a straight corner turn all the way round.
      pen.arc(corner.x, corner.y, padding, start, start + (corners.length < 2 ? TURN : turn > 4 ? 0 : turn));
    });
    pen.closePath();
    const chosen = entity === selected;
    const ink = inkOf(entity);
    if (chosen || (filled && !entity.silence)) this.#fill(`${chosen ? SELECTION : ink}${open ? "12" : "1c"}`);
    pen.setLineDash(entity.type === null ? [4, 5] : []);
    this.#stroke(chosen ? SELECTION : ink + (open && filled ? "a0" : "58"), chosen ? 2 : filled ? 1 : 1.5);
    pen.setLineDash([]);
  }

  #evidence(scene, { entity, reports }) {
    const { camera } = scene;
    const { x, y } = scene.place(scene.selected);
    this.#circle(x, y, Math.min(fromMetres(entity.error_m, entity.lat) * camera.scale, 1e4));
    this.#fill(`${SELECTION}14`);
    this.#stroke(`${SELECTION}60`, 1);
    reports.slice(0, 500).forEach((report, age, shown) => {
      const point = camera.toScreen(...project(report.lat, report.lon));
      this.pen.globalAlpha = 1 - (0.7 * age) / shown.length;
      this.#circle(point.x, point.y, 3.5);
      this.#fill(SELECTION);
      this.#stroke("#fff", 1);
    });
    this.pen.globalAlpha = 1;
  }

  #heading({ x, y, tip, entity }) {
    const { pen } = this;
    const end = -Math.hypot(tip.x - x, tip.y - y);
    pen.save();
    pen.translate(x, y);
    pen.rotate((entity.course_deg * TURN) / 360);
    pen.beginPath();
    for (const point of [[0, 0], [0, end + 5], [2.5, end + 5], [0, end], [-2.5, end + 5], [0, end + 5]]) {
      pen.lineTo(...point);
    }
    this.#fill(INK);
    this.#stroke(INK, 1);
    pen.restore();
  }

  #staff({ x, y, from, entity }) {
    this.pen.beginPath();
    this.pen.moveTo(from.x, from.y);
    this.pen.lineTo(x, y);
    this.#stroke(inkOf(entity), 1.25);
  }

  #symbol(symbol, { selected }) {
    const { x, y, size, entity } = symbol;
    if (entity === selected) {
      this.#circle(x, y - (entity.rank ? 0.1 * size : 0), 1.2 * size);
      this.#fill("#ffffffb0");
      this.#stroke(SELECTION, 2);
    }
    this.#stamp(this.sprites.symbol(entity.sidc, size) ?? this.sprites.mark(entity, 6), symbol);
    if (typeof entity.confidence === "number") this.#confidence(symbol);
  }

  /** How many more stand too close to this symbol to be drawn. */
  #tally({ x, y, size, hiding }) {
    const { pen } = this;
    const text = `+${hiding}`;
    Object.assign(pen, { font: `600 9px ${this.font}`, textAlign: "left", textBaseline: "middle" });
    const [left, middle] = [x + 0.35 * size, y + 0.55 * size];
    pen.beginPath();
    pen.roundRect(left, middle - 6, pen.measureText(text).width + 6, 12, 6);
    this.#fill(INK);
    pen.fillStyle = "#fff";
    pen.fillText(text, left + 3, middle + 0.5);
  }

  #label({ x, y, text, strong }) {
    const { pen } = this;
    this.#useFont(strong);
    Object.assign(pen, { textAlign: "center", textBaseline: "middle", strokeStyle: PAPER, lineWidth: 3 });
    pen.strokeText(text, x, y);
    pen.fillStyle = strong ? INK : "#3f4b57";
    pen.fillText(text, x, y);
  }

  #useFont(strong) {
    this.pen.font = `${strong ? "600 12px" : "11px"} ${this.font}`;
  }

  // On whole device pixels, where a bitmap stays sharp.
  #stamp(bitmap, { x, y }) {
    const side = bitmap.width / devicePixelRatio;
    const snap = (middle) => Math.round((middle - side / 2) * devicePixelRatio) / devicePixelRatio;
    this.pen.drawImage(bitmap, snap(x), snap(y), side, side);
  }

  #circle(x, y, radius) {
    this.pen.beginPath();
    this.pen.arc(x, y, radius, 0, TURN);
  }

  #fill(colour) {
    this.pen.fillStyle = colour;
    this.pen.fill();
  }

  #stroke(colour, width) {
    this.pen.strokeStyle = colour;
    this.pen.lineWidth = width;
    this.pen.stroke();
  }
}
