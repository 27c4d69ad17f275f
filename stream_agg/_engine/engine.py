"""Every area of a stream, each with an engine of its own."""

from collections.abc import Sequence

from stream_agg._engine.area import AreaEngine
from stream_agg._engine.checkpoint import State
from stream_agg._engine.units.energy.variant import Variant
from stream_agg._model.config import Config
from stream_agg._model.outcome import Outcome
from stream_agg._model.reports import Cause, Rejection, ReportBatch


class StreamEngine:
    def __init__(
        self, config: Config, cold: bool = False, variant: Variant = Variant.SEVEN_STEPS
    ) -> None:
        self._config, self._cold, self._variant = config, cold, variant
        self.areas: dict[str, AreaEngine] = {}

    def push(self, batch: ReportBatch) -> Outcome:
        """Pictures come in the order of the reports that closed their ticks."""
        outcome = Outcome()
        self.push_into(outcome, batch)
        outcome.ticks.sort(key=lambda tick: tick.closed_by or 0)
        return outcome

    def push_into(self, outcome: Outcome, batch: ReportBatch) -> None:
        """Pictures come area by area."""
        for reports, rows in batch.by_area():
            self._push_area(reports, rows, outcome)

    def idle(self, seconds: float) -> Outcome:
        """All input has been quiet for this much longer. Areas that fall empty are forgotten."""
        outcome = Outcome()
        for area, engine in list(self.areas.items()):
            outcome.extend(engine.idle(seconds))
            if engine.is_empty:
                del self.areas[area]
        return outcome

    def flush(self) -> Outcome:
        outcome = Outcome()
        for engine in self.areas.values():
            outcome.extend(engine.flush())
        return outcome

    def _push_area(self, batch: ReportBatch, rows: Sequence[int], outcome: Outcome) -> None:
        area, most = batch.areas[0], self._config.limits.areas
        if area not in self.areas:
            if len(self.areas) >= most:
                return outcome.extend(one_area_too_many(batch, most))
            self.areas[area] = AreaEngine(self._config, area, self._cold, self._variant)
        self.areas[area].push_into(outcome, batch, rows)

    def state(self) -> State:
        return {"cold": self._cold, "areas": [engine.state() for engine in self.areas.values()]}

    @classmethod
    def from_state(cls, state: State, config: Config) -> tuple["StreamEngine", list[str]]:
        """The engine, and a note for each thing that a changed configuration affects."""
        stream, notes = cls(config, state["cold"]), []
        for area_state in state["areas"]:
            engine, area_notes = AreaEngine.from_state(area_state, config)
            stream.areas[engine.area] = engine
            notes += area_notes
        return stream, list(dict.fromkeys(notes))


def one_area_too_many(batch: ReportBatch, most: int) -> Outcome:
    message = f"one area too many: limits.areas is {most:,}"
    return Outcome(rejections=[Rejection(at, Cause.LIMIT, "area", message) for at in batch.origins])
