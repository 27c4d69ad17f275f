"""Takes the ids and measurements out of lines of JSON, and finds which lines are then alike.

What is left of a line is its skeleton: keys, sensor, types and the like. A feed has few, and one
line of each is decoded and checked as usual. So this need not know good JSON from bad.
"""

import numpy as np

from stream_agg._compiled import COMPILING, kernel, lean
from stream_agg._formats.records.plain import MEASURED, AlikeLines, decode_all, plain_json
from stream_agg._model.limits import Limits

_NEWLINE, _SPACE, _QUOTE, _MINUS, _POINT, _ZERO, _COLON, _BACKSLASH, _SMALL_E, _TILDE = (
    b'\n "-.0:\\e~'
)
_ID = _COLUMNS = len(MEASURED)
_NO_KEY = _UNFIT = -1
_MOST_DIGITS = 18  # that fit in an int64
_EXACT = 2**53
_TENS = 10.0 ** np.arange(23)  # all that a float holds exactly
_SHORTEST_LINE = 24
_BUCKETS = 1024
_MOST_SKELETONS = _BUCKETS // 2

# A key is known by its last eight bytes, as one number.
_ENDINGS = [f'"{key}"'.encode()[-8:] for key in (*MEASURED, "id")]
_KEYS = np.array([int.from_bytes(ending) for ending in _ENDINGS])
_MASKS = np.array([min(256 ** len(ending), 2**63) - 1 for ending in _ENDINGS])


def find_alike(data: bytes, limits: Limits) -> AlikeLines | None:
    """None unless each line is a plain report, and there are few skeletons."""
    if not COMPILING:
        return None
    data += b"\n"
    numbers, skeletons, firsts, ids = _scan(
        np.frombuffer(data, np.uint8), limits.record_bytes, limits.text_length
    )
    examples = decode_all(plain_json, [data[start:end] for _, start, end in firsts.tolist()])
    if not examples or list in map(type, examples):
        return None
    columns = dict(zip(MEASURED, numbers[:, : len(skeletons)], strict=True))
    return AlikeLines(
        examples, firsts[:, 0], skeletons, columns, str(ids.data, "ascii").split("\n")
    )


def compile_scan() -> None:
    find_alike(b"", Limits())


@kernel
def _scan(data: np.ndarray, longest_line: int, longest_id: int) -> tuple:
    """The measurements; each line's skeleton; the row, start and end of each skeleton's first
    line; and the ids, one on a line. With no skeletons if any line is unfit."""
    most = len(data) // _SHORTEST_LINE + 1
    numbers, skeletons = np.empty((_COLUMNS, most)), np.empty(most, np.int64)
    ids, bones = np.empty(len(data), np.uint8), np.empty(len(data), np.uint8)
    firsts, starts = np.empty((_MOST_SKELETONS, 3), np.int64), np.zeros(_BUCKETS, np.int64)
    table = np.zeros(_BUCKETS, np.int64)  # a skeleton's number, plus 1
    at, row, known, ids_end = 0, 0, 0, 0
    while at < len(data):
        end, bones_end, id_end, digest = _strip(
            data, at, numbers, row, bones, starts[known], ids, ids_end
        )
        fits = _SHORTEST_LINE <= end - at <= longest_line and id_end - ids_end <= longest_id
        if not fits or known == _MOST_SKELETONS:
            return numbers, skeletons[:0], firsts[:0], ids[:0]
        bucket = (digest >> 32) & (_BUCKETS - 1)
        while table[bucket] and not _is_same(
            bones, starts[table[bucket] - 1], starts[table[bucket]], starts[known], bones_end
        ):
            bucket = (bucket + 1) & (_BUCKETS - 1)
        if not table[bucket]:
            firsts[known, 0], firsts[known, 1], firsts[known, 2] = row, at, end
            known += 1
            table[bucket], starts[known] = known, bones_end
        skeletons[row], ids[id_end] = table[bucket] - 1, _NEWLINE
        at, row, ids_end = end + 1, row + 1, id_end + 1
    return numbers, skeletons[:row], firsts[:known], ids[: ids_end - 1]


