// Where the sensors are looking, and where nobody has looked for a while.

import { getJson, oneAtATime } from "../api.js";
import { Bounds, PolyUtil } from "../leaflet.js";
import { shorten } from "../words.js";
import { project, wrap } from "./geometry.js";

export const LOOK_INK = "#0b7285";
const VEIL = "#18222d38";
// In pixels. A dashed edge that runs far off the screen is slow to draw.
const MARGIN = 20;

const projections = new WeakMap();

/** The rings of a GeoJSON polygon or multipolygon that reach the screen, in its pixels. */
function ringsOnScreen(coverage, camera) {
  if (!projections.has(coverage)) projections.set(coverage, partsOf(coverage));
  const bounds = new Bounds([-MARGIN, -MARGIN], [camera.width + MARGIN, camera.height + MARGIN]);
  return projections.get(coverage).flatMap(({ middle, rings }) => {
    // A part goes round the Earth as a whole, or its edges would cross the screen.
    const shift = wrap(middle - camera.x) - middle;
    const onScreen = ([x, y]) => ({ x: (x + shift) * camera.scale + camera.width / 2, y: camera.toScreen(x, y).y });
    return rings.map((ring) => PolyUtil.clipPolygon(ring.map(onScreen), bounds)).filter((ring) => ring.length > 2);
  });
}

function partsOf({ type, coordinates }) {
  return (type === "Polygon" ? [coordinates] : coordinates).map((polygon) => {
    const rings = polygon.map((ring) => ring.map(([lon, lat]) => project(lat, lon)));
    const xs = Float64Array.from(rings[0], ([x]) => x).sort();
    return { middle: (xs[0] + xs.at(-1)) / 2, rings };
  });
}

function pathOf(rings) {
  const path = new Path2D();
  for (const ring of rings) {
    ring.forEach(({ x, y }, i) => (i ? path.lineTo(x, y) : path.moveTo(x, y)));
    path.closePath();
  }
  return path;
}

/** Each sensor's latest look, with its name. That of a sensor that is not well is only dashed. */
export function drawCoverage(pen, camera, sensors, font) {
  for (const { sensor, status, coverage } of sensors) {
    const rings = coverage ? ringsOnScreen(coverage, camera) : [];
    if (!rings.length) continue;
    const path = pathOf(rings);
    Object.assign(pen, { fillStyle: `${LOOK_INK}10`, strokeStyle: `${LOOK_INK}b0`, lineWidth: 1 });
    if (status === "ok") pen.fill(path, "evenodd");
    pen.setLineDash(status === "ok" ? [] : [3, 5]);
    pen.stroke(path);
    pen.setLineDash([]);
    const corner = rings[0].reduce((a, b) => (b.y + b.x / 4 < a.y + a.x / 4 ? b : a));
    if (!camera.sees(corner)) continue;
    Object.assign(pen, { font: `10px ${font}`, textAlign: "left", textBaseline: "bottom", fillStyle: LOOK_INK });
    pen.fillText(shorten(sensor, 24), corner.x, corner.y - 2);
  }
}

/** A shade over the map, which a look lifts and which then closes again. */
export class Unwatched {
  /** How long it takes to close, in seconds. Null until the server has said. */
  span = null;
  #looks = [];
  #asked = {};
  #canvas = document.createElement("canvas");

  constructor(onChange) {
    this.onChange = onChange;
  }

  draw(pen, camera, picture) {
    const { area, time } = picture;
    if (area !== this.#asked.area) this.span = null;
    if (time && (area !== this.#asked.area || time !== this.#asked.time)) {
      this.#asked = { area, time };
      this.#fetch();
    }
    if (!this.span) return;
    const { width, height } = camera;
    const shade = Object.assign(this.#canvas, { width, height }).getContext("2d");
    // Oldest first, and each in place of what was there: the last look at a place decides.
    shade.fillStyle = VEIL;
    shade.fillRect(0, 0, width, height);
    for (const { coverage, time: looked } of this.#looks) {
      const path = pathOf(ringsOnScreen(coverage, camera));
      Object.assign(shade, { globalCompositeOperation: "destination-out", globalAlpha: 1, fillStyle: "#000" });
      shade.fill(path, "evenodd");
      const age = Math.min(Math.max(picture.since(looked) / this.span, 0), 1);
      Object.assign(shade, { globalCompositeOperation: "lighter", globalAlpha: age, fillStyle: VEIL });
      shade.fill(path, "evenodd");
    }
    pen.drawImage(this.#canvas, 0, 0);
  }

  #fetch = oneAtATime(async () => {
    const told = await getJson("page/looks", this.#asked).catch(() => ({ looks: [], span_s: null }));
    [this.#looks, this.span] = [told.looks, told.span_s];
    this.onChange();
  });
}
