"""Finds the copies of a track's earlier fixes that a relay passes on late, under a new time.

Such a fix is exactly where the track has already been. A shuttle's is too, so a fix is a copy only
if the track would have had to go back much faster than it came.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from stream_agg._model.config import Config
from stream_agg._model.geo import to_cartesian
from stream_agg._model.reports import ReportBatch

_Trail = dict[complex, float]  # when it was last at each latitude and longitude, oldest first

_WINDOWS_KEPT = 3
_MOST_FIXES = 100_000  # that outlast a pruning
_MOST_M_IN_A_DEGREE = 111_700
_FASTER = 2.0  # than it came
_SIGMAS = 5  # a shorter step back may be noise on a coarse grid


class RelayedCopies:
    def __init__(self, config: Config, state: list[Any] | None = None) -> None:
        self._vehicles, self._length_s = config.vehicles, config.window.length_s
        self._trails: dict[tuple[str | None, str | None], _Trail] = {}
        self._pruned = -math.inf
        if state:
            self._pruned, names, places, times = state
            fixes = zip((places[0] + 1j * places[1]).tolist(), times.tolist(), strict=True)
            for sensor, track, size in names:
                self._trails[sensor, track] = dict(next(fixes) for _ in range(size))

    def among(self, batch: ReportBatch) -> list[int]:
        """The rows that are copies. It remembers the others."""
        if not any(batch.tracks):
            return []
        copies, trails = [], self._trails
        places, times = (batch.lat + 1j * batch.lon).tolist(), batch.time.tolist()
        for row, name in enumerate(zip(batch.sensors, batch.tracks, strict=True)):
            place = places[row]
            # A shared track has rules of its own, and a correction has no place.
            if not name[1] or batch.track_kinds[row] or place != place:
                continue
            if (trail := trails.get(name)) is None:
                trail = trails[name] = {}
            elif place in trail:
                if times[row] <= trail[place]:
                    continue
                if self._is_copy(trail, place, times[row], batch.error_m.item(row)):
                    copies.append(row)
                    continue
                del trail[place]
            trail[place] = times[row]
        return copies

    def _is_copy(self, trail: _Trail, place: complex, time: float, error_m: float) -> bool:
        noise_m = _SIGMAS * (self._vehicles.error_m if math.isnan(error_m) else error_m)
        if _MOST_M_IN_A_DEGREE * abs(place - next(reversed(trail))) <= noise_m:
            return False
        since = sorted(
            (at, p.real, p.imag) for p, at in trail.items() if trail[place] <= at <= time
        )
        times, lat, lon = np.array(since).T
        points, top_speed = to_cartesian(lat, lon).tolist(), self._vehicles.max_speed_mps
        steps_m = np.array([math.dist(*pair) for pair in pairwise(points)])
        if not len(steps_m) or (steps_m > top_speed * np.diff(times) + noise_m).any():
            return False  # the fix that is wrong is the one that took it away
        speed = steps_m.sum() / max(times[-1] - times[0], 1e-3)
        reach_m = min(_FASTER * speed, top_speed) * (time - times[-1]) + noise_m
        return bool(math.dist(points[0], points[-1]) > reach_m)

    def expire(self, time: float) -> None:
        """Once in a window, as it goes through every fix."""
        if not self._trails or time < self._pruned + self._length_s:
            return
        self._pruned, cutoff = time, time - _WINDOWS_KEPT * self._length_s
        if sum(map(len, self._trails.values())) > _MOST_FIXES:
            cutoff = max(cutoff, float(np.partition(self._times(), -_MOST_FIXES)[-_MOST_FIXES]))
        self._trails = {
            name: kept
            for name, trail in self._trails.items()
            if (kept := {place: at for place, at in trail.items() if at > cutoff})
        }

    def state(self) -> list[Any]:
        names = [[*name, len(trail)] for name, trail in self._trails.items()]
        places = np.array([place for trail in self._trails.values() for place in trail], complex)
        return [self._pruned, names, np.array([places.real, places.imag]), self._times()]

    def _times(self) -> np.ndarray:
        return np.array([at for trail in self._trails.values() for at in trail.values()], float)
