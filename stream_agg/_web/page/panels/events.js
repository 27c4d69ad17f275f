// The feed of what happened to units, the newest first.

import { byId, element, idLabel, onChoice, render, symbolImage } from "../dom.js";
import { capital, sideOf, spokenId, timeOfDay, titleOf } from "../words.js";

const SHOWN = 100;
const WHAT_OTHERS_DID = { split: "left", merged: "joined" };

export class EventFeed {
  #picture;

  constructor(onSelect) {
    const list = byId("events");
    onChoice(list, onSelect);
    list.onpointerleave = () => this.show(this.#picture);
  }

  show(picture) {
    const list = byId("events");
    // Rows that moved under the pointer or the focus would open the wrong unit.
    const aiming = list.querySelector(":focus-visible") || (list.querySelector("button:hover") && matchMedia("(hover)").matches);
    if (aiming && picture === this.#picture) return;
    this.#picture = picture;
    const rows = picture.events.slice(-SHOWN).reverse().map((event) => row(event, picture));
    render(list, rows.length ? rows : element("li.note", {}, "Units that form, change, split, merge or are lost appear here."));
  }
}

function row(event, picture) {
  const { id, kind, others, time, level, sidc } = event;
  const gone = !picture.entities.has(id);
  return element("li", {},
    element("button.event", { "data-id": id, disabled: gone ? "" : undefined },
      symbolImage(sidc, sideOf(event)),
      element("span.what", {},
        element("span.name", {}, level ? [titleOf(event), " ", idLabel(id)] : capital(spokenId(id))),
        element("span.how", {},
          element("b", { "data-kind": kind }, capital(kind)),
          others.length > 0 && element("span.id", {}, ` · ${others.map(spokenId).join(", ")} ${WHAT_OTHERS_DID[kind] ?? ""}`))),
      element("time", {}, timeOfDay(time))));
}
