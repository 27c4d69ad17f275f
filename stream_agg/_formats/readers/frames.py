"""What a program hands over: dicts, data frames, arrays, and the rows of any of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stream_agg._formats.records.marks import Mark
from stream_agg._formats.values.grids import named_system


def records_of(given: Any) -> list[Any]:
    """One item for each report or row."""
    if isinstance(given, Mapping):
        return _of_columns(given) or [given]
    if isinstance(given, str | bytes) or _is_one_row(given):
        return [_of_row(given)]
    if isinstance(given, np.ndarray) and given.dtype.names:
        return _rows({name: list(given[name]) for name in given.dtype.names})
    if _is_arrow_stream(given):
        import pyarrow

        given = given.read_all() if hasattr(given, "read_all") else pyarrow.table(given)
    if not isinstance(given, list | tuple) and (rows := _of_frame(given)) is not None:
        return rows
    if hasattr(given, "__geo_interface__"):
        return [given.__geo_interface__]
    rows = []
    for row in given:
        if type(row) is dict:
            rows.append(row)
        else:
            rows += records_of(row) if _is_arrow_stream(row) else [_of_row(row)]
    return rows


def as_geometry(cell: Any) -> Any:
    """GeoArrow keeps a point as its x and y."""
    if isinstance(cell, dict) and cell.keys() >= {"x", "y"}:
        cell = [cell["x"], cell["y"]]
    is_point = isinstance(cell, list) and 1 < len(cell) < 5 and isinstance(cell[0], float)
    if isinstance(cell, list) and len(cell) == 1 and isinstance(cell[0], dict):
        return as_geometry(cell[0])
    return {"type": "Point", "coordinates": cell} if is_point else cell


def _is_arrow_stream(given: Any) -> bool:
    """A record batch or a reader of them, which narwhals does not take."""
    kind = type(given)
    return kind.__module__.startswith("pyarrow") and "RecordBatch" in kind.__name__


def _is_one_row(given: Any) -> bool:
    """A named tuple, a numpy record, or a pandas Series whose index has the names of fields."""
    if hasattr(given, "_asdict") or isinstance(given, np.void):
        return True
    is_series = getattr(given, "ndim", None) == 1 and hasattr(given, "keys")
    return is_series and all(isinstance(key, str) for key in given.index) and len(given) > 0


def _of_row(row: Any) -> Any:
    if isinstance(row, np.void) and row.dtype.names:
        return {name: row[name] for name in row.dtype.names}
    if isinstance(row, np.ndarray):
        return row.tolist()
    if hasattr(row, "_asdict"):
        return row._asdict()
    if hasattr(row, "keys"):
        return dict(row)
    return getattr(row, "__geo_interface__", row)


def _of_columns(given: Mapping[Any, Any]) -> list[Any] | None:
    """A report's time is never a list, so a map of nothing but equal lists is a table."""
    lists = all(
        isinstance(cells, list | tuple) or getattr(cells, "ndim", 0) == 1
        for cells in given.values()
    )
    if (
        len(given) > 1
        and "columns" not in given
        and lists
        and len(set(map(len, given.values()))) == 1
    ):
        flat = not any(isinstance(cell, dict) for cells in given.values() for cell in cells[:1])
        return _rows({name: list(cells) for name, cells in given.items()}) if flat else None
    return None


def _of_frame(given: Any) -> list[Any] | None:
    import narwhals.stable.v2 as narwhals

    columns: dict[Any, list[Any]] = {}
    if (index := getattr(given, "index", None)) is not None and hasattr(given, "columns"):
        # pandas keeps a column in its index, and times most of all.
        for place, name in enumerate(getattr(index, "names", ())):
            level = index.get_level_values(place)
            if name is not None or level.dtype.kind == "M":
                columns["time" if name is None else name] = list(level)
        given = given.loc[:, ~given.columns.duplicated()] if hasattr(given, "loc") else given
        if getattr(getattr(given, "coverage", None), "crs", None):
            given = given.assign(coverage=given["coverage"].to_crs("EPSG:4326"))
    frame = narwhals.from_native(given, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        return None
    columns |= {name: frame.get_column(name).to_list() for name in frame.columns}
    if (
        geometry := getattr(type(given), "active_geometry_name", None)
        and given.active_geometry_name
    ) and geometry != "coverage":
        columns["geometry"] = columns.pop(geometry)
        if given.crs:
            system = named_system(
                ":".join(given.crs.to_authority() or ()) or given.crs.to_json_dict()
            )
            columns[Mark.GEOMETRY_SYSTEM] = [system] * len(frame)
    return _rows(columns)


def _rows(columns: dict[Any, list[Any]]) -> list[Any]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
