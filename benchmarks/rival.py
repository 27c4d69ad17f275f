"""A plain tracker in numpy, for vehicles alone: what an afternoon's work would give a user.

Each vehicle has a constant-velocity Kalman filter, with the same covariance on both axes. A scan's
reports go to tracks by gated nearest neighbour, and types by a weighted vote. As a program it reads
a scenario folder and prints each area's last picture, as `replay --last` does.
"""

import argparse
import gc
import gzip
import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from stream_agg._model import geo
from stream_agg._model.config import VEHICLE, Config, load_config
from stream_agg._model.picture import format_time
from stream_agg._model.reports import DEFAULT_AREA


@dataclass(frozen=True)
class Settings:
    """Tuned on ground scenarios other than those of the benchmarks."""

    agility: float = 1.0  # process noise, in accel_mps2² seconds
    gate: float = 3.5  # Mahalanobis distance
    speed_error: float = 0.035  # of a reported velocity, in max_speed_mps
    confirm: int = 3  # reports before a track is shown
    coast: float = 0.4  # windows without a report before a track is dropped
    tentative_coast: float = 0.18


class Report(msgspec.Struct, gc=False):
    id: str
    time: float
    lat: float
    lon: float
    area: str = DEFAULT_AREA
    sensor: str = ""
    error_m: float = math.nan
    speed_mps: float = math.nan
    course_deg: float = math.nan
    types: tuple[str, ...] = ()
    mass: float = 0.9


