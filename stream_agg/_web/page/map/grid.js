// Lines of latitude and longitude, or of MGRS, so that the map has bearings with no tiles behind it.

import { fromUtm, gridDigits, toUtm, zoneOf } from "../mgrs.js";
import { usesMgrs } from "../positions.js";
import { degrees } from "../words.js";
import { project, unproject } from "./geometry.js";

const LEAST_GAP = 110;
const LINE = "rgb(60 75 90 / 10%)";
const LABEL = "#636c76";
// A view that spans more degrees than this takes in too many zones for their grids to help.
const WIDEST_MGRS = 3;
const PIECES = 48;

function linesBetween(low, high, pixels) {
  const least = ((high - low) * LEAST_GAP) / pixels;
  const power = 10 ** Math.floor(Math.log10(least));
  const steps = least > 10 ? [15, 30, 90] : [1, 2, 5, 10].map((factor) => factor * power);
  const step = steps.find((size) => size >= least) ?? 90;
  const values = [];
  for (let i = Math.ceil(low / step); i * step <= high; i++) values.push(i * step);
  return { values, decimals: Math.max(0, Math.ceil(-Math.log10(step) - 1e-9)) };
}

export function drawGrid(pen, camera, font) {
  const { x, y, scale, width, height } = camera;
  if (!width || !height) return;
  const [north, west] = unproject(x - width / 2 / scale, y - height / 2 / scale);
  const [south, east] = unproject(x + width / 2 / scale, y + height / 2 / scale);
  const line = (...box) => {
    pen.fillStyle = LINE;
    pen.fillRect(...box);
    pen.fillStyle = LABEL;
  };
  Object.assign(pen, { font: `10px ${font}`, textAlign: "left", textBaseline: "alphabetic" });
  const corners = [[north, west], [north, east], [south, west], [south, east]];
  const zones = new Set(corners.map((corner) => zoneOf(...corner)));
  if (usesMgrs && east - west < WIDEST_MGRS && !zones.has(null)) {
    for (const zone of zones) drawZone(pen, camera, zone, corners.map((corner) => toUtm(...corner, zone)));
    return;
  }
  const meridians = linesBetween(west, east, width);
  for (const lon of meridians.values) {
    const left = Math.round((project(0, lon)[0] - x) * scale + width / 2);
    line(left, 0, 1, height);
    pen.fillText(degrees(lon - 360 * Math.round(lon / 360), meridians.decimals, "EW"), left + 5, 14);
  }
  const parallels = linesBetween(south, north, height);
  for (const lat of parallels.values) {
    const top = Math.round((project(lat, 0)[1] - y) * scale + height / 2);
    line(0, top, width, 1);
    if (top > 36 && top < height - 44) pen.fillText(degrees(lat, parallels.decimals, "NS"), 6, top - 5);
  }
}

/** The part of a zone's grid that lies in the zone. `corners` are the view's, in its metres. */
function drawZone(pen, camera, zone, corners) {
  const ranges = [0, 1].map((axis) => corners.map((corner) => corner[axis])).map((own) => [Math.min(...own), Math.max(...own)]);
  const power = Math.max(0, Math.min(4, Math.ceil(Math.log10((40 * (ranges[0][1] - ranges[0][0])) / camera.width))));
  Object.assign(pen, { strokeStyle: LINE, fillStyle: LABEL, lineWidth: 1 });
  for (const axis of [0, 1]) {
    const [[low, high], [from, to]] = [ranges[axis], ranges[1 - axis]];
    for (let metres = Math.ceil(low / 10 ** power) * 10 ** power; metres <= high; metres += 10 ** power) {
      const points = Array.from({ length: PIECES + 1 }, (_, i) => from + ((to - from) * i) / PIECES)
        .map((along) => (axis ? fromUtm(along, metres, zone) : fromUtm(metres, along, zone)))
        .filter((place) => zoneOf(...place) === zone)
        .map((place) => camera.toScreen(...project(...place)));
      if (!points.length) continue;
      pen.beginPath();
      for (const { x, y } of points) pen.lineTo(x, y);
      pen.stroke();
      const [left, top, text] = [points[0], points.at(-1), gridDigits(metres, Math.max(2, 5 - power))];
      if (!axis && top.y < 14) pen.fillText(text, top.x + 5, 14);
      if (axis && left.x < 14 && left.y > 36 && left.y < camera.height - 44) pen.fillText(text, 6, left.y - 5);
    }
  }
}
