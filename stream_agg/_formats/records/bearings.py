"""Aviation and GPS receivers call the course "track", which is our word for an identity."""

from typing import Any

from stream_agg._formats.records.columns import Dialect
from stream_agg._formats.records.names import keys_named, plain_key
from stream_agg._formats.values.native import native

# Fields that only such feeds have.
_COMPANIONS = {"hex", "icao", "icao24", "squawk", "gs", "altbaro", "baroaltitude", "climb"}
_COURSES = {"coursedeg", "course", "cog"}


def holds_bearings(records: list[dict[Any, Any]], keys: set[Any], dialect: Dialect) -> bool:
    """Whether a file's `track` is always an angle, and not always a whole one."""
    for key in keys_named(keys, "track", dialect.mapping)[:1]:
        angles = [_angle(cell) for record in records if (cell := record.get(key)) not in (None, "")]
        known = [angle for angle in angles if angle is not None]
        return 10 * len(known) > 9 * len(angles) and any(angle % 1 for angle in known)
    return False


def with_track_as_course(records: list[dict[Any, Any]], keys: set[Any], dialect: Dialect) -> bool:
    """Replaces each record whose `track` is a bearing. True if there was one."""
    companions = [key for key in keys if type(key) is str and plain_key(key) in _COMPANIONS]
    courses = [key for key in keys if type(key) is str and plain_key(key) in _COURSES]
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
