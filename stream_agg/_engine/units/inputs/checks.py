"""Holds a correction against the last picture, and makes a ruling of it or says why not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_agg._engine.era import Era
from stream_agg._engine.units.energy.scene import NONE
from stream_agg._engine.units.energy.tables import is_proxy
from stream_agg._engine.units.inputs.corrections import Ledger, Ruling
from stream_agg._engine.units.level import UnitLevel
from stream_agg._model.config import VEHICLE, Config
from stream_agg._model.reports import AFFILIATIONS, Correction
from stream_agg._model.table import suggestion


class CorrectionError(ValueError):
    """`for_now` says that the next picture may yet make the correction good."""

    def __init__(self, field: str, message: str, for_now: bool = False) -> None:
        super().__init__(message)
        self.field, self.for_now = field, for_now


class _Found(NamedTuple):
    depth: int  # 0 for a vehicle
    number: int
    side: int
    row: int  # NONE if it is unseen


class Directory(NamedTuple):
    """The entities of the last picture, and those that are remembered."""

    config: Config
    era: Era
    vehicles: np.ndarray  # their serials
    levels: Sequence[UnitLevel]
    ledger: Ledger

    def ruling(self, id_: str, time: float, correction: Correction) -> Ruling:
        entity = self._find("entity", correction.entity)
        head = (id_, correction.kind, correction.by, time, self._name(entity.depth), entity.number)
        if correction.kind == "name":
            return Ruling(*head, text=correction.name)
        if correction.kind == "retype":
            return Ruling(*head, text=self._type(entity, correction.type or ""))
        if correction.kind == "attach":
            return Ruling(*head, unit=self._host(entity, correction))
        unit, mates = self._unit_of(entity, correction)
        return Ruling(*head, unit=unit, mates=mates)

    def _name(self, depth: int) -> str:
        return self.levels[depth - 1].spec.name if depth else VEHICLE

    def _numbers(self, depth: int) -> np.ndarray:
        return self.levels[depth - 1].state.units["number"] if depth else self.vehicles

    def _find(self, field: str, id_: str | None) -> _Found:
        for depth in range(len(self.levels) + 1):
            if (number := self.era.number_of(self._name(depth), id_ or "")) is None:
                continue
            numbers = self._numbers(depth)
            for row in np.flatnonzero(numbers == number).tolist():
                return _Found(depth, number, self._side(depth, row), row)
            if depth:
                unseen = self.levels[depth - 1].unseen
                for side in unseen["side"][unseen["number"] == number].tolist():
                    return _Found(depth, number, side, NONE)
            problem = f"{id_!r} is not in the picture, and is not remembered"
            raise CorrectionError(field, problem, for_now=number > numbers.max(initial=0))
        raise CorrectionError(field, f"{id_!r} is no id of this area", for_now=not self.era.mark)

    def _side(self, depth: int, row: int) -> int:
        if depth:
            return int(self.levels[depth - 1].state.units["side"][row])
        members = self.levels[0].state.members if self.levels else ()
        return int(members[row]["side"]) if len(members) else 0

    def _type(self, entity: _Found, given: str) -> str:
        vehicles = self.config.vehicles
        known = (*vehicles.types, *vehicles.classes)
        if entity.depth:
            known = tuple(self.config.levels[entity.depth - 1].templates)
        for name in (given, *known):
            if name in known and name.casefold() == given.casefold():
                return name
        problem = f"{given!r} is no type of {self._name(entity.depth)}; {suggestion(given, known)}"
        raise CorrectionError("type", problem)

    def _host(self, entity: _Found, correction: Correction) -> int:
        unit, kind = self._find("to", correction.to), self._name(entity.depth)
        if entity.depth == len(self.levels):
            raise CorrectionError(
                "entity", f"a {kind} is a member of nothing: no level is above it"
            )
        if unit.depth != entity.depth + 1:
            wanted, given = self._name(entity.depth + 1), self._name(unit.depth)
            raise CorrectionError("to", f"a {kind} can be a member of a {wanted}, not of a {given}")
        if entity.side and unit.side and entity.side != unit.side:
            one, other = AFFILIATIONS[entity.side], AFFILIATIONS[unit.side]
            problem = f"{correction.entity!r} is {one} and {correction.to!r} is {other}"
            raise CorrectionError("to", f"{problem}; two sides never share a unit")
        level = self.levels[entity.depth]
        if unit.row != NONE and level.state.units["size"][unit.row] >= level.largest:
            raise CorrectionError("to", f"{correction.to!r} is full, with {level.largest} members")
        return unit.number

    def _unit_of(self, entity: _Found, correction: Correction) -> tuple[int, tuple[int, ...]]:
        """The number of the unit that it is in, and those of the other members."""
        own = self.ledger.about(self._name(entity.depth), entity.number)
        unit = own.attach.unit if own.attach else None
        if entity.depth < len(self.levels):
            level, numbers = self.levels[entity.depth], self._numbers(entity.depth)
            state = level.state
            parents = np.append(state.units["number"], NONE)[state.members["unit"][: len(numbers)]]
            if unit is None and 0 <= entity.row < len(parents) and parents[entity.row] != NONE:
                unit = int(parents[entity.row])
                if is_proxy(level.spec, state.units[state.members["unit"][entity.row]]):
                    problem = f"{correction.entity!r} is in no {level.spec.name}"
                    rule = "only a unit of the level just above can be left"
                    raise CorrectionError("entity", f"{problem}; {rule}", for_now=True)
            if unit is not None:
                return unit, tuple(
                    set(numbers[: len(parents)][parents == unit].tolist()) - {entity.number}
                )
        raise CorrectionError("entity", f"{correction.entity!r} is in no unit", for_now=True)
