"""Writes values one after another, as JSON or as msgpack.

In JSON every value is followed by a comma, which a key or a closing bracket overwrites. In msgpack
a list or map gets one byte for its size, and is moved along when it proves to need more. A value
that finds no room marks the page as full, and nothing more is written.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_agg._compiled import inlined, lean
from stream_agg._compiled.memory import SHORT_BYTES, copy_short
from stream_agg._engine.encoding.texts import IS_ESCAPED, Texts

_DEEPEST = 4
CURSOR = np.dtype(
    [
        ("at", "i8"),
        ("json", "i8"),
        ("full", "i8"),
        ("depth", "i8"),
        ("starts", "i8", _DEEPEST),  # of the lists and maps that are open
        ("values", "i8", _DEEPEST),  # in each so far, keys included
    ]
)

_SPARE = SHORT_BYTES + 2  # enough for a number, or for a short text's copy and its marks
_QUOTE, _BACKSLASH, _COMMA, _COLON, _POINT, _MINUS, _ZERO, _E, _U, _Z = b'"\\,:.-0euZ'
_OPEN_LIST, _CLOSE_LIST, _OPEN_MAP, _CLOSE_MAP = b"[]{}"
_NULL = int.from_bytes(b"null")
_HEX = np.array(list(b"0123456789abcdef"))
_ESCAPES = np.array(list(b"uuuuuuuubtnufr".ljust(32, b"u")))  # of each control character
_TIME_DIGITS, _TIME_MARKS = (4, 2, 2, 2, 2, 2, 3), tuple(b"--T::.Z")
_DAYS_TO_1970 = 719_468  # from 1 March of the year 0
_TENS = 10.0 ** np.arange(16)
_EXACT = 1e15  # a float keeps every digit of a whole number below this


class Page(NamedTuple):
    data: np.ndarray
    cursor: np.ndarray  # one CURSOR record


def new_page(size: int, json: bool) -> Page:
    cursor = np.zeros(1, CURSOR)
    cursor["json"] = json
    return Page(np.empty(size, np.uint8), cursor)


@inlined
def _has_room(page: Page, size: int) -> bool:
    cursor = page.cursor[0]
    if cursor.at + size + _SPARE > len(page.data):
        cursor.full = 1
    return cursor.full == 0


@inlined
def _end_value(page: Page, at: int) -> None:
    cursor = page.cursor[0]
    cursor.values[cursor.depth] += 1
    page.data[at] = _COMMA
    cursor.at = at + (cursor.json if cursor.depth else 0)


@lean
def _big_endian(data: np.ndarray, at: int, value: int, size: int) -> int:
    for i in range(size):
        data[at + i] = (value >> 8 * (size - 1 - i)) & 255
    return at + size


@lean
def _sized(data: np.ndarray, at: int, tag: int, value: int) -> int:
    """msgpack's forms of 8, 16 and 32 bits have tags in a row, from this one."""
    form = int(value >= 2**8) + int(value >= 2**16)
    data[at] = tag + form
    return _big_endian(data, at + 1, value, 1 << form)


@lean
def put_digits(data: np.ndarray, at: int, value: int, least: int) -> int:
    size, bound = 1, 10
    while size < least or value >= bound:
        size, bound = size + 1, bound * 10
    _last_digits(data, at, value, size)
    return at + size


@inlined
def _last_digits(data: np.ndarray, at: int, value: int, size: int) -> int:
    """Returns the number that the digits before them make."""
    for i in range(size):
        value, data[at + size - 1 - i] = _tenth(value), _ZERO + value - 10 * _tenth(value)
    return value


