// Why is this a tank platoon?

import { element, idLabel, symbolImage } from "../dom.js";
import { capital, counted, figure, kindOf, spoken, titleOf, withArticle } from "../words.js";
import { bar, facts, link, listed, note, retyped, section } from "./parts.js";

const MOST_GAPS_DRAWN = 12;

export function explainUnit(unit, picture) {
  const slots = slotsOf(unit);
  const surplus = unit.surplus ?? [];
  const typed = unit.type !== null;
  return [
    element("section.why", {},
      element("h3", {}, `Why is this ${withArticle(kindOf(unit))}?`),
      element("p", {}, retyped(unit), verdict(unit, slots, surplus)),
      typed && element("ul.fit", {}, bar("Fit to the template", figure(unit.fit ?? 0), unit.fit ?? 0))),
    unit.strength && section("Strength", strength(unit.strength)),
    typed && section("Template slots", element("ul.slots", {},
      slots.map((slot) => slotRow(slot, picture)),
      surplus.length > 0 && surplusRow(surplus, picture))),
    section(typed ? "Runners-up" : "Nearest templates", runnersUp(unit)),
    unit.members.length > 0 && members(unit, picture),
    facts(unit),
  ];
}

function strength({ have, full, by_type }) {
  const types = Object.entries(by_type).map(([type, count]) => counted(count, spoken(type)));
  return [
    full ? element("ul.strength", {}, bar("Vehicles", `${have} of ${full}`, Math.min(have / full, 1))) : element("p", {}, counted(have, "vehicle")),
    types.length > 0 && note(types.join(", ")),
  ];
}

function slotsOf(unit) {
  // Maps, because a type may be called "constructor".
  const [filled, missing] = [unit.filled, unit.missing].map((slots) => new Map(Object.entries(slots ?? {})));
  const types = new Set([...filled.keys(), ...missing.keys()]);
  return [...types].map((type) => ({ type, ids: filled.get(type) ?? [], gaps: missing.get(type) ?? 0 }));
}

function verdict(unit, slots, surplus) {
  if (!unit.members.length && !unit.reports?.length) return "It is known from earlier reports. None of its members can be placed now.";
  if (!unit.members.length) return `It is known only from ${counted(unit.reports.length, "report")} of it as a whole.`;
  if (unit.type === null) {
    return `Its ${counted(unit.members.length, "member")} keep together, but no template fits them well enough.`;
  }
  const filled = slots.reduce((sum, slot) => sum + slot.ids.length, 0);
  const gaps = slots.filter((slot) => slot.gaps > 0);
  const total = gaps.reduce((sum, slot) => sum + slot.gaps, filled);
  return [
    `Its members fill ${filled} of the template’s ${counted(total, "slot")}.`,
    gaps.length > 0 && `Missing: ${gaps.map((slot) => counted(slot.gaps, spoken(slot.type))).join(", ")}.`,
    surplus.length > 0 && `${counted(surplus.length, "member")} ${surplus.length > 1 ? "have" : "has"} no slot.`,
  ].filter(Boolean).join(" ");
}

function slotRow({ type, ids, gaps }, picture) {
  const empty = Array.from({ length: Math.min(gaps, MOST_GAPS_DRAWN) }, () => element("span.tile.missing", {}, "missing"));
  return tileRow("li", capital(spoken(type)), `${ids.length} of ${ids.length + gaps}`, tiles(ids, picture), empty);
}

function surplusRow(ids, picture) {
  return tileRow("li.surplus", "Surplus", String(ids.length), tiles(ids, picture));
}

function tileRow(selector, name, value, ...content) {
  return element(selector, {},
    element("span.name", {}, name), element("span.value", {}, value), element("div.tiles", {}, content));
}

function tiles(ids, picture) {
  return ids.slice(0, 60).map((id) => {
    const member = picture.entities.get(id);
    return element("button.tile", { "data-id": id, title: member && `${titleOf(member)} ${id}` },
      symbolImage(member?.sidc), idLabel(id));
  });
}

function members(unit, picture) {
  const core = new Set(unit.core ?? []);
  const ordered = unit.members.toSorted((a, b) => core.has(b) - core.has(a));
  const badge = (id) => (core.has(id) ? element("span.badge.core", {}, "core") : element("span.badge", {}, "non-core"));
  return section("Members",
    listed("ul.members", ordered, (id) => element("li", {}, link(id, picture, badge(id)))),
    note("The core is the members that most credibly belong together."));
}

function runnersUp({ alternatives, level }) {
  if (!alternatives.length) return note("No other template comes close.");
  return element("ul.alternatives", {},
    alternatives.toSorted((a, b) => b.fit - a.fit).map(({ type, fit = 0 }) => bar(titleOf({ level, type }), figure(fit), fit)));
}
