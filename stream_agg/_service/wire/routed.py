"""The routed topic's format: batches of checked reports, and heartbeats of the wall clock.

The passing of time is in the topic too, so what a worker publishes depends on that topic alone,
and reading it again gives the same pictures.

Versions 2 and 3 added columns. A batch is written in the oldest version that holds it, so that old
workers carry on beside new ones, and refuse a batch rather than read half of it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from stream_agg._model.reports import OPTIONAL_NUMBERS, Correction, Evidence, Look, ReportBatch
from stream_agg._service.errors import RefusedError
from stream_agg._service.wire.records import Record
from stream_agg._service.wire.rejected import SourceRecord

_VERSIONS = {number: ("version", b"%d" % number) for number in (1, 2, 3)}
_MORE = ("more", b"")
_WAY_OUT = "run the release that wrote it, or a later one"
_FLOATS = ("time", "lat", "lon", "error_m", "speed_mps", "course_deg")
_INTEGERS = ("count", "affiliation")
_OPTIONAL_TEXTS = ("scans", "levels", "track_kinds", "conditions", "names")
_NODE_FIELDS_OF_VERSION_1 = 4
_COLUMNS_OF_VERSION_2 = {"error_minor_m", "error_bearing_deg", "scans", "levels", "track_kinds"}


class RouterPositions(msgspec.Struct, frozen=True):
    """All before these offsets of an input topic has been routed.

    They have a version of their own, so that the heartbeat which carries them stays readable to
    workers of the first release during an upgrade. Version 2 added feeds, and more of each node.
    """

    topic: str
    topic_id: str
    offsets: dict[int, int]
    nodes: dict[str, Any] = {}  # what the records before them have said of SAPIENT nodes
    version: int = 1
    feeds: "list[RouterPositions]" = []  # of the other input topics

    @classmethod
    def of(cls, first: "RouterPositions", *feeds: "RouterPositions") -> "RouterPositions":
        """In the oldest version that holds them."""
        is_new = feeds or any(
            len(node) > _NODE_FIELDS_OF_VERSION_1 for node in first.nodes.values()
        )
        return msgspec.structs.replace(first, feeds=list(feeds), version=2 if is_new else 1)

    def by_topic(self) -> "dict[str, RouterPositions]":
        first = msgspec.structs.replace(self, feeds=[])
        return {each.topic: each for each in (first, *self.feeds)}

    def __post_init__(self) -> None:
        if self.version not in (1, 2):
            raise RefusedError(
                f"the record of the router's positions has version {self.version}; {_WAY_OUT}"
            )


class Heartbeat(msgspec.Struct, tag="pulse", omit_defaults=True):
    """The router was caught up for this long."""

    seconds: float
    idle_after_s: float
    positions: RouterPositions | None = None

    @classmethod
    def carrying(cls, positions: RouterPositions) -> "Heartbeat":
        """It moves no clock, so a worker of the first release passes over it."""
        return cls(0.0, math.inf, positions)


class RoutedBatch(msgspec.Struct, tag="reports", omit_defaults=True):
    """Reports in columns, and the records that they came in, for the rejected topic."""

    floats: bytes  # little-endian float64: the _FLOATS, one column after another
    integers: bytes  # little-endian int64: the _INTEGERS, then each row's record
    ids: Sequence[str]
    areas: Sequence[str]
    sensors: Sequence[str | None]
    tracks: Sequence[str | None]
    evidence: Sequence[Evidence]
    # Partition as in `SourceRecord`, offset, timestamp, key and value.
    records: list[tuple[int | str, int, int, bytes | None, bytes | None]]
    # Version 2: the optional columns that some report has.
    numbers: dict[str, bytes] = {}  # little-endian float64
    texts: dict[str, Sequence[str | None]] = {}
    corrections: Sequence[Correction | None] | None = None
    # Version 3: more of `numbers` and `texts`, the records of feeds, and these.
    looks: Sequence[Look | None] | None = None

    @classmethod
    def of(cls, reports: ReportBatch, records: Sequence[Any], record: np.ndarray) -> "RoutedBatch":
        """`record` has, for each report, an index into `records`."""
        used, record = np.unique(record, return_inverse=True)
        integers = [*(getattr(reports, name) for name in _INTEGERS), record]
        numbers = {name: np.asarray(getattr(reports, name), "<f8") for name in OPTIONAL_NUMBERS}
        return cls(
            np.array([getattr(reports, name) for name in _FLOATS], "<f8").tobytes(),
            np.array(integers, "<i8").tobytes(),
            reports.ids,
            reports.areas,
            reports.sensors,
            reports.tracks,
            reports.evidence,
            [
                (each.partition, each.offset, each.timestamp or 0, each.key, each.value)
                for each in map(records.__getitem__, used.tolist())
            ],
            {name: each.tobytes() for name, each in numbers.items() if not np.isnan(each).all()},
            {name: each for name in _OPTIONAL_TEXTS if (each := _if_any(getattr(reports, name)))},
            _if_any(reports.corrections),
            _if_any(reports.looks),
        )

    def version(self) -> int:
        of_feeds = any(type(record[0]) is str for record in self.records)
        if of_feeds or self.looks or {*self.numbers, *self.texts} - _COLUMNS_OF_VERSION_2:
            return 3
        return 2 if self.numbers or self.texts or self.corrections else 1

    def reports(self) -> ReportBatch:
        *integers, record = self._integers().astype(np.int64)
        columns: dict[str, Any] = dict(zip(_INTEGERS, integers, strict=True))
        columns |= zip(_FLOATS, _floats(self.floats).reshape(len(_FLOATS), -1), strict=True)
        columns |= {name: _floats(data) for name, data in self.numbers.items()}
        columns |= self.texts
        return ReportBatch(
            **columns,
            ids=self.ids,
            areas=self.areas,
            sensors=self.sensors,
            tracks=self.tracks,
            evidence=self.evidence,
            origins=_Origins(self, record),
            corrections=self.corrections or (),
            looks=self.looks or (),
        )

    def sent_at(self, row: int) -> float:
        """The Kafka timestamp of a report's record, in epoch seconds."""
        return self.records[self._integers()[-1, row]][2] / 1000

    def sources(self, rows: Sequence[int]) -> Iterator[SourceRecord]:
        """The records that these reports came in, each once."""
        for index in np.unique(self._integers()[-1, rows]).tolist():
            partition, offset, _timestamp, key, value = self.records[index]
            yield SourceRecord(partition, offset, key, value)

    def _integers(self) -> np.ndarray:
        return np.frombuffer(self.integers, "<i8").reshape(len(_INTEGERS) + 1, -1)


