"""Moves that no spin can make. Each is proposed as two new lists, and made if conflict falls.

MERGE     joins two tracks of one vehicle
EXCHANGE  swaps two tracks' tails, or cuts one off
PEEL      parts a label from a track
UNZIP     parts two vehicles that stand near each other and report in turn
"""

import math

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.vehicles.association.exclusion import horizon, same_scan
from stream_agg._engine.vehicles.association.field import LOOKAHEAD
from stream_agg._engine.vehicles.association.handover import is_stray, labels_clash
from stream_agg._engine.vehicles.association.reheating import hopped_back
from stream_agg._engine.vehicles.association.sweep import CLASHED
from stream_agg._engine.vehicles.classification.opinions import merge_sayings, side_score
from stream_agg._engine.vehicles.motion.arrivals import silence
from stream_agg._engine.vehicles.motion.imm import advance
from stream_agg._engine.vehicles.motion.vectors import Vector, apart2, vector
from stream_agg._engine.vehicles.store.records import NONE, SIDE, Record, TrackStore
from stream_agg._engine.vehicles.store.tracks import (
    in_time_order,
    link,
    nearest_state,
    open_track,
    recount,
    tidy_tracks,
    weigh_types,
    worth,
)

MERGE, EXCHANGE, PEEL, UNZIP = range(4)
LONGEST = 2_000  # plots in a pair of tracks that are compared

# Chosen by search or by hand; docs/method.md says on what.
_MARGIN = 0.4  # what a move must gain, so that it is not undone next tick
_EXCHANGE_MARGIN = 0.5
_PEEL_MARGIN = 4.0
_SHARED_SCANS = 2  # halves of one vehicle may each have picked up a false alarm


@lean
def _excluded(store: TrackStore, lists: np.ndarray, side: int, length: int, plot: Record) -> bool:
    near = horizon(plot, store.context[0])
    while length > 0 and store.plots[lists[side, length - 1]].time - plot.time <= near:
        length -= 1
        if same_scan(store.plots[lists[side, length]], plot):
            return True
    return False


@lean
def _sides_with(store: TrackStore, pivot: int, point: Vector) -> bool:
    """Whether a point is nearer to a plot than to the one before it."""
    plot, last = store.plots[pivot], store.plots[store.nodes[pivot].previous]
    return apart2(point, vector(plot.position)) < apart2(point, vector(last.position))


@lean
def _propose(
    store: TrackStore, one: Record, other: Record, move: int, pivot: int, lists: np.ndarray
) -> tuple[int, int]:
    """Deal both tracks' plots into two lists, latest first. Returns their lengths, or NONE."""
    nodes, a, b, kept, parted = store.nodes, one.tail, other.tail, 0, 0
    strays, cut = 0, nodes[pivot].time - store.plots[pivot].exclusion_s
    origin = vector(nearest_state(store, nodes[pivot].track, NONE).position)
    kept_side = move == UNZIP and _sides_with(store, pivot, origin)
    while a != NONE or b != NONE:
        from_one = b == NONE or (a != NONE and nodes[a].time >= nodes[b].time)
        place = a if from_one else b
        node, plot = nodes[place], store.plots[place]
        a, b = (node.previous, b) if from_one else (a, node.previous)
        if move == MERGE and is_stray(nodes, node, other if from_one else one):
            keep, strays = False, strays + 1
        elif move == MERGE:
            keep = not _excluded(store, lists, 0, kept, plot)
            if not keep and (node.label or parted - strays >= _SHARED_SCANS):
                return NONE, NONE
        elif move == EXCHANGE:
            keep = from_one == (node.time < cut)
            if _excluded(store, lists, 1 - keep, kept if keep else parted, plot):
                return NONE, NONE
        elif move == UNZIP:
            keep = _sides_with(store, pivot, vector(plot.position)) == kept_side
        else:
            keep = node.label != nodes[pivot].label
        if keep:
            lists[0, kept] = place
            kept += 1
        else:
            lists[1, parted] = place
            parted += 1
    return kept, parted


@lean
def _list_worth(
    store: TrackStore, which: int, lists: np.ndarray, side: int, length: int, types: np.ndarray
) -> float:
    """The worth of a proposed list on a track's past. Reuses states where it can."""
    context, work = store.context[0], store.scratch[0]
    state, score = store.bases[which], store.tracks[which].past_score
    for name in range(types.shape[1]):
        types[0, name] = store.past_types[which, name]
    previous, to_run, agreed, past = NONE, 0, 1.0, store.tracks[which].past_weight
    friend, hostile, neutral = past[SIDE, 1], past[SIDE, 2], past[SIDE, 3]
    for i in range(length - 1, -1, -1):
        place = lists[side, i]
        node = store.nodes[place]
        if node.previous != previous or (previous == NONE and node.track != which):
            to_run = LOOKAHEAD + 3
        if to_run:
            to_run -= 1
            score += advance(state, store.plots[place], context, work)
            state = work
        else:
            state = store.states[place]
            score += node.score
        agreed *= weigh_types(types, 0, store.contours, node.kind)
        if not 1e-100 < agreed < 1e100:
            score, agreed = score + math.log(agreed), 1.0
        friend, hostile = friend + int(node.affiliation == 1), hostile + int(node.affiliation == 2)
        neutral, previous = neutral + int(node.affiliation == 3), place
    score += silence(state, store.plots[lists[0, 0]], context.now)
    score += side_score(friend, hostile, neutral)
    return worth(score + math.log(agreed)) if state.reports else 0.0


