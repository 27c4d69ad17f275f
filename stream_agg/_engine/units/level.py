"""One level from tick to tick: elements in, units out."""

from typing import NamedTuple

import msgspec
import numpy as np

from stream_agg._compiled import kernel
from stream_agg._engine.elements import Elements
from stream_agg._engine.units.energy.priors import Priors, no_priors
from stream_agg._engine.units.energy.scene import MEMBER, NONE, Scene, set_scene
from stream_agg._engine.units.energy.tables import LevelSpec, tables_for
from stream_agg._engine.units.energy.trails import MARKS, VARIANCE
from stream_agg._engine.units.energy.variant import Variant
from stream_agg._engine.units.inputs.constraints import mark_units, place_members
from stream_agg._engine.units.inputs.corrections import ByNumber
from stream_agg._engine.units.inputs.roll import Roll
from stream_agg._engine.units.inputs.unit_reports import FIRST_TRACK, UnitTracker
from stream_agg._engine.units.lifecycle.classify import classify
from stream_agg._engine.units.lifecycle.identity import UNIT, carry_over
from stream_agg._engine.units.search.schedule import search
from stream_agg._model.config import Config
from stream_agg._model.reports import ReportBatch

_PASSES = 6
# Shares of the slots that are empty: as many as in a fresh force, and as many more as in a worn one
_USUAL_LOSSES, _HEAVY_LOSSES = 0.1, 0.12
_WEAR_STEP = 0.25
_NOBODY, _NO_MEMBERS, _NO_UNITS = (np.zeros(0, kind) for kind in (np.int64, MEMBER, UNIT))


class LevelState(NamedTuple):
    """What a level takes from one tick to the next."""

    members: np.ndarray  # MEMBER
    units: np.ndarray  # UNIT
    priors: Priors


class Grouping(msgspec.Struct, frozen=True, gc=False):
    """A level's answer at one tick. Once the tick is over, its arrays are never changed."""

    scene: Scene
    state: LevelState
    element_types: np.ndarray
    numbers: np.ndarray  # the units'
    units: Elements
    mean_seen: np.ndarray  # when each unit's members were last seen, on average
    marks: np.ndarray  # of the units' trails
    successor: np.ndarray  # for each unit of the last tick, the row that got most of it
    report_ids: list[list[str]]  # for each track of reports of a whole unit
    changed: bool
    sweeps: int
    bounded: int


