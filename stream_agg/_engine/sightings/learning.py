"""What an area learns from its sightings: how often a group is seen, and how formations move.

Each value takes a step only if the standing formations are likelier with it, against a prior that
pulls it back to where it began. So it is bounded, and follows a feed that changes.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

import numpy as np

from stream_agg._engine.sightings.energy import Revisits, motion_cost
from stream_agg._engine.sightings.motion import MotionModel
from stream_agg._engine.sightings.records import Formation
from stream_agg._engine.standing import span_of
from stream_agg._model.config import Config

_Model = TypeVar("_Model", MotionModel, Revisits)

_FORMATIONS = 16
_STEP = 1.25
# One sigma of each prior, as a factor. No value goes further than _REACH sigmas.
_MOTION_PRIOR = {
    "speed": 1.3,
    "drift": 2,
    "wander": 2.5,
    "manoeuvres": 2,
    "strays": 2,
    "course_error": 1.3,
    "error_scale": 1.3,
    "disorder": 2,
    "wrong_courses": 3,
}
_REACH = 3
_LEAST_SCATTER, _LEAST_IRREGULAR = 0.2, 0.03
_GROUPS = 40


def first_motion(config: Config) -> MotionModel:
    """Fitted to simulated companies on roads and across country, and scaled by the settings."""
    span = span_of(config)
    spread = config.levels[1].span_m / 3 if len(config.levels) > 1 else 1.25 * span
    speed = 0.4 * config.vehicles.max_speed_mps
    return MotionModel(
        speed=speed,
        spread=spread,
        drift=0.012 * speed / span,
        wander=0.007 * span,
        manoeuvres=0.05 * speed / span,
        strays=0.01,
        course_error=0.28,  # the eight points of the compass, and some misjudgement
        error_scale=1.2,
        disorder=0.05,
        wrong_courses=0.015,
    )


def first_revisits(config: Config) -> Revisits:
    """With a vaguer first guess, two close groups are taken for one that is seen twice as often."""
    return Revisits(config.window.length_s / 3, scatter=0.3, irregular=0.08)


def learn_motion(
    model: MotionModel, first: MotionModel, formations: list[Formation]
) -> MotionModel:
    sample = sorted(formations, key=lambda each: -sum(map(len, each)))[:_FORMATIONS]
    tables = [
        (np.array([spot.row for group in each for spot in group]), np.array([*map(len, each)]))
        for each in sample
    ]

    def cost(trial: MotionModel) -> float:
        sigmas = [
            math.log(getattr(trial, name) / getattr(first, name), sigma)
            for name, sigma in _MOTION_PRIOR.items()
        ]
        if max(map(abs, sigmas)) > _REACH:
            return math.inf
        parameters = np.array(trial)
        return sum(z * z / 2 for z in sigmas) + sum(motion_cost(*t, parameters) for t in tables)

    return _descend(model, list(_MOTION_PRIOR), cost, _STEP)


def learn_revisits(
    model: Revisits, first: Revisits, formations: list[Formation], heard_until: float
) -> Revisits:
    groups = [group for each in formations for group in each]
    groups = groups[:: 1 + len(groups) // _GROUPS]
    gaps = [after.time - before.time for group in groups for before, after in pairwise(group)]
    # Short gaps end first, so without the silences a young feed would seem faster than it is.
    silences = [heard_until - group[-1].time for group in groups]

    def cost(trial: Revisits) -> float:
        if trial.scatter < _LEAST_SCATTER or not _LEAST_IRREGULAR <= trial.irregular <= 1:
            return math.inf
        prior = sum(math.log(a / b, 2) ** 2 / 2 for a, b in zip(trial, first, strict=True))
        ended = sum(math.log(trial.density(gap)) for gap in gaps)
        return prior - ended - sum(math.log(trial.silence(gap)) for gap in silences)

    for _ in range(12):
        before, model = model, _descend(model, list(Revisits._fields), cost, _STEP**0.5)
        if model == before:
            break
    return model


def _descend(model: _Model, names: list[str], cost: Callable[[_Model], float], by: float) -> _Model:
    least = cost(model)
    for name in names:
        for step in (by, 1 / by):
            trial = model._replace(**{name: getattr(model, name) * step})
            if (found := cost(trial)) < least:
                model, least = trial, found
                break
    return model
