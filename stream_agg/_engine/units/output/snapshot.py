"""The units of one tick, in arrays until someone asks for entities."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stream_agg._compiled import kernel
from stream_agg._engine.elements import Elements, entity_ids
from stream_agg._engine.encoding.level import EncodedLevel, Parents
from stream_agg._engine.units.energy.scene import NONE
from stream_agg._engine.units.energy.tables import LevelSpec
from stream_agg._engine.units.inputs.corrections import ByNumber
from stream_agg._engine.units.level import Grouping
from stream_agg._engine.units.output.corrected import show_corrections
from stream_agg._engine.units.output.entities import encode_units
from stream_agg._engine.units.output.vehicle_types import show_retyped, show_suggested_types
from stream_agg._model.config import VEHICLE, Vehicles
from stream_agg._model.outcome import LevelStats
from stream_agg._model.picture import Event, UnseenUnit


@dataclass
class UnitsSnapshot:
    """It is never changed, so any thread may read it."""

    _news: list[Callable[[], list[Event]]]
    unseen: list[UnseenUnit]
    _kinds: Vehicles
    _vehicles: Elements
    _specs: list[LevelSpec]
    _levels: list[Grouping]
    _rulings: list[ByNumber]  # the vehicles' first
    _era: str

    @property
    def events(self) -> list[Event]:
        return [event for tell in self._news for event in tell()]

    @property
    def stats(self) -> list[LevelStats]:
        found = []
        for spec, level in zip(self._specs, self._levels, strict=True):
            units = level.state.units
            conflict, mean = _mean_figures(units) if len(units) else (0.0, NONE)
            fit = None if mean == NONE else mean
            found.append(
                LevelStats(spec.name, len(units), level.sweeps, conflict, fit, level.bounded)
            )
        return found

    def parents(self, depth: int = 0) -> Parents:
        """Each vehicle's unit, or with `depth` that of each unit so many levels up."""
        count = len(self._numbers(depth))
        if depth == len(self._levels):
            return Parents([], np.full(count, NONE))
        return Parents(self.ids[depth + 1], self._levels[depth].state.members["unit"][:count])

    def encode(self, encoding: str, vehicles: EncodedLevel | None = None) -> list[EncodedLevel]:
        """The units, and the `vehicles` with what units and corrections say of them."""
        found, below = [vehicles] if vehicles else [], vehicles
        if vehicles and self._levels:
            show_suggested_types(vehicles, self._levels[0], self._kinds)
        if vehicles and self._rulings[0]:
            show_retyped(vehicles, self._vehicles, self._rulings[0], self._kinds)
        for depth, rulings in enumerate(self._rulings):
            units, level = None, self._levels[depth] if depth < len(self._levels) else None
            if level is not None:
                names = self.ids[depth], self.ids[depth + 1], self.parents(depth + 1)
                found.append(units := encode_units(self._specs[depth], level, *names, encoding))
            if rulings and below:
                own = (self._specs[depth - 1], self._levels[depth - 1]) if depth else None
                above = (level, units) if level is not None and units is not None else None
                show_corrections(
                    below,
                    self._numbers(depth),
                    rulings,
                    own or (self._kinds, self._vehicles),
                    above,
                )
            below = units
        return list(filter(None, found))

    def _numbers(self, depth: int) -> np.ndarray:
        return self._levels[depth - 1].numbers if depth else self._vehicles.serial

    @cached_property
    def ids(self) -> list[list[str]]:
        """Of each level's entities, the vehicles' first."""
        names = [VEHICLE, *(spec.name for spec in self._specs)]
        return [entity_ids(name, self._numbers(at), self._era) for at, name in enumerate(names)]


@kernel
def _mean_figures(units: np.ndarray) -> tuple[float, float]:
    """The conflict of all, and the fit of those with a type, or NONE."""
    conflict = fit = typed = 0.0
    for row in range(len(units)):
        conflict += units[row].conflict
        if units[row].template != NONE:
            fit, typed = fit + units[row].fit, typed + 1
    return conflict / len(units), fit / typed if typed else float(NONE)
