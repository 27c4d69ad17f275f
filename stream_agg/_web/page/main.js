// Joins the stream to the map and the panels, and keeps them on the same area, time and selection.

import { inAddress, keepInAddress } from "./address.js";
import { getJson } from "./api.js";
import { Connection } from "./connection.js";
import { byId, element, onChoice, render } from "./dom.js";
import { MapView } from "./map/view.js";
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

const FILTERS = {
  "Any confidence": null,
  [`${percent(DOUBTFUL)} or more`]: (confidence) => confidence >= DOUBTFUL,
  [`${percent(SURE)} or more`]: (confidence) => confidence >= SURE,
  [`Under ${percent(SURE)}`]: (confidence) => confidence < SURE,
};

// The live picture is kept up while the past is on show.
let live;
let past = null;
let unapplied = [];
let selectedId = null;
// What the address asked for, until there is a picture to find it in.
let linked = { id: inAddress("id"), time: inAddress("time") };

export const map = new MapView((id) => select(id));
const tree = new Tree(goTo, (place) => map.goToPlace(place), () => map.centre);
const feed = new EventFeed(goTo);
const corrector = new Corrector();
const explanation = new Explanation(goTo, (detail) => map.showDetail(detail), (time) => timeline.goTo(time));
const timeline = new Timeline(showPast);
const handover = new Handover(map);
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
    // The first event of each connection; a restarted server may have other settings.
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
  const settings = await getJson("page/settings");
  map.configure(settings);
  corrector.configure(settings);
  show();
  map.viewport.useUnderlays(await getJson("page/underlays"));
}

function catchUp() {
  for (const [kind, body] of unapplied.splice(0)) live.apply(kind, body);
  timeline.follow(live.time);
  if (!past) show();
  if (linked && live.time) followLink();
}

async function followLink() {
  const { id, time } = linked;
  linked = null;
  if (time) await timeline.goTo(time);
  if (id) goTo(id);
}

/** With null, goes back to the live picture. */
function showPast(snapshot) {
  past = snapshot && new Picture(live.area);
  past?.apply("snapshot", snapshot);
  show();
}

function show() {
  const picture = past ?? live;
  const reshaped = picture.index(FILTERS[byId("filter").value]);
  nameLevels(picture.levelNames);
  status.show(picture, Boolean(past));
  showAlerts(picture);
  map.show(picture);
  tree.show(picture, reshaped);
  feed.show(picture);
  showSensors(picture);
  corrector.show(picture, selectedId, Boolean(past));
  showCorrections(picture, corrector.open);
  explanation.show(picture);
  handover.show(picture);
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
  select(id);
  if ((past ?? live).find(id)) map.goToSelected();
  else if (place) map.goToPlace(place);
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

render(byId("filter"), Object.keys(FILTERS).map((name) => element("option", {}, name)));
byId("filter").onchange = show;
byId("close").onclick = closeExplanation;
byId("mgrs").onclick = () => {
  showPositionsAs(!usesMgrs);
  show();
};
onChoice(byId("corrections"), goTo);
for (const tab of byId("tabs").children) tab.onclick = () => showTab(tab.dataset.tab);
byId("alerts").onclick = ({ target }) => {
  const { tab } = target.closest("button")?.dataset ?? {};
  if (tab) showTab(tab);
  if (tab !== "units") return;
  byId("filter").selectedIndex = 0;
  show();
};
addEventListener("resize", () => byId("tabs").offsetParent && showTab(document.body.dataset.tab));

// In the capturing phase, because Leaflet keeps Escape to itself.
addEventListener("keydown", (event) => {
  if (event.target.matches("input:not([type=range])") || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key === "Escape") closeExplanation();
  if (event.key === "/") {
    event.preventDefault();
    showTab("units");
    byId("search").select();
  }
}, true);

showPositionsAs(usesMgrs);
openArea(areas.current);
showTab("units");
