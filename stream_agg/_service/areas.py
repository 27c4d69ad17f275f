"""The areas of one routed partition: parcels and pulses in, records out. No I/O happens here."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import msgspec

from stream_agg._engine.area import AreaEngine
from stream_agg._engine.checkpoint import UnknownVersionError
from stream_agg._engine.engine import one_area_too_many
from stream_agg._model.config import Config
from stream_agg._model.outcome import Outcome
from stream_agg._model.picture import Picture
from stream_agg._model.reports import ReportBatch
from stream_agg._service.output import Output
from stream_agg._service.parcels import Parcel, Pulse
from stream_agg._service.published import Published
from stream_agg._service.rejected import AREA_FAILED, Refusal, Source
from stream_agg._service.sources import HeldSources
from stream_agg._service.state_records import StateError

_log = logging.getLogger(__name__)


@dataclass
class _Area:
    engine: AreaEngine
    quiet_s: float = 0.0  # since it last accepted a report
    owed_s: float = 0.0  # the part of that which the engine has not been told of
    failed: bool = False  # and has made no picture since
    held: HeldSources = field(default_factory=HeldSources)


class _SavedArea(msgspec.Struct):
    engine: bytes
    quiet_s: float
    owed_s: float
    failed: bool
    undecided: int
    sources: list[int]  # indices into the checkpoint's, because areas can share a record


class _Checkpoint(msgspec.Struct):
    areas: dict[str, _SavedArea]
    sources: list[Source]


class Areas:
    """An area whose engine raises is cleared and begins again. The others do not notice."""

    def __init__(self, config: Config, published: Published) -> None:
        self._config, self._published = config, published
        self._areas: dict[str, _Area] = {}
        self.output = Output()
        self._silent = True

    def names(self) -> list[str]:
        return list(self._areas)

    def restore(self, checkpoint: bytes) -> list[str]:
        """Returns a note for each thing that a changed configuration affects."""
        notes, stored = [], msgspec.msgpack.decode(checkpoint, type=_Checkpoint)
        for name, saved in stored.areas.items():
            try:
                engine, area_notes = AreaEngine.restore(saved.engine, self._config)
            except UnknownVersionError as error:
                raise StateError(str(error)) from error
            except Exception:
                self._fail(name)
            else:
                held = HeldSources(saved.undecided, [stored.sources[at] for at in saved.sources])
                self._areas[name] = _Area(engine, saved.quiet_s, saved.owed_s, saved.failed, held)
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
        for reports, rows in message.reports().by_area():
            self._push(reports, message, rows)

    def take_output(self) -> Output:
        output, self.output = self.output, Output()
        output.failed_areas = sum(area.failed for area in self._areas.values())
        return output

    def save(self) -> bytes:
        saved, sources = {}, dict[Source, int]()
        for name in self.names():
            try:
                engine = self._areas[name].engine.save()
            except Exception:
                self._fail(name)
                engine = self._areas[name].engine.save()
            area = self._areas[name]
            own = [sources.setdefault(source, len(sources)) for source in area.held.sources]
            saved[name] = _SavedArea(
                engine, area.quiet_s, area.owed_s, area.failed, area.held.undecided, own
            )
        return msgspec.msgpack.encode(_Checkpoint(saved, list(sources)))

    def _push(self, reports: ReportBatch, parcel: Parcel, rows: Sequence[int]) -> None:
        name, most = reports.areas[0], self._config.limits.areas
        if name not in self._areas and len(self._areas) < most:
            self._areas[name] = _Area(AreaEngine(self._config, name))
        if (area := self._areas.get(name)) is None:
            refused = one_area_too_many(reports, most)
            return self._report(refused, 0, HeldSources(), parcel.sources(rows))
        outcome = self._run(name, lambda: area.engine.push(reports), parcel.sources(rows))
        if outcome:
            area.held.settle(len(reports), outcome, parcel.sources(rows))
            if outcome.accepted:
                area.quiet_s = area.owed_s = 0.0
        if self._silent:
            return
        if outcome:
            closers = [rows[tick.closed_by] for tick in outcome.ticks if tick.closed_by is not None]
            self.output.closed_at += map(parcel.sent_at, closers)
        else:
            message = "the area's engine failed; the worker's log has the cause"
            lost = area.held.find(reports.origins, parcel.sources(rows))
            self.output.refusals += [Refusal(each, AREA_FAILED, None, message) for each in lost]

    def _pass_time(self, name: str, pulse: Pulse) -> None:
        area = self._areas[name]
        area.quiet_s += pulse.seconds
        area.owed_s += pulse.seconds
        if area.quiet_s < pulse.idle_after_s:
            return
        seconds, area.owed_s = area.owed_s, 0.0
        if outcome := self._run(name, lambda: area.engine.idle(seconds), ()):
            area.held.settle(0, outcome, ())
            # A failure stays in the metrics for one window, so that an alert can see it.
            lingers = area.failed and area.quiet_s < self._config.window.length_s
            if area.engine.is_empty and not lingers:
                self._forget(name)

    def _run(
        self, name: str, call: Callable[[], Outcome], fresh: Iterable[Source]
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
        return outcome

    def _report(
        self, outcome: Outcome, seconds: float, held: HeldSources, fresh: Iterable[Source]
    ) -> None:
        if self._silent:
            return
        self.output.outcomes.append((outcome, seconds))
        if outcome.rejections:
            sources = held.find([rejection.origin for rejection in outcome.rejections], fresh)
            self.output.refusals += map(Refusal.of, sources, outcome.rejections)

    def _show(self, picture: Picture) -> None:
        if not self._silent:
            partition, records = self._published.show(picture)
            self.output.pictures[partition] += records
            self.output.picture_bytes += sum(len(value) for _, value, _ in records if value)

    def _fail(self, name: str) -> None:
        if not (name in self._areas and self._areas[name].failed):
            _log.exception("an area failed, and begins again with no past", extra={"area": name})
        self._areas[name] = _Area(AreaEngine(self._config, name), failed=True)
        self.output.failures += 1
        self.output.forgotten.append(name)
        self._clear(name)

    def _forget(self, name: str) -> None:
        self._areas.pop(name, None)
        if not self._silent:
            self._clear(name)
            self._published.forget(name)
            self.output.forgotten.append(name)

    def _clear(self, name: str) -> None:
        """Take back whatever the topic still shows, with an empty picture at the next tick."""
        if self._published.has_entities(name):
            tick_s = self._config.window.tick_s
            tick = math.floor((self._published.time_of(name) or 0) / tick_s + 1e-3) + 1
            self._show(Picture(name, round(tick * tick_s, 6), [], []))
