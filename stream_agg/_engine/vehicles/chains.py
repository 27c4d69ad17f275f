"""Keeps each cluster's chain of rows, and the states, types and score that follow from it."""

import math

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.vehicles.motion import advance
from stream_agg._engine.vehicles.records import NONE, TRACK_SLOTS, Record, Store

LEAST_PLAUSIBLE = 1e-60
_RERUN = 48  # states further on than this wait for the end of the tick


@lean
def worth(score: float) -> float:
    """A cluster is one vehicle or all false alarms: log(e^score + 1)."""
    return score if score > 30 else math.log1p(math.exp(score))


@lean
def open_cluster(store: Store) -> int:
    """An empty cluster, or NONE if the arrays are full."""
    context = store.context[0]
    while context.free_from < len(store.clusters):
        index = context.free_from
        context.free_from += 1
        cluster = store.clusters[index]
        if not cluster.alive:
            cluster.alive = 1
            cluster.head = cluster.tail = cluster.serial = NONE
            cluster.size = cluster.affiliation = cluster.tracks = cluster.stale = 0
            cluster.changes = 0
            cluster.score = cluster.past_score = cluster.claim = 0.0
            cluster.radius = -1.0
            store.bases[index].reports = 0.0
            even = 1.0 / store.types.shape[1]
            for name in range(store.types.shape[1]):
                store.types[index, name] = store.past_types[index, name] = even
            return index
    return NONE


@lean
def weigh_types(types: np.ndarray, index: int, contours: np.ndarray, kind: int, add: bool) -> float:
    """Dempster's rule on single types, or its undoing. Returns 1 - conflict, over its prior."""
    total = 0.0
    for name in range(types.shape[1]):
        factor = contours[kind, name]
        types[index, name] *= factor if add else 1.0 / factor
        total += types[index, name]
    scale = 1.0 / total
    for name in range(types.shape[1]):
        types[index, name] = max(types[index, name] * scale, LEAST_PLAUSIBLE)
    return total


@lean
def note_marks(cluster: Record, row: Record) -> None:
    """Take on the row's affiliation and track."""
    if row.affiliation:
        cluster.affiliation = row.affiliation
    if row.track:
        for slot in range(cluster.tracks):
            if cluster.track[slot] == row.track:
                return
        if cluster.tracks < TRACK_SLOTS:
            cluster.track[cluster.tracks] = row.track
            cluster.track_sensor[cluster.tracks] = row.sensor
            cluster.tracks += 1


@lean
def marks_clash(cluster: Record, row: Record) -> bool:
    if row.affiliation and cluster.affiliation and row.affiliation != cluster.affiliation:
        return True
    if row.track:
        for slot in range(cluster.tracks):
            if cluster.track_sensor[slot] == row.sensor and cluster.track[slot] != row.track:
                return True
    return False


@lean
def same_scan(one: Record, other: Record) -> bool:
    """Whether one sensor saw both at once, and did not call them the same."""
    together = one.stamp == other.stamp and one.scan == other.scan != NONE
    return together and not (one.track != 0 and one.track == other.track)


@lean
def row_before(rows: np.ndarray, cluster: Record, time: float) -> int:
    place = cluster.tail
    while place != NONE and rows[place].time > time:
        place = rows[place].previous
    return place


@lean
def scan_taken(rows: np.ndarray, place: int, row: Record) -> bool:
    """Whether the chain, from `place` back, holds another vehicle of the row's scan."""
    for _ in range(_RERUN):
        if place == NONE or rows[place].time != row.time:
            return False
        if same_scan(rows[place], row):
            return True
        place = rows[place].previous
    # Too many rows at one instant to check. Only a sensor's scan or a count can be among them.
    return row.scan != NONE


@lean
def link(rows: np.ndarray, cluster: Record, earlier: int, later: int) -> None:
    if earlier == NONE:
        cluster.head = later
    else:
        rows[earlier].next = later
    if later == NONE:
        cluster.tail = earlier
    else:
        rows[later].previous = earlier


@lean
def rerun(store: Store, index: int, place: int, most: int) -> None:
    """Run the filter again from a row on."""
    cluster = store.clusters[index]
    for _ in range(most):
        if place == NONE:
            return
        row, state = store.rows[place], store.states[place]
        before = store.bases[index] if row.previous == NONE else store.states[row.previous]
        cluster.score -= state.score
        cluster.score += advance(before, row, store.context[0], state)
        place = row.next
    cluster.stale = 1


@lean
def attach(store: Store, index: int, place: int) -> None:
    cluster, row = store.clusters[index], store.rows[place]
    earlier = row_before(store.rows, cluster, row.time)
    later = cluster.head if earlier == NONE else store.rows[earlier].next
    link(store.rows, cluster, earlier, place)
    link(store.rows, cluster, place, later)
    row.cluster = index
    cluster.size += 1
    cluster.changes += 1
    cluster.score += math.log(weigh_types(store.types, index, store.contours, row.kind, True))
    note_marks(cluster, row)
    store.states[place].score = 0.0
    rerun(store, index, place, _RERUN)


@lean
def detach(store: Store, place: int) -> None:
    """Take a row out of its chain. It still names the cluster that it left."""
    row = store.rows[place]
    cluster = store.clusters[row.cluster]
    link(store.rows, cluster, row.previous, row.next)
    cluster.size -= 1
    cluster.changes += cluster.size if row.affiliation else 1
    cluster.score -= store.states[place].score
    agreement = weigh_types(store.types, row.cluster, store.contours, row.kind, False)
    cluster.score += math.log(agreement)
    if cluster.size == 0 and store.bases[row.cluster].reports == 0:
        cluster.affiliation = cluster.tracks = 0
    rerun(store, row.cluster, row.next, _RERUN)


@lean
def recount(store: Store, index: int) -> None:
    """Work out a cluster's score, types and marks afresh, so that no rounding builds up."""
    cluster, types = store.clusters[index], store.types
    if cluster.stale:
        rerun(store, index, cluster.head, cluster.size)
        cluster.stale = 0
    if store.bases[index].reports == 0:
        cluster.affiliation = 0
    cluster.tracks = cluster.changes = 0
    for name in range(types.shape[1]):
        types[index, name] = store.past_types[index, name]
    score, agreement, place = cluster.past_score, 1.0, cluster.head
    while place != NONE:
        row = store.rows[place]
        score += store.states[place].score
        agreement *= weigh_types(types, index, store.contours, row.kind, True)
        if not 1e-100 < agreement < 1e100:
            score, agreement = score + math.log(agreement), 1.0
        note_marks(cluster, row)
        place = row.next
    cluster.score = score + math.log(agreement)


@kernel
def close_tick(store: Store) -> None:
    """Free the empty clusters, and recount those that have changed much."""
    for index in range(len(store.clusters)):
        cluster = store.clusters[index]
        if cluster.size == 0:
            cluster.alive = 0
        elif cluster.stale or cluster.changes >= cluster.size:
            recount(store, index)
