// The feed of what happened to units, the newest first. To the Tab key it is one stop.

import { getJson, oneAtATime } from "../api.js";
import { byId, element, idLabel, render, symbolImage } from "../dom.js";
import { positionOf } from "../positions.js";
import { capital, kindOf, labelOf, shortId, sideOf, spoken, timeOfDay } from "../words.js";

const SHOWN = 60;
const WHAT_OTHERS_DID = { split: "left", merged: "joined" };

export class EventFeed {
  #picture;
  #events = [];
  #list = byId("events");

  /** `onSelect(id, place)` */
  constructor(onSelect) {
    const list = this.#list;
    list.onclick = ({ target }) => {
      const event = this.#events[target.closest("button")?.dataset.row];
      if (event) onSelect(event.id, event.level && event);
    };
    list.onkeydown = (event) => {
      const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      if (!step) return;
      event.preventDefault();
      list.querySelector(`[data-row="${Number(event.target.dataset.row) + step}"]`)?.focus();
    };
    list.onpointerleave = byId("event-filters").onchange = () => this.#refresh();
    list.addEventListener("focusout", ({ relatedTarget }) => list.contains(relatedTarget) || this.#refresh());
  }

  show(picture) {
    // Rows that moved under the pointer or the focus would open the wrong unit.
    const aiming = this.#list.querySelector(":focus-visible") || (this.#list.querySelector("button:hover") && matchMedia("(hover)").matches);
    if (aiming && picture === this.#picture) return;
    this.#picture = picture;
    render(byId("event-filters").elements.level, element("option", { value: "" }, "Any level"),
      picture.levelNames.slice(1).map((value) => element("option", { value }, capital(spoken(value)))));
    this.#refresh();
  }

  // The stream holds only the last events, so a filter is put to the server's whole history.
  #refresh = oneAtATime(async () => {
    const { area, time, events } = this.#picture;
    const filters = [...new FormData(byId("event-filters"))].filter(([, value]) => value);
    const asking = filters.length > 0 && time;
    const found = asking ? await getJson("page/events", { area, time, ...Object.fromEntries(filters) }).catch(() => []) : events;
    this.#events = found.slice(-SHOWN).reverse();
    const none = asking ? "No such event." : "Units that form, change, split, merge or are lost appear here.";
    render(this.#list, found.length ? this.#events.map(row) : element("li.note", {}, none));
  });
}

function row(event, index) {
  const { id, time, level, sidc } = event;
  return element("li", {},
    element("button.event", { "data-row": index, tabindex: index ? -1 : 0 },
      symbolImage(sidc),
      element("span.what", {},
        element("span.name", {}, level && [labelOf(event), " "], idLabel(id)),
        whatHappened(event),
        level && element("span.id.where", {}, [sideOf(event), positionOf(event, true), event.name && kindOf(event)].filter(Boolean).join(" · "))),
      element("time", {}, timeOfDay(time))));
}

export function whatHappened({ kind, others, regained, was, level }) {
  const more = [
    was !== undefined && `was ${kindOf({ level, type: was })}`,
    others.length > 0 && `${others.map(shortId).join(", ")} ${WHAT_OTHERS_DID[kind] ?? ""}`,
  ];
  return element("span.how", {},
    element("b", { "data-kind": kind }, regained ? "Regained" : capital(kind)),
    more.map((text) => text && element("span.id", {}, ` · ${text}`)));
}
