"""What a sensor makes of a vehicle that it does see: its condition, and what is in dispute."""

from collections.abc import Iterator

import numpy as np

from stream_agg._sim.sensors.detections import Detections, Sensor
from stream_agg._sim.world.world import World

_WRECK_TOLD = 0.7  # of the reports of a wreck, from a sensor that can tell


class OpinionatedSensor:
    def __init__(self, sensor: Sensor, world: World, name: str, wrong_sides: float) -> None:
        self._sensor, self._world, self._wrong_sides = sensor, world, wrong_sides
        self._rng = world.scenario.generator(f"{name} opines")
        self._miscalls = world.miscalls.get(name, {})

    def observe(self, end: float) -> Iterator[Detections]:
        for seen in self._sensor.observe(end):
            # One that cannot tell a side, as a radar, cannot tell a wreck either.
            if seen.tells_side and not seen.unit:
                self._call(seen)
            yield seen

    def _call(self, seen: Detections) -> None:
        world, count = self._world, len(seen.rows)
        slips = self._rng.random(count) < self._wrong_sides
        told = seen.real & (self._rng.random(count) < _WRECK_TOLD)
        sides = seen.fields["affiliation"] = [world.affiliation(row) for row in seen.rows]
        for place, row in enumerate(seen.rows.tolist()):
            miscall = self._miscalls.get(row) if seen.real[place] else None
            if sides[place] and (slips[place] or (miscall and miscall.side)):
                sides[place] = "friend" if sides[place] == "hostile" else "hostile"
            if miscall and miscall.type:
                seen.types[place] = [miscall.type]
        wrecked = told & (seen.time >= [world.wrecks.get(row, np.inf) for row in seen.rows])
        seen.fields["condition"] = ["destroyed" if wreck else None for wreck in wrecked]
