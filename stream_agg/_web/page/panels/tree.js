// The order of battle as a tree, or as search results. Only the rows in view are elements.

import { byId, confidenceLabel, element, idLabel, render, symbolImage } from "../dom.js";
import { positionOf } from "../positions.js";
import { counted, duration, labelOf, marksOf, sideOf, strengthOf, timeOfDay, titleOf } from "../words.js";
import { showCounts } from "./counts.js";
import { lastKnown, matching, nearest, placeNamed } from "./search.js";

const ROW_HEIGHT = 32;
const SPARE_ROWS = 6;
// With no more top units than this, they start open.
const FEW = 6;

export class Tree {
  #picture;
  #rows = [];
  #open = new Map();
  #selectedId = null;
  #activeId = null;
  /** What the server has found for the text: a `place`, an entity that has `left`, or a `problem`. */
  #answer = {};
  #asking;
  #box = byId("tree");
  #search = byId("search");

  /** `onLeft` gets an entity that has left the picture. `centre()` is where the map looks. */
  constructor(onSelect, onPlace, onLeft, centre) {
    this.onSelect = onSelect;
    const goToAnswer = () => {
      const { place, left } = this.#answer;
      if (place) onPlace(place);
      else if (left) onLeft(left);
    };
    this.#box.onscroll = () => this.#render();
    this.#box.onclick = (event) => this.#click(event);
    this.#box.onkeydown = (event) => this.#key(event);
    this.#box.onfocus = () => this.#render();
    new ResizeObserver(() => this.#render()).observe(this.#box);
    this.#search.oninput = () => {
      this.#box.scrollTop = 0;
      this.#answer = {};
      this.#list();
      this.#asking = this.#askServer(this.#search.value, centre());
    };
    byId("found").onclick = goToAnswer;
    this.#search.onkeydown = async ({ key }) => {
      if (key === "Enter" && !this.#rows.length) await this.#asking;
      if (key === "Enter" && (this.#answer.place || !this.#rows.length)) return goToAnswer();
      if (!this.#rows.length || (key !== "Enter" && key !== "ArrowDown")) return;
      this.#box.focus();
      this.#activate(this.#rows[0].entity.id);
      if (key === "Enter") onSelect(this.#activeId);
    };
  }

  show(picture, reshaped) {
    if (picture === this.#picture && !reshaped) return this.#render();
    if (picture.area !== this.#picture?.area) this.#open.clear();
    this.#picture = picture;
    for (const id of this.#open.keys()) if (!picture.find(id)) this.#open.delete(id);
    showCounts(picture);
    this.#list();
  }

  // A name that reads as a place too, such as the track AB1234, is taken for the name.
  async #askServer(text, centre) {
    if (this.#rows.length && !/^[-\d\s.,]+[\s,][-\d.]+$/.test(text)) return;
    const ask = async () => {
      const left = !this.#rows.length && (await lastKnown(this.#picture, text));
      return left ? { left } : { place: await placeNamed(text, centre) };
    };
    const answer = await ask().catch((error) => ({ problem: error.message }));
    if (text !== this.#search.value) return;
    this.#answer = answer;
    this.#list();
  }

  select(id) {
    this.#selectedId = id;
    const entity = this.#picture?.find(id);
    if (!entity) return this.#render();
    for (let unit = entity.above; unit; unit = unit.above) this.#open.set(unit.id, true);
    this.#list();
    this.#activate(id);
  }

  #list() {
    const [text, { place, left, problem }] = [this.#search.value.trim(), this.#answer];
    const found = text && (place ? nearest(this.#picture, place) : matching(this.#picture, text));
    this.#rows = found ? found.map((entity, i) => ({ entity, depth: 0, place: i, of: found.length })) : this.#branches();
    const none = left
      ? [`${labelOf(left)} is not in this picture. `, element("button.plain", {}, `Show it at ${timeOfDay(left.time)}`)]
      : problem ? `No match in this picture. ${problem}` : "No match";
    render(byId("found"), place
      ? [element("button.plain", {}, `Go to ${positionOf(place)}`), " Nearest first"]
      : found && (found.length ? counted(found.length, "match") : none));
    this.#render();
  }

  #branches() {
    const { roots, levels, unseen } = this.#picture;
    const top = levels.length - 1;
    const opensItself = (entity) => entity.rank === top && levels[top].entities.length <= FEW;
    const rowsOf = (entities, depth) => entities.flatMap((entity, place) => {
      const open = entity.children.length ? this.#open.get(entity.id) ?? opensItself(entity) : undefined;
      const row = { entity, depth, open, place, of: entities.length };
      return open ? [row, ...rowsOf(entity.children, depth + 1)] : row;
    });
    return rowsOf([...roots, ...unseen.values()], 0);
  }

  #render() {
    const rows = byId("rows");
    rows.style.height = `${this.#rows.length * ROW_HEIGHT}px`;
    const first = Math.max(0, Math.floor(this.#box.scrollTop / ROW_HEIGHT) - SPARE_ROWS);
    const count = Math.ceil(this.#box.clientHeight / ROW_HEIGHT) + 2 * SPARE_ROWS;
    const active = this.#activeIndex();
    rows.style.paddingTop = `${first * ROW_HEIGHT}px`;
    render(rows, this.#rows.slice(first, first + count).map((row, i) => this.#row(row, first + i, active)));
    this.#box.setAttribute("aria-activedescendant", `row-${active}`);
  }

  #row({ entity, depth, open, place, of }, index, active) {
    const attributes = {
      id: `row-${index}`, role: "treeitem", "data-id": entity.id, style: `--depth: ${depth}`,
      "aria-level": depth + 1, "aria-posinset": place + 1, "aria-setsize": of,
      "data-unseen": entity.unseen, "data-status": entity.status ?? undefined,
      "aria-expanded": open, "aria-selected": entity.id === this.#selectedId,
    };
    return element(index === active ? "div.row.active" : "div.row", attributes,
      element("span.twisty"),
      symbolImage(entity.sidc, sideOf(entity)),
      element("span.name", { title: titleOf(entity) }, labelOf(entity)),
      marksOf(entity).map((mark) => element(mark === "disputed" ? "span.mark.disputed" : "span.mark", {}, mark)),
      idLabel(entity.id),
      entity.strength && element("span.strength", { title: "Vehicles that it has, of its full strength" }, strengthOf(entity)),
      this.#age(entity) || confidenceLabel(entity.confidence));
  }

  #age({ unseen, last_seen, silence, status }) {
    const title = unseen ? "Unseen for" : status === "held" ? "Held, with no report for" : "No report for";
    return (unseen || silence) && element("span.age", { title }, duration(this.#picture.since(silence?.since ?? last_seen)));
  }

  #activeIndex() {
    return Math.max(0, this.#rows.findIndex((row) => row.entity.id === this.#activeId));
  }

  #activate(id) {
    this.#activeId = id;
    const top = this.#activeIndex() * ROW_HEIGHT;
    const box = this.#box;
    box.scrollTop = Math.min(top, Math.max(box.scrollTop, top + ROW_HEIGHT - box.clientHeight));
    this.#render();
  }

  #setOpen(id, open) {
    this.#open.set(id, open);
    this.#list();
  }

  #click({ target }) {
    const row = target.closest(".row");
    if (!row) return;
    this.#activeId = row.dataset.id;
    if (target.matches("[aria-expanded] > .twisty")) this.#setOpen(row.dataset.id, row.ariaExpanded !== "true");
    else this.onSelect(row.dataset.id);
  }

  #key(event) {
    const index = this.#activeIndex();
    if (!this.#rows[index]) return;
    const { entity, open, depth } = this.#rows[index];
    const page = Math.floor(this.#box.clientHeight / ROW_HEIGHT);
    const move = (by) => this.#activate(this.#rows[Math.max(0, Math.min(this.#rows.length - 1, index + by))].entity.id);
    const actions = {
      ArrowDown: () => move(1),
      ArrowUp: () => move(-1),
      PageDown: () => move(page),
      PageUp: () => move(-page),
      Home: () => move(-Infinity),
      End: () => move(Infinity),
      ArrowRight: () => (open === false ? this.#setOpen(entity.id, true) : open && move(1)),
      ArrowLeft: () => (open ? this.#setOpen(entity.id, false) : depth && this.#activate(entity.parent)),
      Enter: () => this.onSelect(entity.id),
      " ": () => this.onSelect(entity.id),
    };
    if (!(event.key in actions)) return;
    event.preventDefault();
    actions[event.key]();
  }
}
