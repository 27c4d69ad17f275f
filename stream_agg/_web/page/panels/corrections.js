// The corrections in force, and how much the reports speak against each.

import { byId, element, render } from "../dom.js";
import { capital, figure, shortId, spoken, timeOfDay } from "../words.js";
import { link, listed, note } from "./parts.js";

const DONE = { name: "named", retype: "retyped", attach: "attached", detach: "detached" };
const IN_UNIT = [(id) => `in ${shortId(id)}`, "in no unit"];
// For each kind, how to say a value, and what to say for none.
const VALUES = { name: [(name) => `“${name}”`, "no name"], retype: [spoken, "no type"], attach: IN_UNIT, detach: IN_UNIT };

export const isContradicted = ({ conflict }) => conflict > 0.5;

export function showCorrections(picture, open) {
  const row = (correction) => correctionRow(correction, open, correction.entities.map((id) => link(id, picture)));
  render(byId("corrections"),
    picture.corrections.length ? listed("ul", picture.corrections, row) : note("No correction is in force."));
}

export const whatWasDone = ({ correction, time, by }) => `${capital(DONE[correction] ?? correction)} at ${timeOfDay(time)}${by ? ` by ${by}` : ""}`;

/** The old value and the new, as far as the server has seen them. */
export function values({ correction, was, now }) {
  const [word, nothing] = VALUES[correction] ?? VALUES.name;
  const said = (value) => (value === null ? nothing : word(value));
  const text = was === undefined ? `Now ${said(now)}` : `${capital(said(was))} → ${said(now)}`;
  return now !== undefined && element("p.values", {}, text);
}

export function correctionRow(given, mayUndo, links) {
  const { id, conflict } = given;
  return element("li.correction", {},
    element("span.name", {}, whatWasDone(given)),
    mayUndo && element("button.plain", { type: "button", "data-undoes": id }, "Undo"),
    values(given),
    isContradicted(given) && element("p.against", {}, `The reports contradict this (conflict ${figure(conflict)}).`),
    links);
}
