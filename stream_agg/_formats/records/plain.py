"""The fast way in, for reports that are already in our own shape and in range.

It only ever accepts. Whatever does not fit goes to the careful reader, which gives the same result
for what does.
"""

import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta

from stream_agg._formats.problems import RecordError
from stream_agg._formats.values.evidence import EvidenceReader
from stream_agg._formats.values.texts import clean_texts, read_text
from stream_agg._formats.values.unknowns import NO_NAME, marks_unknown
from stream_agg._model.limits import Limits
from stream_agg._model.mapping import ALTITUDES_M, LARGEST_ERROR_M
from stream_agg._model.reports import AFFILIATIONS, DEFAULT_AREA, ReportBatch


class PlainReport(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    time: Annotated[float, Meta(ge=0, lt=1e11)]
    lat: Annotated[float, Meta(ge=-90, le=90)]
    lon: Annotated[float, Meta(ge=-180, le=180)]
    error_m: Annotated[float, Meta(gt=0, le=LARGEST_ERROR_M)] | None = math.nan
    speed_mps: Annotated[float, Meta(ge=0, le=1e5)] | None = math.nan
    course_deg: Annotated[float, Meta(ge=0, le=360)] | None = math.nan
    mass: Annotated[float, Meta(ge=0, le=1)] | None = None
    count: Annotated[int, Meta(ge=1, le=10**9)] = 1
    id: str = ""
    area: str = ""
    sensor: str | None = None
    track: str | None = None
    types: tuple[str, ...] = ()
    affiliation: Literal["unknown", "friend", "hostile", "neutral"] = "unknown"
    scan: str | int | None = None
    error_minor_m: Annotated[float, Meta(gt=0, le=LARGEST_ERROR_M)] | None = math.nan
    error_bearing_deg: Annotated[float, Meta(ge=0, le=360)] | None = math.nan
    radial_mps: Annotated[float, Meta(ge=-1e5, le=1e5)] | None = math.nan
    sensor_lat: Annotated[float, Meta(ge=-90, le=90)] | None = math.nan
    sensor_lon: Annotated[float, Meta(ge=-180, le=180)] | None = math.nan
    altitude_m: Annotated[float, Meta(ge=ALTITUDES_M[0], le=ALTITUDES_M[1])] | None = math.nan
    existence: Annotated[float, Meta(ge=0, le=1)] | None = math.nan
    condition: Literal["damaged", "destroyed", "decoy"] | None = None
    stream_agg: Literal[1] | None = None


class AlikeLines(NamedTuple):
    """Plain reports that differ from a few examples only in their ids and measurements."""

    examples: list[PlainReport]
    example_rows: np.ndarray
    like: np.ndarray  # each report's example
    measured: dict[str, np.ndarray]  # not yet known to be in range
    ids: list[str]


_ABOVE_0 = math.ulp(0.0)
# The least and the most of each measurement, as in `PlainReport`
MEASURED = {
    "time": (0, math.nextafter(1e11, 0)),
    "lat": (-90, 90),
    "lon": (-180, 180),
    "error_m": (_ABOVE_0, LARGEST_ERROR_M),
    "speed_mps": (0, 1e5),
    "course_deg": (0, 360),
    "error_minor_m": (_ABOVE_0, LARGEST_ERROR_M),
    "error_bearing_deg": (0, 360),
    "radial_mps": (-1e5, 1e5),
    "sensor_lat": (-90, 90),
    "sensor_lon": (-180, 180),
    "altitude_m": ALTITUDES_M,
    "existence": (0, 1),
}

plain_json = msgspec.json.Decoder(PlainReport | list[PlainReport]).decode
plain_msgpack = msgspec.msgpack.Decoder(PlainReport | list[PlainReport]).decode


def decode_all(decode: Callable[[Any], Any], values: Sequence[Any]) -> list[Any] | None:
    """A plain report or a list of them for each value, unless one is anything else."""
    try:
        return list(map(decode, values))
    except (ValueError, TypeError, IndexError, RecursionError):
        return None


def as_plain(records: Sequence[Any]) -> Sequence[PlainReport] | None:
    if records and type(records[0]) is PlainReport:
        return records
    try:
        return msgspec.convert(records, list[PlainReport])
    except (ValueError, TypeError, OverflowError):
        return None


def as_record(item: Any) -> Any:
    """A plain report as the map that it came from. Anything else passes."""
    if type(item) is not PlainReport:
        return item
    return {key: value for key, value in msgspec.to_builtins(item).items() if value == value}


def plain_batch(
    reports: Sequence[PlainReport],
    origins: Sequence[Any],
    types: EvidenceReader,
    limits: Limits,
    max_speed_mps: float,
) -> ReportBatch | None:
    """None if some value needs a closer look."""

    def names(column: list[Any], absent: str | None) -> list[Any]:
        return _by_value(
            lambda text: read_text("" if text is None else text, limits) or absent, column
        )

    # A comprehension for each field is twice as quick as `attrgetter`.
    counts = [r.count for r in reports]
    clean_ids = clean_texts([r.id for r in reports], limits)
    if clean_ids is None or max(set(counts)) > limits.count:
        return None
    sides = _by_value(AFFILIATIONS.index, [r.affiliation for r in reports])
    try:
        batch = ReportBatch(
            time=_floats([r.time for r in reports]),
            lat=_floats([r.lat for r in reports]),
            lon=_floats([r.lon for r in reports]),
            error_m=_floats([r.error_m for r in reports]),
            speed_mps=_floats([r.speed_mps for r in reports]),
            course_deg=_bearings([r.course_deg for r in reports]),
            count=_integers(counts),
            affiliation=_integers(sides),
            ids=clean_ids,
            areas=names([r.area for r in reports], DEFAULT_AREA),
            sensors=names([r.sensor for r in reports], None),
            tracks=names([r.track for r in reports], None),
            evidence=[types.of_plain(r.types, r.mass) for r in reports],
            origins=origins,
            error_minor_m=_floats([r.error_minor_m for r in reports]),
            error_bearing_deg=_bearings([r.error_bearing_deg for r in reports]),
            scans=names([r.scan for r in reports], None),
            radial_mps=_floats([r.radial_mps for r in reports]),
            sensor_lat=_floats([r.sensor_lat for r in reports]),
            sensor_lon=_floats([r.sensor_lon for r in reports]),
            altitude_m=_floats([r.altitude_m for r in reports]),
            existence=_floats([r.existence for r in reports]),
            conditions=[r.condition for r in reports],
        )
    except RecordError:
        return None
    named = all(map(NO_NAME.isdisjoint, (batch.tracks, batch.scans)))
    return batch if named and _is_ordinary(batch, max_speed_mps) else None


def alike_batch(
    lines: AlikeLines, examples: ReportBatch, origins: Sequence[Any], max_speed_mps: float
) -> ReportBatch | None:
    """`examples` is the `plain_batch` of the lines' examples. None as for that."""
    for name, column in lines.measured.items():
        least, most = MEASURED[name]
        if np.fmin.reduce(column) < least or np.fmax.reduce(column) > most:
            return None
        if name.endswith("_deg"):
            column[column == 360] = 0
        # They differ where a key is written so that it was not found, or twice.
        if column[lines.example_rows].tobytes() != getattr(examples, name).tobytes():
            return None
    if [lines.ids[row] for row in lines.example_rows.tolist()] != examples.ids:
        return None
    measured: dict[str, Any] = lines.measured
    alike = replace(examples, ids=[""] * len(examples)).take(lines.like)
    batch = replace(alike, **measured, ids=lines.ids, origins=origins)
    return batch if _is_ordinary(batch, max_speed_mps) else None


def _is_ordinary(batch: ReportBatch, max_speed_mps: float) -> bool:
    """Whether no id or measurement stands for "unknown"."""
    odd = (batch.lat == 0) & (batch.lon == 0)
    odd |= np.isnan(batch.error_minor_m) != np.isnan(batch.error_bearing_deg)
    odd |= (batch.sensor_lat == 0) & (batch.sensor_lon == 0)
    odd |= np.isnan(batch.sensor_lat) != np.isnan(batch.sensor_lon)
    odd |= marks_unknown("radial_mps", batch.radial_mps, batch.radial_mps, max_speed_mps)
    odd |= marks_unknown("speed_mps", batch.speed_mps, batch.speed_mps, max_speed_mps)
    odd |= marks_unknown("error_m", batch.error_m, batch.error_m, max_speed_mps)
    return NO_NAME.isdisjoint(batch.ids) and not odd.any()


def _is_uniform(column: list[Any]) -> bool:
    """As it is for a field that the feed leaves out."""
    return column[0] is column[-1] and column.count(column[0]) == len(column)


def _floats(column: list[float | None]) -> np.ndarray:
    try:
        return np.frombuffer(struct.pack(f"{len(column)}d", *column)) + 0.0
    except struct.error:  # a null
        return np.array(column, np.float64) + 0.0


def _bearings(column: list[float | None]) -> np.ndarray:
    degrees = _floats(column)
    degrees[degrees == 360] = 0
    return degrees


def _integers(column: list[int]) -> np.ndarray:
    if _is_uniform(column):
        return np.full(len(column), column[0], np.int64)
    return np.array(column, np.int64)


def _by_value(read: Callable[[Any], Any], column: list[Any]) -> list[Any]:
    if _is_uniform(column):
        return [read(column[0])] * len(column)
    found = {value: read(value) for value in set(column)}
    return [found[value] for value in column]
