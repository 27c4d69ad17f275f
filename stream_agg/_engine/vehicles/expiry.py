"""Folds rows that leave the window into their cluster's past."""

import math

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.vehicles.chains import link, weigh_types
from stream_agg._engine.vehicles.records import MEMORY_SLOTS, NONE, Record, Store

# The past counts for no more than this, so that new evidence can always overturn it.
_MOST_PAST_SCORE = 8.0
_LEAST_PAST_PLAUSIBILITY = 1e-5


@lean
def _remember(memory: np.ndarray, which: int, row: Record) -> None:
    """Count the row's evidence. When full, forget a rare saying of a sensor that has many."""
    for slot in range(MEMORY_SLOTS):
        entry = memory[which, slot]
        if entry.count == 0:
            entry.sensor, entry.kind = row.sensor, row.kind
        if entry.sensor == row.sensor and entry.kind == row.kind:
            entry.count += 1
            return
    dropped, least = 0, math.inf
    for slot in range(MEMORY_SLOTS):
        fellows = 0
        for other in range(MEMORY_SLOTS):
            fellows += memory[which, other].sensor == memory[which, slot].sensor
        if memory[which, slot].count / fellows < least:
            dropped, least = slot, memory[which, slot].count / fellows
    entry = memory[which, dropped]
    entry.sensor, entry.kind, entry.count = row.sensor, row.kind, 1.0


@kernel
def expire(store: Store, memory: np.ndarray, places: np.ndarray) -> None:
    """Drop these rows, which are sorted by time."""
    for place in places:
        row = store.rows[place]
        which = row.cluster
        cluster = store.clusters[which]
        if store.bases[which].reports == 0:
            for slot in range(MEMORY_SLOTS):
                memory[which, slot].count = 0.0
        agreement = weigh_types(store.past_types, which, store.contours, row.kind, True)
        for name in range(store.past_types.shape[1]):
            least = _LEAST_PAST_PLAUSIBILITY
            store.past_types[which, name] = max(store.past_types[which, name], least)
        if row.kind:
            _remember(memory, which, row)
        if row.previous == NONE:
            store.bases[which] = store.states[place]
            earned = cluster.past_score + store.states[place].score + math.log(agreement)
            cluster.past_score = min(earned, _MOST_PAST_SCORE)
            cluster.score -= earned - cluster.past_score
        else:
            # A corrected clock put it after a row that stays.
            cluster.stale = 1
        link(store.rows, cluster, row.previous, row.next)
        cluster.size -= 1
        cluster.changes += 1
        row.live = 0