@inlined
def _tenth(value: int) -> int:
    """Unsigned, which needs no correction towards minus infinity."""
    return np.int64(np.uint64(value) // np.uint64(10))  # type: ignore[return-value]


@lean
def put_null(page: Page) -> None:
    if _has_room(page, 0):
        cursor = page.cursor[0]
        value, size = (_NULL, 4) if cursor.json else (0xC0, 1)
        _end_value(page, _big_endian(page.data, cursor.at, value, size))


@lean
def put_count(page: Page, value: int) -> None:
    """From 0 to 2³² − 1."""
    if _has_room(page, 0):
        at = page.cursor[0].at
        if page.cursor[0].json:
            at = put_digits(page.data, at, value, 1)
        elif value < 128:
            at = _big_endian(page.data, at, value, 1)
        else:
            at = _sized(page.data, at, 0xCC, value)
        _end_value(page, at)


@lean
def put_number(page: Page, value: float, decimals: int) -> None:
    """Rounded as `np.round` does."""
    scale = _TENS[decimals]
    whole, cursor = np.rint(value * scale), page.cursor[0]
    if cursor.json and not math.isfinite(whole):
        put_null(page)
    elif _has_room(page, 0):
        if cursor.json:
            at = _decimal(page.data, cursor.at, whole, decimals)
        else:
            page.data[cursor.at] = 0xCB
            bits = int(np.float64(whole / scale).view(np.int64))
            at = _big_endian(page.data, cursor.at + 1, bits, 8)
        _end_value(page, at)


@lean
def _decimal(data: np.ndarray, at: int, whole: float, decimals: int) -> int:
    """whole / 10^decimals, with no needless zero, and an exponent if it is tiny or huge."""
    if math.copysign(1.0, whole) < 0:
        data[at], at, whole = _MINUS, at + 1, -whole
    if 0 < decimals <= 7 and whole < _EXACT and (whole >= 100 or decimals <= 5):
        return _fixed_point(data, at, int(whole), decimals)
    while whole >= _EXACT:
        whole, decimals = np.rint(whole / 10), decimals - 1
    digits = int(whole)
    while digits and digits % 10 == 0:
        digits, decimals = digits // 10, decimals - 1
    size, unit = 1, 1
    while digits >= 10 * unit:
        size, unit = size + 1, unit * 10
    exponent = size - 1 - decimals if digits else 0
    plain = -5 <= exponent < 16
    if plain:
        size, unit = max(decimals, 1) if digits else 1, 1
        for _ in range(size - decimals):
            digits *= 10
        for _ in range(size):
            unit *= 10
    else:
        size -= 1
    at = put_digits(data, at, digits // unit, 1)
    if size:
        data[at] = _POINT
        at = put_digits(data, at + 1, digits % unit, size)
    if plain:
        return at
    data[at], data[at + 1] = _E, _MINUS
    return put_digits(data, at + 1 + int(exponent < 0), abs(exponent), 1)


@inlined
def _fixed_point(data: np.ndarray, at: int, digits: int, decimals: int) -> int:
    """The usual case of `_decimal`, which needs no exponent."""
    size = 1
    while size + decimals < len(_TENS) and digits >= _TENS[size + decimals]:
        size += 1
    point = at + size
    _last_digits(data, at, _last_digits(data, point + 1, digits, decimals), size)
    data[point], end = _POINT, point + 1 + decimals
    while end > point + 2 and data[end - 1] == _ZERO:
        end -= 1
    return end


@lean
def put_time(page: Page, seconds: float) -> None:
    """As `format_time` does."""
    if not _has_room(page, 0):
        return
    days, of_day = divmod(int(np.rint(seconds * 1000)), 86_400_000)
    # Years are counted from 1 March, so that a leap day is the last of its year.
    century, day = divmod(4 * (days + _DAYS_TO_1970) + 3, 146_097)
    year, day = divmod(day | 3, 1461)
    month, day = divmod(5 * (day // 4) + 2, 153)
    year, month, day = 100 * century + year + int(month >= 10), (month + 2) % 12 + 1, day // 5 + 1
    clock = of_day // 3_600_000, of_day // 60_000 % 60, of_day // 1000 % 60, of_day % 1000
    parts = (year, month, day) + clock  # noqa: RUF005
    data, start, json = page.data, page.cursor[0].at, page.cursor[0].json
    at = start + 1
    for i in range(7 if of_day % 1000 else 6):
        _last_digits(data, at, parts[i], _TIME_DIGITS[i])
        at += _TIME_DIGITS[i] + 1
        data[at - 1] = _TIME_MARKS[i]
    data[start], data[at - 1], data[at] = _QUOTE if json else 0xA0 + at - start - 1, _Z, _QUOTE
    _end_value(page, at + json)


@lean
def put_text(page: Page, texts: Texts, index: int) -> None:
    start, end = texts.edges[index], texts.edges[index + 1]
    if _has_room(page, 6 * (end - start)):
        cursor = page.cursor[0]
        _end_value(page, _text(page, cursor.at, cursor.json, texts, start, end))


@lean
def put_texts(page: Page, texts: Texts, indices: np.ndarray, count: int) -> None:
    """The first `count`, into a list that is open."""
    cursor = page.cursor[0]
    at, json = cursor.at, cursor.json
    for k in range(0 if cursor.full else count):
        start, end = texts.edges[indices[k]], texts.edges[indices[k] + 1]
        if at + 6 * (end - start) + _SPARE > len(page.data):
            cursor.full = 1
            return
        at = _text(page, at, json, texts, start, end)
        page.data[at], at = _COMMA, at + json
    cursor.at = at
    cursor.values[cursor.depth] += count


@inlined
def _text(page: Page, at: int, json: int, texts: Texts, start: int, end: int) -> int:
    size = end - start
    if size >= SHORT_BYTES or (json and not texts.plain):
        return _any_text(page.data, at, json, texts.data, start, end)
    page.data[at] = _QUOTE if json else 0xA0 + size
    copy_short(page.data, at + 1, texts.data, start)
    page.data[at + 1 + size] = _QUOTE
    return at + 1 + size + json


@lean
def _any_text(data: np.ndarray, at: int, json: int, text: np.ndarray, start: int, end: int) -> int:
    if json or end - start < 32:
        data[at], at = _QUOTE if json else 0xA0 + end - start, at + 1
    else:
        at = _sized(data, at, 0xD9, end - start)
    for i in range(start, end):
        if json and IS_ESCAPED[text[i]]:
            at = _escape(data, at, int(text[i]))
        else:
            data[at], at = text[i], at + 1
    data[at] = _QUOTE
    return at + json


@lean
def _escape(data: np.ndarray, at: int, byte: int) -> int:
    letter = _ESCAPES[byte] if byte < 32 else byte
    data[at], data[at + 1] = _BACKSLASH, letter
    if letter != _U:
        return at + 2
    data[at + 2] = data[at + 3] = _ZERO
    data[at + 4], data[at + 5] = _HEX[byte >> 4], _HEX[byte & 15]
    return at + 6


@lean
def put_key(page: Page, texts: Texts, index: int) -> None:
    put_text(page, texts, index)
    cursor = page.cursor[0]
    if cursor.json and not cursor.full:
        page.data[cursor.at - 1] = _COLON


@lean
def begin(page: Page) -> None:
    """A list or a map, whichever it is ended as."""
    if _has_room(page, 0):
        cursor = page.cursor[0]
        cursor.depth += 1
        cursor.starts[cursor.depth], cursor.values[cursor.depth] = cursor.at, 0
        cursor.at += 1


@lean
def end_list(page: Page) -> None:
    _close(page, 0)


@lean
def end_map(page: Page) -> None:
    _close(page, 1)


@lean
def end_record(page: Page) -> int:
    """After an outermost value, which another may follow. Returns where it ends."""
    cursor = page.cursor[0]
    cursor.at += cursor.json
    return cursor.at - cursor.json


@lean
def _close(page: Page, is_map: int) -> None:
    if not _has_room(page, 0):
        return
    data, cursor = page.data, page.cursor[0]
    start, size, at = cursor.starts[cursor.depth], cursor.values[cursor.depth] >> is_map, cursor.at
    cursor.depth -= 1
    if cursor.json:
        at += int(size == 0)
        data[start] = _OPEN_MAP if is_map else _OPEN_LIST
        data[at - 1] = _CLOSE_MAP if is_map else _CLOSE_LIST
    elif size < 16:
        data[start] = (0x80 if is_map else 0x90) + size
    else:
        wide = int(size >= 2**16)
        more = 2 << wide
        for i in range(at - 1, start, -1):
            data[i + more] = data[i]
        data[start], at = (0xDE if is_map else 0xDC) + wide, at + more
        _big_endian(data, start + 1, size, more)
    _end_value(page, at)
