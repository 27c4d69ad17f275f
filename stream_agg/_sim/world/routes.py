"""The routes that forces take in each kind of scenario."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from stream_agg._sim.scenario import Scales
from stream_agg._sim.world.forces import Node
from stream_agg._sim.world.motion import Route

# Vehicles' rows, the route they share, and their places on it.
Party = tuple[np.ndarray, Route, np.ndarray]

_CRUISE = 0.35  # of the top speed
_SWAY_SLOPE = 0.25
_RING_EXTENTS = 0.55


@dataclass(frozen=True)
class Planner:
    """Plans one site: the ground that a pair of forces shares."""

    scales: Scales
    kind: str
    extent_m: float  # that the largest force needs, with room around it
    rng: np.random.Generator

    @property
    def site_m(self) -> float:
        """The width of a site."""
        if self.kind == "traffic":
            return self.extent_m
        return 2 * (self.extent_m + 5 * _CRUISE * self.scales.speed_mps * self.scales.window_s)

    def plan(self, middle: complex, pair: list[tuple[Node, np.ndarray]]) -> list[list[Party]]:
        """The parties of each force, given its vehicles' places."""
        heading = self._direction()
        plans = []
        for side, (force, places) in enumerate(pair):
            if self.kind == "traffic":
                plans.append(self._wanderers(middle, force, places))
                continue
            if self.kind == "crossing":
                route = self._through(middle, heading * 1j**side)
            elif self.kind == "patrol":
                route = self._ring(middle, heading, side, places)
            else:
                start = middle + (side - 0.5) * self.site_m / 2
                route = self._cruise(start, heading * cmath.rect(1, self.rng.uniform(-0.3, 0.3)))
            plans.append(self._parties(force, route, places))
        return plans

    def _direction(self) -> complex:
        return cmath.rect(1, self.rng.uniform(0, math.tau))

    def _cruise(self, start: complex, heading: complex, pace: float | None = None) -> Route:
        if self.kind == "assembly":
            return Route(start, heading, 0.0)
        scales = self.scales
        speed = _CRUISE * scales.speed_mps * (pace or self.rng.uniform(0.85, 1.15))
        bend = self.rng.uniform(0.07, 0.13) * scales.accel_mps2 / (speed**2 * _SWAY_SLOPE)
        surge = 0.05 * scales.accel_mps2 / (0.12 * speed)
        return Route(
            start,
            heading,
            speed,
            sway_m=min(_SWAY_SLOPE / bend, 4 * scales.spacing_m),
            sway_per_m=bend,
            phase=self.rng.uniform(0, math.tau),
            surge_m=0.12 * speed / surge,
            surge_per_s=surge,
        )

    def _through(self, middle: complex, heading: complex) -> Route:
        route = self._cruise(middle, heading * cmath.rect(1, self.rng.uniform(-0.2, 0.2)))
        return route._replace(start=middle - route.heading * route.speed * self.scales.story_s / 2)

    def _ring(self, middle: complex, heading: complex, side: int, places: np.ndarray) -> Route:
        """Two rings that cut at right angles. The heads of both columns reach the cut together."""
        route = self._cruise(middle, heading * 1j**side, pace=1.3)
        radius = _RING_EXTENTS * self.extent_m
        curvature = (1 - 2 * side) / radius
        lead = places.real.max() + route.speed * 0.6 * self.scales.window_s
        turn = cmath.rect(1, -curvature * lead)
        start = middle + route.heading * (turn - 1) / (1j * curvature)
        return route._replace(
            start=start, heading=route.heading * turn, curvature=curvature, sway_m=route.sway_m / 3
        )

    def _parties(self, force: Node, route: Route, places: np.ndarray) -> list[Party]:
        """In open country each company winds along by itself."""
        rows = force.rows()
        if self.kind not in ("open", "degraded") or force.height < 3:
            return [(rows, route, places)]
        return [
            (own, route._replace(phase=self.rng.uniform(0, math.tau)), places[own - rows[0]])
            for own in map(Node.rows, force.at_height(2))
        ]

    def _wanderers(self, middle: complex, force: Node, places: np.ndarray) -> list[Party]:
        """Each force goes its own way, or each vehicle where there are no units."""
        if force.type is not None:
            return [(force.rows(), self._wander(middle), places)]
        here = np.zeros(1, dtype=complex)
        return [(vehicle.rows(), self._wander(middle), here) for vehicle in force.children]

    def _wander(self, middle: complex) -> Route:
        scales, uniform = self.scales, self.rng.uniform
        start = middle + self.site_m * complex(uniform(-0.5, 0.5), uniform(-0.5, 0.5))
        manner = self.rng.random()
        if manner < 0.25:
            return Route(start, self._direction(), 0.0)
        speed = uniform(0.15, 0.55) * scales.speed_mps
        accel = uniform(0.2, 1.0) * scales.accel_mps2
        # A formation cannot turn as tightly as a lone vehicle can.
        bend = min(accel / (0.8 * speed**2), 0.25 / scales.spacing_m)
        ramp = speed / scales.accel_mps2
        halt = uniform(0.5, 1.5) * scales.window_s if manner < 0.65 else 0.0
        return Route(
            start,
            self._direction(),
            speed,
            curvature=uniform(-1, 1) / self.site_m,
            sway_m=0.8 / bend,
            sway_per_m=bend,
            phase=uniform(0, math.tau),
            cycle_s=halt + 2 * ramp + uniform(1, 2) * scales.window_s,
            halt_s=halt,
            ramp_s=ramp,
        )
