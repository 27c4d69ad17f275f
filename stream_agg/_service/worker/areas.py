"""The areas of one routed partition: batches and heartbeats in, records out, with no I/O."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import msgspec

from stream_agg._engine.area import AreaEngine
from stream_agg._engine.bygones import Bygones
from stream_agg._engine.checkpoint import UnknownVersionError, detached, encode
from stream_agg._engine.engine import one_area_too_many
from stream_agg._model.config import Config, of_area
from stream_agg._model.outcome import Outcome
from stream_agg._model.picture import Picture
from stream_agg._model.reports import ReportBatch
from stream_agg._service.errors import AREA_FAILED
from stream_agg._service.wire.rejected import RejectedReport, SourceRecord
from stream_agg._service.wire.routed import Heartbeat, RoutedBatch
from stream_agg._service.wire.state import StateError
from stream_agg._service.worker.output import WorkerOutput
from stream_agg._service.worker.published import Published
from stream_agg._service.worker.sources import HeldSources

_log = logging.getLogger(__name__)

_MOST_NAMED = 10  # quiet sensors that one area logs at a time


@dataclass
class _LiveArea:
    engine: AreaEngine
    quiet_s: float = 0.0  # since it last accepted a report
    owed_s: float = 0.0  # the part of that which the engine has not been told of
    failed: bool = False  # and has made no picture since
    held: HeldSources = field(default_factory=HeldSources)
    quiet_sensors: set[str] = field(default_factory=set)


class _SavedArea(msgspec.Struct):
    engine: bytes
    quiet_s: float
    owed_s: float
    failed: bool
    undecided: int
    sources: list[int]  # indices into the checkpoint's, because areas can share a record


class _PartitionCheckpoint(msgspec.Struct):
    areas: dict[str, _SavedArea]
    sources: list[SourceRecord]
    bygones: dict[str, tuple] = {}


def _with_engines(outline: _PartitionCheckpoint, engines: dict[str, bytes]) -> bytes:
    for name, area in outline.areas.items():
        area.engine = engines[name]
    return msgspec.msgpack.encode(outline)


class Areas:
    """An area whose engine raises is cleared and begins again. The others do not notice."""

    def __init__(self, config: Config, published: Published) -> None:
        self._config, self._published = config, published
        self._areas: dict[str, _LiveArea] = {}
        self._bygones = Bygones(config.limits.areas)
        self.output = WorkerOutput()
        self._silent = True
        self.redone: dict[str, Picture] = {}  # each area's last picture while it was silent

    def names(self) -> list[str]:
        return list(self._areas)

    def restore(self, checkpoint: bytes) -> list[str]:
        """Returns a note for each thing that a changed configuration affects."""
        notes, stored = [], msgspec.msgpack.decode(checkpoint, type=_PartitionCheckpoint)
        self._bygones = Bygones(self._config.limits.areas, stored.bygones)
        for name, saved in stored.areas.items():
            try:
                engine, area_notes = AreaEngine.restore(saved.engine, of_area(self._config, name))
            except UnknownVersionError as error:
                raise StateError(str(error)) from error
            except Exception:
                self._fail(name)
            else:
                held = HeldSources(saved.undecided, [stored.sources[at] for at in saved.sources])
                self._areas[name] = _LiveArea(
                    engine, saved.quiet_s, saved.owed_s, saved.failed, held
                )
                notes += area_notes
        return list(dict.fromkeys(notes))

    def carry_on(self, published: Iterable[Picture]) -> None:
        """Keep the ids of these, which another release or configuration made."""
        for theirs in published:
            try:
                if area := self._areas.get(theirs.area):
                    area.engine.carry_on(self.redone[theirs.area], theirs)
            except Exception:
                _log.exception("the published ids could not be kept", extra={"area": theirs.area})

    def start_publishing(self) -> None:
        """Until now it has been going over what was published before."""
        self._silent, self.redone = False, {}
        for name in self._published.areas():
            if name not in self._areas:
                self._forget(name)
            elif self._areas[name].failed:
                self._clear(name)

    def apply(self, message: RoutedBatch | Heartbeat) -> None:
        if isinstance(message, Heartbeat):
            for name in self.names():
                self._pass_time(name, message)
            return
        for reports, rows in message.reports().by_area():
            self._push(reports, message, rows)

    def take_output(self) -> WorkerOutput:
        output, self.output = self.output, WorkerOutput()
        output.failed_areas = sum(area.failed for area in self._areas.values())
        return output

    def save(self) -> bytes:
        engines = {}
        for name in self.names():
            try:
                engines[name] = self._areas[name].engine.save()
            except Exception:
                self._fail(name)
                engines[name] = self._areas[name].engine.save()
        return _with_engines(self._outline(), engines)

    def draft(self) -> Callable[[], bytes]:
        """What `save` would give now, to be finished on any thread. Either half may raise."""
        outline = self._outline()
        states = {name: detached(area.engine.state()) for name, area in self._areas.items()}
        return lambda: _with_engines(outline, {name: encode(s) for name, s in states.items()})

    def _outline(self) -> _PartitionCheckpoint:
        saved, sources = {}, dict[SourceRecord, int]()
        for name, area in self._areas.items():
            own = [sources.setdefault(source, len(sources)) for source in area.held.sources]
            saved[name] = _SavedArea(
                b"", area.quiet_s, area.owed_s, area.failed, area.held.undecided, own
            )
        return _PartitionCheckpoint(saved, list(sources), self._bygones.state())

    def _push(self, reports: ReportBatch, batch: RoutedBatch, rows: Sequence[int]) -> None:
        name, most = reports.areas[0], self._config.limits.areas
        if name not in self._areas and len(self._areas) < most:
            self._begin(name)
        if (area := self._areas.get(name)) is None:
            refused = one_area_too_many(reports, most)
            return self._report(refused, 0, HeldSources(), batch.sources(rows))
        outcome = self._run(name, lambda: area.engine.push(reports), batch.sources(rows))
        if outcome:
            area.held.settle(len(reports), outcome, batch.sources(rows))
            if outcome.accepted:
                area.quiet_s = area.owed_s = 0.0
        if self._silent:
            return
        if outcome:
            closers = [rows[tick.closed_by] for tick in outcome.ticks if tick.closed_by is not None]
            self.output.closed_at += map(batch.sent_at, closers)
        else:
            message = "the area's engine failed; the worker's log has the cause"
            lost = area.held.find(reports.origins, batch.sources(rows))
            self.output.refusals += [
                RejectedReport(each, AREA_FAILED, None, message) for each in lost
            ]

    def _begin(self, name: str, failed: bool = False) -> None:
        area = self._areas.get(name)
        bygone = area.engine.bygone if area else self._bygones.take(name)
        engine = AreaEngine(of_area(self._config, name), name, bygone=bygone)
        self._areas[name] = _LiveArea(engine, failed=failed)

    def _pass_time(self, name: str, heartbeat: Heartbeat) -> None:
        area = self._areas[name]
        area.quiet_s += heartbeat.seconds
        area.owed_s += heartbeat.seconds
        if area.quiet_s < heartbeat.idle_after_s:
            return
        seconds, area.owed_s = area.owed_s, 0.0
        if outcome := self._run(name, lambda: area.engine.idle(seconds), ()):
            area.held.settle(0, outcome, ())
            # A failure stays in the metrics for one window, so that an alert can see it.
            lingers = area.failed and area.quiet_s < of_area(self._config, name).window.length_s
            if area.engine.is_empty and not lingers:
                self._forget(name)

    def _run(
        self, name: str, call: Callable[[], Outcome], fresh: Iterable[SourceRecord]
    ) -> Outcome | None:
        area = self._areas[name]
        try:
            began = time.perf_counter()
            outcome = call()
            seconds = time.perf_counter() - began
            for picture in outcome.pictures:
                shown = None if self._silent else self._published.time_of(name)
                # The empty picture of a failure has taken the place of a tick.
                if not (area.failed and shown is not None and picture.time <= shown):
                    self._show(picture)
                    area.failed = False
        except Exception:
            self._fail(name)
            return None
        self._report(outcome, seconds, area.held, fresh)
        self._log_news(name, outcome)
        return outcome

    def _report(
        self, outcome: Outcome, seconds: float, held: HeldSources, fresh: Iterable[SourceRecord]
    ) -> None:
        if self._silent:
            return
        self.output.outcomes.append((outcome, seconds))
        if outcome.rejections:
            sources = held.find([rejection.origin for rejection in outcome.rejections], fresh)
            self.output.refusals += map(RejectedReport.of, sources, outcome.rejections)

    def _log_news(self, name: str, outcome: Outcome) -> None:
        """The metrics only count quiet sensors, so this is where an operator finds their names."""
        area = self._areas[name]
        before = area.quiet_sensors
        if outcome.ticks:
            sensors = outcome.ticks[-1].picture.sensors
            area.quiet_sensors = {each.sensor for each in sensors if each.status == "quiet"}
        if self._silent:
            return
        for sensor in sorted(area.quiet_sensors - before)[:_MOST_NAMED]:
            _log.info("a sensor has gone quiet", extra={"area": name, "sensor": sensor})
        for notice in outcome.notices:
            _log.warning(notice, extra={"area": name})

    def _show(self, picture: Picture) -> None:
        if self._silent:
            self.redone[picture.area] = picture
        else:
            partition, records = self._published.show(picture)
            self.output.pictures[partition] += records
            self.output.picture_bytes += sum(len(value) for _, value, _ in records if value)

    def _fail(self, name: str) -> None:
        if not (name in self._areas and self._areas[name].failed):
            _log.exception("an area failed, and begins again with no past", extra={"area": name})
        self._begin(name, failed=True)
        self.output.failures += 1
        self.output.forgotten.append(name)
        self._clear(name)

    def _forget(self, name: str) -> None:
        if area := self._areas.pop(name, None):
            self._bygones.keep(name, area.engine.bygone)
        if not self._silent:
            self._clear(name)
            self._published.forget(name)
            self.output.forgotten.append(name)

    def _clear(self, name: str) -> None:
        """Take back whatever the topic still shows, with an empty picture at the next tick."""
        if self._published.has_entities(name):
            tick_s = of_area(self._config, name).window.tick_s
            tick = math.floor((self._published.time_of(name) or 0) / tick_s + 1e-3) + 1
            self._show(Picture(name, round(tick * tick_s, 6), [], []))
