"""Looks, which say where a sensor looked and have no position, and where that sensor stood."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stream_agg._formats.problems import RecordError, Warnings
from stream_agg._formats.records.columns import Columns
from stream_agg._formats.records.marks import Mark
from stream_agg._formats.values.unknowns import NO_NUMBER
from stream_agg._model.mapping import Defaults
from stream_agg._model.reports import Look, ReportBatch

_OF_REPORTS_ONLY = {
    **dict.fromkeys(("lat", "lon", "error_m", "error_minor_m", "error_bearing_deg"), np.nan),
    **dict.fromkeys(("speed_mps", "course_deg", "radial_mps"), np.nan),
    **dict.fromkeys(("altitude_m", "altitude_error_m", "existence"), np.nan),
    **dict.fromkeys(("tracks", "track_kinds", "levels", "conditions", "names"), None),
    "count": 1,
    "affiliation": 0,
    "evidence": (),
}


def read_looks(columns: Columns) -> dict[int, Look | None]:
    """By row. None stands for one that has been refused."""
    given = {
        row: (source, value)
        for source, values in columns.values("coverage")
        for row, value in enumerate(values)
        if _is_given(value)
    }
    if not given:
        return {}
    from stream_agg._formats.values.outlines import read_outline  # shapely is slow to load

    dialect = columns.dialect
    placed = _placed(columns.part(given))
    if any(placed):
        dialect.warnings.once(
            "a record with a position is a report, so its 'coverage' is left out; "
            "a look is a record of its own"
        )
    rows = [row for row, has_position in zip(given, placed, strict=True) if not has_position]
    part = columns.part(rows)
    numbers = (part.numbers(name).tolist() for name in ("detects", "min_speed_mps"))
    looks: dict[int, Look | None] = dict.fromkeys(rows)
    for row, record, *stated in zip(rows, part.records, *numbers, strict=True):
        source, value = given[row]
        system = record.get(Mark.SYSTEM, dialect.mapping.crs)
        if source.keys == ("geometry",) or "geometry" not in record:
            system = record.get(Mark.GEOMETRY_SYSTEM, system)
        try:
            outline = read_outline(value, system, dialect.limits)
        except RecordError as fault:
            columns.fault(row, "coverage", source, fault, needed=True)
        else:
            looks[row] = Look(outline, *(number if number == number else None for number in stated))
    return looks


def with_looks(batch: ReportBatch, looks: dict[int, Look | None]) -> ReportBatch:
    """Their rows lose whatever only a report can say."""
    if not looks:
        return batch
    changed: dict[str, Any] = {"looks": list(map(looks.get, range(len(batch))))}
    for name, blank in _OF_REPORTS_ONLY.items():
        column = changed[name] = getattr(batch, name).copy()
        for row in looks:
            column[row] = blank
    return replace(batch, **changed)


def read_sensor_places(
    columns: Columns, defaults: Sequence[Defaults] | None
) -> tuple[np.ndarray, np.ndarray]:
    lat, lon = columns.numbers("sensor_lat"), columns.numbers("sensor_lon")
    half = np.isnan(lat) != np.isnan(lon)
    if half.any() and columns.left_out.isdisjoint(("sensor_lat", "sensor_lon")):
        columns.dialect.warnings.once(
            "a sensor's position needs both sensor_lat and sensor_lon; one alone is left out"
        )
    if (no_fix := (lat == 0) & (lon == 0)).any():
        columns.dialect.warnings.once("a sensor at exactly 0, 0 has no fix, so that is left out")
    lat[half | no_fix] = lon[half | no_fix] = np.nan
    if defaults and any(found.sensor_lat == found.sensor_lat for found in defaults):
        lon = np.where(np.isnan(lat), [found.sensor_lon for found in defaults], lon)
        lat = np.where(np.isnan(lat), [found.sensor_lat for found in defaults], lat)
    return lat, lon


def note_lone_radial_speeds(batch: ReportBatch, warnings: Warnings) -> None:
    if (np.isnan(batch.sensor_lat) > np.isnan(batch.radial_mps)).any():
        warnings.once(
            "radial_mps is of no use without sensor_lat and sensor_lon; "
            "[mapping.sensors.NAME] may give them once"
        )


def _placed(columns: Columns) -> list[bool]:
    given = [cells for name in ("lat", "lon", "position") for _, cells in columns.values(name)]
    return [any(_is_given(cells[row]) for cells in given) for row in range(len(columns.records))]


def _is_given(value: Any) -> bool:
    return value.strip().lower() not in NO_NUMBER if isinstance(value, str) else value is not None
