"""Reports in arrival order: a whole simulation, or an endless feed."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from operator import itemgetter
from typing import Any

import numpy as np

from stream_agg._model import geo
from stream_agg._model.config import Config
from stream_agg._model.reports import DEFAULT_AREA
from stream_agg._sim.earth import as_geojson, in_degrees, on_earth
from stream_agg._sim.scenario import Scenario
from stream_agg._sim.sensors.detections import Detections
from stream_agg._sim.sensors.suite import make_sensors
from stream_agg._sim.truth import Truth
from stream_agg._sim.world.incidents import stage_incidents
from stream_agg._sim.world.world import build_world

Report = dict[str, Any]
# When it arrives, the report, and the vehicle or unit behind it (None for a false alarm or a look).
Arrival = tuple[float, Report, str | None]

_STEPS_A_WINDOW = 12
_SNAPSHOTS_A_WINDOW = 2


@dataclass(frozen=True)
class Simulation:
    reports: list[Report]
    truth: Truth


def simulate(config: Config, scenario: Scenario) -> Simulation:
    """A finite scenario, in memory."""
    feed = SimulatedFeed(config, scenario)
    return Simulation(list(feed.recorded()), feed.truth)


class SimulatedFeed:
    """One pass through a scenario. It holds only the reports that are still on their way."""

    def __init__(self, config: Config, scenario: Scenario, id_prefix: str = "r") -> None:
        self._rng = np.random.default_rng(scenario.seed)
        self._id_prefix = id_prefix
        self.world = build_world(config, scenario, self._rng)
        stage_incidents(self.world)
        self._sensors = make_sensors(self.world, self._rng)
        self.truth = self.world.truth
        forces = range(len(self.world.forces))
        self._areas = [self.world.area(force) for force in forces]
        self._sides = [self.world.affiliation(row) for row in range(len(self.world.vehicles))]

    def recorded(self) -> Iterator[Report]:
        """The reports, each noted in `truth.source` as it goes by."""
        for _, report, source in self.arrivals():
            self.truth.source[report["id"]] = source
            yield report
        if self.world.scenario.kind == "campaign" or self.world.config.window.hold_s:
            self.truth.world = dict(self._snapshots())
        self.truth.version = self.truth.least_version()

    def _snapshots(self) -> Iterator[tuple[str, dict[str, tuple[float, float]]]]:
        world, step = self.world, self.world.scales.window_s / _SNAPSHOTS_A_WINDOW
        for time in np.arange(step, world.scales.duration_s, step):
            rows = np.flatnonzero(world.exists(time))
            places = world.motion.position(rows, np.full(len(rows), time))
            degrees = in_degrees(world.scenario.origin, places).tolist()
            names = (world.vehicles[row].id for row in rows)
            snapshot = {name: (lat, lon) for name, (lat, lon) in zip(names, degrees, strict=True)}
            yield f"{world.scenario.start_time + time:.3f}", snapshot

    def arrivals(self) -> Iterator[Arrival]:
        scales, epoch = self.world.scales, self.world.scenario.start_time
        serial = count()
        waiting: list[Arrival] = []
        for step in count(1):
            end = min(step * scales.window_s / _STEPS_A_WINDOW, scales.duration_s)
            for sensor in self._sensors:
                for detections in sensor.observe(end):
                    looks, reports = self._looks(detections), self._reports(detections)
                    last = detections.gaze and detections.gaze.comes_last
                    waiting += reports + looks if last else looks + reports
            waiting.sort(key=itemgetter(0))
            arrived = bisect_left(waiting, epoch + end, key=itemgetter(0))
            for arrival in waiting[:arrived]:
                arrival[1]["id"] = f"{self._id_prefix}{next(serial)}"
                yield arrival
            del waiting[:arrived]
            if end == scales.duration_s:
                return

    def _looks(self, seen: Detections) -> list[Arrival]:
        """One for each area, as an area hears only of what is addressed to it."""
        if not (gaze := seen.gaze):
            return []
        world, epoch = self.world, self.world.scenario.start_time
        stamp = np.round(gaze.time + epoch + world.clock_errors.get(seen.sensor or "", 0), 3)
        look = {"id": "", "time": float(stamp), "sensor": seen.sensor, **self._site(seen)}
        look["coverage"] = as_geojson(world.scenario.origin, gaze.region)
        stated = {"detects": gaze.detects, "min_speed_mps": gaze.min_speed_mps}
        look |= {name: _significant(value) for name, value in stated.items() if value}
        areas = ({"area": a} if a != DEFAULT_AREA else {} for a in dict.fromkeys(self._areas))
        return [(gaze.arrival + epoch, look | area, None) for area in areas]

    def _site(self, seen: Detections) -> Report:
        if seen.site is None:
            return {}
        lat, lon = in_degrees(self.world.scenario.origin, np.array([seen.site]))[0].tolist()
        return {"sensor_lat": lat, "sensor_lon": lon}

    def _reports(self, seen: Detections) -> list[Arrival]:
        world = self.world
        epoch = world.scenario.start_time
        stamps = seen.time + epoch + world.clock_errors.get(seen.sensor or "", 0)
        columns = {"time": stamps.round(3), **self._on_earth(seen)}
        shared: Report = {"sensor": seen.sensor} if seen.sensor else {}
        if seen.stated_error:
            shared["error_m"] = _significant(seen.error_m * seen.stated_error)
        shared |= self._site(seen)
        fields = self._ellipses(seen) | seen.fields
        values = zip(*(column.tolist() for column in columns.values()), strict=True)
        facts = zip(seen.rows.tolist(), seen.real, (seen.arrival + epoch).tolist(), strict=True)
        arrivals: list[Arrival] = []
        for own, types, (row, real, arrival) in zip(values, seen.types, facts, strict=True):
            report = {"id": "", **dict(zip(columns, own, strict=True)), **shared}
            if types:
                report.update(types=types, mass=seen.mass)
            force = world.force_of[row]
            if self._areas[force] != DEFAULT_AREA:
                report["area"] = self._areas[force]
            if seen.tells_side and self._sides[row]:
                report["affiliation"] = self._sides[row]
            for name, column in fields.items():
                report[name] = column[len(arrivals)]
                if report[name] is None:
                    del report[name]
            source = (seen.unit or world.vehicles[row].id) if real else None
            arrivals.append((arrival, report, source))
        # The order within a scan must not give away who is who.
        return [arrivals[i] for i in self._rng.permutation(len(arrivals))]

    def _on_earth(self, seen: Detections) -> dict[str, np.ndarray]:
        origin = self.world.scenario.origin
        point = on_earth(origin, seen.position)
        lat, lon = geo.to_degrees(point)
        # A hundredth of the error is as fine as a position needs to be written.
        digits = max(6, math.ceil(7 - math.log10(seen.error_m)))
        columns = {"lat": lat.round(digits), "lon": lon.round(digits)}
        if seen.velocity is not None:
            velocity = on_earth(origin, seen.position + seen.velocity) - point
            speed, course = geo.speed_and_course(lat, lon, velocity)
            if step := seen.course_step_deg:
                course = step * (course / step).round()
            columns |= {"speed_mps": speed.round(3), "course_deg": course.round(1) % 360}
        return columns

    def _ellipses(self, seen: Detections) -> dict[str, list[Any]]:
        if seen.ellipse is None or not seen.stated_error:
            return {}
        origin = self.world.scenario.origin
        point = on_earth(origin, seen.position)
        axis = on_earth(origin, seen.position + seen.ellipse) - point
        length, bearing = geo.speed_and_course(*geo.to_degrees(point), axis)
        minor = _significant(seen.error_m * seen.stated_error)
        return {
            "error_m": [max(_significant(major), minor) for major in length * seen.stated_error],
            "error_minor_m": [minor] * len(length),
            "error_bearing_deg": (bearing % 180).round(1).tolist(),
        }


def _significant(number: float) -> float:
    return float(f"{number:.3g}")
