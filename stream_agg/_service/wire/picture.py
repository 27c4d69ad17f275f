"""The picture topic's protocol, both ways: pictures to records, and records back to pictures.

An area's live records are a dict of key to value. A tick writes those that changed, a tombstone for
each that went, and then the marker. The marker's `digest` header sums the live values, so a reader
knows when compaction has taken a part of that tick. Its `previous` header tells when whole ticks
have gone.
"""

from collections.abc import Iterable
from datetime import datetime
from typing import Any, NamedTuple

import msgspec
from isal.isal_zlib import crc32

from stream_agg._model.picture import (
    PICTURE_SCHEMA,
    Change,
    Entity,
    Event,
    Picture,
    SensorStatus,
    UnseenUnit,
    encoded_entities,
    format_time,
)
from stream_agg._service.wire.lean import StandingRecord, apply_updates, lean_records
from stream_agg._service.wire.records import Headers, Record

WRITER = "prefix"  # the header of a marker that says whose it is

_DIGEST, _TICK, _PREVIOUS = "digest", "tick", "previous"
_UNREADABLE = (ValueError, KeyError, msgspec.MsgspecError)
_ENCODERS: dict[str, Any] = {"msgpack": msgspec.msgpack.Encoder(), "json": msgspec.json.Encoder()}


class PictureFormatError(ValueError):
    """The topic holds something that this release cannot read."""


class _Schema(msgspec.Struct):
    schema: int


class _Dated(msgspec.Struct):
    time: str


class _Marker(_Schema):
    area: str
    time: str
    events: list[Event]
    # The first release wrote none of these.
    unseen: list[UnseenUnit] = []
    sensors: list[SensorStatus] = []
    unexplained: float = 0.0
    changes: list[Change] = []
    updates: bytes | msgspec.UnsetType = msgspec.UNSET  # only on a lean topic


class _Parted(msgspec.Struct):
    """Stands for a value that was too large for one record, and lies in KEY/#0, KEY/#1, ..."""

    parts: int = 0


_DECODERS: dict[type, tuple[Any, Any]] = {
    kind: (msgspec.msgpack.Decoder(kind), msgspec.json.Decoder(kind))
    for kind in (Entity, _Schema, _Dated, _Marker, _Parted)
}


def digest(values: Iterable[bytes]) -> int:
    return sum(map(crc32, values)) % 2**32


def area_of(key: bytes) -> bytes:
    """An area's name may hold a slash. An id may not."""
    head, _, tail = key.rpartition(b"/")
    return head.rpartition(b"/")[0] if _is_part(tail) else head


def _seconds(time: str) -> float:
    return datetime.fromisoformat(time).timestamp()


def _is_part(tail: bytes) -> bool:
    return tail[:1] == b"#" and tail[1:].isdigit()


def _part_key(key: bytes, index: int) -> bytes:
    return b"%b/#%d" % (key, index)


class EncodedPicture(NamedTuple):
    live: dict[bytes, bytes]
    digest: int
    marker: Record
    dated: Headers  # of each record
    standing: dict[str, StandingRecord]  # empty unless the topic is lean

    def changes_since(self, before: dict[bytes, bytes]) -> list[Record]:
        live, old, dated = self.live, before.get, self.dated
        records: list[Record] = [(k, value, dated) for k, value in live.items() if old(k) != value]
        records += [(key, None, dated) for key in sorted(before.keys() - live.keys())]
        records.append(self.marker)
        return records


