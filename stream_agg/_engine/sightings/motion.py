"""How well the sightings of a formation suit one motion: a Kalman filter over all its groups.

The state is the formation's position and velocity, then each group's offset from that position, in
metres east and north of the first sighting. So a sighting of any group tells where all the others
are. Each step blends four explanations: steady motion, a manoeuvre, a stray group, a wrong course.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_agg._compiled import kernel, lean

# A sighting as a row. Vectors are Earth-centred; a course is a unit vector, or zero if unknown.
TIME, POSITION, VARIANCE, COURSE, SPEED, COLUMNS = 0, 1, 4, 5, 8, 9
# An estimate as a row: position, velocity, and one sigma of each.
PLACE, VELOCITY, ERROR, SPEED_ERROR, ESTIMATE_COLUMNS = slice(0, 3), slice(3, 6), 6, 7, 8

_STEADY, _MANOEUVRE, _STRAY, _WRONG_COURSE = range(4)
_GUESS_ERROR = 0.3  # of a person's guess, as a share of it
_CREEP = 0.03  # the speed that counts as standing still, as a share of the usual one


class MotionModel(NamedTuple):
    speed: float  # one sigma per axis of a velocity that nothing is known of
    spread: float  # one sigma per axis of a group's offset from its formation
    drift: float  # a velocity's variance grows by this share of its square in a second
    wander: float  # an offset's variance grows by this for each metre travelled
    manoeuvres: float  # turns, halts and starts in a second
    strays: float  # the share of sightings in which a group has left its station
    course_error: float  # radians
    error_scale: float  # of the stated variance of positions
    disorder: float  # what a manoeuvre adds to an offset's variance, as a share of the spread's
    wrong_courses: float  # the share of stated courses and halts that say nothing of the way ahead


def tells_motion(row: np.ndarray) -> bool:
    """Whether a sighting gives a course, or says that the group stands still."""
    return bool(row[SPEED] == 0 or row[COURSE : COURSE + 3].any())


@kernel
def follow(
    rows: np.ndarray, sizes: np.ndarray, parameters: np.ndarray, time: float, out: np.ndarray
) -> float:
    """−log likelihood of the rows, given the first position. `sizes` parts them into groups.

    If `out` has rows, it gets each group's estimate at `time`.
    """
    p = parameters
    model = MotionModel(p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7], p[8], p[9])
    size = 4 + 2 * len(sizes)
    # The mean is the last row of each, under the covariance.
    state, trial = np.zeros((size + 1, size)), np.zeros((7, 6))
    gain, weights, axes = np.empty(size), np.empty(4), np.empty((2, 3))
    taken = np.zeros(len(sizes), np.int64)
    state[0, 0] = state[1, 1] = (100 * model.spread) ** 2
    state[2, 2] = state[3, 3] = model.speed**2
    for i in range(4, size):
        state[i, i] = model.spread**2

    cost, first, last = 0.0, -1, -1
    for _ in range(len(rows)):
        row, group = _next_in_time(rows, sizes, taken)
        if first < 0:
            first = last = row
            _tangent_axes(rows[row], axes)
            # The first position is given, so its density under the flat prior is taken back.
            cost = -math.log(2 * math.pi * state[0, 0])
        seen = _on_plane(rows[row], rows[first], axes, model)
        gap, own = rows[row, TIME] - rows[last, TIME], 4 + 2 * group
        _predict(state, gap, model)
        cost -= _weigh_explanations(state, own, gap, seen, model, trial, gain, weights)
        _upset(state, own, gap, model, weights[_MANOEUVRE], weights[_STRAY])
        _observe_position(state, own, seen, gain)
        if weights[_WRONG_COURSE] < 0.5:
            _observe_velocity(state, seen, model, gain)
        last = row
    if len(out):
        gap = max(time - rows[last, TIME], 0.0)
        _predict(state, gap, model)
        _upset(state, 4, gap, model, 1 - math.exp(-gap * model.manoeuvres), 0.0)
        _write_estimates(state, rows[first], axes, out)
    return cost


class _Measurement(NamedTuple):
    east: float
    north: float
    variance: float
    course_east: float
    course_north: float
    speed: float


@lean
def _next_in_time(rows: np.ndarray, sizes: np.ndarray, taken: np.ndarray) -> tuple[int, int]:
    row, group, start = -1, -1, 0
    for other in range(len(sizes)):
        head = start + taken[other]
        if taken[other] < sizes[other] and (row < 0 or rows[head, TIME] < rows[row, TIME]):
            row, group = head, other
        start += sizes[other]
    taken[group] += 1
    return row, group


@lean
def _tangent_axes(origin: np.ndarray, axes: np.ndarray) -> None:
    x, y, z = origin[POSITION], origin[POSITION + 1], origin[POSITION + 2]
    lon, lat = math.atan2(y, x), math.atan2(z, 0.993306 * math.hypot(x, y))
    axes[0, 0], axes[0, 1], axes[0, 2] = -math.sin(lon), math.cos(lon), 0.0
    axes[1, 0], axes[1, 1] = -math.sin(lat) * math.cos(lon), -math.sin(lat) * math.sin(lon)
    axes[1, 2] = math.cos(lat)


@lean
def _on_plane(
    row: np.ndarray, origin: np.ndarray, axes: np.ndarray, model: MotionModel
) -> _Measurement:
    east = north = course_east = course_north = 0.0
    for i in range(3):
        east += axes[0, i] * (row[POSITION + i] - origin[POSITION + i])
        north += axes[1, i] * (row[POSITION + i] - origin[POSITION + i])
        course_east += axes[0, i] * row[COURSE + i]
        course_north += axes[1, i] * row[COURSE + i]
    variance = row[VARIANCE] * model.error_scale
    return _Measurement(east, north, variance, course_east, course_north, row[SPEED])


@lean
def _squared_speed(state: np.ndarray, model: MotionModel) -> float:
    doubt = min(state[2, 2] + state[3, 3], model.speed**2)
    return state[-1, 2] ** 2 + state[-1, 3] ** 2 + doubt + (_CREEP * model.speed) ** 2


@lean
def _predict(state: np.ndarray, gap: float, model: MotionModel) -> None:
    """x = F x, P = F P Fᵀ + Q. The faster a formation moves, the more it departs from its line."""
    size = state.shape[1]
    squared_speed = _squared_speed(state, model)
    noise = model.drift * squared_speed * gap
    for axis in range(2):
        for i in range(size + 1):
            state[i, axis] += gap * state[i, axis + 2]
        for i in range(size):
            state[axis, i] += gap * state[axis + 2, i]
    _shake(state, gap, noise)
    for i in range(4, size):
        state[i, i] += model.wander * math.sqrt(squared_speed) * gap


@lean
def _shake(state: np.ndarray, gap: float, variance: float) -> None:
    """The velocity changed by this variance, at any time in the gap."""
    for axis in range(2):
        state[axis, axis] += variance * gap * gap / 3
        state[axis, axis + 2] += variance * gap / 2
        state[axis + 2, axis] += variance * gap / 2
        state[axis + 2, axis + 2] += variance


@lean
def _upset(
    state: np.ndarray, own: int, gap: float, model: MotionModel, manoeuvre: float, stray: float
) -> None:
    _shake(state, gap, manoeuvre * 0.5 * max(model.speed**2, _squared_speed(state, model)))
    # A formation does not turn or halt all at once.
    for i in range(4, state.shape[1]):
        state[i, i] += manoeuvre * model.disorder * model.spread**2
    for i in range(own, own + 2):
        state[i, i] += stray * 0.5 * model.spread**2


@lean
def _weigh_explanations(
    state: np.ndarray,
    own: int,
    gap: float,
    seen: _Measurement,
    model: MotionModel,
    trial: np.ndarray,
    gain: np.ndarray,
    weights: np.ndarray,
) -> float:
    """The log likelihood of a sighting. `weights` gets each explanation's share of it."""
    manoeuvre = (1 - math.exp(-gap * model.manoeuvres)) * 0.9 + 1e-3
    for explanation in range(3):
        for i in range(7):
            source = i if i < 4 else own + i - 4 if i < 6 else len(state) - 1
            for j in range(6):
                trial[i, j] = state[source, j if j < 4 else own + j - 4]
        prior = (1 - manoeuvre) * (1 - model.strays)
        if explanation == _MANOEUVRE:
            prior = manoeuvre * (1 - model.strays)
            _upset(trial, 4, gap, model, 1.0, 0.0)
        elif explanation == _STRAY:
            prior = model.strays
            _upset(trial, 4, gap, model, manoeuvre, 1.0)
        placed = math.log(prior) + _observe_position(trial, 4, seen, gain)
        weights[explanation] = placed + _observe_velocity(trial, seen, model, gain)
        weights[explanation] += math.log(1 - model.wrong_courses)
        if explanation == _STEADY:
            weights[_WRONG_COURSE] = (
                placed + math.log(model.wrong_courses) + _by_chance(seen, model)
            )
    most = max(weights[0], weights[1], weights[2], weights[3])
    total = 0.0
    for i in range(4):
        weights[i] = math.exp(weights[i] - most)
        total += weights[i]
    for i in range(4):
        weights[i] /= total
    return most + math.log(total)


