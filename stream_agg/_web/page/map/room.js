// Which parts of the screen are taken, so that symbols and labels keep off each other.

const CELL = 4;

export class Room {
  constructor(width, height) {
    this.columns = Math.ceil(width / CELL);
    this.rows = Math.ceil(height / CELL);
    this.taken = new Uint16Array(this.columns * this.rows);
  }

  /** Boxes are `{x, y, width, height}`, with x and y at the middle. */
  isFree(box) {
    return !this.owner(box);
  }

  /** The number under which some of the box was taken, or 0. */
  owner(box) {
    const [left, right, top, bottom] = this.#cells(box);
    for (let row = top; row < bottom; row++) {
      for (let column = left; column < right; column++) {
        const owner = this.taken[row * this.columns + column];
        if (owner) return owner;
      }
    }
    return 0;
  }

  take(box, owner = 1) {
    const [left, right, top, bottom] = this.#cells(box);
    for (let row = top; row < bottom; row++) {
      this.taken.fill(owner, row * this.columns + left, row * this.columns + right);
    }
  }

  #cells({ x, y, width, height }) {
    const cell = (pixels, most) => Math.max(0, Math.min(most, Math.round(pixels / CELL)));
    return [
      cell(x - width / 2, this.columns),
      cell(x + width / 2, this.columns),
      cell(y - height / 2, this.rows),
      cell(y + height / 2, this.rows),
    ];
  }
}
