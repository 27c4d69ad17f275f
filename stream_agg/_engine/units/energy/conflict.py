"""J of Eq. 1: the weight of conflict between two elements being in one unit."""

import numpy as np

from stream_agg._compiled import inlined, lean
from stream_agg._compiled.lanes import WIDTH, Lanes, lane, lanes, read, root, total, where
from stream_agg._engine.units.energy.costs import (
    ATTACHED,
    BLUR,
    BOND,
    CEILING,
    CLOSE,
    FADED,
    FAR,
    LOYAL,
    MOST_STRANGE,
    NEAR,
    NEAR_SCALE,
    OPPOSED,
    PACE,
    PACE_SCALE,
    PASSING,
    STRANGE,
    TWO_REPORTS,
)
from stream_agg._engine.units.energy.scene import (
    AGE,
    NONE,
    RATE,
    WEIGHT,
    Scene,
    opposed,
)
from stream_agg._engine.units.energy.trails import MARKS, VARIANCE

_FINITE = 1e300


@lean
def pair_conflict(scene: Scene, i: int, j: int) -> float:
    return compare(scene, i, j)[0]


@lean
def compare(scene: Scene, i: int, j: int) -> tuple[float, float, float, float]:
    """J, and the `pace`, `drift` and `passing` of `_follow` that went into it."""
    one, other = scene.members[i], scene.members[j]
    mates = one.home != NONE and one.home == other.home
    attached = mates and (one.attached or other.attached)
    if opposed(one.side, other.side) or (not attached and _barred(scene, i, j)):
        return OPPOSED, 0.0, 0.0, 1.0
    if one.report != NONE or other.report != NONE:
        conflict, pace, drift, passing = _report_conflict(scene, i, j), 0.0, 0.0, 1.0
    else:
        apart, present, pace, drift, passing = _follow(scene, i, j)
        # That they are strangers is a conflict κ, and −log(1 − κ) is log(1 + its odds).
        odds, strange = max(one.lone_odds, other.lone_odds), 0.0
        if odds > 0 and passing > 1:
            likelier = passing / (1 - scene.unsteady + scene.unsteady * passing)
            strange = STRANGE * np.log((1 + odds * likelier) / (1 + odds))
        conflict = _distance_conflict(apart, present) + min(strange, MOST_STRANGE)
        conflict += scene.settings[0].beyond * max(apart - 1, 0.0)
        if mates and conflict > CLOSE:
            conflict = CLOSE + (conflict - CLOSE) / (1 + BOND * min(one.bond, other.bond))
        conflict += PACE * np.log(1 + pace / PACE_SCALE)
        conflict += 0.0 if mates else FADED * max(one.faded, other.faded)
        if mates and conflict * min(one.loyalty, other.loyalty) > LOYAL:
            conflict = LOYAL / min(one.loyalty, other.loyalty)
    return min(conflict, ATTACHED) if attached else conflict, pace, drift, passing


@lean
def _barred(scene: Scene, i: int, j: int) -> bool:
    """Whether a correction parts them, or one observer has reported them as two units."""
    one, other = scene.members[i], scene.members[j]
    found = one.observation != NONE and one.observation == other.observation
    for k in range(one.first_barred, one.end_barred):
        found |= scene.barred[k] == j
    return found


@lean
def _distance_conflict(apart: float, present: float) -> float:
    beyond = min(max(present - CEILING, 0.0), 1e3)
    return NEAR * np.log(1 + apart / NEAR_SCALE) + FAR * (apart + beyond)


