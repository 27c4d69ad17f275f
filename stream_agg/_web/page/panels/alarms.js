// What a watch must not miss. An alarm stays, through a reload too, until it is acknowledged.

import { getJson, oneAtATime } from "../api.js";
import { byId, element, render } from "../dom.js";
import { EVENTS_KEPT } from "../picture.js";
import { counted, kindOf, shortId, shorten, sideOf, timeOfDay, titleOf } from "../words.js";
import { listed, note } from "./parts.js";

const OF_HOSTILE_UNITS = { gone: "is gone", moved_off: "moved off" };
const RAISING = [{ kind: "disputed" }, ...Object.keys(OF_HOSTILE_UNITS).map((kind) => ({ kind, affiliation: "hostile" }))];
const FIRST_LOOK_BACK_MS = 3_600_000;
const MOST_RECALLED = 10_000;

export class Alarms {
  #stored;
  #live;
  /** `open` is newest first, `until` is the time of the last picture heard, and `unwell` are sensors. */
  #state;

  /** `onChoice(alarm)` */
  constructor(onChoice) {
    byId("alarms").onclick = ({ target }) => {
      const { acknowledges, shows } = target.closest("button")?.dataset ?? {};
      if (shows) onChoice(this.#state.open.find(({ key }) => key === shows));
      if (acknowledges === undefined) return;
      this.#state.open = this.#state.open.filter(({ key }) => acknowledges && key !== acknowledges);
      this.#keep();
      if (!byId("alarms").contains(document.activeElement)) byId("tabs").querySelector("[data-tab=alarms]").focus();
    };
  }

  /** Those that are not acknowledged, each with its `time` and `text`. */
  get open() {
    return this.#state.open;
  }

  reset(area) {
    this.#stored = `stream-agg-alarms/${area}`;
    this.#live = null;
    this.#state = JSON.parse(sessionStorage.getItem(this.#stored)) ?? { open: [], until: null, unwell: [] };
    this.#keep();
  }

  /** Takes the live picture, also while the past is on show. */
  hear(picture) {
    this.#live = picture;
    // The source has started again.
    if (picture.since(this.#state.until) < 0) this.#state = { ...this.#state, until: null };
    const sensors = picture.sensors.filter(({ status }) => status !== "ok").map((sensor) => ofSensor(sensor, picture));
    const raised = sensors.filter(({ key }) => !this.#state.unwell.includes(key));
    this.#state.unwell = sensors.map(({ key }) => key);
    this.#raise(raised);
    this.#readChanges();
  }

  #readChanges = oneAtATime(async () => {
    const [picture, state] = [this.#live, this.#state];
    if (!picture) return;
    const { area, time } = picture;
    const after = state.until ? Date.parse(state.until) : Date.parse(time) - FIRST_LOOK_BACK_MS;
    const isNew = (change) => Date.parse(change.time) > after;
    let changes = picture.changes.filter(isNew);
    // The stream holds only the last changes, and a crowd of others may have pushed an alarm out.
    if (changes.length >= EVENTS_KEPT) {
      const asked = RAISING.map((filter) => getJson("page/events", { area, time, most: MOST_RECALLED, ...filter }));
      const recalled = await Promise.all(asked).catch(() => null);
      if (!recalled || state !== this.#state) return;
      changes = recalled.flat().filter(isNew);
    }
    state.until = time;
    this.#raise(ofChanges(changes, picture));
  });

  #raise(alarms) {
    // The same again takes the place of the earlier one.
    const each = new Map([...this.#state.open.toReversed(), ...alarms].map((alarm) => [alarm.key, alarm]));
    this.#state.open = [...each.values()].reverse().sort((a, b) => Date.parse(b.time) - Date.parse(a.time));
    this.#keep();
  }

  #keep() {
    const { open } = this.#state;
    render(byId("alarm"), open.length > 0 && `${counted(open.length, "alarm")}: ${open[0].text}`);
    render(byId("alarms"), open.length ? [
      open.length > 1 && element("p.note", {}, element("button.plain", { "data-acknowledges": "" }, "Acknowledge all")),
      listed("ul", open, row),
    ] : note("A hostile unit that is gone or moves off, a dispute, and a quiet or suspect sensor stay here until you acknowledge them."));
    try {
      sessionStorage.setItem(this.#stored, JSON.stringify(this.#state));
    } catch {
      // The storage is full, so they last only as long as the page.
    }
  }
}

function ofChanges(changes, picture) {
  const told = new Set(changes.map(({ time, id, change }) => `${time} ${id} ${change}`));
  return changes.flatMap((each) => {
    const { time, id, change, level, affiliation, name, lat, lon } = each;
    const ofHostileUnit = affiliation === "hostile" && level !== "vehicle" && OF_HOSTILE_UNITS[change];
    const what = change === "disputed" ? "is disputed" : ofHostileUnit;
    // A company that moves off is one alarm, and not one for each of its platoons too.
    if (!what || told.has(`${time} ${picture.find(id)?.parent} ${change}`)) return [];
    const who = name ? shorten(name, 30) : affiliation === "unknown" ? titleOf(each) : `${sideOf(each)} ${kindOf(each)}`;
    return { key: `${change} ${id}`, text: `${who} ${shortId(id)} ${what}`, time, id, level, lat, lon };
  });
}

function ofSensor({ sensor, status }, { time }) {
  return { key: `${status} ${sensor}`, text: `Sensor ${shorten(sensor, 30)} ${status === "quiet" ? "went" : "is"} ${status}`, time };
}

function row({ key, text, time }) {
  return element("li.alarm", {},
    element("button.what", { "data-shows": key }, element("time", {}, timeOfDay(time)), ` ${text}`),
    element("button.plain", { "data-acknowledges": key }, "Acknowledge"));
}
