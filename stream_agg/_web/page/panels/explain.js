// The panel that explains the selected entity. Its detail is asked for, not streamed.

import { getJson, oneAtATime } from "../api.js";
import { byId, element, idLabel, onChoice, render, symbolImage } from "../dom.js";
import { inTimeOrder } from "../picture.js";
import { capital, disputeOf, duration, isInert, labelOf, percent, shortId, sideOf, silenceOf, timeOfDay, titleOf } from "../words.js";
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
      panel.scrollTop = 0;
    }
    this.#id = id;
    // What had the focus may just have been removed, or covered by the panel.
    if (id !== null && !focused.offsetParent) panel.focus();
    this.#refresh();
  }

  #refresh = oneAtATime(async () => {
    const [id, { area, time, isPast }] = [this.#id, this.#picture ?? {}];
    if (id === null || !time) return;
    // With no time, because history may already have thinned out the live picture on show.
    const query = isPast ? { area, id, time } : { area, id };
    const detail = await getJson("page/entity", query).catch(() => null);
    if (id === this.#id) this.#render(detail);
  });

  #render(detail) {
    const [id, picture] = [this.#id, this.#picture];
    const story = detail ? inTimeOrder(detail) : [];
    const told = story.findLast((event) => event.id === id && event.level);
    showHeading((this.#heading = picture.find(id) ?? told ?? this.#heading));
    const entity = detail?.entity;
    const focused = byId("explanation").contains(document.activeElement) && document.activeElement.dataset.time;
    render(byId("explanation"), !detail ? element("section", {}, note("The server did not answer, or no longer holds this time.")) : [
      entity ? present(entity, detail, picture) : absent(picture.unseen.get(id), detail, picture),
      story.length > 0 && section("Events", element("ul.story", {}, story.toReversed().map((event) =>
        element("li", {}, element("button.link", { "data-time": event.time, title: "Show the picture at this time" },
          element("time.value", {}, timeOfDay(event.time)), event.id !== id && idLabel(event.id), whatHappened(event)))))),
    ]);
    // At another time the panel has other sections, and the button that led there is another element.
    if (focused && document.activeElement.dataset.time !== focused) {
      ([...byId("explanation").querySelectorAll("[data-time]")].find(({ dataset }) => dataset.time === focused) ?? byId("explain")).focus();
    }
    this.onDetail(detail);
  }
}

function present(entity, { reports }, picture) {
  const { parent, confidence, presence, status, condition, disputed } = entity;
  const silence = picture.find(entity.id)?.silence;
  return [
    parent !== null && element("div.parent", {}, element("span", {}, "Part of"), link(parent, picture)),
    condition && element("section.caution", {}, element("p", {}, element("b", {}, `${capital(condition)}.`), isInert(entity) && " It counts for no unit’s strength.")),
    disputed?.length > 0 && element("section.caution", {}, element("p", {}, element("b", {}, "Disputed. "), disputeOf(entity))),
    silence && element("section.caution", {}, element("p", {}, status === "held" && element("b", {}, "Held. "), silenceOf(silence, picture))),
    confidence !== undefined && element("section", {}, element("ul.trust", {},
      bar("Confidence", percent(confidence), confidence),
      presence !== undefined && bar("Here now", percent(presence), presence))),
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
