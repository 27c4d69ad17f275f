"""Sensors that see a part of the world, and say in a look which part that was."""

import cmath
import math
from collections.abc import Iterator

import numpy as np
import shapely

from stream_agg._sim.earth import EARTH_RADIUS_M
from stream_agg._sim.scenario import ScenarioError
from stream_agg._sim.sensors.detections import Detections, Gaze, Traits
from stream_agg._sim.sensors.scanning import Radar, Rating, ScanningSensor
from stream_agg._sim.world.formations import complex_normal
from stream_agg._sim.world.world import World

_SHADOWS = 6
_OUTLINE = np.exp(2j * np.pi * np.arange(7) / 7)
_ABSENCE_WINDOWS = (1, 5)


class PartialSensor(ScanningSensor):
    usual_absence = 0.0  # the share of the time that it is turned away

    def __init__(self, world: World, rng: np.random.Generator, name: str, traits: Traits) -> None:
        super().__init__(world, rng, name, traits)
        self.traits = traits
        self.middle, self.radius_m = world.ground
        to_the_pole = EARTH_RADIUS_M * math.radians(90 - abs(world.scenario.origin[0]))
        if abs(self.middle) + 3 * self.radius_m > to_the_pole:
            raise ScenarioError(f"the looks of {name} cannot be drawn this near a pole")
        self._absence = traits.get("turns-away", self.usual_absence)
        self._leaves = self._returns = 0.0
        self._salt = rng.uniform(1, 2)

    def observe(self, end: float) -> Iterator[Detections]:
        return (seen for seen in super().observe(end) if seen.gaze and self._is_there(seen.gaze))

    def _is_there(self, gaze: Gaze) -> bool:
        while self._absence and gaze.time >= self._returns:
            away = self.world.scales.window_s * self.rng.uniform(*_ABSENCE_WINDOWS)
            there = away * (1 / self._absence - 1) * self.rng.uniform(0.5, 1.5)
            self._leaves = self._returns + there
            self._returns = self._leaves + away
        return not (self._leaves <= gaze.time < self._returns or gaze.region.is_empty)

    def search(
        self, time: float, region: shapely.Geometry, in_view: float | np.ndarray = 1.0
    ) -> Detections:
        """Who is seen in the region, and where. False alarms fall anywhere in it."""
        world, rng, rows = self.world, self.rng, np.arange(len(self.kinds))
        times = np.full(len(rows), time)
        places = world.motion.position(rows, times)
        inside = shapely.contains_xy(region, places.real, places.imag) & world.visible(rows, times)
        found = inside & (rng.random(len(rows)) < self.detection * in_view)
        if share := self.traits.get("concealed"):
            # Cover belongs to the spot, so one that is missed there is missed in every look.
            halted = np.abs(world.motion.velocity(rows, times)) < 1e-3
            found &= ~(halted & (self._salt * places.real.round(2) % 1 < share))
        alarms = _scatter(region, rng.poisson(self.false_alarms * (inside.sum() + 1)), rng)
        rows = np.concatenate([rows[found], rng.integers(len(rows), size=len(alarms))])
        real, times = np.arange(len(rows)) < found.sum(), np.full(len(rows), time)
        position = np.concatenate([places[found], alarms])
        seen = Detections(
            self.name, rows, real, times, times, position, self.error_m, [], self.mass
        )
        seen.gaze = Gaze(time, time, region, self.detection)
        return seen

    def photograph(self, time: float, region: shapely.Geometry) -> Detections:
        seen = self.search(time, region)
        seen.position += self.error_m * complex_normal(self.rng, len(seen.rows))
        seen.types = [[self.names[i]] for i in self.call_types(seen)]
        return seen

    def draw_shadows(self) -> np.ndarray:
        """A row of corners for each. Together they hide the share of the ground that is asked."""
        rng, share = self.rng, self.traits.get("shadows", 0.0)
        count = _SHADOWS * bool(share)
        turns = np.exp(2j * np.pi * rng.random(count))
        middles = self.middle + 0.8 * self.radius_m * np.sqrt(rng.random(count)) * turns
        radii = self.radius_m * math.sqrt(share / _SHADOWS) * rng.uniform(0.6, 1.4, (count, 7))
        return middles[:, None] + radii * _OUTLINE


class MovingTargetRadar(PartialSensor, Radar):
    """It flies round the ground, and sees what moves along its line of sight."""

    usual = Rating(9, 0.88, 0.13, 0.2, 0.6, false_alarms=0.02)
    degraded: Rating | None = None
    usual_absence = 0.15

    def __init__(self, world: World, rng: np.random.Generator, name: str, traits: Traits) -> None:
        super().__init__(world, rng, name, traits)
        self._min_speed = traits.get("min-speed", 0.1 * world.scales.speed_mps)
        self._spoke = cmath.rect(3 * self.radius_m, rng.uniform(0, math.tau))
        self._turn = rng.choice([-1, 1]) * math.tau / (rng.uniform(20, 45) * world.scales.window_s)
        disc = self.middle + 1.04 * self.radius_m * np.exp(2j * np.pi * np.arange(12) / 12)
        self._region = _cut(disc, self.draw_shadows())

    def scan(self, time: float) -> Detections:
        scales, rng, rows = self.world.scales, self.rng, np.arange(len(self.kinds))
        site = self.middle + self._spoke * cmath.rect(1, self._turn * time)
        times = np.full(len(rows), time)
        sight = self.world.motion.position(rows, times) - site
        radial = (self.world.motion.velocity(rows, times) * np.abs(sight) / sight).real
        # Just above its threshold, a vehicle is still half lost in the ground's own echo.
        above = np.abs(radial) - self._min_speed
        in_view = (above > 0) * np.minimum(0.5 + above / (self._min_speed or 1e-9), 1)
        seen = self.search(time, self._region, in_view)
        count, sight = len(seen.rows), seen.position - site
        stretch = np.maximum(self.traits.get("ellipse", 3.5) * np.abs(sight / self._spoke), 1)
        across, noise = 1j * sight / np.abs(sight), self.error_m * complex_normal(rng, count)
        seen.position += across * (stretch * noise.real + 1j * noise.imag)
        seen.ellipse, seen.site = across * stretch * self.error_m, site
        false = rng.choice([-1, 1], count) * (
            self._min_speed + rng.exponential(0.15, count) * scales.speed_mps
        )
        measured = radial[seen.rows] + 0.02 * scales.speed_mps * rng.standard_normal(count)
        seen.fields["radial_mps"] = np.where(seen.real, measured, false).round(2).tolist()
        self.call_classes(seen)
        assert seen.gaze
        seen.gaze.min_speed_mps = self._min_speed
        return seen


