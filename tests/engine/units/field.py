"""Vehicles laid out by hand, in metres east and north, and fed straight to the unit levels."""

from typing import NamedTuple

import numpy as np

from stream_agg import Config, load_config
from stream_agg._engine.elements import Elements
from stream_agg._engine.units.hierarchy import Hierarchy
from stream_agg._model.geo import east_and_north, to_cartesian
from stream_agg._model.picture import EncodableEntities
from stream_agg._model.reports import AFFILIATIONS

GROUND = load_config()


def parents_of(snapshot):
    if not len(rows := snapshot.parents()):
        return [None] * len(snapshot.ids(0))
    ids = [*snapshot.ids(1), None]
    return [ids[row] for row in rows]


def units_of(snapshot):
    return list(EncodableEntities(snapshot.encode)())


class Vehicle(NamedTuple):
    type: str
    east: float
    north: float = 0.0
    side: str = "unknown"
    velocity: tuple[float, float] = (0.0, 0.0)


def column(types, east=0.0, north=0.0, first=0, spacing=60.0, **rest):
    """Vehicles by serial, in a line to the east."""
    return {
        first + n: Vehicle(name, east + n * spacing, north, **rest) for n, name in enumerate(types)
    }


def tanks(count, **place):
    return column(["tank"] * count, **place)


def tank_company(north=0.0, first=0, **rest):
    platoons = [tanks(4, east=400 * n, north=north, first=first + 4 * n, **rest) for n in range(3)]
    return platoons[0] | platoons[1] | platoons[2]


def configured(types, *levels):
    """Levels are (name, span, templates)."""
    tables = [{"name": name, "span_m": span, "templates": kinds} for name, span, kinds in levels]
    return Config.from_dict({"vehicles": {"types": list(types)}, "levels": tables})


def elements(vehicles, config=GROUND, time=0.0, origin=(57.0, 14.5)):
    serials = sorted(vehicles)
    rows, count = [vehicles[serial] for serial in serials], len(serials)
    lat, lon = np.array(origin[:1]), np.array(origin[1:])
    axes = np.concatenate(east_and_north(lat, lon))
    names = config.vehicles.types
    types = np.full((count, len(names)), 1e-4)
    types[range(count), [names.index(row.type) for row in rows]] = 1
    return Elements(
        serial=np.array(serials, np.int64),
        position=to_cartesian(lat, lon) + np.reshape([row[1:3] for row in rows], (-1, 2)) @ axes,
        velocity=np.reshape([row.velocity for row in rows], (-1, 2)) @ axes,
        error_m=np.full(count, 5.0),
        speed_error=np.full(count, 0.5),
        types=types / types.sum(axis=1, keepdims=True),
        existence=np.ones(count),
        affiliation=np.array([AFFILIATIONS.index(row.side) for row in rows], np.int64),
        last_seen=np.full(count, time),
        reports=np.full(count, 10.0),
        confidence=np.ones(count),
    )


class Field:
    def __init__(self, config=GROUND, origin=(57.0, 14.5), **options):
        self.config, self.origin, self.time = config, origin, 0.0
        self.hierarchy = Hierarchy(config, "e", **options)

    def show(self, vehicles, ticks=1):
        """Hold the vehicles still for some ticks, and return the events."""
        events = []
        for _ in range(ticks):
            self.time += self.config.window.tick_s
            self.vehicles = elements(vehicles, self.config, self.time, self.origin)
            self.snapshot = self.hierarchy.update(self.time, self.vehicles)
            events += self.snapshot.events
        return [(event.kind, event.id, event.others) for event in events]

    def units(self, level="platoon"):
        return [unit for unit in units_of(self.snapshot) if unit.level == level]

    def groups(self, level="platoon"):
        """Each unit's type and its members' serials, in the order of the members."""
        found = [(unit.type, sorted(map(serial_of, unit.members))) for unit in self.units(level)]
        return sorted(found, key=lambda group: group[1])

    def unit_of(self, serial):
        """The id of a vehicle's unit."""
        return next(u.id for u in self.units() if f"vehicle-{serial}.e" in u.members)


def serial_of(entity_id):
    return int(entity_id.split("-")[-1].split(".")[0])


def settled(vehicles, config=GROUND, ticks=1, **options):
    field = Field(config, **options)
    field.show(vehicles, ticks)
    return field
