"""Motion by timetable: each vehicle's places at a list of times, over and over."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_agg._sim.world.motion import Motion


class Journey(NamedTuple):
    """One vehicle goes straight from each place to the next."""

    times: np.ndarray  # ascending
    places: np.ndarray


class Journeys(Motion):
    """A vehicle is in the world from its first time to its last, and again every `period_s`."""

    def __init__(self, journeys: Sequence[Journey], period_s: float) -> None:
        self._period_s = period_s
        self._begins = np.array([own.times[0] for own in journeys])
        self._lengths = np.array([own.times[-1] for own in journeys]) - self._begins
        # The journeys lie end to end on one axis, so that one search finds every vehicle.
        self._firsts = np.cumsum(self._lengths + 1) - (self._lengths + 1)
        shifts = self._firsts - self._begins
        self._times = np.concatenate([j.times + s for j, s in zip(journeys, shifts, strict=True)])
        self._places = np.concatenate([own.places for own in journeys])

    def __len__(self) -> int:
        return len(self._begins)

    def planned(self, rows: np.ndarray, time: np.ndarray) -> np.ndarray:
        elapsed = np.minimum(self._elapsed(rows, time), self._lengths[rows])
        moment = self._firsts[rows] + elapsed
        after = np.searchsorted(self._times, moment, "right").clip(1, len(self._times) - 1)
        times, places = self._times, self._places
        share = (moment - times[after - 1]) / (times[after] - times[after - 1])
        return places[after - 1] + share * (places[after] - places[after - 1])

    def present(self, rows: np.ndarray, time: np.ndarray) -> np.ndarray:
        return self._elapsed(rows, time) <= self._lengths[rows]

    def _elapsed(self, rows: np.ndarray, time: np.ndarray) -> np.ndarray:
        return (time - self._begins[rows]) % self._period_s
