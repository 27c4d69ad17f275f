"""One march: vehicles leave their places, follow a road in column, and go to new places."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from stream_agg._sim.scenario import Scales

_STEPS_A_WINDOW = 40
_OFF_ROAD = 0.55  # of the pace on the road
_SURGE = 0.12  # how much the pace varies
_PAUSE_WINDOWS = (0.3, 2.5)
_LANE = 0.04  # spacings to the right of the road's middle


class March(NamedTuple):
    start: np.ndarray  # each vehicle's place before it
    road: np.ndarray
    goal: np.ndarray
    behind_m: np.ndarray  # each vehicle's distance from the head of the column
    speed_mps: float
    pauses: int = 0  # short halts on the road

    def drive(self, scales: Scales, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Seconds from its beginning, and a row of places for each vehicle."""
        step = scales.window_s / _STEPS_A_WINDOW
        road = self.road
        if len(road) > 1:
            road = road - 1j * _LANE * scales.spacing_m * np.exp(1j * np.angle(np.gradient(road)))
        along = np.concatenate([[0], np.abs(np.diff(road)).cumsum()])
        # Across country a metre counts for more, so that one odometer serves the whole column.
        before = np.abs(self.start - road[0]) / _OFF_ROAD
        after = along[-1] + np.abs(self.goal - road[-1]) / _OFF_ROAD
        first, last = (self.behind_m - before).min(), (self.behind_m + after).max()
        head = self._head(first, last, along[-1], step, rng)
        # Averaging over the time that it takes to stop gives gentle starts and round corners.
        braking = self.speed_mps / (rng.uniform(1, 2.5) * scales.accel_mps2)
        margin = math.ceil(min(braking, scales.window_s) / step / 2)
        head = np.pad(head, margin + 1, "edge")
        under_way = np.sin(np.pi * (head - first) / (last - first or 1))
        places = np.empty((len(self.start), len(head)), complex)
        for row, behind in enumerate(self.behind_m):
            # Nobody keeps their distance exactly.
            slack = np.sin(head / (rng.uniform(1.5, 5) * scales.spacing_m) + rng.uniform(0, 7))
            odometer = head - behind + 0.15 * scales.spacing_m * slack * under_way
            marks = np.concatenate([[-before[row]], along, [after[row]]])
            path = np.concatenate([[self.start[row]], road, [self.goal[row]]])
            places[row] = np.interp(odometer, marks, path)
        places = uniform_filter1d(places, 2 * margin + 1, mode="nearest")
        places[:, 0], places[:, -1] = self.start, self.goal  # without the average's rounding
        return step * np.arange(len(head)), places

    def _head(
        self, first: float, last: float, road_m: float, step: float, rng: np.random.Generator
    ) -> np.ndarray:
        """The odometer at the head of the column, at each step."""
        steps = np.arange(math.ceil((last - first) / (self.speed_mps * step)) + 1)
        wave = np.sin(steps / (rng.uniform(0.15, 0.5) * _STEPS_A_WINDOW) + rng.uniform(0, 7))
        gone = np.concatenate([[0], (1 + _SURGE * wave).cumsum()])
        head = first + (last - first) * gone / gone[-1]
        repeats = np.ones(len(head), np.int64)
        for mark in rng.uniform(0.3 * road_m, road_m, self.pauses):
            windows = math.exp(rng.uniform(*np.log(_PAUSE_WINDOWS)))
            repeats[np.abs(head - mark).argmin()] += round(windows * _STEPS_A_WINDOW)
        return head.repeat(repeats)
