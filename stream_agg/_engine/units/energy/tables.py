"""One level's templates and scales, in the form that kernels read.

A slot for something from further down than the level below is filled by a *proxy*: a unit of one,
which is never shown, and carries its member up through each level between.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_agg._engine.units.energy import costs
from stream_agg._engine.units.energy.variant import Variant
from stream_agg._model.config import Config
from stream_agg._model.levels import Level, Slot

SETTINGS = np.dtype(
    [
        ("span", "f8"),
        ("speed", "f8"),
        ("min_fit", "f8"),
        # The costs that follow the level's wear
        ("wear", "f8"),
        ("unit", "f8"),
        ("missing", "f8"),
        ("alone", "f8"),
        ("beyond", "f8"),
        ("patch", "i8"),  # the most elements in a patch, and so in a unit
        ("kinds", "i8"),  # the most rows of slots in a template
        ("templates_count", "i8"),  # whether templates are part of the energy
        ("templates_move", "i8"),  # whether steps 2 to 5 run
        ("of_units", "i8"),  # whether the elements are units, and not vehicles
    ]
)
TEMPLATE = np.dtype(
    [
        ("start", "i8"),
        ("kinds", "i8"),
        ("size", "i8"),  # the least members of a whole unit,
        ("most", "i8"),  # and the most
        ("proxy", "i8"),
        ("overlap", "i8"),  # whether some type suits two of its slots
    ]
)
# A range is two rows with one `type`: the places that must be filled, and then the optional ones.
SLOT = np.dtype(
    [
        ("type", "i8"),  # a column of `Scene.misfit`: a type, or after those a choice of types
        ("count", "i8"),
        ("empty", "f8"),  # the cost of each place that is
        ("least", "i8"),  # of the whole range
        ("most", "i8"),  # the same; 0 in its second row
        ("vehicles", "i8"),  # the fewest in a whole member
    ]
)

_SMALLEST_PATCH, _LARGEST_PATCH = 24, 256
_PROXY = "/"


class LevelTables(NamedTuple):
    settings: np.ndarray  # one SETTINGS record
    templates: np.ndarray  # TEMPLATE; each owns `kinds` rows of `slots`, from `start`
    slots: np.ndarray  # SLOT
    choices: np.ndarray  # (choices, types): which types each has
    most_alone: np.ndarray  # for each type, the most that it costs in no unit


class LevelSpec(NamedTuple):
    """A level of the configuration, in a form that can be hashed and saved."""

    name: str
    span_m: float
    min_fit: float
    accel_mps2: float
    types: tuple[str, ...]
    templates: tuple[str, ...]  # the proxies come last
    slots: tuple[tuple[Slot, ...], ...]
    of_units: bool
    vehicles: tuple[int, ...]  # the fewest in a whole element of each type
    real: int  # how many templates are no proxies

    @property
    def choices(self) -> tuple[Slot, ...]:
        every = (slot for own in self.slots for slot in own if slot.types != (slot.label,))
        return tuple({slot.label: slot for slot in every}.values())

    @property
    def labels(self) -> tuple[str, ...]:
        """Of the columns of `Scene.misfit`."""
        return (*self.types, *(slot.label for slot in self.choices))


def specs(config: Config) -> list[LevelSpec]:
    found: list[LevelSpec] = []
    types, vehicles = tuple(config.vehicles.types), (1,) * len(config.vehicles.types)
    for depth, level in enumerate(config.levels):
        own = {
            name: tuple(_seen_from(depth, slot) for slot in slots)
            for name, slots in _slots(level, depth)
        }
        real = len(own)
        for height, above in enumerate(config.levels[depth + 1 :], depth + 1):
            for slot in (slot for _, slots in _slots(above, height) for slot in slots):
                for name in _seen_from(depth, slot).types if slot.depth <= depth else ():
                    own[_PROXY + name] = (Slot(name, depth, (name,), 1, 1),)
        scales = level.span_m, level.min_fit, config.vehicles.accel_mps2
        templates = tuple(own), tuple(own.values())
        found.append(LevelSpec(level.name, *scales, types, *templates, depth > 0, vehicles, real))
        vehicles = tuple(
            sum(slot.least * _fewest_vehicles(found[-1], slot) for slot in slots)
            for slots in own.values()
        )
        types = tuple(own)
    return found


def is_proxy(spec: LevelSpec, units: np.ndarray) -> np.ndarray:
    return units["favourite"] >= spec.real


def _slots(level: Level, depth: int) -> list[tuple[str, tuple[Slot, ...]]]:
    plain = {
        name: tuple(Slot(kind, depth, (kind,), count, count) for kind, count in counts.items())
        for name, counts in level.templates.items()
    }
    return [(name, level.slots.get(name, slots)) for name, slots in plain.items()]


def _seen_from(depth: int, slot: Slot) -> Slot:
    return slot._replace(types=tuple(_PROXY * (depth - slot.depth) + name for name in slot.types))


def _fewest_vehicles(spec: LevelSpec, slot: Slot) -> int:
    return min(spec.vehicles[spec.types.index(name)] for name in slot.types)


@lru_cache(maxsize=256)
def tables_for(spec: LevelSpec, variant: Variant, wear: float = 0.0) -> LevelTables:
    """`wear` runs from 0, where units are whole, to 1."""
    unit, missing, alone = (
        fresh + wear * (worn - fresh) for fresh, worn in zip(costs.FRESH, costs.WORN, strict=True)
    )
    column = {label: number for number, label in enumerate(spec.labels)}
    rows: list[tuple] = []
    templates = np.zeros(len(spec.slots), TEMPLATE)
    for number, slots in enumerate(spec.slots):
        start = len(rows)
        for slot in slots:
            label, least, most = column[slot.label], slot.least, slot.most
            vehicles = _fewest_vehicles(spec, slot)
            if least:
                rows.append((label, least, missing, least, most, vehicles))
            if most > least:
                rows.append((label, most - least, 0.0, least, 0 if least else most, vehicles))
        types = [name for slot in slots for name in slot.types]
        sizes = sum(slot.least for slot in slots), sum(slot.most for slot in slots)
        flags = number >= spec.real, len(set(types)) < len(types)
        templates[number] = start, len(rows) - start, *sizes, *flags
    settings = (
        spec.span_m,
        (spec.accel_mps2 * spec.span_m) ** 0.5,
        spec.min_fit,
        wear,
        costs.UNIT_BY_DISTANCE if variant is Variant.DISTANCE else unit,
        missing,
        alone,
        0.0 if spec.of_units else costs.BEYOND,
        np.clip(3 * templates["most"].max(), _SMALLEST_PATCH, _LARGEST_PATCH),
        templates["kinds"].max(),
        variant is not Variant.DISTANCE,
        variant is Variant.SEVEN_STEPS,
        spec.of_units,
    )
    choices = np.array([np.isin(spec.types, slot.types) for slot in spec.choices], bool)
    most_alone = np.full(len(spec.types), np.inf)
    most_alone[[_PROXY + name in spec.templates for name in spec.types]] = costs.ALONE_ON_CALL
    most_alone[[name.startswith(_PROXY) for name in spec.types]] = costs.PROXY_ALONE
    places = np.array(rows, SLOT), choices.reshape(-1, len(spec.types))
    return LevelTables(np.array([settings], SETTINGS), templates, *places, most_alone)
