"""GeoJSON files that the operator lays under the picture."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from stream_agg._formats.problems import RecordError
from stream_agg._formats.values.grids import is_degrees, named_system, to_wgs84

# How many lists lie around each run of positions.
_DEPTHS = {
    "Point": 0,
    "MultiPoint": 0,
    "LineString": 0,
    "MultiLineString": 1,
    "Polygon": 1,
    "MultiPolygon": 2,
}
_NAMES = ("name", "Name", "NAME", "title")


def read_underlay(path: str) -> list[dict[str, Any]]:
    """Its features in WGS 84, with no property but `name`. Raises `OSError` or `ValueError`."""
    try:
        document = json.loads(Path(path).read_bytes())
        crs = document.get("crs") if isinstance(document, dict) else None
        features = list(_features(document, named_system(crs) if crs else "EPSG:4326", None))
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"not GeoJSON: {error}") from None
    except RecordError as error:
        raise ValueError(str(error)) from None
    if not features:
        raise ValueError("it holds no geometry")
    return features


def _features(node: Any, system: str, name: str | None) -> Iterator[dict[str, Any]]:
    match node:
        case {"features": list(parts)} | {"geometries": list(parts)}:
            for place, part in enumerate(parts, 1):
                try:
                    yield from _features(part, system, name)
                except ValueError as error:
                    raise ValueError(f"item {place}: {error}") from None
        case {"geometry": geometry}:
            given = node.get("properties")
            names = map(given.get, _NAMES) if isinstance(given, dict) else ()
            yield from _features(geometry, system, next(map(str, filter(None, names)), None))
        case None | {"coordinates": []}:
            pass
        case {"type": str(kind), "coordinates": given} if kind in _DEPTHS:
            point = kind == "Point"
            places = _in_degrees([given] if point else given, _DEPTHS[kind], system)
            geometry = {"type": kind, "coordinates": places[0] if point else places}
            yield {"type": "Feature", "geometry": geometry, "properties": {"name": name}}
        case _:
            raise ValueError("expected a GeoJSON feature, geometry or collection")


def _in_degrees(given: Any, depth: int, system: str) -> list[Any]:
    if depth and isinstance(given, list):
        return [_in_degrees(part, depth - 1, system) for part in given if part != []]
    try:
        lon, lat = np.array([position[:2] for position in given], float).T
    except (TypeError, ValueError, KeyError, OverflowError):
        raise ValueError("expected positions as [longitude, latitude]") from None
    if not is_degrees(system):
        lat, lon = to_wgs84(system, lon, lat)
    if not ((np.abs(lat) <= 90.001) & (np.abs(lon) <= 360)).all():
        raise ValueError("a position is not in degrees; save it as WGS 84, or name its `crs`")
    return np.column_stack([lon, lat]).round(7).tolist()
