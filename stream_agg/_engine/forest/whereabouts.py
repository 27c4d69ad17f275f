"""Where a vehicle may be by now: a Markov chain over the four hypotheses of its row."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.forest.table import (
    HERE,
    HYPOTHESES,
    ON_COURSE,
    ROAMING,
    SETTLED,
    Yardsticks,
    length,
    length2,
)

# In windows
USUAL_HALT = 30.0
_MARCH = 6.0  # how long it drives before it halts
_STRAIGHT = 3.0  # how long a heading says where it is going
_STEP = 0.5

CROSSING = 0.25  # the chance that a heading hides it from a radar for movers
_MARCHING = 0.25  # the chance that a vehicle of unknown speed is on the move
_SHARP = 0.8  # the share of turns after which its course says nothing
_SWERVE = 0.35  # the share of its way by which it strays from its course,
_WANDER = 0.4  # and the same with no course
_STOPPING = 0.15  # how far from its course it halts, in spans


def moving_chance(rows: np.ndarray | Mapping[str, np.ndarray], scales: Yardsticks) -> np.ndarray:
    """At its last report."""
    speed, error = length(rows["velocity"]), rows["speed_error"]
    known = error < 0.5 * scales.usual_speed
    odds = (
        speed / np.maximum(1.5 * scales.halting_speed, np.minimum(error, scales.max_speed))
    ) ** 4
    return np.where(known | (odds > 1), odds / (1 + odds), np.nan)


def start_from_fix(rows: np.ndarray, scales: Yardsticks) -> None:
    moving = moving_chance(rows, scales)
    unknown, weight = np.isnan(moving), rows["weight"]
    weight[:, ON_COURSE], weight[:, ROAMING] = np.nan_to_num(moving), _MARCHING * unknown
    weight[:, HERE], weight[:, SETTLED] = 1 - weight[:, ON_COURSE] - weight[:, ROAMING], 0.0
    rows["centre"], rows["spread"] = rows["place"][:, None], rows["variance"][:, None]
    rows["time"], rows["drift"], rows["unmissed"] = rows["last_seen"], 0.0, 1.0
    rows["crossing"], rows["halting"], rows["vanished"] = CROSSING, 1.0, False


def predict(rows: np.ndarray, time: float, halt_s: float, scales: Yardsticks) -> None:
    lengths = float(scales.window_s), float(halt_s), float(scales.span_m)
    _predict(rows, float(time), *lengths, float(scales.usual_speed))


@kernel
def _predict(
    rows: np.ndarray, time: float, window_s: float, halt_s: float, span_m: float, usual: float
) -> None:
    for i in range(len(rows)):
        row = rows[i]
        while row.time < time:
            dt = min(time - row.time, _STEP * window_s)
            _drive(row, 0.5 * dt, window_s, usual)
            _halt_and_leave(row, dt, window_s, halt_s, span_m, usual)
            _drive(row, 0.5 * dt, window_s, usual)
            row.time = time if time - row.time < 1e-3 else row.time


@lean
def _drive(row: Any, dt: float, window_s: float, usual: float) -> None:
    age, straight = row.time + 0.5 * dt - row.last_seen, _STRAIGHT * window_s
    ahead, fading = dt * math.exp(-age / straight), math.exp(-dt / straight)
    speed2 = 0.0
    for axis in range(3):
        row.centre[ON_COURSE, axis] += ahead * row.velocity[axis]
        row.centre[ROAMING, axis] += dt * row.drift[axis]
        row.drift[axis] *= fading
        speed2 += row.velocity[axis] ** 2
    swerve = _SWERVE * math.sqrt(speed2) * min(age / (0.5 * window_s), 1.0)
    swerve = math.hypot(swerve, min(row.speed_error, usual))
    row.spread[ON_COURSE] = (math.sqrt(row.spread[ON_COURSE]) + swerve * dt) ** 2
    row.spread[ROAMING] = (math.sqrt(row.spread[ROAMING]) + _WANDER * usual * dt) ** 2
    row.time += dt


@lean
def _halt_and_leave(
    row: Any, dt: float, window_s: float, halt_s: float, span_m: float, usual: float
) -> None:
    speed = math.sqrt(row.velocity[0] ** 2 + row.velocity[1] ** 2 + row.velocity[2] ** 2)
    halts, leaves = dt / (_MARCH * window_s), 1 - math.exp(-dt / halt_s)
    near = speed * (row.time - row.last_seen) < 0.5 * span_m
    # One that was slow was about to stop.
    haste = max(usual / (speed + 1e-9), 1.0) ** 2 * (row.halting if near else 1.0)
    stops = 1 - math.exp(-halts * haste)
    blur = min(_STOPPING * span_m * speed / usual, _STOPPING * span_m) ** 2
    _flow(row, ON_COURSE, HERE if near else SETTLED, stops, blur)
    # Whatever sets out or turns takes a new heading.
    turns = 1 - math.exp(-dt / (_STRAIGHT * window_s))
    kept = (1 - turns) * row.weight[ROAMING]
    _flow(row, ON_COURSE, ROAMING, _SHARP * turns, 0.0)
    _flow(row, SETTLED, ROAMING, leaves, 0.0)
    _flow(row, HERE, ROAMING, leaves, 0.0)
    row.crossing = CROSSING + (row.crossing - CROSSING) * kept / (row.weight[ROAMING] + 1e-300)
    _flow(row, ROAMING, SETTLED, 1 - math.exp(-halts), 0.0)


@lean
def _flow(row: Any, source: int, target: int, share: float, blur: float) -> None:
    """Move a share of one hypothesis into another, and match the moments of the mixture."""
    moved = share * row.weight[source]
    row.weight[source] -= moved
    row.weight[target] += moved
    new, apart2 = moved / (row.weight[target] + 1e-300), 0.0
    for axis in range(3):
        step = row.centre[source, axis] - row.centre[target, axis]
        row.centre[target, axis] += new * step
        row.drift[axis] *= 1 - new if target == ROAMING else 1.0
        apart2 += step * step
    theirs = row.spread[source] + blur + 0.5 * (1 - new) * apart2
    row.spread[target] += new * (theirs - row.spread[target])


def _inside(spread: np.ndarray, reach_m: float) -> np.ndarray:
    return -np.expm1(-0.5 * reach_m**2 / (spread + 1e-9))


def likeliest(rows: np.ndarray, scales: Yardsticks) -> np.ndarray:
    """The hypothesis at whose centre each vehicle is shown."""
    return (rows["weight"] * _inside(rows["spread"], scales.span_m)).argmax(axis=1)


def offsets2(rows: np.ndarray, best: np.ndarray) -> np.ndarray:
    """The squared distance of each hypothesis from the likeliest."""
    centre = rows["centre"]
    return length2(centre - centre[np.arange(len(rows)), best, None])


def chance_within(rows: np.ndarray, apart2: np.ndarray, reach_m: float) -> np.ndarray:
    """Of the place from which the hypotheses are `apart2`."""
    spread = rows["spread"]
    near = _inside(spread, reach_m) * np.exp(-apart2 / (2 * spread + 1.5 * reach_m**2))
    return (rows["weight"] * near).sum(axis=1)


def expected(rows: np.ndarray, reach_m: float, scales: Yardsticks) -> tuple[np.ndarray, ...]:
    """Each row's likeliest place, the velocity and variance there, and its chance within reach."""
    best = likeliest(rows, scales)
    apart2, velocity = offsets2(rows, best), rows["velocity"] * (best == ON_COURSE)[:, None]
    variance = (rows["weight"] * (rows["spread"] + 0.5 * apart2)).sum(axis=1)
    place = rows["centre"][np.arange(len(rows)), best]
    return place, velocity, variance, chance_within(rows, apart2, reach_m)


def weigh(rows: np.ndarray, which: np.ndarray, likelihood: np.ndarray) -> np.ndarray:
    """Bayes' rule, with a likelihood for each hypothesis. Returns that of each whole row."""
    assert likelihood.shape[1] == HYPOTHESES
    weight = rows["weight"][which] * likelihood + 1e-12
    total = weight.sum(axis=1)
    rows["weight"][which] = weight / total[:, None]
    return total
