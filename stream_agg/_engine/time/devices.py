"""Whose time an area's clock keeps, and who wins when devices disagree about the time.

A device is a sensor, or one of its tracks: a ship's transponder has a clock of its own.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from stream_agg._model.reports import ReportBatch

Device = tuple[str | None, str | None]  # sensor, track

FAR_S = 7 * 86_400.0

_YEAR_S = 365.25 * 86_400
_GPS_ERA_S = 1024 * 7 * 86_400  # a receiver's week number has ten bits
# The engine has no wall clock. Between two dates with equal support, it takes the nearer to this.
_PRESENT = 1_782_864_000.0  # July 2026
_MOST_SUSPECTS = 10_000


def devices_of(batch: ReportBatch) -> set[Device]:
    if any(batch.tracks):
        return set(zip(batch.sensors, batch.tracks, strict=True))
    return {(sensor, None) for sensor in set(batch.sensors)}


def is_rollover(gap_s: float) -> bool:
    """Whether two times are a whole number of GPS eras apart, to within a day."""
    eras = round(abs(gap_s) / _GPS_ERA_S)
    return eras > 0 and abs(abs(gap_s) - eras * _GPS_ERA_S) < 86_400


def outvotes(
    time: float, devices: Collection[Device], rival: float, others: Collection[Device]
) -> bool:
    """By sensors and then by tracks, and never by reports: a wrong clock may be the busiest."""
    nearer = abs(time - _PRESENT) < abs(rival - _PRESENT)
    if is_rollover(time - rival):
        return nearer
    ours, theirs = ((len({sensor for sensor, _ in side}), len(side)) for side in (devices, others))
    if ours != theirs:
        return ours > theirs
    # In an old recording, being a year nearer to the present says nothing.
    telling = abs(time - _PRESENT) < 3 * _YEAR_S or abs(time - rival) > 5 * _YEAR_S
    return nearer and telling and abs(time - rival) > FAR_S


@dataclass
class Roster:
    began: float = -math.inf  # when the clock was set
    lone: bool = False  # whether only one device has ever been on it
    heard: dict[Device, float] = field(default_factory=dict)  # the last tick of each on the clock
    suspects: dict[Device, None] = field(default_factory=dict)  # seen to keep another time
    _pruned: float = -math.inf

    def hear(self, batch: ReportBatch, tick_time: float, length_s: float) -> None:
        for device in (devices := devices_of(batch)):
            self.heard[device] = tick_time
        self.lone = self.lone and len(self.heard) == 1
        for device in self.suspects.keys() & devices if self.suspects else ():
            del self.suspects[device]
        if tick_time > self._pruned + length_s:
            self.heard = {d: at for d, at in self.heard.items() if at > tick_time - length_s}
            self._pruned = tick_time

    def since(self, time: float) -> set[Device]:
        return {device for device, at in self.heard.items() if at > time}

    def suspect(self, devices: Iterable[Device]) -> None:
        self.suspects.update(dict.fromkeys(sorted(devices, key=repr)))
        for device in list(self.suspects)[:-_MOST_SUSPECTS]:
            del self.suspects[device]

    def state(self) -> list[Any]:
        heard = sorted(([*device, at] for device, at in self.heard.items()), key=repr)
        return [self.began, self.lone, heard, list(self.suspects), self._pruned]

    @classmethod
    def from_state(cls, state: list[Any]) -> "Roster":
        began, lone, heard, suspects, pruned = state
        last = {(sensor, track): at for sensor, track, at in heard}
        return cls(began, lone, last, dict.fromkeys(map(tuple, suspects)), pruned)
