"""Aviation and GPS receivers call the course "track", which is our word for an identity."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from stream_agg._formats.problems import Warnings
from stream_agg._formats.records.columns import Columns, Dialect
from stream_agg._formats.records.names import find_sources, keys_named, plain_key
from stream_agg._formats.values.native import native

# Fields that only such feeds have.
_COMPANIONS = {"hex", "icao", "icao24", "squawk", "gs", "altbaro", "baroaltitude", "climb"}
# These are the vehicle's course too, unless a range shows that they are taken from a sensor.
_DIRECTIONS = {
    "bearing": -1,
    "bearingdeg": -1,
    "azimuth": -1,
    "angle": -1,
    "direction": 2,
    "dir": 2,
}  # and above what
_RANGES = re.compile("(?:slant|ground)?range|dist(?:ance)?(?:m|km)?$|sensorl")
_COURSES = {"coursedeg", "course", "cog"}


def holds_bearings(records: list[dict[Any, Any]], keys: set[Any], dialect: Dialect) -> bool | None:
    """Whether a file's `track` is always an angle, and no name. None if in doubt."""
    for key in keys_named(keys, "track", dialect.mapping)[:1]:
        cells = [record.get(key) for record in records]
        angles = list(map(_angle, cells))
        known = [angle for angle in angles if angle is not None]
        given = sum(cell not in (None, "") for cell in cells)
        if 10 * len(known) <= 9 * given:
            continue
        if not any(angle % 1 for angle in known):
            # In silence, as this is only a trial.
            quiet = replace(dialect, warnings=Warnings(lambda _: None))
            return _follow_the_motion(angles, Columns(records, keys - {key}, quiet)) or None
        names = {plain_key(key) for key in keys if type(key) is str}
        return bool(names & _COMPANIONS) or not (
            names & _COURSES or _are_names(angles, Columns(records, keys, dialect))
        )
    return None


def _follow_the_motion(angles: list[float | None], columns: Columns) -> bool:
    """Whole numbers may be names. They are bearings if each vehicle goes the way that they say."""
    last: dict[Any, tuple[float, float]] = {}
    agreeing, names = [], columns.names("track")
    places = zip(columns.numbers("lat").tolist(), columns.numbers("lon").tolist(), strict=True)
    for angle, name, (lat, lon) in zip(angles, names, places, strict=True):
        if angle is not None and name in last and (lat, lon) != last[name]:
            east = (lon - last[name][1]) * math.cos(math.radians(lat))
            way = math.atan2(east, lat - last[name][0])
            agreeing.append(math.cos(way - math.radians(angle)) > 0.9)
        last[name] = lat, lon
    # Tracks 1, 2 and 3 may well go north, and one name may be its bearer's course by chance.
    telling = any(names) or (len(set(angles)) > 2 and max(angle or 0 for angle in angles) > 45)
    return telling and len(agreeing) > 2 and 5 * sum(agreeing) >= 4 * len(agreeing)


def _are_names(angles: list[float | None], columns: Columns) -> bool:
    """Names such as 1.2 come again and again, whichever way their bearers go."""
    last: dict[float | None, tuple[float, float]] = {}
    astray = 0
    for angle, lat, lon in zip(angles, columns.numbers("lat"), columns.numbers("lon"), strict=True):
        if angle is not None and angle in last and (lat, lon) != last[angle]:
            east = (lon - last[angle][1]) * math.cos(math.radians(lat))
            astray += math.cos(math.atan2(east, lat - last[angle][0]) - math.radians(angle)) < 0.7
        last[angle] = lat, lon
    return len(last) > 1 and 3 * astray > len(angles)


def with_track_as_course(records: list[dict[Any, Any]], keys: set[Any], dialect: Dialect) -> bool:
    """Replaces each record whose `track` is a bearing. True if there was one."""
    companions = [key for key in keys if type(key) is str and plain_key(key) in _COMPANIONS]
    courses = [key for key in keys if type(key) is str and plain_key(key) in _COURSES]
    if dialect.track_is_course is False:
        return False
    changed = False
    for key in keys_named(keys, "track", dialect.mapping):
        for row, record in enumerate(records):
            value = record.get(key)
            aviation = any(k in record for k in companions) and not any(
                k in record for k in courses
            )
            if not (dialect.track_is_course or aviation or isinstance(value, float)):
                continue
            angle = _angle(value)
            if angle is not None and (dialect.track_is_course or aviation or angle % 1):
                hexes = keys_named(record, "hex", dialect.mapping)
                identity = {"icao24": record[hexes[0]]} if hexes else {}
                records[row] = identity | record | {"true_track": value}
                del records[row][key]
                changed = True
    if changed:
        dialect.warnings.once(
            "'track' holds bearings, so it is read as the course; "
            'mapping.fields.track = "track" makes it the name of the vehicle'
        )
    return changed


def direction_keys(keys: Iterable[Any]) -> list[str]:
    return [key for key in keys if type(key) is str and plain_key(key) in _DIRECTIONS]


def with_direction_as_course(
    records: list[dict[Any, Any]], keys: set[Any], dialect: Dialect
) -> bool:
    """Replaces each record that has such a course beside its speed. True if there was one."""
    if not direction_keys(keys) or "course_deg" in dialect.mapping.fields:
        return False
    ranges = [key for key in keys if type(key) is str and _RANGES.match(plain_key(key))]
    sources = find_sources(keys, dialect.mapping)
    speeds = [source.keys[0] for source in sources["speed_mps"]]
    places = [source.keys[0] for source in sources["lat"] + sources["position"]]
    changed = False
    for name, least in _DIRECTIONS.items():
        for key in keys_named(keys, name, dialect.mapping):
            for row, record in enumerate(records):
                moves = all(any(k in record for k in found) for found in (speeds, places))
                moves = moves and not any(k in record for k in ranges)
                # A timetable's two directions are 0 and 1, or 1 and 2.
                if moves and (angle := _angle(record.get(key))) is not None and angle > least:
                    records[row], changed = {"direction_of_travel": angle} | record, True
                    dialect.warnings.once(
                        f"{key!r} is read as the course; mapping.fields.course_deg names another"
                    )
    return changed


def _angle(value: Any) -> float | None:
    value = native(value)
    try:
        angle = float(value.replace(",", ".").rstrip("° ") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        return None
    return angle if -1 <= angle <= 360 else None
