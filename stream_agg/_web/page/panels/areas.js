// The area picker. The choice is kept in the address, so that it can be bookmarked.

import { inAddress, keepInAddress } from "../address.js";
import { byId, element, render } from "../dom.js";
import { shorten } from "../words.js";

export class AreaPicker {
  #chosen = inAddress("area");
  current = this.#chosen ?? "default";

  constructor(onChange) {
    this.onChange = onChange;
    byId("area").onchange = ({ target }) => {
      this.#chosen = target.value;
      keepInAddress({ area: target.value });
      this.#open(target.value);
    };
    this.show([]);
  }

  show(names) {
    if (this.#chosen === null && names.length && !names.includes(this.current)) this.#open(names[0]);
    const listed = names.includes(this.current) ? names : [this.current, ...names];
    render(byId("area"), listed.map((name) => element("option", { value: name }, shorten(name, 60))));
    byId("area").value = this.current;
  }

  #open(name) {
    this.current = name;
    this.onChange(name);
  }
}
