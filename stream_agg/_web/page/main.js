// Joins the stream to the map and the panels, and keeps them on the same area and selection.

import { getJson } from "./api.js";
import { Connection } from "./connection.js";
import { byId } from "./dom.js";
import { MapView } from "./map/view.js";
import { AreaPicker } from "./panels/areas.js";
import { EventFeed } from "./panels/events.js";
import { Explanation } from "./panels/explain.js";
import { Playback } from "./panels/playback.js";
import { Status } from "./panels/status.js";
import { Tree } from "./panels/tree.js";
import { Picture } from "./picture.js";

let picture;
let unapplied = [];

export const map = new MapView((id) => select(id));
const tree = new Tree(goTo);
const feed = new EventFeed(goTo);
const explanation = new Explanation(goTo, (detail) => map.showDetail(detail));
const status = new Status();
const playback = new Playback();
const connection = new Connection(receive);
const areas = new AreaPicker(openArea);

function openArea(area) {
  picture = new Picture();
  unapplied = [];
  select(null);
  map.reset();
  status.reset(area);
  show();
  connection.open(area);
}

function receive(kind, body) {
  if (kind === "snapshot" || kind === "changes") {
    // Pictures that come faster than the screen can draw them are drawn as one.
    if (!unapplied.length) requestAnimationFrame(show);
    if (kind === "snapshot") unapplied = [];
    unapplied.push([kind, body]);
  } else if (kind === "areas") {
    areas.show(body);
    // The first event of each connection; a restarted server may have other settings.
    if (!status.connected) getJson("page/settings").then((given) => map.configure(given), () => {});
  } else if (kind === "status") {
    status.hear(body);
    playback.show(body);
  } else if (kind === "lost") {
    status.lose();
    playback.show(null);
  }
}

function show() {
  for (const [kind, body] of unapplied.splice(0)) picture.apply(kind, body);
  const reshaped = picture.index();
  map.show(picture);
  tree.show(picture, reshaped);
  feed.show(picture);
  status.show(picture);
  explanation.show(picture, areas.current);
}

function select(id) {
  explanation.select(id);
  tree.select(id);
  map.select(id);
}

function goTo(id) {
  select(id);
  map.goToSelected();
}

function closeExplanation() {
  const hadFocus = byId("explain").contains(document.activeElement);
  select(null);
  if (hadFocus) byId("tree").focus();
}

function showTab(name) {
  document.body.dataset.tab = name;
  for (const tab of byId("tabs").children) tab.ariaPressed = tab.dataset.tab === name;
}

byId("close").onclick = closeExplanation;
for (const tab of byId("tabs").children) tab.onclick = () => showTab(tab.dataset.tab);

// In the capturing phase, because Leaflet keeps Escape to itself.
addEventListener("keydown", (event) => {
  if (event.target.matches("input") || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key === "Escape") closeExplanation();
  if (event.key === "/") {
    event.preventDefault();
    if (!byId("side").offsetParent) select(null);
    showTab("units");
    byId("search").select();
  }
}, true);

openArea(areas.current);
