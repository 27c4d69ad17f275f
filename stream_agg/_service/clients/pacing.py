"""When each report of a recording is due, for `send --speed`."""

from collections.abc import Sequence

_JUMP_S = 3_600.0


class SendSchedule:
    """Each area has its own clock. A jump of over an hour is a wild time or a break in the
    recording, and neither is waited for.
    """

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._clocks: dict[str, tuple[float, float]] = {}  # a report's time, and when it was due
        self._due = 0.0

    def due(self, areas: Sequence[str], times: Sequence[float]) -> list[float]:
        """Seconds from the start. They never decrease."""
        found = []
        for area, time in zip(areas, times, strict=True):
            clock, due = self._clocks.get(area, (time, self._due))
            if abs(time - clock) > _JUMP_S:
                clock, due = time, self._due
            elif time > clock:
                clock, due = time, due + (time - clock) / self._speed
            self._clocks[area], self._due = (clock, due), max(self._due, due)
            found.append(self._due)
        return found
