"""Keeps each track's list of plots, and the states, types and score that follow from it."""

import math

import numpy as np

from stream_agg._compiled import inner, kernel, lean
from stream_agg._compiled.memory import prefetch
from stream_agg._engine.ordering import rising
from stream_agg._engine.vehicles.classification.opinions import (
    forget_sayings,
    leading_side,
    score_of_sides,
    side_gain,
)
from stream_agg._engine.vehicles.motion.imm import HARD, advance
from stream_agg._engine.vehicles.store.records import (
    AHEAD,
    NODE_SIZE,
    NONE,
    OUTLINE_SIZE,
    SAYINGS,
    Record,
    TrackStore,
)

LEAST_PLAUSIBLE = 1e-60
_WALKS = 8
_RERUN = 48  # states further on than this wait for the end of the tick


@lean
def worth(score: float) -> float:
    """A track is one vehicle or all false alarms: log(e^score + 1)."""
    return score if score > 30 else math.log1p(math.exp(score))


@lean
def open_track(store: TrackStore) -> int:
    """An empty track, or NONE if the arrays are full."""
    context = store.context[0]
    while context.free_from < len(store.tracks):
        which = context.free_from
        context.free_from += 1
        track = store.tracks[which]
        if not track.alive:
            track.alive, context.track_end = 1, max(context.track_end, which + 1)
            track.head = track.tail = track.serial = track.first_link = NONE
            track.size = track.labelled = track.stale = track.changes = 0
            track.hidden, track.hull, track.travelled = 0, 0.0, 0
            forget_sayings(track)
            track.score = track.past_score = track.former_worth = 0.0
            track.radius = -1.0
            store.bases[which] = store.scratch[1]
            even = 1.0 / store.types.shape[1]
            for name in range(store.types.shape[1]):
                store.types[which, name] = store.past_types[which, name] = even
            return which
    return NONE


@lean
def enrol(node: Record, plot: Record) -> None:
    """Make the node of a new plot, in no track."""
    node.stamp, node.label, node.sensor, node.kind = plot.stamp, plot.label, plot.sensor, plot.kind
    node.count, node.affiliation, node.live = plot.count, plot.affiliation, 1
    node.condition, node.grade = plot.condition, plot.grade
    node.track = node.serial = NONE
    node.visits, node.doubt = 0, 0.0


@lean
def weigh_types(types: np.ndarray, which: int, contours: np.ndarray, kind: int) -> float:
    """Dempster's rule on single types. Returns 1 − conflict, over its prior."""
    total = agreement(types, which, contours, kind)
    scale = 1.0 / total
    for name in range(types.shape[1]):
        types[which, name] = max(types[which, name] * contours[kind, name] * scale, LEAST_PLAUSIBLE)
    return total


@lean
def agreement(types: np.ndarray, which: int, contours: np.ndarray, kind: int) -> float:
    """What `weigh_types` would return."""
    total = 0.0
    for name in range(types.shape[1]):
        total += types[which, name] * contours[kind, name]
    return total


@lean
def plot_before(nodes: np.ndarray, track: Record, time: float) -> int:
    place = track.tail
    while place != NONE and nodes[place].time > time:
        place = nodes[place].previous
    return place


@lean
def prefetch_tail(store: TrackStore, which: int, size: int) -> None:
    """The track's last node, and so much of its last state."""
    prefetch(store.nodes, store.tracks[which].tail, NODE_SIZE)
    prefetch(store.states, store.tracks[which].tail, size)


@lean
def prefetch_further_tail(store: TrackStore, which: int) -> None:
    """For a loop over all tracks, which is now at this one."""
    prefetch_tail(store, min(which + AHEAD, len(store.tracks) - 1), OUTLINE_SIZE)


@lean
def plot_after(nodes: np.ndarray, track: Record, earlier: int) -> int:
    return track.head if earlier == NONE else nodes[earlier].next


@lean
def state_at(store: TrackStore, which: int, place: int) -> Record:
    """The state after a plot. Before the first it is the base, which may be empty."""
    return store.bases[which] if place == NONE else store.states[place]


@lean
def nearest_state(store: TrackStore, which: int, earlier: int) -> Record:
    """As `state_at`, but the first plot's where there is no base. The track must hold something."""
    if earlier == NONE and store.bases[which].reports == 0:
        earlier = store.tracks[which].head
    return state_at(store, which, earlier)


@lean
def is_empty(store: TrackStore, which: int) -> bool:
    return store.tracks[which].size == 0 and store.bases[which].reports == 0


@lean
def is_vouched_for(nodes: np.ndarray, node: Record) -> bool:
    """Whether its label comes again in its track. A tracker numbers its false alarms too."""
    for forwards in range(2 if node.label else 0):
        place = node.next if forwards else node.previous
        while place != NONE:
            if nodes[place].label == node.label:
                return True
            place = nodes[place].next if forwards else nodes[place].previous
    return False


