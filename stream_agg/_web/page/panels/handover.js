// What a viewer can pass on: a link, the order of battle as CSV, and a printed page.

import { addressWith } from "../address.js";
import { request } from "../api.js";
import { byId, element } from "../dom.js";
import { sheet } from "./sheet.js";

export class Handover {
  #picture;
  #bounds;

  constructor(map, alarms, onProblem) {
    byId("copy-link").onclick = byId("view-link").onclick = ({ target }) => this.#offerLink(map.viewport.view, target);
    byId("link").onblur = () => (byId("link").hidden = true);
    byId("csv").onclick = () => this.#download().catch((error) => onProblem(`The CSV was not saved. ${error.message}`));
    byId("print").onclick = () => print();
    addEventListener("beforeprint", () => byId("sheet").replaceChildren(...sheet(this.#picture, map.copy(), alarms.open)));
    addEventListener("afterprint", () => byId("sheet").replaceChildren());
  }

  /** `bounds` are those of the filter, as the CSV's route takes them. */
  show(picture, bounds) {
    [this.#picture, this.#bounds] = [picture, bounds];
    for (const id of ["view-link", "csv", "print"]) byId(id).disabled = !picture.time;
  }

  // The link is shown as well, since a page that is not served over TLS has no clipboard.
  #offerLink(view, button) {
    const { area, time } = this.#picture;
    const field = Object.assign(byId("link"), { value: addressWith({ area, time, view }), hidden: false });
    field.onkeydown = ({ key }) => key === "Escape" && button.focus();
    field.focus();
    field.select();
    navigator.clipboard?.writeText(field.value).catch(() => {});
  }

  // A plain link could not carry the token.
  async #download() {
    const { area, time } = this.#picture;
    const table = await (await request("api/orbat.csv", { area, time, rows: "all", ...this.#bounds })).blob();
    // Excel takes a file for UTF-8 only if it starts with this mark.
    const href = URL.createObjectURL(new Blob(["\ufeff", table], { type: "text/csv" }));
    element("a", { href, download: `orbat-${area}-${time.replaceAll(":", "")}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
}
