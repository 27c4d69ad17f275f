"""Every level of units in one area, from tick to tick."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_agg._engine.elements import Elements, entity_ids
from stream_agg._engine.units.energy.scene import NONE
from stream_agg._engine.units.energy.tables import LevelSpec, specs, tables_for
from stream_agg._engine.units.energy.trails import Trails, extend, no_trails
from stream_agg._engine.units.energy.variant import Variant
from stream_agg._engine.units.level import Grouping, LevelState, group, no_grouping, no_state
from stream_agg._engine.units.output.entities import unit_entities
from stream_agg._engine.units.output.events import unit_events
from stream_agg._engine.units.storage import load_level, save_level
from stream_agg._model.config import VEHICLE, Config
from stream_agg._model.outcome import LevelStats
from stream_agg._model.picture import Entity, Event

_PRIOR_WINDOWS = 10  # how long what a level has learned lasts


@dataclass(frozen=True)
class UnitsSnapshot:
    """The units at one tick. It is never changed, so any thread may read it."""

    events: list[Event]
    _vehicles: int
    _specs: list[LevelSpec]
    _levels: list[Grouping]
    _era: str

    @property
    def stats(self) -> list[LevelStats]:
        return [level.stats for level in self._levels]

    @property
    def vehicle_parent(self) -> np.ndarray:
        """The serial of each vehicle's unit, or -1."""
        if not self._levels:
            return np.full(self._vehicles, NONE, np.int64)
        members, units, _ = self._levels[0].state
        return np.append(units["serial"], NONE)[members["unit"]]

    def entities(self) -> list[Entity]:
        found, below = [], VEHICLE
        for depth, (spec, level) in enumerate(zip(self._specs, self._levels, strict=True)):
            found += unit_entities(spec, level, below, self._parents(depth), self._era)
            below = spec.name
        return found

    def _parents(self, depth: int) -> list[str | None]:
        if depth + 1 == len(self._levels):
            return [None] * len(self._levels[depth].state.units)
        members, units, _ = self._levels[depth + 1].state
        names = [*entity_ids(self._specs[depth + 1].name, units["serial"], self._era), None]
        return [names[row] for row in members["unit"].tolist()]


class Hierarchy:
    """Groups vehicles into units, those into larger units, and so on for each configured level."""

    def __init__(
        self, config: Config, era: str, cold: bool = False, variant: Variant = Variant.SEVEN_STEPS
    ) -> None:
        self._era, self._cold = era, cold
        self._window_s = float(config.window.length_s)
        self._fading = math.exp(-config.window.tick_s / (_PRIOR_WINDOWS * self._window_s))
        self._specs = specs(config)
        self._rules = [tables_for(spec, variant) for spec in self._specs]
        self._states = [no_state(spec) for spec in self._specs]
        self._trails = no_trails()
        # One count for all levels, so that no change of levels can bring an id back.
        self._next_serial = 1
        self._unpublished: list[Event] = []

    def update(self, time: float, vehicles: Elements) -> UnitsSnapshot:
        """Move on to the tick at `time`."""
        self._trails, levels = self._group(time, vehicles, self._states)
        events, self._unpublished, below = self._unpublished, [], VEHICLE
        for spec, before, level in zip(self._specs, self._states, levels, strict=True):
            if level.changed:
                events += unit_events(before.units, level, spec.name, below, self._era)
                self._next_serial = _after(level, self._next_serial)
            below = spec.name
        self._states = [level.state for level in levels]
        return UnitsSnapshot(events, len(vehicles.serial), self._specs, levels, self._era)

    def _group(
        self, time: float, elements: Elements, states: list[LevelState]
    ) -> tuple[Trails, list[Grouping]]:
        if not self._specs:
            return self._trails, []
        trails = vehicle_trails = extend(self._trails, float(time), elements, self._window_s)
        levels, serial = [], self._next_serial
        for spec, rules, before in zip(self._specs, self._rules, states, strict=True):
            if not len(elements.serial) and not len(before.members):
                level = no_grouping(spec)._replace(state=before)
                levels.append(level)
                elements, trails = level.units, level.trails
                continue
            level = group(
                spec,
                rules,
                before,
                elements,
                trails,
                self._window_s,
                self._fading,
                serial,
                warm=not self._cold,
            )
            levels.append(level)
            elements, trails, serial = level.units, level.trails, _after(level, serial)
        return vehicle_trails, levels

    def state(self) -> dict[str, Any]:
        """All that `from_state` needs, as dicts, lists, scalars and arrays."""
        levels = zip(self._specs, self._states, strict=True)
        return {
            "next_serial": self._next_serial,
            "trails": self._trails._asdict(),
            "levels": [save_level(*level) for level in levels],
            "untold": [[event.kind, event.id, event.others] for event in self._unpublished],
        }

    @classmethod
    def from_state(
        cls,
        config: Config,
        era: str,
        state: dict[str, Any],
        cold: bool = False,
        variant: Variant = Variant.SEVEN_STEPS,
    ) -> tuple["Hierarchy", list[str]]:
        """Go on from `state`. The notes say what a changed configuration has cost."""
        hierarchy = cls(config, era, cold, variant)
        hierarchy._next_serial = int(state["next_serial"])
        hierarchy._trails = Trails(*(np.array(state["trails"][name]) for name in Trails._fields))
        hierarchy._unpublished = [
            Event(kind, name, list(rest)) for kind, name, rest in state["untold"]
        ]
        notes, kept = [], 0
        for spec, saved in zip(hierarchy._specs, state["levels"], strict=False):
            if spec.name != saved["name"]:
                break
            hierarchy._states[kept], same = load_level(spec, saved)
            if not same:
                notes.append(
                    f"level {spec.name!r} changed; its units keep their ids and are checked"
                )
            kept += 1
        for saved in state["levels"][kept:]:
            ids = entity_ids(saved["name"], saved["units"]["serial"], era)
            hierarchy._unpublished += [Event("lost", name, []) for name in ids]
            notes.append(f"level {saved['name']!r} was removed or moved; its units are dropped")
        notes += [f"level {spec.name!r} starts afresh" for spec in hierarchy._specs[kept:]]
        return hierarchy, notes


def _after(level: Grouping, serial: int) -> int:
    """The first serial that is still free."""
    used = level.units.serial
    return max(serial, int(used[-1]) + 1) if len(used) else serial