@lean
def link(nodes: np.ndarray, track: Record, earlier: int, later: int) -> None:
    if earlier == NONE:
        track.head = later
    else:
        nodes[earlier].next = later
    if later == NONE:
        track.tail = earlier
    else:
        nodes[later].previous = earlier


@lean
def _take_score(track: Record, node: Record, state: Record) -> None:
    track.score += state.score - node.score
    node.score, node.number, node.hard = state.score, state.number, state.weight[HARD]


@lean
def _rerun(store: TrackStore, which: int, place: int, most: int) -> None:
    """Run the filter again from a plot on."""
    track = store.tracks[which]
    for _ in range(most):
        if place == NONE:
            return
        node, state = store.nodes[place], store.states[place]
        advance(state_at(store, which, node.previous), store.plots[place], store.context[0], state)
        _take_score(track, node, state)
        place = node.next
    track.stale = 1


@lean
def attach(store: TrackStore, which: int, place: int, ready: bool) -> None:
    """`ready` says that the plot's state has been run already, as the track's last."""
    track, node = store.tracks[which], store.nodes[place]
    earlier = plot_before(store.nodes, track, node.time)
    later = plot_after(store.nodes, track, earlier)
    link(store.nodes, track, earlier, place)
    link(store.nodes, track, place, later)
    node.track, node.score = which, 0.0
    track.size += 1
    track.changes += 1
    track.labelled += node.label != 0
    if node.affiliation:
        track.score += side_gain(track, node.affiliation)
        track.sides[node.affiliation] += 1
        track.affiliation = leading_side(track)
    track.score += math.log(weigh_types(store.types, which, store.contours, node.kind))
    if ready:
        _take_score(track, node, store.states[place])
    else:
        _rerun(store, which, place, _RERUN)


@lean
def detach(store: TrackStore, place: int) -> None:
    """Take a plot out of its track, which must then be recounted."""
    node = store.nodes[place]
    track = store.tracks[node.track]
    link(store.nodes, track, node.previous, node.next)
    track.size -= 1
    track.stale |= node.next != NONE
    track.changes = track.size
    store.plots[place].home, node.track = node.track, NONE


@lean
def recount(store: TrackStore, which: int) -> None:
    """Work out a track's score, types and side afresh, so that no rounding builds up."""
    track, types = store.tracks[which], store.types
    if track.stale:
        _rerun(store, which, track.head, track.size + 1)
        track.stale = 0
    for side in range(SAYINGS):
        track.sides[side] = 0
    track.labelled = track.changes = 0
    for name in range(types.shape[1]):
        types[which, name] = store.past_types[which, name]
    score, agreed, place = track.past_score, 1.0, track.head
    while place != NONE:
        node = store.nodes[place]
        score += node.score
        agreed *= weigh_types(types, which, store.contours, node.kind)
        if not 1e-100 < agreed < 1e100:
            score, agreed = score + math.log(agreed), 1.0
        track.labelled += node.label != 0
        track.sides[node.affiliation] += int(node.affiliation != 0)
        place = node.next
    track.score = score + math.log(agreed) + score_of_sides(track, 0)
    track.affiliation = leading_side(track)


@inner
def recount_all(store: TrackStore, tracks: np.ndarray) -> None:
    """A walk waits for memory at each step, so those of later tracks are begun beside it."""
    cursors = np.empty(_WALKS, np.int64)
    for first in range(0, len(tracks), _WALKS):
        count = walking = min(_WALKS, len(tracks) - first)
        for i in range(count):
            cursors[i] = store.tracks[tracks[first + i]].head
        while walking > 1:
            walking = 0
            for i in range(count):
                if cursors[i] != NONE:
                    cursors[i], walking = store.nodes[cursors[i]].next, walking + 1
                    prefetch(store.nodes, cursors[i], NODE_SIZE)
        for i in range(count):
            recount(store, tracks[first + i])


@inner
def tidy_tracks(store: TrackStore, end: int) -> None:
    """Free the empty tracks before `end`, and recount those that changed much."""
    store.context[0].track_end, changed, count = 0, np.empty(end, np.int64), 0
    for which in range(end):
        track = store.tracks[which]
        if track.size == 0:
            track.alive = 0
            continue
        store.context[0].track_end = which + 1
        if track.stale or track.changes >= track.size:
            changed[count], count = which, count + 1
    recount_all(store, changed[:count])


@kernel
def close_tick(store: TrackStore, dropped: np.ndarray) -> None:
    """Take out the dropped plots, and tidy every track."""
    for place in dropped:
        detach(store, place)
        store.nodes[place].live = 0
    tidy_tracks(store, len(store.tracks))


@inner
def in_time_order(nodes: np.ndarray, places: np.ndarray) -> np.ndarray:
    times, ordered = np.empty(len(places)), np.empty(len(places), np.int64)
    for i in range(len(places)):
        times[i] = nodes[places[i]].time
    order = rising(times)
    for i in range(len(places)):
        ordered[i] = places[order[i]]
    return ordered
