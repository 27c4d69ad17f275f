"""Every level of units in one area, from tick to tick.

A tick goes up the levels, clustering each, and then down again: what a unit is helps to say what
its members are, and which remembered units they are.
"""

from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any

import numpy as np
from msgspec import structs

from stream_agg._engine.elements import Elements, entity_ids
from stream_agg._engine.era import Era
from stream_agg._engine.standing import (
    NO_STANDING,
    NO_TRAITS,
    NOT_HELD,
    STANDING,
    Held,
    fit_to_fight,
    reach_of,
    stand_held,
    stand_units,
    stand_vehicles,
)
from stream_agg._engine.units.energy.costs import FADING_FOR, FADING_FROM
from stream_agg._engine.units.energy.scene import NONE
from stream_agg._engine.units.energy.tables import is_proxy, specs
from stream_agg._engine.units.energy.trails import Trails, extend, no_trails
from stream_agg._engine.units.energy.variant import Variant
from stream_agg._engine.units.inputs.checks import Directory
from stream_agg._engine.units.inputs.constraints import mark_units, retype_vehicles
from stream_agg._engine.units.inputs.corrections import ByNumber, Ledger
from stream_agg._engine.units.inputs.unit_reports import FIRST_TRACK
from stream_agg._engine.units.level import Grouping, UnitLevel
from stream_agg._engine.units.lifecycle.context import retype_in_context, types_in_context
from stream_agg._engine.units.lifecycle.loyalty import tend_loyalty
from stream_agg._engine.units.lifecycle.memory import (
    MOST_REMEMBERED,
    learn_fates,
    note_fixes,
    out_of_sight,
    parents_of,
    regain,
)
from stream_agg._engine.units.output.events import unit_events
from stream_agg._engine.units.output.snapshot import UnitsSnapshot
from stream_agg._engine.units.output.unseen import unseen_units
from stream_agg._engine.units.storage import load_level, records_from, save_level
from stream_agg._model.config import VEHICLE, Config
from stream_agg._model.picture import Event, UnseenUnit
from stream_agg._model.reports import ReportBatch

_NO_RULINGS: ByNumber = {}
_NO_NAMES: dict[int, str] = {}
_NO_TEMPLATES = np.zeros(0, np.int64)