@lean
def _strip(
    data: np.ndarray,
    at: int,
    numbers: np.ndarray,
    row: int,
    bones: np.ndarray,
    bone: int,
    ids: np.ndarray,
    id_start: int,
) -> tuple[int, int, int, int]:
    """Part one line. Returns where it ends or _UNFIT, where its skeleton and its id do, and a
    digest of the skeleton."""
    for column in range(_COLUMNS):
        numbers[column, row] = np.nan
    id_end, recent, digest = id_start, 0, 0
    while data[at] != _NEWLINE:
        bones[bone] = byte = data[at]
        at, bone = at + 1, bone + 1
        if byte == _BACKSLASH:
            return _UNFIT, 0, 0, 0
        if byte == _COLON:
            key, digest = _key(recent), (digest ^ recent) * 0x2545F4914F6CDD1D
            at += int(data[at] == _SPACE and key != _NO_KEY)
            if key == _ID and data[at] == _QUOTE:
                bones[bone], bone = _QUOTE, bone + 1
                at, id_end = _copy_id(data, at + 1, ids, id_start)
            elif _NO_KEY != key != _ID and (_is_digit(data[at]) or data[at] == _MINUS):
                bones[bone], bone = _ZERO, bone + 1
                at, numbers[key, row] = _number(data, at)
            if at == _UNFIT:
                return _UNFIT, 0, 0, 0
        recent = recent << 8 | byte
        digest += recent
    return at, bone, id_end, digest * 0x2545F4914F6CDD1D


@lean
def _key(recent: int) -> int:
    for key in range(len(_KEYS)):
        if recent & _MASKS[key] == _KEYS[key]:
            return key
    return _NO_KEY


@lean
def _is_same(bones: np.ndarray, start: int, end: int, other: int, other_end: int) -> bool:
    if end - start != other_end - other:
        return False
    same = True
    for step in range(end - start):
        same &= bones[start + step] == bones[other + step]
    return same


@lean
def _copy_id(data: np.ndarray, at: int, ids: np.ndarray, end: int) -> tuple[int, int]:
    """Only of visible ASCII, which needs no trimming."""
    while data[at] != _QUOTE:
        byte = data[at]
        if not _SPACE < byte <= _TILDE or byte == _BACKSLASH:
            return _UNFIT, end
        ids[end] = byte
        at, end = at + 1, end + 1
    return at, end


@lean
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _ZERO + 9


@lean
def _number(data: np.ndarray, at: int) -> tuple[int, float]:
    """Where a number with no exponent ends, or _UNFIT, and the nearest float."""
    negative = data[at] == _MINUS
    start = at + int(negative)
    point, whole = _digits(data, start, 0)
    end, places = point, 0
    if data[point] == _POINT:
        end, whole = _digits(data, point + 1, whole)
        places = end - point - 1
    led_by_zero = data[start] == _ZERO
    if point == start or end == point + 1 or (led_by_zero and point > start + 1):
        return _UNFIT, 0.0
    if data[end] | 0x20 == _SMALL_E or point - start - int(led_by_zero) + places > _MOST_DIGITS:
        return _UNFIT, 0.0
    value = whole / _TENS[places] if whole <= _EXACT else _long_quotient(whole, _TENS[places])
    return end if value == value else _UNFIT, 0.0 - value if negative else value


@lean
def _digits(data: np.ndarray, at: int, whole: int) -> tuple[int, int]:
    while _is_digit(data[at]):
        at, whole = at + 1, 10 * whole + data[at] - _ZERO
    return at, whole


@lean
def _long_quotient(whole: int, divisor: float) -> float:
    """Of a number that no float holds. NaN if it lies too near the middle of two floats to tell."""
    rounded = float(whole)
    quotient = rounded / divisor
    # Dekker's product, whose rounding error is worked out exactly
    product, (a, b), (c, d) = quotient * divisor, _halves(quotient), _halves(divisor)
    error = a * c - product + a * d + b * c + b * d
    more = (rounded - product - error + (whole - np.int64(rounded))) / divisor
    low, high = quotient + more * (1 - 1e-9), quotient + more * (1 + 1e-9)
    return low if low == high else np.nan


@lean
def _halves(value: float) -> tuple[float, float]:
    scaled = value * (2**27 + 1)
    upper = scaled - (scaled - value)
    return upper, value - upper
