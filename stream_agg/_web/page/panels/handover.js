// What a viewer can pass on: a link, the order of battle as CSV, and a printed page.

import { addressWith } from "../address.js";
import { request } from "../api.js";
import { byId, element, render } from "../dom.js";
import { positionOf } from "../positions.js";
import { capital, duration, percent, shortId, sideOf, timeOfDay, titleOf, tracksOf } from "../words.js";
import { whatHappened } from "./events.js";
import { isQuiet, learnedOf } from "./sensors.js";

const EVENTS_PRINTED = 20;

export class Handover {
  #picture;

  constructor(map) {
    byId("copy-link").onclick = () => this.#offerLink();
    byId("csv").onclick = () => this.#download().catch((error) => alert(error.message));
    byId("print").onclick = () => print();
    addEventListener("beforeprint", () => byId("sheet").replaceChildren(...sheet(this.#picture, map.copy())));
    addEventListener("afterprint", () => byId("sheet").replaceChildren());
  }

  show(picture) {
    this.#picture = picture;
    for (const id of ["csv", "print"]) byId(id).disabled = !picture.time;
  }

  // The link is shown as well, since a page that is not served over TLS has no clipboard.
  #offerLink() {
    const { area, time } = this.#picture;
    const field = Object.assign(byId("link"), { value: addressWith({ area, time }), hidden: false });
    field.focus();
    field.select();
    navigator.clipboard?.writeText(field.value).catch(() => {});
  }

  // A plain link could not carry the token.
  async #download() {
    const { area, time } = this.#picture;
    const table = await (await request("api/orbat.csv", { area, time })).blob();
    // Excel takes a file for UTF-8 only if it starts with this mark.
    const href = URL.createObjectURL(new Blob(["\ufeff", table], { type: "text/csv" }));
    element("a", { href, download: `orbat-${area}-${time.replaceAll(":", "")}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
}

function sheet(picture, map) {
  const { area, time, roots, sensors, unseen, events, levels } = picture;
  const called = (entity, depth = 0) =>
    element("span", { style: `padding-left: ${1.2 * depth}em` }, `${shortId(entity.id)} ${entity.name ?? tracksOf(entity)[0] ?? ""}`);
  const what = (entity, depth) => [called(entity, depth), titleOf(entity), sideOf(entity), positionOf(entity)];
  const rows = (entity, depth) => (depth && !entity.rank ? [] : [
    [...what(entity, depth), entity.rank ? String(entity.children.length) : "", entity.confidence === null ? "" : percent(entity.confidence)],
    ...entity.children.flatMap((child) => rows(child, depth + 1)),
  ]);
  const cautions = [byId("warning"), ...byId("alerts").children].map((node) => node.textContent.replace(". Show all", ""));
  const heads = ["Name", "Type", "Side", "Position"];
  return [
    element("h1", {}, `${area}, ${time?.slice(0, 10)} ${timeOfDay(time ?? "")} UTC`),
    element("p", {}, [...byId("counts").children].map((count) => count.textContent).join(", ")),
    element("p.cautions", {}, cautions.filter(Boolean).join(" · ")),
    map,
    table("Order of battle", [...heads, "Members", "Confidence"],
      roots.filter((root) => root.rank || levels.length === 1).flatMap((root) => rows(root, 0))),
    table("Unseen", [...heads, "Last seen"], [...unseen.values()].map((unit) => [...what(unit), timeOfDay(unit.last_seen)])),
    table("Sensors", ["Sensor", "State", "Offset", "Clock", "Error", "False"], sensors.map((sensor) => [
      sensor.sensor,
      isQuiet(sensor) ? `Quiet for ${duration(picture.since(sensor.last_seen))}` : capital(sensor.status),
      ...Object.values(learnedOf(sensor)),
    ])),
    table("Last events", ["Time", ...heads, "Event"], events.filter((event) => event.level).slice(-EVENTS_PRINTED).reverse()
      .map((event) => [timeOfDay(event.time), ...what(event), whatHappened(event)])),
  ].filter(Boolean);
}

function table(title, heads, rows) {
  const line = (tag, cells) => element("tr", {}, cells.map((cell) => element(tag, {}, cell)));
  const body = element("tbody");
  for (const cells of rows) body.append(line("td", cells));
  return rows.length > 0 && element("table", {}, element("caption", {}, title), element("thead", {}, line("th", heads)), body);
}
