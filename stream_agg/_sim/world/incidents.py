"""Things that go wrong or change during a scenario."""

import math
from itertools import permutations

import numpy as np

from stream_agg._sim.faults import TELLING_SIDES
from stream_agg._sim.scenario import CAMPAIGN_INCIDENTS, ScenarioError, sensor_kind
from stream_agg._sim.truth import Incident, Reassignment
from stream_agg._sim.world.forces import Node, draw_civil_type
from stream_agg._sim.world.motion import NEVER, Dashes, Delays, Detour, Route, Spell, distance_along
from stream_agg._sim.world.world import Miscall, World

_ONSET = 0.3  # of the scenario's duration
_PATROL_CYCLE_WINDOWS = 8
_STRAGGLING = 0.25  # of the lowest units, each of which leaves one vehicle behind
_WRECKED = 0.08  # of the vehicles
_PASSERS_BY = 0.3  # for each vehicle of the forces
# As shares of the top speed, of which the forces make 0.35: faster, slower, and head on.
_PASSING_PACES = ((0.42, 0.75), (0.42, 0.55), (0.15, 0.28), (-0.7, -0.3))


def stage_incidents(world: World) -> None:
    stages = {
        "transfer": _transfer,
        "losses": _losses,
        "silence": _silence,
        "skew": _skew,
        "strays": _strays,
        "passers-by": _passers_by,
        "dashes": _dashes,
        "gaps": _gaps,
        "stragglers": _stragglers,
        "wrecks": _wrecks,
        "disputes": _disputes,
    }
    if world.scenario.kind != "campaign":
        for name in set(CAMPAIGN_INCIDENTS).intersection(world.scenario.incidents):
            raise ScenarioError(f"the incident {name} needs --kind campaign")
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
        if mover.type and gap.type
    ]
    if not options:
        raise ScenarioError("a transfer needs two units of three or more members in one area")
    _, distance, mover, old, gap, new = min(options, key=lambda option: option[:2])
    motion, travel = world.routes, _travel_s(world, distance)
    rows, vacant = mover.rows(), gap.rows()
    places = motion.place[rows] - motion.place[rows].mean() + motion.place[vacant].mean()
    motion.detours.append(Detour(rows, motion.route[vacant[0]], places, Spell(start), travel))
    world.unseen.append((vacant, Spell(0)))
    for node in gap.walk():
        del world.truth.entities[node.id]
    new.children.remove(gap)
    halfway = world.scenario.start_time + start + travel / 2
    world.truth.changes.append(Reassignment(halfway, mover.id, new.id))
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
    if world.scenario.sensor_names != ["transponder"]:
        name = world.scenario.sensor_named(None)
        if sensor_kind(name) not in ("transponder", "spot"):
            return name
    raise ScenarioError(
        "silence and skew strike one named sensor; transponders have no name, and spotters many"
    )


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
    welcome = [{kind for slot in own for kind in slot.types} for own in level.slots.values()]
    for kind in world.config.vehicles.types:
        partners = {name for own in welcome if kind in own for name in own}
        if len(misfits) < 3 and partners.isdisjoint(misfits):
            misfits.append(kind)
    names = []
    for force in world.forces:
        rows = force.rows()
        left = world.routes.place[rows].imag
        strays = [(misfits[0], rows[left.argmin()], -2j * level.span_m)]
        for place, kind in enumerate(misfits):
            offset = 2j * level.span_m + place * world.scales.spacing_m
            strays.append((kind, rows[left.argmax()], offset))
        for index, (kind, beside, offset) in enumerate(strays):
            names.append(f"{force.id}.stray{index}")
            world.add_vehicle(names[-1], kind, beside, offset)
    _note(world, "strays", 0, math.inf, names)


def _passers_by(world: World, start: float) -> None:
    """Lone vehicles on the forces' roads. Each overtakes one, is overtaken, or comes head on."""
    if world.scenario.kind == "campaign":
        return  # its roads are the busier for it
    rng, motion, scales = world.scenario.generator("passers-by"), world.routes, world.scales
    count = len(world.vehicles)
    names = []
    for index in range(math.ceil(_PASSERS_BY * count)):
        met, when = int(rng.integers(count)), np.array(rng.uniform(0.1, 1) * scales.story_s)
        road = Route._make(np.asarray(column)[motion.route[met]] for column in motion.routes)
        pace = rng.uniform(*_PASSING_PACES[rng.integers(len(_PASSING_PACES))])
        own = road._replace(speed=pace * scales.speed_mps, surge_m=0.0, halt_s=0.0)
        ahead = float(distance_along(road, when) - distance_along(own, when))
        lane = rng.choice([-1, 1]) * rng.uniform(0.05, 0.25) * scales.spacing_m
        kind = draw_civil_type(world.config, rng)
        names.append(f"passer{index}")
        world.add_vehicle(names[-1], kind, met, complex(ahead, lane))
        motion.route[-1] = motion.add_route(own)
        world.passers_by[world.vehicles[-1].row] = met
    _note(world, "passers-by", 0, math.inf, names)


def _dashes(world: World, start: float) -> None:
    """Each unit of the lowest level dashes and halts by a clock of its own."""
    if world.scenario.kind in ("assembly", "traffic"):
        raise ScenarioError(f"dashes need forces that drive steadily, unlike {world.scenario.kind}")
    rng, scales = world.scenario.generator("dashes"), world.scales
    dashes = Dashes._make(np.ones((4, len(world.vehicles))))
    units = [unit for force in world.forces for unit in force.at_height(1)]
    for unit in units:
        rows = unit.rows()
        cycle = rng.uniform(0.45, 1.1) * scales.window_s
        # Up to about three quarters of the top speed, at several times the usual acceleration.
        ramp = min(0.65 * scales.speed_mps / (rng.uniform(3, 8) * scales.accel_mps2), 0.2 * cycle)
        dashes.cycle_s[rows], dashes.ramp_s[rows] = cycle, ramp
        dashes.moving_s[rows] = rng.uniform(0.53, 0.62) * cycle
        # Nobody sets off at quite the same moment as the next.
        dashes.lead_s[rows] = cycle * (rng.random() + 0.006 * rng.standard_normal(len(rows)))
    world.routes.dashes = dashes
    _note(world, "dashes", 0, math.inf, [unit.id for unit in units if unit.type])


