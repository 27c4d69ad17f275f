"""Every area of a stream, each with an engine of its own."""

import math
from collections.abc import Sequence

from stream_agg._engine.area import AreaEngine
from stream_agg._engine.bygones import Bygones
from stream_agg._engine.checkpoint import State
from stream_agg._engine.time.devices import FAR_S
from stream_agg._engine.units.energy.variant import Variant
from stream_agg._model.config import Config, of_area
from stream_agg._model.outcome import Outcome
from stream_agg._model.reports import Cause, Rejection, ReportBatch


class StreamEngine:
    def __init__(
        self, config: Config, cold: bool = False, variant: Variant = Variant.SEVEN_STEPS
    ) -> None:
        self._config, self._cold, self._variant = config, cold, variant
        self.areas: dict[str, AreaEngine] = {}
        self._bygones = Bygones(config.limits.areas)
        self._silent_from: dict[str, float] = {}  # when all that an area has heard has left it
        self._turned_away: float | None = None  # the last time that was too far on to be believed

    def push(self, batch: ReportBatch) -> Outcome:
        """Pictures come in the order of the reports that closed their ticks."""
        outcome = Outcome()
        self.push_into(outcome, batch)
        outcome.ticks.sort(key=lambda tick: tick.closed_by or 0)
        return outcome

    def push_into(self, outcome: Outcome, batch: ReportBatch) -> None:
        """Pictures come area by area."""
        most = self._config.limits.areas
        if len(self.areas) + len(batch) > most and len({*self.areas, *batch.areas}) > most:
            return self._push_at_the_limit(outcome, batch)
        for reports, rows in batch.by_area():
            self._push_area(reports, rows, outcome)

    def _push_at_the_limit(self, outcome: Outcome, batch: ReportBatch) -> None:
        """A file never says that it is quiet, so a new area takes the place of a silent one."""
        most, start = self._config.limits.areas, 0
        placed, earliest = set(self.areas), -math.inf

        def push_until(end: int) -> None:
            for reports, rows in batch.take(slice(start, end)).by_area():
                self._push_area(reports, [start + row for row in rows], outcome)

        for row, (area, time) in enumerate(zip(batch.areas, batch.time.tolist(), strict=True)):
            if area not in placed and len(placed) >= most and time > earliest:
                push_until(row)
                self._free_a_place(time, row, outcome)
                start, placed = row, set(self.areas)
                earliest = min(
                    [*self._silent_from.values(), time if len(placed) < most else math.inf]
                )
            if len(placed) < most:
                placed.add(area)
        push_until(len(batch))

    def _free_a_place(self, time: float, row: int, outcome: Outcome) -> None:
        area = min(self.areas, key=lambda name: self._silent_from.setdefault(name, time))
        if time <= self._silent_from[area]:
            return
        if time > max(self._silent_from.values()) + FAR_S:
            # One wild time must not cost a live area its place.
            before, self._turned_away = self._turned_away, time
            if before is None or not 0 < abs(time - before) <= self._config.window.length_s:
                return
        last = self.areas[area].flush()
        for tick in last.ticks:
            tick.closed_by = row
        outcome.extend(last)
        self._forget(area)

    def _forget(self, area: str) -> None:
        self._bygones.keep(area, self.areas.pop(area).bygone)
        self._silent_from.pop(area, None)

    def idle(self, seconds: float) -> Outcome:
        """All input has been quiet for this much longer. Areas that fall empty are forgotten."""
        outcome = Outcome()
        for area, engine in list(self.areas.items()):
            outcome.extend(engine.idle(seconds))
            if engine.is_empty:
                self._forget(area)
        return outcome

    def flush(self) -> Outcome:
        outcome = Outcome()
        for engine in self.areas.values():
            outcome.extend(engine.flush())
        return outcome

    def _push_area(self, batch: ReportBatch, rows: Sequence[int], outcome: Outcome) -> None:
        area, most = batch.areas[0], self._config.limits.areas
        config = of_area(self._config, area)
        if area not in self.areas:
            if len(self.areas) >= most:
                return outcome.extend(one_area_too_many(batch, most))
            bygone = self._bygones.take(area)
            self.areas[area] = AreaEngine(config, area, self._cold, self._variant, bygone)
        until = float(batch.time.max()) + max(config.window.length_s, config.window.hold_s)
        self._silent_from[area] = max(until, self._silent_from.get(area, until))
        self.areas[area].push_into(outcome, batch, rows)

    def state(self) -> State:
        return {
            "cold": self._cold,
            "areas": [engine.state() for engine in self.areas.values()],
            "bygones": self._bygones.state(),
            "silence": [self._silent_from, self._turned_away],
        }

    @classmethod
    def from_state(cls, state: State, config: Config) -> tuple["StreamEngine", list[str]]:
        """The engine, and a note for each thing that a changed configuration affects."""
        stream, notes = cls(config, state["cold"]), []
        silent_from, stream._turned_away = state.get("silence", ({}, None))
        stream._silent_from = dict(silent_from)
        stream._bygones = Bygones(config.limits.areas, state.get("bygones"))
        for area_state in state["areas"]:
            own = of_area(config, area_state["area"])
            engine, area_notes = AreaEngine.from_state(area_state, own)
            stream.areas[engine.area] = engine
            notes += area_notes
        return stream, list(dict.fromkeys(notes))


def one_area_too_many(batch: ReportBatch, most: int) -> Outcome:
    message = f"one area too many: limits.areas is {most:,}"
    return Outcome(rejections=[Rejection(at, Cause.LIMIT, "area", message) for at in batch.origins])
