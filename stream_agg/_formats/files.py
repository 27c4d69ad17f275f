"""Files of any format to batches of checked reports."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from stream_agg._formats.misfits import MisfitWatch
from stream_agg._formats.order import (
    OrderWatch,
    Reading,
    merge_by_arrival,
    merge_by_time,
    sort_by_time,
)
from stream_agg._formats.problems import InputError, Warnings, malformed, shown
from stream_agg._formats.readers.detect import COUNTED_IN, DATAGRAMS, open_records
from stream_agg._formats.readers.json import ScannedRecords
from stream_agg._formats.readers.messages import MessageReader
from stream_agg._formats.readers.streams import CHUNK_BYTES, decompressed, peek
from stream_agg._formats.readers.wrappers import Unwrapper
from stream_agg._formats.records.checker import RecordChecker
from stream_agg._formats.records.names import FieldSource
from stream_agg._formats.records.shapes import Records
from stream_agg._model.config import Config, of_feed
from stream_agg._model.reports import Cause, Rejection, ReportBatch
from stream_agg._model.table import suggestion

if TYPE_CHECKING:
    from stream_agg._formats.schemas.registry import Registry


def read_files(
    paths: Sequence[str],
    config: Config,
    warn: Callable[[str], None],
    sort: bool = False,
    sending: bool = False,
) -> "FileFeed":
    """`sending` leaves type names as written, and makes up no id or mass. Raises `InputError`."""
    return read_sources([whose(path, config) for path in paths], config, warn, sort, sending)


def read_sources(
    sources: Sequence[tuple[str | None, "str | LiveSource | InputFile"]],
    config: Config,
    warn: Callable[[str], None],
    sort: bool,
    sending: bool,
    registry: "Registry | None" = None,
) -> "FileFeed":
    """As `read_files`, for paths and sockets that each come after the name of their feed."""
    warnings, files = Warnings(warn), list[InputFile]()
    for feed, path in sources:
        if isinstance(path, InputFile):
            files.append(path)
            continue
        own = of_feed(config, feed)
        messages = MessageReader(own, warnings, registry)
        if isinstance(path, str):
            files.append(InputFile(path, own, warnings, messages, sending, watch_order=not sort))
        else:
            files.append(LiveInput(path, own, warnings, messages, sending))
    # What is sent is judged under the service's configuration.
    return FileFeed(
        files, config, sort, MisfitWatch(config, Warnings(_ignore) if sending else warnings)
    )


def _ignore(_warning: str) -> None:
    pass


def whose(path: str, config: Config) -> tuple[str | None, str]:
    """The feed and the path. A file is a feed's as FEED=FILE, or if it has its name or topic's."""
    name, marked, rest = path.partition("=")
    if marked and name in config.feeds and not os.path.exists(path):
        return name, rest
    if marked and config.feeds and not os.path.exists(path) and "/" not in name:
        raise InputError(f"{path}: no feed is called {name!r}; {suggestion(name, config.feeds)}")
    starts = {
        f"{start}.": name for name, feed in config.feeds.items() for start in (feed.topic, name)
    }
    fitting = [start for start in starts if f"{os.path.basename(path)}.".startswith(start)]
    return (starts[max(fitting, key=len)] if fitting and "://" not in path else None), path


class FileFeed:
    """Yields batches, which may be empty, each with the records refused on the way."""

    def __init__(
        self, files: list["InputFile"], config: Config, sort: bool, misfits: MisfitWatch
    ) -> None:
        self.files, self._config, self._sort, self.misfits = files, config, sort, misfits
        self.is_live = any(isinstance(file, LiveInput) for file in files)
        # Whether its reports need the mark that keeps a second mapping off them.
        self.is_mapped = config.mapping.given or any(file.config.mapping.given for file in files)

    def __iter__(self) -> Iterator[Reading]:
        for batch, rejections in self._merged([file.read() for file in self.files]):
            self.misfits.add(batch)
            yield batch, rejections

    def _merged(self, readings: list[Iterator[Reading]]) -> Iterator[Reading]:
        if self._sort:
            return sort_by_time(readings)
        if self.is_live:
            return merge_by_arrival(readings, self.files[0].no_reports())
        return readings[0] if len(readings) == 1 else merge_by_time(readings, self._config.window)

    @property
    def share_read(self) -> float | None:
        """None for a pipe."""
        if self._sort or not all(file.size for file in self.files):
            return None
        return min(1, sum(file.done for file in self.files) / sum(file.size for file in self.files))


def open_chunks(path: str) -> Iterator[bytes]:
    """A file, or standard input for "-", in pieces as they arrive."""
    # Unbuffered, so that a read returns what there is, and holds no lock at exit.
    source = sys.stdin.fileno() if path == "-" else path
    with open(source, "rb", buffering=0, closefd=path != "-") as stream:
        while chunk := stream.read(CHUNK_BYTES):
            yield chunk


class InputFile:
    def __init__(
        self,
        path: str,
        config: Config,
        warnings: Warnings,
        messages: MessageReader,
        sending: bool,
        watch_order: bool,
    ) -> None:
        self.name = "standard input" if path == "-" else path
        self.format: str | None = None
        self.problem: str | None = None  # why none of it could be read
        self.unsorted = False
        self.keys: list[Any] = []  # of its first records
        self.sources: dict[str, list[FieldSource]] = {}
        self.hemispheres: dict[str, list[Any]] = {}
        self.reports = self.done = 0
        self.config, self._path, self._warnings = config, path, warnings
        self._messages = messages
        self._reader = RecordChecker(config, warnings, verbatim=sending, in_order=True)
        self._wrappers = Unwrapper(config, warnings, in_order=True)
        self._order = OrderWatch(config.window) if watch_order else None
        self._read = 0
        self.size = self._size(path)

    def _size(self, path: str) -> int:
        if os.path.isdir(path):
            raise InputError(f"{path}: is a folder; name the files in it")
        try:
            return 0 if path == "-" else os.stat(path).st_size
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from error

    def read(self) -> Iterator[Reading]:
        damage: list[str] = []
        chunks = decompressed(self._chunks(), damage.append)
        try:
            self.format, groups = open_records(chunks, self.config, self._warnings, self._messages)
        except InputError as error:
            self.problem = damage[0] if damage else str(error)
            return
        for group in groups:
            if group.items:
                self.done = self._read
                yield self._check(group)
        if damage:
            yield self.no_reports(), [Rejection(self.name, Cause.MALFORMED, None, damage[0])]
        if self._order and self._order.finish():
            self._warn_of_order()

    def no_reports(self) -> ReportBatch:
        return self._reader.read([], [])[0]

    @property
    def is_sapient(self) -> bool:
        return self._wrappers.sapient.seen

    @property
    def wrappers(self) -> list[str]:
        """What its records came in."""
        return list(self._wrappers.opened)

    def _chunks(self) -> Iterator[bytes]:
        for chunk in open_chunks(self._path):
            # In pieces, so that progress through a compressed file is even.
            step = CHUNK_BYTES // 4 if self._path.endswith(".gz") else CHUNK_BYTES
            for start in range(0, len(chunk), step):
                self._read += len(piece := chunk[start : start + step])
                yield piece

    def _check(self, records: Records) -> Reading:
        batch, rejections = self._reports(records)
        if len(batch) and not self.reports and 36_526 < _middle(batch.time) < 60_000:
            self._warnings.once(
                f"{self.name}: its times are read as seconds since 1970; if they are a "
                'spreadsheet\'s dates, set mapping.fields.time.unit to "spreadsheet_days"'
            )
        self.reports += len(batch)
        if self._order and self._order.add(batch):
            self._warn_of_order()
        return batch, rejections

    def _reports(self, records: Records) -> Reading:
        prefix = f"{self.name}, {COUNTED_IN.get(self.format or '', 'line')} "
        if isinstance(records, ScannedRecords):
            origins = _Places(prefix, records.numbers)
            if self.keys and (batch := self._reader.read_alike(records.lines, origins)):
                return batch, []
            records = records.in_full()
        records = self._wrappers.unwrap(records)
        self._reader.learn(records.items)
        if not self.keys:
            self._describe(records.items[:1000])
        return self._reader.read(records.items, _Places(prefix, records.numbers))

    def _describe(self, records: list[Any]) -> None:
        mapping = self.config.mapping
        self.keys, self.sources, self.hemispheres = self._reader.describe(records)
        for field, rule in mapping.fields.items():
            if rule.sources and self.keys and not self.sources[field]:
                name = " + ".join(rule.sources)
                hint = suggestion(name, [key.lower() for key in self.keys[:200]])
                self._warnings.once(
                    f"{self.name}: its first records have no {shown(name)} "
                    f"(mapping.fields.{field}); {hint}"
                )

    def _warn_of_order(self) -> None:
        self._order, self.unsorted = None, True
        self._warnings.once(
            f"{self.name} is not in time order (sorted by vehicle?), so reports come too late "
            "to count; --sort puts them in order"
        )


class LiveSource(Protocol):
    """A socket. It waits out an outage by itself, and raises if it gives up."""

    name: str
    has_datagrams: bool

    def connections(self) -> Iterator[Iterator[bytes]]:
        """The chunks of one connection after another, or its datagrams."""


class LiveInput(InputFile):
    """Each connection starts afresh, so a message that an outage cut spoils no other."""

    def __init__(
        self,
        source: LiveSource,
        config: Config,
        warnings: Warnings,
        messages: MessageReader,
        sending: bool,
    ) -> None:
        super().__init__(source.name, config, warnings, messages, sending, watch_order=False)
        self._source = source

    def _size(self, path: str) -> int:
        return 0

    def read(self) -> Iterator[Reading]:
        for chunks in self._source.connections():
            for group in (
                self._of_datagrams(chunks)
                if self._source.has_datagrams
                else self._of_stream(chunks)
            ):
                if group.items:
                    yield self._check(group)

    def _of_datagrams(self, datagrams: Iterator[bytes]) -> Iterator[Records]:
        self.format = DATAGRAMS
        for number, datagram in enumerate(datagrams, 1):
            yield Records([self._messages.read(datagram)], [number])

    def _of_stream(self, chunks: Iterator[bytes]) -> Iterator[Records]:
        head, chunks = peek(chunks, 1)
        if not head:
            return
        try:
            self.format, groups = open_records(
                chunks, self.config, self._warnings, self._messages, live=True
            )
        except InputError as error:
            groups = iter([Records([malformed(str(error))], [1])])
        yield from groups


def _middle(times: np.ndarray) -> float:
    """`np.median` would first import numpy's masked arrays."""
    return float(np.sort(times)[len(times) // 2])


class _Places(Sequence[str]):
    """Origins such as "feed.csv, line 12", made only when asked for."""

    def __init__(self, prefix: str, numbers: Sequence[int]) -> None:
        self._prefix, self._numbers = prefix, numbers

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _Places(self._prefix, self._numbers[index])
        return f"{self._prefix}{self._numbers[index]}"

    def __iter__(self) -> Iterator[str]:
        return (f"{self._prefix}{number}" for number in self._numbers)
