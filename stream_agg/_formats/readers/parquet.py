"""Parquet and GeoParquet, through pyarrow, which is an optional extra."""

import json
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Any

from stream_agg._formats.problems import InputError, malformed, short, too_large
from stream_agg._formats.readers.frames import as_geometry
from stream_agg._formats.records.marks import Mark
from stream_agg._formats.records.shapes import Records
from stream_agg._formats.values.grids import UNSTATED, named_system
from stream_agg._model.config import Config

_ROWS_AT_A_TIME = 1024


def read_parquet(chunks: Iterable[bytes], config: Config) -> Iterator[Records]:
    """Raises `InputError` at once."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        problem = "this is Parquet, which needs an extra: pip install 'stream-agg[parquet]'"
        raise InputError(problem) from None
    with ExitStack() as stack:
        # Its index is at the end, and a pipe or an archive cannot be read backwards.
        copy = stack.enter_context(tempfile.TemporaryFile())
        copy.writelines(chunks)
        try:
            file = pyarrow.parquet.ParquetFile(copy)
            schema = file.schema_arrow
            geometry, system = _geometry(schema.metadata or {}) or _native_geometry(file)
        except (pyarrow.ArrowException, OSError, ValueError) as error:
            raise InputError(f"the Parquet file is damaged or cut off ({short(error)})") from None
        if system == UNSTATED:
            system = config.mapping.crs or system
        return _rows(file, geometry, system, config, stack.pop_all())


def _geometry(metadata: dict[bytes, bytes]) -> tuple[str | None, str | None] | None:
    """GeoParquet's main column, and its coordinate system: WGS 84 if absent, unknown if null."""
    try:
        geo = json.loads(metadata[b"geo"])
        name = geo["primary_column"]
        crs = geo["columns"][name].get("crs", "OGC:CRS84")
    except (LookupError, ValueError, TypeError, AttributeError, RecursionError):
        return None
    return name, named_system(crs) if crs else UNSTATED


def _native_geometry(file: Any) -> tuple[str | None, str | None]:
    """The same for Parquet's own geometry types, which carry their system themselves."""
    types = {column.path: json.loads(column.logical_type.to_json()) for column in file.schema}
    names = [name for name, kind in types.items() if kind["Type"] in ("Geometry", "Geography")]
    if not names:
        return None, None
    name = "geometry" if "geometry" in names else names[0]
    crs = types[name].get("crs") or "OGC:CRS84"
    if isinstance(crs, str) and crs.startswith("projjson:"):  # the key of the file's metadata
        crs = (file.metadata.metadata or {}).get(crs[9:].encode(), crs.encode()).decode()
    if isinstance(crs, str) and crs.lstrip().startswith("{"):
        crs = json.loads(crs)
    if isinstance(crs, str):
        crs = crs.removeprefix("srid:")
    return name, UNSTATED if crs == "0" else named_system(crs)


def _rows(
    file: Any, geometry: str | None, system: str | None, config: Config, stack: ExitStack
) -> Iterator[Records]:
    import pyarrow

    first = 1
    with stack:
        for group in range(file.num_row_groups):
            end = first + file.metadata.row_group(group).num_rows
            try:
                for batch in file.iter_batches(_ROWS_AT_A_TIME, [group], use_threads=False):
                    items = _records(batch, geometry, system, config)
                    yield Records(items, range(first, first + len(items)))
                    first += len(items)
            except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
                problem = f"the rows from here to {end - 1:,} cannot be read ({short(error)})"
                yield Records([malformed(problem)], [first])
            first = end


def _records(batch: Any, geometry: str | None, system: str | None, config: Config) -> list[Any]:
    most = config.limits.record_bytes
    if batch.nbytes > most and len(batch) > 1:
        halves = batch.slice(0, len(batch) // 2), batch.slice(len(batch) // 2)
        return [item for half in halves for item in _records(half, geometry, system, config)]
    if batch.nbytes > most:
        return [too_large(config.limits)]
    columns: dict[Any, list[Any]] = dict(
        zip(batch.schema.names, map(_cells, batch.columns), strict=True)
    )
    if geometry in columns:
        cells = list(map(as_geometry, columns.pop(geometry)))
        columns["coverage" if geometry == "coverage" else "geometry"] = cells
        if system:
            columns[Mark.GEOMETRY_SYSTEM] = [system] * len(batch)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _cells(column: Any) -> list[Any]:
    import pyarrow

    if pyarrow.types.is_timestamp(column.type):
        # Python's own times stop at microseconds.
        column = column.cast(pyarrow.timestamp("us", column.type.tz), safe=False)
    return list(column.to_pylist())
