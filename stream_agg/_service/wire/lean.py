"""The lean picture topic: an entity's record stands, and the marker says how its numbers drifted.

The marker's `updates` are relative to the records that are live, never to an earlier marker. So a
compacted topic still gives the exact picture.
"""

import zlib
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace

from stream_agg._model.config import VEHICLE
from stream_agg._model.picture import ENTITY_CODECS, Entity, Picture

# For so long at most, a consumer that ignores `updates` has an entity's old numbers.
STANDS_TICKS = 12

_FIELDS = {field.name: field.type for field in msgspec.structs.fields(Entity)}
_MOTION = ("lat", "lon", "error_m", "speed_mps", "course_deg", "altitude_m", "last_seen")
_EVIDENCE = ("conflict", "alternatives", "belief", "plausibility", "sensors", "existence", "fit")
_DRIFTING = (*_MOTION, *_EVIDENCE, "core", "confidence", "presence")
_identity = attrgetter(*(name for name in _FIELDS if name not in _DRIFTING))
_Updates: Any = msgspec.defstruct(
    "_Updates", [(name, list.__class_getitem__(_FIELDS[name] | bool), []) for name in _DRIFTING]
)


class StandingRecord(NamedTuple):
    entity: Entity
    value: bytes
    ticks: int  # since it was written


def lean_records(
    picture: Picture, encoding: str, before: dict[str, StandingRecord]
) -> tuple[dict[str, StandingRecord], bytes]:
    """Each entity's record by its id, and the marker's `updates`."""
    entities, encode = list(map(_without_report_ids, picture.entities)), ENTITY_CODECS[encoding][0]
    standing = {}
    for entity in entities:
        old = before.get(entity.id)
        if old and old.ticks + 1 < STANDS_TICKS and _identity(old.entity) == _identity(entity):
            standing[entity.id] = StandingRecord(old.entity, old.value, old.ticks + 1)
        else:
            standing[entity.id] = StandingRecord(entity, encode(entity), 0)
    written, updates = [record.entity for record in standing.values()], {}
    for name in _DRIFTING:
        now, then = (list(map(attrgetter(name), some)) for some in (entities, written))
        if now != then:
            updates[name] = [a != b and a for a, b in zip(now, then, strict=True)]
    return standing, zlib.compress(msgspec.json.encode(updates))


def apply_updates(entities: list[Entity], updates: bytes) -> None:
    try:
        columns = msgspec.json.decode(zlib.decompress(updates), type=_Updates)
    except zlib.error as error:
        raise ValueError(f"updates: {error}") from error
    entities.sort(key=attrgetter("id"))
    for name in _DRIFTING:
        if column := getattr(columns, name):
            for entity, value in zip(entities, column, strict=True):
                if value is not False:
                    setattr(entity, name, value)


def _without_report_ids(entity: Entity) -> Entity:
    if entity.level == VEHICLE:
        return replace(entity, members=[])
    return replace(entity, reports=[]) if entity.reports else entity