@lean
def _present_worth(store: TrackStore, which: int, plot: Record) -> float:
    track = store.tracks[which]
    if track.size == 0:
        return 0.0
    return worth(track.score + silence(store.states[track.tail], plot, store.context[0].now))


@lean
def _rebuild(store: TrackStore, which: int, lists: np.ndarray, side: int, length: int) -> None:
    track, previous = store.tracks[which], NONE
    for i in range(length - 1, -1, -1):
        store.nodes[lists[side, i]].track = which
        link(store.nodes, track, previous, lists[side, i])
        previous = lists[side, i]
    link(store.nodes, track, previous, NONE)
    track.size, track.stale = length, 1
    recount(store, which)


@lean
def _attempt(
    store: TrackStore,
    move: int,
    a: int,
    b: int,
    pivot: int,
    lists: np.ndarray,
    types: np.ndarray,
) -> bool:
    one, other, plot = store.tracks[a], store.tracks[b], store.plots[pivot]
    forced = plot.rival == CLASHED
    if one.size + other.size > LONGEST and not forced:
        store.context[0].bounded += 1
        return False
    kept, parted = _propose(store, one, other, move, pivot, lists)
    if kept <= 0:
        return False
    if move == MERGE and one.labelled and other.labelled and labels_clash(store, lists, kept):
        return False
    gain = _list_worth(store, a, lists, 0, kept, types)
    if move == MERGE:
        # The two pasts were one vehicle's too, so what the second had earned is not lost.
        gain += max(other.past_score, 0.0)
    else:
        gain += _list_worth(store, b, lists, 1, parted, types)
    gain -= _present_worth(store, a, plot) + _present_worth(store, b, plot)
    if gain <= (_MARGIN, _EXCHANGE_MARGIN, _PEEL_MARGIN, _MARGIN)[move] and not forced:
        return False
    if move == MERGE:
        merge_sayings(one, other)
        store.bases[b], other.past_score = store.scratch[1], 0.0
        for name in range(types.shape[1]):
            store.past_types[b, name] = 1.0 / types.shape[1]
    _rebuild(store, a, lists, 0, kept)
    _rebuild(store, b, lists, 1, parted)
    return True


@kernel
def rearrange(store: TrackStore, hot: np.ndarray, new: np.ndarray) -> None:
    """End a pass: make the moves that plots in doubt suggest, and new ones whose labels clash."""
    places, count = np.empty(len(hot) + len(new), np.int64), len(hot)
    for i in range(count):
        places[i] = hot[i]
    for place in new:
        if store.plots[place].rival == CLASHED:
            places[count], count = place, count + 1
    lists, types = np.empty((2, len(store.plots)), np.int64), np.empty((1, store.types.shape[1]))
    _make_moves(store, in_time_order(store.nodes, places[:count]), lists, types)
    tidy_tracks(store, store.context[0].track_end)


@lean
def _make_moves(
    store: TrackStore, places: np.ndarray, lists: np.ndarray, types: np.ndarray
) -> None:
    """Try the moves that these plots suggest, each with its rival."""
    context, spare = store.context[0], NONE
    context.free_from = 0
    for place in places:
        plot, node = store.plots[place], store.nodes[place]
        a, b = node.track, plot.rival
        track = store.tracks[a]
        if track.size < 2:
            continue
        rival = store.tracks[max(b, 0)]
        if b >= 0 and b != a and rival.size:
            elder = store.bases[a].reports >= store.bases[b].reports
            if _attempt(store, MERGE, a if elder else b, b if elder else a, place, lists, types):
                continue
            unlabelled = track.labelled + rival.labelled == 0
            if (
                unlabelled
                and node.visits > 1
                and _attempt(store, EXCHANGE, a, b, place, lists, types)
            ):
                continue
        if not track.labelled and hopped_back(store, place):
            spare = open_track(store) if spare == NONE else spare
            if spare != NONE and _attempt(store, UNZIP, a, spare, place, lists, types):
                spare = NONE
                continue
        if b == CLASHED or (node.score < 0 and (plot.label or not track.labelled)):
            spare = open_track(store) if spare == NONE else spare
            move = PEEL if plot.label else EXCHANGE
            if spare != NONE and _attempt(store, move, a, spare, place, lists, types):
                spare = NONE
        if b == CLASHED:
            plot.rival = NONE