def _if_any(column: Sequence[Any]) -> Sequence[Any] | None:
    return None if column.count(None) == len(column) else column


def _floats(data: bytes) -> np.ndarray:
    return np.frombuffer(data, "<f8").astype(np.float64)


class _Origins(Sequence[Any]):
    """The partition and offset of each report's record."""

    def __init__(self, batch: RoutedBatch, record: np.ndarray) -> None:
        self._records, self._record = batch.records, record

    def __len__(self) -> int:
        return len(self._record)

    def __getitem__(self, row: Any) -> Any:
        return self._records[self._record[row]][:2]


_DECODER = msgspec.msgpack.Decoder(RoutedBatch | Heartbeat)


def to_records(message: RoutedBatch | Heartbeat, value_bytes: int) -> list[Record]:
    """They have to go out in one transaction."""
    data = msgspec.msgpack.encode(message)
    version = _VERSIONS[message.version() if isinstance(message, RoutedBatch) else 1]
    pieces = [data[start : start + value_bytes] for start in range(0, len(data), value_bytes)]
    return [
        *((None, piece, [version, _MORE]) for piece in pieces[:-1]),
        (None, pieces[-1], [version]),
    ]


def is_last_piece(record: Any) -> bool:
    if not any(version in record.headers for version in _VERSIONS.values()):
        raise RefusedError(
            f"{record.topic} partition {record.partition} offset {record.offset} was not written "
            f"by this release of stream-agg; {_WAY_OUT}"
        )
    return _MORE not in record.headers


def from_bytes(data: bytes) -> RoutedBatch | Heartbeat | None:
    """None for what is left of one whose first pieces retention has deleted."""
    try:
        return _DECODER.decode(data)
    except msgspec.DecodeError:
        return None
