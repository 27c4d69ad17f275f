"""Finds the sightings among a tick's reports."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from stream_agg._compiled import kernel
from stream_agg._engine.hashing import bucket_of
from stream_agg._engine.sightings.motion import (
    COLUMNS,
    COURSE,
    POSITION,
    SPEED,
    TIME,
    VARIANCE,
    tells_motion,
)
from stream_agg._engine.sightings.records import Spot
from stream_agg._model.config import Config
from stream_agg._model.geo import east_and_north, to_cartesian
from stream_agg._model.reports import ReportBatch

_LONE_FOR_EACH = 3  # an observer sends at most so many lone vehicles for each sighting, and 3 more
_FORGOTTEN = 0.05
_MOST_SENSORS = 10_000
_OFF_CENTRE = 0.1  # how far, in spans, the place that a person names is from the group's middle


class Gatherer:
    """Tells observers, who mostly report groups, from sensors that plot each vehicle.

    An observer's lone vehicle is a sighting of one: it may be a pair with one short. A plotting
    sensor's two vehicles in one place are two plots that were rounded alike.
    """

    def __init__(self, config: Config, span_m: float) -> None:
        self._config, self._span_m = config, span_m
        self._fading = math.exp(-config.window.tick_s / config.window.length_s / 2)
        self.tallies: dict[str | None, list[float]] = {}  # sightings and lone vehicles, fading
        self.next_serial = 1

    def fade(self) -> None:
        if not self.tallies:
            return
        faded = {s: [n * self._fading for n in tally] for s, tally in self.tallies.items()}
        self.tallies = {s: tally for s, tally in faded.items() if sum(tally) > _FORGOTTEN}

    def find(self, batch: ReportBatch) -> list[list[int]]:
        """The rows of each sighting."""
        shared = _may_be_sightings(batch.time, batch.lat, batch.lon, batch.count)
        if not self.tallies and not len(shared):
            return []
        found = [rows for rows in _by_place(batch, shared) if batch.count[rows].sum() > 1]
        if not self.tallies and not found:
            return []
        in_company = {row for rows in found for row in rows}
        observers = self._observers(batch, found)
        found = [
            rows
            for rows in found
            if batch.sensors[rows[0]] in observers or batch.count[rows].max() > 1
        ]
        if observers:
            found += [
                [row]
                for row, sensor in enumerate(batch.sensors)
                if sensor in observers and batch.tracks[row] is None and row not in in_company
            ]
        return sorted(found)

    def _observers(self, batch: ReportBatch, found: list[list[int]]) -> set[str | None]:
        lone = Counter(batch.sensors)
        for sensor in lone:
            if len(self.tallies) < _MOST_SENSORS:
                self.tallies.setdefault(sensor, [0.0, 0.0])
        for rows in found:
            lone[batch.sensors[rows[0]]] -= len(rows)
            self.tallies.get(batch.sensors[rows[0]], [0.0])[0] += 1
        for sensor, count in lone.items():
            self.tallies.get(sensor, [0.0, 0.0])[1] += count
        sparing = {s: t for s, t in self.tallies.items() if t[1] <= _LONE_FOR_EACH * (t[0] + 1)}
        # One who has yet to report a group is taken to be like the others who report little.
        sightings, singles = (sum(tally[i] for tally in sparing.values()) for i in (0, 1))
        usual = singles <= _LONE_FOR_EACH * sightings
        if all(tally[0] < _FORGOTTEN for tally in self.tallies.values()):
            self.tallies = {}
        return {sensor for sensor, tally in sparing.items() if usual or tally[0] > _FORGOTTEN}

    def spots(self, batch: ReportBatch, found: list[list[int]]) -> list[Spot]:
        table, spots = self._rows(batch), []
        for rows in found:
            first = rows[0]
            told = [row for row in rows if tells_motion(table[row])]
            spot = Spot(
                order=(float(batch.time[first]), self.next_serial),
                sensor=batch.sensors[first],
                track=min(filter(None, (batch.tracks[row] for row in rows)), default=None),
                row=table[told[0] if told else first].copy(),
            )
            spot.retell(batch.take(rows).without_origins())
            spots.append(spot)
            self.next_serial += 1
        return spots

    def _rows(self, batch: ReportBatch) -> np.ndarray:
        table = np.empty((len(batch), COLUMNS))
        table[:, TIME], table[:, SPEED] = batch.time, batch.speed_mps
        table[batch.speed_mps > 2 * self._config.vehicles.max_speed_mps, SPEED] = np.nan
        table[:, POSITION : POSITION + 3] = to_cartesian(batch.lat, batch.lon)
        along = np.where(np.isnan(batch.error_m), self._config.vehicles.error_m, batch.error_m)
        across = np.where(np.isnan(batch.error_minor_m), along, batch.error_minor_m)
        table[:, VARIANCE] = (along**2 + across**2) / 2 + (_OFF_CENTRE * self._span_m) ** 2
        east, north = east_and_north(batch.lat, batch.lon)
        course = np.radians(batch.course_deg)[:, None]
        table[:, COURSE : COURSE + 3] = np.nan_to_num(
            np.sin(course) * east + np.cos(course) * north
        )
        return table


def complete(spots: Iterable[Spot], batch: ReportBatch) -> Iterator[tuple[int, Spot]]:
    """Add the rows that belong to sightings of earlier ticks, and yield each with its sighting."""
    standing = {_place(spot.reports, 0): spot for spot in spots if spot.reports is not None}
    for row in np.flatnonzero(np.isin(batch.lat, [lat for _, _, lat, _ in standing])).tolist():
        spot = standing.get(_place(batch, row))
        if spot is not None and spot.reports is not None and not _is_tracked(batch, row):
            both = ReportBatch.join([spot.reports, batch.take([row]).without_origins()])
            if _belongs(both, len(both) - 1, list(range(len(both) - 1))):
                spot.retell(both)
                yield row, spot


def _place(batch: ReportBatch, row: int) -> tuple[str | None, float, float, float]:
    return batch.sensors[row], batch.time[row], batch.lat[row], batch.lon[row]


def _is_tracked(batch: ReportBatch, row: int) -> bool:
    """Whether it is of one vehicle, which its sensor follows by name."""
    return batch.tracks[row] is not None and batch.count[row] == 1


@kernel
def _may_be_sightings(
    time: np.ndarray, lat: np.ndarray, lon: np.ndarray, count: np.ndarray
) -> np.ndarray:
    """The rows that count several, and those whose time and position another has."""
    size = 4
    while size < 4 * len(time):
        size *= 2
    table, rows = np.empty(size, np.int64), np.empty(len(time), np.int64)
    for slot in range(size):
        table[slot] = -1
    for row in range(len(time)):
        key = (int(lat[row] * 1e9) * 31 + int(lon[row] * 1e9)) * 31 + int(time[row] * 1e6)
        slot, rows[row] = bucket_of(key, size), int(count[row] > 1)
        while table[slot & (size - 1)] >= 0:
            other = table[slot & (size - 1)]
            if time[other] == time[row] and lat[other] == lat[row] and lon[other] == lon[row]:
                rows[row] = rows[other] = 1
                break
            slot += 1
        table[slot & (size - 1)] = row
    found = 0
    for row in range(len(time)):
        if rows[row]:
            rows[found], found = row, found + 1
    return rows[:found]


def _by_place(batch: ReportBatch, shared: np.ndarray) -> list[list[int]]:
    places: dict[Any, list[list[int]]] = {}
    for row in shared.tolist():
        if not _is_tracked(batch, row):
            here = places.setdefault(_place(batch, row), [])
            home = next((rows for rows in here[-4:] if _belongs(batch, row, rows)), None)
            if home is None:
                here.append([row])
            else:
                home.append(row)
    return [
        rows
        for (sensor, *_), here in places.items()
        for rows in here
        if sensor is not None or batch.count[rows].max() > 1
    ]


def _belongs(batch: ReportBatch, row: int, rows: list[int]) -> bool:
    side = batch.affiliation[row]
    if side and batch.affiliation[rows].max() not in (0, side):
        return False
    # With no sensor, the same words again may come from someone else.
    return batch.sensors[row] is not None or all(
        batch.evidence[other] != batch.evidence[row] for other in rows
    )
