"""Each area's latest picture and its history: all that lies between a source and the viewers."""

import itertools
import math
import threading
import time
from collections import OrderedDict
from collections.abc import Iterable
from functools import partial
from typing import Any

from stream_agg._model.config import Config
from stream_agg._model.picture import Picture
from stream_agg._web.frames import MapFrame
from stream_agg._web.history import DEFAULT_MEGABYTES, History
from stream_agg._web.lookup import EVENTS_KEPT, described_events, is_change, last_of_each_sort

# Framing an area rests this many times as long as it worked, which leaves the engine its time.
_REST = 3

_numbers = itertools.count()


class ShownArea:
    """Publishing only swaps a reference. Frames are made when a viewer asks, in its thread."""

    def __init__(self, picture: Picture, events: list[dict[str, Any]], config: Config) -> None:
        self.picture = picture
        self.number = next(_numbers)
        self.arrived = time.monotonic()
        self.tick_s = math.inf  # the shortest step seen between two pictures
        self._config = config
        self._events = last_of_each_sort(events)
        self._frame: MapFrame | None = None
        self._rest_until = 0.0
        self._swapping = threading.Lock()
        self._framing = threading.Lock()

    def update(self, picture: Picture, events: list[dict[str, Any]]) -> None:
        if picture.time > self.picture.time:
            self.tick_s = min(self.tick_s, picture.time - self.picture.time)
        with self._swapping:
            self.picture, self.number, self.arrived = picture, next(_numbers), time.monotonic()
            self._events = last_of_each_sort(self._events + events)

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
            picture, number, events = self.picture, self.number, self._events
            self._events = []
        frame = MapFrame(picture, events, self._config, number, self._frame)
        self._rest_until = time.monotonic() + _REST * (time.thread_time() - started)
        return frame


class PictureStore:
    """One thread publishes; any may read."""

    def __init__(self, config: Config, history_mb: float = DEFAULT_MEGABYTES) -> None:
        self.config = config
        self.history = History(1e6 * history_mb)
        self.names_version = 0
        self._areas: OrderedDict[str, ShownArea] = OrderedDict()
        self._lock = threading.Lock()

    def publish(self, picture: Picture) -> None:
        """Its cost grows with the picture, so it is not for the event loop."""
        shown = self._areas.get(picture.area)
        events = described_events(picture, shown.picture if shown else None, self.config.symbols)
        self.history.add(picture, events)
        with self._lock:
            if picture.area in self._areas:
                self._areas[picture.area].update(picture, events)
                self._areas.move_to_end(picture.area)
                return
            if len(self._areas) >= self.config.limits.areas:
                silent_longest, _ = self._areas.popitem(last=False)
                self.history.forget(silent_longest)
            events = self.last_events(picture) or events
            self._areas[picture.area] = ShownArea(picture, events, self.config)
            self.names_version += 1

    def last_events(self, picture: Picture) -> list[dict[str, Any]]:
        """The events and the changes that a snapshot of this picture lists."""
        last = partial(self.history.of(picture.area).last_events, picture.time, EVENTS_KEPT)
        return last(lambda event: not is_change(event)) + last(is_change)

    def recall(self, pictures: Iterable[Picture]) -> None:
        """Gives history to areas that are yet to be shown."""
        previous: dict[str, Picture] = {}
        for picture in pictures:
            if picture.area not in self._areas:
                events = described_events(picture, previous.get(picture.area), self.config.symbols)
                self.history.add(picture, events)
                previous[picture.area] = picture

    def clear(self) -> None:
        with self._lock:
            while self._areas:
                self.history.forget(self._areas.popitem()[0])
            self.names_version += 1

    def area(self, name: str) -> ShownArea | None:
        return self._areas.get(name)

    def names(self) -> list[str]:
        with self._lock:
            return sorted(self._areas)