def _gaps(world: World, start: float) -> None:
    """Each company is out of sight once, for long enough to leave the window."""
    rng, window = world.scenario.generator("gaps"), world.scales.window_s
    if world.scales.story_s < 5 * window:
        raise ScenarioError(f"gaps need a duration of five windows, which is {5 * window:g} s")
    room = world.scales.story_s - 3 * window  # it is seen for 1.5 windows before, and after
    for force in world.forces:
        for unit in force.companies():
            length = rng.uniform(1.3 * window, min(4 * window, room))
            begins = 1.5 * window + rng.uniform(0, room - length)
            world.unseen.append((unit.rows(), Spell(begins, length)))
            _note(world, "gap", begins, begins + length, [unit.id])


def _stragglers(world: World, start: float) -> None:
    """Vehicles stop, in a hide or on the way. Half of them follow later, and half never do."""
    rng, scales = world.scenario.generator("stragglers"), world.scales
    units = [unit for force in world.forces for unit in force.at_height(1) if unit.type]
    if not units:
        raise ScenarioError("stragglers fall behind a unit, and this configuration has no levels")
    for pick in rng.permutation(len(units))[: math.ceil(_STRAGGLING * len(units))]:
        vehicle = units[pick].children[rng.integers(len(units[pick].children))]
        stops = rng.uniform(0.05, 0.6) * scales.story_s
        waits = rng.uniform(0.5, 0.1 * scales.story_s / scales.window_s + 0.5) * scales.window_s
        resumes = stops + waits if rng.random() < 0.5 else NEVER
        _stop(world, vehicle, stops, resumes)
        _part_by_distance(world, vehicle, units[pick])
        _note(world, "straggler", stops, min(resumes, scales.story_s), [vehicle.id])


def _wrecks(world: World, start: float) -> None:
    """Vehicles are destroyed and stay where they stop. From then on they are in no unit."""
    rng, scales, stopped = world.scenario.generator("wrecks"), world.scales, world.motion.delays
    vehicles = [
        vehicle
        for force in world.forces
        for vehicle in force.at_height(0)
        if not stopped or stopped.stops_s[vehicle.row] == NEVER
    ]
    for pick in rng.permutation(len(vehicles))[: math.ceil(_WRECKED * len(vehicles))]:
        vehicle, hit = vehicles[pick], round(rng.uniform(0, 0.8) * scales.story_s, 3)
        _stop(world, vehicle, hit)
        world.wrecks[vehicle.row] = hit
        world.truth.changes.append(Reassignment(world.scenario.start_time + hit, vehicle.id, None))
        _note(world, "wreck", hit, hit, [vehicle.id])


def _disputes(world: World, start: float) -> None:
    """In each force, one sensor has one platoon on the wrong side, and a vehicle's type wrong."""
    rng, types = world.scenario.generator("disputes"), world.config.vehicles.types
    sensors = [name for name in world.scenario.sensor_names if sensor_kind(name) in TELLING_SIDES]
    if len(sensors) < 2:
        raise ScenarioError(
            f"disputes need two sensors that tell sides: {', '.join(TELLING_SIDES)}"
        )
    for force in world.forces:
        sensor, units = sensors[rng.integers(len(sensors))], force.at_height(1)
        miscalls, unit = world.miscalls.setdefault(sensor, {}), units[rng.integers(len(units))]
        miscalls |= dict.fromkeys(unit.rows().tolist(), Miscall(side=True))
        _note(world, "side disputed", 0, math.inf, [sensor, *(v.id for v in unit.children)])
        vehicle = world.vehicles[rng.choice(force.rows())]
        if others := [kind for kind in types if kind != vehicle.type]:
            miscalls[vehicle.row] = Miscall(
                vehicle.row in miscalls, others[rng.integers(len(others))]
            )
            _note(world, "type disputed", 0, math.inf, [sensor, vehicle.id])


def _stop(world: World, vehicle: Node, stops: float, resumes: float = NEVER) -> None:
    motion, scales = world.motion, world.scales
    if not motion.delays:
        ramp = min(0.2 * scales.speed_mps / scales.accel_mps2, scales.window_s)
        never = np.full(len(world.vehicles), NEVER)
        motion.delays = Delays(never, never.copy(), ramp)
    motion.delays.stops_s[vehicle.row], motion.delays.resumes_s[vehicle.row] = stops, resumes


def _part_by_distance(world: World, vehicle: Node, unit: Node) -> None:
    """It is in its unit while it is within the unit's span of where it should be."""
    times = np.linspace(0, world.scales.story_s, 1000)
    rows, motion = np.full(len(times), vehicle.row), world.motion
    behind = np.abs(motion.position(rows, times) - motion.planned(rows, times))
    apart = behind > world.config.levels[0].span_m
    for step in np.flatnonzero(np.diff(apart)) + 1:
        time = round(world.scenario.start_time + float(times[step]), 3)
        world.truth.changes.append(Reassignment(time, vehicle.id, None if apart[step] else unit.id))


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
    places = world.routes.place[rows] + 1j * distance
    world.routes.detours.append(Detour(rows, world.routes.route[rows[0]], places, spell, travel))
