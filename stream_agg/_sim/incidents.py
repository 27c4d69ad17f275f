"""Things that go wrong or change during a scenario."""

import math
from itertools import permutations

import numpy as np

from stream_agg._sim.forces import Node
from stream_agg._sim.motion import Detour, Spell
from stream_agg._sim.scenario import ScenarioError
from stream_agg._sim.truth import Change, Incident
from stream_agg._sim.world import World

_ONSET = 0.3  # of the scenario's duration
_PATROL_CYCLE_WINDOWS = 8


def stage_incidents(world: World) -> None:
    stages = {
        "transfer": _transfer,
        "losses": _losses,
        "silence": _silence,
        "skew": _skew,
        "strays": _strays,
    }
    for name, stage in stages.items():
        if name in world.scenario.incidents:
            stage(world, _ONSET * world.scales.story_s)
    if world.scenario.kind == "patrol" and world.config.levels:
        _patrol_routine(world)


def _note(world: World, kind: str, start: float, end: float, subjects: list[str]) -> None:
    epoch = world.scenario.start_time
    end = world.scales.story_s if end == math.inf else end
    world.truth.incidents.append(Incident(kind, epoch + start, epoch + end, subjects))


def _units(world: World, height: int) -> list[Node]:
    """Those of the first area."""
    forces = [f for index, f in enumerate(world.forces) if world.area(index) == world.area(0)]
    return [unit for force in forces[:2] for unit in force.at_height(height) if unit.type]


def _travel_s(world: World, distance_m: float) -> float:
    """Long enough to keep within the vehicles' speed and acceleration."""
    scales = world.scales
    by_speed = 1.5 * distance_m / (0.45 * scales.speed_mps)
    return max(by_speed, math.sqrt(6 * distance_m / scales.accel_mps2))


def _middle(world: World, unit: Node, time: float) -> complex:
    rows = unit.rows()
    return complex(world.motion.position(rows, np.full(len(rows), time)).mean())


def _transfer(world: World, start: float) -> None:
    """A member drives to another unit, and takes a place that stood empty there."""
    units = _units(world, min(world.forces[0].height, 2))
    middles = {node: _middle(world, node, start) for unit in units for node in unit.children}
    options = [
        (mover.type != gap.type, abs(middles[mover] - middles[gap]), mover, old, gap, new)
        for old, new in permutations(units, 2)
        if min(len(old.children), len(new.children)) > 2
        for mover in old.children
        for gap in new.children
    ]
    if not options:
        raise ScenarioError("a transfer needs two units of three or more members in one area")
    _, distance, mover, old, gap, new = min(options, key=lambda option: option[:2])
    motion, travel = world.motion, _travel_s(world, distance)
    rows, vacant = mover.rows(), gap.rows()
    places = motion.place[rows] - motion.place[rows].mean() + motion.place[vacant].mean()
    motion.detours.append(Detour(rows, motion.route[vacant[0]], places, Spell(start), travel))
    world.unseen.append((vacant, Spell(0)))
    for node in gap.walk():
        del world.truth.entities[node.id]
    new.children.remove(gap)
    halfway = world.scenario.start_time + start + travel / 2
    world.truth.changes.append(Change(halfway, mover.id, new.id))
    _note(world, "transfer", start, start + travel, [mover.id, old.id, new.id])


def _losses(world: World, start: float) -> None:
    """The largest unit of the lowest level loses a third of its vehicles, and another loses all."""
    units = sorted(_units(world, 1), key=lambda unit: -len(unit.children))
    if len(units) < 2:
        raise ScenarioError("losses need two units in one area")
    weakened, destroyed = units[0], units[-1]
    lost = weakened.children[-max(len(weakened.children) // 3, 1) :]
    world.unseen.append((np.array([vehicle.row for vehicle in lost]), Spell(start)))
    world.unseen.append((destroyed.rows(), Spell(start)))
    _note(world, "weakened", start, start, [weakened.id, *(vehicle.id for vehicle in lost)])
    _note(world, "destroyed", start, start, [destroyed.id])


def _faulty_sensor(world: World) -> str:
    if world.scenario.sensor_style != "scans":
        raise ScenarioError("silence and skew strike a named sensor, and transponders have no name")
    return world.scenario.faulty_sensor


def _silence(world: World, start: float) -> None:
    sensor, length = _faulty_sensor(world), world.scales.window_s / 2
    world.silences[sensor] = Spell(start, length)
    _note(world, "silence", start, start + length, [sensor])


def _skew(world: World, start: float) -> None:
    sensor = _faulty_sensor(world)
    world.clock_errors[sensor] = world.scales.window_s / 12
    _note(world, "skew", 0, math.inf, [sensor])


def _strays(world: World, start: float) -> None:
    """Beside each force: a lone vehicle, and a party of types that share no template."""
    if not world.config.levels:
        raise ScenarioError("strays fit no template, and this configuration has no templates")
    level = world.config.levels[0]
    misfits: list[str] = []
    for kind in world.config.vehicles.types:
        partners = {name for slots in level.templates.values() if kind in slots for name in slots}
        if len(misfits) < 3 and partners.isdisjoint(misfits):
            misfits.append(kind)
    names = []
    for force in world.forces:
        rows = force.rows()
        left = world.motion.place[rows].imag
        strays = [(misfits[0], rows[left.argmin()], -2j * level.span_m)]
        for place, kind in enumerate(misfits):
            offset = 2j * level.span_m + place * world.scales.spacing_m
            strays.append((kind, rows[left.argmax()], offset))
        for index, (kind, beside, offset) in enumerate(strays):
            names.append(f"{force.id}.stray{index}")
            world.add_vehicle(names[-1], kind, beside, offset)
    _note(world, "strays", 0, math.inf, names)


def _patrol_routine(world: World) -> None:
    """Again and again, one unit drops out of sight, and another parts in two and rejoins."""
    window = world.scales.window_s
    period = _PATROL_CYCLE_WINDOWS * window
    units = _units(world, 1)
    hider = units[0]
    world.unseen.append((hider.rows(), Spell(1.5 * window, 2 * window, period)))
    parting = max(reversed(units), key=lambda unit: len(unit.children))
    rows = parting.rows()[: len(parting.children) // 2]
    if parting is hider or not len(rows):
        return
    distance = 2 * world.config.levels[0].span_m
    travel = _travel_s(world, distance)
    spell = Spell(2 * window, 2 * travel + window, max(period, 4 * travel + 2 * window))
    places = world.motion.place[rows] + 1j * distance
    world.motion.detours.append(Detour(rows, world.motion.route[rows[0]], places, spell, travel))
