// Where the map looks: Leaflet's panning, zooming, scale bar and tiles.

import { byId, element } from "../dom.js";
import * as L from "../leaflet.js";
import { Camera, fromMetres, project, unproject, wrap } from "./geometry.js";

const TILE_PIXELS = 256;
// Close enough to tell walkers apart.
const MOST_ZOOM = 24;
const UNDERLAY = { color: "#7d8a96", weight: 1.2, fillColor: "#cdd6c4", fillOpacity: 0.45 };
// Each is an element of the page.
const MOST_PLACE_NAMES = 200;

export const mayAnimate = () => !matchMedia("(prefers-reduced-motion: reduce)").matches;

export class Viewport {
  #tiles;
  #underlays;
  #landing = 0;

  constructor({ onMove, onSteer }) {
    const container = byId("map");
    this.leaflet = L.map(container, {
      center: [20, 0], zoom: 2, minZoom: 0, maxZoom: MOST_ZOOM, zoomSnap: 0, wheelPxPerZoomLevel: 70,
      preferCanvas: true, zoomControl: false, attributionControl: false,
      // Leaflet's own animation stretches the layers, which the canvas is not one of.
      zoomAnimation: false, fadeAnimation: false,
    });
    L.control.scale({ imperial: false, maxWidth: 120 }).addTo(this.leaflet);
    this.leaflet.on("move zoom resize", onMove).on("dragstart dblclick boxzoomstart", onSteer);
    container.addEventListener("wheel", onSteer, { passive: true });
    container.addEventListener("touchmove", onSteer, { passive: true });
    container.addEventListener("keydown", (event) => /^(Arrow|[-+=_])/.test(event.key) && onSteer());
    // Leaflet takes the focus by script, which would show the keyboard's ring after a drag.
    container.addEventListener("pointerdown", () => container.classList.add("pointed"));
    container.addEventListener("blur", () => container.classList.remove("pointed"));
    new ResizeObserver(() => this.resize()).observe(container);
    for (const [id, step] of [["zoom-in", 1], ["zoom-out", -1]]) {
      byId(id).onclick = () => {
        onSteer();
        this.#go(this.leaflet.getCenter(), this.leaflet.getZoom() + step, 0.2);
      };
    }
  }

  get camera() {
    const size = this.leaflet.getSize();
    const { lat, lng } = this.leaflet.containerPointToLatLng(size.divideBy(2));
    return new Camera(...project(lat, lng), TILE_PIXELS * 2 ** this.leaflet.getZoom(), size.x, size.y);
  }

  get flying() {
    return performance.now() < this.#landing;
  }

  resize() {
    this.leaflet.invalidateSize({ pan: false });
  }

  useTiles(tiles) {
    this.#tiles?.remove();
    this.#tiles = tiles && L.tileLayer(tiles.url, { maxZoom: MOST_ZOOM, maxNativeZoom: 19 }).addTo(this.leaflet);
    byId("credit").textContent = tiles?.credit ?? "";
  }

  useUnderlays(features) {
    const named = features.filter(({ geometry, properties }) => geometry.type === "Point" && properties.name);
    this.#underlays?.remove();
    this.#underlays = L.geoJSON(features, {
      style: UNDERLAY,
      interactive: false,
      pointToLayer({ properties: { name } }, place) {
        const dot = L.circleMarker(place, { radius: 2.5, interactive: false });
        const options = { permanent: true, direction: "right", className: "place" };
        // As an element, because Leaflet takes a string for markup.
        return name && named.length <= MOST_PLACE_NAMES ? dot.bindTooltip(element("span", {}, name), options) : dot;
      },
    }).addTo(this.leaflet);
  }

  /** The scale at which a box just fits, as if it were at least `leastMetres` wide. */
  scaleFitting({ x, y, width, height }, leastMetres) {
    const least = fromMetres(leastMetres, unproject(x, y)[0]);
    const size = this.leaflet.getSize();
    const inner = (side) => side - 2 * Math.min(90, side / 6);
    return Math.min(inner(size.x) / Math.max(width, least), inner(size.y) / Math.max(height, least));
  }

  lookAt({ x, y }, scale, seconds) {
    const from = this.camera.x;
    this.#go(unproject(from + wrap(x - from), y), Math.log2(scale / TILE_PIXELS), seconds);
  }

  /** As "latitude,longitude,zoom". */
  get view() {
    const { x, y } = this.camera;
    const [lat, lon] = unproject(x, y);
    return [lat.toFixed(7), (360 * wrap(lon / 360)).toFixed(7), this.leaflet.getZoom().toFixed(2)].map(Number).join();
  }

  /** Takes what `view` gives, and tells whether it was that. */
  restore(view) {
    const [lat, lon, zoom] = view.split(",").map(Number);
    const sound = Math.abs(lat) <= 90 && Math.abs(lon) <= 180 && zoom >= 0;
    if (sound) this.#go([lat, lon], zoom, 0);
    return sound;
  }

  #go(centre, wanted, seconds) {
    const zoom = Math.max(0, Math.min(MOST_ZOOM, wanted || 0));
    const animated = seconds > 0 && mayAnimate();
    this.#landing = animated ? performance.now() + 1000 * seconds : 0;
    if (animated) this.leaflet.flyTo(centre, zoom, { duration: seconds });
    else this.leaflet.setView(centre, zoom, { animate: false });
  }
}
