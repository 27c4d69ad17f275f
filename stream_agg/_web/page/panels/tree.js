// The order of battle as a tree, or as search results. Only the rows in view are elements.

import { byId, element, idLabel, render, symbolImage } from "../dom.js";
import { counted, kindOf, number, plural, shortId, sideOf, spoken, titleOf } from "../words.js";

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
  #box = byId("tree");
  #search = byId("search");

  constructor(onSelect) {
    this.onSelect = onSelect;
    this.#box.onscroll = () => this.#render();
    this.#box.onclick = (event) => this.#click(event);
    this.#box.onkeydown = (event) => this.#key(event);
    this.#box.onfocus = () => this.#render();
    new ResizeObserver(() => this.#render()).observe(this.#box);
    this.#search.oninput = () => {
      this.#box.scrollTop = 0;
      this.#list();
    };
    this.#search.onkeydown = ({ key }) => {
      if (!this.#rows.length || (key !== "Enter" && key !== "ArrowDown")) return;
      this.#box.focus();
      this.#activate(this.#rows[0].entity.id);
      if (key === "Enter") onSelect(this.#activeId);
    };
  }

  show(picture, reshaped) {
    if (picture === this.#picture && !reshaped) return;
    if (picture !== this.#picture) this.#open.clear();
    this.#picture = picture;
    for (const id of this.#open.keys()) if (!picture.entities.has(id)) this.#open.delete(id);
    render(byId("counts"), picture.levels.toReversed().map(({ name, entities }) =>
      element("li", {}, element("b", {}, number(entities.length)), " ", plural(entities.length, spoken(name)))));
    this.#list();
  }

  select(id) {
    this.#selectedId = id;
    const entity = this.#picture?.entities.get(id);
    if (!entity) return this.#render();
    for (let unit = entity.above; unit; unit = unit.above) this.#open.set(unit.id, true);
    this.#list();
    this.#activate(id);
  }

  #list() {
    const words = spoken(this.#search.value).toLowerCase().split(/\s+/).filter(Boolean);
    this.#rows = words.length ? this.#matches(words) : this.#branches();
    render(byId("found"), words.length > 0 && (this.#rows.length ? counted(this.#rows.length, "match") : "No match"));
    this.#render();
  }

  #branches() {
    const { roots, levels } = this.#picture;
    const top = levels.length - 1;
    const opensItself = (entity) => entity.rank === top && levels[top].entities.length <= FEW;
    const rowsOf = (entities, depth) => entities.flatMap((entity, place) => {
      const open = entity.rank ? this.#open.get(entity.id) ?? opensItself(entity) : undefined;
      const row = { entity, depth, open, place, of: entities.length };
      return open ? [row, ...rowsOf(entity.children, depth + 1)] : row;
    });
    return rowsOf(roots, 0);
  }

  #matches(words) {
    const found = this.#picture.levels.toReversed().flatMap((level) => level.entities).filter((entity) => {
      const names = [spoken(entity.id), shortId(entity.id), kindOf(entity), spoken(entity.level), sideOf(entity)];
      const text = names.join(" ").toLowerCase();
      return words.every((word) => text.includes(word));
    });
    const asked = new Set(words.flatMap((word) => [word, `#${word}`]));
    const exact = ({ id }) => asked.has(spoken(id).toLowerCase()) || asked.has(shortId(id));
    return [...found.filter(exact), ...found.filter((entity) => !exact(entity))].map((entity, place) => ({ entity, depth: 0, place, of: found.length }));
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
      "aria-expanded": open, "aria-selected": entity.id === this.#selectedId,
    };
    return element(index === active ? "div.row.active" : "div.row", attributes,
      element("span.twisty"),
      symbolImage(entity.sidc, sideOf(entity)),
      element("span.name", {}, titleOf(entity)),
      idLabel(entity.id));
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
