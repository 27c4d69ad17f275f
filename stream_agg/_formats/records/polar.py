"""A range and a bearing from the sensor, in place of a position. A bearing alone is a line."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from stream_agg._formats.problems import RecordError
from stream_agg._formats.records.columns import Columns
from stream_agg._formats.values.grids import travel
from stream_agg._model.mapping import LARGEST_ERROR_M, Defaults
from stream_agg._model.reports import ReportBatch

_NO_ORIGIN = (
    "is missing; a bearing needs sensor_lat and sensor_lon, which [mapping.sensors.NAME] may give"
)
_ON_THE_SENSOR = (
    "a report with a position of its own is placed there, and its range and bearing are left out; "
    'if that position is the sensor\'s, set mapping.fields.sensor_lat = "{}" and '
    'mapping.fields.sensor_lon = "{}"'
)
_REWRITTEN = ("lat", "lon", "error_m", "error_minor_m", "error_bearing_deg")


def with_polar_places(
    batch: ReportBatch,
    columns: Columns,
    defaults: Sequence[Defaults] | None,
    looks: Collection[int],
) -> ReportBatch:
    if not columns.sources["bearing_deg"]:
        return batch
    rows = _rows_to_place(batch, columns, looks)
    part = columns.part(rows)
    stated = (
        part.numbers(name).tolist() for name in ("bearing_deg", "range_m", "bearing_error_deg")
    )
    names = (*_REWRITTEN, "bearing_deg", "bearing_error_deg")
    batch = replace(batch, **{name: getattr(batch, name).copy() for name in names})
    for row, bearing, range_m, sigma in zip(rows, *stated, strict=True):
        if defaults and sigma != sigma:
            sigma = defaults[row].bearing_error_deg
        if np.isnan(batch.sensor_lat[row]):
            columns.refuse(row, "sensor_lat", RecordError(_NO_ORIGIN))
        elif bearing != bearing:
            columns.refuse(row, "bearing_deg", RecordError("must be from 0 to 360"))
        elif range_m > 0:
            _place(batch, row, bearing % 360 % 360, range_m, sigma)
        else:  # a direction finder writes 0 or -1 for the range that it lacks
            batch.lat[row] = batch.lon[row] = np.nan
            batch.bearing_deg[row], batch.bearing_error_deg[row] = bearing % 360 % 360, sigma
    return batch


def _rows_to_place(batch: ReportBatch, columns: Columns, looks: Collection[int]) -> list[int]:
    """Those that have no position, or only their sensor's. Many feeds call the course a bearing."""
    has_bearing, has_range = _given(columns, "bearing_deg"), _given(columns, "range_m")
    is_meant = has_range | _given(columns, "bearing_deg", guessed=False)
    has_bearing[list(looks)] = False
    unplaced = np.isnan(batch.lat) & np.isnan(batch.lon)
    is_rooted = ~np.isnan(batch.sensor_lat)
    on_sensor = (batch.lat == batch.sensor_lat) & (batch.lon == batch.sensor_lon)
    for row in np.flatnonzero(has_bearing & is_meant & ~unplaced & ~is_rooted).tolist():
        if "direction_of_travel" not in columns.records[row]:
            lat, lon = (str(next(iter(columns.sources[name]), name)) for name in ("lat", "lon"))
            columns.dialect.warnings.once(_ON_THE_SENSOR.format(lat, lon), "on the sensor")
            break
    is_polar = (unplaced & (is_meant | is_rooted)) | (on_sensor & is_meant)
    return list(np.flatnonzero(has_bearing & is_polar).tolist())


def _given(columns: Columns, field: str, guessed: bool = True) -> np.ndarray:
    given = np.zeros(len(columns.records), bool)
    for source, values in columns.values(field):
        if guessed or not source.guessed:
            given |= np.array([value is not None and value != "" for value in values], bool)
    return given


def _place(batch: ReportBatch, row: int, bearing: float, range_m: float, sigma_deg: float) -> None:
    """With the bearing's error, `error_m` is that of the range, and the two make an ellipse."""
    origin = batch.sensor_lat.item(row), batch.sensor_lon.item(row)
    batch.lat[row], batch.lon[row] = travel(*origin, bearing, range_m)
    along, across = batch.error_m[row], min(range_m * np.radians(sigma_deg), LARGEST_ERROR_M)
    if not (across > 0 and np.isnan(batch.error_minor_m[row])):
        return
    batch.error_m[row] = np.fmax(along, across)
    if along > 0:
        batch.error_minor_m[row] = min(along, across)
        batch.error_bearing_deg[row] = (bearing + 90 * (across > along)) % 180
