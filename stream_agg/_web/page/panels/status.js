// The picture's time and age, and plain words for whatever keeps it from being current.

import { byId, element, render } from "../dom.js";
import { capital, duration, shorten, timeOfDay } from "../words.js";

// How far the stream may trail the server before the picture counts as delayed.
const MOST_LAG_S = 10;

const now = () => performance.now() / 1000;

export class Status {
  connected = false;
  #lost = false;
  #area;
  #picture;
  #inPast = false;
  #heard = null;
  #leastOffset = Infinity;

  constructor() {
    setInterval(() => this.#render(), 1000);
  }

  reset(area) {
    this.#area = area;
    this.connected = false;
    this.#heard = null;
    document.title = `${area} · stream-agg`;
  }

  show(picture, inPast) {
    this.#picture = picture;
    this.#inPast = inPast;
    this.#render();
  }

  hear(status) {
    // The two clocks differ by a constant; anything above the least difference was spent in transit.
    const offset = now() - status.sent_s;
    this.#leastOffset = Math.min(this.#leastOffset, offset);
    this.#heard = { ...status, at: now(), lag: offset - this.#leastOffset };
    this.connected = true;
    this.#lost = false;
    this.#render();
  }

  lose() {
    this.connected = false;
    this.#lost = true;
    this.#leastOffset = Infinity;
    this.#render();
  }

  #render() {
    const { time } = this.#picture;
    const heard = this.#heard;
    const age = heard?.age_s === undefined ? null : duration(heard.age_s + heard.lag + now() - heard.at);
    const [state, warning] = this.#judge(age);
    document.body.dataset.state = state.toLowerCase();
    render(byId("state"), state);
    render(byId("time"), time && [element("span.date", {}, `${time.slice(0, 10)} `), `${timeOfDay(time)} UTC`]);
    render(byId("age"), time && age && !this.#inPast && `${age} old`);
    render(byId("warning"), warning);
    const [title, text] = this.#lost ? [] : this.#notice();
    byId("notice").hidden = !title;
    render(byId("notice"), element("h2", {}, title), element("p", {}, text));
  }

  #judge(age) {
    const heard = this.#heard;
    const shown = this.#picture.time !== null;
    const past = this.#inPast && `This is the picture at ${timeOfDay(this.#picture.time)} UTC, not the live one.`;
    const old = shown ? ` ${past || "This picture is not current."}` : "";
    if (this.#lost) return ["Disconnected", `The server is out of reach. Reconnecting…${old}`];
    if (heard?.state === "unreachable") return ["Disconnected", `Kafka is out of reach. Retrying…${old}`];
    if (past) return ["Past", past];
    if (!heard) return ["Connecting"];
    if (heard.state === "ended") return ["Ended"];
    if (heard.paused) return ["Paused"];
    if (!shown) return [heard.state === "running" ? "Waiting" : "Starting"];
    if (heard.stale || age === null) return ["Stale", `${this.#problem() ?? "No new pictures are arriving."}${old}`];
    if (heard.lag > MOST_LAG_S) return ["Delayed", `The link to the server is slow.${old}`];
    if (heard.behind) return ["Delayed", "Pictures are arriving, but their time is well behind the clock."];
    return [heard.source === "kafka" ? "Live" : "Playing"];
  }

  #problem() {
    return this.#heard.problem && `${capital(this.#heard.problem)}.`;
  }

  #notice() {
    const { time, entities, unseen } = this.#picture;
    const state = this.#heard?.state;
    if (entities.size || unseen.size || !state) return [];
    if (time) return ["Nothing in this area", "The picture at this time holds no vehicles."];
    if (state === "compiling") {
      return ["Compiling the engine", "This happens once, on the first run, and takes a minute or two. The picture follows by itself."];
    }
    if (state === "starting") return ["Starting", "The first picture is on its way."];
    return ["No picture yet", this.#problem() ?? `Nothing has come for the area “${shorten(this.#area, 60)}”.`];
  }
}
