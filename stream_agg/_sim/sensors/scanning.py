"""Sensors that look at the whole world at intervals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream_agg._sim.sensors.detections import Detections, Traits, confuse
from stream_agg._sim.world.formations import complex_normal
from stream_agg._sim.world.world import World


class Rating(NamedTuple):
    """How well a sensor does, until a fault says otherwise."""

    looks: float  # in a window
    detection: float
    error: float  # in spacings
    wrong_types: float
    mass: float
    false_alarms: float = 0.0  # in a scan, for each vehicle


class ScanningSensor:
    usual: Rating
    degraded: Rating | None = None
    phase: float

    def __init__(self, world: World, rng: np.random.Generator, name: str, traits: Traits) -> None:
        self.world, self.rng, self.name = world, rng, name
        rating = (world.scenario.kind == "degraded" and self.degraded) or self.usual
        self.revisit_s = traits.get("revisit", world.scales.window_s / rating.looks)
        self.error_m = traits.get("error", rating.error * world.scales.spacing_m)
        self.detection = traits.get("detection", rating.detection)
        self.false_alarms = traits.get("false-alarms", rating.false_alarms)
        self.wrong_types = traits.get("wrong-types", rating.wrong_types)
        self.uneven = traits.get("uneven", 0.0)
        self.mass = rating.mass
        self.names = world.config.vehicles.types
        index = {name: i for i, name in enumerate(self.names)}
        self.kinds = np.array([index[vehicle.type or ""] for vehicle in world.vehicles])
        self.scans = 0
        # A second one of its kind is out of step with the first.
        self.slip = rng.random() if "-" in name else 0.0

    def observe(self, end: float) -> Iterator[Detections]:
        silence = self.world.silences.get(self.name)
        while (time := (self.scans + self.phase + self.slip) * self.revisit_s) < end:
            self.scans += 1
            if self.uneven:
                self.slip += self.rng.uniform(-self.uneven, self.uneven)
            if silence is None or not silence.holds(np.array(time)):
                yield self.scan(time)

    def scan(self, time: float) -> Detections:
        raise NotImplementedError

    def detect(self, time: float, in_view: float | np.ndarray = 1.0) -> Detections:
        """Who is seen, and the false alarms. They have no place or type yet."""
        count, rng = len(self.kinds), self.rng
        seen = np.flatnonzero(rng.random(count) < self.detection * in_view)
        seen = seen[self.world.visible(seen, np.full(len(seen), time))]
        near = rng.integers(count, size=rng.poisson(self.false_alarms * count))
        rows = np.concatenate([seen, near])
        real, times = np.arange(len(rows)) < len(seen), np.full(len(rows), time)
        nowhere = np.zeros(len(rows), complex)
        return Detections(self.name, rows, real, times, times, nowhere, self.error_m, [], self.mass)

    def locate(self, seen: Detections) -> None:
        noise = self.error_m * complex_normal(self.rng, len(seen.rows))
        seen.position = self.world.motion.position(seen.rows, seen.time) + noise
        scatter = complex_normal(self.rng, int(np.count_nonzero(~seen.real)))
        seen.position[~seen.real] += 5 * self.world.scales.spacing_m * scatter

    def measure_velocity(self, seen: Detections, error: float) -> None:
        """`error` is a share of the top speed."""
        noise = self.world.scales.speed_mps * complex_normal(self.rng, len(seen.rows))
        moving = self.world.motion.velocity(seen.rows, seen.time) + error * noise
        seen.velocity = np.where(seen.real, moving, 0.2 * noise)

    def call_types(self, seen: Detections) -> np.ndarray:
        kinds = self.kinds[seen.rows]
        kinds[~seen.real] = self.rng.integers(len(self.names), size=np.count_nonzero(~seen.real))
        if not self.wrong_types:
            return kinds
        return confuse(self.rng, kinds, len(self.names), self.wrong_types)


class Radar(ScanningSensor):
    """Tells class and velocity, and raises false alarms near the forces."""

    usual = Rating(12, 0.9, 0.225, 0.15, 0.7, false_alarms=0.05)
    degraded: Rating | None = Rating(12, 0.64, 0.32, 0.15, 0.7, false_alarms=0.3)
    phase = 0.2

    def __init__(self, world: World, rng: np.random.Generator, name: str, traits: Traits) -> None:
        super().__init__(world, rng, name, traits)
        classes = world.config.vehicles.classes
        self.classes = list(classes)
        first = [
            next((i for i, members in enumerate(classes.values()) if name in members), -1)
            for name in self.names
        ]
        self.class_of = np.array(first)[self.kinds]

    def scan(self, time: float) -> Detections:
        seen = self.detect(time)
        self.locate(seen)
        self.measure_velocity(seen, 0.035)
        self.call_classes(seen)
        return seen

    def call_classes(self, seen: Detections) -> None:
        true = self.class_of[np.where(seen.real, seen.rows, self.rng.permutation(seen.rows))]
        called = confuse(self.rng, true, max(len(self.classes), 1), self.wrong_types)
        seen.types = [[self.classes[i]] if i >= 0 else [] for i in np.where(true < 0, -1, called)]
        seen.tells_side = False


class Camera(ScanningSensor):
    """Tells type and a close position, often."""

    usual = Rating(40, 0.9, 0.08, 0.25, 0.6)
    phase = 0.8

    def scan(self, time: float) -> Detections:
        seen = self.detect(time, self.in_view(time))
        seen.types = [[self.names[i]] for i in self.call_types(seen)]
        self.locate(seen)
        return seen

    def in_view(self, time: float) -> float | np.ndarray:
        return 1.0


class Drone(Camera):
    """A camera that leaves each company alone a quarter of the time."""

    usual = Rating(20, 0.87, 0.11, 0.2, 0.7)
    degraded = Rating(20, 0.52, 0.11, 0.36, 0.55)
    phase = 0.55

    def __init__(self, world: World, rng: np.random.Generator, name: str, traits: Traits) -> None:
        super().__init__(world, rng, name, traits)
        self.offset, self.cycle_s = np.zeros(len(self.kinds)), np.ones(len(self.kinds))
        for force in world.forces:
            for unit in force.companies():
                self.offset[unit.rows()] = rng.random()
                self.cycle_s[unit.rows()] = rng.uniform(1, 2.5) * world.scales.window_s
        for row, beside in world.passers_by.items():
            self.offset[row], self.cycle_s[row] = self.offset[beside], self.cycle_s[beside]
        if world.scenario.kind == "patrol":
            self.offset *= 0.4  # overhead at the start, so that units form at once

    def in_view(self, time: float) -> np.ndarray:
        return (time / self.cycle_s + self.offset) % 1 < 0.75


class TrackingSystem(Camera):
    """Another system's output: type and velocity, under its own track numbers."""

    usual = Rating(24, 0.95, 0.15, 0.1, 0.8)
    phase = 0.65

    def scan(self, time: float) -> Detections:
        seen = super().scan(time)
        self.measure_velocity(seen, 0.015)
        return seen


class Observer(ScanningSensor):
    """Names two possible types, roughly placed and late."""

    usual = Rating(4, 0.5, 0.4, 0.0, 0.8)
    phase = 0.37

    def scan(self, time: float) -> Detections:
        seen = self.detect(time)
        delay = self.rng.uniform(1 / 24, 5 / 24, len(seen.rows))
        seen.arrival = seen.time + delay * self.world.scales.window_s
        kinds = self.call_types(seen)
        pairs = zip(kinds, confuse(self.rng, kinds, len(self.names), 1), strict=True)
        seen.types = [[self.names[i] for i in sorted(set(pair))] for pair in pairs]
        self.locate(seen)
        return seen


SCANNING_SENSORS: dict[str, type[ScanningSensor]] = {
    "radar": Radar,
    "drone": Drone,
    "observer": Observer,
    "camera": Camera,
    "tracker": TrackingSystem,
}
