"""msgpack: maps, or arrays of maps, one after another."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import msgpack

from stream_agg._formats.problems import malformed, too_deep, too_large
from stream_agg._formats.records.plain import decode_all, plain_msgpack
from stream_agg._formats.records.shapes import Records
from stream_agg._model.config import Config
from stream_agg._model.limits import Limits

_MAP = rb"(?:[\x81-\x8f]|\xde..|\xdf....)"
_ARRAY = rb"(?:[\x90-\x9f]|\xdc..|\xdd....)"
_ARRAYS = re.compile(_ARRAY + b"++", re.S)
_KEY = rb"(?:[\xa1-\xbf]|[\xd9\xc4].)[ -~]"
_RECORD = re.compile(rb"(?![\x81\x82])" + _MAP + _KEY, re.S)
_START = re.compile(_ARRAY + b"*+" + _MAP + _KEY, re.S)
_ERRORS = (ValueError, TypeError, OverflowError, msgpack.UnpackException)
# A length is believed before its data arrives, so a false one must not reserve much.
_LONGEST_LIST = 2**17
# The unpacker gives up deeper than this, so no record starts within so many bytes.
_DEEPEST = 1000


def is_msgpack(head: bytes) -> bool:
    return bool(_START.match(head)) or head[:4] in (b"\x90", b"\x80", b"\x91" * 4)


def decode_msgpack(data: bytes, limits: Limits) -> Any:
    """The value, or a `RecordError`."""
    try:
        return msgpack.unpackb(data, strict_map_key=False)
    except _ERRORS as error:
        return _fault(error, limits)


def _fault(error: Exception, limits: Limits) -> Any:
    if isinstance(error, msgpack.StackError):
        return too_deep(limits)
    cut = "incomplete" in str(error)
    return malformed("not valid msgpack: it is cut off" if cut else "not valid msgpack or JSON")


def read_msgpack(chunks: Iterable[bytes], config: Config) -> Iterator[Records]:
    scanner, count = _MapScanner(config), 0
    for chunk in chunks:
        items = scanner.feed(chunk)
        yield Records(items, range(count + 1, count + 1 + len(items)))
        count += len(items)
    items = scanner.feed(b"", last=True)
    yield Records(items, range(count + 1, count + 1 + len(items)))


class _MapScanner:
    """msgpack has no separators, so after damage it looks for the first key of a record."""

    def __init__(self, config: Config) -> None:
        self._limits, self._try_plain = config.limits, not config.mapping.given
        self._rest = b""
        self._next_record = _RECORD
        self._lost = False
        self._mended = True  # a good record has come since the last damage

    def feed(self, more: bytes, last: bool = False) -> list[Any]:
        data, at = self._rest + more, 0
        if self._try_plain and not (last or self._lost) and (plain := self._plain(data)):
            return plain
        items: list[Any] = []
        while at < len(data):
            if self._lost:
                found = self._next_record.search(data, at)
                if not found:
                    at = max(at, len(data) - 64)
                    break
                at, self._lost = found.start(), False
            at = self._unpack(data, at, items, last)
            if not self._lost:
                break
        self._rest = data[at:]
        return items

    def _plain(self, data: bytes) -> list[Any] | None:
        """All the whole values in one step, as if they were an array."""
        unpacker = msgpack.Unpacker(max_buffer_size=0)
        unpacker.feed(data)
        count = end = 0
        try:
            while True:
                unpacker.skip()
                count, end = count + 1, unpacker.tell()
        except msgpack.OutOfData:
            array = b"\xdd" + count.to_bytes(4) + data[:end]
        except _ERRORS:
            return None
        values = end <= self._limits.record_bytes and decode_all(plain_msgpack, [array])
        if not (values and values[0]):
            return None
        self._rest, self._mended = data[end:], True
        return list(values[0])

    def _unpack(self, data: bytes, at: int, items: list[Any], last: bool) -> int:
        """Reads on until the data ends or is damaged, and returns the place."""
        limits = self._limits
        unpacker = msgpack.Unpacker(
            strict_map_key=False,
            max_buffer_size=0,
            max_array_len=_LONGEST_LIST,
            max_map_len=_LONGEST_LIST,
        )
        unpacker.feed(memoryview(data)[at:])
        base, previous, step = at, None, 1
        while at < len(data):
            try:
                if 0x90 <= data[at] <= 0x9F or data[at] in b"\xdc\xdd":
                    # An array's items are records too, so it need not fit in memory.
                    headers = _ARRAYS.match(data, at)
                    if headers and headers.end() - at > 5 * limits.nesting:
                        raise msgpack.StackError
                    unpacker.read_array_header()
                    at = base + unpacker.tell()
                    continue
                item = unpacker.unpack()
                if type(item) is not dict:
                    raise ValueError
            except msgpack.OutOfData:
                if len(data) - at > limits.record_bytes:
                    fault = too_large(limits)
                elif last:
                    fault = malformed("not valid msgpack: it is cut off")
                else:
                    return at
            except _ERRORS as error:
                deep = isinstance(error, msgpack.StackError)
                fault = too_deep(limits) if deep else malformed("not a valid msgpack map")
                if deep and at < len(data) - _DEEPEST and not _ARRAYS.match(data, at):
                    step = _DEEPEST
            else:
                end = base + unpacker.tell()
                items.append(item if end - at <= limits.record_bytes else too_large(limits))
                if self._next_record is _RECORD and len(item) > 2:
                    key = re.escape(msgpack.packb(next(iter(item))))
                    self._next_record = re.compile(_MAP + key, re.S)
                previous, at, self._mended = at, end, True
                continue
            mended, self._lost, self._mended = self._mended, True, False
            found = previous is not None and self._next_record.search(data, previous + 1)
            if found and found.start() < at:
                # The last record was cut short, and swallowed the start of this one.
                items[-1] = malformed("not valid msgpack: it is cut off")
                return found.start()
            if mended:
                items.append(fault)
            return at + step
        return at
