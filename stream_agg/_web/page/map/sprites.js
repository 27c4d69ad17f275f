// Symbols and marks as ready bitmaps: copying one is far quicker than drawing it.

import { symbolAddress } from "../dom.js";
import { isInert } from "../words.js";

// The server draws each symbol in a box this many frame heights wide.
const BOX = 2.8;
const RETRY_MS = 5000;

const INKS = { friend: "#1668b8", hostile: "#c22f2f", neutral: "#1c7c3c", unknown: "#8a6a00" };
export const inkOf = ({ affiliation }) => INKS[affiliation] ?? INKS.unknown;

// Small marks keep the standard frames' shapes, so that colour is never the only sign.
const SHAPES = {
  friend: (pen, r) => pen.rect(-1.2 * r, -0.7 * r, 2.4 * r, 1.4 * r),
  neutral: (pen, r) => pen.rect(-0.9 * r, -0.9 * r, 1.8 * r, 1.8 * r),
  hostile: (pen, r) => [[0, -1], [1, 0], [0, 1], [-1, 0]].forEach(([x, y]) => pen.lineTo(1.3 * r * x, 1.3 * r * y)),
  unknown: (pen, r) => [[0, -1], [1, 0], [0, 1], [-1, 0]].forEach(([x, y]) => {
    // Open in the middle: a solid quatrefoil this small is the same pixels as a diamond.
    pen.moveTo(r * (0.9 * x + 0.55), 0.9 * r * y);
    pen.arc(0.9 * r * x, 0.9 * r * y, 0.55 * r, 0, 2 * Math.PI);
  }),
};

function cross(pen, r, strokeStyle) {
  for (const side of [-r, r]) {
    pen.moveTo(side, -r);
    pen.lineTo(-side, r);
  }
  Object.assign(pen, { strokeStyle }).stroke();
}

export class Sprites {
  #images = new Map();
  #bitmaps = new Map();

  constructor(onLoad) {
    this.onLoad = onLoad;
  }

  /** Null until the drawing has come. */
  symbol(sidc, size) {
    const image = this.#image(sidc);
    if (!image.complete || !image.naturalWidth) return null;
    return this.#bitmap(`${sidc} ${size}`, BOX * size, (pen, side) => {
      pen.shadowColor = "#fff";
      pen.shadowBlur = 2 * devicePixelRatio;
      pen.drawImage(image, -side / 2, -side / 2, side, side);
      pen.drawImage(image, -side / 2, -side / 2, side, side);
    });
  }

  mark(entity, radius) {
    return this.#bitmap(`${entity.affiliation} ${radius} ${entity.status} ${isInert(entity)}`, 3 * radius + 2, (pen) => {
      if (isInert(entity)) return cross(pen, radius, inkOf(entity));
      (SHAPES[entity.affiliation] ?? SHAPES.unknown)(pen, radius);
      // What is held is hollow.
      Object.assign(pen, { fillStyle: entity.status === "held" ? "#fff" : inkOf(entity), strokeStyle: inkOf(entity) });
      pen.fill();
      if (entity.status === "held") pen.stroke();
    });
  }

  #image(sidc) {
    if (!this.#images.has(sidc)) {
      const image = Object.assign(new Image(), { src: symbolAddress(sidc), onload: this.onLoad });
      image.onerror = () => setTimeout(() => this.#images.delete(sidc), RETRY_MS);
      this.#images.set(sidc, image);
    }
    return this.#images.get(sidc);
  }

  #bitmap(name, side, draw) {
    const key = `${name} ${devicePixelRatio}`;
    if (!this.#bitmaps.has(key)) {
      const canvas = document.createElement("canvas");
      canvas.width = canvas.height = Math.ceil(side * devicePixelRatio);
      const pen = canvas.getContext("2d");
      pen.translate(canvas.width / 2, canvas.height / 2);
      pen.scale(devicePixelRatio, devicePixelRatio);
      draw(pen, side);
      this.#bitmaps.set(key, canvas);
    }
    return this.#bitmaps.get(key);
  }
}