@lean
def _by_chance(seen: _Measurement, model: MotionModel) -> float:
    """The log likelihood of a course and speed that have nothing to do with the motion."""
    has_course = seen.course_east != 0 or seen.course_north != 0
    if seen.speed == 0:
        return -math.log(2 * math.pi * (4 * _CREEP * model.speed) ** 2)
    if has_course and seen.speed > 0:
        return -math.log(2 * math.pi * (model.speed**2 + seen.speed**2))
    return -math.log(2 * math.pi) if has_course else 0.0


@lean
def _observe_position(state: np.ndarray, own: int, seen: _Measurement, gain: np.ndarray) -> float:
    east = _observe(state, 0, 1.0, own, 1.0, seen.east, seen.variance, gain)
    return east + _observe(state, 1, 1.0, own + 1, 1.0, seen.north, seen.variance, gain)


@lean
def _observe_velocity(
    state: np.ndarray, seen: _Measurement, model: MotionModel, gain: np.ndarray
) -> float:
    east, north, creep = seen.course_east, seen.course_north, (_CREEP * model.speed) ** 2
    if seen.speed == 0:
        likelihood = _observe(state, 2, 1.0, 3, 0.0, 0.0, creep, gain)
        return likelihood + _observe(state, 2, 0.0, 3, 1.0, 0.0, creep, gain)
    if east == 0 and north == 0:
        return 0.0
    squared_speed = seen.speed**2 + creep if seen.speed > 0 else _squared_speed(state, model)
    across = _observe(state, 2, north, 3, -east, 0.0, model.course_error**2 * squared_speed, gain)
    if seen.speed > 0:
        variance = _GUESS_ERROR**2 * squared_speed
        return across + _observe(state, 2, east, 3, north, seen.speed, variance, gain)
    # A course alone says that the speed s along it is positive: its density is ∫ s N(s) ds.
    mean, variance = _project(state, 2, east, 3, north, gain)
    sigma = math.sqrt(variance)
    a = mean / sigma
    if a < -4:
        return across - a * a
    density, below = math.exp(-a * a / 2) / math.sqrt(2 * math.pi), math.erfc(-a / math.sqrt(2)) / 2
    first = density + a * below
    second = (a * density + (1 + a * a) * below) / first
    third = ((a * a + 2) * density + a * (a * a + 3) * below) / first
    _shift(state, gain, (sigma * second - mean) / variance, (1 - third + second**2) / variance)
    return across + math.log(sigma * first)


