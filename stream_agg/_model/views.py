"""A picture, given as its `to_dict()`, as GeoJSON features and as a data frame."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

import msgspec

from stream_agg._model.symbols import SYMBOL_FIELDS, Symbols

_FRAME_LIBRARIES = ("pandas", "polars")
_TIMES = ("time", "last_seen", "first_seen", "halted_since")


def features(picture: dict[str, Any], symbols: Symbols) -> list[dict[str, Any]]:
    """Each has the entity's fields, its picture's area and time, and its symbol code."""
    found = []
    for entity in picture["entities"]:
        properties = {"area": picture["area"], "time": picture["time"], **entity}
        properties["sidc"] = symbols.sidc(*map(entity.get, SYMBOL_FIELDS))
        point = {"type": "Point", "coordinates": [properties.pop("lon"), properties.pop("lat")]}
        found.append(
            {"type": "Feature", "id": entity["id"], "geometry": point, "properties": properties}
        )
    return found


def feature_collection(picture: dict[str, Any], symbols: Symbols) -> dict[str, Any]:
    return {
        "type": "FeatureCollection",
        **{key: picture[key] for key in ("schema", "area", "time")},
        "features": features(picture, symbols),
    }


def data_frame(picture: dict[str, Any], fields: dict[str, Any], library: str | None) -> Any:
    """`fields` has the type of each of an entity's, so even an empty picture has every column."""
    library = library or next(filter(find_spec, _FRAME_LIBRARIES), None)
    if library is None:
        raise ImportError("to_frame needs pandas or polars; install either")
    if library not in _FRAME_LIBRARIES:
        raise ValueError(f'library must be "pandas" or "polars", not {library!r}')
    rows = picture["entities"]
    columns = {name: [picture[name]] * len(rows) for name in ("area", "time")}
    columns |= {name: [row.get(name) for row in rows] for name in fields}
    make = _pandas_frame if library == "pandas" else _polars_frame
    return make(import_module(library), columns, {"area": str, "time": str} | fields)


def _pandas_frame(pandas: Any, columns: dict[str, list[Any]], fields: dict[str, Any]) -> Any:
    def series(name: str, cells: list[Any]) -> Any:
        if name in _TIMES:
            return pandas.to_datetime(cells, utc=True, format="ISO8601").as_unit("ms")
        return pandas.Series(
            cells, dtype=float if fields[name] in (float, float | None) else object
        )

    return pandas.DataFrame({name: series(name, cells) for name, cells in columns.items()})


def _polars_frame(polars: Any, columns: dict[str, list[Any]], fields: dict[str, Any]) -> Any:
    known = {str: polars.String, float: polars.Float64, list[str]: polars.List(polars.String)}
    kinds = {
        name: kind
        for name, field in fields.items()
        for own, kind in known.items()
        if field in (own, own | None)
    }
    for name in columns.keys() - kinds.keys() - set(_TIMES):
        # polars has no column of maps with keys of their own.
        columns[name] = [c if c is None else msgspec.json.encode(c).decode() for c in columns[name]]
    frame = polars.DataFrame(columns, {name: kinds.get(name, polars.String) for name in columns})
    as_time = polars.col(*_TIMES).str.to_datetime("%Y-%m-%dT%H:%M:%S%.fZ", time_unit="ms")
    return frame.with_columns(as_time.dt.replace_time_zone("UTC"))
