"""Aviation and GPS receivers call the course "track", which is our word for an identity."""

import math
from typing import Any

from stream_agg._formats.records.columns import Columns, Dialect
from stream_agg._formats.records.names import keys_named, plain_key
from stream_agg._formats.values.native import native

# Fields that only such feeds have.
_COMPANIONS = {"hex", "icao", "icao24", "squawk", "gs", "altbaro", "baroaltitude", "climb"}
_COURSES = {"coursedeg", "course", "cog"}


def holds_bearings(records: list[dict[Any, Any]], keys: set[Any], dialect: Dialect) -> bool | None:
    """Whether a file's `track` is always an angle, and not always a whole one. None if in doubt."""
    for key in keys_named(keys, "track", dialect.mapping)[:1]:
        cells = [record.get(key) for record in records]
        angles = list(map(_angle, cells))
        known = [angle for angle in angles if angle is not None]
        given = sum(cell not in (None, "") for cell in cells)
        if 10 * len(known) > 9 * given and any(angle % 1 for angle in known):
            names = {plain_key(key) for key in keys if type(key) is str}
            return bool(names & _COMPANIONS) or not (
                names & _COURSES or _are_names(angles, Columns(records, keys, dialect))
            )
    return None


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


def _angle(value: Any) -> float | None:
    value = native(value)
    try:
        angle = float(value.replace(",", ".").rstrip("° ") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        return None
    return angle if -1 <= angle <= 360 else None
