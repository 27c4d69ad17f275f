"""How likely a new row's first place, motion and type are, if it is a given older row."""

import math
from collections.abc import Mapping

import numpy as np

from stream_agg._engine.forest.table import (
    HERE,
    ON_COURSE,
    ROAMING,
    SETTLED,
    Yardsticks,
    length,
    length2,
)
from stream_agg._engine.forest.whereabouts import moving_chance

STRANGERS = 0.016  # how many unknown vehicles turn up in a square span

_TAIL = 6.0  # the degrees of freedom of Student's t
_SHUFFLED = 0.1  # the chance that one has changed its place in a unit that stands
_LEAVING = 0.1  # the chance that one that stood here is just now driving off,
_UNSEEN_START = 0.3  # and how far, in spans, it has gone before it is seen to
_CHANGE = 0.2  # the chance that one has halted, or moved on, just before it is seen
_LOST_TRACK = 0.05  # the chance that silence was the fault of the tracker
_TURNED = 0.2  # that it now heads another way
_READ = (
    *("first_seen", "last_seen", "time", "start", "start_variance", "place", "variance", "side"),
    *("velocity", "speed_error", "weight", "centre", "spread", "drift", "real", "label"),
)

Columns = Mapping[str, np.ndarray]


def columns(rows: np.ndarray, which: np.ndarray) -> Columns:
    """What this module reads of some rows. Whole rows are large, and pairs are many."""
    return {name: rows[name][which] for name in _READ}


def density(apart2: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    return (1 + apart2 / (_TAIL * variance)) ** (-1 - _TAIL / 2) / (2 * math.pi * variance)


def same_side(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return (one == other) | (one * other == 0)


def possible(new: Columns, old: Columns, scales: Yardsticks) -> np.ndarray:
    away = new["first_seen"] - old["last_seen"]
    reach = scales.max_speed * away + 5 * np.sqrt(new["start_variance"] + old["variance"])
    near = length(new["start"] - old["place"]) <= reach + scales.reach_m
    return (away > 0) & near & same_side(new["side"], old["side"])


def place_densities(
    new: Columns, old: Columns, blur_m: float, scales: Yardsticks
) -> tuple[np.ndarray, np.ndarray]:
    """In two parts: that it has gone on as it was, and that it has done anything else."""
    moving = moving_chance(new, scales)
    still, moving = np.nan_to_num(1 - moving, nan=1.0), np.nan_to_num(moving, nan=1.0)
    weight, centre = old["weight"], old["centre"]
    spread = old["spread"] + new["variance"][:, None] + blur_m**2
    apart2 = length2(new["start"] - centre[:, HERE])
    stood = (1 - _SHUFFLED) * density(apart2, spread[:, HERE] - blur_m**2)
    stood = weight[:, HERE] * still * (stood + _SHUFFLED * density(apart2, spread[:, HERE]))
    leaving = spread[:, HERE] + (_UNSEEN_START * scales.span_m) ** 2
    other = weight[:, HERE] * _LEAVING * (1 - still) * density(apart2, leaving)
    apart2 = length2(new["start"] - centre[:, SETTLED])
    other += weight[:, SETTLED] * np.maximum(still, _CHANGE) * density(apart2, spread[:, SETTLED])

    def on_the_move(hypothesis: int, velocity: np.ndarray) -> np.ndarray:
        early = (old["time"] - new["last_seen"])[:, None]
        apart2 = length2(new["place"] + early * velocity - centre[:, hypothesis])
        along = np.einsum("ij,ij->i", new["velocity"], velocity)
        along /= length(new["velocity"]) * length(velocity) + scales.halting_speed**2
        heading = _TURNED + (1 - _TURNED) * (1 + along) ** 2
        return np.maximum(moving, _CHANGE) * heading * density(apart2, spread[:, hypothesis])

    # Silence since it was first seen again says nothing against it.
    age = np.maximum(new["first_seen"] - old["last_seen"], 0)
    lost = np.nan_to_num(moving_chance(old, scales)) * np.exp(-age / (2 * scales.window_s))
    drove = (weight[:, ON_COURSE] + _LOST_TRACK * lost) * on_the_move(ON_COURSE, old["velocity"])
    other += weight[:, ROAMING] * on_the_move(ROAMING, old["drift"])
    allowed = old["real"] * possible(new, old, scales)
    return allowed * (stood + drove), allowed * other


def beliefs(rows: np.ndarray) -> np.ndarray:
    types = rows["types"] * rows["past_types"]
    return types / types.sum(axis=1, keepdims=True)


def type_odds(new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """How much likelier two beliefs are to be of one vehicle than of two."""
    return new.shape[-1] * np.einsum("...i,...i->...", new, old)
