"""Questions that the map asks of the database. Times are in seconds, and stored in milliseconds."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from stream_agg._history.address import HistoryAddress
from stream_agg._history.database import Database, HistoryError, Row
from stream_agg._history.documents import picture_from_dict
from stream_agg._history.events import SUBJECT, EventFilter, named_by
from stream_agg._history.packing import NOTHING, Unpacked, unpack
from stream_agg._history.schema import BLOCK_TICKS, check_readable
from stream_agg._model.picture import Picture, format_time

_EVENTS = (
    f"SELECT unix_ms, is_change, kind, id, others, regained, was, {', '.join(SUBJECT)} "
    "FROM stored_events WHERE area = ? AND unix_ms <= ?"
)
_IDS_AT_A_TIME = 500


class StoredSpan(NamedTuple):
    oldest: float
    newest: float


class KnownTick(NamedTuple):
    number: int
    area: str
    unix_ms: int
    unpacked: Unpacked


def unix_ms(seconds: float) -> int:
    return round(1000 * max(min(seconds, 1e15), -1e15))


def unpack_tick(database: Database, number: int, known: KnownTick | None) -> Unpacked:
    """It goes on from `known`, if that is an earlier tick of the same block."""
    first, unpacked = number - number % BLOCK_TICKS, NOTHING
    # The numbers of ticks that have expired may be given out again.
    is_stored = "SELECT 1 FROM stored_ticks WHERE number = ? AND area = ? AND unix_ms = ?"
    if known and first <= known.number <= number and database.execute(is_stored, known[:3]):
        first, unpacked = known.number + 1, known.unpacked
    rows = database.execute(
        "SELECT data FROM packed_pictures WHERE number BETWEEN ? AND ? ORDER BY number",
        (first, number),
    )
    try:
        if len(rows) != number + 1 - first:
            raise ValueError("rows of packed_pictures have been deleted")
        return unpack((data for (data,) in rows), unpacked)
    except ValueError as error:
        raise DamagedTickError(f"{database.name}: tick {number} is unreadable: {error}") from error


class DamagedTickError(HistoryError):
    """The rest of its block is unreadable too, and no more than that."""


class HistoryReader:
    def __init__(self, address: HistoryAddress) -> None:
        self.database = address.connect(writing=False)
        try:
            check_readable(self.database)
        except HistoryError:
            self.database.close()
            raise
        # A viewer asks several things of the picture that it looks at, and then of the next.
        self._last: KnownTick | None = None

    def close(self) -> None:
        self.database.close()

    def spans(self) -> dict[str, StoredSpan]:
        """Of each area, the one that was stored to last coming last."""
        own = "(unix_ms) FROM stored_ticks t WHERE t.area = a.area"
        rows = self.database.execute(
            f"SELECT area, (SELECT min{own}), (SELECT max{own}) "
            "FROM stored_areas a ORDER BY stored_ms"
        )
        return {area: StoredSpan(a / 1000, b / 1000) for area, a, b in rows if a is not None}

    def is_fed_by_kafka(self) -> bool:
        return bool(self.database.execute("SELECT 1 FROM bookmarks LIMIT 1"))

    def last_times(self, area: str, after: float, most: int) -> list[float]:
        rows = self.database.execute(
            "SELECT unix_ms FROM stored_ticks WHERE area = ? AND unix_ms > ? "
            "ORDER BY unix_ms DESC LIMIT ?",
            (area, unix_ms(after), most),
        )
        return [at / 1000 for (at,) in reversed(rows)]

    def picture_at(self, area: str, time: float, after: float = -1e15) -> Picture | None:
        """The last one at or before `time`, if it is later than `after`."""
        rows = self.database.execute(
            "SELECT number, unix_ms FROM stored_ticks WHERE area = ? AND unix_ms BETWEEN ? AND ? "
            "ORDER BY unix_ms DESC LIMIT 1",
            (area, unix_ms(after) + 1, unix_ms(time)),
        )
        if not rows:
            return None
        [(number, at)] = rows
        self._last = KnownTick(number, area, at, unpack_tick(self.database, number, self._last))
        return picture_from_dict(self._last.unpacked.to_dict())

    def paths(
        self, area: str, ids: Sequence[str], start: float, end: float, silent_s: float
    ) -> dict[str, dict[int, tuple[float, float, bool]]]:
        """Each one's latitude, longitude and whether they are a guess, by the time in milliseconds.

        They are if it was held, or had had no report for over `silent_s`.
        """
        paths: dict[str, dict[int, tuple[float, float, bool]]] = {}
        for first in range(0, len(ids), _IDS_AT_A_TIME):
            some = ids[first : first + _IDS_AT_A_TIME]
            rows = self.database.execute(
                "SELECT id, unix_ms, lat, lon, status, age_s FROM positions WHERE area = ? "
                f"AND unix_ms BETWEEN ? AND ? AND id IN ({', '.join('?' * len(some))})",
                (area, unix_ms(start), unix_ms(end), *some),
            )
            for key, at, lat, lon, status, age_s in rows:
                paths.setdefault(key, {})[at] = (
                    lat,
                    lon,
                    status == "held" or (age_s or 0) > silent_s,
                )
        return paths

    def events_of(self, area: str, key: str, end: float) -> list[dict[str, Any]]:
        """Those that name the entity, also among their `others`."""
        quoted, span = json.dumps(key), (area, unix_ms(end))
        select = _EVENTS.replace("SELECT", "SELECT place,")
        rows = self.database.execute(
            f"{select} AND id = ? UNION {select} AND is_change = 0 "
            "AND replace(others, ?, '') <> others ORDER BY unix_ms, place",
            (*span, key, *span, quoted),
        )
        return [event for row in rows if key in named_by(event := _event(row[1:]))]

    def last_events(
        self, area: str, end: float, most: int, wanted: EventFilter
    ) -> list[dict[str, Any]]:
        kind = "CASE WHEN regained = 1 THEN 'regained' ELSE kind END"
        questions = f"{kind} =", "level =", "affiliation =", "coalesce(level, '') <>"
        tests = dict(zip(questions, wanted[1:], strict=True))
        tests = {name: value for name, value in tests.items() if value is not None}
        rows = []
        # One sort at a time, as the index has them.
        for is_change in (0, 1) if wanted.is_change is None else (int(wanted.is_change),):
            rows += self.database.execute(
                f"{_EVENTS} AND is_change = ? {''.join(f'AND {name} ? ' for name in tests)}"
                "ORDER BY unix_ms DESC, place DESC LIMIT ?",
                (area, unix_ms(end), is_change, *tests.values(), most),
            )[::-1]
        return list(map(_event, sorted(rows, key=lambda row: row[0])[-most:]))


def _event(row: Row) -> dict[str, Any]:
    at, is_change, kind, key, others, regained, was, *subject = row
    event = {"time": format_time(at / 1000), "change" if is_change else "kind": kind, "id": key}
    if not is_change:
        event["others"] = json.loads(others)
        event |= {"regained": True} if regained else {}
        event |= {"was": was} if kind == "retyped" else {}
    return event | (dict(zip(SUBJECT, subject, strict=True)) if subject[0] else {})