class Tracker:
    """Of one area. Positions and velocities are complex numbers, east + i north."""

    def __init__(self, config: Config, reports: list[Report], settings: Settings) -> None:
        self._config, self._settings, self._ids = config, settings, [r.id for r in reports]
        lat, lon = np.array([r.lat for r in reports]), np.array([r.lon for r in reports])
        self._origin = geo.to_cartesian(lat[:1], lon[:1])
        self._axes = np.concatenate(geo.east_and_north(lat[:1], lon[:1]))
        east, north = ((geo.to_cartesian(lat, lon) - self._origin) @ self._axes.T).T
        self._place, self._time = east + 1j * north, np.array([r.time for r in reports])
        course = np.radians([r.course_deg for r in reports])
        self._velocity = np.array([r.speed_mps for r in reports]) * 1j * np.exp(-1j * course)
        errors = np.array([r.error_m for r in reports])
        self._variance = np.nan_to_num(errors, nan=config.vehicles.error_m) ** 2
        self._sensor = _numbered([r.sensor for r in reports])[0]
        self._claim, claims = _numbered([(r.types, r.mass) for r in reports])
        self._votes = np.array([self._vote(*claim) for claim in claims])
        self._owner = np.full(len(reports), -1)  # each report's track, by serial
        layout = [("serial", int), ("hits", int), ("x", complex), ("v", complex)]
        layout += [(name, float) for name in ("time", "xx", "xv", "vv")]
        self._tracks = {name: np.zeros(0, kind) for name, kind in layout}
        self._serials = self._arrived = 0

    def ticks(self) -> Iterator[float]:
        """Takes in what had arrived by each tick, and then gives that tick's time."""
        tick_s = self._config.window.tick_s
        due = np.ceil(np.maximum.accumulate(self._time) / tick_s)
        for tick in range(int(due[0]), int(due[-1]) + 1):
            rows = np.arange(self._arrived, np.searchsorted(due, tick, "right"))
            self._arrived += len(rows)
            rows = rows[np.lexsort((self._sensor[rows], self._time[rows]))]
            changes = (np.diff(self._time[rows]) != 0) | (np.diff(self._sensor[rows]) != 0)
            for scan in filter(len, np.split(rows, np.flatnonzero(changes) + 1)):
                self._observe(scan)
            self._drop_lost(tick * tick_s)
            yield tick * tick_s

    def picture(self, time: float) -> dict[str, Any]:
        tracks, types = self._tracks, self._config.vehicles.types
        shown = np.flatnonzero(tracks["hits"] >= self._settings.confirm)
        rows = np.flatnonzero(self._time[: self._arrived] > time - self._config.window.length_s)
        rows = rows[np.argsort(self._owner[rows], kind="stable")]
        serials = tracks["serial"][shown]
        starts, ends = (np.searchsorted(self._owner[rows], serials + k) for k in (0, 1))
        totals = np.cumsum([np.zeros(len(types)), *self._votes[self._claim[rows]]], axis=0)
        kinds = (totals[ends] - totals[starts]).argmax(axis=1)
        here = (tracks["x"] + tracks["v"] * (time - tracks["time"]))[shown]
        lat, lon = geo.to_degrees(self._origin + np.c_[here.real, here.imag] @ self._axes)
        ids = [self._ids[row] for row in rows.tolist()]
        columns = (column.tolist() for column in (serials, kinds, starts, ends, lat, lon))
        entities = [
            {"id": f"{VEHICLE}-{serial}", "level": VEHICLE, "type": types[kind]}
            | {"members": ids[start:end], "lat": north, "lon": east}
            for serial, kind, start, end, north, east in zip(*columns, strict=True)
        ]
        return {"time": format_time(time), "entities": entities}

    def _vote(self, names: tuple[str, ...], mass: float) -> list[float]:
        vehicles = self._config.vehicles
        meant = {kind for name in names for kind in vehicles.classes.get(name, [name])}
        return [-math.log(1.001 - mass) * (kind in meant) for kind in vehicles.types]

    def _observe(self, scan: np.ndarray) -> None:
        tracks, settings, vehicles = self._tracks, self._settings, self._config.vehicles
        time, noise = self._time[scan[0]], settings.agility * vehicles.accel_mps2**2
        dt = time - tracks["time"]
        # x ← F x, P ← F P Fᵀ + Q. For a late scan this looks back, with the same noise.
        x = tracks["x"] + tracks["v"] * dt
        xx = tracks["xx"] + dt * (2 * tracks["xv"] + dt * tracks["vv"]) + noise * abs(dt) ** 3 / 3
        xv = tracks["xv"] + dt * tracks["vv"] + noise * dt * abs(dt) / 2
        vv = tracks["vv"] + noise * abs(dt)
        speed_variance = (settings.speed_error * vehicles.max_speed_mps) ** 2

        reach = settings.gate * np.sqrt(xx + self._variance[scan].max())
        track, row = _pairs_within(x, reach, self._place[scan])
        row = scan[row]
        spread = xx[track] + self._variance[row]
        miss = self._place[row] - x[track]
        # The velocity is judged after the position, so that the two distances add up.
        expected = tracks["v"][track] + xv[track] / spread * miss
        speed_spread = vv[track] - xv[track] ** 2 / spread + speed_variance
        surprise = abs(self._velocity[row] - expected) ** 2 / speed_spread
        distance = abs(miss) ** 2 / spread + np.nan_to_num(surprise)
        gated = np.flatnonzero(distance < settings.gate**2)
        cost = distance + 2 * np.log(spread * np.where(np.isnan(surprise), 1, speed_spread))
        cost += settings.gate**2 * (tracks["hits"][track] < settings.confirm)
        chosen = gated[_nearest_first(track[gated], row[gated], cost[gated])]
        track, row = track[chosen], row[chosen]
        self._owner[row] = tracks["serial"][track]
        tracks["hits"][track] += 1

        # A filter cannot go back, so a late report gives only its type.
        track, row = track[dt[track] >= 0], row[dt[track] >= 0]
        state = x[track], tracks["v"][track], xx[track], xv[track], vv[track]
        x, v, xx, xv, vv = _updated(*state, self._place[row], self._variance[row])
        given = ~np.isnan(self._velocity[row])
        seen = np.where(given, self._velocity[row], v), np.where(given, speed_variance, np.inf)
        v, x, vv, xv, xx = _updated(v, x, vv, xv, xx, *seen)
        for name, values in {"x": x, "v": v, "xx": xx, "xv": xv, "vv": vv, "time": time}.items():
            tracks[name][track] = values
        self._start_tracks(scan[self._owner[scan] < 0], speed_variance)

    def _start_tracks(self, rows: np.ndarray, speed_variance: float) -> None:
        unknown = (self._config.vehicles.max_speed_mps / 3) ** 2
        self._owner[rows] = self._serials + np.arange(len(rows))
        self._serials += len(rows)
        new = {
            "serial": self._owner[rows],
            "hits": np.ones(len(rows), int),
            "time": self._time[rows],
            "x": self._place[rows],
            "v": np.nan_to_num(self._velocity[rows]),
            "xx": self._variance[rows],
            "xv": np.zeros(len(rows)),
            "vv": np.where(np.isnan(self._velocity[rows]), unknown, speed_variance),
        }
        self._tracks = {name: np.append(old, new[name]) for name, old in self._tracks.items()}

    def _drop_lost(self, time: float) -> None:
        settings, tracks = self._settings, self._tracks
        coast = np.where(
            tracks["hits"] >= settings.confirm, settings.coast, settings.tentative_coast
        )
        kept = time - tracks["time"] <= coast * self._config.window.length_s
        self._tracks = {name: column[kept] for name, column in tracks.items()}


