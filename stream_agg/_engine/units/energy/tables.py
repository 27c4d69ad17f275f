"""One level's templates and scales, in the form that kernels read."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_agg._engine.units.energy.costs import UNIT, UNIT_BY_DISTANCE
from stream_agg._engine.units.energy.variant import Variant
from stream_agg._model.config import Config

SETTINGS = np.dtype(
    [
        ("span", "f8"),
        ("speed", "f8"),
        ("min_fit", "f8"),
        ("unit", "f8"),
        ("patch", "i8"),  # the most elements in a patch, and so in a unit
        ("kinds", "i8"),  # the most types in a template
        ("templates_count", "i8"),  # whether templates are part of the energy
        ("templates_move", "i8"),  # whether steps 2 to 5 run
        ("of_units", "i8"),  # whether the elements are units, and not vehicles
    ]
)
TEMPLATE = np.dtype([("start", "i8"), ("kinds", "i8"), ("size", "i8")])
SLOT = np.dtype([("type", "i8"), ("count", "i8")])

_SMALLEST_PATCH, _LARGEST_PATCH = 24, 256


class LevelTables(NamedTuple):
    settings: np.ndarray  # one SETTINGS record
    templates: np.ndarray  # TEMPLATE; each owns `kinds` rows of `slots`, from `start`
    slots: np.ndarray  # SLOT


class LevelSpec(NamedTuple):
    """A level of the configuration, in a form that can be hashed and saved."""

    name: str
    span_m: float
    min_fit: float
    accel_mps2: float
    types: tuple[str, ...]
    templates: tuple[str, ...]
    slots: tuple[tuple[tuple[str, int], ...], ...]
    of_units: bool


def specs(config: Config) -> list[LevelSpec]:
    found: list[LevelSpec] = []
    types = tuple(config.vehicles.types)
    for level in config.levels:
        slots = tuple(tuple(template.items()) for template in level.templates.values())
        names, accel = tuple(level.templates), config.vehicles.accel_mps2
        scales = level.span_m, level.min_fit, accel
        found.append(LevelSpec(level.name, *scales, types, names, slots, of_units=bool(found)))
        types = names
    return found


@lru_cache(maxsize=64)
def tables_for(spec: LevelSpec, variant: Variant) -> LevelTables:
    index = {name: number for number, name in enumerate(spec.types)}
    slots = [(index[name], count) for template in spec.slots for name, count in template]
    templates = np.zeros(len(spec.slots), TEMPLATE)
    templates["kinds"] = [len(template) for template in spec.slots]
    templates["start"] = templates["kinds"].cumsum() - templates["kinds"]
    templates["size"] = [sum(count for _, count in template) for template in spec.slots]
    settings = (
        spec.span_m,
        (spec.accel_mps2 * spec.span_m) ** 0.5,
        spec.min_fit,
        UNIT_BY_DISTANCE if variant is Variant.DISTANCE else UNIT,
        np.clip(3 * templates["size"].max(), _SMALLEST_PATCH, _LARGEST_PATCH),
        templates["kinds"].max(),
        variant is not Variant.DISTANCE,
        variant is Variant.SEVEN_STEPS,
        spec.of_units,
    )
    return LevelTables(np.array([settings], SETTINGS), templates, np.array(slots, SLOT))