@lean
def _observe(
    state: np.ndarray,
    i: int,
    a: float,
    j: int,
    b: float,
    value: float,
    noise: float,
    gain: np.ndarray,
) -> float:
    """The Kalman update for a xᵢ + b xⱼ = value. Returns its log likelihood."""
    mean, variance = _project(state, i, a, j, b, gain)
    variance += noise
    _shift(state, gain, (value - mean) / variance, 1 / variance)
    return -0.5 * ((value - mean) ** 2 / variance + math.log(2 * math.pi * variance))


@lean
def _project(
    state: np.ndarray, i: int, a: float, j: int, b: float, gain: np.ndarray
) -> tuple[float, float]:
    """H x and H P Hᵀ. `gain` gets P Hᵀ."""
    for k in range(state.shape[1]):
        gain[k] = a * state[i, k] + b * state[j, k]
    return a * state[-1, i] + b * state[-1, j], max(a * gain[i] + b * gain[j], 1e-12)


@lean
def _shift(state: np.ndarray, gain: np.ndarray, step: float, shrink: float) -> None:
    size = state.shape[1]
    for i in range(size):
        state[size, i] += step * gain[i]
        scaled = shrink * gain[i]
        for j in range(size):
            state[i, j] -= scaled * gain[j]


@lean
def _write_estimates(
    state: np.ndarray, origin: np.ndarray, axes: np.ndarray, out: np.ndarray
) -> None:
    for group in range(len(out)):
        own, variance = 4 + 2 * group, 0.0
        for i in range(3):
            out[group, i], out[group, 3 + i] = origin[POSITION + i], 0.0
        for axis in range(2):
            variance += state[axis, axis] + 2 * state[axis, own + axis]
            variance += state[own + axis, own + axis]
            for i in range(3):
                out[group, i] += axes[axis, i] * (state[-1, axis] + state[-1, own + axis])
                out[group, 3 + i] += axes[axis, i] * state[-1, 2 + axis]
        out[group, ERROR] = math.sqrt(max(variance, 0.0) / 2)
        out[group, SPEED_ERROR] = math.sqrt(max(state[2, 2] + state[3, 3], 0.0) / 2)
