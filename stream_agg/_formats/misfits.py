"""Looks over the first reports for signs that the configuration does not suit them."""

import math
from typing import NamedTuple

from stream_agg._formats.problems import Warnings, shown
from stream_agg._formats.values.grids import metres_between
from stream_agg._model.config import Config, every_area, of_area
from stream_agg._model.reports import ReportBatch, sensor_key

_REPORTS = 5_000
_TRACKS = 200
_LEAST_STEP_S = 2.0
_TOO_FAST = 1.25  # times the top speed
_SIGMAS = 5
_STEADY = 0.3  # the share by which a vehicle's velocity changes from one step to the next


class _LastFix(NamedTuple):
    time: float
    lat: float
    lon: float
    velocity: complex  # of the step that led here, in degrees a second


class MisfitWatch:
    def __init__(self, config: Config, warnings: Warnings) -> None:
        self._config, self._warnings, self._left = config, warnings, _REPORTS
        self._ids: dict[tuple[str, str], tuple[str | None, float]] = {}
        self._tracks: dict[tuple[str, str | None, str], _LastFix] = {}
        self._steps, self._too_fast, self._untracked = 0, list[float](), 0
        self._setting, self._stated_too_fast = "", 0

    def add(self, batch: ReportBatch) -> None:
        if self._left > 0 and len(batch):
            batch = batch.take(slice(self._left))
            self._left -= len(batch)
            self._compare_ids(batch)
            self._follow_tracks(batch)
            self._compare_speeds(batch)
            if self._left <= 0:
                self._ids, self._tracks = {}, {}

    @property
    def impossible(self) -> str | None:
        """What is wrong, if most reports are of vehicles that cannot exist."""
        count, seen = len(self._too_fast), _REPORTS - self._left
        enough = count > 2 or 4 * count >= seen  # the first two fixes of a track are not judged
        most = enough and 2 * count > self._steps and 2 * self._untracked < seen
        return f"most {self._speed_problem()}" if most else None

    def _compare_ids(self, batch: ReportBatch) -> None:
        keys = list(zip(batch.areas, batch.ids, strict=True))
        for key, sensor, time in zip(keys, batch.sensors, batch.time.tolist(), strict=True):
            first, at = self._ids.setdefault(key, (sensor, time))
            if first == sensor or not key[1] or sensor_key(first or "") == sensor_key(sensor or ""):
                continue
            if abs(time - at) < of_area(self._config, key[0]).window.length_s:
                return self._warnings.once(
                    f"the sensors {shown(first)} and {shown(sensor)} both use the id "
                    f"{shown(key[1])}, so the second report is dropped as a repeat; give each a "
                    "table in [feeds], or set mapping.fields.id = false",
                    "shared ids",
                )

    def _compare_speeds(self, batch: ReportBatch) -> None:
        top = max(each.vehicles.max_speed_mps for each in every_area(self._config))
        self._stated_too_fast += int((batch.speed_mps > _TOO_FAST * top).sum())
        if self._stated_too_fast > max(2, (_REPORTS - self._left) / 2):
            self._warnings.once(
                f"most reports state a speed above vehicles.max_speed_mps, which is {top:g}; "
                "raise it, or set mapping.fields.speed_mps.unit"
            )

    def _follow_tracks(self, batch: ReportBatch) -> None:
        self._untracked += list(batch.tracks).count(None)
        for row, name in enumerate(batch.tracks if any(batch.tracks) else ()):
            key = batch.areas[row], batch.sensors[row], name or ""
            last = self._tracks.get(key)
            if not name or (last is None and len(self._tracks) >= _TRACKS):
                continue
            time, lat, lon = batch.time.item(row), batch.lat.item(row), batch.lon.item(row)
            if math.isnan(lat) or (last and time - last.time < _LEAST_STEP_S):
                continue
            velocity = complex(lon - last.lon, lat - last.lat) / (time - last.time) if last else 0j
            self._tracks[key] = fix = _LastFix(time, lat, lon, velocity)
            if last and last.velocity:
                self._judge(last, fix, key[0], batch.error_m.item(row))

    def _judge(self, last: _LastFix, fix: _LastFix, area: str, error_m: float) -> None:
        """A spike, or a number that passes from one vehicle to another, is fast but not steady."""
        vehicles, seconds = of_area(self._config, area).vehicles, fix.time - last.time
        metres = metres_between(last.lat, last.lon, fix.lat, fix.lon)
        reach_m = _TOO_FAST * vehicles.max_speed_mps * seconds
        reach_m += _SIGMAS * (vehicles.error_m if math.isnan(error_m) else error_m)
        self._steps += 1
        if metres > reach_m and abs(fix.velocity - last.velocity) < _STEADY * abs(fix.velocity):
            self._too_fast.append(metres / seconds)
            self._setting = f"vehicles.max_speed_mps is {vehicles.max_speed_mps:g}"
            if len(self._too_fast) > 2 and 20 * len(self._too_fast) > self._steps:
                self._warnings.once(self._speed_problem(), "too fast")

    def _speed_problem(self) -> str:
        return (
            f"tracks move steadily at up to {max(self._too_fast):,.0f} m/s, and cannot be followed "
            f"while {self._setting}; raise it"
        )
