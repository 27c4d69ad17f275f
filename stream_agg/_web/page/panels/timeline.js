// The time slider. It asks the server for pictures of the past, and no other viewer notices.

import { keepInAddress } from "../address.js";
import { getJson, oneAtATime } from "../api.js";
import { byId, render } from "../dom.js";
import { duration, shorten, timeOfDay } from "../words.js";

const toSeconds = (time) => Date.parse(time) / 1000;
const toTime = (seconds) => new Date(Math.round(1000 * seconds)).toISOString();

export class Timeline {
  #area;
  #newest = null;
  #oldest = null;
  #tick = 1;
  /** In seconds, or null for the live picture. */
  #wanted = null;
  #shown = null;
  #problem = null;
  #held = false;
  #slider = byId("slider");

  /** `onPicture` gets a snapshot of the past, or null for the live picture. */
  constructor(onPicture) {
    this.onPicture = onPicture;
    const slider = this.#slider;
    // The slider counts ticks back from the newest picture, which is at 0.
    slider.oninput = () => this.#want(slider.valueAsNumber < 0 ? this.end + slider.valueAsNumber * this.#tick : null);
    slider.onpointerdown = () => (this.#held = true);
    for (const kind of ["pointerup", "pointercancel"]) addEventListener(kind, () => this.#release());
    byId("oldest").onclick = () => {
      byId("going").hidden = !byId("going").hidden;
      byId("when").value = this.#newest ? toTime(this.#shown ?? this.#newest).slice(0, 19) : "";
      byId("when").focus();
    };
    byId("going").onsubmit = (event) => {
      event.preventDefault();
      byId("going").hidden = true;
      slider.focus();
      // The box holds no zone, and its number is that of the same date and time in UTC.
      this.goTo(toTime(byId("when").valueAsNumber / 1000));
    };
    byId("live").onclick = () => {
      this.#want(null);
      slider.focus();
    };
  }

  reset(area) {
    if (this.#wanted !== null) keepInAddress({ time: null });
    this.#area = area;
    this.#newest = this.#oldest = this.#wanted = this.#shown = this.#problem = null;
    this.#render();
  }

  hear({ oldest_s, tick_s }) {
    [this.#oldest, this.#tick] = [oldest_s, tick_s];
    this.#render();
  }

  follow(time) {
    this.#newest = time && toSeconds(time);
    // The source has started again, and what is on show is no longer its past.
    if (this.#shown > this.#newest) {
      this.#want(null);
      this.#problem = "The source has started again, so this is the live picture.";
    }
    this.#render();
  }

  /** Says so if what it shows is not of that time. */
  async goTo(time) {
    const seconds = toSeconds(time) || null;
    await this.#want(seconds);
    if (seconds === null) this.tell(`“${shorten(time, 40)}” is not a time, so this is the live picture.`);
    else if (this.#wanted === seconds && Math.abs(this.#shown - seconds) >= this.#tick) {
      this.tell(`History holds no picture of ${this.#named(seconds)}. This is the last one before it.`);
    }
  }

  toLive() {
    this.#want(null);
  }

  /** A problem with going to some time. It stays until the next attempt. */
  tell(problem) {
    this.#problem = problem;
    this.#render();
  }

  /** With its date, unless that is the newest picture's. */
  #named(seconds) {
    const [time, newest] = [toTime(seconds), toTime(this.#newest ?? seconds)];
    return time.slice(0, 10) === newest.slice(0, 10) ? timeOfDay(time) : `${time.slice(0, 10)} ${timeOfDay(time)}`;
  }

  #want(seconds) {
    [this.#wanted, this.#problem] = [seconds, null];
    if (seconds !== null) return this.#fetch();
    this.#arrive(null);
  }

  #fetch = oneAtATime(async () => {
    const [area, wanted] = [this.#area, this.#wanted];
    if (wanted === null) return;
    try {
      const snapshot = await getJson("page/snapshot", { area, time: toTime(wanted) });
      if (area === this.#area && this.#wanted !== null) this.#arrive(snapshot);
    } catch (error) {
      if (wanted !== this.#wanted) return;
      this.#problem = error.status === 404 ? `History no longer holds ${this.#named(wanted)}.` : error.message;
      this.#wanted = this.#shown;
      this.#render();
    }
  });

  #arrive(snapshot) {
    this.#shown = snapshot && toSeconds(snapshot.time);
    if (!this.#held) this.#keepTime();
    this.#render();
    this.onPicture(snapshot);
  }

  #release() {
    if (!this.#held) return;
    this.#held = false;
    this.#keepTime();
    this.#render();
  }

  #keepTime() {
    keepInAddress({ time: this.#shown && toTime(this.#shown).replace(".000", "") });
  }

  #render() {
    const slider = this.#slider;
    const ticksBack = (seconds) => Math.round(((seconds ?? this.end) - this.end) / this.#tick);
    // The scale stands still under a hand that is on it.
    if (!this.#held) {
      this.end = this.#newest;
      slider.min = this.end ? Math.min(ticksBack(this.#oldest), 0) : 0;
      slider.value = ticksBack(this.#wanted);
      slider.disabled = !this.end;
    }
    const behind = this.#shown !== null && `${duration(this.#newest - this.#shown)} back`;
    slider.ariaValueText = behind ? `${timeOfDay(toTime(this.#shown))} UTC, ${behind}` : "Live";
    byId("live").hidden = !behind;
    render(byId("oldest"), this.#oldest !== null && this.#named(this.#oldest));
    render(byId("behind"), behind || "Now");
    render(byId("missed"), this.#problem);
  }
}
