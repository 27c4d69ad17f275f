"""The fast way in, for reports that are already in our own shape and in range.

It only ever accepts. Whatever does not fit goes to the careful reader, which gives the same result
for what does.
"""

import math
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta

from stream_agg._formats.problems import RecordError
from stream_agg._formats.values.evidence import EvidenceReader
from stream_agg._formats.values.texts import clean_texts, read_text
from stream_agg._formats.values.unknowns import NO_NAME, marks_unknown
from stream_agg._model.limits import Limits
from stream_agg._model.mapping import LARGEST_ERROR_M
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
    stream_agg: Literal[1] | None = None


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

    def column(name: str) -> list[Any]:
        return list(map(attrgetter(name), reports))

    def numbers(name: str) -> np.ndarray:
        return np.fromiter(map(attrgetter(name), reports), np.float64, len(reports)) + 0.0

    def names(name: str, absent: str | None) -> list[Any]:
        return _by_value(
            lambda text: read_text("" if text is None else text, limits) or absent, column(name)
        )

    counts = column("count")
    clean_ids = clean_texts(column("id"), limits)
    if clean_ids is None or max(counts) > limits.count:
        return None
    try:
        batch = ReportBatch(
            time=numbers("time"),
            lat=numbers("lat"),
            lon=numbers("lon"),
            error_m=numbers("error_m"),
            speed_mps=numbers("speed_mps"),
            course_deg=numbers("course_deg") % 360,
            count=np.array(counts, dtype=np.int64),
            affiliation=np.array(_by_value(AFFILIATIONS.index, column("affiliation")), np.int64),
            ids=clean_ids,
            areas=names("area", DEFAULT_AREA),
            sensors=names("sensor", None),
            tracks=names("track", None),
            evidence=list(map(types.of_plain, column("types"), column("mass"))),
            origins=origins,
            error_minor_m=numbers("error_minor_m"),
            error_bearing_deg=numbers("error_bearing_deg") % 360,
            scans=names("scan", None),
        )
    except RecordError:
        return None
    odd = (batch.lat == 0) & (batch.lon == 0)
    odd |= np.isnan(batch.error_minor_m) != np.isnan(batch.error_bearing_deg)
    odd |= marks_unknown("speed_mps", batch.speed_mps, batch.speed_mps, max_speed_mps)
    odd |= marks_unknown("error_m", batch.error_m, batch.error_m, max_speed_mps)
    named = all(map(NO_NAME.isdisjoint, (batch.ids, batch.tracks, batch.scans)))
    return batch if named and not odd.any() else None


def _by_value(read: Callable[[Any], Any], column: Sequence[Any]) -> list[Any]:
    found = {value: read(value) for value in set(column)}
    return [*found.values()] * len(column) if len(found) == 1 else [found[v] for v in column]
