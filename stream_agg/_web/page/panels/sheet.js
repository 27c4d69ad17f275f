// The printed page: all that the screen holds, as tables.

import { byId, element } from "../dom.js";
import { positionOf } from "../positions.js";
import { capital, counted, duration, marksOf, percent, shortId, sideOf, strengthOf, timeOfDay, titleOf, tracksOf } from "../words.js";
import { values, whatWasDone } from "./corrections.js";
import { whatHappened } from "./events.js";
import { learnedOf, stateOf } from "./sensors.js";

const EVENTS_PRINTED = 20;
// Only these may be too long for the page, and so be broken anywhere.
const FREE_TEXT = ["Name", "Sensor", "Values", "Correction", "Reason", "Event", "Alarm"];
const LEARNED = ["Offset", "Turned", "Clock", "Error", "False", "Rejected"];
const HEADS = ["Name", "Type", "Side", "Position"];

const called = (entity, depth = 0) =>
  element("span.called", { style: `padding-left: ${1.2 * depth}em` }, `${shortId(entity.id)} ${entity.name ?? tracksOf(entity)[0] ?? ""}`);
const what = (entity, depth) => [called(entity, depth), titleOf(entity), sideOf(entity), positionOf(entity).split(/(?<=,) /).map((part) => [element("span.whole", {}, part), " "])];
const confidenceOf = ({ confidence }) => (confidence === null ? "" : percent(confidence));

export function sheet(picture, map, alarms) {
  const { area, time, roots, sensors, unseen, happenings, corrections } = picture;
  const state = (entity) => [
    ...marksOf(entity).map(capital),
    entity.silence && `${entity.status === "held" ? "Held" : "No report"} ${duration(picture.since(entity.silence.since))}`,
    entity.halted_since && `Halted ${timeOfDay(entity.halted_since)}`,
  ].filter(Boolean).map((text) => element("div.whole", {}, text));
  // A unit's strength stands for its vehicles, but for those that a reader must know of.
  const unitRows = (unit, depth) => (unit.rank || (depth && (marksOf(unit).length || unit.name)) ? [
    [...what(unit, depth), unit.rank ? strengthOf(unit) || counted(unit.children.length, "member") : "", state(unit), confidenceOf(unit)],
    ...unit.children.flatMap((child) => unitRows(child, depth + 1)),
  ] : []);
  const cautions = [byId("warning"), ...byId("alerts").children].map((node) => node.textContent.replace(". Show all", ""));
  return [
    element("h1", {}, `${area}, ${time?.slice(0, 10)} ${timeOfDay(time ?? "")} UTC`),
    element("table.counts", {}, [...byId("counts").cloneNode(true).children]),
    element("p.cautions", {}, cautions.filter(Boolean).join(" · ")),
    map,
    table("Alarms not acknowledged", ["Time", "Alarm"], alarms.map((alarm) => [timeOfDay(alarm.time), alarm.text])),
    table("Order of battle", [...HEADS, "Strength", "State", "Confidence"], roots.flatMap((root) => unitRows(root, 0))),
    table("Vehicles in no unit", [...HEADS, "State", "Confidence"],
      roots.filter((root) => !root.rank).map((vehicle) => [...what(vehicle), state(vehicle), confidenceOf(vehicle)])),
    table("Unseen", [...HEADS, "Last seen"], [...unseen.values()].map((unit) => [...what(unit), timeOfDay(unit.last_seen)])),
    table("Corrections in force", ["Of", "Correction", "Values"], corrections.map((each) => [each.entities.map(shortId).join(", "), whatWasDone(each), values(each)])),
    table("Sensors", ["Sensor", "State", ...LEARNED, "Reason"],
      sensors.map((sensor) => [sensor.sensor, stateOf(sensor, picture), ...LEARNED.map((name) => learnedOf(sensor)[name]), sensor.reason])),
    table("Last events", ["Time", ...HEADS, "Event"], happenings.filter(({ level }) => level && !(level === "vehicle" && picture.hasUnits)).slice(-EVENTS_PRINTED).reverse()
      .map((event) => [timeOfDay(event.time), ...what(event), whatHappened(event)])),
  ].filter(Boolean);
}

function table(title, heads, rows) {
  const line = (tag, cells) => element("tr", {}, cells.map((cell, i) => element(FREE_TEXT.includes(heads[i]) ? `${tag}.free` : tag, {}, cell)));
  const body = element("tbody");
  for (const cells of rows) body.append(line("td", cells));
  return rows.length > 0 && element("table", {}, element("caption", {}, title), element("thead", {}, line("th", heads)), body);
}
