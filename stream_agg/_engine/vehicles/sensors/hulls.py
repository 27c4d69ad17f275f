"""Finds the tracks that are parts of one vehicle, as a lidar makes of a ship's bow and mast.

Two plots of one look are two tracks. They are yet one vehicle if their sensor's error is mostly
shared and is wide enough to hold both, they move together, and another sensor that is sharp enough
to part them sees one thing there in look after look. The busier track is shown, under the older id.
"""

import math

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.vehicles.motion.vectors import along, apart2, put, vector
from stream_agg._engine.vehicles.sensors.census import close_pairs
from stream_agg._engine.vehicles.sensors.sharing import shared_variance
from stream_agg._engine.vehicles.store.records import NONE, Record, TrackStore
from stream_agg._engine.vehicles.store.window import PlotWindow

# By hand
_MOSTLY_SHARED = math.log(0.45)  # of a stated variance, the most that is scatter
_HULL = 6.0  # its length, in stated sigmas
_TOGETHER = 1.0  # velocities, as a squared difference over `speed2`
_RESOLVED = 1.0  # sigmas
_SEEN, _PARTED = 0.5, 0.25  # shares of the other sensor's looks
_LEAST_LOOKS = 3
_BUSIER = 1.5  # how much more often a part must be reported, to be shown in another's place


def hide_parts(window: PlotWindow) -> None:
    sensors = window.sensors
    if not _may_have_parts(sensors):
        return
    tracks, places, lengths = _outlines(window.store, sensors)
    if len(tracks) and lengths.max() > 0:
        rows, others, apart = close_pairs(places, places, lengths.max())
        near = (rows < others) & (apart < np.maximum(lengths[rows], lengths[others]) ** 2)
        _hide(window.store, sensors, tracks[rows[near]], tracks[others[near]], apart[near])


@kernel
def _may_have_parts(sensors: np.ndarray) -> bool:
    scanning, least = 0, 0.0
    for sensor in sensors:
        if sensor.revisit_s > 0:
            scanning, least = (
                scanning + 1,
                min(least, sensor.log_noise[0, 0], sensor.log_noise[0, 1]),
            )
    return scanning > 1 and least < _MOSTLY_SHARED


@kernel
def _outlines(store: TrackStore, sensors: np.ndarray) -> tuple:
    """The tracks of several plots, where they are, and how long their hulls may be."""
    context, count = store.context[0], 0
    tracks, lengths = np.empty(context.track_end, np.int64), np.empty(context.track_end)
    places = np.empty((context.track_end, 3))
    for which in range(context.track_end):
        track = store.tracks[which]
        if track.alive and track.size > 1 and not track.labelled:
            state, shared = store.states[track.tail], shared_variance(store, sensors, track)
            ahead = context.present - state.time
            put(places[count], along(vector(state.position), vector(state.velocity), ahead))
            scatter = store.plots[track.tail].variance[1, 1]
            lengths[count] = _HULL * math.sqrt(shared + scatter) if shared > scatter else 0.0
            tracks[count], count = which, count + 1
    return tracks[:count], places[:count], lengths[:count]


@lean
def _is_seen_as_one(
    store: TrackStore, one: Record, other: Record, sensor: int, revisit_s: float, apart: float
) -> bool:
    nodes, a, b = store.nodes, int(one.tail), int(other.tail)
    looks, both, last, first, sharp = 0, 0, math.inf, store.context[0].now, True
    while a != NONE or b != NONE:
        from_one = b == NONE or (a != NONE and nodes[a].time >= nodes[b].time)
        place = a if from_one else b
        node = nodes[place]
        a, b = (int(node.previous), b) if from_one else (a, int(node.previous))
        if node.sensor == sensor:
            again = last - node.time < 0.4 * revisit_s
            looks, both = looks + int(not again), both + int(again)
            last = first = node.time
            sharp = apart > _RESOLVED**2 * store.plots[place].variance[1, 1]
    chances = (store.context[0].now - first) / revisit_s
    return sharp and looks >= max(_LEAST_LOOKS, _SEEN * chances) and both <= _PARTED * looks


@lean
def _rate(store: TrackStore, track: Record) -> float:
    state = store.states[track.tail]
    return state.reports / (
        state.exposure + 3 * (store.context[0].now - state.time) + store.context[0].usual_gap
    )


@lean
def _rename(store: TrackStore, track: Record, serial: int) -> None:
    place, track.serial = int(track.head), serial
    while place != NONE:
        store.nodes[place].serial, place = serial, int(store.nodes[place].next)


@kernel
def _hide(
    store: TrackStore,
    sensors: np.ndarray,
    firsts: np.ndarray,
    seconds: np.ndarray,
    apart: np.ndarray,
) -> None:
    for i in range(len(firsts)):
        one, other = store.tracks[firsts[i]], store.tracks[seconds[i]]
        ways = store.states[one.tail].velocity, store.states[other.tail].velocity
        unsure = store.states[one.tail].spread[2] + store.states[other.tail].spread[2]
        if (
            apart2(vector(ways[0]), vector(ways[1]))
            > _TOGETHER * store.context[0].speed2 + 9 * unsure
        ):
            continue
        as_one = False
        for sensor in range(len(sensors)):
            revisit_s = sensors[sensor].revisit_s
            as_one = as_one or (
                revisit_s > 0 and _is_seen_as_one(store, one, other, sensor, revisit_s, apart[i])
            )
        if not as_one or min(one.score, other.score) < 0:
            continue
        if one.serial == NONE or NONE != other.serial < one.serial:
            one, other = other, one
        if (
            not one.hidden
            and not other.hidden
            and _rate(store, other) > _BUSIER * _rate(store, one)
        ):
            _rename(store, other, one.serial)
            one, other = other, one
        _rename(store, other, NONE)
        # Its middle is halfway to that part, which is d² / 8 on each axis.
        other.hidden, one.hull = 1, max(one.hull, apart[i] / 8)