class Hierarchy:
    """Groups vehicles into units, those into larger units, and so on for each configured level."""

    def __init__(
        self, config: Config, era: str, cold: bool = False, variant: Variant = Variant.SEVEN_STEPS
    ) -> None:
        self._config, self.era = config, Era(era)
        self.levels = [UnitLevel(spec, config, cold, variant) for spec in specs(config)]
        self._names = [VEHICLE, *(level.spec.name for level in self.levels)]
        self._no_rulings = [_NO_RULINGS] * len(self._names)
        self.ledger = Ledger()
        self._marked = self.ledger.standing
        self._vehicles = np.zeros(0, np.int64)
        self._trails, self.standing = no_trails(), [NO_STANDING] * len(self._names)
        self._reach_m = reach_of(config)
        # One count for all levels, so that no change of levels can bring an id back.
        self._next_serial = 1
        self._unpublished: list[Event] = []
        self.report_count = 0  # of whole units
        self._specs = [level.spec for level in self.levels]
        self._unseen: list[UnseenUnit] | None = None

    @property
    def directory(self) -> Directory:
        return Directory(self._config, self.era, self._vehicles, self.levels, self.ledger)

    @property
    def time(self) -> float:
        """Of the last tick."""
        return float(self._trails.times[0])

    @property
    def forgets_at(self) -> list[float]:
        """When each remembered unit's time is up."""
        return [until for level in self.levels for until in level.unseen["until"].tolist()]

    def rename(self, era: Era, news: list[Event]) -> None:
        """Spell ids in another way from the next tick on, and tell this news then."""
        self.era, self._unseen = era, None
        self._unpublished += news

    def add_reports(self, batch: ReportBatch) -> list[str]:
        """Take reports of whole units. Returns the ids of any whose level is no longer there."""
        for level in self.levels:
            if rows := [row for row, name in enumerate(batch.levels) if name == level.spec.name]:
                level.add_reports(batch.take(rows))
        self._count_reports()
        return [
            i
            for i, name in zip(batch.ids, batch.levels, strict=True)
            if name not in self._names[1:]
        ]

    def _count_reports(self) -> None:
        self.report_count = sum(level.tracker.size for level in self.levels)

    def reports(self) -> list[ReportBatch]:
        """The reports of whole units in the window, one in each batch."""
        return [r.given for level in self.levels for r in level.tracker.reports() if r.copy == 0]

    def expire(self, cutoff: float) -> list[str]:
        gone: list[str] = []
        for level in self.levels:
            if level.tracker:
                gone += level.expire(cutoff)
                self._count_reports()
        return gone

    def retract(self, ids: Collection[str]) -> list[ReportBatch]:
        removed = [batch for level in self.levels for batch in level.tracker.retract(ids)]
        self._count_reports()
        return removed

    def update(
        self,
        time: float,
        vehicles: Elements,
        since: np.ndarray | None = None,
        held: Held | None = None,
        traits: np.ndarray = NO_TRAITS,
    ) -> UnitsSnapshot:
        """Move on to the tick at `time`. `since` has each vehicle's first report in the window."""
        time, standing = float(time), self.ledger.standing
        rulings = self._no_rulings
        if standing:
            rulings = [standing.get(name, _NO_RULINGS) for name in self._names]
        if standing is not self._marked:
            for level, own, below in zip(self.levels, rulings[1:], rulings, strict=False):
                level.mark(own, below)
            self._marked, self._unseen = standing, None
        if len(self.levels) > 1:
            self.levels[0].learn_wear(self.levels[1])
        groupings = self._go_up(time, fit_to_fight(vehicles, traits), rulings, held)
        for depth in range(len(groupings) - 1, -1, -1):
            grouping = groupings[depth]
            if grouping.changed or len(grouping.numbers) or len(self.levels[depth].unseen):
                self._go_down(time, depth, groupings, rulings)
        stood = self.standing
        since = vehicles.last_seen if since is None else since
        self._stand(vehicles, since, traits, held, groupings)
        news: list[Callable[[], list[Event]]] = [self._unpublished.copy]
        self._unpublished = []
        numbers = [vehicles.serial]
        for depth, grouping in enumerate(groupings):
            level = self.levels[depth]
            if grouping.changed or held:
                lower = self._names[depth], numbers[depth]
                parts = level.spec, level.state.units, grouping, *lower, self.era
                sight = stood[depth + 1], self.standing[depth + 1], self.standing[depth]
                news.append(partial(unit_events, *parts, *sight))
            level.state = grouping.state
            numbers.append(grouping.numbers)
        self._vehicles = vehicles.serial
        if self.ledger:
            self._prune(time, numbers)
        if self._unseen is None:
            self._unseen = [
                unit
                for level, own in zip(self.levels, rulings[1:], strict=True)
                for unit in unseen_units(level, level.unseen, own, self.era)
            ]
        return UnitsSnapshot(
            news,
            [*self._unseen, *self._out_of_place(rulings)] if held else self._unseen,
            self._config.vehicles,
            vehicles,
            self._specs,
            groupings,
            rulings,
            self.era,
            self.standing,
            stood,
            [level.roll.names() if level.roll else _NO_NAMES for level in self.levels],
        )

    def kin(self, vehicles: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """At each level: the serial of each vehicle's unit or NONE, and whether that is whole."""
        rows = np.arange(vehicles)
        for level in self.levels:
            members, units, _ = level.state
            rows = np.append(members["unit"], NONE)[rows]
            serials = np.where(is_proxy(level.spec, units), NONE, units["serial"])
            yield np.append(serials, NONE)[rows], np.append(units["fit"] == 1, False)[rows]

    def _stand(
        self,
        vehicles: Elements,
        since: np.ndarray,
        traits: np.ndarray,
        held: Held | None,
        groupings: list[Grouping],
    ) -> None:
        before, max_speed = self.standing, float(self._config.vehicles.max_speed_mps)
        window_s = float(self._config.window.length_s)
        if held:
            stand_held(before[0], held.standing, self.time, window_s)
            now, within = [held.standing], held.within
        else:
            scales = self._reach_m, max_speed, self.time, window_s
            now, within = [stand_vehicles(before[0], vehicles, since, traits, *scales)], NOT_HELD
        for spec, grouping, own in zip(self._specs, groupings, before[1:], strict=True):
            if len(grouping.numbers):
                parts = grouping.state.units, grouping.units, grouping.state.members, now[-1]
                numbers = float(spec.span_m), max_speed, self.time, window_s, self.levels[0].wear
                own, within = stand_units(own, *parts, within, *numbers)
            now.append(own if len(grouping.numbers) else NO_STANDING)
        for spec, grouping, own in zip(self._specs, groupings, now[1:], strict=True):
            if spec.real < len(spec.templates):
                own["shown"] &= ~is_proxy(spec, grouping.state.units)
        self.standing = now

    def _out_of_place(self, rulings: list[ByNumber]) -> list[UnseenUnit]:
        """The units that have left the picture, though their vehicles are still held."""
        found = []
        for level, own, standing in zip(self.levels, rulings[1:], self.standing[1:], strict=True):
            left = ~standing["shown"] & standing["shown_before"]
            found += unseen_units(level, level.state.units[left], own, self.era)
        return found

    def _go_up(
        self, time: float, vehicles: Elements, rulings: list[ByNumber], held: Held | None
    ) -> list[Grouping]:
        if not self.levels:
            return []
        window_s, numbers = float(self._config.window.length_s), vehicles.serial
        _, marks, times = self._trails = extend(
            self._trails, time, window_s, numbers, vehicles.position, vehicles.error_m
        )
        elements, seen = vehicles, vehicles.last_seen
        if held:
            # What counts is not how old a held vehicle's reports are, but how sure its place is.
            vagueness = held.vagueness
            seen = time - vagueness * window_s * (FADING_FROM + FADING_FOR)
        groupings: list[Grouping] = []
        if rulings[0]:
            elements = retype_vehicles(vehicles, rulings[0], self._config.vehicles)
        for level in self.levels:
            below = numbers, rulings[len(groupings)]
            grouping = level.group(elements, seen, marks, times, *below, self._next_serial)
            elements, seen, marks = grouping.units, grouping.mean_seen, grouping.marks
            numbers = grouping.numbers
            if held:
                vagueness = tend_loyalty(grouping, vagueness, self._config.window.tick_s / window_s)
            if len(elements.serial):
                self._next_serial = max(self._next_serial, elements.serial.item(-1) + 1)
            groupings.append(grouping)
        return groupings

    def _go_down(
        self, time: float, depth: int, groupings: list[Grouping], rulings: list[ByNumber]
    ) -> None:
        level, grouping, window = self.levels[depth], groupings[depth], self._config.window
        units, now, unseen = grouping.state.units, grouping.units, level.unseen
        if len(unseen) and unseen["until"][0] <= time:
            unseen = unseen[unseen["until"] > time]
            level.forgotten = learn_fates(level.forgotten, len(level.unseen) - len(unseen), False)
        if grouping.changed and window.memory_s and len(level.state.units):
            members = grouping.state.members
            rows = out_of_sight(level.state.units, units, members, time, window.length_s)
            if window.hold_s:  # unless its members were held to the end, it has only regrouped
                before, age = level.state.members, time - level.state.units["seen"][rows]
                with_parts = np.isin(rows, before["unit"][before["serial"] < FIRST_TRACK])
                rows = rows[(age > window.hold_s - window.length_s) | ~with_parts]
            if len(rows := rows[level.state.units["seen_as"][rows] < level.spec.real]):
                lost = level.state.units[rows]
                lost["until"], grouping.successor[rows] = time + window.memory_s, NONE
                unseen = np.concatenate([unseen, lost])[-MOST_REMEMBERED:]
        if len(units):
            given, members, hosts = now.types, grouping.state.members, units[:0]
            if depth + 1 < len(groupings) and len((above := groupings[depth + 1]).state.units):
                members, hosts, _ = above.state
                given = types_in_context(above.scene, hosts, now.types)
            scene, changed, remembered = grouping.scene, False, len(unseen)
            if remembered:
                parents = parents_of(len(units), members["unit"], hosts)
                scales = level.forgotten, time, window.length_s, self._config.vehicles.max_speed_mps
                unseen = regain(unseen, scene, units, now._replace(types=given), parents, *scales)
                if changed := len(unseen) < remembered:
                    level.forgotten = learn_fates(level.forgotten, remembered - len(unseen), True)
                    mark_units(units, rulings[depth + 1], rulings[depth], level.spec.templates)
            known = self._call_roll(
                depth, grouping, now._replace(types=given), members, hosts, unseen
            )
            if changed or len(known) or given is not now.types:
                changed |= retype_in_context(scene, units, now.types, given, known) > 0
            motion = now.position, now.velocity, now.speed_error, now.last_seen
            note_fixes(scene.members, units, members, hosts, *motion, time, float(window.length_s))
            if remembered and (pending := units["pending"] > 0).any():
                # With a type, it would be counted twice: here, and among the unseen.
                for field, value in (("template", NONE), ("fit", 0.0), ("chance", 1.0)):
                    units[field][pending] = value
                changed = True
            if changed:
                groupings[depth] = structs.replace(grouping, changed=True)
        if unseen is not level.unseen:
            level.unseen, self._unseen = unseen, None

    def _call_roll(
        self,
        depth: int,
        grouping: Grouping,
        now: Elements,
        as_members: np.ndarray,
        hosts: np.ndarray,
        unseen: np.ndarray,
    ) -> np.ndarray:
        level, units = self.levels[depth], grouping.state.units
        if grouping.report_ids:
            level.hear_names(grouping)
        if not level.roll:
            return _NO_TEMPLATES
        parents = parents_of(len(units), as_members["unit"], hosts).number
        above = self.levels[depth + 1].roll.names() if len(hosts) else {}
        self._unseen = None
        return level.roll.call(units, now, parents, above, unseen["number"])

    def _prune(self, time: float, numbers: list[np.ndarray]) -> None:
        known = {name: set(own.tolist()) for name, own in zip(self._names, numbers, strict=True)}
        for level in self.levels:
            known[level.spec.name].update(level.unseen["number"].tolist())
        above = dict(zip(self._names, self._names[1:], strict=False))
        self.ledger.prune(known, above, time, self._config.window.length_s)

    def state(self) -> dict[str, Any]:
        """All that `from_state` needs, as dicts, lists, scalars and arrays."""
        return {
            "next_serial": self._next_serial,
            "renumbering": self.era.state(),
            "vehicles": self._vehicles,
            "standing": [
                {name: own[name] for name in STANDING.names or ()} for own in self.standing
            ],
            "trails": self._trails._asdict(),
            "levels": [save_level(level) for level in self.levels],
            "untold": [[event.kind, event.id, event.others] for event in self._unpublished],
            "corrections": self.ledger.state(),
            "marked": self._marked is self.ledger.standing,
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
        hierarchy.era = Era(era, **state.get("renumbering", {}))
        hierarchy._next_serial = int(state["next_serial"])
        hierarchy._trails = Trails(*(np.array(state["trails"][name]) for name in Trails._fields))
        hierarchy._vehicles = np.array(state.get("vehicles", hierarchy._trails.serial))
        hierarchy._unpublished = [
            Event(kind, name, list(rest)) for kind, name, rest in state["untold"]
        ]
        if "corrections" in state:
            hierarchy.ledger.load(state["corrections"])
        notes, kept = [], 0
        for level, saved in zip(hierarchy.levels, state["levels"], strict=False):
            if level.spec.name != saved["name"]:
                break
            if not load_level(level, saved):
                name = level.spec.name
                notes.append(f"level {name!r} changed; its units keep their ids and are checked")
            kept += 1
        for depth, saved in enumerate(state.get("standing", ())[: kept + 1]):
            hierarchy.standing[depth] = records_from(saved, STANDING)
        for saved in state["levels"][kept:]:
            ids = entity_ids(
                saved["name"], saved["units"].get("number", saved["units"]["serial"]), hierarchy.era
            )
            hierarchy._unpublished += [Event("lost", name, []) for name in ids]
            notes.append(f"level {saved['name']!r} was removed or moved; its units are dropped")
        notes += [f"level {level.spec.name!r} starts afresh" for level in hierarchy.levels[kept:]]
        hierarchy._count_reports()
        marked = state.get("marked", True) and not notes
        hierarchy._marked = hierarchy.ledger.standing if marked else {}
        return hierarchy, notes
