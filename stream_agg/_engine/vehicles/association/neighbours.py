"""Which tracks may be moving with a track, and how each of them may have moved."""

import math

import numpy as np

from stream_agg._compiled import lean
from stream_agg._compiled.lanes import WIDTH
from stream_agg._compiled.memory import prefetch
from stream_agg._engine.vehicles.association.exclusion import sides_clash
from stream_agg._engine.vehicles.association.index import CONFIRMED, TrackIndex, find_near
from stream_agg._engine.vehicles.motion.reach import learned_noise, spread_after
from stream_agg._engine.vehicles.motion.vectors import (
    Vector,
    along,
    apart2,
    minus,
    put,
    scaled,
    vector,
)
from stream_agg._engine.vehicles.store.records import (
    NODE_SIZE,
    NONE,
    OUTLINE_SIZE,
    Record,
    TrackStore,
)
from stream_agg._engine.vehicles.store.tracks import (
    nearest_state,
    plot_after,
    plot_before,
    prefetch_tail,
    state_at,
)

MOST_NEIGHBOURS = 10

# Chosen by search or by hand; docs/method.md says on what.
_NEIGHBOURS = 5
_SLACK = 0.012  # the variance of the velocity between two that keep station, over `speed2`
_PRESENT_PARTING = 0.5  # how much of the difference in their velocities is added to that,
_PAST_PARTING = 1.0  # and how much of the rate at which they have been parting
_PAST_NOISE = 6.0  # the part of that which is put down to noise, in variances
_UNLIKE = 0.1  # the rate² of parting, over `speed2`, that is as bad as being a reach away
_LEAST_VOTE = 1e-4

NEIGHBOUR = np.dtype(
    [
        ("track", "i8"),
        ("rank", "f8"),
        ("origin", "f8", 3),  # where it was at the track's last plot
        ("variance", "f8"),  # of that
        ("parting", "f8"),  # the variance of their relative velocity
        ("first", "i8"),  # its shifts
        ("end", "i8"),
        ("unseen", "f8"),  # the chance that it made none of them
        ("matches", "f8", WIDTH),  # its shifts' and its being unseen, summed
    ],
    align=True,
)
# One way in which a neighbour may have moved since the track's last plot.
SHIFT = np.dtype(
    [
        ("shift", "f8", 3),
        ("variance", "f8"),  # as a measurement of the track's own shift
        ("chance", "f8"),
        ("density", "f8"),  # under the neighbour's own filter
        ("velocity", "f8", 3),
        ("velocity_variance", "f8"),
        ("parting", "f8"),
        ("match", "f8", WIDTH),  # under each of the proposals that are being refined
    ],
    align=True,
)


@lean
def _locate(
    store: TrackStore, which: int, earlier: int, time: float
) -> tuple[Vector, Vector, float, float]:
    """A track's position and velocity at a time after a plot, and the variance of each."""
    track, context = store.tracks[which], store.context[0]
    state, later = nearest_state(store, which, earlier), plot_after(store.nodes, track, earlier)
    since, position, velocity = time - state.time, vector(state.position), vector(state.velocity)
    if later != NONE and since > 0:
        after = store.states[later]
        gap = after.time - state.time
        share = since / gap
        # The variance of a Brownian bridge in velocity: q · (a · b)² / (3 · (a + b)).
        bridge = after.process_noise * (since * (gap - since)) ** 2 / (3 * gap)
        return (
            along(position, minus(vector(after.position), position), share),
            along(velocity, minus(vector(after.velocity), velocity), share),
            (1 - share) * state.spread[0] + share * after.spread[0] + bridge,
            (1 - share) * state.spread[2] + share * after.spread[2],
        )
    noise = learned_noise(context)
    unsure = state.spread[2] + state.process_noise * abs(since)
    variance = spread_after(state, noise, context, since)
    return along(position, velocity, since), velocity, variance, unsure


@lean
def _past_parting(state: Record, other: Record, there: Vector) -> float:
    """The rate² at which two tracks have been parting, beyond what noise explains.

    The other track is `there` at the time of `state`.
    """
    mine, theirs = state.trend_s, other.trend_s + (state.time - other.time)
    if min(mine, theirs) <= 0:
        return 0.0
    moved = along(minus(there, vector(other.position)), vector(other.trend), other.trend_s)
    parting = 0.5 * apart2(vector(state.trend), scaled(moved, 1 / theirs))
    parting -= _PAST_NOISE * (state.spread[0] / mine**2 + other.spread[0] / theirs**2)
    # Trends over unlike times differ whenever both have manoeuvred.
    return max(parting, 0.0) * (min(mine, theirs) / max(mine, theirs)) ** 2


