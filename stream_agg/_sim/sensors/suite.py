"""A scenario's sensors, each with its faults."""

import numpy as np

from stream_agg._sim.faults import FAULTS
from stream_agg._sim.scenario import ScenarioError, sensor_kind
from stream_agg._sim.sensors.detections import Sensor, Traits
from stream_agg._sim.sensors.faulty import FaultySensor
from stream_agg._sim.sensors.opinions import OpinionatedSensor
from stream_agg._sim.sensors.partial import PARTIAL_SENSORS
from stream_agg._sim.sensors.scanning import SCANNING_SENSORS
from stream_agg._sim.sensors.spotters import Spotters
from stream_agg._sim.sensors.transponders import Transponders
from stream_agg._sim.world.world import World


def make_sensors(world: World, rng: np.random.Generator) -> list[Sensor]:
    """The truth gets a note of each one's faults."""
    sensors: list[Sensor] = []
    notes = {}
    for name, traits in _traits(world).items():
        sensor = _sound_sensor(world, rng, name, traits)
        if world.wrecks or world.miscalls or "wrong-sides" in traits:
            sensor = OpinionatedSensor(sensor, world, name, traits.get("wrong-sides", 0.0))
        if traits:
            sensor = FaultySensor(sensor, world, world.scenario.generator(name), traits)
            notes[name] = dict(traits)
            if offset := sensor.offset_m:
                notes[name] |= {"offset-east": offset.real, "offset-north": offset.imag}
        sensors.append(sensor)
    if notes:
        world.truth.faults = notes
    return sensors


def _sound_sensor(world: World, rng: np.random.Generator, name: str, traits: Traits) -> Sensor:
    kind = sensor_kind(name)
    if kind == "transponder":
        return Transponders(world, rng, traits)
    if kind == "spot":
        return Spotters(world, rng, traits)
    if kind in PARTIAL_SENSORS:
        # With a generator of its own, it sees the same whatever other sensors there are.
        return PARTIAL_SENSORS[kind](world, world.scenario.generator(f"{name} sees"), name, traits)
    return SCANNING_SENSORS[kind](world, rng, name, traits)


def _traits(world: World) -> dict[str, Traits]:
    scenario = world.scenario
    traits: dict[str, Traits] = {name: {} for name in scenario.sensor_names}
    scale = {"s": world.scales.window_s, "m": world.scales.spacing_m}
    scale["mps"] = world.scales.speed_mps
    for fault in scenario.faults:
        kind = FAULTS[fault.name]
        named = list(traits) if fault.sensor == "all" else [scenario.sensor_named(fault.sensor)]
        suited = [name for name in named if sensor_kind(name) in kind.sensors]
        if not suited:
            whom = f"{', '.join(kind.sensors)}, and not {' or '.join(named)}"
            raise ScenarioError(f"the fault {fault.name} suits {whom}")
        usual = kind.usual * scale.get(kind.unit or "", 1.0)
        for name in suited:
            traits[name][fault.name] = usual if fault.amount is None else fault.amount
    for name, own in traits.items():
        if "renumber" in own or sensor_kind(name) == "tracker":
            own["tracks"] = 1.0
    return traits