@lean
def _follow(scene: Scene, i: int, j: int) -> tuple[float, float, float, float, float]:
    """Two trails, side by side.

    Returns the squared distance, on average and at present; `pace`, the mean squared difference in
    velocity; `drift`, the variance of the distance over what slack and error explain; and
    `passing`, how much likelier that drift is between passers-by than within a unit.
    """
    settings, marks, ages = scene.settings[0], scene.marks, scene.ages
    one, other = scene.members[i], scene.members[j]
    per_span = 1 / (settings.span * settings.span)
    per_speed = 1 / (settings.speed * settings.speed)
    doubt = (one.speed_variance + other.speed_variance) * per_speed
    trust_now = 1 / (1 + doubt / PACE_SCALE)
    pace_now = (one.vx - other.vx) ** 2 + (one.vy - other.vy) ** 2 + (one.vz - other.vz) ** 2
    newer = _gap(marks, i, j, 0)
    now = (lane(newer, 0) ** 2 + lane(newer, 1) ** 2 + lane(newer, 2) ** 2) * per_span
    error_now = min(lane(newer, VARIANCE) * per_span, 1e6)
    slack = scene.slack * scene.slack

    # Weighted sums over the earlier marks, a lane for each of four at a time. The present, whose
    # age is 0 and weight 1, starts the first lane.
    first = lanes(1.0, 0.0, 0.0, 0.0)
    pace_weight = first * trust_now
    pace = pace_weight * (trust_now * min(pace_now * per_speed, CEILING))
    apart_weight = first * (1 / (1 + BLUR * error_now))
    apart = apart_weight * min(now, CEILING)
    # Of 1, the distance d and the age t, and of their squares
    looks, sum_1 = first, first * (1 / (slack + error_now))
    sum_d, sum_dd, sum_t, sum_tt = sum_1 * np.sqrt(now), sum_1 * now, first * 0.0, first * 0.0
    for mark in range(1, MARKS, WIDTH):
        a, b = _gap(marks, i, j, mark), _gap(marks, i, j, mark + 1)
        if lane(a, VARIANCE) == np.inf:
            break
        c, d = _gap(marks, i, j, mark + 2), _gap(marks, i, j, mark + 3)
        dx, dy, dz, variance = _by_axis(a, b, c, d)
        x, y, z, last_variance = _by_axis(newer, a, b, c)
        unknown, newer = variance > _FINITE, d
        say = where(unknown, 0.0, _four(ages, WEIGHT, mark))
        age = where(unknown, 0.0, _four(ages, AGE, mark))
        distance = where(unknown, 0.0, (dx * dx + dy * dy + dz * dz) * per_span)
        error = _capped(variance * per_span, 1e6)
        weight = say / (1 + BLUR * error)
        apart, apart_weight = apart + weight * _capped(distance, CEILING), apart_weight + weight

        weight = say * say / (slack + error)
        looks, sum_1 = looks + say * say, sum_1 + weight
        sum_d, sum_dd = sum_d + weight * root(distance), sum_dd + weight * distance
        sum_t, sum_tt = sum_t + weight * age, sum_tt + weight * age * age

        rate, x, y, z = _four(ages, RATE, mark) * per_speed, dx - x, dy - y, dz - z
        trust = where(unknown, 0.0, 1 / (1 + (variance + last_variance) * rate * (1 / PACE_SCALE)))
        moved = where(unknown, 0.0, _capped((x * x + y * y + z * z) * rate, CEILING))
        pace, pace_weight = pace + say * trust * trust * moved, pace_weight + say * trust

    # Both drifts follow Student's t, with four degrees of freedom and so the power 5/2. That of
    # passers-by is wider by what their speeds would add.
    per_1, per_look = 1 / total(sum_1), 1 / total(looks)
    drift = max(total(sum_dd) - total(sum_d) ** 2 * per_1, 0.0) * per_look
    spread = max(total(sum_tt) - total(sum_t) ** 2 * per_1, 0.0) * per_look
    wider = 1 + spread * PASSING**2 * per_span * (settings.speed * settings.speed)
    ratio = (1 + drift) / (wider + drift)
    passing = (ratio * wider) ** 2 * np.sqrt(ratio)
    mean_pace = total(pace) / (total(pace_weight) + 1e-9)
    return total(apart) / total(apart_weight), now / (1 + error_now), mean_pace, drift, passing


@inlined
def _gap(marks: np.ndarray, i: int, j: int, mark: int) -> Lanes:
    """The difference of two positions, and its variance."""
    return read(marks, i * MARKS + mark) + read(marks, j * MARKS + mark) * lanes(-1, -1, -1, 1)


@inlined
def _by_axis(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    return (
        lanes(lane(a, 0), lane(b, 0), lane(c, 0), lane(d, 0)),
        lanes(lane(a, 1), lane(b, 1), lane(c, 1), lane(d, 1)),
        lanes(lane(a, 2), lane(b, 2), lane(c, 2), lane(d, 2)),
        lanes(lane(a, 3), lane(b, 3), lane(c, 3), lane(d, 3)),
    )


@inlined
def _four(ages: np.ndarray, row: int, mark: int) -> Lanes:
    return lanes(ages[row, mark], ages[row, mark + 1], ages[row, mark + 2], ages[row, mark + 3])


@inlined
def _capped(values: Lanes, most: float) -> Lanes:
    return where(values > most, most, values)


@lean
def _report_conflict(scene: Scene, i: int, j: int) -> float:
    """A report of a whole unit is held against where the other was when the report was made."""
    if scene.members[i].report == NONE:
        i, j = j, i
    report, other, marks, ages = scene.members[i], scene.members[j], scene.marks, scene.ages
    age, mark = report.age, 0
    while mark + 1 < MARKS and ages[AGE, mark + 1] < age and marks[j, mark + 1, VARIANCE] < np.inf:
        mark += 1
    covered = mark + 1 < MARKS and marks[j, mark + 1, VARIANCE] < np.inf
    back, distance = age - ages[AGE, mark], 0.0
    for axis in range(3):
        there = marks[j, mark, axis]
        if covered:
            share = back / (ages[AGE, mark + 1] - ages[AGE, mark])
            there += share * (marks[j, mark + 1, axis] - there)
        else:
            there -= back * (other.vx, other.vy, other.vz)[axis]
        distance += (marks[i, 0, axis] - age * (report.vx, report.vy, report.vz)[axis] - there) ** 2
    variance = marks[i, 0, VARIANCE] + marks[j, mark, VARIANCE]
    if not covered:
        variance += back * back * min(other.speed_variance, scene.settings[0].speed ** 2)
    distance /= scene.settings[0].span ** 2 + BLUR * variance
    conflict = _distance_conflict(min(distance, CEILING), distance)
    return conflict if other.report == NONE else TWO_REPORTS * conflict
