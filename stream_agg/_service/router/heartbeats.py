"""When the router tells the workers that wall time has passed.

It does so only once it has routed all that had arrived by the last heartbeat. So a backlog, a dead
router or a broker that is away never looks like a quiet feed.
"""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from stream_agg._model.config import Config, every_area
from stream_agg._service.settings import ServiceSettings
from stream_agg._service.wire.routed import Heartbeat

_LONGEST_S = 2.0  # a longer gap was a stall, in which nobody was listening


class HeartbeatTimer:
    def __init__(self, config: Config, settings: ServiceSettings, partitions: int) -> None:
        self._idle_after_s = settings.idle_after_s
        windows = [each.window for each in every_area(config)]
        self._every_s = min(max(min(window.tick_s for window in windows) / 2, 0.1), 1.0)
        # By then every area of a partition has been forgotten, and an idle service can rest.
        longest_s = max(4 * each.length_s + each.hold_s + each.memory_s for each in windows)
        self._enough_s = settings.idle_after_s + longest_s + 60
        self._quiet_s = [0.0] * partitions
        self._owed: Mapping[Any, int] = {}
        self._since = time.monotonic()

    def owe(self, ends: Mapping[Any, int]) -> None:
        self._owed, self._since = ends, time.monotonic()

    def heard(self, partitions: Iterable[int]) -> None:
        """These routed partitions have got reports."""
        for partition in partitions:
            self._quiet_s[partition] = 0.0

    def take(
        self, positions: Mapping[Any, int], ends: Callable[[], Mapping[Any, int]]
    ) -> tuple[list[int], Heartbeat]:
        """The routed partitions that get a heartbeat now, which may be none, and the heartbeat."""
        heartbeat = Heartbeat(min(time.monotonic() - self._since, _LONGEST_S), self._idle_after_s)
        behind = any(positions[partition] < end for partition, end in self._owed.items())
        if behind or heartbeat.seconds < self._every_s or self._idle_after_s == math.inf:
            return [], heartbeat
        self.owe(ends())
        self._quiet_s = [quiet_s + heartbeat.seconds for quiet_s in self._quiet_s]
        return [
            at for at, quiet_s in enumerate(self._quiet_s) if quiet_s < self._enough_s
        ], heartbeat
