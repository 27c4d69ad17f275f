"""What one level's units are called, by the known order of battle and by reports of whole units.

A known unit is evidence. It gives its name and type to the one unit that clearly suits it, and
from then on is looked for where that unit last was.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from stream_agg._engine.elements import Elements
from stream_agg._engine.units.energy.scene import NONE
from stream_agg._engine.units.energy.tables import LevelSpec
from stream_agg._engine.units.lifecycle.assignment import leads
from stream_agg._model.geo import to_cartesian
from stream_agg._model.levels import KnownUnit
from stream_agg._model.reports import AFFILIATIONS

# Log odds that a unit is a known one
_CLEAR = math.log(3)  # over the next best answer
_ANYWHERE, _AT_ITS_PLACE, _SAME_PARENT, _STANDING, _CALLED_SO = 1.5, 4.0, 3.0, 4.0, 30.0
_PLAUSIBLE, _STILL_PLAUSIBLE = 0.2, 0.02  # the known type's chance over the likeliest type's


class Roll:
    def __init__(self, spec: LevelSpec, known: tuple[KnownUnit, ...]) -> None:
        self._spec, self._known = spec, [unit for unit in known if unit.level == spec.name]
        self._types = np.array([spec.templates.index(unit.type) for unit in self._known], np.int64)
        self._sides = np.array([AFFILIATIONS.index(unit.affiliation) for unit in self._known])
        places = np.array([unit.place or (np.nan, np.nan) for unit in self._known]).reshape(-1, 2)
        self._places = to_cartesian(places[:, 0], places[:, 1])
        self._found = np.zeros(len(self._known), bool)  # ever, and so at that place
        self._numbers = np.full(len(self._known), NONE)  # of the unit that each is
        self._reported: dict[int, str] = {}

    def __bool__(self) -> bool:
        return bool(self._known or self._reported)

    def names(self) -> dict[int, str]:
        """By the units' numbers."""
        found = zip(self._numbers.tolist(), self._known, strict=True)
        return self._reported | {number: unit.name for number, unit in found if number != NONE}

    def hear(self, number: int, name: str) -> None:
        self._reported = {n: own for n, own in self._reported.items() if own != name}
        self._reported[number] = name

    def call(
        self,
        units: np.ndarray,
        now: Elements,
        parents: np.ndarray,
        above: Mapping[int, str],
        unseen: np.ndarray,
    ) -> np.ndarray:
        """Returns each unit's known template, or NONE.

        `parents` and `unseen` are numbers, and `above` has the names of the level above.
        """
        numbers, templates = units["number"], np.full(len(units), NONE)
        alive = {*numbers.tolist(), *unseen.tolist()}
        self._reported = {n: name for n, name in self._reported.items() if n in alive}
        away = np.isin(self._numbers, unseen)
        odds = self._odds(units, now, parents, above) if self._known else np.zeros((0, 0))
        odds[away] = -np.inf
        self._numbers[~away] = NONE
        for known, row, lead in leads(odds):
            if lead > _CLEAR:
                self._numbers[known], templates[row] = numbers[row], self._types[known]
                self._places[known], self._found[known] = now.position[row], True
        return templates

    def _odds(
        self, units: np.ndarray, now: Elements, parents: np.ndarray, above: Mapping[int, str]
    ) -> np.ndarray:
        likeliest = np.maximum(now.types.max(axis=1, initial=0), 1 - now.types.sum(axis=1))
        plausible = now.types[:, self._types].T / likeliest
        apart2 = ((self._places[:, None] - now.position) ** 2).sum(axis=2)
        errors = np.where(self._found, self._spec.span_m, [unit.error_m for unit in self._known])
        variance = errors[:, None] ** 2 + (0.5 * self._spec.span_m) ** 2
        # With nothing to say where it is, only a unit of the very type will do.
        anywhere = np.where(units["template"] == self._types[:, None], _ANYWHERE, -_CLEAR)
        odds = np.where(np.isnan(apart2), anywhere, _AT_ITS_PLACE - 0.5 * apart2 / variance)
        odds += np.log(plausible + 1e-9)
        standing = self._numbers[:, None] == units["number"]
        odds = np.where(standing, np.maximum(odds, _ANYWHERE) + _STANDING, odds)
        parent_names = np.array([above.get(number, "") for number in parents.tolist()], object)
        own_names = np.array([self._reported.get(n, "") for n in units["number"].tolist()], object)
        for row, unit in enumerate(self._known):
            if unit.parent in above.values():
                odds[row] += _SAME_PARENT * np.where(parent_names == unit.parent, 1, -1)
            odds[row] += _CALLED_SO * np.where(own_names == unit.name, 1, -1) * (own_names != "")
        sides = self._sides[:, None]
        barred = plausible < np.where(standing, _STILL_PLAUSIBLE, _PLAUSIBLE)
        barred |= (sides != now.affiliation) & (sides * now.affiliation > 0)
        return np.where(barred | (units["favourite"] >= self._spec.real), -np.inf, odds)

    def state(self) -> dict[str, Any]:
        found = [
            [unit.parent, unit.name, int(self._numbers[row]), self._places[row].tolist()]
            for row, unit in enumerate(self._known)
            if self._found[row]
        ]
        return {"found": found, "reported": list(self._reported.items())}

    def load(self, state: dict[str, Any]) -> None:
        rows = {(unit.parent, unit.name): row for row, unit in enumerate(self._known)}
        self._reported = dict(state["reported"])
        for parent, name, number, place in state["found"]:
            if (row := rows.get((parent, name))) is not None:
                self._numbers[row], self._places[row], self._found[row] = number, place, True
