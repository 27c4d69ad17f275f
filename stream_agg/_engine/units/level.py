"""One level from tick to tick: elements in, units out."""

from typing import NamedTuple

import numpy as np

from stream_agg._engine.elements import Elements
from stream_agg._engine.units.energy.priors import Priors, no_priors
from stream_agg._engine.units.energy.scene import MEMBER, NONE, Scene, set_scene
from stream_agg._engine.units.energy.tables import LevelSpec, tables_for
from stream_agg._engine.units.energy.trails import MARKS, VARIANCE, Trails
from stream_agg._engine.units.energy.variant import Variant
from stream_agg._engine.units.inputs.constraints import mark_units, place_members
from stream_agg._engine.units.inputs.corrections import ByNumber
from stream_agg._engine.units.inputs.unit_reports import FIRST_TRACK, UnitTracker
from stream_agg._engine.units.lifecycle.classify import classify
from stream_agg._engine.units.lifecycle.identity import UNIT, carry_over
from stream_agg._engine.units.search.schedule import search
from stream_agg._model.config import Config
from stream_agg._model.reports import ReportBatch

_PASSES = 6
_NOBODY = np.zeros(0, np.int64)


class LevelState(NamedTuple):
    """What a level takes from one tick to the next."""

    members: np.ndarray  # MEMBER
    units: np.ndarray  # UNIT
    priors: Priors


class Grouping(NamedTuple):
    """A level's answer at one tick. Once the tick is over, its arrays are never changed."""

    scene: Scene
    state: LevelState
    element_types: np.ndarray
    units: Elements
    mean_seen: np.ndarray  # when each unit's members were last seen, on average
    trails: Trails
    successor: np.ndarray  # for each unit of the last tick, the row that got most of it
    report_ids: list[list[str]]  # for each track of reports of a whole unit
    changed: bool
    sweeps: int
    bounded: int


class UnitLevel:
    def __init__(self, spec: LevelSpec, config: Config, cold: bool, variant: Variant) -> None:
        self.spec, self._window, self._cold = spec, config.window, cold
        self._tables = tables_for(spec, variant)
        self.largest = int(self._tables.settings["patch"][0])
        priors = no_priors(len(spec.types), len(spec.templates))
        self.state = LevelState(np.zeros(0, MEMBER), np.zeros(0, UNIT), priors)
        self.unseen = np.zeros(0, UNIT)
        self.forgotten = 0.0  # the share of unseen units that have lately not come back
        self.tracker = UnitTracker(spec, config.vehicles)
        self._empty: Grouping | None = None

    def add_reports(self, batch: ReportBatch) -> None:
        members, units, _ = self.state
        reported = members["serial"] >= FIRST_TRACK
        with_parts = set(members["unit"][~reported].tolist()) - {NONE}
        tracks = members[reported][["serial", "unit"]].tolist()
        self.tracker.add(batch, {serial: units[row] for serial, row in tracks if row in with_parts})

    def mark(self, rulings: ByNumber, below: ByNumber) -> None:
        """Take in changed corrections, and make every cluster due for a search."""
        members, units = self.state.members.copy(), self.state.units.copy()
        members["due"] = members["calm"] = 0
        mark_units(units, rulings, below, self.spec.templates)
        self.state = LevelState(members, units, self.state.priors)

    def group(
        self,
        elements: Elements,
        seen: np.ndarray,
        trails: Trails,
        numbers: np.ndarray,
        rulings: ByNumber,
        next_serial: int,
    ) -> Grouping:
        """`numbers` and `rulings` are the elements'. The level's own state is left as it was."""
        before, window = self.state, self._window
        idle = not (len(elements.serial) or len(before.members) or self.tracker)
        if idle and self._empty is not None:  # small areas have many such levels
            return self._empty
        time, marks, count = float(trails.times[0]), trails.marks, len(elements.serial)
        reported = np.zeros((0, len(self.spec.templates)))
        report_ids: list[list[str]] = []
        if self.tracker:
            tracks, reported, observation, report_ids = self.tracker.at(time)
            elements = Elements(*map(np.concatenate, zip(elements, tracks, strict=True)))
            seen = np.append(seen, tracks.last_seen)
            marks = np.concatenate([marks, np.full((len(reported), MARKS, 4), np.inf)])
            marks[count:, 0, :VARIANCE], marks[count:, 0, VARIANCE] = (
                tracks.position,
                tracks.error_m**2,
            )
        members, ages, misfit, prior_cost = set_scene(
            before.priors,
            before.members,
            trails.times,
            float(window.length_s),
            elements.serial,
            elements.velocity,
            elements.speed_error,
            elements.types,
            elements.existence,
            elements.affiliation,
            seen,
            elements.reports,
            elements.confidence,
        )
        if report_ids:
            members["observation"][count:] = observation
        barred = place_members(members, numbers, before.units, rulings) if rulings else _NOBODY
        drift = before.priors.slack, before.priors.unsteady
        scene = Scene(
            *self._tables, members, marks, ages, misfit, prior_cost, reported, barred, *drift
        )
        carry_over(members, before.members, before.units, self.largest, not self._cold)
        sweeps, bounded = search(scene, _PASSES)
        units, successor, priors, changes, columns = classify(
            scene,
            before.units,
            next_serial,
            time,
            elements.types,
            elements.last_seen,
            elements.reports,
            before.priors,
            float(window.tick_s),
            float(window.length_s),
        )
        serial, marks, position, velocity, types, side, figures = columns
        error_m, speed_error, existence, last_seen, reports, confidence, mean_seen = figures
        motion = position, velocity, error_m, speed_error
        grouping = Grouping(
            scene,
            LevelState(members, units, before.priors if idle else priors),
            elements.types,
            Elements(serial, *motion, types, existence, side, last_seen, reports, confidence),
            mean_seen,
            Trails(serial, marks, trails.times),
            successor,
            report_ids,
            changes > 0,
            sweeps,
            bounded,
        )
        self._empty = grouping if idle else None
        return grouping
