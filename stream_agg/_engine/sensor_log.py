"""What an area knows of its sensors besides their plots, for the picture's list of them.

A sensor may only send looks that find nothing, or reports that come too late for the window, or
reports whose times are all refused. It is listed all the same, and the last kind is suspect.
"""

from collections.abc import Callable, Iterable, Mapping
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec

from stream_agg._model.picture import SensorStatus, format_time
from stream_agg._model.reports import ReportBatch

_MOST_SENSORS = 10_000
_IN_A_ROW = 3  # refused reports, that are more than a slip
_STALE = 10.0  # in windows: reports that all come so late more likely have a wrong clock
_UNITS = (("year", 31_557_600), ("day", 86_400), ("hour", 3_600), ("minute", 60), ("second", 1))


class SensorEntry(NamedTuple):
    """It is stored as a list, so new fields go at the end."""

    heard: float  # on the area's clock
    last_seen: float = float("-inf")  # of what was used
    looked: float = float("-inf")
    coverage: bytes | None = None  # WKB
    rejected: int = 0
    astray: int = 0  # reports in a row whose times were far out, by about as much
    astray_at: float = 0.0
    ahead_s: float = 0.0  # of the last of those


class SensorLog:
    def __init__(self, window_s: float, state: Mapping[str, Iterable[Any]] | None = None) -> None:
        self._window_s = window_s
        self.entries = {name: SensorEntry(*entry) for name, entry in (state or {}).items()}

    def _entry(self, sensor: str | None, now: float) -> SensorEntry | None:
        if not sensor or (sensor not in self.entries and len(self.entries) >= _MOST_SENSORS):
            return None
        return self.entries.get(sensor, SensorEntry(now))._replace(heard=now)

    def note_refusal(self, sensor: str | None, now: float, ahead_s: float | None = None) -> None:
        """`ahead_s` is given where its time was the cause."""
        if sensor and (entry := self._entry(sensor, now)):
            entry = entry._replace(rejected=entry.rejected + 1)
            self.entries[sensor] = entry if ahead_s is None else self._astray(entry, ahead_s)

    def _astray(self, entry: SensorEntry, ahead_s: float) -> SensorEntry:
        alike = abs(ahead_s - entry.ahead_s) < self._window_s + 0.1 * abs(ahead_s)
        astray = entry.astray * alike + 1
        return entry._replace(astray=astray, astray_at=entry.heard, ahead_s=ahead_s)

    def note(self, batch: ReportBatch, now: float) -> None:
        """Looks, or reports that are no plots."""
        for sensor, time, look in zip(batch.sensors, batch.time.tolist(), batch.looks, strict=True):
            if sensor and (entry := self._entry(sensor, now)):
                entry = entry._replace(last_seen=max(entry.last_seen, time))
                if look and time >= entry.looked:
                    entry = entry._replace(looked=time, coverage=look.coverage)
                if now - time > _STALE * self._window_s:
                    entry = self._astray(entry, time - now)
                else:
                    entry = entry._replace(astray=0)
                self.entries[sensor] = entry

    def forget(self, before: float) -> None:
        """The old entries are left as they are, for the pictures that may yet read them."""
        self.entries = {name: own for name, own in self.entries.items() if own.heard > before}


def with_log(
    plotted: Callable[[], list[SensorStatus]],
    entries: Mapping[str, SensorEntry],
    time: float,
    window_s: float,
) -> list[SensorStatus]:
    statuses = {status.sensor: status for status in plotted()}
    for sensor, entry in entries.items():
        used = entry.last_seen > float("-inf")
        last_seen = format_time(entry.last_seen if used else entry.heard)
        unplotted = SensorStatus(sensor, "quiet", last_seen, 0, None, None, None, None)
        status = statuses.setdefault(sensor, unplotted)
        status.rejected = entry.rejected
        if used:
            status.last_seen = max(status.last_seen, last_seen, key=lambda text: text.rstrip("Z"))
        if entry.coverage:
            import shapely  # slow to import, and most feeds never need it

            ground = shapely.to_geojson(shapely.from_wkb(entry.coverage))
            status.coverage = msgspec.json.decode(ground)
        if used and status.status == "quiet" and entry.heard > time - window_s:
            status.status = "ok"
        lately = entry.astray_at > time - _STALE * window_s
        if (
            entry.astray >= _IN_A_ROW
            and lately
            and (status.status == "quiet" or not status.reports)
        ):
            status.status, status.reason = "suspect", _clock_reason(entry.ahead_s)
    return sorted(statuses.values(), key=attrgetter("sensor"))


def _clock_reason(ahead_s: float) -> str:
    unit, size = next((own for own in _UNITS if abs(ahead_s) > 0.9 * own[1]), _UNITS[-1])
    count = round(abs(ahead_s) / size, 1 if abs(ahead_s) < 10 * size else None)
    span = f"about {count:g} {unit}{'' if count == 1 else 's'}"
    if ahead_s > 0:
        return f"its clock is {span} ahead"
    return f"its clock is {span} behind, or its reports come that late"
