"""Total conflict: what can never be one vehicle, and the labels that say what is."""

import numpy as np

from stream_agg._compiled import lean
from stream_agg._engine.hashing import HashTable, file_under, first_entry
from stream_agg._engine.vehicles.motion.reach import within_reach
from stream_agg._engine.vehicles.motion.vectors import apart2, vector
from stream_agg._engine.vehicles.store.records import ANONYMOUS, NONE, Record, TrackStore
from stream_agg._engine.vehicles.store.tracks import plot_after, plot_before

_LONGEST_WALK = 200


@lean
def same_scan(one: Record, other: Record) -> bool:
    """Whether one sensor saw both in one look, and did not call them the same."""
    if one.sensor != other.sensor or (one.label != 0 and one.label == other.label):
        return False
    if one.scan and other.scan:
        return one.scan == other.scan
    near = 0.0 if one.scan or other.scan else max(one.exclusion_s, other.exclusion_s)
    return one.sensor != ANONYMOUS and abs(one.stamp - other.stamp) <= near


@lean
def horizon(plot: Record, context: Record) -> float:
    """How far in time the others of its scan can be. A clock's correction moves a little."""
    return 1.05 * (context.longest_scan if plot.scan else plot.exclusion_s) + 0.02 * plot.usual_gap


@lean
def scan_taken(store: TrackStore, track: Record, earlier: int, plot: Record) -> bool:
    """Whether the track holds another plot of this one's scan. `earlier` is where it would go."""
    if plot.sensor == ANONYMOUS and not plot.scan:
        return False
    nodes, near = store.nodes, horizon(plot, store.context[0])
    for forwards in range(2):
        place = plot_after(nodes, track, earlier) if forwards else earlier
        while place != NONE and abs(nodes[place].time - plot.time) <= near:
            if nodes[place].sensor == plot.sensor and same_scan(store.plots[place], plot):
                return True
            place = nodes[place].next if forwards else nodes[place].previous
    return False


@lean
def other_label(nodes: np.ndarray, place: int, plot: Record) -> bool:
    """Whether, from `place` back, the plot's sensor last called the track something else."""
    while place != NONE:
        if nodes[place].label and nodes[place].sensor == plot.sensor:
            return nodes[place].label != plot.label
        place = nodes[place].previous
    return False


@lean
def sides_clash(one: int, other: int) -> bool:
    """Two such may yet be one vehicle, but are not taken to move together."""
    return one != 0 and other != 0 and one != other


@lean
def file_label(labels: HashTable, label: int, which: int) -> None:
    at = first_entry(labels, label)
    while at != NONE:
        if labels.entries[at].key == label and labels.entries[at].row == which:
            return
        at = labels.entries[at].next
    file_under(labels, label, which)


@lean
def _rounding(stamp: float) -> float:
    """How coarsely a stamp may have been rounded."""
    return 60.0 if stamp % 60 == 0 else 1.0 if stamp % 1 == 0 else 0.0


@lean
def _can_follow(store: TrackStore, place: int, plot: Record) -> bool:
    if place == NONE:
        return True
    other = first = store.plots[place]
    # A position that is repeated exactly may be as old as its first time.
    for _ in range(_LONGEST_WALK):
        place = store.nodes[place].previous
        if place == NONE:
            break
        earlier = store.plots[place]
        if earlier.lat != other.lat or earlier.lon != other.lon:
            break
        first = earlier
    dt = max(abs(plot.time - first.time), abs(plot.time - other.time))
    dt += min(_rounding(plot.stamp), _rounding(other.stamp))
    away2 = apart2(vector(plot.position), vector(other.position))
    return within_reach(away2, dt, plot.vagueness + other.vagueness, store.context[0])


@lean
def label_owner(store: TrackStore, labels: HashTable, plot: Record) -> int:
    """The largest track that holds the plot's label and can have moved there, or NONE."""
    best, at = NONE, first_entry(labels, plot.label)
    while at != NONE:
        entry = labels.entries[at]
        at = entry.next
        track = store.tracks[entry.row]
        if entry.key != plot.label:
            continue
        earlier = plot_before(store.nodes, track, plot.time)
        if (
            _can_follow(store, earlier, plot)
            and _can_follow(store, plot_after(store.nodes, track, earlier), plot)
            and (best == NONE or track.size > store.tracks[best].size)
        ):
            best = entry.row
    return best
