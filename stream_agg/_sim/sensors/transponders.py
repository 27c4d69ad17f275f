"""Each vehicle reports itself at its own rate, and seldom while it stands still."""

import math
from collections.abc import Iterator

import numpy as np

from stream_agg._sim.sensors.detections import Detections, Traits, confuse
from stream_agg._sim.world.formations import complex_normal
from stream_agg._sim.world.world import World


class Transponders:
    def __init__(self, world: World, rng: np.random.Generator, traits: Traits) -> None:
        self.world, self.rng = world, rng
        self.detection = traits.get("detection", 0.92)
        self.error_m = traits.get("error", 0.05 * world.scales.spacing_m)
        count, window = len(world.vehicles), world.scales.window_s
        self.moving_s = window * np.exp(rng.uniform(math.log(1 / 60), math.log(1 / 10), count))
        self.halted_s = window * rng.uniform(0.1, 0.3, count)
        self.due = self.moving_s * rng.random(count)
        names = world.config.vehicles.types
        kinds = np.array([names.index(vehicle.type or "") for vehicle in world.vehicles])
        if wrong := traits.get("wrong-types"):
            # A transponder that is set up wrongly is wrong every time.
            kinds = confuse(rng, kinds, len(names), wrong)
        self.types = [names[kind] for kind in kinds]

    def observe(self, end: float) -> Iterator[Detections]:
        world, rng, scales, error = self.world, self.rng, self.world.scales, self.error_m
        while len(rows := np.flatnonzero(self.due < end)):
            times = self.due[rows]
            velocity = world.motion.velocity(rows, times)
            halted = np.abs(velocity) < 0.01 * scales.speed_mps
            interval = np.where(halted, self.halted_s[rows], self.moving_s[rows])
            self.due[rows] += interval * rng.uniform(0.9, 1.1, len(rows))
            heard = (rng.random(len(rows)) < self.detection) & world.visible(rows, times)
            rows, times, velocity = rows[heard], times[heard], velocity[heard]
            position = world.motion.position(rows, times) + error * complex_normal(rng, len(rows))
            velocity += 0.005 * scales.speed_mps * complex_normal(rng, len(rows))
            arrival = times + rng.exponential(scales.window_s / 300, len(rows))
            types = [[self.types[row]] for row in rows]
            yield Detections(
                None, rows, rows >= 0, times, arrival, position, error, types, 0.9, velocity
            )
