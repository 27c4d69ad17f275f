"""CSV and TSV, with any title above the header."""

import csv
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from stream_agg._formats.problems import RecordError, Warnings, malformed, shown, too_large
from stream_agg._formats.readers.streams import lines_of
from stream_agg._formats.records.moments import has_whole_time, may_choose_time
from stream_agg._formats.records.names import find_sources, missing_fields
from stream_agg._formats.records.shapes import Records
from stream_agg._model.config import Config
from stream_agg._model.mapping import FeedMapping
from stream_agg._model.reports import Cause

_DELIMITERS = ",;\t| "
_LONGEST_HEADER = 2**16
_MOST_LINES_IN_A_CELL = 100


@dataclass(frozen=True)
class Header:
    line: int  # 0 if the mapping names the columns
    delimiter: str
    names: Sequence[str]
    missing: Sequence[str]  # the required fields that it has no column for


def read_header(line: str, number: int, mapping: FeedMapping) -> Header:
    """The line as a header, with the delimiter that makes the most of it."""
    found = []
    for delimiter in mapping.delimiter or _DELIMITERS:
        cells = _cells(line[:_LONGEST_HEADER].removeprefix("#"), delimiter) or []
        names = [cell.strip().strip("'") for cell in cells]
        if mapping.columns:
            fits = len(names) >= len(mapping.columns)
            names, number = list(mapping.columns) if fits else [], 0
        sources = find_sources(names, mapping)
        missing = missing_fields(names, mapping)
        # Words with spaces between are more often a title, so nearly all must be known.
        known = sum(map(len, sources.values()))
        if delimiter != " " or mapping.delimiter or (not missing and known == len(names)):
            found.append(Header(number, delimiter, names, missing))
    return min(found, key=lambda header: (len(header.missing), -len(header.names)))


def has_unnamed_time(header: Header, row: str, mapping: FeedMapping) -> bool:
    """Whether all that a header lacks is the time, which its first row shows under another name."""
    if list(header.missing) != ["time"]:
        return False
    cells = _cells(row, header.delimiter) or []
    return may_choose_time(mapping) and has_whole_time(dict(zip(header.names, cells, strict=False)))


def read_table(
    texts: Iterable[str], header: Header, config: Config, warnings: Warnings
) -> Iterator[Records]:
    for name, times in Counter(header.names).items():
        if times > 1 and any(find_sources([name], config.mapping).values()):
            warnings.once(f"two columns are called {shown(name)}; the first is read")
    table = _RowReader(header, config)
    waiting: list[str] = []
    number = 1
    for first, lines in lines_of(texts, config.limits.record_bytes):
        skipped = max(0, header.line + 1 - first)
        number, waiting = first + skipped - len(waiting), waiting + lines[skipped:]
        records, used = table.read(waiting, number, last=False)
        number, waiting = number + used, waiting[used:]
        yield records
    yield table.read(waiting, number, last=True)[0]


class _RowReader:
    def __init__(self, header: Header, config: Config) -> None:
        self._limits, self._delimiter = config.limits, header.delimiter
        self._names = list(header.names)
        while not self._names[-1]:
            self._names.pop()
        # A repeated name gets a key that matches no field.
        first = {name: index for index, name in reversed(list(enumerate(self._names)))}
        self._keys = [name if first[name] == i else i for i, name in enumerate(self._names)]

    def read(self, lines: list[str], first: int, last: bool) -> tuple[Records, int]:
        """The records, and how many lines they took. A cell in quotes may wait for more."""
        items: list[Any] = []
        numbers: list[int] = []
        at = 0
        while at < len(lines):
            line, size = lines[at], 1
            item: Any = None
            if len(line) > self._limits.record_bytes:
                item = too_large(self._limits)
            elif (cells := _cells(line, self._delimiter)) is None:
                cells, size = self._spanning(lines[at : at + _MOST_LINES_IN_A_CELL])
                if cells is None and size == len(lines) - at and not last:
                    break
                if cells is None:
                    item, size = _unreadable(line), 1
            if item is None and cells is not None:
                item = self._record(cells)
            if item is not None:
                items.append(item)
                numbers.append(first + at)
            at += size
        return Records(items, numbers), at

    def _spanning(self, lines: list[str]) -> tuple[list[str] | None, int]:
        """The cells of a row with line ends in quotes, and how many lines were looked at."""
        for size in range(2, len(lines) + 1):
            alone = _cells(lines[size - 1], self._delimiter)
            if alone and len(alone) >= len(self._names) and lines[size - 1].count('"') % 2 == 0:
                return None, 0  # a whole row, so the line before it was cut off
            cells = _cells("\n".join(lines[:size]), self._delimiter)
            if cells is not None:
                return (cells, size) if len(cells) >= len(self._names) else (None, 0)
        return None, len(lines) if len(lines) < _MOST_LINES_IN_A_CELL else 0

    def _record(self, cells: list[str]) -> Any:
        """None for an empty row, a comment or a repeated header."""
        width = len(self._names)
        if not "".join(cells).strip():
            return None
        if (
            cells[0].strip() == self._names[0]
            and list(map(str.strip, cells[:width])) == self._names
        ):
            return None
        if len(cells) < width or "".join(cells[width:]).strip():
            if cells[0].startswith(("#", "```")):
                return None
            cause = "it may be cut off" if len(cells) < width else "a cell may need quotes"
            return malformed(f"has {len(cells)} cells where the header has {width}; {cause}")
        return dict(zip(self._keys, cells, strict=False))


def _unreadable(line: str) -> RecordError:
    if len(line) > csv.field_size_limit():
        return RecordError(
            f"a cell is longer than {csv.field_size_limit():,} characters", Cause.LIMIT
        )
    return malformed("a quote is not closed: the line is cut off")


def _cells(line: str, delimiter: str) -> list[str] | None:
    """None if a quote is left open. Some loggers pad their cells with zero bytes."""
    if "\0" in line:
        line = line.replace("\0", " ").strip(" ")
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    # With its quote open, a line draws the next one in.
    rows = csv.reader([line, ""], delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(rows)
    except csv.Error:
        return None
    return cells if rows.line_num == 1 else None
