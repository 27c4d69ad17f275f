"""When two tracks may be one vehicle, though one sensor has given them different labels."""

import math

import numpy as np

from stream_agg._compiled import lean
from stream_agg._engine.vehicles.motion.vectors import along, apart2, vector
from stream_agg._engine.vehicles.store.records import ANONYMOUS, NONE, Record, TrackStore
from stream_agg._engine.vehicles.store.tracks import is_vouched_for

# By hand, in the label's own gaps.
_HANDOVER_GAPS = 4.5  # within which a new label carries on from an old one
_SILENT_GAPS = 2.5  # for which the old one must then have been silent


@lean
def is_stray(nodes: np.ndarray, node: Record, other: Record) -> bool:
    """Whether its label came once, when its sensor already knew the other track by another."""
    if not node.label or is_vouched_for(nodes, node):
        return False
    place = other.head
    while place != NONE:
        rival = nodes[place]
        if rival.sensor == node.sensor and rival.label != node.label:
            return is_vouched_for(nodes, rival) and rival.time <= node.time
        place = rival.next
    return False


@lean
def _label_gap(
    nodes: np.ndarray, lists: np.ndarray, length: int, label: int
) -> tuple[float, float]:
    """The mean time between a label's plots, or 0 for a lone one; and the time of its last."""
    seen, first, last = 0, 0.0, -math.inf
    for i in range(length):
        node = nodes[lists[0, i]]
        if node.label == label:
            seen, first, last = seen + 1, node.time, max(last, node.time)
    return (last - first) / max(seen - 1, 1), last


@lean
def _carries_straight_on(store: TrackStore, last: int, first: int) -> bool:
    """With no sensor a label is often a lasting name, such as a ship's, so a guess will not do."""
    state, old, new = store.states[last], store.plots[last], store.plots[first]
    here = vector(state.position)
    ahead = along(here, vector(state.velocity), new.time - old.time)
    slack2 = 3 * (old.variance[0, 0] + new.variance[0, 0]) + 0.1 * apart2(here, ahead)
    return apart2(ahead, vector(new.position)) < slack2


@lean
def labels_clash(store: TrackStore, lists: np.ndarray, length: int) -> bool:
    """Two labels of one sensor are two vehicles, unless one took over where the other ended."""
    nodes = store.nodes
    for i in range(length):
        old, successor = nodes[lists[0, i]], NONE
        for j in range(i - 1 if old.label else -1, -1, -1):
            if nodes[lists[0, j]].label and nodes[lists[0, j]].sensor == old.sensor:
                successor = j
                break
        new = nodes[lists[0, max(successor, 0)]]
        if successor == NONE or new.label == old.label or new.track == old.track:
            continue
        if old.sensor == ANONYMOUS and not _carries_straight_on(
            store, lists[0, i], lists[0, successor]
        ):
            return True
        old_gap, old_end = _label_gap(nodes, lists, length, old.label)
        new_gap, new_end = _label_gap(nodes, lists, length, new.label)
        # One plot may be of a vehicle that reports seldom, unless its track goes further back.
        gap = old_gap if old_gap or store.bases[old.track].reports == 0 else new_gap
        silent = new_end - old.time > _SILENT_GAPS * gap
        if old_end > old.time or not silent or new.time - old.time > _HANDOVER_GAPS * gap:
            return True
    return False
