// Lines of latitude and longitude, so that the map has bearings with no tiles behind it.

import { degrees } from "../words.js";
import { project, unproject } from "./geometry.js";

const LEAST_GAP = 110;

function linesBetween(low, high, pixels) {
  const least = ((high - low) * LEAST_GAP) / pixels;
  const power = 10 ** Math.floor(Math.log10(least));
  const steps = least > 10 ? [15, 30, 90] : [1, 2, 5, 10].map((factor) => factor * power);
  const step = steps.find((size) => size >= least) ?? 90;
  const values = [];
  for (let i = Math.ceil(low / step); i * step <= high; i++) values.push(i * step);
  return { values, decimals: Math.max(0, Math.ceil(-Math.log10(step) - 1e-9)) };
}

export function drawGrid(pen, { x, y, scale, width, height }, font) {
  if (!width || !height) return;
  const [north, west] = unproject(x - width / 2 / scale, y - height / 2 / scale);
  const [south, east] = unproject(x + width / 2 / scale, y + height / 2 / scale);
  const line = (...box) => {
    pen.fillStyle = "rgb(60 75 90 / 10%)";
    pen.fillRect(...box);
    pen.fillStyle = "#636c76";
  };
  Object.assign(pen, { font: `10px ${font}`, textAlign: "left", textBaseline: "alphabetic" });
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
