"""Positions in a form that is small, and that the `positions` view unfolds in plain SQL.

A leg is one entity over successive ticks in which nothing but its measures changes. For each, such
as the latitude, it has the least value, and a text with each tick's excess over that in a fixed
number of digits. A measure that stays the same has no digits. A new tick gets a leg for each
entity. Those are joined every few ticks, and once more when their block is full.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from stream_agg._history.database import Database, Row
from stream_agg._history.schema import BLOCK_TICKS, MEASURES, SHORT_TICKS

_LARGEST = 2**31 - 1

_LASTING = "id, level, type, parent, affiliation, name, status, strength_full"
_MEASURED = ", ".join(f"{name}_least, {name}_width, {name}_digits" for name in MEASURES)
_COLUMNS = f"first_tick, last_tick, {_MEASURED}, {_LASTING}"
_FIRST_LASTING = 2 + 3 * len(MEASURES)


def add_legs(database: Database, tick: int, time: float, entities: list[dict[str, Any]]) -> None:
    database.insert(
        "legs", f"sheet, {_COLUMNS}", [_first_leg(tick, time, each) for each in entities]
    )
    for ticks in (BLOCK_TICKS, SHORT_TICKS):
        if (tick + 1) % ticks == 0:
            return _join_legs(database, tick + 1 - ticks, tick)


def _first_leg(tick: int, time: float, entity: dict[str, Any]) -> Row:
    get, strength = entity.get, entity.get("strength") or {}
    return (
        *(tick, tick, tick),
        *(round(entity["lat"] * MEASURES["lat"]), 0, ""),
        *(round(entity["lon"] * MEASURES["lon"]), 0, ""),
        *(_rounded_up(entity["error_m"]), 0, ""),
        *(_hundredths(get("presence")), 0, ""),
        *(strength.get("have"), 0, ""),
        *(_age_s(entity["last_seen"], time), 0, ""),
        *(get("id"), get("level"), get("type"), get("parent"), get("affiliation"), get("name")),
        *(get("status"), strength.get("full")),
    )


def _rounded_up(value: float) -> int:
    return math.ceil(max(0, min(_LARGEST, value)))


def _age_s(last_seen: str, time: float) -> int | None:
    try:
        return _rounded_up(round(time - datetime.fromisoformat(last_seen).timestamp(), 3))
    except (ValueError, OverflowError):
        return None


def _hundredths(chance: float | None) -> int | None:
    return None if chance is None else round(max(0, min(1, chance)) * MEASURES["presence"])


def _join_legs(database: Database, first: int, last: int) -> None:
    """Files the legs of all these ticks under the first."""
    span = first, last
    alike: dict[Row, list[Row]] = defaultdict(list)
    for leg in database.execute(f"SELECT {_COLUMNS} FROM legs WHERE sheet BETWEEN ? AND ?", span):
        # Digits cannot say that a measure is null.
        nulls = tuple([least is None for least in leg[2:_FIRST_LASTING:3]])
        alike[nulls, leg[_FIRST_LASTING:]].append(leg)
    database.execute("DELETE FROM legs WHERE sheet BETWEEN ? AND ?", span)
    joined = [(first, *_joined(run)) for legs in alike.values() for run in _unbroken(sorted(legs))]
    database.insert("legs", f"sheet, {_COLUMNS}", joined)
    database.execute(
        "UPDATE stored_ticks SET sheet = ? WHERE number BETWEEN ? AND ?", (first, *span)
    )


def _unbroken(legs: list[Row]) -> Iterator[list[Row]]:
    """The runs with no tick missing."""
    start = 0
    for place in range(1, len(legs)):
        if legs[place][0] != legs[place - 1][1] + 1:
            yield legs[start:place]
            start = place
    yield legs[start:]


def _joined(run: list[Row]) -> Row:
    columns = list(zip(*run, strict=True))
    ticks = [last + 1 - first for first, last in zip(*columns[:2], strict=True)]
    measured: list[Any] = []
    for place in range(2, _FIRST_LASTING, 3):
        measured += _folded(_unfolded(ticks, *columns[place : place + 3]))
    return run[0][0], run[-1][1], *measured, *run[0][_FIRST_LASTING:]


def _unfolded(ticks: list[int], leasts: Row, widths: Row, digits: Row) -> Row:
    """A measure's value at each tick of some legs."""
    if len(ticks) == sum(ticks):
        return leasts
    values = []
    for count, least, width, text in zip(ticks, leasts, widths, digits, strict=True):
        if width:
            values += [least + int(text[at : at + width]) for at in range(0, len(text), width)]
        else:
            values += [least] * count
    return tuple(values)


def _folded(values: Row) -> tuple[int | None, int, str]:
    if values.count(values[0]) == len(values):
        return values[0], 0, ""
    least = min(values)
    width = len(str(max(values) - least))
    return least, width, (f"%0{width}d" * len(values)) % tuple([v - least for v in values])
