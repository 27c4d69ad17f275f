"""Small feeds written in metres and seconds."""

import math
import random

from stream_agg import Config, Engine

START = 1_800_000_000.0


def config(length_s=60, tick_s=5, limits=None, **vehicles):
    """The built-in order of battle, with a short window."""
    window = {"length_s": length_s, "tick_s": tick_s}
    return Config.from_dict({"window": window, "vehicles": vehicles, "limits": limits or {}})


def report(second, east=0.0, north=0.0, **fields):
    lat, lon = 50 + north / 111_229, 8 + east / (111_540 * math.cos(math.radians(50)))
    return {"time": START + second, "lat": lat, "lon": lon, "error_m": 5, **fields}


def platoon(seconds, seed=0, north=0.0, name="t", **fields):
    """Four tanks driving east, 80 m apart. An id starts with the name of its tank."""
    noise = random.Random(seed)
    fields = {"sensor": "radar", "types": ["tank"], **fields}
    return [
        report(
            second,
            6 * (second % 3_600) + 80 * tank + noise.gauss(0, 5),
            north + noise.gauss(0, 5),
            id=f"{name}{tank}@{second}",
            **fields,
        )
        for second in seconds
        for tank in range(4)
    ]


def run(reports, settings=None):
    """Every picture as a dict, and the rejections."""
    rejections = []
    engine = Engine(settings or config(), on_reject=rejections.append)
    pictures = engine.push(reports) + engine.flush()
    return [picture.to_dict() for picture in pictures], rejections


def vehicles(picture):
    return [entity for entity in picture["entities"] if entity["level"] == "vehicle"]


def last_vehicles(reports, settings=None):
    pictures, rejections = run(reports, settings)
    assert not rejections
    return vehicles(pictures[-1])


def members(picture):
    return {member for vehicle in vehicles(picture) for member in vehicle["members"]}
