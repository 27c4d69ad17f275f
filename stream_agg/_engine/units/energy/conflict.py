"""J of Eq. 1: the weight of conflict between two elements being in one unit."""

import numpy as np

from stream_agg._compiled import lean
from stream_agg._engine.units.energy.costs import (
    ATTACHED,
    BLUR,
    BOND,
    CEILING,
    CLOSE,
    DRIFT_TAIL,
    FADED,
    FAR,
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
        likelier = passing / (1 - scene.unsteady + scene.unsteady * passing)
        odds = max(one.lone_odds, other.lone_odds)
        strange = STRANGE * np.log(max((1 + odds * likelier) / (1 + odds), 1.0))
        conflict = _distance_conflict(apart, present) + min(strange, MOST_STRANGE)
        if mates and conflict > CLOSE:
            conflict = CLOSE + (conflict - CLOSE) / (1 + BOND * min(one.bond, other.bond))
        conflict += PACE * np.log(1 + pace / PACE_SCALE)
        conflict += 0.0 if mates else FADED * max(one.faded, other.faded)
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
    apart, apart_weight, present = 0.0, 0.0, 0.0
    doubt = (one.speed_variance + other.speed_variance) * per_speed
    pace_weight = 1 / (1 + doubt / PACE_SCALE)
    pace = (one.vx - other.vx) ** 2 + (one.vy - other.vy) ** 2 + (one.vz - other.vz) ** 2
    pace = pace_weight * pace_weight * min(pace * per_speed, CEILING)
    x, y, z, last_variance = 0.0, 0.0, 0.0, 0.0
    # Weighted sums of 1, the distance d and the age t, and of their squares
    looks, sum_1, sum_d, sum_dd, sum_t, sum_tt = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for mark in range(MARKS):
        variance = marks[i, mark, VARIANCE] + marks[j, mark, VARIANCE]
        if mark > 0 and variance == np.inf:
            break
        dx = marks[i, mark, 0] - marks[j, mark, 0]
        dy = marks[i, mark, 1] - marks[j, mark, 1]
        dz = marks[i, mark, 2] - marks[j, mark, 2]
        distance = (dx * dx + dy * dy + dz * dz) * per_span
        error = min(variance * per_span, 1e6)
        weight = ages[mark, WEIGHT] / (1 + BLUR * error)
        apart += weight * min(distance, CEILING)
        apart_weight += weight

        look = ages[mark, WEIGHT] * ages[mark, WEIGHT]
        weight = look / (scene.slack * scene.slack + error)
        looks, sum_1 = looks + look, sum_1 + weight
        sum_d, sum_dd = sum_d + weight * np.sqrt(distance), sum_dd + weight * distance
        sum_t, sum_tt = sum_t + weight * ages[mark, AGE], sum_tt + weight * ages[mark, AGE] ** 2

        if mark == 0:
            present = distance / (1 + error)
        else:
            rate = ages[mark, RATE] * per_speed
            trust = 1 / (1 + (variance + last_variance) * rate / PACE_SCALE)
            moved = ((dx - x) ** 2 + (dy - y) ** 2 + (dz - z) ** 2) * rate
            weight = ages[mark, WEIGHT] * trust
            pace += weight * trust * min(moved, CEILING)
            pace_weight += weight
        x, y, z, last_variance = dx, dy, dz, variance

    # Both drifts follow Student's t. That of passers-by is wider by what their speeds would add.
    drift = max(sum_dd - sum_d * sum_d / sum_1, 0.0) / looks
    wider = 1 + max(sum_tt - sum_t * sum_t / sum_1, 0.0) / looks * PASSING**2 * per_span / per_speed
    passing = ((1 + drift) / (1 + drift / wider)) ** DRIFT_TAIL / np.sqrt(wider)
    return apart / apart_weight, present, pace / (pace_weight + 1e-9), drift, passing


@lean
def _report_conflict(scene: Scene, i: int, j: int) -> float:
    """A report of a whole unit is held against where the other was when the report was made."""
    if scene.members[i].report == NONE:
        i, j = j, i
    report, other, marks, ages = scene.members[i], scene.members[j], scene.marks, scene.ages
    age, mark = report.age, 0
    while mark + 1 < MARKS and ages[mark + 1, AGE] < age and marks[j, mark + 1, VARIANCE] < np.inf:
        mark += 1
    covered = mark + 1 < MARKS and marks[j, mark + 1, VARIANCE] < np.inf
    back, distance = age - ages[mark, AGE], 0.0
    for axis in range(3):
        there = marks[j, mark, axis]
        if covered:
            share = back / (ages[mark + 1, AGE] - ages[mark, AGE])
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
