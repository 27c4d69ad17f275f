"""Rings that cross the date line or go round a pole, cut to fit a flat map."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import shapely


def is_flat(ring: np.ndarray) -> bool:
    """Whether it means on a flat map what it means on the globe."""
    lon = ring[:, 0].tolist()
    west, east = min(lon), max(lon)
    return west >= -180 and east <= 180 and (east - west <= 180 or not _turns(ring).any())


def region_within(ring: np.ndarray, checked: Callable[[Any], Any]) -> Any:
    """`checked` is given the polygon before it is cut, and must refuse one that is not valid."""
    turns = _turns(ring)
    ring = _closed_over_pole(ring, turns) if turns.sum() else _unwound(ring, turns)
    whole = checked(shapely.polygons(ring))
    first, last = (math.floor((lon + 180) / 360) for lon in whole.bounds[::2])
    pieces = []
    for turn in range(first, last + 1):
        moved = shapely.polygons(ring - (360 * turn, 0))
        cut = shapely.make_valid(moved).intersection(shapely.box(-180, -90, 180, 90))
        pieces += [piece for piece in shapely.get_parts(cut) if piece.area]
    return shapely.union_all(pieces)


def _turns(ring: np.ndarray) -> np.ndarray:
    """For each edge, the whole turns to add to its longitudes so that it goes the short way."""
    steps, lat = np.diff(ring[:, 0]), ring[:, 1]
    turns = -np.round(steps / 360)
    # A band round the globe is drawn as a box, whose sides run along the date line.
    upright = (steps == 0) & (np.diff(lat) != 0)
    turns[(np.abs(steps) == 360) & np.roll(upright, 1) & np.roll(upright, -1)] = 0
    # An edge along a pole has no length, so it takes up whatever turn is left.
    on_pole = (np.abs(lat[1:]) == 90) & (lat[1:] == lat[:-1])
    if on_pole.any():
        turns[on_pole] = 0
        turns[np.where(on_pole, np.abs(steps), -1).argmax()] = -turns.sum()
    return turns


def _unwound(ring: np.ndarray, turns: np.ndarray) -> np.ndarray:
    return np.stack([ring[:, 0] + 360 * np.r_[0, turns.cumsum()], ring[:, 1]], axis=1)


def _closed_over_pole(ring: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """It holds the nearer pole. From its nearest corner, the way there crosses no edge."""
    pole = math.copysign(90, ring[:, 1].max() + ring[:, 1].min())
    start = int((ring[:-1, 1] * pole).argmax())
    line = _unwound(np.concatenate([ring[start:-1], ring[: start + 1]]), np.roll(turns, -start))
    return np.concatenate([line, [(line[-1, 0], pole), (line[0, 0], pole), line[0]]])
