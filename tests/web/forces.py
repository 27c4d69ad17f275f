"""Pictures made by hand, so that the page's tests know exactly what it should show."""

import math

from stream_agg._model.picture import (
    Alternative,
    Entity,
    Picture,
    SensorStatus,
    UnseenUnit,
    format_time,
)

START = 1_780_000_000.0
VEHICLES_A_BATTALION = 36

# Level, type, members, and the distance between members in vehicle spacings.
_SHAPE = [
    ("battalion", "tank_battalion", 3, 36),
    ("company", "tank_company", 3, 7),
    ("platoon", "tank_platoon", 4, 1),
]
_METRES_A_DEGREE = 111_195


def entity(key, level="vehicle", kind="tank", **fields):
    usual = {
        "members": [],
        "parent": None,
        "lat": 50.0,
        "lon": 10.0,
        "error_m": 12.0,
        "speed_mps": 8.0,
        "course_deg": 90.0,
        "affiliation": "hostile",
        "last_seen": format_time(START),
        "conflict": 0.05,
        "alternatives": [],
    }
    if level == "vehicle":
        usual |= {"belief": 0.9, "plausibility": 0.98, "sensors": {}}
    else:
        usual |= {"fit": 1.0, "core": [], "filled": {}, "missing": {}, "surplus": []}
    return Entity(id=key, level=level, type=kind, **(usual | fields))


def battalions(count=2, origin=(50.0, 10.0), spacing_m=60.0, east_m=0.0):
    """Full tank battalions on a square grid, of each side in turn. Ids read as `b0.1.2.3`."""
    found = []

    def add(key, depth, x, y, side, parent):
        lat = origin[0] + y * spacing_m / _METRES_A_DEGREE
        east = (x * spacing_m + east_m) / (_METRES_A_DEGREE * math.cos(math.radians(origin[0])))
        lon = (origin[1] + east + 180) % 360 - 180
        common = {"lat": round(lat, 7), "lon": round(lon, 7), "affiliation": side, "parent": parent}
        if depth == len(_SHAPE):
            found.append(entity(key, error_m=spacing_m / 5, **common))
            return
        level, kind, size, gap = _SHAPE[depth]
        members = [f"{key}.{i}" for i in range(size)]
        below = _SHAPE[depth + 1][1] if depth + 1 < len(_SHAPE) else "tank"
        slots = {"members": members, "core": members, "filled": {below: members}}
        found.append(entity(key, level, kind, **slots, **common))
        for i, member in enumerate(members):
            angle, radius = 2 * math.pi * i / size, gap / (2 * math.sin(math.pi / size))
            add(member, depth + 1, x + radius * math.cos(angle), y + radius * math.sin(angle),
                side, key)  # fmt: skip

    columns = math.ceil(math.sqrt(count))
    for index in range(count):
        row, column = divmod(index, columns)
        side = ("friend", "hostile", "neutral", "unknown")[index % 4]
        add(f"b{index}", 0, 150 * (column - (columns - 1) / 2), -150 * row, side, None)
    return found


def doubtful_platoon():
    """A tank platoon with a slot empty, a surplus truck outside its core, and a runner-up."""
    tanks = [
        entity(
            f"v{i}",
            parent="p1",
            lon=10 + i / 1000,
            members=["r1", "r2", "r3"],
            sensors={"radar": 2, "drone": 1},
            belief=0.72,
            plausibility=0.95,
            alternatives=[Alternative("ifv", belief=0.04, plausibility=0.27)],
        )
        for i in (1, 2, 3)
    ]
    truck = entity("v4", kind="truck", parent="p1", lon=10.004)
    platoon = entity(
        "p1",
        "platoon",
        "tank_platoon",
        lon=10.0025,
        members=["v1", "v2", "v3", "v4"],
        core=["v1", "v2", "v3"],
        filled={"tank": ["v1", "v2", "v3"]},
        missing={"tank": 1},
        surplus=["v4"],
        fit=0.75,
        alternatives=[Alternative("mechanised_platoon", fit=0.21)],
    )
    return [*tanks, truck, platoon]


def sensor(name, status="ok", age_s=0):
    return SensorStatus(name, status, format_time(START - age_s), 12, [30.0, -30.0], 2.5, 1.8, 0.2)


def unseen(key, age_s=0, lat=50.0, lon=10.0):
    seen = format_time(START - age_s)
    return UnseenUnit(key, "platoon", "tank_platoon", None, "hostile", seen, lat, lon, 5.0, 90.0)


def picture(entities, tick=0, area="default", events=(), start=START, **rest):
    return Picture(area, start + 5 * tick, entities, list(events), **rest)


def time_of(tick):
    return format_time(START + 5 * tick)
