"""Finds the clusters that may lie near a report: a hashed grid with a cell size for every scale.

Each cluster is filed under a ball that holds wherever it may be during the times in question, in
the finest grid whose cells are wider than the ball. Tracks are filed in the same table.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_agg._compiled import lean
from stream_agg._engine.vehicles.motion import spread_after, swerve
from stream_agg._engine.vehicles.records import BLEND, NONE, STILL, Record, Store

GRIDS = 16
GATE = 4.0  # sigmas
CONFIRMED = 5.0  # the score past which a cluster is followed however long it is silent
_FOLLOWED_GAPS = 3.0

ENTRY = np.dtype([("key", "i8"), ("cluster", "i4"), ("next", "i4")])
EXTENT = np.dtype(
    [
        ("since", "f8"),  # the time of the earliest row that will ask
        ("margin", "f8"),  # room for the rows' own errors
        ("agility", "f8"),
        ("entries", "i8"),
        ("grids", "i8"),  # a bit for each one in use
    ]
)


class Index(NamedTuple):
    buckets: np.ndarray
    entries: np.ndarray
    extent: np.ndarray


def empty_index(clusters: int, rows: np.ndarray, places: np.ndarray) -> Index:
    """Room for the clusters that there are, and those that these rows may start or move."""
    variances = np.sort(rows["position_variance"][places, 1])
    # A few very vague rows look at every cluster instead of widening every ball.
    variance = min(variances[-1], 9 * variances[int(0.9 * (len(variances) - 1))])
    room = 10 * (clusters + 2 * len(places))
    extent = (
        rows["time"][places[0]],
        GATE * math.sqrt(variance),
        rows["agility"][places[-1]],
        0,
        0,
    )
    buckets = np.full(1 << (room // 4).bit_length(), NONE, np.int32)
    return Index(buckets, np.empty(room, ENTRY), np.array([extent], EXTENT))


@lean
def cell_size(extent: Record, grid: int) -> float:
    return extent.margin * (6 << 2 * grid)


@lean
def cell_key(grid: int, x: int, y: int, z: int) -> int:
    return ((x * 0x9E3779B1 + y) * 0x85EBCA77 + z) * 0xC2B2AE3D + grid


@lean
def bucket_of(buckets: np.ndarray, key: int) -> int:
    return ((key * 0x2545F4914F6CDD1D) >> 32) & (len(buckets) - 1)


@lean
def file_under(index: Index, key: int, cluster: int) -> None:
    extent = index.extent[0]
    if extent.entries < len(index.entries):
        bucket = bucket_of(index.buckets, key)
        entry = index.entries[extent.entries]
        entry.key, entry.cluster, entry.next = key, cluster, index.buckets[bucket]
        index.buckets[bucket] = extent.entries
        extent.entries += 1


@lean
def _ball(store: Store, extent: Record, which: int) -> tuple[float, float, float, float]:
    context, cluster = store.context[0], store.clusters[which]
    last = store.bases[which] if cluster.tail == NONE else store.states[cluster.tail]
    until = context.tick
    if cluster.score < CONFIRMED and cluster.tail != NONE:
        # A possible false alarm is followed for a few gaps, and then looked for only where it was.
        until = min(until, last.time + _FOLLOWED_GAPS * store.rows[cluster.tail].usual_gap)
        if until < extent.since:
            return last.mean[STILL, 0], last.mean[STILL, 1], last.mean[STILL, 2], 2 * extent.margin
    ahead = max(until - last.time, 0.0)
    # The ball is centred where the vehicle should be halfway through the times in question.
    since = max(extent.since, min(last.time, until))
    middle = ahead - 0.5 * (until - since)
    x = last.mean[BLEND, 0] + last.mean[BLEND, 3] * middle
    y = last.mean[BLEND, 1] + last.mean[BLEND, 4] * middle
    z = last.mean[BLEND, 2] + last.mean[BLEND, 5] * middle
    speed = math.sqrt(
        last.mean[BLEND, 3] ** 2 + last.mean[BLEND, 4] ** 2 + last.mean[BLEND, 5] ** 2
    )
    path, reach = 0.5 * speed * (until - since), ahead
    if cluster.tail != NONE and last.time > extent.since:
        first = store.rows[cluster.head]
        if cluster.size < 3 and store.bases[which].reports == 0:
            reach = max(reach, min(first.time - extent.since, _FOLLOWED_GAPS * first.usual_gap))
        # It may have braked or turned, so also hold the straight line back to its first row.
        back = min((last.time - extent.since) / (last.time - first.time + 1e-9), 1.0)
        away2 = 0.0
        for axis, centre in enumerate((x, y, z)):
            then = (1 - back) * last.mean[BLEND, axis] + back * first.position[axis]
            away2 += (then - centre) ** 2
        path = max(path, math.sqrt(away2))
    unsure = GATE * math.sqrt(spread_after(last, extent.agility, context, reach))
    unsure = math.sqrt(unsure**2 + swerve(extent.agility, context, reach) ** 2)
    unsure = min(unsure, (1.5 * context.max_speed + speed) * reach + extent.margin)
    return x, y, z, path + math.sqrt(unsure**2 + extent.margin**2)


@lean
def file_cluster(store: Store, index: Index, which: int) -> None:
    """File it, unless the ball that it is under still holds it."""
    cluster, extent = store.clusters[which], index.extent[0]
    x, y, z, radius = _ball(store, extent, which)
    if cluster.radius > 0:
        moved2 = (cluster.centre[0] - x) ** 2 + (cluster.centre[1] - y) ** 2
        if math.sqrt(moved2 + (cluster.centre[2] - z) ** 2) + 0.8 * radius <= cluster.radius:
            return
    cluster.centre[0], cluster.centre[1], cluster.centre[2], cluster.radius = x, y, z, radius
    grid = 0
    while cell_size(extent, grid) < 2 * radius and grid < GRIDS - 1:
        grid += 1
    extent.grids |= 1 << grid
    size = cell_size(extent, grid)
    radius = min(radius, 0.5 * size)
    for i in range(math.floor((x - radius) / size), math.floor((x + radius) / size) + 1):
        for j in range(math.floor((y - radius) / size), math.floor((y + radius) / size) + 1):
            for k in range(math.floor((z - radius) / size), math.floor((z + radius) / size) + 1):
                file_under(index, cell_key(grid, i, j, k), which)
