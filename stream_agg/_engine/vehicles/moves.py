"""Moves that no single spin can make: merging two halves of a vehicle, exchanging two vehicles'
tails, and splitting one. Each is proposed as two new chains, and made if total conflict falls."""

import math

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.vehicles.chains import (
    link,
    marks_clash,
    open_cluster,
    recount,
    same_scan,
    weigh_types,
    worth,
)
from stream_agg._engine.vehicles.field import LOOKAHEAD
from stream_agg._engine.vehicles.motion import advance
from stream_agg._engine.vehicles.records import NONE, Record, Store
from stream_agg._engine.vehicles.rhythm import silence

MERGE, EXCHANGE, PEEL = range(3)
LONGEST = 2_000  # rows in a pair of chains
_MARGIN = (0.5, 0.5, 4.0)  # what each move must gain, so that it is not undone next tick
_SHARED_SCANS = 2  # halves of one vehicle may each have picked up a false alarm


@lean
def _propose(
    rows: np.ndarray, one: Record, other: Record, move: int, pivot: Record, chains: np.ndarray
) -> tuple[int, int]:
    """Deal both clusters' rows into two chains, latest first. Returns their lengths, or NONE."""
    a, b, kept, parted = one.tail, other.tail, 0, 0
    while a != NONE or b != NONE:
        from_one = b == NONE or (a != NONE and rows[a].time >= rows[b].time)
        place = a if from_one else b
        row = rows[place]
        a, b = (row.previous, b) if from_one else (a, row.previous)
        if move == MERGE:
            keep, back = True, kept - 1
            while keep and back >= 0 and rows[chains[0, back]].time == row.time:
                keep = not same_scan(rows[chains[0, back]], row)
                back -= 1
            if not keep and (row.track or parted == _SHARED_SCANS):
                return NONE, NONE
        elif move == EXCHANGE:
            keep = from_one == (row.time < pivot.time)
        else:
            keep = row.track != pivot.track
        if keep:
            chains[0, kept] = place
            kept += 1
        else:
            chains[1, parted] = place
            parted += 1
    return kept, parted


@lean
def _chain_worth(
    store: Store, which: int, chains: np.ndarray, side: int, length: int, types: np.ndarray
) -> float:
    """The worth of a proposed chain on a cluster's past, or on none. Reuses states where it can."""
    context, work = store.context[0], store.scratch[0]
    state = store.scratch[1] if which == NONE else store.bases[which]
    score = 0.0 if which == NONE else store.clusters[which].past_score
    for name in range(types.shape[1]):
        types[0, name] = 1.0 / types.shape[1] if which == NONE else store.past_types[which, name]
    previous, to_run, agreement = NONE, 0, 1.0
    for i in range(length - 1, -1, -1):
        place = chains[side, i]
        row = store.rows[place]
        if row.previous != previous or (previous == NONE and row.cluster != which):
            to_run = LOOKAHEAD + 3
        if to_run:
            to_run -= 1
            score += advance(state, row, context, work)
            state = work
        else:
            state = store.states[place]
            score += state.score
        agreement *= weigh_types(types, 0, store.contours, row.kind, True)
        if not 1e-100 < agreement < 1e100:
            score, agreement = score + math.log(agreement), 1.0
        previous = place
    score += silence(state, store.rows[chains[0, 0]], context.now)
    return worth(score + math.log(agreement)) if state.reports else 0.0


@lean
def _present_worth(store: Store, which: int, row: Record) -> float:
    cluster = store.clusters[which]
    if cluster.size == 0:
        return 0.0
    return worth(cluster.score + silence(store.states[cluster.tail], row, store.context[0].now))


@lean
def _rebuild(store: Store, which: int, chains: np.ndarray, side: int, length: int) -> None:
    cluster, previous = store.clusters[which], NONE
    for i in range(length - 1, -1, -1):
        store.rows[chains[side, i]].cluster = which
        link(store.rows, cluster, previous, chains[side, i])
        previous = chains[side, i]
    link(store.rows, cluster, previous, NONE)
    cluster.size, cluster.stale = length, 1
    recount(store, which)


@lean
def _attempt(
    store: Store, move: int, a: int, b: int, pivot: Record, chains: np.ndarray, types: np.ndarray
) -> bool:
    one, other = store.clusters[a], store.clusters[b]
    if one.size + other.size > LONGEST:
        store.context[0].bounded += 1
        return False
    kept, parted = _propose(store.rows, one, other, move, pivot, chains)
    if kept <= 0:
        return False
    gain = _chain_worth(store, a, chains, 0, kept, types)
    if move == MERGE:
        # The two pasts were one vehicle's too, so what the second had earned is not lost.
        gain += max(other.past_score, 0.0)
    else:
        gain += _chain_worth(store, b, chains, 1, parted, types)
    gain -= _present_worth(store, a, pivot) + _present_worth(store, b, pivot)
    if gain <= _MARGIN[move]:
        return False
    if move == MERGE:
        one.affiliation = max(one.affiliation, other.affiliation)
        store.bases[b].reports = other.past_score = 0.0
        for name in range(types.shape[1]):
            store.past_types[b, name] = 1.0 / types.shape[1]
    _rebuild(store, a, chains, 0, kept)
    _rebuild(store, b, chains, 1, parted)
    return True


@lean
def _may_join(store: Store, a: int, b: int) -> bool:
    one, other = store.clusters[a], store.clusters[b]
    if a == b or not other.alive or other.size == 0:
        return False
    if one.affiliation and other.affiliation and one.affiliation != other.affiliation:
        return False
    place = other.head if other.tracks else NONE
    while place != NONE:
        if marks_clash(one, store.rows[place]):
            return False
        place = store.rows[place].next
    return True


@kernel
def rearrange(store: Store, places: np.ndarray, chains: np.ndarray, types: np.ndarray) -> None:
    """Try the moves that these reheated rows suggest, each with its rival."""
    context, spare = store.context[0], NONE
    context.free_from = 0
    for place in places:
        row = store.rows[place]
        a, b = row.cluster, row.rival
        cluster = store.clusters[a]
        if cluster.size < 2:
            continue
        if b != NONE and _may_join(store, a, b):
            rival = store.clusters[b]
            elder = store.bases[a].reports >= store.bases[b].reports
            if _attempt(store, MERGE, a if elder else b, b if elder else a, row, chains, types):
                continue
            untracked = cluster.tracks + rival.tracks == 0
            if untracked and row.visits > 1 and _attempt(store, EXCHANGE, a, b, row, chains, types):
                continue
        if store.states[place].score < 0 and (row.track or not cluster.tracks):
            spare = open_cluster(store) if spare == NONE else spare
            move = PEEL if row.track else EXCHANGE
            if spare != NONE and _attempt(store, move, a, spare, row, chains, types):
                spare = NONE
