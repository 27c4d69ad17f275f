// What should lower a viewer's trust in the picture, laid over the map. Each leads to its list.

import { byId, element, render } from "../dom.js";
import { counted, duration, number, percent, shorten } from "../words.js";
import { isContradicted } from "./corrections.js";
import { isQuiet } from "./sensors.js";

// The simulator's degraded radar, with its many false alarms, stays below this.
const MOST_UNEXPLAINED = 0.3;
const MOST_NAMED = 2;

export function showAlerts(picture) {
  const { sensors, unexplained, corrections, hidden } = picture;
  const quiet = sensors.filter(isQuiet);
  const suspect = sensors.filter(({ status }) => status === "suspect").length;
  const contradicted = corrections.filter(isContradicted).length;
  const alert = (tab, text) => element("button", { "data-tab": tab }, text);
  render(byId("alerts"),
    quiet.length > MOST_NAMED
      ? alert("sensors", `${counted(quiet.length, "sensor")} are quiet`)
      : quiet.map(({ sensor, last_seen }) => alert("sensors", `Sensor ${shorten(sensor, 30)} quiet for ${duration(picture.since(last_seen))}`)),
    suspect > 0 && alert("sensors", `${counted(suspect, "sensor")} ${suspect > 1 ? "are" : "is"} suspect`),
    unexplained >= MOST_UNEXPLAINED && alert("sensors", `${percent(unexplained)} of reports are unexplained`),
    contradicted > 0 && alert("corrections", `Reports contradict ${counted(contradicted, "correction")}`),
    hidden.length > 0 && alert("units", `The filter hides ${number(hidden.length)}. Show all`));
}
