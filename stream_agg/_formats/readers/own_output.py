"""Tells our own pictures from reports. Read back, each would be evidence for itself, and grow."""

from collections.abc import Mapping
from typing import Any

from stream_agg._formats.problems import Warnings

_UID_START = "stream-agg."
# An entity has these in every format, and so has a picture or its tick marker.
_SIGNATURES = ({"level", "members", "last_seen"}, {"schema", "area", "time", "events"})
# A record with none of these keys is not ours. A gateway that turns events into JSON keeps the uid.
TELLING_KEYS = frozenset(("last_seen", "events", "uid", "@uid"))


def is_own_uid(uid: Any) -> bool:
    return isinstance(uid, str) and uid.startswith(_UID_START)


def is_own_record(record: Mapping[Any, Any]) -> bool:
    if TELLING_KEYS.isdisjoint(record):
        return False
    by_uid = is_own_uid(record.get("uid") or record.get("@uid"))
    return by_uid or any(record.keys() >= signature for signature in _SIGNATURES)


def note_own_output(warnings: Warnings) -> None:
    warnings.once("stream-agg's own output is among the input, and is skipped: it is no evidence")
