// The list of events and changes, the newest first. To the Tab key it is one stop.
//
// It runs up to the live picture while the past is on show, so that one can step forward too.

import { getJson, oneAtATime } from "../api.js";
import { byId, element, idLabel, render, symbolImage } from "../dom.js";
import { EVENTS_KEPT } from "../picture.js";
import { positionOf } from "../positions.js";
import { capital, kindOf, labelOf, shortId, sideOf, spoken, timeOfDay } from "../words.js";

const PAGE = 60;
// Rows that moved under a pointer on its way would open the wrong unit.
const AIMING_MS = 1500;
const WHAT_OTHERS_DID = { split: "left", merged: "joined" };

const keyOf = (event) => event && `${event.time} ${event.id} ${event.kind ?? event.change}`;
const isLater = (a, b) => Date.parse(a) > Date.parse(b);

export class EventFeed {
  #live;
  #past;
  #events = [];
  #most = PAGE;
  #hasMore = false;
  /** Where the list ends while the past on show is too far back for it to reach from now. */
  #end = null;
  #aiming = null;
  #list = byId("events");
  #filters = byId("event-filters");

  /** `onChoice(event)` and `onProblem(text)` */
  constructor(onChoice, onProblem) {
    Object.assign(this, { onChoice, onProblem });
    const list = this.#list;
    list.onclick = ({ target }) => {
      const row = target.closest("button")?.dataset.row;
      if (row === undefined) return;
      if (this.#events[row]) return onChoice(this.#events[row]);
      this.#most *= 2;
      this.#refresh();
    };
    list.onkeydown = (event) => {
      const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      if (!step) return;
      event.preventDefault();
      this.#rowAt(Number(event.target.dataset.row) + step)?.focus();
    };
    list.onpointermove = list.onpointerdown = () => {
      clearTimeout(this.#aiming);
      this.#aiming = setTimeout(() => this.#stopAiming(), AIMING_MS);
    };
    list.onpointerleave = () => this.#stopAiming();
    this.#filters.onsubmit = (event) => event.preventDefault();
    this.#filters.onchange = ({ target }) => {
      const { since, when } = this.#filters.elements;
      byId("since-when").hidden = since.value !== "chosen";
      // It then stays, or a click on an event would cut the list short.
      if (target === since) when.value = (this.#past ?? this.#live).time?.slice(0, 19) ?? "";
      [this.#most, list.scrollTop] = [PAGE, 0];
      this.#refresh();
    };
    byId("earlier").onclick = () => this.step(-1);
    byId("later").onclick = () => this.step(1);
  }

  /** `past` is null while the live picture is on show. */
  show(live, past) {
    const moved = past !== this.#past || live !== this.#live;
    if (live !== this.#live) [this.#most, this.#events] = [PAGE, []];
    [this.#live, this.#past] = [live, past];
    const beyond = past && ((this.#hasMore && isLater(this.#events.at(-1)?.time, past.time)) || isLater(past.time, this.#end));
    if (!past || beyond) this.#end = past?.time ?? null;
    byId("later").disabled = !past;
    byId("earlier").disabled = !live.time;
    render(this.#filters.elements.level, element("option", { value: "" }, live.hasUnits ? "Any unit" : "Any level"),
      live.levelNames.map((value) => element("option", { value }, capital(spoken(value)))));
    if (moved || !this.#aiming) this.#refresh();
  }

  /** Goes to the next or the last time at which something happened that the filters let through. */
  async step(way) {
    const { area, time } = this.#past ?? this.#live;
    if (!time) return;
    try {
      const event = await getJson("page/event", { area, [way > 0 ? "after" : "before"]: time, ...this.#asked() });
      if (event) this.onChoice(event);
      else this.onProblem(`There is no ${way > 0 ? "later" : "earlier"} event.`);
    } catch (error) {
      this.onProblem(error.message);
    }
  }

  #stopAiming() {
    clearTimeout(this.#aiming);
    this.#aiming = null;
    this.#refresh();
  }

  #chosen() {
    return Object.fromEntries([...new FormData(this.#filters)].filter(([name, value]) => value && name !== "since" && name !== "when"));
  }

  // A company that halts would otherwise be buried under the halts of its own vehicles.
  #asked() {
    const chosen = this.#chosen();
    return !chosen.level && this.#live.hasUnits && chosen.kind !== "disputed" ? { ...chosen, not_level: "vehicle" } : chosen;
  }

  #rowAt(index) {
    return this.#list.querySelector(`[data-row="${index}"]`);
  }

  // The stream holds only the last events, so anything more is asked of the server's history.
  #refresh = oneAtATime(async () => {
    const [live, asked, since] = [this.#live, this.#asked(), this.#filters.elements.since.value];
    const end = since ? null : this.#end;
    const filtered = Object.keys(this.#chosen()).length > 0;
    let found = live.happenings.filter(({ level }) => !level || level !== asked.not_level);
    const isCutShort = live.happenings.length >= EVENTS_KEPT && found.length <= this.#most;
    try {
      if (live.time && (filtered || end || isCutShort)) {
        found = await getJson("page/events", { area: live.area, time: end ?? live.time, changes: "", most: this.#most + 1, ...asked });
      }
    } catch (error) {
      return this.#render([], `${error.message} Only the last events can be listed, with no filter.`);
    }
    // The box holds no zone, and its number is that of the same date and time in UTC.
    const chosen = (Date.parse(live.time) - this.#filters.elements.when.valueAsNumber) / 1000;
    const mostAge = since === "chosen" ? chosen : Number(since || Infinity);
    const none = filtered || since ? "No such event." : "What forms, halts, moves off, changes or is lost appears here.";
    this.#render(found.filter(({ time }) => !(live.since(time) >= mostAge)), none);
  });

  #render(found, none) {
    const [list, before] = [this.#list, this.#events];
    const focused = list.contains(document.activeElement) ? Number(document.activeElement.dataset.row) : null;
    const events = (this.#events = found.slice(-this.#most).reverse());
    this.#hasMore = found.length > events.length;
    const rowNow = (index) => {
      const key = keyOf(before[index]);
      const now = keyOf(events[index]) === key ? index : events.findIndex((event) => keyOf(event) === key);
      return now < 0 ? Math.min(index, events.length - 1) : now;
    };
    const stop = focused === null ? 0 : rowNow(focused);
    const shown = this.#past?.time;
    render(list, events.map((event, index) => row(event, index, index === stop, shown)),
      this.#hasMore && element("li.note", {}, element("button.plain", { "data-row": events.length, tabindex: stop === events.length ? 0 : -1 }, "Show earlier events")),
      !events.length && element("li.note", {}, none));
    // What is being read or has the focus stays where it is, as new rows come in above.
    if (list.scrollTop && before.length && events.length) list.scrollTop += this.#rowAt(rowNow(0)).offsetTop - this.#rowAt(0).offsetTop;
    if (focused !== null) this.#rowAt(stop)?.focus({ preventScroll: true });
  }
}

function row(event, index, isStop, shown) {
  const { id, time, level, sidc } = event;
  const attributes = { "data-row": index, tabindex: isStop ? 0 : -1, "aria-current": time === shown ? "time" : undefined };
  return element("li", {},
    element(isLater(time, shown) ? "button.event.ahead" : "button.event", attributes,
      symbolImage(sidc),
      element("span.what", {},
        element("span.name", {}, level && [labelOf(event), " "], idLabel(id)),
        whatHappened(event),
        level && element("span.id.where", {}, [sideOf(event), positionOf(event, true), event.name && kindOf(event)].filter(Boolean).join(" · "))),
      element("time", {}, timeOfDay(time))));
}

export function whatHappened({ change, kind = change, others = [], regained, was, level }) {
  const more = [
    was !== undefined && `was ${kindOf({ level, type: was })}`,
    kind === "restarted" && "the area went back in time",
    kind === "gone" && "looked for, and not there",
    others.length > 0 && `${others.map(shortId).join(", ")} ${WHAT_OTHERS_DID[kind] ?? ""}`,
  ];
  return element("span.how", {},
    element("b", { "data-kind": kind }, regained ? "Regained" : capital(spoken(kind))),
    more.map((text) => text && element("span.id", {}, ` · ${text}`)));
}
