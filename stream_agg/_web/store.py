"""Each area's latest picture and its history: all that lies between a source and the viewers."""

import itertools
import math
import threading
import time
from collections import OrderedDict
from collections.abc import Iterable
from functools import partial
from typing import Any

from stream_agg._history.events import EventFilter, described_events
from stream_agg._model.config import Config
from stream_agg._model.picture import Picture
from stream_agg._web.archive import Archive
from stream_agg._web.frames import MapFrame
from stream_agg._web.history import DEFAULT_MEGABYTES, History
from stream_agg._web.in_force import corrections_in_force
from stream_agg._web.lookup import EVENTS_KEPT, last_of_each_sort, with_symbols
from stream_agg._web.past import AreaPast

# Framing an area rests this many times as long as it worked, which leaves the engine its time.
_REST = 3

_numbers = itertools.count()


class ShownArea:
    """Publishing only swaps a reference. Frames are made when a viewer asks, in its thread."""

    def __init__(self, picture: Picture, events: list[dict[str, Any]], config: Config) -> None:
        self.picture = picture
        self.number = next(_numbers)
        self.arrived = time.monotonic()
        self.is_stored = False  # the picture came from the database, for want of a live one
        self.tick_s = math.inf  # the shortest step seen between two pictures
        self.corrections = corrections_in_force(picture, config)
        self._undone: set[str] = set()
        self._config = config
        self._events = last_of_each_sort(events)
        self._frame: MapFrame | None = None
        self._rest_until = 0.0
        self._swapping = threading.Lock()
        self._framing = threading.Lock()

    def update(self, picture: Picture, events: list[dict[str, Any]]) -> None:
        if picture.time > self.picture.time:
            self.tick_s = min(self.tick_s, picture.time - self.picture.time)
        undone = set(self._undone)
        corrections = corrections_in_force(
            picture, self._config, self.corrections, self.picture, undone
        )
        self._undone -= undone.difference(each["id"] for each in corrections)
        with self._swapping:
            self.picture, self.number, self.arrived = picture, next(_numbers), time.monotonic()
            self.corrections = corrections
            self._events = last_of_each_sort(self._events + events)

    def undo(self, id_: str) -> None:
        """No picture tells that a correction of an unseen unit has been undone."""
        self._undone.add(id_)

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
            corrections, self._events = self.corrections, []
        frame = MapFrame(picture, events, corrections, self._config, number, self._frame)
        self._rest_until = time.monotonic() + _REST * (time.thread_time() - started)
        return frame


class PictureStore:
    """Any thread may publish or read."""

    def __init__(
        self, config: Config, history_mb: float = DEFAULT_MEGABYTES, archive: Archive | None = None
    ) -> None:
        self.config, self.archive = config, archive
        self.history = History(1e6 * history_mb, config)
        self.names_version = 0
        self._areas: OrderedDict[str, ShownArea] = OrderedDict()
        self._lock, self._publishing = threading.Lock(), threading.Lock()

    def publish(self, picture: Picture, is_stored: bool = False) -> None:
        """Its cost grows with the picture, so it is not for the event loop."""
        with self._publishing:
            shown = self._areas.get(picture.area)
            if shown and is_stored and not shown.is_stored:
                return
            events = self._remember(picture, shown.picture if shown else None)
            # A live picture may be one that the database has already given.
            if shown and (is_stored or not shown.is_stored):
                shown.update(picture, events)
            else:
                shown = ShownArea(picture, self.last_events(picture) or events, self.config)
                shown.is_stored = is_stored
            self._show(picture.area, shown)

    def _remember(self, picture: Picture, previous: Picture | None) -> list[dict[str, Any]]:
        events = with_symbols(described_events(picture, previous), self.config.symbols)
        self.history.add(picture, events)
        return events

    def _show(self, name: str, area: ShownArea) -> None:
        with self._lock:
            self.names_version += name not in self._areas
            self._areas[name] = area
            self._areas.move_to_end(name)
            if len(self._areas) > self.config.limits.areas:
                silent_longest, _ = self._areas.popitem(last=False)
                self.history.forget(silent_longest)

    def past(self, area: str) -> AreaPast:
        return AreaPast(area, self.history.of(area), self.archive, self.config)

    def last_events(self, picture: Picture) -> list[dict[str, Any]]:
        """The events and the changes that a snapshot of this picture lists."""
        last = partial(self.past(picture.area).last_events, picture.time, EVENTS_KEPT)
        return last(EventFilter(is_change=False)) + last(EventFilter(is_change=True))

    def recall(self, pictures: Iterable[Picture]) -> None:
        """Gives history to areas that are yet to be shown."""
        previous: dict[str, Picture] = {}
        for picture in pictures:
            if picture.area not in self._areas:
                self._remember(picture, previous.get(picture.area))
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
