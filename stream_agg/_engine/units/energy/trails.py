"""Where each element has been.

A trail is a few positions, newest first, at times that all elements share. A unit's trail is the
mean of its present members' trails, so a new unit has a past at once, and no pair needs a state.
"""

from typing import NamedTuple

import numpy as np

from stream_agg._compiled import kernel

MARKS = 9  # the present, and eight earlier positions
VARIANCE = 3  # a mark is x, y, z and this, which is infinite before the element was first seen
_MARKS_IN_A_WINDOW = 4


class Trails(NamedTuple):
    serial: np.ndarray
    marks: np.ndarray  # (n, MARKS, 4)
    times: np.ndarray  # (MARKS,)


def no_trails() -> Trails:
    return Trails(np.zeros(0, np.int64), np.zeros((0, MARKS, 4)), np.full(MARKS, -np.inf))


@kernel
def extend(
    trails: Trails,
    time: float,
    window_s: float,
    serial: np.ndarray,
    position: np.ndarray,
    error_m: np.ndarray,
) -> Trails:
    (old_serial, old_marks, old_times), step = trails, window_s / _MARKS_IN_A_WINDOW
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
    return Trails(serial, marks, times)
