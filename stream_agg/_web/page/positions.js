// Positions in words, as degrees or as MGRS. The choice is the browser's, and outlasts the tab.

import { toMgrs } from "./mgrs.js";
import { degrees } from "./words.js";

const STORED = "stream-agg-positions";

export let usesMgrs = localStorage.getItem(STORED) === "mgrs";

export function useMgrs(wanted) {
  usesMgrs = wanted;
  localStorage.setItem(STORED, wanted ? "mgrs" : "degrees");
}

/** To about a metre, or if `rough` to about a hundred. */
export function positionOf({ lat, lon }, rough = false) {
  const digits = rough ? 3 : 5;
  return (usesMgrs && toMgrs(lat, lon, digits)) || `${degrees(lat, digits, "NS")}, ${degrees(lon, digits, "EW")}`;
}
