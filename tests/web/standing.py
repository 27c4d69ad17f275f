"""A standing force made by hand: one company held, one worn, with wrecks, a decoy and a dispute."""

from collections import Counter

from stream_agg._model.picture import SensorStatus, Strength, format_time
from tests.web.forces import START, battalions, entity


def box(lat, lon, half=0.01):
    corners = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
    ring = [[lon + half * east, lat + half * north] for east, north in corners]
    return {"type": "Polygon", "coordinates": [ring]}


def looking(name, coverage, age_s=0):
    seen = format_time(START - age_s)
    return SensorStatus(name, "ok", seen, 12, None, None, None, None, coverage)


def held(each, age_s=600, error_m=400.0):
    each.status, each.presence, each.error_m = "held", 0.8, error_m
    each.last_seen = format_time(START - age_s)
    return each


def standing_force():
    """The friendly battalion is b0, and the hostile one b1."""
    found = {each.id: each for each in battalions(2)}
    for each in found.values():
        each.status, each.presence, each.confidence = "seen", 0.97, 0.9
        if each.id.startswith("b1.1"):
            held(each)
            each.speed_mps, each.course_deg, each.halted_since = 0.0, None, each.last_seen
    found["b1.0.0.0"].condition = found["b1.0.0.1"].condition = "destroyed"
    found["b1.0.1.0"].condition = "damaged"
    for unit in (each for each in found.values() if each.level != "vehicle"):
        own = [v for v in found.values() if v.level == "vehicle" and v.id.startswith(unit.id)]
        have = Counter(v.type for v in own if v.condition != "destroyed")
        unit.strength = Strength(have.total(), len(own), dict(have))
    return [
        *found.values(),
        entity("dummy", lat=50.02, condition="decoy", speed_mps=0.0),
        entity("doubt", lat=49.98, affiliation="unknown", disputed=["affiliation"]),
    ]
