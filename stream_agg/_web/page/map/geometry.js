// Plane geometry on the Web Mercator square, whose side is 1 and whose east and west edges meet.

import { LineUtil } from "../leaflet.js";

const EQUATOR_M = 40_075_017;
const LAST_LATITUDE = 85.05112878;
const RADIANS = Math.PI / 180;

export function project(lat, lon) {
  const sine = Math.sin(Math.max(-LAST_LATITUDE, Math.min(LAST_LATITUDE, lat)) * RADIANS);
  return [lon / 360 + 0.5, 0.5 - Math.atanh(sine) / (2 * Math.PI)];
}

export function unproject(x, y) {
  return [Math.atan(Math.sinh((0.5 - y) * 2 * Math.PI)) / RADIANS, (x - 0.5) * 360];
}

/** A difference in x, taken the short way round the Earth. */
export const wrap = (dx) => dx - Math.round(dx);

export const fromMetres = (metres, lat) =>
  metres / (EQUATOR_M * Math.cos(Math.min(Math.abs(lat), LAST_LATITUDE) * RADIANS));

/** The smallest box around the points, which may span the date line. */
export function extent(points) {
  const xs = Float64Array.from(points, (point) => point.x).sort();
  const ys = Float64Array.from(points, (point) => point.y).sort();
  let [west, east] = [xs[0], xs.at(-1)];
  for (let i = 1; i < xs.length; i++) {
    if (xs[i - 1] + 1 - xs[i] < east - west) [west, east] = [xs[i], xs[i - 1] + 1];
  }
  const [north, south] = [ys[0], ys.at(-1)];
  return { x: (west + east) / 2, y: (north + south) / 2, width: east - west, height: south - north };
}

/** The convex hull, clockwise on the screen, by the monotone chain. */
export function hull(points) {
  const sorted = points
    .toSorted((a, b) => a.x - b.x || a.y - b.y)
    .filter((point, i, all) => !i || point.x !== all[i - 1].x || point.y !== all[i - 1].y);
  if (sorted.length < 3) return sorted;
  return [...chain(sorted), ...chain(sorted.reverse())];
}

function chain(points) {
  const kept = [];
  for (const c of points) {
    while (kept.length > 1) {
      const [a, b] = [kept.at(-2), kept.at(-1)];
      if ((b.x - a.x) * (c.y - a.y) > (b.y - a.y) * (c.x - a.x)) break;
      kept.pop();
    }
    kept.push(c);
  }
  return kept.slice(0, -1);
}

/** Whether a point is inside a hull, or no further than `padding` from it. */
export function isWithin(point, corners, padding) {
  const edges = corners.map((a, i) => [a, corners[(i + 1) % corners.length]]);
  const inward = ([a, b]) => (b.x - a.x) * (point.y - a.y) > (b.y - a.y) * (point.x - a.x);
  return edges.every(inward) || edges.some(([a, b]) => LineUtil.pointToSegmentDistance(point, a, b) <= padding);
}

/** Where a ray from the middle of a hull leaves its padded outline, and which way that faces. */
export function exit(corners, padding, [dx, dy]) {
  const middle = (values) => (Math.min(...values) + Math.max(...values)) / 2;
  const [x, y] = [middle(corners.map((corner) => corner.x)), middle(corners.map((corner) => corner.y))];
  const outBy = (corner, [nx, ny]) => (corner.x - x) * nx + (corner.y - y) * ny + padding;
  let normal = [dx, dy];
  let length = Math.max(...corners.map((corner) => outBy(corner, normal)));
  corners.forEach((a, i) => {
    const b = corners[(i + 1) % corners.length];
    const side = Math.hypot(b.x - a.x, b.y - a.y);
    const facing = [(b.y - a.y) / side, (a.x - b.x) / side];
    const reach = outBy(a, facing) / (facing[0] * dx + facing[1] * dy);
    if (reach > 0 && reach < length) [length, normal] = [reach, facing];
  });
  return { x: x + dx * length, y: y + dy * length, normal };
}

/** What part of the square is on the screen. `scale` is the square's side in pixels. */
export class Camera {
  constructor(x, y, scale, width, height) {
    Object.assign(this, { x, y, scale, width, height });
  }

  toScreen(x, y) {
    return {
      x: wrap(x - this.x) * this.scale + this.width / 2,
      y: (y - this.y) * this.scale + this.height / 2,
    };
  }

  sees({ x, y }, margin = 0) {
    return x >= -margin && y >= -margin && x <= this.width + margin && y <= this.height + margin;
  }
}
