"""Finds the tracks near a report, so that its cost does not grow with the rest of the area."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import product

import numpy as np

Cell = tuple[int, ...]


class Nearby:
    """A grid of serials. It finds all that were put within `reach_m`, and some beyond."""

    def __init__(self, reach_m: float) -> None:
        self._width_m = 2 * reach_m
        self._cells: dict[Cell, set[int]] = defaultdict(set)

    def cell_of(self, place: np.ndarray, shift: float = 0.0) -> Cell:
        return tuple(int((axis / self._width_m + shift) // 1) for axis in place.tolist())

    def put(self, serial: int, place: np.ndarray) -> None:
        self._cells[self.cell_of(place)].add(serial)

    def around(self, places: Iterable[np.ndarray]) -> set[int]:
        corners = {self.cell_of(place, -0.5) for place in places}
        cells = {cell for low in corners for cell in product(*((n, n + 1) for n in low))}
        return set().union(*(self._cells.get(cell, ()) for cell in cells))
