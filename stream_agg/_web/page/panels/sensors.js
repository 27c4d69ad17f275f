// The sensors, and what the engine has learned of each.

import { byId, element, render } from "../dom.js";
import { capital, counted, distance, duration, number, percent } from "../words.js";
import { listed } from "./parts.js";

const COMPASS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];

export const isQuiet = ({ status }) => status === "quiet";

export function showSensors(picture) {
  const sensors = picture.sensors.toSorted((a, b) => (a.status === "ok") - (b.status === "ok"));
  render(byId("sensors"),
    sensors.length ? listed("ul", sensors, (sensor) => row(sensor, picture)) : element("p.note", {}, "No report names its sensor."),
    picture.time && element("p.note", {}, `${percent(picture.unexplained)} of the window’s reports are in no entity.`));
}

function row(sensor, picture) {
  return element(sensor.status === "ok" ? "li.sensor" : "li.sensor.unwell", {},
    element("b.name", {}, sensor.sensor),
    element("span.state", {}, stateOf(sensor, picture)),
    sensor.reason && element("p.reason", {}, capital(sensor.reason)),
    element("dl", {}, Object.entries(learnedOf(sensor)).map(([name, value]) =>
      element("div", {}, element("dt", {}, name), element("dd", {}, value)))));
}

export function stateOf(sensor, picture) {
  const age = duration(picture.since(sensor.last_seen));
  if (isQuiet(sensor)) return `Quiet for ${age}`;
  return `${sensor.status === "ok" ? counted(sensor.reports, "report") : capital(sensor.status)} · ${age} ago`;
}

/** The engine allows for no offset or clock until it is sure of one, so 0 does not say that there is none. */
export function learnedOf({ offset_m, clock_s, error_scale, false_share, rotation_deg, rejected }) {
  const [east, north] = offset_m ?? [0, 0];
  const metres = Math.hypot(east, north);
  const way = COMPASS.at(Math.round((4 * Math.atan2(east, north)) / Math.PI));
  const nothing = (value) => (value === null ? "not known" : "none found");
  return {
    Offset: metres ? `${distance(metres)} ${way}` : nothing(offset_m),
    Clock: clock_s ? `${clock_s > 0 ? "+" : "−"}${Number(Math.abs(clock_s).toPrecision(2))} s` : nothing(clock_s),
    Error: error_scale === null ? "not known" : `× ${error_scale.toFixed(1)}`,
    False: false_share === null ? "not known" : percent(false_share),
    ...(rotation_deg && { Turned: `${Number(Math.abs(rotation_deg).toPrecision(2))}° ${rotation_deg > 0 ? "right" : "left"}` }),
    ...(rejected && { Rejected: number(rejected) }),
  };
}
