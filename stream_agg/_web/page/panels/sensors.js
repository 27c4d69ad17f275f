// The sensors, and what the engine has learned of each.

import { byId, element, render } from "../dom.js";
import { counted, distance, duration, percent } from "../words.js";
import { listed } from "./parts.js";

const COMPASS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];

export const isQuiet = ({ status }) => status === "quiet";

export function showSensors(picture) {
  const sensors = picture.sensors.toSorted((a, b) => isQuiet(b) - isQuiet(a));
  render(byId("sensors"),
    sensors.length ? listed("ul", sensors, (sensor) => row(sensor, picture)) : element("p.note", {}, "No report names its sensor."),
    picture.time && element("p.note", {}, `${percent(picture.unexplained)} of the window’s reports are in no entity.`));
}

function row(sensor, picture) {
  const age = duration(picture.since(sensor.last_seen));
  return element(isQuiet(sensor) ? "li.sensor.quiet" : "li.sensor", {},
    element("b.name", {}, sensor.sensor),
    element("span.state", {}, isQuiet(sensor) ? `Quiet for ${age}` : `${counted(sensor.reports, "report")} · ${age} ago`),
    element("dl", {}, Object.entries(learnedOf(sensor)).map(([name, value]) =>
      element("div", {}, element("dt", {}, name), element("dd", {}, value)))));
}

export function learnedOf({ offset_m: [east, north], clock_s, error_scale, false_share }) {
  const metres = Math.hypot(east, north);
  const way = COMPASS.at(Math.round((4 * Math.atan2(east, north)) / Math.PI));
  return {
    Offset: metres ? `${distance(metres)} ${way}` : "none",
    Clock: clock_s ? `${clock_s > 0 ? "+" : "−"}${Number(Math.abs(clock_s).toPrecision(2))} s` : "right",
    Error: `× ${error_scale.toFixed(1)}`,
    False: percent(false_share),
  };
}
