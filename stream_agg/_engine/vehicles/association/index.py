"""Finds the tracks that may lie near a point: a hashed grid with a cell size for every scale.

It holds for one slab of time. Each track is filed under a ball that holds wherever it may be then,
in the finest grid whose cells are wider than the ball.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_agg._compiled import inner, lean
from stream_agg._engine.hashing import HashTable, clear, empty_table, file_under, first_entry
from stream_agg._engine.ordering import least
from stream_agg._engine.vehicles.motion.reach import spread_after, swerve
from stream_agg._engine.vehicles.motion.vectors import (
    Vector,
    along,
    apart2,
    dot,
    put,
    scaled,
    vector,
)
from stream_agg._engine.vehicles.store.records import NONE, Record, TrackStore
from stream_agg._engine.vehicles.store.tracks import (
    is_empty,
    nearest_state,
    plot_before,
    prefetch_further_tail,
)

GATE = 4.0  # sigmas
CONFIRMED = 5.0  # the score past which a track is followed however long it is silent
_FOLLOWED_GAPS = 3.0
_NEIGHBOURHOOD = 0.9  # how far away neighbours may be, in mean spacings; chosen by search
_GRIDS = 16
# Bounds on the work for one point
MOST_NEAR = 256
_MOST_SEEN = 6_000

SLAB = np.dtype(
    [
        ("since", "f8"),
        ("until", "f8"),
        ("margin", "f8"),  # room for the plots' own errors
        ("reach", "f8"),  # the most slack that a query may have, and not look at every track
        ("process_noise", "f8"),
        ("grids", "i8"),  # a bit for each one in use
    ]
)


class TrackIndex(NamedTuple):
    cells: HashTable
    slab: np.ndarray
    near: np.ndarray  # the answer to the last query


@inner
def empty_index(store: TrackStore, tracks: int, places: np.ndarray) -> TrackIndex:
    """Room for the tracks that there are, and those that these plots may start or move."""
    context, slabs, count = store.context[0], np.empty(1, SLAB), len(places)
    sharpness, variance, slab = np.empty(count), 0.0, slabs[0]
    for i in range(count):
        sharpness[i] = -store.plots[places[i]].vagueness
        variance = max(variance, -sharpness[i])
    # A few very vague plots look at every track instead of widening every ball.
    few, vague = count - int(0.9 * (count - 1)), 0
    for i in range(count):
        vague += int(-9 * sharpness[i] >= variance)
    if vague < few:
        variance = -9 * sharpness[least(sharpness, few)[0]]
    reach = _NEIGHBOURHOOD / math.sqrt(context.density)
    slab.reach = min(reach, context.max_speed * context.length / 4)
    slab.since, slab.until, slab.margin = math.inf, -math.inf, GATE * math.sqrt(variance)
    slab.process_noise, slab.grids = store.plots[places[count - 1]].process_noise, 0
    cells = empty_table(10 * (tracks + 2 * count))
    return TrackIndex(cells, slabs, np.empty(MOST_NEAR, np.int64))


@lean
def _cell_size(slab: Record, grid: int) -> float:
    return max(slab.reach, 2 * slab.margin) * (4 << grid)


@lean
def _cells(centre: Vector, radius: float, size: float) -> tuple[int, int, int, int]:
    """A ball's first cell, and a bit for each axis along which it reaches into the next.

    It is no wider than a cell.
    """
    (x, y, z), radius = scaled(centre, 1 / size), radius / size
    i, j, k = math.floor(x - radius), math.floor(y - radius), math.floor(z - radius)
    further = int(x + radius >= i + 1), int(y + radius >= j + 1), int(z + radius >= k + 1)
    return i, j, k, further[0] + 2 * further[1] + 4 * further[2]


@lean
def _next_corner(corner: int, corners: int) -> int:
    """Counts down through the subsets of some bits, and then gives -1."""
    return (corner - 1) & corners if corner else -1


@lean
def _cell_key(grid: int, x: int, y: int, z: int, corner: int) -> int:
    x, y, z = x + (corner & 1), y + (corner >> 1 & 1), z + (corner >> 2)
    return ((x * 0x9E3779B1 + y) * 0x85EBCA77 + z) * 0xC2B2AE3D + grid


@lean
def _ball(store: TrackStore, slab: Record, which: int) -> tuple[Vector, float]:
    context, track = store.context[0], store.tracks[which]
    state = nearest_state(store, which, plot_before(store.nodes, track, slab.until))
    since, until = slab.since - state.time, slab.until - state.time
    # A possible false alarm is followed for a few gaps, and then looked for only where it was.
    # So is any track, backwards from its first plot.
    followed = _FOLLOWED_GAPS * context.usual_gap
    if since < -followed:
        since = max(since, nearest_state(store, which, NONE).time - state.time - followed)
    until = min(until, followed) if track.score < CONFIRMED else until
    if until < since:
        return vector(state.origin), 2 * slab.margin
    velocity = vector(state.velocity)
    speed, longest = math.sqrt(dot(velocity, velocity)), max(until, -since)
    unsure = GATE**2 * spread_after(state, slab.process_noise, context, longest)
    unsure = math.sqrt(unsure + swerve(slab.process_noise, longest) ** 2 + slab.margin**2)
    unsure = min(unsure, (1.5 * context.max_speed + speed) * longest + 2 * slab.margin)
    centre = along(vector(state.position), velocity, 0.5 * (since + until))
    return centre, 0.5 * speed * (until - since) + unsure


@lean
def file_track(store: TrackStore, index: TrackIndex, which: int) -> None:
    """File it, unless the ball that it is under still holds it."""
    track, slab = store.tracks[which], index.slab[0]
    centre, radius = _ball(store, slab, which)
    if math.sqrt(apart2(vector(track.centre), centre)) + 0.8 * radius <= track.radius:
        return
    put(track.centre, centre)
    track.radius, grid = radius, 0
    while _cell_size(slab, grid) < 2 * radius and grid < _GRIDS - 1:
        grid += 1
    slab.grids |= 1 << grid
    size = _cell_size(slab, grid)
    x, y, z, corners = _cells(centre, min(radius, 0.5 * size), size)
    corner = corners
    while corner >= 0:
        file_under(index.cells, _cell_key(grid, x, y, z, corner), which)
        corner = _next_corner(corner, corners)


@lean
def cover(store: TrackStore, index: TrackIndex, since: float, until: float, wish: float) -> None:
    """Make the index hold for these times, and a little longer, or nearly up to `wish`."""
    slab, context = index.slab[0], store.context[0]
    if slab.since <= since and until <= slab.until:
        return
    span = max(min(context.usual_gap, context.length / 8), context.tick_s / 2)
    span = max(span, min(wish - since - span, context.length / 4))
    slab.since, slab.until, slab.grids = since, max(min(since + span, context.present), until), 0
    clear(index.cells)
    for which in range(context.track_end):
        prefetch_further_tail(store, which)
        store.tracks[which].radius = -1.0
        if store.tracks[which].alive and not is_empty(store, which):
            file_track(store, index, which)


@lean
def _note(track: Record, point: Vector, slack: float, bound2: float, search: int) -> bool:
    if track.looked_at == search or track.radius < 0:
        return False
    track.looked_at = search
    return apart2(point, vector(track.centre)) <= min((track.radius + slack) ** 2, bound2)


@lean
def _keep_nearer(store: TrackStore, near: np.ndarray, point: Vector) -> tuple[int, float]:
    """Thin a full answer. Returns how many are left, and the distance² that they lie within."""
    bound2, kept = 0.0, 0
    for which in near:
        bound2 += apart2(point, vector(store.tracks[which].centre)) / len(near)
    for i in range(len(near) - 1):
        if apart2(point, vector(store.tracks[near[i]].centre)) <= bound2:
            near[kept], kept = near[i], kept + 1
    return kept, bound2


@lean
def find_near(store: TrackStore, index: TrackIndex, point: Vector, slack: float) -> int:
    """Put in `index.near` the tracks whose balls come within `slack` of a point, and count them."""
    context, slab = store.context[0], index.slab[0]
    context.search += 1
    found, seen, bound2 = 0, 0, math.inf
    if slack > slab.reach:
        for which in range(context.track_end):
            if found == MOST_NEAR:
                found, bound2 = _keep_nearer(store, index.near, point)
            index.near[found] = which
            found += int(_note(store.tracks[which], point, slack, bound2, context.search))
        return found
    grid = 0
    while slab.grids >> grid:
        x, y, z, corners = _cells(point, slack, _cell_size(slab, grid))
        corner = corners if slab.grids >> grid & 1 else -1
        while corner >= 0:
            key, corner = _cell_key(grid, x, y, z, corner), _next_corner(corner, corners)
            at = first_entry(index.cells, key)
            while at != NONE:
                entry = index.cells.entries[at]
                at, seen = entry.next, seen + 1
                if seen > _MOST_SEEN:
                    context.bounded += 1
                    return found
                if found == MOST_NEAR:
                    context.bounded += int(bound2 == math.inf)
                    found, bound2 = _keep_nearer(store, index.near, point)
                index.near[found] = entry.row
                if entry.key == key:
                    track = store.tracks[entry.row]
                    found += int(_note(track, point, slack, bound2, context.search))
        grid += 1
    return found
