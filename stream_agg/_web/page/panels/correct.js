// The forms that correct the selected entity, and word of what became of each correction.

import { postJson } from "../api.js";
import { byId, element, render } from "../dom.js";
import { apart } from "../picture.js";
import { labelOf, shortId, titleOf } from "../words.js";
import { correctionRow } from "./corrections.js";
import { section } from "./parts.js";

const STORED = "stream-agg-by";
const MOST_HOSTS = 12;
// The service refuses in its own time, and on a topic that the map does not read.
const PATIENCE_PICTURES = 8;
const TOLD_MS = 6000;

export class Corrector {
  #settings = { corrections: false, types: {} };
  #status = {};
  #picture;
  #id = null;
  #inPast = false;
  #awaited = null;
  /** What was last sent, until it is refused or has had time to show. */
  #sent = null;
  #fading;

  constructor() {
    const onSubmit = (form, fields) => (byId(form).onsubmit = (event) => {
      event.preventDefault();
      this.#send({ entity: this.#id, ...fields() });
    });
    onSubmit("naming", () => ({ correction: "name", name: byId("new-name").value }));
    onSubmit("retyping", () => ({ correction: "retype", type: byId("new-type").value }));
    onSubmit("attaching", () => ({ correction: "attach", to: byId("new-unit").value }));
    byId("detach").onclick = () => this.#send({ correction: "detach", entity: this.#id });
    addEventListener("click", ({ target, detail }) => {
      // An undone row gives way to the next, which the second click of a double one would undo.
      if (target.dataset?.undoes && detail < 2) this.#send({ correction: "undo", undoes: target.dataset.undoes });
    });
    byId("by").value = localStorage.getItem(STORED) ?? "";
    byId("by").onchange = () => localStorage.setItem(STORED, byId("by").value);
  }

  /** Whether this viewer can correct what is on show. */
  get open() {
    return this.#settings.corrections && !this.#inPast;
  }

  configure(settings) {
    this.#settings = settings;
  }

  hear(status) {
    this.#status = status;
  }

  show(picture, id, inPast) {
    const other = id !== this.#id;
    [this.#picture, this.#id, this.#inPast] = [picture, id, inPast];
    if (!inPast) this.#lookForAwaited();
    const entity = picture.find(id);
    const own = picture.corrections.filter(({ entities }) => entities.includes(id));
    render(byId("in-force"), own.length > 0 &&
      section("Corrections", element("ul", {}, own.map((correction) => correctionRow(correction, this.open)))));
    byId("correct").hidden = !(this.open && entity);
    if (other) byId("new-name").value = entity?.name ?? "";
    if (byId("correct").hidden) return;
    const hosts = this.#hostsFor(entity);
    offer(byId("new-type"), this.#typesOf(entity).map((type) => [type, titleOf({ ...entity, type })]), other);
    offer(byId("new-unit"), hosts.map((unit) => [unit.id, `${labelOf(unit)} ${shortId(unit.id)}`]), other);
    byId("attaching").hidden = !hosts.length;
    byId("detach").hidden = !entity.parent || entity.above?.rank > entity.rank + 1;
    render(byId("detach"), entity.parent && `Detach from ${shortId(entity.parent)}`);
  }

  // `view` may lack the service's configuration, and then the picture is all that there is to go by.
  #typesOf({ level, rank }) {
    const present = this.#picture.levels[rank]?.entities.map(({ type }) => type) ?? [];
    const configured = Object.hasOwn(this.#settings.types, level) ? this.#settings.types[level] : [];
    return [...new Set([...configured, ...present])].filter(Boolean);
  }

  #hostsFor(entity) {
    const fits = ({ id, affiliation }) =>
      id !== entity.parent && (affiliation === entity.affiliation || [affiliation, entity.affiliation].includes("unknown"));
    const units = this.#picture.levels[entity.rank + 1]?.entities.filter(fits) ?? [];
    return units.sort((a, b) => apart(entity, a) - apart(entity, b)).slice(0, MOST_HOSTS);
  }

  // A correction that is made twice would outlast its Undo.
  #isRepeat(fields) {
    const { correction, entity, name, type, to } = fields;
    const stands = (each) => each.correction === correction && each.entities.includes(entity) && each.now === (name?.trim() ?? type ?? to);
    if (JSON.stringify(fields) === this.#sent) return true;
    if (!this.#picture.corrections.some(stands)) return false;
    this.#tell("That correction is in force already.", true);
    return true;
  }

  async #send(fields) {
    if (this.#isRepeat(fields)) return;
    [this.#awaited, this.#sent] = [null, JSON.stringify(fields)];
    this.#tell("Sending…");
    try {
      const taken = await postJson("api/corrections", { ...fields, area: this.#picture.area, by: byId("by").value });
      this.#awaited = { ...taken, times: new Set() };
      this.#tell(this.#status.paused ? "Taken. It shows when play goes on." : "Sent. It shows in a coming picture.");
      this.#lookForAwaited();
    } catch (error) {
      this.#tell(error.status ? `Refused: ${error.message}` : error.message, true);
    }
  }

  #lookForAwaited() {
    if (!this.#awaited) return;
    const { id, undoes, entity, times } = this.#awaited;
    const holds = (wanted) => this.#picture.corrections.some((correction) => correction.id === wanted);
    // The picture does not tell whether a correction of an unseen unit was taken.
    if (undoes ? !holds(undoes) : holds(id) || this.#picture.unseen.has(entity)) {
      this.#tell(undoes ? "Undone." : "Corrected.", true);
    } else if (times.add(this.#picture.time).size > PATIENCE_PICTURES) {
      this.#tell("The correction has not shown. If the service refused it, the rejected topic says why.", true);
    }
  }

  #tell(text, last = false) {
    clearTimeout(this.#fading);
    render(byId("verdict"), text);
    if (!last) return;
    this.#awaited = this.#sent = null;
    this.#fading = setTimeout(() => render(byId("verdict")), TOLD_MS + 60 * text.length);
  }
}

/** A choice that is being made, or has been, is left alone. */
function offer(select, options, afresh) {
  if (!afresh && (select.value || select === document.activeElement)) return;
  render(select, [["", "Choose…"], ...options].map(([value, text]) => element("option", { value }, text)));
  select.value = "";
}
