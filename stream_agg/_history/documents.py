"""A whole picture, with its events, back from `Picture.to_dict` or from a printed line."""

from datetime import datetime
from typing import Annotated, Any

import msgspec

from stream_agg._model.picture import (
    PICTURE_SCHEMA,
    Change,
    Entity,
    Event,
    Picture,
    SensorStatus,
    UnseenUnit,
)


class _WholePicture(msgspec.Struct):
    area: str
    time: Annotated[datetime, msgspec.Meta(tz=True)]
    entities: list[Entity]
    events: list[Event] = []
    unseen: list[UnseenUnit] = []
    sensors: list[SensorStatus] = []
    unexplained: float = 0.0
    changes: list[Change] = []


def picture_from_dict(document: dict[str, Any]) -> Picture:
    found = msgspec.convert(document, _WholePicture)
    return Picture(found.area, found.time.timestamp(), *msgspec.structs.astuple(found)[2:])


def picture_from_line(line: str) -> Picture:
    """Raises `ValueError` for one that could not be stored."""
    document = msgspec.json.decode(line, type=dict[str, Any])
    if (schema := document.get("schema")) != PICTURE_SCHEMA:
        raise ValueError(f"it has schema {schema}, and this release reads {PICTURE_SCHEMA}")
    picture = picture_from_dict(document)
    if not -6e10 < picture.time < 2.5e11:
        raise ValueError("its time is out of range")
    if off := [e.id for e in picture.entities if not (abs(e.lat) <= 90 and abs(e.lon) <= 180)]:
        raise ValueError(f"{off[0]!r} is not on the globe")
    return picture
