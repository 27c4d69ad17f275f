"""What became of some plots, and which lie near each other: the passes that reviews need."""

import numpy as np

from stream_agg._compiled import kernel
from stream_agg._engine.ordering import rising
from stream_agg._engine.vehicles.motion.reach import is_under_way
from stream_agg._engine.vehicles.sensors.learning import existence
from stream_agg._engine.vehicles.store.records import TrackStore

_MOST_NEAR = 32  # pairs for one point
_SLANT = np.array([0.37, 0.61, 0.53, 0.45])  # no longer than 1

FATE = np.dtype(
    [
        ("track", "i8"),
        ("real", "f8"),  # the chance that its track is a vehicle
        ("kin", "i8"),  # how many of these plots are in that track,
        ("others", "i8"),  # and how many other plots
        ("moving", "?"),  # the track was under way then, or is now
    ],
    align=True,
)


@kernel
def fates_of(store: TrackStore, places: np.ndarray) -> np.ndarray:
    fates, kin = np.empty(len(places), FATE), np.zeros(len(store.tracks), np.int64)
    real, moving = np.empty(len(store.tracks)), np.empty(len(store.tracks), np.bool_)
    for place in places:
        which = store.nodes[place].track
        if not kin[which]:
            real[which] = existence(store, which)
            moving[which] = is_under_way(store.states[store.tracks[which].tail])
        kin[which] += 1
    for i in range(len(places)):
        fate, which = fates[i], store.nodes[places[i]].track
        fate.track, fate.real, fate.kin = which, real[which], kin[which]
        fate.others = store.tracks[which].size - kin[which]
        fate.moving = moving[which] or is_under_way(store.states[places[i]])
    return fates


@kernel
def close_pairs(points: np.ndarray, others: np.ndarray, radius: float) -> tuple:
    """The rows of points and of others that lie within the radius, and their distances².

    It sweeps along a slanting line, so that few rows of vehicles stand square to it.
    """
    keys, size = np.zeros(len(others)), points.shape[1]
    for j in range(len(others)):
        for axis in range(size):
            keys[j] += others[j, axis] * _SLANT[axis]
    order, room, count = rising(keys), _MOST_NEAR * len(points), 0
    rows, columns, apart = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)
    for i in range(len(points)):
        key, low, high, full = 0.0, 0, len(order), count + _MOST_NEAR
        for axis in range(size):
            key += points[i, axis] * _SLANT[axis]
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if keys[order[middle]] < key - radius else (low, middle)
        while low < len(order) and keys[order[low]] <= key + radius and count < full:
            distance2 = 0.0
            for axis in range(size):
                distance2 += (points[i, axis] - others[order[low], axis]) ** 2
            rows[count], columns[count], apart[count] = i, order[low], distance2
            low, count = low + 1, count + int(distance2 <= radius * radius)
    return rows[:count], columns[:count], apart[:count]
