"""Sensor registration: the shift, on the ground and in time, that lays one sensor's plots on the
paths that other sensors saw.

It matches whole patterns, and needs no plot to be in the right track. Each plot may lie on any
nearby path, and the shift that suits one vehicle in a column's place suits the rest badly.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_agg._engine.vehicles.sensors.scene import spread_over
from stream_agg._engine.vehicles.store.window import PlotWindow

_PLOTS = 200
_CELLS = 24  # each way from no offset
_TIMES = 40  # each way from no clock error, over half a window
_PEAKS = 6
_STRAY = 0.25  # the chance that a plot is of something that the others did not see
_OFFSET_PRIOR = 10.0  # one sigma, in cells
_CLOCK_PRIOR = 0.1  # one sigma, in windows


class Alignment(NamedTuple):
    shift: np.ndarray  # east, north, seconds: how far the plots are off
    score: float  # log likelihood ratio against unrelated patterns
    matched: float  # the share of the plots that lie on a path, of those that could
    vehicles: int  # how many paths they lie on
    significance: float  # the shift², in its own sigmas
    size: float  # how far it moves a plot, in that plot's sigmas
    lead: float = 0.0  # of a search: its score over that of the shift nearest to none


class _Residuals(NamedTuple):
    """For each pair of a plot and a path, along the plot's major and minor axes."""

    pairs: np.ndarray
    offset: np.ndarray
    velocity: np.ndarray
    variance: np.ndarray


