"""A picture as its differences from the one before, field by field, with nothing lost.

It knows fields only by their names, so a later release may add some without a new format. The
bytes are stored, so any other change here needs a step in `schema.MIGRATIONS`.
"""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import cramjam
import msgspec
import numpy as np

_TABLES = {"entities": "id", "unseen": "id", "sensors": "sensor"}  # and what names a row
_ABSENT, _NUMBER = b"", b"#"  # no field holds bytes
_DECIMALS = (0, 1, 2, 3, 4, 7)
_LARGEST = 2.0**53
_SHORTEST_SLIDING = 4
ZSTD_LEVEL = 6


class _FieldValues(NamedTuple):
    numbers: np.ndarray  # 0 where the value is no float
    others: np.ndarray  # objects, with _NUMBER where it is one


class _FieldChange(msgspec.Struct, array_like=True):
    decimals: int | None = None  # None: the steps are between the floats' bits
    steps: bytes = b""
    replaced: bytes = b""  # a bit for each row
    values: list[Any] = []
    # A vehicle's report ids slide along with the window, and keep most of their list.
    slid: bytes = b""
    cut_front: list[int] = []
    cut_back: list[int] = []
    tails: list[list[Any]] = []


class _TableChange(msgspec.Struct, array_like=True):
    size: int
    sources: bytes | None  # each row's place in the table before, or -1; None if none has moved
    fields: dict[str, _FieldChange]


class _PictureChange(msgspec.Struct, array_like=True):
    head: dict[str, Any]
    tables: dict[str, _TableChange]


_Fields = dict[str, _FieldValues]


class Unpacked(NamedTuple):
    """A picture in columns. It is never changed, so threads may share it."""

    head: dict[str, Any]
    tables: dict[str, _Fields]

    def to_dict(self) -> dict[str, Any]:
        return self.head | {name: _rows(fields) for name, fields in self.tables.items()}


NOTHING = Unpacked({}, {})


def pack(picture: dict[str, Any], before: Unpacked) -> tuple[bytes, Unpacked]:
    """Takes `Picture.to_dict`. Gives the bytes, and what the next picture is to be packed after."""
    head, changes, tables = {k: v for k, v in picture.items() if k not in _TABLES}, {}, {}
    for name, key in _TABLES.items():
        rows, old = picture[name], before.tables.get(name, {})
        places = {value: row for row, value in enumerate(old[key].others)} if old else {}
        sources = np.array([places.get(row[key], -1) for row in rows], np.int64)
        is_still = np.array_equal(sources, np.arange(len(old[key].others) if old else 0))
        tables[name] = fields = {
            field: _split([row.get(field, _ABSENT) for row in rows])
            for field in dict.fromkeys(chain.from_iterable(rows))
        }
        changes[name] = _TableChange(
            len(rows),
            None if is_still else _to_planes(np.diff(sources, prepend=0)),
            {field: _change(_moved(old.get(field), sources), new) for field, new in fields.items()},
        )
    data = msgspec.msgpack.encode(_PictureChange(head, changes))
    return bytes(cramjam.zstd.compress(data, ZSTD_LEVEL)), Unpacked(head, tables)


def unpack(packed: Iterable[bytes], before: Unpacked = NOTHING) -> Unpacked:
    """The last of these pictures. Raises `ValueError` if one is damaged."""
    try:
        for data in packed:
            change = msgspec.msgpack.decode(cramjam.zstd.decompress(data), type=_PictureChange)
            tables = {}
            for name, table in change.tables.items():
                tables[name] = dict(_fields(before.tables.get(name, {}), table))
            before = Unpacked(change.head, tables)
    except (cramjam.DecompressionError, msgspec.MsgspecError, IndexError, TypeError) as error:
        raise ValueError(str(error)) from error
    return before


def _fields(old: _Fields, table: _TableChange) -> Iterator[tuple[str, _FieldValues]]:
    sources = np.arange(table.size)
    if table.sources is not None:
        sources = _from_planes(table.sources, table.size).cumsum()
    for field, change in table.fields.items():
        values = old.get(field)
        if values is None or table.sources is not None or change.replaced or change.slid:
            values = _moved(values, sources)
        yield field, _changed(values, change)


