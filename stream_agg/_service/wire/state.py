"""The state topic's format. Each partition has one writer, the owner of that routed partition.

It holds named values, each cut into records with the keys `0/NAME`, `1/NAME`, and so on. Every
transaction ends with the record `progress`. A checkpoint writes all values again, so a restore
reads only from there on, however far behind compaction is.
"""

import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec

from stream_agg._service.errors import RefusedError
from stream_agg._service.wire.records import Record
from stream_agg._service.wire.routed import RouterPositions

STATE_VERSION = 2
PROGRESS_KEY = b"progress"

_HEADERS = [("version", b"%d" % STATE_VERSION)]
_READABLE = [b"%d" % version for version in range(1, STATE_VERSION + 1)]


class WorkerProgress(msgspec.Struct, frozen=True, omit_defaults=True):
    partitions: int  # of the routed topic, which decides where an area lives
    position: int  # in the routed partition: all before it is published
    checkpoint_position: int  # in the routed partition: all before it is in the checkpoint
    state_start: int  # in the state partition: no live value lies before it
    digest: int  # of all live records
    # Version 2 added these. The defaults stand for "not known".
    routed_id: str = ""
    picture_partitions: int = 0  # how many areas are spread over, whatever the topic gains
    router: RouterPositions | None = None  # the last before `position`, in partition 0
    # What made the pictures since the checkpoint. A release that lacks this ignores it.
    maker: str = ""

    def record(self) -> Record:
        return PROGRESS_KEY, msgspec.json.encode(self), _HEADERS


class StateError(RefusedError):
    """The stored state cannot be used, and must be left as it is."""


def check_version(record: Any) -> None:
    version = dict(record.headers).get("version")
    if version not in _READABLE:
        found = f"version {version[:20].decode(errors='replace')}" if version else "no version"
        raise StateError(
            f"the checkpoint has {found}, and this release reads up to {STATE_VERSION}; "
            "run the release that wrote it, or a later one"
        )


def read_progress(record: Any) -> WorkerProgress:
    """From the last record of a partition."""
    check_version(record)
    if record.key != PROGRESS_KEY:
        raise StateError("it ends with a record that stream-agg did not write")
    try:
        return msgspec.json.decode(record.value or b"", type=WorkerProgress)
    except msgspec.MsgspecError as error:
        raise StateError(f"the progress record is damaged ({error})") from error


class StateRecords:
    """Knows which records are live, so that none is left behind when a value shrinks or goes."""

    def __init__(self) -> None:
        self._sums: dict[str, list[int]] = {}

    @property
    def digest(self) -> int:
        return sum(map(sum, self._sums.values())) % 2**32

    def load(self, records: Iterable[Any], progress: WorkerProgress) -> dict[str, bytes]:
        """The values, from the records that were read back."""
        live = {record.key: record.value for record in records}
        pieces: dict[str, dict[int, bytes]] = {}
        for key, value in live.items():
            index, _, name = (key or b"").partition(b"/")
            if value is not None and index.isdigit():
                pieces.setdefault(name.decode(errors="replace"), {})[int(index)] = value
        ordered = {name: [found[i] for i in sorted(found)] for name, found in pieces.items()}
        self._sums = {name: list(map(zlib.crc32, parts)) for name, parts in ordered.items()}
        if self.digest != progress.digest:
            raise StateError("the checkpoint is damaged, or a part of it has been deleted")
        return {name: b"".join(parts) for name, parts in ordered.items()}

    def changes(self, values: Mapping[str, bytes | None], size: int) -> list[Record]:
        """The records that store these values, in pieces of `size`. None deletes a value."""
        records: list[Record] = []
        for name, value in values.items():
            data = value or b""
            pieces = [data[start : start + size] for start in range(0, len(data), size)]
            stale = len(self._sums.pop(name, ())) - len(pieces)
            if pieces:
                self._sums[name] = list(map(zlib.crc32, pieces))
            for index, piece in enumerate([*pieces, *[None] * stale]):
                records.append((f"{index}/{name}".encode(), piece, _HEADERS))
        return records
