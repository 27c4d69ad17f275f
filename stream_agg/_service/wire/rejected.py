"""The records of the rejected topic."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from stream_agg._model.reports import Rejection
from stream_agg._service.wire.records import Record, Topic

_VERSION = b"1"
_MESSAGE_BYTES = 512
_KEY_BYTES = 512


class SourceRecord(NamedTuple):
    """The record that a report came in. Checkpoints hold these, so the order is fixed."""

    partition: int | str  # of the reports topic, or TOPIC/NUMBER for one of a feed's
    offset: int
    key: bytes | None
    value: bytes | None

    @classmethod
    def of(cls, record: Any) -> "SourceRecord":
        return cls(record.partition, record.offset, record.key, record.value)


class RejectedReport(NamedTuple):
    source: SourceRecord
    cause: str
    field: str | None
    message: str

    @classmethod
    def of(cls, source: SourceRecord, rejection: Rejection) -> "RejectedReport":
        return cls(source, rejection.cause.value, rejection.field, rejection.message)


def rejected_records(
    refusals: Iterable[RejectedReport], source_topic: str, topic: Topic
) -> list[Record]:
    """One for each record and cause, or a long list of bad reports would be copied for each."""
    alike: dict[tuple[int | str, int, str], list[RejectedReport]] = {}
    for refusal in refusals:
        source = refusal.source
        alike.setdefault((source.partition, source.offset, refusal.cause), []).append(refusal)
    return [_record(group, source_topic, topic) for group in alike.values()]


def _record(refusals: list[RejectedReport], source_topic: str, topic: Topic) -> Record:
    source, cause, field, message = refusals[0]
    feed_topic, _, partition = str(source.partition).rpartition("/")
    headers = [
        ("version", _VERSION),
        ("cause", cause.encode()),
        ("message", _short(message)),
        *([("field", _short(field))] if field else []),
        ("topic", (feed_topic or source_topic).encode()),
        ("partition", partition.encode()),
        ("offset", b"%d" % source.offset),
        ("count", b"%d" % len(refusals)),
    ]
    key, value = source.key and source.key[:_KEY_BYTES], source.value
    if key is None and topic.needs_keys:
        key = b""
    room = topic.value_bytes(len(key or b"") + sum(len(n) + len(v) + 4 for n, v in headers))
    if value is not None and len(value) > room:
        headers.append(("cut_from", b"%d" % len(value)))
        value = value[:room]
    return key, value, headers


def _short(text: str) -> bytes:
    return text.encode(errors="replace")[:_MESSAGE_BYTES].decode(errors="ignore").encode()
