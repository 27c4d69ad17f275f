"""Where each element has been, and the conflict that this puts between two of them.

A trail is a few positions, newest first, at times that all elements share. A unit's trail is the
mean of its present members' trails, so a new unit has a past at once, and no pair needs a state.
"""

from typing import Any, NamedTuple

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.elements import Elements
from stream_agg._engine.units.energy.costs import (
    BLUR,
    CEILING,
    FAR,
    NEAR,
    NEAR_SCALE,
    PACE,
    PACE_SCALE,
)

MARKS = 9  # the present, and eight earlier positions
VARIANCE = 3  # a mark is x, y, z and this, which is infinite before the element was first seen
_MARKS_IN_A_WINDOW = 4


class Trails(NamedTuple):
    serial: np.ndarray
    marks: np.ndarray  # (n, MARKS, 4)
    times: np.ndarray  # (MARKS,)


def no_trails() -> Trails:
    return Trails(np.zeros(0, np.int64), np.zeros((0, MARKS, 4)), np.full(MARKS, -np.inf))


def extend(trails: Trails, time: float, vehicles: Elements, window_s: float) -> Trails:
    step = window_s / _MARKS_IN_A_WINDOW
    marks, times = _extend(
        *trails, time, step, vehicles.serial, vehicles.position, vehicles.error_m
    )
    return Trails(vehicles.serial, marks, times)


@kernel
def _extend(
    old_serial: np.ndarray,
    old_marks: np.ndarray,
    old_times: np.ndarray,
    time: float,
    step: float,
    serial: np.ndarray,
    position: np.ndarray,
    error_m: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    # The last tick's position becomes a mark when the newest mark is a step older.
    shift = 1 if time > old_times[0] and old_times[0] - old_times[1] > 0.999 * step else 0
    times = np.empty(MARKS)
    times[0] = time
    for mark in range(1, MARKS):
        times[mark] = old_times[mark - shift]
    marks = np.empty((len(serial), MARKS, 4))
    old = 0
    for i in range(len(serial)):
        while old < len(old_serial) and old_serial[old] < serial[i]:
            old += 1
        known = old < len(old_serial) and old_serial[old] == serial[i]
        for axis in range(3):
            marks[i, 0, axis] = position[i, axis]
        marks[i, 0, VARIANCE] = error_m[i] * error_m[i]
        for mark in range(1, MARKS):
            for axis in range(4):
                marks[i, mark, axis] = old_marks[old, mark - shift, axis] if known else np.inf
    return marks, times


@lean
def pair_conflict(
    settings: Any, marks: np.ndarray, recency: np.ndarray, members: np.ndarray, i: int, j: int
) -> float:
    """J of Eq. 1: how far apart two elements have been, and how differently they have moved.

    `recency[mark]` is the mark's weight, and 1 / (seconds to the next newer mark)².
    """
    one, other = members[i], members[j]
    per_span = 1 / (settings.span * settings.span)
    per_speed = 1 / (settings.speed * settings.speed)
    apart, apart_weight, present = 0.0, 0.0, 0.0
    doubt = (one.speed_variance + other.speed_variance) * per_speed
    pace_weight = 1 / (1 + doubt / PACE_SCALE)
    pace = (one.vx - other.vx) ** 2 + (one.vy - other.vy) ** 2 + (one.vz - other.vz) ** 2
    pace = pace_weight * pace_weight * min(pace * per_speed, CEILING)
    x, y, z, last_variance = 0.0, 0.0, 0.0, 0.0
    for mark in range(MARKS):
        variance = marks[i, mark, VARIANCE] + marks[j, mark, VARIANCE]
        if mark > 0 and variance == np.inf:
            break
        dx = marks[i, mark, 0] - marks[j, mark, 0]
        dy = marks[i, mark, 1] - marks[j, mark, 1]
        dz = marks[i, mark, 2] - marks[j, mark, 2]
        distance = (dx * dx + dy * dy + dz * dz) * per_span
        weight = recency[mark, 0] / (1 + BLUR * min(variance * per_span, 1e6))
        apart += weight * min(distance, CEILING)
        apart_weight += weight
        if mark == 0:
            present = distance / (1 + min(variance * per_span, 1e6))
        else:
            rate = recency[mark, 1] * per_speed
            trust = 1 / (1 + (variance + last_variance) * rate / PACE_SCALE)
            drift = ((dx - x) ** 2 + (dy - y) ** 2 + (dz - z) ** 2) * rate
            weight = recency[mark, 0] * trust
            pace += weight * trust * min(drift, CEILING)
            pace_weight += weight
        x, y, z, last_variance = dx, dy, dz, variance
    apart /= apart_weight
    pace /= pace_weight + 1e-9
    return (
        NEAR * np.log(1 + apart / NEAR_SCALE)
        + FAR * (apart + min(max(present - CEILING, 0.0), 1e3))
        + PACE * np.log(1 + pace / PACE_SCALE)
    )