class Scout(PartialSensor):
    """A drone with a small frame. It is sent to where a company was, which may have left."""

    usual = Rating(24, 0.85, 0.1, 0.2, 0.7, false_alarms=0.02)
    phase = 0.55
    usual_absence = 0.05

    def __init__(self, world: World, rng: np.random.Generator, name: str, traits: Traits) -> None:
        super().__init__(world, rng, name, traits)
        self._frame_m = traits.get("frame", 6.5 * world.scales.spacing_m)
        skipped = 1 if world.scenario.first_halt_s else 0
        by_force = [force.companies() for force in world.forces]
        self._companies = [unit for own in by_force for unit in own[skipped:] or own]
        self._visited = rng.uniform(-1, 0, len(self._companies))
        self._flight = self._fly()

    def scan(self, time: float) -> Detections:
        self._time = time
        place, heading = next(self._flight)
        corners = place + heading * self._frame_m / 2 * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
        return self.photograph(time, _polygon(corners))

    def _fly(self) -> Iterator[tuple[complex, complex]]:
        """Its place and heading at each look."""
        rng, scales = self.rng, self.world.scales
        stride = 1.8 * scales.speed_mps * self.revisit_s
        place, heading = self._middle_of(self._companies[self._visited.argmin()].rows(), 0), 1 + 0j
        while True:
            places = np.array([self._middle_of(c.rows(), self._time) for c in self._companies])
            flight_s = np.abs(places - place) / stride * self.revisit_s
            pick = (self._visited + 2 * flight_s).argmin()
            company = self._companies[pick]
            goal = self._middle_of(company.rows(), self._time - rng.exponential(scales.window_s))
            # It goes on to follow each platoon for a while, unless it has found nothing there.
            parts = company.children if company.height > 1 else [company]
            for part in [None, *(parts[i] for i in rng.permutation(len(parts)))]:
                looks = scales.window_s * rng.uniform(0.1, 0.45) / self.revisit_s if part else 1
                while looks > 0:
                    if part:
                        goal = self._middle_of(part.rows(), self._time)
                    way = goal - place + 0.1 * self._frame_m * complex_normal(rng, 1)[0]
                    if abs(way) > stride:
                        heading = way / abs(way)
                        place += stride * heading
                    else:
                        place, looks = place + way, looks - 1
                    yield place, heading
                if abs(self._middle_of(company.rows(), self._time) - place) > 20 * scales.spacing_m:
                    break
            self._visited[pick] = self._time

    def _middle_of(self, rows: np.ndarray, time: float) -> complex:
        """By the median, which a vehicle that has stayed behind does not move."""
        places = self.world.motion.position(rows, np.full(len(rows), time))
        return complex(np.median(places.real), np.median(places.imag))


class Imagery(PartialSensor):
    """A strip across the ground now and then, which takes minutes to arrive. Clouds are holes."""

    usual = Rating(1 / 12, 0.8, 0.16, 0.25, 0.7, false_alarms=0.04)
    phase = 0.12

    def scan(self, time: float) -> Detections:
        rng = self.rng
        half, way = rng.uniform(0.3, 0.7), cmath.rect(self.radius_m, rng.uniform(0, math.tau))
        sides = rng.uniform(-0.4, 0.4) + half * np.array([-1, -1, 1, 1])
        strip = self.middle + way * (np.array([-1, 1, 1, -1]) + 1j * sides)
        seen = self.photograph(time, _cut(strip, self.draw_shadows()))
        seen.hold_back(self.world.scales.window_s * rng.uniform(1.5, 5))
        assert seen.gaze
        seen.gaze.comes_last = True
        return seen


PARTIAL_SENSORS: dict[str, type[PartialSensor]] = {
    "mti": MovingTargetRadar,
    "scout": Scout,
    "imagery": Imagery,
}


def _polygon(corners: np.ndarray) -> shapely.Geometry:
    return shapely.polygons(np.stack([corners.real, corners.imag], axis=-1))


def _cut(corners: np.ndarray, holes: np.ndarray) -> shapely.Geometry:
    region = _polygon(corners)
    return region.difference(shapely.union_all(_polygon(holes))) if len(holes) else region


def _scatter(region: shapely.Geometry, count: int, rng: np.random.Generator) -> np.ndarray:
    """Points spread evenly over it."""
    found = np.zeros(0, complex)
    while len(found) < count and region.area:
        x, y = rng.uniform(region.bounds[:2], region.bounds[2:], (4 * count, 2)).T
        found = np.concatenate([found, (x + 1j * y)[shapely.contains_xy(region, x, y)]])
    return found[:count]
