"""Stores pictures, each tick once, together with the bookmark that they were read up to.

Writers take turns by the database's lock, and each transaction starts from what is stored. So any
number may write at once, and one whose commit had an unknown outcome need only try again.
"""

import json
import time
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from stream_agg._history.address import HistoryAddress
from stream_agg._history.database import HistoryError, Row
from stream_agg._history.documents import picture_from_dict
from stream_agg._history.events import SUBJECT, described_events, is_change
from stream_agg._history.legs import add_legs
from stream_agg._history.packing import NOTHING, Unpacked, pack
from stream_agg._history.reader import DamagedTickError, KnownTick, unix_ms, unpack_tick
from stream_agg._history.schema import BLOCK_TICKS, migrate
from stream_agg._model.picture import Picture
from stream_agg._service.clients.bookmarks import Bookmark

_AREAS_REMEMBERED = 10_000
_LEGS_TO_RECLAIM = 20_000
_EVENT_COLUMNS = (
    "tick, place, area, unix_ms, time, is_change, kind, id, others, regained, was, "
    + ", ".join(SUBJECT)
)


class HistoryWriter:
    """After any error, drop it: what it remembers may not have been committed."""

    def __init__(self, address: HistoryAddress) -> None:
        self.database = address.connect(writing=True)
        self._last: OrderedDict[str, KnownTick] = OrderedDict()
        self._legs_written = 0
        try:
            migrate(self.database)
        except HistoryError:
            self.database.close()
            raise

    def bookmarks(self, topic: str) -> dict[int, Bookmark]:
        rows = self.database.execute(
            "SELECT part, next_offset, read_from, topic_id FROM bookmarks WHERE topic = ?", (topic,)
        )
        return {partition: Bookmark(*mark) for partition, *mark in rows}

    def write(
        self,
        pictures: Iterable[Picture],
        topic: str = "",
        bookmarks: Mapping[int, Bookmark] | None = None,
    ) -> int:
        """Gives how many were new."""
        with self.database.transaction():
            stored = sum(map(self._add, pictures))
            # A recorder that lags may set this back, which only costs some reading at a start.
            for partition, mark in (bookmarks or {}).items():
                self.database.execute(
                    "INSERT INTO bookmarks VALUES (?, ?, ?, ?, ?) ON CONFLICT (topic, part) "
                    "DO UPDATE SET next_offset = excluded.next_offset, "
                    "read_from = excluded.read_from, topic_id = excluded.topic_id",
                    (topic, partition, *mark),
                )
        if self._legs_written >= _LEGS_TO_RECLAIM:
            self._legs_written = 0
            self.database.reclaim()
        return stored

    def _add(self, picture: Picture) -> bool:
        database, area, at = self.database, picture.area, unix_ms(picture.time)
        if database.execute(
            "SELECT 1 FROM stored_ticks WHERE area = ? AND unix_ms = ?", (area, at)
        ):
            return False
        number, before = self._next_tick(area)
        document = picture.to_dict()
        data, unpacked = pack(document, before if number % BLOCK_TICKS else NOTHING)
        database.execute(
            "INSERT INTO stored_ticks VALUES (?, ?, ?, ?, ?, ?, ?)",
            (
                number,
                area,
                at,
                document["time"],
                number,
                len(picture.entities),
                picture.unexplained,
            ),
        )
        database.execute("INSERT INTO packed_pictures VALUES (?, ?)", (number, data))
        add_legs(database, number, picture.time, document["entities"])
        self._legs_written += len(picture.entities)
        events = described_events(picture, _lazily(before))
        rows = [(number, place, area, at, *_event_row(e)) for place, e in enumerate(events)]
        database.insert("stored_events", _EVENT_COLUMNS, rows)
        database.execute(
            "INSERT INTO stored_areas VALUES (?, ?, ?, ?) ON CONFLICT (area) DO UPDATE SET "
            "last_tick = excluded.last_tick, last_ms = excluded.last_ms, "
            "stored_ms = excluded.stored_ms",
            (area, number, at, unix_ms(time.time())),
        )
        self._last[area] = KnownTick(number, area, at, unpacked)
        if len(self._last) > _AREAS_REMEMBERED:
            self._last.popitem(last=False)
        return True

    def _next_tick(self, area: str) -> tuple[int, Unpacked]:
        """Its number, and the picture that the area stored last."""
        database, before, known = self.database, NOTHING, self._last.pop(area, None)
        last = database.value(
            "SELECT number FROM stored_areas a "
            "JOIN stored_ticks t ON t.number = a.last_tick AND t.area = a.area WHERE a.area = ?",
            (area,),
        )
        # A new block owes nothing to a damaged one.
        with suppress(DamagedTickError):
            if last is not None:
                before = unpack_tick(database, last, known)
                if (last + 1) % BLOCK_TICKS:
                    return last + 1, before
        highest = database.value("SELECT max(number) FROM stored_ticks") or 0
        return highest - highest % BLOCK_TICKS + BLOCK_TICKS, before


def _lazily(unpacked: Unpacked) -> Picture | None:
    """Its entities are needed only when an event names one that has gone."""
    if not unpacked.head:
        return None
    return Picture("", 0.0, lambda: picture_from_dict(unpacked.to_dict()).entities, [])


def _event_row(event: dict[str, Any]) -> Row:
    others = None if is_change(event) else json.dumps(event["others"])
    own = event["id"], others, int(event.get("regained", False)), event.get("was")
    kind = event.get("change") or event["kind"]
    return event["time"], int(is_change(event)), kind, *own, *map(event.get, SUBJECT)
