"""The units of one tick, in arrays until someone asks for entities."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stream_agg._compiled import kernel
from stream_agg._engine.elements import Elements, entity_ids
from stream_agg._engine.encoding.level import EncodedLevel, Lineage
from stream_agg._engine.encoding.names import EntityNames, name_entities
from stream_agg._engine.encoding.texts import NO_TEXTS
from stream_agg._engine.era import Era
from stream_agg._engine.standing import changes
from stream_agg._engine.units.energy.scene import NONE
from stream_agg._engine.units.energy.tables import LevelSpec, is_proxy
from stream_agg._engine.units.inputs.corrections import ByNumber
from stream_agg._engine.units.level import Grouping
from stream_agg._engine.units.output.corrected import show_corrections
from stream_agg._engine.units.output.entities import adopt, write_units
from stream_agg._engine.units.output.strength import Strengths, strengths
from stream_agg._engine.units.output.vehicle_types import (
    published_types,
    show_retyped,
    show_suggested_types,
    suggested_types,
)
from stream_agg._engine.vehicles.output.snapshot import VehicleSnapshot
from stream_agg._model.config import VEHICLE, Vehicles
from stream_agg._model.outcome import LevelStats
from stream_agg._model.picture import Change, Event, UnseenUnit

_NO_ROWS, _NO_PAIRS = np.zeros(0, np.int64), np.zeros((0, 2), np.int64)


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
    _era: Era
    standing: list[np.ndarray]  # the vehicles' first
    _stood: list[np.ndarray]  # the same at the last tick
    _called: list[dict[int, str]]  # the units' names, by their numbers

    @property
    def events(self) -> list[Event]:
        return [event for tell in self._news for event in tell()]

    def changes(self) -> list[Change]:
        """From the top down."""
        found: list[Change] = []
        for depth in range(len(self._levels), -1, -1):
            if len(now := self.standing[depth]):
                name, numbers = self._name(depth), self._numbers(depth)
                found += changes(name, self._stood[depth], now, numbers, self._era)
        return found

    @property
    def stats(self) -> list[LevelStats]:
        found = []
        for spec, level, standing in zip(self._specs, self._levels, self.standing[1:], strict=True):
            units, shown = level.state.units, standing["shown"]
            units, held = units[shown], int((standing["held"] & shown).sum())
            conflict, mean = _mean_figures(units) if len(units) else (0.0, NONE)
            fit = None if mean == NONE else mean
            found.append(
                LevelStats(spec.name, len(units), level.sweeps, conflict, fit, level.bounded, held)
            )
        return found

    def parents(self, depth: int = 0) -> np.ndarray:
        """The row of each vehicle's unit, or with `depth` that of each unit so many levels up."""
        if depth == len(self._levels) or not len(self._levels[depth].numbers):
            return _NO_ROWS
        rows, shown = self._levels[depth].state.members["unit"], self.standing[depth + 1]["shown"]
        return np.where(shown[rows], rows, NONE)

    def ids(self, depth: int) -> list[str]:
        return entity_ids(self._name(depth), self._numbers(depth), self._era)

    def encode(self, encoding: str, vehicles: VehicleSnapshot | None = None) -> list[EncodedLevel]:
        """The units, and the `vehicles` with what units and corrections say of them."""
        # From the top, so that each level finds its parents named, and written for corrections.
        found: dict[int, EncodedLevel] = {}
        above, parent_ids, names = None, NO_TEXTS, self._names(len(self._levels))
        suggested, counted = self._count(vehicles)
        for depth in range(len(self._levels), -1 if vehicles else 0, -1):
            level, below = None, self._names(depth - 1) if depth else None
            if names and len(names.order):
                found[depth] = level = EncodedLevel(names, encoding)
                lineage = Lineage(
                    names.texts, parent_ids, self.parents(depth), self.standing[depth]
                )
                if depth:
                    own = self._specs[depth - 1], self._levels[depth - 1]
                    parts = below.texts if below else NO_TEXTS, self._listed(depth - 1)
                    write_units(level, *own, lineage, *parts, counted[depth - 1])
                    self._show_names(level, depth)
                elif vehicles:
                    self._write_vehicles(level, vehicles, lineage, suggested)
                if self._rulings[depth]:
                    self._show_corrections(level, depth, above)
            above, parent_ids, names = level, names.texts if names else NO_TEXTS, below
        for depth in range(1, len(self._levels)):
            if self._specs[depth - 1].real < len(self._specs[depth - 1].templates):
                self._pass_over_proxies(depth, found)
        return list(found.values())[::-1]

    def _show_names(self, level: EncodedLevel, depth: int) -> None:
        if called := self._called[depth - 1]:
            for row, number in enumerate(self._numbers(depth).tolist()):
                if number in called and row in level:
                    level[row].name = called[number]

    def _proxies(self, depth: int) -> np.ndarray:
        units = self._levels[depth - 1].state.units
        return np.flatnonzero(is_proxy(self._specs[depth - 1], units)) if depth else _NO_ROWS

    def _carried(self, depth: int, row: int) -> tuple[int, int]:
        """The depth and row of the entity that a proxy stands for."""
        while depth and is_proxy(self._specs[depth - 1], self._levels[depth - 1].state.units[row]):
            depth, row = depth - 1, self._levels[depth - 1].state.units["leader"].item(row)
        return depth, row

    def _listed(self, depth: int) -> np.ndarray:
        """Which entities their units name as members."""
        shown = self.standing[depth]["shown"].copy()
        if depth and self._specs[depth - 1].real < len(self._specs[depth - 1].templates):
            for row in self._proxies(depth).tolist():
                own_depth, own = self._carried(depth, row)
                shown[row] = self.standing[own_depth]["shown"][own]
        return shown

    def _pass_over_proxies(self, depth: int, levels: dict[int, EncodedLevel]) -> None:
        """Put what each carries directly under the proxy's unit."""
        hosts, ids = self.parents(depth), self.ids(depth)
        for row in self._proxies(depth).tolist() if len(hosts) else ():
            own_depth, own = self._carried(depth, row)
            if hosts[row] != NONE and own_depth in levels and own in levels[own_depth]:
                adopt(levels[depth + 1][hosts[row]], levels[own_depth][own], ids[row])

    def _count(self, vehicles: VehicleSnapshot | None) -> tuple[np.ndarray, list[Strengths]]:
        """The types that slots suggest, and with those the strengths at each level."""
        if not any(len(level.numbers) for level in self._levels):
            return _NO_PAIRS, []
        if vehicles is None:
            return _NO_PAIRS, list(strengths(self._levels, _NO_ROWS, ()))
        suggested = suggested_types(vehicles.verdicts, self._levels[0])
        types = published_types(vehicles, suggested, self._rulings[0])
        return suggested, list(strengths(self._levels, types, vehicles.type_names))

    def _write_vehicles(
        self,
        level: EncodedLevel,
        vehicles: VehicleSnapshot,
        lineage: Lineage,
        suggested: np.ndarray,
    ) -> None:
        vehicles.write(level, lineage)
        if len(suggested):
            show_suggested_types(level, suggested, self._levels[0].element_types, self._kinds)
        if self._rulings[0]:
            show_retyped(level, self._vehicles, self._rulings[0], self._kinds)

    def _show_corrections(
        self, level: EncodedLevel, depth: int, above: EncodedLevel | None
    ) -> None:
        own = (self._specs[depth - 1], self._levels[depth - 1]) if depth else None
        show_corrections(
            level,
            self._numbers(depth),
            self._rulings[depth],
            own or (self._kinds, self._vehicles),
            (self._levels[depth], above) if above else None,
        )

    def _name(self, depth: int) -> str:
        return self._specs[depth - 1].name if depth else VEHICLE

    def _numbers(self, depth: int) -> np.ndarray:
        return self._levels[depth - 1].numbers if depth else self._vehicles.serial

    def _names(self, depth: int) -> EntityNames | None:
        """Their `order` has only those that are shown."""
        if not len(numbers := self._numbers(depth)):
            return None
        names = name_entities(self._name(depth), numbers, self._era)
        return names._replace(order=names.order[self.standing[depth]["shown"][names.order]])


@kernel
def _mean_figures(units: np.ndarray) -> tuple[float, float]:
    """The conflict of all, and the fit of those with a type, or NONE."""
    conflict = fit = typed = 0.0
    for row in range(len(units)):
        conflict += units[row].conflict
        if units[row].template != NONE:
            fit, typed = fit + units[row].fit, typed + 1
    return conflict / len(units), fit / typed if typed else float(NONE)
