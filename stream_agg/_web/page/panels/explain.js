// The panel that explains the selected entity. Its detail is asked for, not streamed.

import { getJson } from "../api.js";
import { byId, element, onChoice, render, symbolImage } from "../dom.js";
import { sideOf, titleOf } from "../words.js";
import { explainUnit } from "./explain-unit.js";
import { explainVehicle } from "./explain-vehicle.js";
import { link, note } from "./parts.js";

export class Explanation {
  #picture;
  #area;
  #id = null;
  #heading = null;
  #asking = false;
  #outdated = false;

  constructor(onSelect, onDetail) {
    this.onDetail = onDetail;
    onChoice(byId("explanation"), onSelect);
  }

  show(picture, area) {
    this.#picture = picture;
    this.#area = area;
    this.#refresh();
  }

  select(id) {
    const panel = byId("explain");
    const focused = document.activeElement;
    panel.hidden = id === null;
    if (id !== this.#id) {
      this.#heading = this.#picture?.entities.get(id) ?? { id };
      render(byId("explanation"), header(this.#heading));
      panel.scrollTop = 0;
    }
    this.#id = id;
    // What had the focus may just have been removed, or covered by the panel.
    if (id !== null && !focused.offsetParent) panel.focus();
    this.#refresh();
  }

  // One request at a time, however fast pictures come.
  async #refresh() {
    this.#outdated = true;
    if (this.#asking) return;
    this.#asking = true;
    while (this.#outdated && this.#id !== null) {
      this.#outdated = false;
      const id = this.#id;
      const detail = await getJson("page/entity", { area: this.#area, id }).catch(() => null);
      if (id === this.#id) this.#render(detail);
    }
    this.#asking = false;
  }

  #render(detail) {
    const picture = this.#picture;
    this.#heading = picture.entities.get(this.#id) ?? this.#heading;
    const entity = detail?.entity;
    const excuse = detail ? "It is no longer in the picture." : "The server did not answer.";
    render(byId("explanation"), header(this.#heading), !entity ? element("section", {}, note(excuse)) : [
      entity.parent !== null && element("div.parent", {}, element("span", {}, "Part of"), link(entity.parent, picture)),
      entity.level === "vehicle" ? explainVehicle(entity, detail.reports) : explainUnit(entity, picture),
    ]);
    this.onDetail(detail);
  }
}

function header(entity) {
  return element("header", {},
    symbolImage(entity.sidc),
    element("div", {},
      element("h2", {}, titleOf(entity)),
      element("p", {}, entity.level && `${sideOf(entity)} · `, element("span.id", {}, entity.id))));
}