def _split(values: list[Any]) -> _FieldValues:
    kinds = set(map(type, values))
    if kinds == {float}:
        return _FieldValues(np.array(values), np.full(len(values), _NUMBER, object))
    if float not in kinds:
        return _FieldValues(np.zeros(len(values)), _objects(values))
    numbers = np.array([value if type(value) is float else 0.0 for value in values])
    return _FieldValues(numbers, _objects(_NUMBER if type(v) is float else v for v in values))


def _rows(fields: _Fields) -> list[dict[str, Any]]:
    columns = [np.where(f.others == _NUMBER, f.numbers, f.others).tolist() for f in fields.values()]
    return [
        {name: value for name, value in zip(fields, row, strict=True) if value != _ABSENT}
        for row in zip(*columns, strict=True)
    ]


def _objects(values: Iterable[Any]) -> np.ndarray:
    return np.fromiter(values, object)


def _moved(old: _FieldValues | None, sources: np.ndarray) -> _FieldValues:
    """A copy, in the order of the new rows."""
    if old is None:
        return _FieldValues(np.zeros(len(sources)), np.full(len(sources), _ABSENT, object))
    others = np.concatenate([old.others, _objects([_ABSENT])])
    return _FieldValues(np.append(old.numbers, 0.0)[sources], others[sources])


def _change(old: _FieldValues, new: _FieldValues) -> _FieldChange:
    change = _FieldChange()
    if not np.array_equal(old.numbers, new.numbers):
        exact = (d for d in _DECIMALS if (_whole(new.numbers, d) / 10**d == new.numbers).all())
        change.decimals = decimals = next(exact, None)
        change.steps = _to_planes(_whole(new.numbers, decimals) - _whole(old.numbers, decimals))
    replaced = old.others != new.others
    slid = np.zeros_like(replaced)
    for row in np.flatnonzero(replaced).tolist():
        was, value = old.others[row], new.others[row]
        if type(was) is type(value) is list and len(was) >= _SHORTEST_SLIDING and value:
            front = was.index(value[0]) if value[0] in was else len(was)
            kept = len(was) - front
            while was[front : front + kept] != value[:kept]:
                kept = min(kept - 1, len(value))
            replaced[row], slid[row] = False, True
            change.cut_front.append(front)
            change.cut_back.append(len(was) - front - kept)
            change.tails.append(value[kept:])
        else:
            change.values.append(value)
    change.replaced, change.slid = _to_bits(replaced), _to_bits(slid)
    return change


def _changed(values: _FieldValues, change: _FieldChange) -> _FieldValues:
    (numbers, others), decimals = values, change.decimals
    if change.steps:
        whole = _whole(numbers, decimals) + _from_planes(change.steps, len(numbers))
        numbers = whole.view(np.float64) if decimals is None else whole / 10**decimals
    others[_from_bits(change.replaced)] = _objects(change.values)
    slides = _from_bits(change.slid).tolist(), change.cut_front, change.cut_back, change.tails
    for row, front, back, tail in zip(*slides, strict=True):
        others[row] = others[row][front : -back or None] + tail
    return _FieldValues(numbers, others)


def _whole(numbers: np.ndarray, decimals: int | None) -> np.ndarray:
    if decimals is None:
        return numbers.view(np.int64)
    bound = _LARGEST / 10**decimals
    # Unlike clip, these two turn a NaN into a number.
    return np.rint(np.fmin(np.fmax(numbers, -bound), bound) * 10**decimals).astype(np.int64)


def _to_planes(steps: np.ndarray) -> bytes:
    """All the lowest bytes, then all the next, as far as any is used. Bit 0 is the sign."""
    folded = ((steps << 1) ^ (steps >> 63)).astype("<u8")
    width = max((int(folded.max(initial=0)).bit_length() + 7) // 8, 1)
    return folded.view(np.uint8).reshape(-1, 8)[:, :width].T.tobytes()


def _from_planes(data: bytes, size: int) -> np.ndarray:
    digits = np.zeros((size, 8), np.uint8)
    if size:
        digits[:, : len(data) // size] = np.frombuffer(data, np.uint8).reshape(-1, size).T
    folded = digits.view("<u8").ravel()
    return (folded >> 1).astype(np.int64) ^ -(folded & 1).astype(np.int64)


def _to_bits(chosen: np.ndarray) -> bytes:
    return np.packbits(chosen).tobytes().rstrip(b"\0")


def _from_bits(data: bytes) -> np.ndarray:
    return np.flatnonzero(np.unpackbits(np.frombuffer(data, np.uint8)))
