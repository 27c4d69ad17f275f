"""A patch: one cluster and its nearest neighbours, few enough to be solved with dense arrays."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from stream_agg._compiled import inner, lean
from stream_agg._engine.hashing import bucket_of
from stream_agg._engine.units.energy.conflict import pair_conflict
from stream_agg._engine.units.energy.costs import GHOST
from stream_agg._engine.units.energy.scene import NONE, Scene, opposed

_MOST_SCANNED = 512
_REACH = 2.0  # in spans
_STRIDE = 1_000_003
# What the keys of the 27 cubes around one differ by. Its own comes first.
_AROUND = np.array([(x * _STRIDE + y) * _STRIDE + z for z, y, x in product((0, 1, -1), repeat=3)])


class Grid(NamedTuple):
    """Elements in cubes as wide as the reach, hashed into buckets."""

    start: np.ndarray
    order: np.ndarray
    place: np.ndarray  # each element's index in `order`
    points: np.ndarray  # their positions in that order, to turn most away without a cache miss
    around: np.ndarray  # the rest is room for `gather`
    found: np.ndarray
    distance: np.ndarray


class Patch(NamedTuple):
    rows: np.ndarray  # the elements; the cluster in focus comes first
    label: np.ndarray  # each one's cluster, named by the index here of its first member
    cost: np.ndarray  # by label
    conflict: np.ndarray  # J
    spare: np.ndarray  # two rows of labels, and
    new_cost: np.ndarray  # their costs, for judging a proposal


@inner
def new_patch(size: int) -> Patch:
    rows, label, spare = (
        np.empty(size, np.int64),
        np.empty(size, np.int64),
        np.empty((2, size), np.int64),
    )
    return Patch(rows, label, np.empty(size), np.empty((size, size)), spare, np.empty(size))


@lean
def _cube(marks: np.ndarray, i: int, reach: float) -> int:
    key = 0
    for axis in range(3):
        key = key * _STRIDE + math.floor(marks[i, 0, axis] / reach)
    return key


@inner
def new_grid(marks: np.ndarray, span: float) -> Grid:
    count, buckets, reach = len(marks), 8, _REACH * span
    while buckets < 8 * count:
        buckets *= 2
    start, order = np.empty(buckets + 1, np.int32), np.empty(count, np.int64)
    place, points = np.empty(count, np.int64), np.empty((count, 3))
    for bucket in range(buckets + 1):
        start[bucket] = 0
    for i in range(count):
        place[i] = bucket_of(_cube(marks, i, reach), buckets)
        start[place[i]] += 1
    for bucket in range(buckets):
        start[bucket + 1] += start[bucket]
    for i in range(count - 1, -1, -1):
        start[place[i]] -= 1
        place[i] = start[place[i]]
        order[place[i]] = i
        for axis in range(3):
            points[place[i], axis] = marks[i, 0, axis]
    around, found = np.empty(len(_AROUND), np.int64), np.empty(_MOST_SCANNED, np.int64)
    return Grid(start, order, place, points, around, found, np.empty(_MOST_SCANNED))


@lean
def gather(scene: Scene, grid: Grid, rows: np.ndarray, focus: int) -> tuple[int, bool]:
    """Put whole clusters in `rows`, the nearest to `focus` first, while they fit.

    Returns how many elements that made, and whether a crowd cut the look around short.
    """
    members, marks = scene.members, scene.marks
    reach = _REACH * scene.settings[0].span
    count, side, i = 0, 0, focus
    while i != NONE:
        rows[count] = i
        count += 1
        side = max(side, members[i].side)
        i = members[i].next
    own = count
    # The look starts from the member in the middle, so that it covers every side alike.
    centre, least = focus, np.inf
    for k in range(own):
        total = 0.0
        for m in range(own):
            total += _distance(marks, rows[k], rows[m], reach)
        if total < least:
            centre, least = rows[k], total

    found, scanned, cube = 0, 0, _cube(marks, centre, reach)
    x0, y0, z0 = marks[centre, 0, 0], marks[centre, 0, 1], marks[centre, 0, 2]
    # Most are empty. They are left out first, with no branch that the processor could not foresee.
    held = 0
    for shift in range(len(_AROUND)):
        grid.around[held] = bucket = bucket_of(cube + _AROUND[shift], len(grid.start) - 1)
        held += int(grid.start[bucket + 1] > grid.start[bucket])
    for turn in range(held):
        first = grid.start[grid.around[turn]]
        size = grid.start[grid.around[turn] + 1] - first
        # In a crowd, each cluster looks at those that follow it, so that all get their turn.
        offset = grid.place[centre] - first if turn == 0 else 0
        for step in range(min(size, _MOST_SCANNED - scanned)):
            at = first + offset + step - (size if offset + step >= size else 0)
            j, scanned = grid.order[at], scanned + 1
            x, y, z = grid.points[at, 0] - x0, grid.points[at, 1] - y0, grid.points[at, 2] - z0
            if _in_reaches(x * x + y * y + z * z, reach) >= 1 or members[j].leader == focus:
                continue
            if members[j].weight >= GHOST and not opposed(side, members[j].side):
                nearest = np.inf
                for k in range(own):
                    nearest = min(nearest, _distance(marks, rows[k], j, reach))
                grid.found[found] = j
                grid.distance[found] = nearest + 1e-12 * ((j - centre) % len(members))
                found += 1

    while found:
        best = 0
        for k in range(found):
            if grid.distance[k] < grid.distance[best]:
                best = k
        leader = members[grid.found[best]].leader
        end, i = count, leader
        while i != NONE and end < len(rows):
            rows[end] = i
            end += 1
            i = members[i].next
        if i != NONE:
            break
        count, left = end, 0
        for k in range(found):
            if members[grid.found[k]].leader != leader:
                grid.found[left], grid.distance[left] = grid.found[k], grid.distance[k]
                left += 1
        found = left
    return count, scanned == _MOST_SCANNED


@lean
def _distance(marks: np.ndarray, i: int, j: int, reach: float) -> float:
    total = 0.0
    for axis in range(3):
        total += (marks[i, 0, axis] - marks[j, 0, axis]) ** 2
    return _in_reaches(total, reach)


@lean
def _in_reaches(squared: float, reach: float) -> float:
    """Still squared, and rounded so that a tie is a tie anywhere on Earth."""
    return np.floor(squared * (1e6 / (reach * reach)) + 0.5) * 1e-6


@lean
def fill_patch(scene: Scene, patch: Patch, count: int) -> None:
    """Label the gathered rows with their standing clusters, and work out J."""
    members = scene.members
    for k in range(count):
        i = patch.rows[k]
        patch.label[k] = k if k == 0 or members[i].leader == i else patch.label[k - 1]
        patch.conflict[k, k] = 0.0
        for m in range(k):
            patch.conflict[k, m] = patch.conflict[m, k] = pair_conflict(scene, i, patch.rows[m])


@lean
def is_entangled(patch: Patch, count: int) -> bool:
    """Whether a member of the first cluster is, on average, closer to another cluster."""
    k = 0
    while k < count and patch.label[k] == 0:
        own, total, size = 0.0, 0.0, 0
        for m in range(count):
            total, size = total + patch.conflict[k, m], size + (m != k)
            if m + 1 == count or patch.label[m + 1] != patch.label[m]:
                if patch.label[m] == 0:
                    own = total / size
                elif size > 1 and total / size < own:
                    return True
                total, size = 0.0, 0
        k += 1
    return False
