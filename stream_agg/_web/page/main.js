// Joins the stream to the map and the panels, and keeps them on the same area, time and selection.

import { inAddress, keepInAddress } from "./address.js";
import { getJson } from "./api.js";
import { Connection } from "./connection.js";
import { byId, element, onChoice, render } from "./dom.js";
import { MapView } from "./map/view.js";
import { Alarms } from "./panels/alarms.js";
import { showAlerts } from "./panels/alerts.js";
import { AreaPicker } from "./panels/areas.js";
import { Corrector } from "./panels/correct.js";
import { showCorrections } from "./panels/corrections.js";
import { EventFeed } from "./panels/events.js";
import { Explanation } from "./panels/explain.js";
import { Handover } from "./panels/handover.js";
import { Playback } from "./panels/playback.js";
import { showSensors } from "./panels/sensors.js";
import { Status } from "./panels/status.js";
import { Timeline } from "./panels/timeline.js";
import { Tree } from "./panels/tree.js";
import { Picture } from "./picture.js";
import { useMgrs, usesMgrs } from "./positions.js";
import { DOUBTFUL, nameLevels, percent, SURE } from "./words.js";

// By its name in the address: what a filter is called, and its bounds.
const FILTERS = new Map([
  ["", ["Any confidence", {}]],
  ["fair", [`${percent(DOUBTFUL)} or more`, { min_confidence: DOUBTFUL }]],
  ["sure", [`${percent(SURE)} or more`, { min_confidence: SURE }]],
  ["unsure", [`Under ${percent(SURE)}`, { below_confidence: SURE }]],
]);

// The live picture is kept up while the past is on show.
let live;
let past = null;
let unapplied = [];
let selectedId = null;
// What the address asked for, until there is a picture to find it in.
let linked = { id: inAddress("id"), time: inAddress("time"), view: inAddress("view") };

export const map = new MapView((id) => select(id));
const tree = new Tree(goTo, (place) => map.goToPlace(place), goToMoment, () => map.centre);
const feed = new EventFeed(goToMoment, (problem) => timeline.tell(problem));
const alarms = new Alarms((alarm) => (alarm.id ? goToMoment(alarm) : showTab("sensors")));
const corrector = new Corrector();
const explanation = new Explanation(goTo, (detail) => map.showDetail(detail), (time) => timeline.goTo(time));
const timeline = new Timeline(showPast);
const handover = new Handover(map, alarms, (problem) => timeline.tell(problem));
const status = new Status();
const playback = new Playback();
const connection = new Connection(receive);
const areas = new AreaPicker(openArea);

function openArea(area) {
  if (live?.time) linked = null;
  live = new Picture(area);
  past = null;
  unapplied = [];
  select(null);
  map.reset();
  status.reset(area);
  timeline.reset(area);
  alarms.reset(area);
  show();
  connection.open(area);
}

function receive(kind, body) {
  if (kind === "snapshot" || kind === "changes") {
    // Pictures that come faster than the screen can draw them are drawn as one.
    if (!unapplied.length) requestAnimationFrame(catchUp);
    if (kind === "snapshot") unapplied = [];
    unapplied.push([kind, body]);
  } else if (kind === "areas") {
    areas.show(body);
    // The first event of each connection; another area or a restarted server may have other settings.
    if (!status.connected) configure().catch(() => {});
  } else if (kind === "status") {
    status.hear(body);
    playback.show(body);
    timeline.hear(body);
    corrector.hear(body);
  } else if (kind === "lost") {
    status.lose();
    playback.show(null);
  }
}

async function configure() {
  const { area } = live;
  const settings = await getJson("page/settings", { area });
  if (area !== live.area) return;
  map.configure(settings);
  corrector.configure(settings);
  show();
  map.viewport.useUnderlays(await getJson("page/underlays"));
}

function catchUp() {
  for (const [kind, body] of unapplied.splice(0)) live.apply(kind, body);
  timeline.follow(live.time);
  if (past) feed.show(live, past);
  else show();
  if (live.time) alarms.hear(live);
  if (linked && live.time) followLink();
}

