// Pieces that both kinds of explanation are made of.

import { element, idLabel, symbolImage } from "../dom.js";
import { positionOf } from "../positions.js";
import { bearing, distance, figure, labelOf, number, sideOf, timeOfDay } from "../words.js";

const MOST_LISTED = 60;

export const section = (title, ...children) => element("section", {}, element("h3", {}, title), children);

export const note = (text) => element("p.note", {}, text);

export const retyped = ({ corrections }) => corrections?.some(({ correction }) => correction === "retype") && "A correction says so. ";

/** A named bar, solid up to `sure` and hatched on to `possible`. */
export function bar(name, text, sure, possible = sure) {
  return element("li.measure", {},
    element("span.name", {}, name),
    element("span.value", {}, text),
    element("span.bar", { style: `--sure: ${sure}; --possible: ${possible}` }));
}

/** A button that leads to another entity. The map may not have it yet. */
export function link(id, picture, ...extras) {
  const entity = picture.find(id);
  return element("button.link", { "data-id": id },
    entity && [symbolImage(entity.sidc, sideOf(entity)), element("span.name", {}, labelOf(entity))],
    idLabel(id),
    extras);
}

/** The first items, and a line for the rest. */
export function listed(selector, items, toRow) {
  const rest = items.length - MOST_LISTED;
  return element(selector, {},
    items.slice(0, MOST_LISTED).map(toRow),
    rest > 0 && element("li.note", {}, `and ${number(rest)} more`));
}

export function facts({ lat, lon, error_m, altitude_m, speed_mps, course_deg, first_seen, last_seen, halted_since, conflict, existence }, title = "At this tick") {
  const rows = {
    Position: positionOf({ lat, lon }),
    ...(error_m !== undefined && { Error: `± ${distance(error_m)}` }),
    ...(altitude_m !== undefined && { Altitude: `${number(Math.round(altitude_m))} m` }),
    Speed: speed_mps === null ? "not known" : `${speed_mps.toFixed(1)} m/s`,
    Course: course_deg === null ? "not known" : bearing(course_deg),
    ...(halted_since && { "Halted since": `${timeOfDay(halted_since)} UTC` }),
    ...(first_seen && { "First seen": `${timeOfDay(first_seen)} UTC` }),
    "Last seen": `${timeOfDay(last_seen)} UTC`,
    ...(conflict !== undefined && { Conflict: figure(conflict) }),
    ...(existence !== undefined && { "Not a false alarm": figure(existence) }),
  };
  return section(title, element("dl", {},
    Object.entries(rows).map(([name, value]) => [element("dt", {}, name), element("dd", {}, value)])));
}
