"""When each picture of a simulation or a recording is due."""

import threading
import time
from collections.abc import Callable

from stream_agg._model.picture import Picture
from stream_agg._web.source import MapSource

_LOOK_S = 0.05
# A longer silence in a recording is cut to this many ticks.
_LONGEST_GAP_TICKS = 2


class Playback:
    """Goes by the pictures' times and not the reports', so that a wild time stalls nothing.

    Each area is tied to the one playing clock by its own last picture, as their times may differ.
    """

    def __init__(
        self,
        source: MapSource,
        stopping: threading.Event,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self._source, self._stopping, self._now = source, stopping, now
        self.played = 0.0  # seconds on the playing clock
        self._offsets: dict[str, float] = {}  # from an area's time to the playing clock
        self._looked = now()

    @property
    def interrupted(self) -> bool:
        return self._stopping.is_set() or self._source.rewind

    def wait_for(self, picture: Picture) -> bool:
        """Whether the picture came due before a stop or a rewind."""
        source = self._source
        offset = self._offsets.get(picture.area, self.played - picture.time)
        due = min(picture.time + offset, self.played + _LONGEST_GAP_TICKS * source.tick_s)
        self._offsets[picture.area] = due - picture.time
        while not self.interrupted:
            if self.played >= due and not source.paused:
                return True
            # The engine's time counts as waiting, but is never caught up on in a rush.
            before, self._looked = self._looked, self._now()
            if source.paused:
                self._stopping.wait(_LOOK_S)
            else:
                self.played = min(due, self.played + (self._looked - before) * source.speed)
                self._stopping.wait(min((due - self.played) / source.speed, _LOOK_S))
        return False