async function followLink() {
  const { id, time, view } = linked;
  linked = null;
  if (time) await timeline.goTo(time);
  if (id) select(id);
  // After that, since the explanation takes its part of the window.
  if (!(view && map.restore(view)) && id) goTo(id);
  keepInAddress({ view: null });
}

/** With null, goes back to the live picture. */
function showPast(snapshot) {
  past = snapshot && new Picture(live.area, true);
  past?.apply("snapshot", snapshot);
  show();
}

function show() {
  const picture = past ?? live;
  const [, bounds] = FILTERS.get(byId("filter").value);
  const { min_confidence: least = 0, below_confidence: beyond = Infinity } = bounds;
  const reshaped = picture.index(byId("filter").value ? (confidence) => confidence >= least && confidence < beyond : null);
  nameLevels(picture.levelNames);
  status.show(picture, Boolean(past));
  showAlerts(picture);
  map.show(picture);
  tree.show(picture, reshaped);
  feed.show(live, past);
  showSensors(picture);
  corrector.show(picture, selectedId, Boolean(past));
  showCorrections(picture, corrector.open);
  explanation.show(picture);
  handover.show(picture, bounds);
}

function select(id) {
  selectedId = id;
  if (!linked) keepInAddress({ id });
  corrector.show(past ?? live, id, Boolean(past));
  explanation.select(id);
  tree.select(id);
  map.select(id);
}

/** `place` is where to look if the entity is no longer there. */
function goTo(id, place) {
  if ((past ?? live).hidden.some((entity) => entity.id === id)) useFilter("");
  select(id);
  if ((past ?? live).find(id)) map.goToSelected();
  else if (place) map.goToPlace(place);
}

/** To an event, or whatever else has a `time`, an `id` and perhaps a place. */
async function goToMoment(moment) {
  if (moment.time === live.time) timeline.toLive();
  else await timeline.goTo(moment.time);
  if (moment.change !== "restarted") goTo(moment.id, moment.level && moment);
}

function useFilter(name) {
  byId("filter").value = name;
  keepInAddress({ filter: name || null });
  show();
}

function closeExplanation() {
  const hadFocus = byId("explain").contains(document.activeElement);
  select(null);
  if (hadFocus) byId("tree").focus();
}

function showTab(name) {
  if (!byId("tabs").offsetParent) select(null);
  document.body.dataset.tab = name;
  if (name !== "units") document.body.dataset.list = name;
  // Where the order of battle has a place of its own, it has no tab.
  const pressed = byId("tabs").firstElementChild.offsetParent ? name : document.body.dataset.list;
  for (const tab of byId("tabs").children) tab.ariaPressed = tab.dataset.tab === pressed;
}

function showPositionsAs(mgrs) {
  useMgrs(mgrs);
  byId("mgrs").ariaPressed = mgrs;
}

render(byId("filter"), [...FILTERS].map(([value, [name]]) => element("option", { value }, name)));
if (FILTERS.has(inAddress("filter"))) byId("filter").value = inAddress("filter");
byId("filter").onchange = () => useFilter(byId("filter").value);
byId("close").onclick = closeExplanation;
byId("mgrs").onclick = () => {
  showPositionsAs(!usesMgrs);
  show();
};
onChoice(byId("corrections"), goTo);
for (const tab of byId("tabs").children) tab.onclick = () => showTab(tab.dataset.tab);
byId("banners").onclick = ({ target }) => {
  const { tab } = target.closest("button")?.dataset ?? {};
  if (tab) showTab(tab);
  if (tab === "units") useFilter("");
};
addEventListener("resize", () => byId("tabs").offsetParent && showTab(document.body.dataset.tab));

// In the capturing phase, because Leaflet keeps Escape to itself.
addEventListener("keydown", (event) => {
  if (event.target.matches("input:not([type=range])") || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key === "Escape" && map.ruler.on) map.ruler.turn(false);
  else if (event.key === "Escape") closeExplanation();
  if (event.key === "," || event.key === ".") feed.step(event.key === "." ? 1 : -1);
  if (event.key === "/") {
    event.preventDefault();
    showTab("units");
    byId("search").select();
  }
}, true);

showPositionsAs(usesMgrs);
openArea(areas.current);
showTab("units");
