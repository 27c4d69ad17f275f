"""The simulated world: who is in it, where they drive, and what befalls them."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stream_agg._model.config import VEHICLE, Config
from stream_agg._model.reports import DEFAULT_AREA
from stream_agg._sim.scenario import Scales, Scenario, ScenarioError
from stream_agg._sim.truth import Fact, Truth
from stream_agg._sim.world.campaign import Campaign
from stream_agg._sim.world.forces import Node, draw_civil_type, draw_forces
from stream_agg._sim.world.formations import Formations, complex_normal
from stream_agg._sim.world.motion import Motion, Route, RouteMotion, Spell
from stream_agg._sim.world.routes import Party, Planner
from stream_agg._sim.world.wear import depart_from_templates

_GROUND_WINDOWS = 200


class Miscall(NamedTuple):
    """What one sensor always gets wrong about a vehicle."""

    side: bool = False
    type: str | None = None


@dataclass
class World:
    """Times here are seconds since the scenario's start. Lists have one item for each vehicle."""

    config: Config
    scenario: Scenario
    scales: Scales
    forces: list[Node]
    motion: Motion
    vehicles: list[Node]
    force_of: list[int]
    truth: Truth = field(default_factory=Truth)  # without its sources, which would grow for ever
    unseen: list[tuple[np.ndarray, Spell]] = field(default_factory=list)
    silences: dict[str, Spell] = field(default_factory=dict)
    clock_errors: dict[str, float] = field(default_factory=dict)
    passers_by: dict[int, int] = field(default_factory=dict)  # rows, and the row that each meets
    civil: set[int] = field(default_factory=set)  # rows
    wrecks: dict[int, float] = field(default_factory=dict)  # rows, and when each was destroyed
    miscalls: dict[str, dict[int, Miscall]] = field(default_factory=dict)  # by sensor and row

    @property
    def routes(self) -> RouteMotion:
        """The motion, for an incident that changes it."""
        if not isinstance(self.motion, RouteMotion):
            raise ScenarioError("transfer, strays and dashes do not suit a campaign")
        return self.motion

    @cached_property
    def ground(self) -> tuple[complex, float]:
        """The middle and the radius of a circle that the forces stay in."""
        rows = np.concatenate([force.rows() for force in self.forces])
        span = min(self.scales.duration_s, _GROUND_WINDOWS * self.scales.window_s)
        times = np.linspace(0, span, 200)
        places = np.concatenate([self.motion.position(rows, np.full(len(rows), t)) for t in times])
        x, y = places.real, places.imag
        middle = complex(x.min() + x.max(), y.min() + y.max()) / 2
        return middle, float(np.abs(places - middle).max()) + 8 * self.scales.spacing_m

    def area(self, force: int) -> str:
        """Forces go to areas in pairs where there are enough, so that they still meet."""
        areas = self.scenario.areas
        turn = force // 2 if len(self.forces) >= 2 * areas else force
        return f"area-{turn % areas + 1}" if areas > 1 else DEFAULT_AREA

    def affiliation(self, row: int) -> str | None:
        if not (sides := self.scenario.sides):
            return None
        return "neutral" if row in self.civil else sides[self.force_of[row] % len(sides)]

    def exists(self, time: float) -> np.ndarray:
        """For each vehicle. One that is out of sight for good is gone."""
        rows = np.arange(len(self.vehicles))
        exists = self.motion.present(rows, np.full(len(rows), time))
        for hidden, spell in self.unseen:
            if spell.length == math.inf and spell.start <= time:
                exists[hidden] = False
        return exists

    def visible(self, rows: np.ndarray, time: np.ndarray) -> np.ndarray:
        visible = self.motion.present(rows, time)
        for hidden, spell in self.unseen:
            visible &= ~(np.isin(rows, hidden) & spell.holds(time))
        return visible

    def add_vehicle(self, name: str, kind: str, beside: int, offset: complex) -> None:
        """A vehicle of no unit, which keeps its distance from the one in row `beside`."""
        motion = self.routes
        motion.route = np.append(motion.route, motion.route[beside])
        motion.place = np.append(motion.place, motion.place[beside] + offset)
        motion.drift_m = np.append(motion.drift_m, motion.drift_m[beside])
        motion.drift_per_s = np.append(motion.drift_per_s, motion.drift_per_s[beside])
        self.enter_vehicle(name, kind, self.force_of[beside])

    def enter_vehicle(self, name: str, kind: str, force: int) -> None:
        """A vehicle of no unit, in the next row and in the area of this force."""
        self.vehicles.append(Node(name, 0, kind, row=len(self.vehicles)))
        self.force_of.append(force)
        self.truth.entities[name] = Fact(VEHICLE, kind, None)


