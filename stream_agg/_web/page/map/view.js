// The map: redraws when the picture or the viewport changes, and keeps its subject in view.

import { byId, element, render, symbolImage } from "../dom.js";
import { positionOf } from "../positions.js";
import { counted, disputeOf, duration, isInert, labelOf, percent, shortId, sideOf, silenceOf, spoken } from "../words.js";
import { Unwatched } from "./coverage.js";
import { extent, project, unproject, wrap } from "./geometry.js";
import { Painter } from "./painter.js";
import { Ruler } from "./ruler.js";
import { rankShown, scaleShowing, Scene } from "./scene.js";
import { projected, Trails } from "./trails.js";
import { mayAnimate, Viewport } from "./viewport.js";

const GLIDE_MS = 500;
const FLIGHT_S = 0.5;
// A scene that takes longer than this to draw jumps from tick to tick instead of gliding.
const SMOOTH_MS = 12;

const IDENTITIES = { friend: 3, hostile: 6, neutral: 4, unknown: 1 };

const placeOf = ({ latlng }) => ({ lat: latlng.lat, lon: 360 * wrap(latlng.lng / 360) });

const leavesOf = (entity) => (entity.children.length ? entity.children.flatMap(leavesOf) : [entity]);

export class MapView {
  #picture;
  #scene;
  #selectedId = null;
  #detail = null;
  #path = [];
  #pin = null;
  /** "everything", "selected", or null once the user steers. */
  #following;
  #framed = false;
  #leastMetres = 100;
  #stillMps = Infinity;
  #glide = { start: 0, length: 0 };
  #cost = 0;
  #pending = false;
  #unwatched = null;

