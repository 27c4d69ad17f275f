// Where the units in view have been lately. The server's history knows; the page keeps none.

import { getJson, oneAtATime } from "../api.js";
import { project } from "./geometry.js";

// More would be a tangle, and would not fit in an address.
const MOST_TRAILS = 80;

/** Where it was put for want of reports is no road that it is known to have taken. */
export const projected = (path) => path.filter(({ guess }) => !guess).map(({ lat, lon, time }) => ({ at: project(lat, lon), time: Date.parse(time) }));

export class Trails {
  #paths = new Map();
  #asked = { ids: [] };

  constructor(onChange) {
    this.onChange = onChange;
  }

  /** The points behind each of these entities, as far as they are known yet. */
  of(entities, { area, time }) {
    if (!time || entities.length > MOST_TRAILS) return [];
    const asked = this.#asked;
    // A trail that runs on past the picture's time would lead the wrong way.
    if (area !== asked.area || Date.parse(time) < Date.parse(asked.time)) this.#paths = new Map();
    if (area !== asked.area || time !== asked.time || entities.some(({ id }) => !asked.ids.includes(id))) {
      this.#asked = { area, time, ids: entities.map(({ id }) => id) };
      if (entities.length) this.#fetch();
    }
    return entities.map((entity) => ({ entity, points: this.#paths.get(entity.id) ?? [] }));
  }

  #fetch = oneAtATime(async () => {
    const { area, time, ids } = this.#asked;
    const query = [["area", area], ["time", time], ...ids.map((id) => ["id", id])];
    const paths = await getJson("page/trails", query).catch(() => []);
    this.#paths = new Map(paths.map((path, i) => [ids[i], projected(path)]));
    this.onChange();
  });
}
