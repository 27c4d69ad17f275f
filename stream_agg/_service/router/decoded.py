"""Records of the input topics, together with the checked reports that they hold."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stream_agg._formats.decoder import ReportDecoder
from stream_agg._formats.problems import InputError
from stream_agg._formats.schemas.registry import RegistryAwayError
from stream_agg._model.reports import Cause, Rejection, ReportBatch
from stream_agg._service.wire.records import UNREADABLE
from stream_agg._service.wire.rejected import SourceRecord

_log = logging.getLogger(__name__)

_RECORD_COLUMNS = ("offset", "timestamp", "size", "time", "areas")


@dataclass(frozen=True)
class Decoded:
    records: list[Any]
    offset: np.ndarray
    timestamp: np.ndarray
    size: np.ndarray
    time: np.ndarray  # of each record's first good report, or -inf
    areas: np.ndarray  # of the same, or None
    keyed: bool  # whether every record has its area as its key
    reports: ReportBatch
    record: np.ndarray  # for each report, an index into `records`
    rejections: list[Rejection]

    @classmethod
    def of(cls, records: list[Any], decoder: ReportDecoder) -> "Decoded":
        count = len(records)
        described = decoder.reads_schemas
        values = list(map(_with_schema_id, records)) if described else [r.value for r in records]
        reports, rejections = _decode(decoder, values, 0)
        rejections = [each for each in rejections if not _is_tombstone(records[each.origin])]
        record = np.fromiter(reports.origins, np.int64, len(reports))
        good, first = np.unique(record, return_index=True)
        time, areas = np.full(count, -np.inf), np.full(count, None)
        time[good], areas[good] = reports.time[first], np.array(reports.areas, object)[first]
        keys = np.array([each.key for each in records], object)[record]
        pairs = set(zip(keys.tolist(), reports.areas, strict=True))
        return cls(
            records,
            np.array([each.offset for each in records], np.int64),
            np.array([each.timestamp or 0 for each in records], np.int64),
            np.array([each.serialized_value_size + each.serialized_key_size for each in records]),
            time,
            areas,
            all(key == area.encode() for key, area in pairs),
            reports.without_origins(),  # `record` does their job
            record,
            [_with_source(each, records[each.origin]) for each in rejections],
        )

    def part(self, start: int, end: int) -> "Decoded":
        """Some records of one partition."""
        if end - start == len(self.records):
            return self
        rows = slice(*np.searchsorted(self.record, [start, end]).tolist())
        offsets = range(self.offset[start], self.offset[end - 1] + 1) if start < end else ()
        return replace(
            self,
            **{name: getattr(self, name)[start:end] for name in ("records", *_RECORD_COLUMNS)},
            reports=self.reports.take(rows).without_origins(),
            record=self.record[rows] - start,
            rejections=[each for each in self.rejections if each.origin.offset in offsets],
        )

    @classmethod
    def join(cls, parts: Sequence["Decoded"]) -> "Decoded":
        if len(parts) == 1:
            return parts[0]
        starts = np.cumsum([0, *(len(part.records) for part in parts[:-1])])
        return cls(
            records=[each for part in parts for each in part.records],
            **{n: np.concatenate([getattr(part, n) for part in parts]) for n in _RECORD_COLUMNS},
            keyed=all(part.keyed for part in parts),
            reports=ReportBatch.join([part.reports for part in parts]),
            record=np.concatenate([p.record + s for p, s in zip(parts, starts, strict=True)]),
            rejections=[each for part in parts for each in part.rejections],
        )


def _decode(
    decoder: ReportDecoder, values: list[bytes | None], first: int
) -> tuple[ReportBatch, list[Rejection]]:
    """The decoder should never raise. If it does, only the record that it raises on is lost."""
    try:
        return decoder.decode(values, range(first, first + len(values)))
    except (RegistryAwayError, InputError):
        raise  # the fault is not the record's
    except Exception as error:
        if len(values) == 1:
            _log.exception("reading a record failed, and it is set aside")
            message = f"reading it failed with {type(error).__name__}; the router's log has more"
            return decoder.decode([], [])[0], [Rejection(first, Cause.MALFORMED, None, message)]
    half = len(values) // 2
    parts = _decode(decoder, values[:half], first), _decode(decoder, values[half:], first + half)
    return ReportBatch.join([reports for reports, _ in parts]), parts[0][1] + parts[1][1]


def _with_schema_id(record: Any) -> bytes | None:
    """The id may travel in a header, in the same form as it has before the value."""
    prefix = record.value is not None and dict(record.headers).get("__value_schema_id")
    return prefix + record.value if prefix else record.value


def _is_tombstone(record: Any) -> bool:
    """Debezium sends one after each delete."""
    return record.value is None and bool(record.key) and UNREADABLE not in dict(record.headers)


def _with_source(rejection: Rejection, record: Any) -> Rejection:
    if record.value is None and (why := dict(record.headers).get(UNREADABLE)):
        rejection = replace(rejection, message=why.decode(errors="replace"))
    return replace(rejection, origin=SourceRecord.of(record))