class PictureEncoder:
    def __init__(
        self, picture_format: str, value_bytes: int, prefix: str = "", lean: bool = False
    ) -> None:
        self._format, self._encode = picture_format, _ENCODERS[picture_format].encode
        self._value_bytes, self._prefix, self._lean = value_bytes, prefix.encode(), lean

    def encode(
        self,
        picture: Picture,
        previous: float | None = None,
        standing: dict[str, StandingRecord] | None = None,
    ) -> EncodedPicture:
        """`previous` is the time of the area's last tick, and `standing` what that one gave."""
        start, time = picture.area + "/", format_time(picture.time)
        updates: bytes | msgspec.UnsetType = msgspec.UNSET
        if self._lean:
            standing, updates = lean_records(picture, self._format, standing or {})
            live = {(start + key).encode(): record.value for key, record in standing.items()}
        else:
            live = encoded_entities(picture, self._format, start)
        marker_key = start.encode()
        rest = picture.events, picture.unseen, picture.sensors, picture.unexplained, picture.changes
        live[marker_key] = self._encode(_Marker(PICTURE_SCHEMA, picture.area, time, *rest, updates))
        if max(map(len, live.values())) > self._value_bytes:
            self._cut_into_parts(live)
        marker = live.pop(marker_key)
        total = digest(live.values())
        dated = [(_TICK, time.encode())]
        headers = [(_DIGEST, b"%d" % total), (WRITER, self._prefix), *dated]
        if previous is not None:
            headers.append((_PREVIOUS, format_time(previous).encode()))
        return EncodedPicture(live, total, (marker_key, marker, headers), dated, standing or {})

    def _cut_into_parts(self, live: dict[bytes, bytes]) -> None:
        size = self._value_bytes
        for key, value in list(live.items()):
            if len(value) > size:
                starts = range(0, len(value), size)
                for index, start in enumerate(starts):
                    live[_part_key(key, index)] = value[start : start + size]
                live[key] = self._encode(_Parted(len(starts)))


class HeldTick(NamedTuple):
    """An area's records as they stood at a marker. Decoding can wait, or never happen."""

    live: dict[bytes, bytes]
    key: bytes
    marker: bytes
    headers: Headers

    def is_whole(self) -> bool:
        stated = dict(self.headers).get(_DIGEST)
        return stated is None or stated == b"%d" % digest(self.live.values())

    @property
    def area(self) -> str:
        return self.key[:-1].decode(errors="replace")

    def time(self) -> float | None:
        """None if the marker is unreadable."""
        try:
            return _seconds(self._decode(self.key, self.marker, _Dated).time)
        except _UNREADABLE:
            return None

    def previous(self) -> float | None:
        """The time of the area's tick before, if the marker names it."""
        try:
            return _seconds((dict(self.headers)[_PREVIOUS] or b"").decode())
        except _UNREADABLE:
            return None

    def picture(self) -> Picture:
        try:
            schema = self._decode(self.key, self.marker, _Schema).schema
            if schema != PICTURE_SCHEMA:
                raise ValueError(f"schema {schema} needs a later release of stream-agg")
            marker = self._decode(self.key, self.marker, _Marker)
            entities = [
                self._decode(key, value, Entity)
                for key, value in self.live.items()
                if b"/#" not in key or not _is_part(key.rpartition(b"/")[2])
            ]
            if marker.updates:
                apply_updates(entities, marker.updates)
            time = _seconds(marker.time)
        except _UNREADABLE as error:
            problem = f"the picture of {self.area!r} is unreadable: {error}"
            raise PictureFormatError(problem) from error
        rest = marker.events, marker.unseen, marker.sensors, marker.unexplained, marker.changes
        return Picture(marker.area, time, entities, *rest)

    def _decode(self, key: bytes, value: bytes, kind: type) -> Any:
        is_json = value[:1] == b"{"
        try:
            return _DECODERS[kind][is_json].decode(value)
        except msgspec.ValidationError:
            parts = _DECODERS[_Parted][is_json].decode(value).parts
            if not parts:
                raise
        whole = b"".join(self.live[_part_key(key, index)] for index in range(parts))
        return _DECODERS[kind][is_json].decode(whole)


class PictureAssembler:
    """Follows the records of the topic. `live` has every area's keys and values."""

    def __init__(self) -> None:
        self.live: dict[bytes, dict[bytes, bytes]] = {}

    def take(self, key: bytes | None, value: bytes | None, headers: Headers) -> HeldTick | None:
        if not key:
            return None
        area = area_of(key)
        live = self.live.get(area)
        if live is None:
            live = self.live[area] = {}
        if value is None:
            live.pop(key, None)
        elif key[-1:] != b"/":
            live[key] = value
        else:
            if not live:
                del self.live[area]
            return HeldTick(live.copy(), key, value, headers)
        return None
