"""The shapes that reports come in: alone, in a list, in a wrapper, or as GeoJSON features."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from stream_agg._formats.problems import RecordError, shown
from stream_agg._formats.records.plain import PlainReport
from stream_agg._model.mapping import FeedMapping

_NESTED = (dict, list, tuple)


@dataclass
class Records:
    """Some records of a file, and the line or ordinal of each."""

    items: list[Any]
    numbers: Sequence[int]


def is_deeper(value: Any, limit: int) -> bool:
    level = [value] if isinstance(value, _NESTED) else []
    for _ in range(limit):
        if not level:
            return False
        # By identity, or a program's dict that holds itself twice would double at each level.
        level = list(
            {
                id(item): item
                for parent in level
                for item in (parent.values() if isinstance(parent, dict) else parent)
                if isinstance(item, _NESTED)
            }.values()
        )
    return bool(level)


def wrapper_paths(mapping: FeedMapping) -> list[list[str]]:
    return [*([mapping.records.split(".")] if mapping.records else []), ["features"], ["reports"]]


def unwrap(value: Any, mapping: FeedMapping) -> list[Any]:
    """The records in one decoded value."""
    if isinstance(value, dict) and not ("lat" in value and "lon" in value and "time" in value):
        for path in wrapper_paths(mapping):
            inner: Any = value
            for step in path:
                inner = inner.get(step) if isinstance(inner, dict) else None
            # A report may have a field of the same name, for something else.
            if holds_maps(inner) or (inner == [] and (len(value) < 3 or _is_collection(value))):
                return [_flatten(item) for item in inner]
    return [_flatten(item) for item in (value if isinstance(value, list) else [value])]


def unwrap_all(records: Records, mapping: FeedMapping) -> Records:
    """Each record that comes out keeps the number of the value that held it."""
    values = records.items
    kinds = set(map(type, values))
    if kinds == {PlainReport}:
        return records
    if kinds == {dict}:
        marks = {"geometry", *(path[0] for path in wrapper_paths(mapping))}
        if marks.isdisjoint(set().union(*values)):
            return records
    items, numbers = [], []
    for value, number in zip(values, records.numbers, strict=True):
        found = unwrap(value, mapping)
        items += found
        numbers += [number] * len(found)
    return Records(items, numbers)


def holds_maps(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, dict) for item in value)


def _is_collection(value: dict[Any, Any]) -> bool:
    return value.get("type") == "FeatureCollection"


def _flatten(item: Any) -> Any:
    """A GeoJSON feature as a record. `properties.x` still works as a path."""
    if not isinstance(item, dict) or "geometry" not in item:
        return item
    if "properties" not in item and item.get("type") != "Feature":
        return item
    properties, geometry = item.get("properties"), item["geometry"]
    record = {key: value for key, value in item.items() if key != "type"}
    if isinstance(properties, dict):
        if "id" not in properties and any(str(key).lower() == "id" for key in properties):
            record.pop("id", None)
        record |= properties
    if geometry is None:
        return record
    kind = geometry.get("type") if isinstance(geometry, dict) else geometry
    point = geometry.get("coordinates") if isinstance(geometry, dict) else None
    if kind == "MultiPoint" and isinstance(point, list) and len(point) == 1:
        kind, point = "Point", point[0]
    if kind != "Point":
        return RecordError(f"the geometry must be a Point, not {shown(kind)}")
    if not isinstance(point, list) or len(point) < 2:
        return RecordError(f"the coordinates must be [longitude, latitude], not {shown(point)}")
    return record | {"lon": point[0], "lat": point[1]}
