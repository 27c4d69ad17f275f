"""Positions in a form that is small, and that the `positions` view unfolds in plain SQL.

A leg is one entity over successive ticks in which nothing but its place changes. It has the least
latitude, and a text with each tick's excess over that in a fixed number of digits; and the same for
longitude. One that stands still has no digits. A new tick gets a leg for each entity, and when its
block is full those are joined.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

from stream_agg._history.database import Database

DEGREE = 10**7  # pictures give positions to seven decimals

_LASTING = "id, level, type, parent, affiliation, name, status, strength_have, strength_full"
_COLUMNS = (
    f"sheet, first_tick, last_tick, {_LASTING}, "
    "least_lat, lat_digits, lats, least_lon, lon_digits, lons"
)


def add_legs(database: Database, tick: int, entities: list[dict[str, Any]]) -> None:
    database.insert("legs", _COLUMNS, [_first_leg(tick, entity) for entity in entities])


def join_legs(database: Database, first: int, last: int) -> None:
    """Files the legs of all these ticks under the first."""
    found = database.execute(
        f"SELECT sheet, least_lat, least_lon, {_LASTING} FROM legs WHERE sheet BETWEEN ? AND ?",
        (first, last),
    )
    places: dict[tuple[Any, ...], list[tuple[int, ...]]] = defaultdict(list)
    for row in found:
        places[row[3:]].append(row[:3])
    database.execute("DELETE FROM legs WHERE sheet BETWEEN ? AND ?", (first, last))
    legs = [
        (first, ticks[0], ticks[-1], *lasting, *_digits(lats), *_digits(lons))
        for lasting, some in places.items()
        for ticks, lats, lons in _unbroken(sorted(some))
    ]
    database.insert("legs", _COLUMNS, legs)
    database.execute(
        "UPDATE stored_ticks SET sheet = ? WHERE number BETWEEN ? AND ?", (first, first, last)
    )


def _first_leg(tick: int, entity: dict[str, Any]) -> tuple[Any, ...]:
    get, strength = entity.get, entity.get("strength") or {}
    return (
        *(tick, tick, tick, get("id"), get("level"), get("type"), get("parent")),
        *(get("affiliation"), get("name"), get("status"), strength.get("have")),
        strength.get("full"),
        *(round(entity["lat"] * DEGREE), 0, "", round(entity["lon"] * DEGREE), 0, ""),
    )


def _unbroken(places: list[tuple[int, ...]]) -> Iterator[Iterable[tuple[int, ...]]]:
    """The ticks, latitudes and longitudes of each run with no tick missing."""
    if places[-1][0] - places[0][0] < len(places):
        yield zip(*places, strict=True)
        return
    for _, run in groupby(enumerate(places), lambda pair: pair[1][0] - pair[0]):
        yield zip(*(place for _, place in run), strict=True)


def _digits(values: tuple[int, ...]) -> tuple[int, int, str]:
    least, most = min(values), max(values)
    if least == most:
        return least, 0, ""
    width = len(str(most - least))
    return least, width, (f"%0{width}d" * len(values)) % tuple(v - least for v in values)
