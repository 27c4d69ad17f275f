"""Each area's last hour of pictures and events, compressed, within a budget of bytes.

Over budget, the area that holds the most gives up a picture. So history grows coarser and keeps
its length. The hour is counted in the pictures' own time, back from the area's newest.
"""

import threading
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from operator import attrgetter, itemgetter
from typing import Any

import cramjam
import msgspec
import numpy as np

from stream_agg._history.events import named_by
from stream_agg._model.config import Config
from stream_agg._model.picture import (
    Change,
    Entity,
    Event,
    Picture,
    SensorStatus,
    UnseenUnit,
    format_time,
)
from stream_agg._web.lookup import guess_test

SPAN_S = 3600.0
DEFAULT_MEGABYTES = 256

_OVERHEAD_BYTES = 700  # the Python objects around one record's data
_DEGREE = 1e7  # pictures give positions to seven decimals
_RECENT_S = 60.0  # keeps the weight of the newest pictures finite
_MOST_UNPACKED = 5  # pictures in which a name turns out to be part of something else

_time = attrgetter("time")
_Content = tuple[
    list[Entity], list[Event], list[UnseenUnit], list[SensorStatus], float, list[Change]
]


def _packed(value: Any) -> bytes:
    return bytes(cramjam.zstd.compress(msgspec.msgpack.encode(value), 1))


def _unpacked(data: bytes, kind: Any = Any) -> Any:
    return msgspec.msgpack.decode(cramjam.zstd.decompress(data), type=kind)


def _hashes(ids: Iterable[str]) -> np.ndarray:
    return np.fromiter(map(hash, ids), np.int64)


class _PastPicture:
    """Positions and looks lie beside the compressed picture, which a trail need not unpack."""

    def __init__(self, picture: Picture, is_guess: Callable[[Entity], bool]) -> None:
        self.area, self.time, entities = picture.area, picture.time, picture.entities
        rest = picture.events, picture.unseen, picture.sensors, picture.unexplained, picture.changes
        self.data = _packed((entities, *rest))
        keys = _hashes(e.id for e in entities)
        order = keys.argsort()
        places = np.array([[e.lat for e in entities], [e.lon for e in entities]]).T[order]
        self._keys, self._places = keys[order], (places * _DEGREE).round().astype(np.int32)
        self._guesses = np.fromiter(map(is_guess, entities), bool)[order]
        looks = [(s.sensor, s.last_seen, s.coverage) for s in picture.sensors if s.coverage]
        self.looks = _packed(looks) if looks else b""
        self.size = len(self.data) + len(self.looks) + _OVERHEAD_BYTES
        self.size += self._keys.nbytes + self._places.nbytes + self._guesses.nbytes

    def places_of(self, keys: np.ndarray) -> Iterator[tuple[int, list[float], bool]]:
        """Those of the keys that it has: each one's index, its place, and whether it is a guess."""
        if len(self._keys):
            rows = self._keys.searchsorted(keys) % len(self._keys)
            found = np.flatnonzero(self._keys[rows] == keys)
            places = (self._places[rows[found]] / _DEGREE).tolist()
            yield from zip(found.tolist(), places, self._guesses[rows[found]].tolist(), strict=True)


# A viewer asks several things of the picture that it looks at.
@lru_cache(maxsize=2)
def _restored(past: _PastPicture) -> Picture:
    return Picture(past.area, past.time, *_unpacked(past.data, _Content))


class _PastEvents:
    def __init__(self, time: float, events: list[dict[str, Any]]) -> None:
        self.time, self.data = time, _packed(events)
        self.keys = _hashes(key for event in events for key in named_by(event))
        self.size = len(self.data) + self.keys.nbytes + _OVERHEAD_BYTES


