"""Folds plots that leave the window into their track's past."""

import math

import numpy as np

from stream_agg._compiled import inner, kernel, lean
from stream_agg._compiled.memory import prefetch
from stream_agg._engine.vehicles.classification.opinions import remember_sayings
from stream_agg._engine.vehicles.motion.reach import is_under_way
from stream_agg._engine.vehicles.store.records import (
    AHEAD,
    MEMORY_SLOTS,
    NONE,
    STATE_SIZE,
    USUAL_MEMORY_SIZE,
    Record,
    TrackStore,
)
from stream_agg._engine.vehicles.store.tracks import in_time_order, link, weigh_types

# The past counts for no more than this, so that new evidence can always overturn it.
_MOST_PAST_SCORE = 8.0
_LEAST_PAST_PLAUSIBILITY = 1e-5
_ALIKE = 0.05  # evidence that differs by less is not worth a search for a likelier pair


@lean
def _unlike(contours: np.ndarray, one: int, other: int) -> float:
    total = 0.0
    for name in range(contours.shape[1]):
        total += abs(contours[one, name] - contours[other, name])
    return total / contours.shape[1]


@lean
def _remember(memory: np.ndarray, which: int, node: Record, contours: np.ndarray) -> None:
    """Count the plot's evidence. When full, the two likest sayings of one sensor become one."""
    nearest, least = NONE, math.inf
    for slot in range(MEMORY_SLOTS):
        entry = memory[which, slot]
        if entry.count == 0:
            entry.sensor, entry.kind = node.sensor, node.kind
        if entry.sensor == node.sensor and entry.kind == node.kind:
            entry.count += 1
            return
    for slot in range(MEMORY_SLOTS):
        entry = memory[which, slot]
        if entry.sensor == node.sensor and _unlike(contours, entry.kind, node.kind) < least:
            nearest, least = slot, _unlike(contours, entry.kind, node.kind)
    dropped = NONE
    for slot in range(MEMORY_SLOTS if least > _ALIKE else 0):
        for other in range(slot):
            if memory[which, slot].sensor == memory[which, other].sensor:
                unlike = _unlike(contours, memory[which, slot].kind, memory[which, other].kind)
                if unlike < least:
                    nearest, dropped, least = other, slot, unlike
    if nearest == NONE:
        return  # two dozen other sensors have had their say
    if dropped == NONE:
        memory[which, nearest].count += 1
        return
    entry = memory[which, dropped]
    memory[which, nearest].count += entry.count
    entry.sensor, entry.kind, entry.count = node.sensor, node.kind, 1.0


@kernel
def expire(
    store: TrackStore,
    memory: np.ndarray,
    stamps: np.ndarray,
    due: np.ndarray,
    cutoff: float,
) -> np.ndarray:
    """Drop the plots up to a time, and return the places that this frees."""
    count = 0
    for stamp in stamps:
        count += int(stamp <= cutoff)
    places, count = np.empty(count, np.int64), 0
    for place in range(len(stamps)):
        if stamps[place] <= cutoff:
            places[count], count = place, count + 1
            stamps[place] = due[place] = math.inf
    _fold(store, memory, places)
    return places


@inner
def _fold(store: TrackStore, memory: np.ndarray, places: np.ndarray) -> None:
    places = in_time_order(store.nodes, places)
    for i in range(len(places)):
        place, later = places[i], places[min(i + AHEAD, len(places) - 1)]
        prefetch(store.states, later, STATE_SIZE)
        prefetch(store.bases, store.nodes[later].track, STATE_SIZE)
        prefetch(memory, store.nodes[later].track, USUAL_MEMORY_SIZE)
        prefetch(store.past_types, store.nodes[later].track, 1)
        node = store.nodes[place]
        which = node.track
        track = store.tracks[which]
        if store.bases[which].reports == 0:
            for slot in range(MEMORY_SLOTS):
                tally = memory[which, slot]
                tally.sensor, tally.kind, tally.count = 0, 0, 0.0
        agreement = weigh_types(store.past_types, which, store.contours, node.kind)
        for name in range(store.past_types.shape[1]):
            least = _LEAST_PAST_PLAUSIBILITY
            store.past_types[which, name] = max(store.past_types[which, name], least)
        if node.kind:
            _remember(memory, which, node, store.contours)
        moving = is_under_way(store.states[place])
        track.travelled |= int(moving)
        remember_sayings(track, node, moving)
        if node.previous == NONE:
            store.bases[which] = store.states[place]
            earned = track.past_score + node.score + math.log(agreement)
            track.past_score = min(earned, _MOST_PAST_SCORE)
            track.score -= earned - track.past_score
        else:
            track.stale = 1  # a corrected clock put it after a plot that stays
        link(store.nodes, track, node.previous, node.next)
        track.size -= 1
        track.labelled -= node.label != 0
        track.changes += 1
        node.live = 0
