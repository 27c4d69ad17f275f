"""One level's templates and costs, in the form that kernels read.

Costs are weights of conflict, −log(1 − c). Distances count in spans and velocities in
√(acceleration × span), the difference in speed that can be undone within about one span, so that no
number here has a unit.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_agg._engine.units.variant import Variant
from stream_agg._model.config import Config

COSTS = {
    # The conflict of a pair
    "near": 0.9,
    "spacing": 0.06,
    "far": 2.4,
    "pace": 2.6,
    "pace_scale": 0.065,
    "drift": 1.0,
    "blur": 10.0,
    "ceiling": 4.0,
    "memory": 1.0,
    # The cost of a cluster
    "unit": 4.4,
    "missing": 2.0,
    "surplus": 3.0,
    "untyped": 3.5,
    "alone": 4.2,
    "telling": 1.0,
    "misfit": 1.0,
    "habit": 0.15,
    "learn_alone": 0.15,
    "faint": 1.0,
    # The search
    "margin": 0.25,
    "retype": 0.5,
    "alarm": 1.0,
    "reach": 2.0,
    "hot": 2.0,
    "core": 0.9,
    "kin": 4.0,
    "poor_wait": 8,
    "good_wait": 32,
    "lone_wait": 1,
    "poor": 1.0,
    "starts": 15,
    "few": 0.01,
    "x1": 0.0,
    "x2": 0.0,
    "x3": 0.0,
}

SETTINGS = np.dtype(
    [(name, "f8") for name in ("span", "speed", "min_fit", *COSTS)]
    + [(name, "i8") for name in ("patch", "kinds", "templates_count", "templates_move")]
)
TEMPLATE = np.dtype([("start", "i8"), ("kinds", "i8"), ("size", "i8"), ("missing", "f8")])
SLOT = np.dtype([("type", "i8"), ("count", "i8")])

_SMALLEST_PATCH = 24
_USUAL_SIZE = 6


class Rules(NamedTuple):
    settings: np.ndarray  # one SETTINGS record
    templates: np.ndarray  # TEMPLATE; each owns `kinds` rows of `slots`, from `start`
    slots: np.ndarray  # SLOT


class Plan(NamedTuple):
    """A level of the configuration, in a form that can be hashed and saved."""

    name: str
    span_m: float
    min_fit: float
    accel_mps2: float
    types: tuple[str, ...]
    templates: tuple[str, ...]
    slots: tuple[tuple[tuple[str, int], ...], ...]


def plans(config: Config) -> list[Plan]:
    found, types = [], tuple(config.vehicles.types)
    for level in config.levels:
        slots = tuple(tuple(template.items()) for template in level.templates.values())
        names, accel = tuple(level.templates), config.vehicles.accel_mps2
        found.append(Plan(level.name, level.span_m, level.min_fit, accel, types, names, slots))
        types = names
    return found


@lru_cache(maxsize=64)
def rules_for(plan: Plan, variant: Variant) -> Rules:
    index = {name: number for number, name in enumerate(plan.types)}
    slots = [(index[name], count) for template in plan.slots for name, count in template]
    templates = np.zeros(len(plan.slots), TEMPLATE)
    templates["kinds"] = [len(template) for template in plan.slots]
    templates["start"] = templates["kinds"].cumsum() - templates["kinds"]
    templates["size"] = [sum(count for _, count in template) for template in plan.slots]
    # One vehicle short of thirty says less than one short of four.
    templates["missing"] = COSTS["missing"] * np.minimum(1, _USUAL_SIZE / templates["size"])
    values = COSTS | {
        "span": plan.span_m,
        "speed": (plan.accel_mps2 * plan.span_m) ** 0.5,
        "min_fit": plan.min_fit,
        "patch": max(_SMALLEST_PATCH, 3 * templates["size"].max()),
        "kinds": templates["kinds"].max(),
        "templates_count": variant is not Variant.DISTANCE,
        "templates_move": variant is Variant.SEVEN_STEPS,
    }
    settings = np.array([tuple(values[name] for name in SETTINGS.names or ())], SETTINGS)
    return Rules(settings, templates, np.array(slots, SLOT))
