// The corrections in force, and how much the reports speak against each.

import { byId, element, render } from "../dom.js";
import { capital, figure, timeOfDay } from "../words.js";
import { link, listed, note } from "./parts.js";

const DONE = { name: "named", retype: "retyped", attach: "attached", detach: "detached" };

export const isContradicted = ({ conflict }) => conflict > 0.5;

export function showCorrections(picture, open) {
  const row = (correction) => correctionRow(correction, open, correction.entities.map((id) => link(id, picture)));
  render(byId("corrections"),
    picture.corrections.length ? listed("ul", picture.corrections, row) : note("No correction is in force."));
}

export function correctionRow(given, mayUndo, links) {
  const { id, correction, by, time, conflict } = given;
  return element("li.correction", {},
    element("span.name", {}, `${capital(DONE[correction] ?? correction)} at ${timeOfDay(time)}${by ? ` by ${by}` : ""}`),
    mayUndo && element("button.plain", { type: "button", "data-undoes": id }, "Undo"),
    isContradicted(given) && element("p.against", {}, `The reports contradict this (conflict ${figure(conflict)}).`),
    links);
}
