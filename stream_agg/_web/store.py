"""The latest picture of each area: all that lies between a source of pictures and the viewers."""

import itertools
import math
import threading
import time
from collections import OrderedDict, deque

from stream_agg._model.config import Config
from stream_agg._model.picture import Event, Picture
from stream_agg._model.symbols import Symbols
from stream_agg._web.frames import EVENTS_KEPT, MapFrame

# Framing an area rests this many times as long as it worked, which leaves the engine its time.
_REST = 3

_numbers = itertools.count()


class ShownArea:
    """Publishing only swaps a reference. Frames are made when a viewer asks, in its thread."""

    def __init__(self, picture: Picture, symbols: Symbols) -> None:
        self.picture = picture
        self.number = next(_numbers)
        self.arrived = time.monotonic()
        self.tick_s = math.inf  # the shortest step seen between two pictures
        self._symbols = symbols
        self._events = deque(_timed_events(picture), maxlen=EVENTS_KEPT)
        self._frame: MapFrame | None = None
        self._rest_until = 0.0
        self._swapping = threading.Lock()
        self._framing = threading.Lock()

    def update(self, picture: Picture) -> None:
        if picture.time > self.picture.time:
            self.tick_s = min(self.tick_s, picture.time - self.picture.time)
        with self._swapping:
            self.picture, self.number, self.arrived = picture, next(_numbers), time.monotonic()
            self._events.extend(_timed_events(picture))

    def since(self, held: int | None) -> tuple[int, bytes]:
        """The newest frame's number, and the message for a viewer that holds frame `held`."""
        with self._framing:
            frame = self._frame
            if not frame or (frame.number != self.number and time.monotonic() >= self._rest_until):
                frame = self._frame = self._next_frame()
            if held == frame.number:
                return held, b""
            follows = held is not None and held == frame.base
            return frame.number, frame.changes if follows else frame.snapshot

    def _next_frame(self) -> MapFrame:
        started = time.thread_time()
        with self._swapping:
            picture, number, events = self.picture, self.number, list(self._events)
            self._events.clear()
        frame = MapFrame(picture, events, self._symbols, number, self._frame)
        self._rest_until = time.monotonic() + _REST * (time.thread_time() - started)
        return frame


def _timed_events(picture: Picture) -> list[tuple[float, Event]]:
    return [(picture.time, event) for event in picture.events[-EVENTS_KEPT:]]


class PictureStore:
    """One thread publishes; any may read."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.names_version = 0
        self._areas: OrderedDict[str, ShownArea] = OrderedDict()
        self._lock = threading.Lock()

    def publish(self, picture: Picture) -> None:
        with self._lock:
            if picture.area in self._areas:
                self._areas[picture.area].update(picture)
                self._areas.move_to_end(picture.area)
                return
            if len(self._areas) >= self.config.limits.areas:
                self._areas.popitem(last=False)  # the one silent for longest
            self._areas[picture.area] = ShownArea(picture, self.config.symbols)
            self.names_version += 1

    def clear(self) -> None:
        with self._lock:
            self._areas.clear()
            self.names_version += 1

    def area(self, name: str) -> ShownArea | None:
        return self._areas.get(name)

    def names(self) -> list[str]:
        with self._lock:
            return sorted(self._areas)
