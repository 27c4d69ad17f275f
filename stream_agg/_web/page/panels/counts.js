// How many there are on each level. Sides are counted apart, since their sum means nothing.

import { byId, element, render } from "../dom.js";
import { SIDES } from "../picture.js";
import { counted, isInert, marksOf, number, plural, sideOf, spoken } from "../words.js";

export function showCounts({ levels }) {
  const present = levels.filter(({ entities }) => entities.length).reverse();
  render(byId("counts"), present.length > 0 && [
    element("tr", {}, element("td"), present.map(({ name }) => element("th", { scope: "col" }, plural(2, spoken(name))))),
    SIDES.map((side) => rowsOf(side, present.map(({ entities }) => entities.filter(({ affiliation }) => affiliation === side)))),
  ]);
}

function rowsOf(affiliation, byLevel) {
  const inert = byLevel.at(-1).filter(isInert).map((vehicle) => marksOf(vehicle)[0]);
  const besides = [...new Set(inert)].sort().reverse().map((word) => counted(inert.filter((each) => each === word).length, word));
  return byLevel.some((entities) => entities.length) && [
    element("tr", { "data-side": affiliation },
      element("th", { scope: "row" }, sideOf({ affiliation }).replace(" side", "")),
      byLevel.map((entities) => element("td", {}, number(entities.filter((entity) => !isInert(entity)).length)))),
    besides.length > 0 && element("tr.besides", {}, element("td", { colspan: byLevel.length + 1 }, `besides ${besides.join(" and ")}`)),
  ];
}