@lean
def find_neighbours(
    store: TrackStore, index: TrackIndex, which: int, state: Record, time: float, found: np.ndarray
) -> int:
    """The tracks that are near and have kept their distance, and that have news up to `time`."""
    context, reach, count = store.context[0], index.slab[0].reach, 0
    position, velocity = vector(state.position), vector(state.velocity)
    most, side = _NEIGHBOURS, store.tracks[which].affiliation
    nearby = find_near(store, index, along(position, velocity, time - state.time), reach)
    for near in range(nearby):
        prefetch_tail(store, index.near[near], OUTLINE_SIZE)
    for near in range(nearby):
        tail = store.tracks[index.near[near]].tail
        if tail != NONE and store.nodes[tail].time > state.time:
            prefetch(store.nodes, store.nodes[tail].previous, NODE_SIZE)
            prefetch(store.states, store.nodes[tail].previous, OUTLINE_SIZE)
    for near in range(nearby):
        other = index.near[near]
        track = store.tracks[other]
        if other == which or sides_clash(side, track.affiliation) or track.score < -CONFIRMED:
            continue
        if track.first_link == NONE:
            latest = state_at(store, other, track.tail).time
            if track.score < CONFIRMED or latest < 0.5 * (state.time + time):
                continue
        earlier = plot_before(store.nodes, track, state.time)
        there, theirs, variance, unsure = _locate(store, other, earlier, state.time)
        parting = _PRESENT_PARTING * max(
            0.5 * apart2(velocity, theirs) - unsure - state.spread[2], 0
        )
        rank = (apart2(position, there) + 8 * variance) / reach**2
        unlike = _UNLIKE * context.speed2
        if rank > 9 or (count == most and rank + parting / unlike >= found[most - 1].rank):
            continue
        parting += _PAST_PARTING * _past_parting(state, nearest_state(store, other, earlier), there)
        rank += parting / unlike
        at = count
        while at > 0 and (rank, other) < (found[at - 1].rank, found[at - 1].track):
            found[at] = found[at - 1]
            at -= 1
        entry = found[at]
        entry.track, entry.rank, entry.variance = other, rank, variance
        entry.parting = parting + _SLACK * context.speed2
        put(entry.origin, there)
        count = min(count + 1, most)
    return count


@lean
def list_shifts(
    store: TrackStore,
    neighbour: Record,
    since: float,
    time: float,
    spins: np.ndarray,
    links: np.ndarray,
    shifts: np.ndarray,
) -> None:
    """Add a shift for each of its links in this scan; with none, for where it is known to be."""
    track, origin = store.tracks[neighbour.track], vector(neighbour.origin)
    blur = neighbour.variance + neighbour.parting * (time - since) ** 2
    neighbour.end, neighbour.unseen, at = neighbour.first, 1.0, track.first_link
    while at != NONE and neighbour.end < len(shifts):
        link, entry = links[at], shifts[neighbour.end]
        at = link.next
        if link.vote < _LEAST_VOTE or link.density == 0:
            continue
        plot, velocity = store.plots[spins[link.spin].place], vector(link.velocity)
        put(entry.shift, along(minus(vector(plot.position), origin), velocity, time - plot.time))
        put(entry.velocity, velocity)
        entry.variance = blur + plot.variance[1, 0]
        entry.chance, entry.parting = link.vote, neighbour.parting
        entry.density = 1 / (1 / link.density + 2 * math.pi * (blur - neighbour.variance))
        entry.velocity_variance = link.velocity_variance
        neighbour.unseen -= link.vote
        neighbour.end += 1
    if track.first_link == NONE and neighbour.end < len(shifts):
        entry = shifts[neighbour.end]
        earlier = plot_before(store.nodes, track, time)
        position, velocity, variance, unsure = _locate(store, neighbour.track, earlier, time)
        put(entry.shift, minus(position, origin))
        put(entry.velocity, velocity)
        entry.variance, entry.velocity_variance = blur + variance, unsure
        entry.chance, entry.parting = 1.0, neighbour.parting
        entry.density = 1 / (4 * math.pi * entry.variance)
        neighbour.unseen = 0.0
        neighbour.end += 1