class PathMatcher:
    def __init__(
        self, plots: np.ndarray, tracked: PlotWindow, places: np.ndarray, paths: int
    ) -> None:
        """Paths run through the plots at `places` in `tracked`, of which there must be some."""
        others, context = tracked.plots, tracked.context[0]
        places = places[np.lexsort((others["time"][places], others["track"][places]))]
        tracks, starts, path = np.unique(
            others["track"][places], return_index=True, return_inverse=True
        )
        self._length, self._density = float(context["length"]), float(context["density"])
        self._noise = float(np.mean(tracked.states["process_noise"][places]))
        self._points, self._variance = others["position"][places], others["variance"][places, 1, 0]
        # One rising axis for all paths, each with its own stretch of time.
        began, stretch = others["time"][places].min(), 8 * self._length
        self._axis = others["time"][places] - began + stretch * path

        self._plots = plots = plots[spread_over(len(plots), _PLOTS)]
        points, where = self._points - self._points[0], plots["position"] - self._points[0]
        apart2 = np.minimum.reduceat((points**2).sum(axis=1) - 2 * where @ points.T, starts, axis=1)
        nearest = np.argsort(apart2, axis=1, kind="stable")[:, :paths]
        self._plot, self._path = np.repeat(np.arange(len(plots)), nearest.shape[1]), nearest.ravel()
        self._time = plots["time"][self._plot] - began + stretch * self._path
        contours = tracked.evidence.contours[plots["kind"]]
        self._agreement = (contours @ tracked.types[tracks].T)[self._plot, self._path]
        sides = plots["affiliation"][self._plot], tracked.tracks["affiliation"][tracks][self._path]
        self._agreement *= (sides[0] * sides[1] == 0) | (sides[0] == sides[1])
        cos, sin = plots["axis"].T
        self._turn = np.stack([np.stack([cos, sin], axis=1), np.stack([-sin, cos], axis=1)], axis=1)
        self._frame = self._turn @ np.stack([plots["east"], plots["north"]], axis=1)
        self._cell = 1.2 * math.sqrt(
            np.median(plots["variance"][:, 1, 1]) + np.median(self._variance)
        )

    def _residuals(self, clock_s: float) -> _Residuals:
        time = self._time - clock_s
        later = np.clip(np.searchsorted(self._axis, time), 1, len(self._axis) - 1)
        since, until = time - self._axis[later - 1], self._axis[later] - time
        pairs = np.flatnonzero((since > 0) & (until >= 0) & (since + until < self._length / 2))
        later, since, until, plot = later[pairs], since[pairs], until[pairs], self._plot[pairs]
        start, gap = self._points[later - 1], since + until
        velocity = (self._points[later] - start) / gap[:, None]
        offset = self._plots["position"][plot] - start - velocity * since[:, None]
        unsure = 0.7 * self._variance[later] + self._noise * (since * until) ** 2 / (3 * gap)
        frame = self._frame[plot]
        return _Residuals(
            pairs,
            np.einsum("pij,pj->pi", frame, offset),
            np.einsum("pij,pj->pi", frame, velocity),
            self._plots["variance"][plot, 1] + unsure[:, None],
        )

    def refine(self, shift: np.ndarray, steps: int) -> Alignment:
        """Expectation-maximisation from a first shift."""
        prior = np.array([_OFFSET_PRIOR * self._cell] * 2 + [_CLOCK_PRIOR * self._length]) ** -2.0
        for step in range(steps + 1):
            pairs, offset, velocity, variance = self._residuals(shift[2])
            plot = self._plot[pairs]
            turn = self._turn[plot]
            miss = offset - turn @ shift[:2]
            # Student's t, over the chance of an unrelated vehicle being there
            odds = (1 + (miss**2 / variance).sum(axis=1) / 10) ** -6 * self._agreement[pairs]
            odds *= (1 - _STRAY) / (2 * math.pi * np.sqrt(variance.prod(axis=1)) * self._density)
            total = _STRAY + np.bincount(plot, odds, len(self._plots))
            chance = odds / total[plot]
            # Gauss-Newton: a clock that is ahead moves a plot backwards along its path.
            slope = np.concatenate([turn, -velocity[:, :, None]], axis=2).reshape(-1, 3)
            weighted = slope.T * (chance[:, None] / variance).ravel()
            information = weighted @ slope
            if step < steps:
                pull = weighted @ miss.ravel() - prior * shift
                shift = shift + np.linalg.solve(information + np.diag(prior), pull)
        covered = np.unique(plot)
        significance = float(shift @ information @ shift)
        # A few plots could lie on other vehicles' paths by chance, but hardly twice.
        on_path = np.bincount(self._path[pairs], chance) > (0.7 if chance.sum() > 12 else 1.5)
        return Alignment(
            shift,
            float(np.log(total[covered]).sum() - 0.5 * prior @ shift**2),
            float(chance.sum() / max(len(covered), 1)),
            int(np.count_nonzero(on_path)),
            significance,
            math.sqrt(significance / (chance.sum() + 1e-9)),
        )

    def search(self) -> Alignment:
        """A Hough transform over clocks and offsets, whose highest peaks are then refined."""
        side, peaks = 2 * _CELLS + 1, []
        for clock_s in np.linspace(-0.5, 0.5, 2 * _TIMES + 1) * self._length:
            pairs, offset, _, variance = self._residuals(clock_s)
            turn, votes = self._turn[self._plot[pairs]], np.zeros(side * side)
            ground = np.einsum("pij,pi->pj", turn, offset) / self._cell + _CELLS + 0.5
            major = turn[:, 0] * np.sqrt(variance[:, :1] - variance[:, 1:]) / self._cell
            for sigmas in (-1.3, -0.5, 0.0, 0.5, 1.3) if (major**2).max(initial=0) > 1 else (0.0,):
                x, y = np.floor(ground + sigmas * major).astype(np.int64).T
                inside = (np.minimum(x, y) >= 0) & (np.maximum(x, y) < side)
                weights = np.minimum(self._agreement[pairs], 3.0)[inside]
                votes += np.bincount((x * side + y)[inside], weights, side * side)
            grid = votes.reshape(side, side)
            grid = grid[1:] + grid[:-1]
            grid = grid[:, 1:] + grid[:, :-1]
            x, y = np.unravel_index(grid.argmax(), grid.shape)
            east, north = (np.array([x, y]) + 0.5 - _CELLS) * self._cell
            peaks.append((-grid.max(), abs(clock_s), east, north, clock_s))
        starts = [np.zeros(3), *(np.array(peak[2:]) for peak in sorted(peaks)[:_PEAKS])]
        tried = [self.refine(start, 3) for start in starts]
        best = self.refine(max(tried, key=lambda found: found.score).shift, 6)
        return best._replace(lead=best.score - tried[0].score)
