"""One area: reports in, pictures out, state to and from bytes."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import asdict, astuple
from functools import partial
from itertools import compress, pairwise

import msgspec
import numpy as np

from stream_agg._engine import checkpoint
from stream_agg._engine.bygones import Bygone
from stream_agg._engine.checkpoint import State
from stream_agg._engine.corrections import Corrector
from stream_agg._engine.encoding.level import EncodedLevel
from stream_agg._engine.era import Era
from stream_agg._engine.forest.forest import Forest
from stream_agg._engine.identities import SensorNames, SharedTracks
from stream_agg._engine.open_tick import Arrivals, OpenTick, Receipts, ids_of_track, size_of
from stream_agg._engine.relays import RelayedCopies
from stream_agg._engine.sensor_log import SensorLog, with_log
from stream_agg._engine.sightings.layer import SightingLayer
from stream_agg._engine.sightings.saved import level_from_state, level_state
from stream_agg._engine.stored_reports import reports_from_state, reports_state
from stream_agg._engine.succession import succeed
from stream_agg._engine.time.clock import Admit, Begin, Clock, Close, Step
from stream_agg._engine.units.energy.variant import Variant
from stream_agg._engine.units.hierarchy import Hierarchy
from stream_agg._engine.units.output.snapshot import UnitsSnapshot
from stream_agg._engine.vehicles.output.snapshot import VehicleSnapshot
from stream_agg._engine.vehicles.sensors.bearings import LinesOfBearing
from stream_agg._engine.vehicles.store.intake import name_key
from stream_agg._model.config import Config
from stream_agg._model.outcome import LevelStats, Outcome, Tick
from stream_agg._model.picture import Change, EncodableEntities, Event, Picture
from stream_agg._model.reports import Cause, Rejection, ReportBatch

_NEVER = 2**62  # a tick


class _Snapshots(msgspec.Struct, gc=False):
    vehicles: VehicleSnapshot
    units: UnitsSnapshot

    def encode(self, encoding: str) -> list[EncodedLevel]:
        return self.units.encode(encoding, self.vehicles)

    def events(self) -> list[Event]:
        return self.units.events

    def stats(self) -> list[LevelStats]:
        return [self.vehicles.stats(self.units.standing[0]), *self.units.stats]


class AreaEngine:
    def __init__(
        self,
        config: Config,
        area: str,
        cold: bool = False,
        variant: Variant = Variant.SEVEN_STEPS,
        bygone: Bygone | None = None,
    ) -> None:
        self.area, self.bygone = area, bygone or Bygone()
        self._config, self._cold, self._variant = config, cold, variant
        self._clock, self._sensor_names = Clock(config.window), SensorNames(config)
        self._begin("")
        self._unused = True  # its clock has never been set

    def _begin(self, era: str) -> None:
        self._copies = RelayedCopies(self._config)
        self._vehicles = SightingLayer(self._config, self._cold)
        self._units = Hierarchy(self._config, era, cold=self._cold, variant=self._variant)
        self._corrector = Corrector(self._units)
        self._shared = SharedTracks(self._config)
        self._forest = Forest(self._config) if self._config.window.hold_s else None
        self._pending, self._receipts, self._lines = OpenTick(), Receipts(), LinesOfBearing()
        self._log = SensorLog(self._config.window.length_s)
        self._ids: set[str] = set()  # of the window's reports, pending and retracted ones included
        self._dormant = False  # quiet has emptied it of all but remembered units

    @property
    def is_empty(self) -> bool:
        """Whether it holds no report, and its last picture showed nothing."""
        return not (self._is_active or self._clock.held or self._units.forgets_at)

    @property
    def _now(self) -> float:
        return self._clock.time_of(self._clock.open_tick)

    @property
    def _is_active(self) -> bool:
        return bool(self._ids or self._corrector or self._forest)

    def push(self, batch: ReportBatch) -> Outcome:
        outcome = Outcome()
        self.push_into(outcome, batch, range(len(batch)))
        return outcome

    def push_into(self, outcome: Outcome, batch: ReportBatch, rows: Sequence[int]) -> None:
        """`rows` are what a tick's `closed_by` calls the reports."""
        if self._dormant:
            # As in an area that had been forgotten, the reports may now be of any time.
            self._clock, self._dormant = Clock(self._config.window), False
        if len(batch) and self._clock.resume(batch.time.item(0), self.bygone.shown):
            self._carry_out([Begin()] if self._unused else [], outcome)
        batch, notices = self._sensor_names.unify(batch)
        outcome.notices += notices
        if not any(batch.corrections):
            return self._carry_out(self._clock.feed(batch, rows), outcome)
        for start, part in _around_corrections(batch):
            # The time of a correction that is refused anyway should not move the clock.
            sound = (
                part.corrections[0] is None or part.ids[0] in self._corrector or self._clock.held
            )
            if not sound and (refusal := self._corrector.hopeless(part)):
                outcome.rejections.append(refusal)
            else:
                self._carry_out(self._clock.feed(part, rows[start : start + len(part)]), outcome)

    def idle(self, seconds: float) -> Outcome:
        """Input has been caught up and quiet for this much longer."""
        clock, outcome = self._clock, Outcome()
        self._carry_out(clock.wait(seconds), outcome)
        while clock.time_of(tick := self._next_tick(clock.open_tick)) < clock.reach:
            clock.open_tick = tick
            self._close_open_tick(outcome)
        self._dormant = not (self._is_active or clock.held)
        return outcome

    def flush(self) -> Outcome:
        """The input has ended: make one last picture."""
        outcome = Outcome()
        self._carry_out(self._clock.finish(), outcome)
        if self._pending.batches or self._corrector.heard_since(
            self._clock.time_of(self._clock.open_tick)
        ):
            self._close_open_tick(outcome)
        return outcome

    def _next_tick(self, first: int) -> int:
        """An empty window makes a picture only when a remembered unit is forgotten."""
        if self._is_active:
            return first
        times = self._units.forgets_at
        return max(first, self._clock.tick_of(min(times))) if times else _NEVER

    def _carry_out(self, steps: Iterable[Step], outcome: Outcome) -> None:
        for step in steps:
            if isinstance(step, Admit):
                self._admit(step, outcome)
            elif isinstance(step, Close):
                tick = step.first - 1
                while (tick := self._next_tick(tick + 1)) < step.end:
                    self._close(tick, step.row, outcome)
            elif isinstance(step, Begin):
                time = self._now
                if self._unused:
                    self._units.era = Era(self.bygone.next_era(time))
                elif not self._units.time < time < max(self._units.forgets_at, default=time):
                    self._begin(self.bygone.next_era(time))
                self._unused = False
            else:
                outcome.rejections.append(step.rejection)
                self._log.note_refusal(step.sensor, self._now, step.ahead_s)

    def _admit(self, step: Admit, outcome: Outcome) -> None:
        if copies := self._copies.among(step.reports):
            outcome.duplicates += len(copies)
            step = Admit(step.reports.without(copies), np.delete(step.lateness, copies))
        if not any(step.reports.track_kinds):
            return self._admit_run(step, outcome)
        outcome.duplicates += len(step.reports)
        for run, rows in self._shared.resolve(step.reports, self):
            outcome.duplicates -= len(run)
            self._admit_run(Admit(run, step.lateness[rows]), outcome)

    def _admit_run(self, step: Admit, outcome: Outcome) -> None:
        if not any(step.reports.corrections):
            return self._admit_reports(step.reports, step.lateness, outcome)
        for start, part in _around_corrections(step.reports):
            if part.corrections[0] is None:
                self._admit_reports(part, step.lateness[start : start + len(part)], outcome)
            elif part.ids[0] in self._corrector:
                outcome.duplicates += 1
            elif refusal := self._corrector.apply(part, self._now, self):
                outcome.rejections.append(refusal)
            else:
                outcome.accepted += 1

    def _admit_reports(self, batch: ReportBatch, lateness: np.ndarray, outcome: Outcome) -> None:
        room = self._config.limits.window_reports - self._window_size - self._pending.size
        given, size = len(lateness), size_of(batch)
        if size <= room:
            seen, see = self._ids, self._ids.add
            left_out = [row for row, id_ in enumerate(batch.ids) if id_ in seen or see(id_)]
            outcome.duplicates += len(left_out)
        else:
            left_out = self._admit_one_by_one(batch, room, outcome)
        if len(left_out) == given:
            return
        if left_out:
            batch, lateness = batch.without(left_out), np.delete(lateness, left_out)
            size = size_of(batch)
        self._pending.add(batch, size)
        outcome.accepted += len(lateness)
        outcome.lateness.append(lateness)

    @property
    def _window_size(self) -> int:
        return self._vehicles.size + self._units.report_count + len(self._lines)

    def _admit_one_by_one(self, batch: ReportBatch, room: int, outcome: Outcome) -> list[int]:
        """Returns the rows that are repeats, or find no room."""
        left_out = []
        for row, (id_, count) in enumerate(zip(batch.ids, batch.count.tolist(), strict=True)):
            if id_ in self._ids:
                outcome.duplicates += 1
            elif count > room:
                most = self._config.limits.window_reports
                message = f"the area's window is full: limits.window_reports is {most:,}"
                outcome.rejections.append(Rejection(batch.origins[row], Cause.LIMIT, None, message))
                self._log.note_refusal(batch.sensors[row], self._now)
            else:
                self._ids.add(id_)
                room -= count
                continue
            left_out.append(row)
        return left_out

    def holds(self, id_: str) -> bool:
        return id_ in self._ids

    def ids_of_track(self, sensor: str | None, track: str) -> list[str]:
        batches = [*self._pending.batches, *self._units.reports(), self._lines.waiting]
        waiting = ids_of_track([*filter(None, batches)], sensor, track)
        return [*self._vehicles.ids_of_track(sensor, track), *waiting]

    def retract(self, ids: Collection[str]) -> list[ReportBatch]:
        removed = [self._vehicles.retract(ids), self._lines.retract(ids), *self._units.retract(ids)]
        return [*filter(None, removed), *self._pending.retract(ids)]

    def let_go(self, sensor: str | None, track: str) -> bool:
        """Stop holding the vehicle that a sensor calls this. Says whether there was one."""
        return self._forest is not None and self._forest.let_go(name_key(sensor, track))

    def reinstate(self, batch: ReportBatch) -> None:
        in_time = batch.time > self._clock.cutoff(self._clock.open_tick)
        self._ids.difference_update(compress(batch.ids, ~in_time))
        self._pending.add(batch.take(np.flatnonzero(in_time)))

    def release(self, ids: Collection[str]) -> None:
        """These were retracted for good."""
        self._ids.difference_update(ids)

    def _close_open_tick(self, outcome: Outcome) -> None:
        self._close(self._clock.open_tick, None, outcome)
        self._clock.open_tick += 1

    def _close(self, tick: int, closed_by: int | None, outcome: Outcome) -> None:
        time, cutoff = self._clock.time_of(tick), self._clock.cutoff(tick)
        self._copies.expire(time)
        self._ids.difference_update(
            self._vehicles.expire(cutoff),
            self._lines.expire(cutoff),
            self._units.expire(cutoff),
            self._corrector.expire(cutoff),
            self._receipts.expire(time),
        )
        self._shared.expire(cutoff)
        arrivals, window = self._pending.close(cutoff), self._config.window
        for batch in filter(None, (arrivals.late, arrivals.looks)):
            self._receipts.keep(batch, cutoff, window)
            self._log.note(batch, time)
        arrivals = self._with_lines_placed(arrivals, time)
        vehicles = self._vehicles.update(time, arrivals.vehicles)
        if arrivals.units is not None:
            self._ids.difference_update(self._units.add_reports(arrivals.units))
        if self._forest is None:
            units = self._units.update(
                time, vehicles.elements, vehicles.since, traits=vehicles.traits
            )
        else:
            vehicles, elements, held = self._forest.update(
                vehicles, self._vehicles.plotted, arrivals
            )
            units = self._units.update(time, elements, held=held, traits=vehicles.traits)
            self._forest.note_units(self._units.kin(len(elements.serial)))
        size, sensors = self._window_size, vehicles.sensors
        if self._log.entries:
            entries = self._log.entries
            self._log.forget(time - self._vehicles.plotted.listed_s)
            sensors = partial(with_log, sensors, entries, time, window.length_s)
        # A report of a whole unit is always in one, and a line that waits is in nothing.
        waiting = len(self._lines)
        unplaced = vehicles.unexplained * (size - self._units.report_count - waiting) + waiting
        unexplained = unplaced / max(size, 1)
        both = _Snapshots(vehicles, units)
        parts = EncodableEntities(both.encode), both.events, units.unseen, sensors
        # What was shown before says nothing of a picture that goes back in time.
        changes = [Change(self.area, "restarted")] if time <= self.bygone.shown else units.changes
        picture = Picture(self.area, time, *parts, round(unexplained, 3), changes)
        self.bygone.shown = time
        outcome.add(Tick(picture, both.stats, size, closed_by))
        outcome.notices += vehicles.notices

    def _with_lines_placed(self, arrivals: Arrivals, time: float) -> Arrivals:
        """Only the window can give a line of bearing its place, so a late one tells nothing."""
        vehicles, late = arrivals.vehicles, arrivals.late
        if late and (lines := np.flatnonzero(late.bearing_deg >= 0).tolist()):
            arrivals = arrivals._replace(late=late.without(lines) or None)
        if vehicles and (vehicles.bearing_deg >= 0).any():
            self._log.note(vehicles.take(np.flatnonzero(vehicles.bearing_deg >= 0)), time)
            placed = self._lines.place(vehicles, self._vehicles.plotted.window)
            arrivals = arrivals._replace(vehicles=placed)
        return arrivals

    def carry_on(self, ours: Picture, theirs: Picture) -> None:
        """`theirs` was published in place of our last picture, so its ids are the ones to keep."""
        self._units.rename(*succeed(self._units.era, ours, theirs, self._config))

    def save(self) -> bytes:
        return checkpoint.encode(self.state())

    @classmethod
    def restore(cls, data: bytes, config: Config) -> tuple["AreaEngine", list[str]]:
        """The engine, and a note for each thing that a changed configuration affects."""
        with checkpoint.decoded(data) as state:
            return cls.from_state(state, config)

    def state(self) -> State:
        return {
            "area": self.area,
            "era": self._units.era.mark,
            "cold": self._cold,
            "bygone": astuple(self.bygone),
            "settings": _settings(self._config),
            "clock": self._clock.state(),
            "pending": reports_state(self._pending.batches),
            "corrections": self._corrector.state(),
            "sensor_names": self._sensor_names.state(),
            "relayed_copies": self._copies.state(),
            "shared_tracks": self._shared.state(),
            "dormant": self._dormant,
            "vehicles": level_state(self._vehicles, self._config),
            "units": self._units.state(),
            "forest": None if self._forest is None else self._forest.state(),
            "receipts": self._receipts.heap,
            "sensor_log": self._log.entries,
            "lines": reports_state([*filter(None, [self._lines.waiting])]),
        }

    @classmethod
    def from_state(cls, state: State, config: Config) -> tuple["AreaEngine", list[str]]:
        engine = cls(config, state["area"], state["cold"])
        engine._unused = False
        engine._clock.load(state["clock"])
        began = int(state["era"] or "0", 36) / 1000 if "bygone" not in state else 0.0
        engine.bygone = Bygone(*state.get("bygone", (state["clock"]["closed"], began, began)))
        same = state["settings"] == _settings(config)
        engine._vehicles = level_from_state(state["vehicles"], config, state["cold"], same)
        engine._units, notes = Hierarchy.from_state(
            config, state["era"], state["units"], cold=state["cold"]
        )
        engine._ids = set(engine._vehicles.report_ids())
        engine._corrector, engine._dormant = Corrector(engine._units), state.get("dormant", False)
        engine._sensor_names = SensorNames(config, state.get("sensor_names", ()))
        engine._copies = RelayedCopies(config, state.get("relayed_copies"))
        engine._shared = SharedTracks(config, state.get("shared_tracks"))
        if "corrections" in state:
            engine._corrector.load(state["corrections"])
        engine._ids.update(engine._corrector.retracted_ids())
        engine._ids.update(batch.ids[0] for batch in engine._units.reports())
        engine._receipts = Receipts(state.get("receipts", ()))
        engine._ids.update(id_ for _, ids in engine._receipts.heap for id_ in ids)
        engine._log = SensorLog(config.window.length_s, state.get("sensor_log"))
        if state.get("lines"):
            engine._lines.waiting = reports_from_state(state["lines"])
            engine._ids.update(engine._lines.waiting.ids)
        if state.get("forest") and engine._forest is not None:
            engine._forest.load(state["forest"])
        elif state.get("forest"):
            notes.append(
                "holding is now off; what was held is lost, and may come back with new ids"
            )
        if state["pending"] is not None:
            pending = reports_from_state(state["pending"])
            engine._pending.add(pending)
            engine._ids.update(pending.ids)
        changed = [
            f"{key} was {state['settings'][key]} and is now {value}; reports and ids are kept"
            for key, value in _settings(config).items()
            if state["settings"].get(key, value) != value
        ]
        return engine, [*changed, *notes]


def _around_corrections(batch: ReportBatch) -> Iterator[tuple[int, ReportBatch]]:
    """Each correction by itself and the runs of reports between, with the row where each starts."""
    rows = [row for row, correction in enumerate(batch.corrections) if correction]
    for start, end in pairwise(sorted({0, len(batch), *rows, *(row + 1 for row in rows)})):
        yield start, batch.take(slice(start, end))


def _settings(config: Config) -> dict[str, str]:
    return {
        f"{name}.{key}": msgspec.json.encode(value).decode()
        for name, section in (("window", config.window), ("vehicles", config.vehicles))
        for key, value in asdict(section).items()
    }
