"""Binary messages one after another, each handed on as soon as its last byte has come."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

from stream_agg._formats.problems import RecordError, malformed, too_large
from stream_agg._formats.records.shapes import Records
from stream_agg._model.limits import Limits

# From the bytes, a message's start, and whether the input has ended: its value and its end. It
# raises `EOFError` if the message goes on, and `RecordError` if its end cannot be found.
Take = Callable[[bytes, int, bool], tuple[Any, int]]

_LONGEST_START = 16  # bytes


def read_framed(
    chunks: Iterable[bytes], take: Take, start: re.Pattern[bytes] | None, limits: Limits
) -> Iterator[Records]:
    """After damage, reading goes on at the next `start` where a message is whole."""
    data, count, lost = b"", 0, False
    for chunk in chain(chunks, [None]):
        data, at, items = data + (chunk or b""), 0, list[Any]()
        while at < len(data):
            if lost and start:
                if not (found := start.search(data, at)):
                    at = max(at, len(data) - _LONGEST_START)
                    break
                at = found.start()
            try:
                value, end = take(data, at, chunk is None)
            except EOFError:
                if chunk is not None and len(data) - at <= limits.record_bytes:
                    break
                fault = malformed("it is cut off") if chunk is None else too_large(limits)
            except RecordError as error:
                fault = error.with_traceback(None)
            else:
                items.append(too_large(limits) if end - at > limits.record_bytes else value)
                at, lost = end, False
                continue
            if start is None:
                items.append(RecordError(f"{fault.message}; no more can be read", fault.cause))
                yield Records(items, range(count + 1, count + 1 + len(items)))
                return
            items += [] if lost else [fault]
            at, lost = at + 1, True
        yield Records(items, range(count + 1, count + 1 + len(items)))
        data, count = data[at:], count + len(items)


def sized(data: bytes, start: int, size: int) -> tuple[bytes, int]:
    """So many bytes, and their end."""
    if start + size > len(data):
        raise EOFError
    return data[start : start + size], start + size