  constructor(onSelect) {
    const canvas = byId("map").appendChild(element("canvas"));
    this.painter = new Painter(canvas, this.#redraw);
    this.trails = new Trails(this.#redraw);
    this.viewport = new Viewport({ onMove: this.#redraw, onSteer: () => (this.#following = null) });
    this.ruler = new Ruler(this.#redraw);
    this.viewport.leaflet.on("click", (event) => {
      if (this.ruler.on) this.ruler.put(this.#scene?.symbolAt(event.containerPoint) ?? placeOf(event));
      else onSelect(this.#scene?.at(event.containerPoint)?.id ?? null);
    });
    this.viewport.leaflet.on("mousemove", (event) => {
      const entity = this.#scene?.at(event.containerPoint);
      canvas.classList.toggle("pointing", Boolean(entity));
      const trust = typeof entity?.confidence === "number" ? `, ${percent(entity.confidence)} confidence` : "";
      canvas.title = entity ? `${labelOf(entity)} ${shortId(entity.id)}\n${sideOf(entity)}${trust}` : "";
      if (entity?.condition) canvas.title += `, ${entity.condition}`;
      if (entity?.disputed?.length) canvas.title += `\n${disputeOf(entity)}`;
      if (entity?.silence) canvas.title += `\n${silenceOf(entity.silence, this.#picture)}`;
      render(byId("pointer"), positionOf(placeOf(event)));
      this.ruler.aim(placeOf(event));
    });
    this.viewport.leaflet.on("mouseout", () => render(byId("pointer")));
    byId("fit").onclick = () => this.#showEverything(FLIGHT_S);
    byId("unwatched").onclick = () => {
      this.#unwatched = this.#unwatched ? null : new Unwatched(this.#redraw);
      byId("unwatched").ariaPressed = Boolean(this.#unwatched);
      this.#redraw();
    };
  }

  configure({ tiles, max_speed_mps }) {
    this.viewport.useTiles(tiles);
    this.#stillMps = 0.03 * max_speed_mps;
    this.#leastMetres = 5 * max_speed_mps;
    this.#redraw();
  }

  reset() {
    this.#following = "everything";
    this.#framed = false;
    this.ruler.turn(false);
  }

  /** Shows what a link asks for, and tells whether that could be read. */
  restore(view) {
    const sound = this.viewport.restore(view);
    if (sound) this.#following = null;
    return sound;
  }

  show(picture) {
    const now = performance.now();
    const smooth = this.#cost < SMOOTH_MS && mayAnimate();
    this.#glide = { start: now, length: smooth ? Math.min(GLIDE_MS, now - this.#glide.start) : 0 };
    this.#picture = picture;
    this.#follow();
    byId("unwatched").hidden = !this.#unwatched && !picture.sensors.some(({ coverage }) => coverage);
    this.#redraw();
  }

  select(id) {
    this.#selectedId = id;
    this.#detail = this.#pin = null;
    this.#path = [];
    if (this.#following === "selected") this.#following = null;
    // The explanation has just taken or given back its part of the window.
    this.viewport.resize();
    if (this.#following) this.#follow();
    else if (this.#selected) this.#keepInView(this.#selected);
    this.#redraw();
  }

  showDetail(detail) {
    this.#detail = detail;
    this.#path = projected(detail?.path ?? []);
    this.#redraw();
  }

  /** Moves to where the selected entity's members, or its fellow vehicles, can be told apart. */
  goToSelected() {
    const entity = this.#selected;
    if (!entity) return;
    const box = extent(leavesOf(entity));
    if (entity.rank && !entity.children.length) return this.#closeIn(entity);
    const fitting = this.viewport.scaleFitting(box, this.#leastMetres / 2);
    const clear = 2.2 * scaleShowing(this.#picture.levels, Math.max(entity.rank - 1, 0));
    const scale = entity.rank ? Math.min(fitting, clear || fitting) : Math.max(clear || fitting / 8, this.viewport.camera.scale);
    this.viewport.lookAt(box, scale, FLIGHT_S);
    this.#following = "selected";
  }

  /** Marks a place, and moves there. */
  goToPlace(place) {
    const [x, y] = project(place.lat, place.lon);
    this.#pin = place;
    this.#closeIn({ x, y }, place.precision_m ?? 0);
    this.#redraw();
  }

  #closeIn({ x, y }, metres = 0) {
    const scale = this.viewport.scaleFitting({ x, y, width: 0, height: 0 }, Math.max(30 * this.#leastMetres, 2 * metres));
    this.#following = null;
    this.viewport.lookAt({ x, y }, metres > 15 * this.#leastMetres ? scale : Math.max(scale, this.viewport.camera.scale), FLIGHT_S);
  }

  get centre() {
    const { x, y } = this.viewport.camera;
    const [lat, lon] = unproject(x, y);
    return { lat, lon };
  }

  /** The map as it stands, with its underlays and its scale, on a canvas of its own. */
  copy() {
    const { width, height } = this.painter.canvas;
    const copy = element("canvas", { width, height });
    const [pen, origin] = [copy.getContext("2d"), byId("map").getBoundingClientRect()];
    const boxOf = (node) => {
      const box = node.getBoundingClientRect();
      return [box.x - origin.x, box.y - origin.y, box.width, box.height];
    };
    pen.scale(width / origin.width, height / origin.height);
    for (const layer of [...byId("map").querySelectorAll(".leaflet-tile-loaded, .leaflet-pane canvas"), this.painter.canvas]) {
      if (layer.width) pen.drawImage(layer, ...boxOf(layer));
    }
    pen.font = `11px ${this.painter.font}`;
    for (const label of byId("stage").querySelectorAll(".place, .leaflet-control-scale-line, #credit")) {
      const [x, y, wide, high] = boxOf(label);
      pen.fillText(label.textContent, x + 6, y + high - 5);
      if (label.matches(".leaflet-control-scale-line")) pen.fillRect(x, y + high, wide, 2);
    }
    return copy;
  }

  /** What was drawn last. */
  get scene() {
    return this.#scene;
  }

  get #selected() {
    return this.#picture?.find(this.#selectedId);
  }

  #showEverything(seconds) {
    this.#following = "everything";
    if (!this.#subjects.length) return;
    this.viewport.lookAt(...this.#wholeView(), seconds);
    this.#framed = true;
  }

  get #subjects() {
    const { leaves, unseen } = this.#picture;
    return leaves.length ? leaves : [...unseen.values()];
  }

  #wholeView() {
    const box = extent(this.#subjects);
    return [box, this.viewport.scaleFitting(box, this.#leastMetres)];
  }

  #follow() {
    if (this.#following === "selected" && this.#selected) this.#keepInView(this.#selected);
    if (this.#following !== "everything" || (this.#framed && this.viewport.flying)) return;
    if (!this.#framed || !this.#subjects.length) return this.#showEverything(0);
    const { camera } = this.viewport;
    const outside = ({ x, y }) => !camera.sees(camera.toScreen(x, y), -16);
    const shrunk = this.#wholeView()[1] > 2.5 * camera.scale;
    if (shrunk || this.#subjects.some(outside)) this.#showEverything(FLIGHT_S);
  }

  #keepInView(entity) {
    const { camera } = this.viewport;
    const margin = Math.min(camera.width, camera.height) / 8;
    if (this.viewport.flying || camera.sees(camera.toScreen(entity.x, entity.y), -margin)) return;
    this.viewport.lookAt(entity, camera.scale, FLIGHT_S);
  }

  #showLegend() {
    const { roots, sensors } = this.#picture;
    const present = new Set(roots.map((root) => root.affiliation));
    const span = this.#unwatched?.span;
    render(byId("legend"), Object.entries(IDENTITIES).map(([affiliation, digit]) =>
      present.has(affiliation) &&
      element("li", {}, symbolImage(`100${digit}10`.padEnd(20, "0")), sideOf({ affiliation }))),
      element("li", {}, element("span.pips"), "Confidence"),
      this.#scene.symbols.some(({ entity }) => entity.status === "held") && element("li", {}, element("span.swatch.held"), "Held"),
      this.#scene.marks.some(({ entity }) => isInert(entity)) && element("li", {}, "× Wreck or decoy"),
      this.#scene.marks.some(({ entity }) => entity.disputed?.length) && element("li", {}, element("span.swatch.disputed"), "Disputed"),
      sensors.some(({ coverage }) => coverage) && element("li", {}, element("span.swatch.look"), "Looking"),
      span > 0 && element("li", {}, element("span.swatch.unwatched"), `No look for ${duration(span)}`));
  }

  #redraw = () => {
    if (!this.#pending) requestAnimationFrame(() => this.#draw());
    this.#pending = true;
  };

  #draw() {
    this.#pending = false;
    const started = performance.now();
    const { camera } = this.viewport;
    const { levels } = this.#picture;
    const rank = rankShown(levels, camera.scale, this.#scene?.rank);
    const lag = Math.max(0, 1 - (started - this.#glide.start) / this.#glide.length || 0) ** 2;
    this.#scene = new Scene(this.#picture, camera, {
      rank, lag, selected: this.#selected, stillMps: this.#stillMps,
      measure: this.painter.measure, covered: coveredBoxes(), before: this.#scene?.choices,
    });
    const [picture, selected] = [this.#picture, this.#selected];
    // Vehicles have trails only where there are no units to have them.
    const trailing = this.#scene.symbols.filter(({ entity, from }) => !from && entity !== selected && (entity.rank || levels.length === 1));
    const trails = this.trails.of(trailing.map(({ entity }) => entity), picture);
    if (selected) trails.push({ entity: selected, points: this.#path });
    this.painter.paint(this.#scene, { picture, detail: this.#detail, trails, pin: this.#pin, ruler: this.ruler.show(picture), unwatched: this.#unwatched });
    this.#showLegend();
    render(byId("detail"), levels.length > 0 && `${counted(this.#scene.inView, spoken(levels[rank].name))} in view`);
    this.#cost += (performance.now() - started - this.#cost) / 4;
    if (lag > 0) this.#redraw();
  }
}

/** What the controls hide, in the map's own pixels. */
function coveredBoxes() {
  const map = byId("map").getBoundingClientRect();
  return [...document.querySelectorAll("#tools, #key, #banners p, #alarm, #alerts > *, .leaflet-control-scale")].map((control) => {
    const { x, y, width, height } = control.getBoundingClientRect();
    return { x: x - map.x + width / 2, y: y - map.y + height / 2, width, height };
  });
}
