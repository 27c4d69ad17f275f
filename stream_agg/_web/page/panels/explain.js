// The panel that explains the selected entity. Its detail is asked for, not streamed.

import { getJson, oneAtATime } from "../api.js";
import { byId, element, idLabel, onChoice, render, symbolImage } from "../dom.js";
import { duration, labelOf, percent, shortId, sideOf, timeOfDay, titleOf } from "../words.js";
import { whatHappened } from "./events.js";
import { explainUnit } from "./explain-unit.js";
import { explainVehicle } from "./explain-vehicle.js";
import { bar, facts, link, note, section } from "./parts.js";

export class Explanation {
  #picture;
  #id = null;
  #heading = null;

  constructor(onSelect, onDetail, onTime) {
    this.onDetail = onDetail;
    onChoice(byId("explanation"), onSelect);
    byId("explanation").addEventListener("click", ({ target }) => {
      const time = target.closest("[data-time]")?.dataset.time;
      if (time) onTime(time);
    });
  }

  show(picture) {
    this.#picture = picture;
    this.#refresh();
  }

  select(id) {
    const panel = byId("explain");
    const focused = document.activeElement;
    panel.hidden = id === null;
    if (id !== this.#id) {
      this.#heading = this.#picture?.find(id) ?? { id };
      if (id !== null) showHeading(this.#heading);
      render(byId("explanation"));
      byId("link").hidden = true;
      panel.scrollTop = 0;
    }
    this.#id = id;
    // What had the focus may just have been removed, or covered by the panel.
    if (id !== null && !focused.offsetParent) panel.focus();
    this.#refresh();
  }

  #refresh = oneAtATime(async () => {
    const [id, { area, time }] = [this.#id, this.#picture ?? {}];
    if (id === null || !time) return;
    // With no time, because history may already have thinned out the live picture on show.
    const query = document.body.dataset.state === "past" ? { area, id, time } : { area, id };
    const detail = await getJson("page/entity", query).catch(() => null);
    if (id === this.#id) this.#render(detail);
  });

  #render(detail) {
    const [id, picture] = [this.#id, this.#picture];
    const told = detail?.events.findLast((event) => event.id === id && event.level);
    showHeading((this.#heading = picture.find(id) ?? told ?? this.#heading));
    const entity = detail?.entity;
    render(byId("explanation"), !detail ? element("section", {}, note("The server did not answer, or no longer holds this time.")) : [
      entity ? present(entity, detail, picture) : absent(picture.unseen.get(id), detail, picture),
      detail.events.length > 0 && section("Events", element("ul.story", {}, detail.events.toReversed().map((event) =>
        element("li", {}, element("button.link", { "data-time": event.time, title: "Show the picture at this time" },
          element("time.value", {}, timeOfDay(event.time)), event.id !== id && idLabel(event.id), whatHappened(event)))))),
    ]);
    this.onDetail(detail);
  }
}

function present(entity, { reports }, picture) {
  const { parent, confidence } = entity;
  return [
    parent !== null && element("div.parent", {}, element("span", {}, "Part of"), link(parent, picture)),
    confidence !== undefined && element("section", {}, element("ul.trust", {}, bar("Confidence", percent(confidence), confidence))),
    entity.level === "vehicle" ? explainVehicle(entity, reports) : explainUnit(entity, picture),
  ];
}

function absent(unseen, { path }, picture) {
  const last = path.at(-1)?.time;
  return [
    element("section", {},
      note(unseen ? `Unseen for ${duration(picture.since(unseen.last_seen))}. The mark is where it was last seen.` : "It is not in the picture at this time."),
      last && element("button.plain", { "data-time": last }, `Show it at ${timeOfDay(last)}`)),
    unseen && facts(unseen, "When last seen"),
  ];
}

function showHeading(entity) {
  const { id, name, level, sidc } = entity;
  render(byId("heading"),
    symbolImage(sidc),
    element("div", {},
      element("h2", {}, labelOf(entity), shortId(id) !== id && element("small", {}, ` ${shortId(id)}`)),
      element("p", {}, name && `${titleOf(entity)} · `, level && sideOf(entity), element("span.id", {}, id))));
}