class UnitLevel:
    def __init__(self, spec: LevelSpec, config: Config, cold: bool, variant: Variant) -> None:
        self.spec, self._cold = spec, cold
        self._tick_s, self._window_s = float(config.window.tick_s), float(config.window.length_s)
        self._variant, self.wear = variant, 0.0
        self._tables = tables_for(spec, variant)
        self.largest = self._tables.settings["patch"].item()
        priors = no_priors(len(spec.types), len(spec.templates))
        self.state = LevelState(_NO_MEMBERS, _NO_UNITS, priors)
        self.unseen = _NO_UNITS
        self.forgotten = 0.0  # the share of unseen units that have lately not come back
        self.roll = Roll(spec, config.known)
        self.tracker = UnitTracker(spec, config)
        # Small areas have many levels with nothing to group: their element, if any, and the answer.
        self._idle: tuple[list[int], Grouping] | None = None
        self._most_idle = int(1 not in self._tables.templates["size"].tolist())
        self._unreported = np.zeros((0, len(spec.templates)))

    def add_reports(self, batch: ReportBatch) -> None:
        self.tracker.add(batch, self._hosts())

    def expire(self, cutoff: float) -> list[str]:
        return self.tracker.expire(cutoff, self._hosts())

    def _hosts(self) -> dict[int, np.void]:
        """The unit of each track of reports, where that has parts too."""
        members, units, _ = self.state
        reported = members["serial"] >= FIRST_TRACK
        with_parts = set(members["unit"][~reported].tolist()) - {NONE}
        tracks = members[reported][["serial", "unit"]].tolist()
        return {serial: units[row] for serial, row in tracks if row in with_parts}

    def hear_names(self, grouping: Grouping) -> None:
        names = self.tracker.names()
        rows = grouping.state.members["unit"][-len(names) :].tolist()
        for row, name in zip(rows, names, strict=True):
            if name and row != NONE:
                self.roll.hear(grouping.numbers.item(row), name)

    def set_wear(self, wear: float) -> None:
        self.wear, self._tables = wear, tables_for(self.spec, self._variant, wear)

    def learn_wear(self, above: "UnitLevel") -> None:
        """Weak units that were packed into full ones leave gaps in their parents instead, so the
        two levels together show the losses whichever way this one has gone."""
        own = self.state.priors.empty
        both = own + (1 - own) * above.state.priors.empty
        wear = min(max((both - _USUAL_LOSSES) / _HEAVY_LOSSES, 0.0), 1.0)
        changed = abs(wear - self.wear) > 0.75 * _WEAR_STEP
        # With no unit of a known type, there is nothing that could be worn.
        if changed and (wear < self.wear or (self.state.units["template"] != NONE).any()):
            self.set_wear(_WEAR_STEP * round(wear / _WEAR_STEP))
            self._search_again(self.state.units)

    def _search_again(self, units: np.ndarray) -> None:
        members = self.state.members.copy()
        members["due"] = members["calm"] = 0
        self.state, self._idle = LevelState(members, units, self.state.priors), None

    def mark(self, rulings: ByNumber, below: ByNumber) -> None:
        """Take in changed corrections, and make every cluster due for a search."""
        units = self.state.units.copy()
        mark_units(units, rulings, below, self.spec.templates)
        self._search_again(units)

    def group(
        self,
        elements: Elements,
        seen: np.ndarray,
        marks: np.ndarray,
        times: np.ndarray,
        numbers: np.ndarray,
        rulings: ByNumber,
        next_serial: int,
    ) -> Grouping:
        """`numbers` and `rulings` are the elements'. The level's own state is left as it was."""
        before, priors = self.state, self.state.priors
        count, lone = len(elements.serial), None
        if count <= self._most_idle and not (len(before.units) or rulings or self.tracker):
            lone = elements.serial.tolist() + elements.affiliation.tolist()
            if self._idle and self._idle[0] == lone:
                return self._idle[1]
        time, reported = times.item(0), self._unreported
        report_ids: list[list[str]] = []
        if self.tracker:
            tracks, placed_at, reported, observation, report_ids = self.tracker.at(time)
            elements = Elements(*map(np.concatenate, zip(elements, tracks, strict=True)))
            seen = np.append(seen, placed_at)
            marks = np.concatenate([marks, np.full((len(reported), MARKS, 4), np.inf)])
            marks[count:, 0, :VARIANCE], marks[count:, 0, VARIANCE] = (
                tracks.position,
                tracks.error_m**2,
            )
        members, ages, misfit, floors, prior_cost = set_scene(
            self._tables, priors, before.members, times, self._window_s, elements, seen
        )
        if report_ids:
            members["observation"][count:] = observation
        barred = place_members(members, numbers, before.units, rulings) if rulings else _NOBODY
        costs = ages, misfit, floors, prior_cost, reported, barred
        scene = Scene(*self._tables[:4], members, marks, *costs, priors.slack, priors.unsteady)
        (sweeps, bounded), (units, learned, above, mean_seen, marks, successor, changed) = _regroup(
            scene, before, elements, next_serial, time, self._tick_s, self._window_s, not self._cold
        )
        if lone is not None:
            # Nothing is learned, so that it makes no odds how often this was worked out.
            learned = priors
            members["searched"] = members["rivals"] = members["due"] = members["calm"] = 0
        grouping = Grouping(
            scene,
            LevelState(members, units, learned),
            elements.types,
            units["number"],
            above,
            mean_seen,
            marks,
            successor,
            report_ids,
            changed,
            sweeps,
            bounded,
        )
        self._idle = None if lone is None else (lone, grouping)
        return grouping


@kernel
def _regroup(
    scene: Scene,
    before: LevelState,
    elements: Elements,
    next_serial: int,
    time: float,
    tick_s: float,
    window_s: float,
    warm: bool,
) -> tuple:
    """What `search` and `classify` return."""
    members, units, priors = before
    carry_over(scene.members, members, units, scene.settings[0].patch, warm)
    work, types = search(scene, _PASSES), elements.types
    seen, reports = elements.last_seen, elements.reports
    return work, classify(
        scene, units, next_serial, time, types, seen, reports, priors, tick_s, window_s
    )
