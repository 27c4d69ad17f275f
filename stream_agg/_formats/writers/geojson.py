"""A picture as GeoJSON: a point for each entity."""

from collections.abc import Iterable
from typing import Any, BinaryIO

import msgspec

from stream_agg._model.picture import PICTURE_SCHEMA, Picture, format_time
from stream_agg._model.symbols import Symbols


def features(picture: Picture, symbols: Symbols) -> list[dict[str, Any]]:
    """Each has the entity's fields, its picture's area and time, and its symbol code."""
    found = []
    time = format_time(picture.time)
    for entity in picture.entities:
        properties = {"area": picture.area, "time": time, **msgspec.to_builtins(entity)}
        properties["sidc"] = symbols.sidc(entity.level, entity.type, entity.affiliation)
        point = {"type": "Point", "coordinates": [properties.pop("lon"), properties.pop("lat")]}
        found.append({"type": "Feature", "geometry": point, "properties": properties})
    return found


def feature_collection(picture: Picture, symbols: Symbols) -> dict[str, Any]:
    return {
        "type": "FeatureCollection",
        "schema": PICTURE_SCHEMA,
        "area": picture.area,
        "time": format_time(picture.time),
        "features": features(picture, symbols),
    }


def write_collection(pictures: Iterable[Picture], symbols: Symbols, stream: BinaryIO) -> None:
    """One collection of any size, a feature to a line. It is closed even if the pictures fail."""
    stream.write(b'{"type":"FeatureCollection","schema":%d,"features":[' % PICTURE_SCHEMA)
    separator = b"\n"
    try:
        for picture in pictures:
            if lines := list(map(msgspec.json.encode, features(picture, symbols))):
                stream.write(separator + b",\n".join(lines))
                stream.flush()
                separator = b",\n"
    finally:
        stream.write(b"\n]}\n")