class AreaHistory:
    """Its lists are replaced and never changed, so readers need no lock."""

    def __init__(self) -> None:
        self._pictures: list[_PastPicture] = []
        self._events: list[_PastEvents] = []
        self.size = 0

    @property
    def oldest(self) -> float | None:
        pictures = self._pictures
        return pictures[0].time if pictures else None

    def picture_at(self, time: float) -> Picture | None:
        """The last one at or before `time`."""
        held = _until(self._pictures, time)
        return _restored(held[-1]) if held else None

    def paths(
        self, ids: Sequence[str], start: float, end: float
    ) -> list[list[tuple[float, tuple[float, float, bool]]]]:
        """Each one's times, with its latitude, its longitude and whether they are a guess."""
        held = [past for past in _until(self._pictures, end) if past.time >= start]
        keys, paths = _hashes(ids), [list[Any]() for _ in ids]
        for past in held:
            for index, (lat, lon), is_guess in past.places_of(keys):
                paths[index].append((past.time, (lat, lon, is_guess)))
        return paths

    def looks(self, start: float, end: float) -> list[dict[str, Any]]:
        """Each `coverage` that a sensor has had, with the `time` of its last look there."""
        latest: dict[bytes, dict[str, Any]] = {}
        before: dict[str, bytes] = {}
        for past in (past for past in _until(self._pictures, end) if past.time >= start):
            for sensor, last_seen, coverage in _unpacked(past.looks) if past.looks else ():
                shape = msgspec.msgpack.encode(coverage)
                # A look that found nothing may leave the sensor's `last_seen` as it was.
                time = last_seen if before.get(sensor, shape) == shape else format_time(past.time)
                time = max(time, latest.get(shape, {}).get("time", time))
                before[sensor], latest[shape] = shape, {"coverage": coverage, "time": time}
        return sorted(latest.values(), key=itemgetter("time"))

    def last_with(self, name: str, end: float, step_s: float) -> tuple[float, Entity] | None:
        """The entity that last had this track or name, and when. It lasted `step_s` or more."""
        wanted, tries, due = name.casefold(), _MOST_UNPACKED, end
        for past in reversed(_until(self._pictures, end)):
            if past.time > due + 5e-4 or not tries:
                continue
            due = past.time - step_s
            text = bytes(cramjam.zstd.decompress(past.data)).decode(errors="replace")
            if wanted in text.casefold():
                tries -= 1
                for entity in _unpacked(past.data, _Content)[0]:
                    names = (entity.name or "", *(entity.tracks or {}).values())
                    if wanted in map(str.casefold, names):
                        return past.time, entity
        return None

    def events_of(self, key: str, end: float) -> list[dict[str, Any]]:
        """Those that name the entity, also among their `others`."""
        ticks = (tick for tick in _until(self._events, end) if hash(key) in tick.keys)
        events = (event for tick in ticks for event in _unpacked(tick.data))
        return [event for event in events if key in named_by(event)]

    def last_events(
        self, end: float, most: int, wanted: Callable[[dict[str, Any]], bool] = bool
    ) -> list[dict[str, Any]]:
        found: list[dict[str, Any]] = []
        for tick in reversed(_until(self._events, end)):
            found[:0] = filter(wanted, _unpacked(tick.data))
            if len(found) >= most:
                break
        return found[-most:]

    def add(self, past: _PastPicture, events: list[dict[str, Any]]) -> None:
        """Where the area's time has gone back, what now lies in the future is dropped."""
        now = past.time
        ticks = [_PastEvents(now, events)] if events else []
        self._hold(
            [*_hour_before(self._pictures, now), past],
            [*_hour_before(self._events, now), *ticks],
        )

    def shrink(self) -> None:
        """Drops the picture that is missed least, or old events if those take more room."""
        pictures, events = self._pictures, self._events
        if 2 * sum(tick.size for tick in events) > self.size:
            return self._hold(pictures, events[1:])
        place = 0
        if len(pictures) > 2:
            # The gap that each would leave. A recent gap weighs more than an old one.
            times = np.array([past.time for past in pictures])
            cost = (times[2:] - times[:-2]) / np.sqrt(times[-1] - times[1:-1] + _RECENT_S)
            place = 1 + int(cost.argmin())
        self._hold(pictures[:place] + pictures[place + 1 :], events)

    def _hold(self, pictures: list[_PastPicture], events: list[_PastEvents]) -> None:
        self._pictures, self._events = pictures, events
        self.size = sum(past.size for past in pictures) + sum(tick.size for tick in events)


def _until(records: list[Any], time: float) -> list[Any]:
    # Times come back from viewers in whole milliseconds.
    return records[: bisect_right(records, time + 5e-4, key=_time)]


def _hour_before(records: list[Any], time: float) -> list[Any]:
    first, end = (bisect_left(records, at, key=_time) for at in (time - SPAN_S, time))
    return records[first:end]


class History:
    def __init__(self, most_bytes: float, config: Config) -> None:
        self._most_bytes, self._config = most_bytes, config
        self._areas: dict[str, AreaHistory] = {}
        self._writing = threading.Lock()
        self.size = 0

    def of(self, area: str) -> AreaHistory:
        return self._areas.get(area) or AreaHistory()

    def add(self, picture: Picture, events: list[dict[str, Any]]) -> None:
        with self._writing:
            area = self._areas.setdefault(picture.area, AreaHistory())
            self.size -= area.size
            area.add(_PastPicture(picture, guess_test(picture, self._config)), events)
            self.size += area.size
            while self.size > self._most_bytes:
                largest = max(self._areas.values(), key=attrgetter("size"))
                self.size -= largest.size
                largest.shrink()
                self.size += largest.size

    def forget(self, area: str) -> None:
        with self._writing:
            self.size -= self._areas.pop(area, AreaHistory()).size
