"""The areas of one routed partition: parcels and pulses in, records out. No I/O happens here."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import msgspec

from stream_agg._engine.area import AreaEngine
from stream_agg._engine.checkpoint import UnknownVersionError
from stream_agg._model.config import Config
from stream_agg._model.outcome import Outcome
from stream_agg._model.picture import Picture
from stream_agg._model.reports import Cause, Rejection, ReportBatch
from stream_agg._service.parcels import Parcel, Pulse
from stream_agg._service.picture_records import Record
from stream_agg._service.published import Published
from stream_agg._service.rejected import AREA_FAILED, Origin, Refusal
from stream_agg._service.state_records import StateError

_log = logging.getLogger(__name__)


@dataclass
class Output:
    """What one transaction publishes, and what to count once it has."""

    pictures: dict[int, list[Record]] = field(default_factory=lambda: defaultdict(list))
    picture_bytes: int = 0
    refusals: list[Refusal] = field(default_factory=list)
    outcomes: list[tuple[Outcome, float]] = field(default_factory=list)
    closed_at: list[float] = field(default_factory=list)  # when each closing report was sent
    forgotten: list[str] = field(default_factory=list)
    failures: int = 0


@dataclass
class _Area:
    engine: AreaEngine
    quiet_s: float = 0.0  # since it last accepted a report
    owed_s: float = 0.0  # the part of that which the engine has not been told of
    failed: bool = False  # and has made no picture since


class _SavedArea(msgspec.Struct):
    engine: bytes
    quiet_s: float
    owed_s: float
    failed: bool


class Areas:
    """An area whose engine raises is cleared and begins again. The others do not notice."""

    def __init__(self, config: Config, published: Published) -> None:
        self._config, self._published = config, published
        self._areas: dict[str, _Area] = {}
        self._output = Output()
        self._silent = True

    def names(self) -> list[str]:
        return list(self._areas)

    def failed(self) -> int:
        return sum(area.failed for area in self._areas.values())

    def restore(self, checkpoint: bytes) -> list[str]:
        """Returns a note for each thing that a changed configuration affects."""
        notes = []
        for name, saved in msgspec.msgpack.decode(checkpoint, type=dict[str, _SavedArea]).items():
            try:
                engine, area_notes = AreaEngine.restore(saved.engine, self._config)
            except UnknownVersionError as error:
                raise StateError(str(error)) from error
            except Exception:
                self._fail(name)
            else:
                self._areas[name] = _Area(engine, saved.quiet_s, saved.owed_s, saved.failed)
                notes += area_notes
        return list(dict.fromkeys(notes))

    def start_publishing(self) -> None:
        """Until now it has been going over what was published before."""
        self._silent = False
        for name in self._published.areas():
            if name not in self._areas:
                self._forget(name)
            elif self._areas[name].failed:
                self._clear(name)

    def apply(self, message: Parcel | Pulse) -> None:
        if isinstance(message, Pulse):
            for name in self.names():
                self._pass_time(name, message)
            return
        reports = message.reports()
        if len(set(reports.areas)) == 1:
            return self._push(reports, message, range(len(reports)))
        rows_of: dict[str, list[int]] = defaultdict(list)
        for row, name in enumerate(reports.areas):
            rows_of[name].append(row)
        for rows in rows_of.values():
            self._push(reports.take(rows), message, rows)

    @property
    def output(self) -> Output:
        return self._output

    def take_output(self) -> Output:
        output, self._output = self._output, Output()
        return output

    def save(self) -> bytes:
        saved = {}
        for name in self.names():
            try:
                engine = self._areas[name].engine.save()
            except Exception:
                self._fail(name)
                engine = self._areas[name].engine.save()
            area = self._areas[name]
            saved[name] = _SavedArea(engine, area.quiet_s, area.owed_s, area.failed)
        return msgspec.msgpack.encode(saved)

    def _push(self, reports: ReportBatch, parcel: Parcel, rows: Sequence[int]) -> None:
        name, most = reports.areas[0], self._config.limits.areas
        if name not in self._areas:
            if len(self._areas) >= most:
                message = f"one area too many: limits.areas is {most:,}"
                refused = [Rejection(at, Cause.LIMIT, "area", message) for at in reports.origins]
                return self._publish(name, Outcome(rejections=refused), 0.0)
            self._areas[name] = _Area(AreaEngine(self._config, name))
        area = self._areas[name]
        outcome = self._run(name, lambda: area.engine.push(reports))
        if outcome and outcome.accepted:
            area.quiet_s = area.owed_s = 0.0
        if self._silent:
            return
        if outcome is None:
            message = "the area's engine failed; the worker's log has the cause"
            self._output.refusals += [
                Refusal(Origin(*origin), AREA_FAILED, None, message) for origin in reports.origins
            ]
        else:
            closers = [rows[tick.closed_by] for tick in outcome.ticks if tick.closed_by is not None]
            self._output.closed_at += map(parcel.sent_at, closers)

    def _pass_time(self, name: str, pulse: Pulse) -> None:
        area = self._areas[name]
        area.quiet_s += pulse.seconds
        area.owed_s += pulse.seconds
        if area.quiet_s < pulse.idle_after_s:
            return
        seconds, area.owed_s = area.owed_s, 0.0
        # A failure stays in the metrics for one window, so that an alert can see it.
        lingers = area.failed and area.quiet_s < self._config.window.length_s
        ran = self._run(name, lambda: area.engine.idle(seconds))
        if ran and area.engine.is_empty and not lingers:
            self._forget(name)

    def _run(self, name: str, call: Callable[[], Outcome]) -> Outcome | None:
        try:
            began = time.perf_counter()
            outcome = call()
            self._publish(name, outcome, time.perf_counter() - began)
        except Exception:
            self._fail(name)
            return None
        return outcome

    def _publish(self, name: str, outcome: Outcome, seconds: float) -> None:
        for picture in outcome.pictures:
            area, shown = self._areas[name], self._published.time_of(name)
            # The empty picture of a failure has taken the place of a tick.
            if area.failed and not self._silent and shown is not None and picture.time <= shown:
                continue
            self._show(picture)
            area.failed = False
        if not self._silent:
            self._output.refusals += map(Refusal.of, outcome.rejections)
            self._output.outcomes.append((outcome, seconds))

    def _show(self, picture: Picture) -> None:
        if not self._silent:
            partition, records = self._published.show(picture)
            self._output.pictures[partition] += records
            self._output.picture_bytes += sum(len(value) for _, value, _ in records if value)

    def _fail(self, name: str) -> None:
        if not (name in self._areas and self._areas[name].failed):
            _log.exception("an area failed, and begins again with no past", extra={"area": name})
        self._areas[name] = _Area(AreaEngine(self._config, name), failed=True)
        self._output.failures += 1
        self._output.forgotten.append(name)
        self._clear(name)

    def _forget(self, name: str) -> None:
        self._areas.pop(name, None)
        if not self._silent:
            self._clear(name)
            self._published.forget(name)
            self._output.forgotten.append(name)

    def _clear(self, name: str) -> None:
        """Take back whatever the topic still shows, with an empty picture at the next tick."""
        if self._published.has_entities(name):
            tick_s = self._config.window.tick_s
            tick = math.floor((self._published.time_of(name) or 0) / tick_s + 1e-3) + 1
            self._show(Picture(name, round(tick * tick_s, 6), [], []))
