"""Every level of units in one area, from tick to tick."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_agg._engine.elements import Elements, entity_ids
from stream_agg._engine.units.events import unit_events
from stream_agg._engine.units.explain import unit_entities
from stream_agg._engine.units.level import Grouping, Memory, group, no_grouping, no_memory
from stream_agg._engine.units.rules import Plan, plans, rules_for
from stream_agg._engine.units.saved import load_level, save_level
from stream_agg._engine.units.scene import NONE
from stream_agg._engine.units.trails import Trails, extend, no_trails
from stream_agg._engine.units.variant import Variant
from stream_agg._model.config import VEHICLE, Config
from stream_agg._model.outcome import LevelStats
from stream_agg._model.picture import Entity, Event

_HABIT_WINDOWS = 10  # how long what a level has learned lasts


@dataclass(frozen=True)
class UnitsSnapshot:
    """The units at one tick. It is never changed, so any thread may read it."""

    events: list[Event]
    _vehicles: int
    _plans: list[Plan]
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
        members, units, _ = self._levels[0].memory
        return np.append(units["serial"], NONE)[members["unit"]]

    def entities(self) -> list[Entity]:
        found, below = [], VEHICLE
        for depth, (plan, level) in enumerate(zip(self._plans, self._levels, strict=True)):
            found += unit_entities(plan, level, below, self._parents(depth), self._era)
            below = plan.name
        return found

    def _parents(self, depth: int) -> list[str | None]:
        if depth + 1 == len(self._levels):
            return [None] * len(self._levels[depth].memory.units)
        members, units, _ = self._levels[depth + 1].memory
        names = [*entity_ids(self._plans[depth + 1].name, units["serial"], self._era), None]
        return [names[row] for row in members["unit"].tolist()]


class Hierarchy:
    """Groups vehicles into units, those into larger units, and so on for each configured level."""

    def __init__(
        self, config: Config, era: str, cold: bool = False, variant: Variant = Variant.SEVEN_STEPS
    ) -> None:
        self._era, self._cold = era, cold
        self._window_s = float(config.window.length_s)
        self._fading = math.exp(-config.window.tick_s / (_HABIT_WINDOWS * self._window_s))
        self._plans = plans(config)
        self._rules = [rules_for(plan, variant) for plan in self._plans]
        self._memories = [no_memory(plan) for plan in self._plans]
        self._used_habits = [memory.habits for memory in self._memories]
        self._trails = no_trails()
        # One count for all levels, so that no change of levels can bring an id back.
        self._next_serial = 1
        self._events: list[Event] = []
        self._untold: list[Event] = []

    def update(self, time: float, vehicles: Elements) -> UnitsSnapshot:
        """Move on to the tick at `time`."""
        self._trails, levels = self._group(time, vehicles, self._memories, improve=True)
        events, self._untold, below = self._untold, [], VEHICLE
        for plan, before, level in zip(self._plans, self._memories, levels, strict=True):
            if level.changed:
                events += unit_events(before.units, level, plan.name, below, self._era)
                self._next_serial = _after(level, self._next_serial)
            below = plan.name
        self._used_habits = [memory.habits for memory in self._memories]
        self._memories = [level.memory for level in levels]
        self._events = events
        return UnitsSnapshot(events, len(vehicles.serial), self._plans, levels, self._era)

    def snapshot(self, time: float, vehicles: Elements) -> UnitsSnapshot:
        """The last tick's units again, given its time and vehicles. It changes nothing."""
        memories = [
            memory._replace(habits=habits)
            for memory, habits in zip(self._memories, self._used_habits, strict=True)
        ]
        _, levels = self._group(time, vehicles, memories, improve=False)
        return UnitsSnapshot(self._events, len(vehicles.serial), self._plans, levels, self._era)

    def _group(
        self, time: float, elements: Elements, memories: list[Memory], improve: bool
    ) -> tuple[Trails, list[Grouping]]:
        if not self._plans:
            return self._trails, []
        trails = vehicle_trails = extend(self._trails, float(time), elements, self._window_s)
        levels, serial = [], self._next_serial
        for plan, rules, before in zip(self._plans, self._rules, memories, strict=True):
            if not len(elements.serial) and not len(before.members):
                level = no_grouping(plan)._replace(memory=before)
                levels.append(level)
                elements, trails = level.units, level.trails
                continue
            level = group(
                plan,
                rules,
                before,
                elements,
                trails,
                self._window_s,
                self._fading,
                serial,
                warm=not (self._cold and improve),
                improve=improve,
            )
            levels.append(level)
            elements, trails, serial = level.units, level.trails, _after(level, serial)
        return vehicle_trails, levels

    def state(self) -> dict[str, Any]:
        """All that `from_state` needs, as dicts, lists, scalars and arrays."""
        levels = zip(self._plans, self._memories, self._used_habits, strict=True)
        return {
            "next_serial": self._next_serial,
            "trails": self._trails._asdict(),
            "levels": [save_level(*level) for level in levels],
            "events": [[event.kind, event.id, event.others] for event in self._events],
            "untold": [[event.kind, event.id, event.others] for event in self._untold],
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
        hierarchy._events = [Event(kind, name, list(rest)) for kind, name, rest in state["events"]]
        hierarchy._untold = [Event(kind, name, list(rest)) for kind, name, rest in state["untold"]]
        notes, kept = [], 0
        for plan, saved in zip(hierarchy._plans, state["levels"], strict=False):
            if plan.name != saved["name"]:
                break
            hierarchy._memories[kept], hierarchy._used_habits[kept], same = load_level(plan, saved)
            if not same:
                notes.append(
                    f"level {plan.name!r} changed; its units keep their ids and are checked"
                )
            kept += 1
        for saved in state["levels"][kept:]:
            ids = entity_ids(saved["name"], saved["units"]["serial"], era)
            hierarchy._untold += [Event("lost", name, []) for name in ids]
            notes.append(f"level {saved['name']!r} was removed or moved; its units are dropped")
        notes += [f"level {plan.name!r} starts afresh" for plan in hierarchy._plans[kept:]]
        return hierarchy, notes


def _after(level: Grouping, serial: int) -> int:
    """The first serial that is still free."""
    used = level.units.serial
    return max(serial, int(used[-1]) + 1) if len(used) else serial