def _numbered(values: list[Any]) -> tuple[np.ndarray, list[Any]]:
    numbers = {value: number for number, value in enumerate(dict.fromkeys(values))}
    return np.array([numbers[value] for value in values]), list(numbers)


def _updated(a: Any, b: Any, aa: Any, ab: Any, bb: Any, seen: Any, variance: Any) -> tuple:
    """The Kalman update of two quantities and their covariance, from a measurement of the first."""
    gain_a, gain_b = aa / (aa + variance), ab / (aa + variance)
    miss = seen - a
    return (
        a + gain_a * miss,
        b + gain_b * miss,
        aa - gain_a * aa,
        ab - gain_a * ab,
        bb - gain_b * ab,
    )


def _pairs_within(centres: np.ndarray, reach: np.ndarray, points: np.ndarray) -> tuple:
    """Indices of each centre and each point in the square about it."""
    order = np.argsort(points.real)
    first, end = (np.searchsorted(points.real[order], centres.real + k * reach) for k in (-1, 1))
    sizes = end - first
    centre = np.repeat(np.arange(len(centres)), sizes)
    point = order[np.arange(len(centre)) + (end - sizes.cumsum())[centre]]
    near = abs(points.imag[point] - centres.imag[centre]) < reach[centre]
    return centre[near], point[near]


def _nearest_first(track: np.ndarray, row: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """The pairs that a greedy choice takes: in each round, those that are best for both sides."""
    left, taken = np.argsort(cost), [np.zeros(0, int)]
    while len(left):
        firsts = (np.unique(side[left], return_index=True)[1] for side in (track, row))
        taken.append(best := left[np.intersect1d(*firsts, assume_unique=True)])
        left = left[~(np.isin(track[left], track[best]) | np.isin(row[left], row[best]))]
    return np.concatenate(taken)


def trackers(config: Config, reports: Iterable[Report], settings: Settings) -> dict[str, Tracker]:
    areas: dict[str, dict[str, Report]] = defaultdict(dict)
    for report in reports:
        areas[report.area].setdefault(report.id, report)
    return {area: Tracker(config, list(own.values()), settings) for area, own in areas.items()}


def score_rival(folder: Path, settings: Settings | None = None) -> dict[str, Any]:
    # Here, so that the timed program does not load them.
    from stream_agg._sim.folder import read_folder
    from stream_agg._sim.scoring import score

    config, truth, stream = read_folder(folder)
    reports = list(stream)
    found = trackers(config, msgspec.convert(reports, list[Report]), settings or Settings())
    pictures = (
        tracker.picture(time) | {"area": area}
        for area, tracker in found.items()
        for time in tracker.ticks()
    )
    figures = score(config, truth, reports, pictures)
    return {key: {VEHICLE: figures[key][VEHICLE]} for key in ("f1", "switches")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DIR", help="with reports.jsonl.gz")
    folder = parser.parse_args().folder
    gc.disable()
    lines = gzip.decompress((folder / "reports.jsonl.gz").read_bytes())
    reports = msgspec.json.Decoder(Report).decode_lines(lines)
    for area, tracker in trackers(load_config(folder / "config.toml"), reports, Settings()).items():
        *_, last = tracker.ticks()
        sys.stdout.buffer.write(msgspec.json.encode(tracker.picture(last) | {"area": area}) + b"\n")


if __name__ == "__main__":
    main()
