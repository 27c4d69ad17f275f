"""The position of each record, from two coordinates or from one value, in any system."""

import re
from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np

from stream_agg._formats.problems import RecordError, shown
from stream_agg._formats.records.columns import Columns
from stream_agg._formats.records.marks import Mark
from stream_agg._formats.records.names import FieldSource
from stream_agg._formats.values.grids import is_degrees, to_wgs84
from stream_agg._formats.values.numbers import hemisphere
from stream_agg._formats.values.positions import Place, read_position
from stream_agg._model.mapping import FieldRule

_NO_FIX = (
    "exactly 0, 0 is a receiver with no fix; mapping.fields.lat.unknown = [] takes it as a place"
)


def read_places(columns: Columns) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Latitude, longitude, and the precision of a grid reference. Bad rows are refused."""
    mapping, records = columns.dialect.mapping, columns.records
    systems: list[str | None] = []
    if mapping.crs or Mark.SYSTEM in columns.keys:
        systems = [record.get(Mark.SYSTEM, mapping.crs) for record in records]
    projected = np.array([bool(name and not is_degrees(name)) for name in systems], bool)
    lat, lon = (columns.numbers(name, projected if systems else None) for name in ("lat", "lon"))
    precision = np.full(len(records), np.nan)
    if columns.sources["position"]:
        systems = systems or [None] * len(records)
        for row, place in _in_one_value(columns, np.isnan(lat) | np.isnan(lon)):
            lat[row], lon[row], precision[row] = place[:3]
            systems[row] = place.system or systems[row]
    _convert(columns, systems, lat, lon)
    for row in np.flatnonzero((np.abs(lat) > 90) | (np.abs(lon) > 180)).tolist():
        problem = f"latitude {lat[row]:g} and longitude {lon[row]:g} are not on the globe"
        columns.refuse(row, "position", RecordError(problem))
    if not mapping.fields.get("lat", FieldRule()).literal:
        for row in np.flatnonzero((lat == 0) & (lon == 0)).tolist():
            columns.refuse(row, "position", RecordError(_NO_FIX))
    return lat + 0.0, lon + 0.0, precision


def _in_one_value(columns: Columns, lacking: np.ndarray) -> list[tuple[int, Place]]:
    """Beside a latitude and a longitude, it counts only if the mapping names it."""
    rule = columns.dialect.mapping.fields.get("position", FieldRule())
    warnings = columns.dialect.warnings
    found: dict[int, Place] = {}
    for source, values in columns.values("position"):
        for row, value in enumerate(values):
            if value is None or value == "" or (source.guessed and not lacking[row]):
                continue
            try:
                place = read_position(value, rule.order, warnings, columns.dialect.mapping.crs)
            except RecordError as fault:
                columns.fault(row, "position", source, fault, needed=bool(lacking[row]))
            else:
                if place and not place.system and source.keys == ("geometry",):
                    place = place._replace(system=columns.records[row].get(Mark.GEOMETRY_SYSTEM))
                if place and (lacking[row] or rule.sources):
                    found[row] = place
    return list(found.items())


def _convert(columns: Columns, systems: list[str | None], lat: np.ndarray, lon: np.ndarray) -> None:
    rows_of = defaultdict(list)
    for row, system in enumerate(systems):
        if system and not is_degrees(system) and not np.isnan(lat[row] + lon[row]):
            rows_of[system].append(row)
    for system, rows in rows_of.items():
        fault = RecordError(f"it lies outside the coordinate system {shown(system)}")
        try:
            lat[rows], lon[rows] = to_wgs84(system, lon[rows], lat[rows])
        except RecordError as unknown:
            fault, lat[rows] = unknown.with_traceback(None), np.inf
        for row in rows:
            if not np.isfinite(lat[row]) or not np.isfinite(lon[row]):
                columns.refuse(row, "position", fault)


def hemispheres_beside(
    records: list[dict[Any, Any]], sources: dict[str, list[FieldSource]]
) -> dict[str, Any]:
    """The columns that follow both coordinates in a table, if all they hold is their letters."""
    following, found = dict(pairwise(records[0])), {}
    for field in ("lat", "lon"):
        key = following.get(sources[field][0].keys[0]) if sources[field] else None
        cells = [cell for record in records if (cell := record.get(key)) not in (None, "")]
        named_otherwise = re.search("head|course|wind", str(key), re.I)
        if named_otherwise or not cells or not all(hemisphere(cell, field) for cell in cells):
            return {}
        found[field] = key
    return found
