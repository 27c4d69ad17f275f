"""Imperfect, late sensors. Errors are multiples of the world's scales."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stream_agg._sim.formations import complex_normal
from stream_agg._sim.world import World


@dataclass(frozen=True)
class Detections:
    """What one sensor saw, in the plane of the world."""

    sensor: str | None
    rows: np.ndarray  # the vehicle seen, or the one that a false alarm is near
    real: np.ndarray
    time: np.ndarray
    arrival: np.ndarray
    position: np.ndarray
    error_m: float
    types: list[list[str]]
    mass: float
    velocity: np.ndarray | None = None
    tells_side: bool = True


class Sensor(Protocol):
    """Each call gives what it saw since the last one, up to `end`."""

    def observe(self, end: float) -> Iterator[Detections]: ...


def make_sensors(world: World, rng: np.random.Generator) -> list[Sensor]:
    if world.scenario.sensor_style == "transponder":
        return [Transponders(world, rng)]
    return [Radar(world, rng), Drone(world, rng), Observer(world, rng)]


class _ScanningSensor:
    """Looks at the whole world at fixed intervals."""

    name: str
    scans_a_window: int
    phase: float

    def __init__(self, world: World, rng: np.random.Generator) -> None:
        self.world, self.rng = world, rng
        self.degraded = world.scenario.kind == "degraded"
        self.names = world.config.vehicles.types
        index = {name: i for i, name in enumerate(self.names)}
        self.kinds = np.array([index[vehicle.type or ""] for vehicle in world.vehicles])
        self.scans = 0

    def observe(self, end: float) -> Iterator[Detections]:
        period = self.world.scales.window_s / self.scans_a_window
        silence = self.world.silences.get(self.name)
        while (time := (self.scans + self.phase) * period) < end:
            self.scans += 1
            if silence is None or not silence.holds(np.array(time)):
                yield self.scan(time)

    def scan(self, time: float) -> Detections:
        raise NotImplementedError

    def detect(self, time: float, chance: float | np.ndarray) -> np.ndarray:
        rows = np.flatnonzero(self.rng.random(len(self.kinds)) < chance)
        return rows[self.world.visible(rows, np.full(len(rows), time))]

    def measure(self, rows: np.ndarray, times: np.ndarray, error_m: float) -> np.ndarray:
        noise = error_m * complex_normal(self.rng, len(rows))
        return self.world.motion.position(rows, times) + noise

    def confuse(self, picks: np.ndarray, choices: int, chance: float) -> np.ndarray:
        """Each pick, or with this chance one of the other choices."""
        other = (picks + self.rng.integers(1, max(choices, 2), len(picks))) % choices
        return np.where(self.rng.random(len(picks)) < chance, other, picks)


class Radar(_ScanningSensor):
    """Tells class and velocity, and raises false alarms near the forces."""

    name, scans_a_window, phase = "radar", 12, 0.2

    def __init__(self, world: World, rng: np.random.Generator) -> None:
        super().__init__(world, rng)
        classes = world.config.vehicles.classes
        self.classes = list(classes)
        first = [
            next((i for i, members in enumerate(classes.values()) if name in members), -1)
            for name in self.names
        ]
        self.class_of = np.array(first)[self.kinds]

    def scan(self, time: float) -> Detections:
        scales, rng = self.world.scales, self.rng
        chance, alarms, spacings = (0.64, 0.3, 0.32) if self.degraded else (0.9, 0.05, 0.225)
        seen = self.detect(time, chance)
        near = rng.integers(len(self.kinds), size=rng.poisson(alarms * len(self.kinds)))
        rows = np.concatenate([seen, near])
        real, times = np.arange(len(rows)) < len(seen), np.full(len(rows), time)
        error = spacings * scales.spacing_m
        position = self.measure(rows, times, error)
        position[~real] += 5 * scales.spacing_m * complex_normal(rng, len(near))
        noise = scales.speed_mps * complex_normal(rng, len(rows))
        moving = self.world.motion.velocity(rows, times) + 0.035 * noise
        velocity = np.where(real, moving, 0.2 * noise)
        types = self._classes(np.where(real, rows, rng.permutation(rows)))
        return Detections(
            self.name, rows, real, times, times, position, error, types, 0.7, velocity, False
        )

    def _classes(self, rows: np.ndarray) -> list[list[str]]:
        true = self.class_of[rows]
        called = self.confuse(true, max(len(self.classes), 1), 0.15)
        return [[self.classes[i]] if i >= 0 else [] for i in np.where(true < 0, -1, called)]


class Drone(_ScanningSensor):
    """Tells type and a close position, but leaves each company alone a quarter of the time."""

    name, scans_a_window, phase = "drone", 20, 0.55

    def __init__(self, world: World, rng: np.random.Generator) -> None:
        super().__init__(world, rng)
        self.offset, self.cycle_s = np.zeros(len(self.kinds)), np.ones(len(self.kinds))
        for force in world.forces:
            for unit in force.at_height(min(force.height, 2)):
                self.offset[unit.rows()] = rng.random()
                self.cycle_s[unit.rows()] = rng.uniform(1, 2.5) * world.scales.window_s
        if world.scenario.kind == "patrol":
            self.offset *= 0.4  # overhead at the start, so that units form at once

    def scan(self, time: float) -> Detections:
        chance, wrong, mass = (0.52, 0.36, 0.55) if self.degraded else (0.87, 0.2, 0.7)
        overhead = (time / self.cycle_s + self.offset) % 1 < 0.75
        rows = self.detect(time, chance * overhead)
        times, error = np.full(len(rows), time), 0.11 * self.world.scales.spacing_m
        types = [[self.names[i]] for i in self.confuse(self.kinds[rows], len(self.names), wrong)]
        position = self.measure(rows, times, error)
        return Detections(self.name, rows, rows >= 0, times, times, position, error, types, mass)


class Observer(_ScanningSensor):
    """Names two possible types, roughly placed and late."""

    name, scans_a_window, phase = "observer", 4, 0.37

    def scan(self, time: float) -> Detections:
        scales = self.world.scales
        rows = self.detect(time, 0.5)
        times, error = np.full(len(rows), time), 0.4 * scales.spacing_m
        arrival = times + self.rng.uniform(1 / 24, 5 / 24, len(rows)) * scales.window_s
        pairs = zip(
            self.kinds[rows], self.confuse(self.kinds[rows], len(self.names), 1), strict=True
        )
        types = [[self.names[i] for i in sorted(set(pair))] for pair in pairs]
        position = self.measure(rows, times, error)
        return Detections(self.name, rows, rows >= 0, times, arrival, position, error, types, 0.8)


class Transponders:
    """Each vehicle reports itself at its own rate, and seldom while it stands still."""

    def __init__(self, world: World, rng: np.random.Generator) -> None:
        self.world, self.rng = world, rng
        count, window = len(world.vehicles), world.scales.window_s
        self.moving_s = window * np.exp(rng.uniform(math.log(1 / 60), math.log(1 / 10), count))
        self.halted_s = window * rng.uniform(0.1, 0.3, count)
        self.due = self.moving_s * rng.random(count)

    def observe(self, end: float) -> Iterator[Detections]:
        world, rng, scales = self.world, self.rng, self.world.scales
        while len(rows := np.flatnonzero(self.due < end)):
            times = self.due[rows]
            velocity = world.motion.velocity(rows, times)
            halted = np.abs(velocity) < 0.01 * scales.speed_mps
            interval = np.where(halted, self.halted_s[rows], self.moving_s[rows])
            self.due[rows] += interval * rng.uniform(0.9, 1.1, len(rows))
            heard = (rng.random(len(rows)) < 0.92) & world.visible(rows, times)
            rows, times, velocity = rows[heard], times[heard], velocity[heard]
            error = 0.05 * scales.spacing_m
            position = world.motion.position(rows, times) + error * complex_normal(rng, len(rows))
            velocity += 0.005 * scales.speed_mps * complex_normal(rng, len(rows))
            arrival = times + rng.exponential(scales.window_s / 300, len(rows))
            types = [[world.vehicles[row].type or ""] for row in rows]
            yield Detections(
                None, rows, rows >= 0, times, arrival, position, error, types, 0.9, velocity
            )
