"""Turns a tick's reports into rows."""

from functools import lru_cache
from hashlib import blake2b

import numpy as np

from stream_agg._engine.vehicles.evidence import EvidenceTable, Numbering
from stream_agg._engine.vehicles.learning import Habits
from stream_agg._engine.vehicles.records import (
    ANONYMOUS,
    COURSE_ONLY,
    FULL_VELOCITY,
    NONE,
    ROW,
    SPEED_ONLY,
)
from stream_agg._model.config import Config
from stream_agg._model.geo import east_and_north, to_cartesian
from stream_agg._model.reports import ReportBatch

_LEAST_ERROR_M = 1e-3


@lru_cache(maxsize=1 << 16)
def _track_key(sensor: str | None, track: str | None) -> int:
    if track is None:
        return 0
    digest = blake2b(repr((sensor, track)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True) | 1


class Intake:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.sensors = Numbering([None])
        self.evidence = EvidenceTable(config.vehicles)
        self.habits = Habits(config)
        self.groups = 0

    def rows(self, batch: ReportBatch) -> tuple[np.ndarray, np.ndarray]:
        """A row for each vehicle of each report, and each row's report id."""
        rows = np.zeros(len(batch), ROW)
        rows["stamp"], rows["affiliation"], rows["live"] = batch.time, batch.affiliation, 1
        rows["cluster"] = rows["serial"] = rows["rival"] = NONE
        rows["position"] = to_cartesian(batch.lat, batch.lon)
        rows["kind"] = self.evidence.number(batch.evidence)
        sensors, new = self.sensors.number(batch.sensors)
        self.habits.meet_sensors(len(self.sensors.values), new)
        rows["sensor"], rows["scan"] = sensors, np.where(sensors == ANONYMOUS, NONE, sensors)
        if any(batch.tracks):
            rows["track"] = list(map(_track_key, batch.sensors, batch.tracks))
        _write_velocity(rows, batch)

        error = np.where(np.isnan(batch.error_m), self._config.vehicles.error_m, batch.error_m)
        variance = np.maximum(error, _LEAST_ERROR_M) ** 2
        ids = np.array(batch.ids, object)
        several = batch.count > 1
        if several.any():
            levels = self._config.levels
            variance[several] += (levels[0].span_m / 6) ** 2 if levels else 4 * variance[several]
            # With no sensor, a count is still a scan: its vehicles are different ones.
            unnamed = np.flatnonzero(several & (sensors == ANONYMOUS))
            rows["scan"][unnamed] = NONE - 1 - self.groups - np.arange(len(unnamed))
            self.groups += len(unnamed)
            # A track names one object, which cannot be several vehicles.
            rows["track"][several] = 0
            rows, variance, ids = (np.repeat(part, batch.count) for part in (rows, variance, ids))
        self.habits.stamp(rows, variance)
        return rows, ids


def _write_velocity(rows: np.ndarray, batch: ReportBatch) -> None:
    no_speed, no_course = np.isnan(batch.speed_mps), np.isnan(batch.course_deg)
    speed = np.where(no_speed, 1.0, batch.speed_mps)
    course = np.radians(np.where(no_course, 0.0, batch.course_deg))
    east, north = east_and_north(batch.lat, batch.lon)
    rows["velocity"] = (speed * np.sin(course))[:, None] * east + (speed * np.cos(course))[
        :, None
    ] * north
    with_speed = np.where(no_course & (speed > 0), SPEED_ONLY, FULL_VELOCITY)
    rows["velocity_given"] = np.where(no_speed, COURSE_ONLY * ~no_course, with_speed)