def build_world(config: Config, scenario: Scenario, rng: np.random.Generator) -> World:
    scales = Scales.of(config, scenario)
    forces = draw_forces(config, scenario, rng)
    depart_from_templates(config, scenario, forces)
    vehicles = [vehicle for force in forces for vehicle in force.at_height(0)]
    for row, vehicle in enumerate(vehicles):
        vehicle.row = row
    force_of = [index for index, force in enumerate(forces) for _ in force.rows()]
    motion: Motion
    if scenario.kind == "campaign":
        motion = journeys = Campaign(config, scenario, forces).plan()
        civil = range(len(vehicles), len(journeys))
    else:
        motion, civil = _plan_routes(config, scenario, forces, rng), range(0)
    world = World(config, scenario, scales, forces, motion, vehicles, force_of, civil=set(civil))
    names = [VEHICLE, *(level.name for level in config.levels)]
    for force in forces:
        _record(world.truth, names, force, None)
    for index in range(len(civil)):
        world.enter_vehicle(f"civil{index}", draw_civil_type(config, rng), index % len(forces))
    return world


def _plan_routes(
    config: Config, scenario: Scenario, forces: list[Node], rng: np.random.Generator
) -> RouteMotion:
    scales = Scales.of(config, scenario)
    formations = Formations(config, scales, scenario.kind, rng)
    places = [formations.places(force) for force in forces]
    extent = 2 * max(float(np.abs(own).max()) for own in places) + 8 * scales.spacing_m
    if config.levels and scenario.kind == "patrol":
        # On a tighter ring, those who leave the column would have to speed to keep abreast.
        extent = max(extent, 8 * config.levels[0].span_m)
    elif config.levels:
        extent += config.levels[forces[0].height - 1].span_m
    elif scenario.kind == "traffic":
        extent /= 2  # a crowd needs no room to form up
    planner = Planner(scales, scenario.kind, extent, rng)
    parties = _plan_sites(planner, list(zip(forces, places, strict=True)))
    return _motion(parties, scales, rng)


def _plan_sites(planner: Planner, forces: list[tuple[Node, np.ndarray]]) -> list[Party]:
    """Sites lie on a square grid about the origin, so density is the same at every size."""
    pairs = [forces[first : first + 2] for first in range(0, len(forces), 2)]
    width = math.ceil(math.sqrt(len(pairs)))
    parties = []
    for index, pair in enumerate(pairs):
        cell = complex(*divmod(index, width)) - (width - 1) * (0.5 + 0.5j)
        for own in planner.plan(cell * planner.site_m, pair):
            parties += own
    return parties


def _motion(parties: list[Party], scales: Scales, rng: np.random.Generator) -> RouteMotion:
    rows, routes, places = zip(*parties, strict=True)
    route = np.repeat(np.arange(len(routes)), [len(own) for own in rows])
    columns = Route._make(map(np.array, zip(*routes, strict=True)))
    moving = np.asarray(columns.speed)[route] > 0
    steady = np.asarray(columns.halt_s)[route] == 0
    drift = 0.06 * scales.spacing_m * complex_normal(rng, len(route)) * (moving & steady)
    rate = rng.uniform(2, 5, len(route)) / scales.window_s
    return RouteMotion(columns, route, np.concatenate(places), drift, rate)


def _record(truth: Truth, levels: list[str], node: Node, parent: str | None) -> None:
    real = node.type is not None
    if real:
        truth.entities[node.id] = Fact(levels[node.height], node.type, parent)
    for child in node.children:
        _record(truth, levels, child, node.id if real else parent)
