"""One area's past: the last hour in memory, together with the database, if there is one.

Either may have ticks that the other lacks. The recorder may lag, and memory grows coarse.
"""

import math
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any, TypeVar

from stream_agg._history.events import EventFilter
from stream_agg._history.reader import HistoryReader, unix_ms
from stream_agg._model.config import Config
from stream_agg._model.picture import Picture, format_time
from stream_agg._web.archive import Archive
from stream_agg._web.history import AreaHistory
from stream_agg._web.lookup import silent_after_s, with_symbols

Answer = TypeVar("Answer")


class AreaPast:
    """Made for one request. Only `oldest` and `newest_stored` are for the event loop."""

    def __init__(
        self, area: str, memory: AreaHistory, archive: Archive | None, config: Config
    ) -> None:
        self._area, self._memory, self._archive, self._config = area, memory, archive, config
        span = archive.spans.get(area) if archive else None
        self.oldest = min(filter(None, (memory.oldest, span and span.oldest)), default=None)
        self.newest_stored = span.newest if span else -math.inf
        self.is_complete = True  # until the database fails to answer

    def picture_at(self, time: float) -> Picture | None:
        """The last one at or before `time`."""
        held = self._memory.picture_at(time)
        after = held.time if held else -math.inf
        found = self._ask(lambda reader: [reader.picture_at(self._area, time, after)])
        return found[0] if found and found[0] else held

    def paths(
        self, ids: Sequence[str], start: float, end: float, most_points: int | None = None
    ) -> list[list[dict[str, Any]]]:
        silent_s = silent_after_s(self._config, self._area)
        stored = self._ask(lambda reader: reader.paths(self._area, ids, start, end, silent_s)) or {}
        paths = []
        for key, held in zip(ids, self._memory.paths(ids, start, end), strict=True):
            places = stored.get(key, {}) | {unix_ms(time): place for time, place in held}
            times = sorted(places)
            if most_points and len(times) > most_points:
                times = times[:: -math.ceil(len(times) / most_points)][::-1]
            paths.append([_point(at, *places[at]) for at in times])
        return paths

    def events_of(self, key: str, end: float) -> list[dict[str, Any]]:
        """Those that name the entity, also among their `others`."""
        stored = self._ask(lambda reader: reader.events_of(self._area, key, end)) or []
        return self._joined(stored, self._memory.events_of(key, end))

    def last_events(self, end: float, most: int, wanted: EventFilter) -> list[dict[str, Any]]:
        stored = self._ask(lambda reader: reader.last_events(self._area, end, most, wanted)) or []
        return self._joined(stored, self._memory.last_events(end, most, wanted.passes))[-most:]

    def next_event(self, after: float, end: float, wanted: EventFilter) -> dict[str, Any] | None:
        """One of the first tick that has any. The history is read backwards, so this bisects."""
        found, low, high = None, unix_ms(after), unix_ms(end)
        upto = high
        while low < high:
            last = self.last_events(upto / 1000, 1, wanted)
            at = unix_ms(datetime.fromisoformat(last[0]["time"]).timestamp()) if last else low
            if at > low:
                found, high = last[0], min(at, upto) - 1
            else:
                low = upto
            upto = (low + high + 1) // 2
        return found

    def _ask(self, question: Callable[[HistoryReader], Answer]) -> Answer | None:
        if not self._archive:
            return None
        answer = self._archive.ask(question)
        self.is_complete &= answer is not None
        return answer

    def _joined(
        self, stored: list[dict[str, Any]], held: list[dict[str, Any]]
    ) -> list[dict[str, Any]]:
        if not stored:
            return held
        ticks = {event["time"] for event in stored}
        events = with_symbols(stored, self._config.symbols) + [
            e for e in held if e["time"] not in ticks
        ]
        # Without its Z, a whole second sorts before its fractions.
        return sorted(events, key=lambda event: event["time"][:-1])


def _point(at: int, lat: float, lon: float, is_guess: bool) -> dict[str, Any]:
    point = {"time": format_time(at / 1000), "lat": lat, "lon": lon}
    return point | {"guess": True} if is_guess else point
