// Why is this a tank?

import { element } from "../dom.js";
import { capital, counted, figure, kindOf, spoken, timeOfDay, withArticle } from "../words.js";
import { bar, facts, listed, note, retyped, section } from "./parts.js";

/** `reports` is empty where the server has only the picture, and so only their ids. */
export function explainVehicle(vehicle, reports) {
  const sensors = Object.entries(vehicle.sensors ?? {}).sort((a, b) => b[1] - a[1]);
  const tracks = new Map(Object.entries(vehicle.tracks ?? {}));
  const types = vehicle.type === null ? vehicle.alternatives : [vehicle, ...vehicle.alternatives];
  const unowned = [...tracks].filter(([sensor]) => !Object.hasOwn(vehicle.sensors ?? {}, sensor)).map(([, track]) => track);
  const from = sensors.length ? ` from ${counted(sensors.length, "sensor")}` : "";
  const held = vehicle.status === "held";
  const grounds = held ? "It rests on reports that have left the window." : `It rests on ${counted(vehicle.members.length, "report")}${from} in the window.`;
  const doubt = vehicle.type === null ? " The evidence does not single out a type." : "";
  return [
    element("section.why", {},
      element("h3", {}, `Why is this ${withArticle(kindOf(vehicle))}?`),
      element("p", {}, retyped(vehicle), grounds, doubt)),
    types.length > 0 && section("Belief and plausibility",
      element("ul.types", {}, types.map(typeBar)),
      note("Solid is belief: the evidence for the type. Hatched runs on to plausibility: all that does not rule it out.")),
    (sensors.length > 0 || !held) && section("Sensors", sensors.length ? listed("ul.sensors", sensors, (sensor) => sensorRow(sensor, tracks)) : note("Its reports name no sensor.")),
    unowned.length > 0 && section("Tracks", element("p", {}, unowned.join(", "))),
    facts(vehicle),
    !held && section("Reports", reportList(vehicle, reports)),
  ];
}

function typeBar({ type, belief = 0, plausibility = 0 }) {
  const range = plausibility < 0.01 ? "under 0.01" : `${figure(belief)} – ${figure(plausibility)}`;
  return bar(capital(spoken(type)), range, belief, plausibility);
}

function sensorRow([name, count], tracks) {
  const track = tracks.has(name) && element("span.id", {}, ` track ${tracks.get(name)}`);
  return element("li", {}, element("span.name", {}, name, track), element("span.value", {}, counted(count, "report")));
}

function reportList(vehicle, reports) {
  const described = new Set(reports.map((report) => report.id));
  const bare = vehicle.members.filter((id) => !described.has(id)).map((id) => ({ id }));
  return [
    reports.length > 0 && element("p.note.dots", {}, "Shown on the map, fading with age."),
    listed("ul.reports", [...reports, ...bare], reportRow),
  ];
}

function reportRow({ id, time, sensor, evidence }) {
  if (!time) return element("li.bare", {}, element("span.id", {}, id));
  const calls = evidence.map(({ types, mass }) => `${types.map(spoken).join(" or ")} ${figure(mass)}`);
  return element("li", {},
    element("span.name", {}, capital(calls.join(", ")) || "No type"),
    element("time.value", {}, timeOfDay(time)),
    element("span.id", {}, sensor === null ? id : `${sensor} · ${id}`));
}
