// Range and bearing between two points. An end that is put on an entity goes with it.

import { byId, render } from "../dom.js";
import { bearing, distance } from "../words.js";

const RADIANS = Math.PI / 180;
const AXIS_M = 6378137;
const ECCENTRICITY2 = 0.00669437999014;
const MEAN_RADIUS_M = 6371009;

function earthCentred({ lat, lon }) {
  const [sine, cosine] = [Math.sin(lat * RADIANS), Math.cos(lat * RADIANS)];
  const normal = AXIS_M / Math.sqrt(1 - ECCENTRICITY2 * sine ** 2);
  return [normal * cosine * Math.cos(lon * RADIANS), normal * cosine * Math.sin(lon * RADIANS), normal * (1 - ECCENTRICITY2) * sine];
}

/** Metres over the ground, and degrees from true north, by the chord through WGS 84. */
export function rangeAndBearing(from, to) {
  const start = earthCentred(from);
  const [x, y, z] = earthCentred(to).map((value, axis) => value - start[axis]);
  const [lat, lon] = [from.lat * RADIANS, from.lon * RADIANS];
  const east = y * Math.cos(lon) - x * Math.sin(lon);
  const north = z * Math.cos(lat) - (x * Math.cos(lon) + y * Math.sin(lon)) * Math.sin(lat);
  const arc = 2 * Math.asin(Math.min(1, Math.hypot(x, y, z) / (2 * MEAN_RADIUS_M)));
  return [MEAN_RADIUS_M * arc, (Math.atan2(east, north) / RADIANS + 360) % 360];
}

export class Ruler {
  on = false;
  #ends = [];
  #pointer = null;

  constructor(onChange) {
    this.onChange = onChange;
    byId("ruler").onclick = () => this.turn(!this.on);
  }

  turn(on) {
    [this.on, this.#ends, this.#pointer] = [on, [], null];
    byId("ruler").ariaPressed = on;
    byId("map").classList.toggle("measuring", on);
    this.onChange();
  }

  /** `place` has `lat` and `lon`, and an `id` if it is an entity. A third starts again. */
  put({ id, lat, lon }) {
    this.#ends = [...(this.#ends.length < 2 ? this.#ends : []), { id, lat, lon }];
    this.#pointer = null;
    this.onChange();
  }

  aim(place) {
    this.#pointer = place;
    if (this.#ends.length === 1) this.onChange();
  }

  /** Says what it measures in this picture, and gives the places to draw. */
  show(picture) {
    const ends = this.#ends.map((end) => picture.find(end.id) ?? end);
    if (ends.length === 1 && this.#pointer) ends.push(this.#pointer);
    const [metres, degrees] = ends.length > 1 ? rangeAndBearing(...ends) : [];
    const asking = ends.length ? "Choose the second point." : "Choose the first point.";
    render(byId("measured"), this.on && (ends.length > 1 ? `${distance(metres, 3)} at ${bearing(degrees)} true` : asking));
    return ends;
  }
}
