"""One area: reports in, pictures out, state to and from bytes."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict

import msgspec
import numpy as np

from stream_agg._engine import checkpoint
from stream_agg._engine.checkpoint import State
from stream_agg._engine.elements import entity_ids
from stream_agg._engine.stored_reports import reports_from_state, reports_state
from stream_agg._engine.time.clock import Admit, Begin, Clock, Close, Step
from stream_agg._engine.units.energy.variant import Variant
from stream_agg._engine.units.hierarchy import Hierarchy, UnitsSnapshot
from stream_agg._engine.vehicles.layer import VehicleLayer
from stream_agg._engine.vehicles.snapshot import VehicleSnapshot
from stream_agg._engine.vehicles.storage import layer_from_state, layer_state
from stream_agg._model.config import Config
from stream_agg._model.outcome import Outcome, Tick
from stream_agg._model.picture import Entity, Picture
from stream_agg._model.reports import Cause, Rejection, ReportBatch


class AreaEngine:
    def __init__(
        self, config: Config, area: str, cold: bool = False, variant: Variant = Variant.SEVEN_STEPS
    ) -> None:
        self.area = area
        self._config, self._cold, self._variant = config, cold, variant
        self._clock = Clock(config.window)
        self._begin("")

    def _begin(self, era: str) -> None:
        self._era = era
        self._vehicles = VehicleLayer(self._config, self._cold)
        self._units = Hierarchy(self._config, era, cold=self._cold, variant=self._variant)
        self._pending: list[ReportBatch] = []
        self._pending_rows = 0
        self._ids: set[str] = set()

    @property
    def is_empty(self) -> bool:
        """Whether it holds no report, and its last picture showed nothing."""
        return not (self._ids or self._clock.held)

    def push(self, batch: ReportBatch) -> Outcome:
        return self._carry_out(self._clock.feed(batch))

    def idle(self, seconds: float) -> Outcome:
        """Input has been caught up and quiet for this much longer."""
        clock = self._clock
        outcome = self._carry_out(clock.wait(seconds))
        while self._ids and clock.time_of(clock.open_tick) < clock.reach:
            self._close_open_tick(outcome)
        return outcome

    def flush(self) -> Outcome:
        """The input has ended: make one last picture."""
        outcome = self._carry_out(self._clock.finish())
        if self._pending:
            self._close_open_tick(outcome)
        return outcome

    def _carry_out(self, steps: Iterable[Step]) -> Outcome:
        outcome = Outcome()
        for step in steps:
            if isinstance(step, Admit):
                self._admit(step, outcome)
            elif isinstance(step, Close):
                for tick in range(step.first, step.end):
                    if not self._ids:
                        break
                    outcome.ticks.append(self._make_picture(tick, step.row))
            elif isinstance(step, Begin):
                # Ids must not come again when an area is forgotten and returns.
                first_ms = round(1000 * self._clock.time_of(self._clock.open_tick))
                self._begin(np.base_repr(first_ms, 36).lower())
            else:
                outcome.rejections.append(step)
        return outcome

    def _admit(self, step: Admit, outcome: Outcome) -> None:
        batch, lateness = step.reports, step.lateness
        room = self._config.limits.window_reports - self._vehicles.window.size - self._pending_rows
        if batch.count.sum() <= room:
            kept = self._first_arrivals(batch.ids)
            outcome.duplicates += len(batch) - len(kept)
        else:
            kept = self._admit_one_by_one(batch, room, outcome)
        if len(kept) < len(batch):
            batch, lateness = batch.take(kept), lateness[kept]
        if len(batch):
            self._pending.append(batch.without_origins())
            self._pending_rows += int(batch.count.sum())
            outcome.accepted += len(batch)
            outcome.lateness.append(lateness)

    def _first_arrivals(self, ids: Sequence[str]) -> list[int]:
        first_rows = dict(zip(reversed(ids), range(len(ids) - 1, -1, -1), strict=True))
        for repeat in self._ids.intersection(ids):
            del first_rows[repeat]
        self._ids.update(first_rows)
        return sorted(first_rows.values())

    def _admit_one_by_one(self, batch: ReportBatch, room: int, outcome: Outcome) -> list[int]:
        kept = []
        for row, (id_, count) in enumerate(zip(batch.ids, batch.count.tolist(), strict=True)):
            if id_ in self._ids:
                outcome.duplicates += 1
            elif count > room:
                most = self._config.limits.window_reports
                message = f"the area's window is full: limits.window_reports is {most:,}"
                outcome.rejections.append(Rejection(batch.origins[row], Cause.LIMIT, None, message))
            else:
                self._ids.add(id_)
                kept.append(row)
                room -= count
        return kept

    def _close_open_tick(self, outcome: Outcome) -> None:
        outcome.ticks.append(self._make_picture(self._clock.open_tick, None))
        self._clock.open_tick += 1

    def _make_picture(self, tick: int, closed_by: int | None) -> Tick:
        time, pending = self._clock.time_of(tick), self._pending
        self._pending, self._pending_rows = [], 0
        self._ids.difference_update(self._vehicles.expire(self._clock.cutoff(tick)))
        batch = ReportBatch.join(pending) if len(pending) > 1 else next(iter(pending), None)
        vehicles, stats = self._vehicles.update(time, batch)
        units = self._units.update(time, vehicles.elements)
        picture = self._picture(time, vehicles, units)
        return Tick(picture, [stats, *units.stats], self._vehicles.window.size, closed_by)

    def _picture(self, time: float, vehicles: VehicleSnapshot, units: UnitsSnapshot) -> Picture:
        era, levels = self._era, self._config.levels

        def entities() -> list[Entity]:
            serials = np.unique(units.vehicle_parent[units.vehicle_parent >= 0])
            names = entity_ids(levels[0].name, serials, era) if levels else []
            id_of = dict(zip(serials.tolist(), names, strict=True))
            parents = list(map(id_of.get, units.vehicle_parent.tolist()))
            return [*vehicles.entities(era, parents), *units.entities()]

        return Picture(self.area, time, entities, units.events)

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
            "era": self._era,
            "cold": self._cold,
            "settings": _settings(self._config),
            "clock": self._clock.state(),
            "pending": reports_state(self._pending),
            "vehicles": layer_state(self._vehicles, self._config),
            "units": self._units.state(),
        }

    @classmethod
    def from_state(cls, state: State, config: Config) -> tuple["AreaEngine", list[str]]:
        engine = cls(config, state["area"], state["cold"])
        engine._era = state["era"]
        engine._clock.load(state["clock"])
        engine._vehicles = layer = layer_from_state(state["vehicles"], config, state["cold"])
        engine._units, notes = Hierarchy.from_state(
            config, state["era"], state["units"], cold=state["cold"]
        )
        engine._ids = set(layer.window.ids.at(np.flatnonzero(layer.window.rows["live"])))
        if state["pending"] is not None:
            pending = reports_from_state(state["pending"])
            engine._pending, engine._pending_rows = [pending], int(pending.count.sum())
            engine._ids.update(pending.ids)
        changed = [
            f"{key} was {state['settings'][key]} and is now {value}; reports and ids are kept"
            for key, value in _settings(config).items()
            if state["settings"].get(key, value) != value
        ]
        return engine, [*changed, *notes]


def _settings(config: Config) -> dict[str, str]:
    return {
        f"{name}.{key}": msgspec.json.encode(value).decode()
        for name, section in (("window", config.window), ("vehicles", config.vehicles))
        for key, value in asdict(section).items()
    }
