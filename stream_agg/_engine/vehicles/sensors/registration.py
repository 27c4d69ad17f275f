"""Sensor registration: the shift, on the ground and in time, that lays one sensor's plots on the
paths that other sensors saw.

It matches whole patterns, and needs no plot to be in the right track. Each plot may lie on any
nearby path, and the shift that suits one vehicle in a column's place suits the rest badly.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_agg._compiled import inner, kernel, lean
from stream_agg._engine.ordering import least, median, rising, spread
from stream_agg._engine.vehicles.association.exclusion import sides_clash
from stream_agg._engine.vehicles.motion.vectors import (
    Vector,
    along,
    apart2,
    dot,
    minus,
    put,
    scaled,
    vector,
)
from stream_agg._engine.vehicles.store.records import Record, TrackStore
from stream_agg._engine.vehicles.store.tracks import agreement, in_time_order
from stream_agg._engine.vehicles.store.window import PlotWindow

NO_SHIFT = (0.0, 0.0, 0.0)

_PLOTS = 200
_CELLS = 24  # each way from no offset
_TIMES = 40  # each way from no clock error, over half a window
_PEAKS = 6
_STRAY = 0.25  # the chance that a plot is of something that the others did not see
_OFFSET_PRIOR = 10.0  # one sigma, in cells
_CLOCK_PRIOR = 0.1  # one sigma, in windows
_SIGMAS = (-1.3, -0.5, 0.0, 0.5, 1.3)  # where along its major axis a vague plot votes

_POINT = np.dtype([("time", "f8"), ("position", "f8", 3), ("variance", "f8")])
# A plot and a path. Each pair of figures is along the plot's major axis, and then its minor one.
_PAIR = np.dtype(
    [
        ("place", "i8"),
        ("first", "i8"),  # the path's points
        ("end", "i8"),
        ("agreement", "f8"),
        ("offset", "f8", 2),  # these three at the clock last tried
        ("velocity", "f8", 2),
        ("variance", "f8", 2),
        ("odds", "f8"),
    ]
)


class Alignment(NamedTuple):
    shift: Vector  # east, north, seconds: how far the plots are off
    score: float  # log likelihood ratio against unrelated patterns
    matched: float  # the share of the plots that lie on a path, of those that could
    vehicles: int  # how many paths they lie on
    significance: float  # the shift², in its own sigmas
    size: float  # how far it moves a plot, in that plot's sigmas
    lead: float = 0.0  # of a search: its score over that of the shift nearest to none


class _Pattern(NamedTuple):
    plots: np.ndarray
    pairs: np.ndarray  # a row for each plot that takes part
    points: np.ndarray  # path by path, in time order
    cell: float
    noise: float
    length: float
    density: float


class PathMatcher:
    def __init__(
        self,
        plots: np.ndarray,
        own: np.ndarray,
        tracked: PlotWindow,
        places: np.ndarray,
        paths: int,
    ) -> None:
        """Matches `plots[own]`. Paths run through the `places` in `tracked`. Neither is empty."""
        self._pattern = _Pattern(plots, *_pair_up(plots, own, tracked.store, places, paths))

    def refine(self, shift: Vector, steps: int) -> Alignment:
        """Expectation-maximisation from a first shift."""
        return Alignment(*_refine(self._pattern, shift, steps))

    def search(self) -> Alignment:
        """A Hough transform over clocks and offsets, whose highest peaks are then refined."""
        peaks = sorted(_vote(self._pattern).tolist())[:_PEAKS]
        tried = [self.refine(start, 3) for start in (NO_SHIFT, *(tuple(p[2:]) for p in peaks))]
        best = self.refine(max(tried, key=lambda found: found.score).shift, 6)
        return best._replace(lead=best.score - tried[0].score)


@kernel
def _pair_up(
    plots: np.ndarray, own: np.ndarray, store: TrackStore, places: np.ndarray, nearest: int
) -> tuple:
    points, starts, tracks, noise = _lay_paths(store, places)
    pairs = np.empty((min(len(own), _PLOTS), min(len(tracks), nearest)), _PAIR)
    distances, theirs, ours = np.empty(len(tracks)), np.empty(len(points)), np.empty(len(pairs))
    for row in range(len(pairs)):
        place = own[spread(row, len(pairs), len(own))]
        plot, position = plots[place], vector(plots[place].position)
        for path in range(len(tracks)):
            closest = math.inf
            for at in range(starts[path], starts[path + 1]):
                closest = min(closest, apart2(vector(points[at].position), position))
            distances[path] = closest
        near, ours[row] = least(distances, nearest), plot.variance[1, 1]
        for k in range(len(near)):
            pair, which = pairs[row, k], tracks[near[k]]
            pair.place, pair.first, pair.end = place, starts[near[k]], starts[near[k] + 1]
            pair.agreement = 0.0
            if not sides_clash(store.tracks[which].affiliation, plot.affiliation):
                pair.agreement = agreement(store.types, which, store.contours, plot.kind)
    for at in range(len(points)):
        theirs[at] = points[at].variance
    cell = 1.2 * math.sqrt(median(ours) + median(theirs))
    return pairs, points, cell, noise, store.context[0].length, store.context[0].density


@inner
def _lay_paths(
    store: TrackStore, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The points, where each path starts and the last ends, their tracks, and the process noise."""
    count, keys, by_time = len(places), np.empty(len(places)), in_time_order(store.nodes, places)
    for i in range(count):
        keys[i] = store.nodes[by_time[i]].track
    by_track, points, paths, noise = rising(keys), np.empty(count, _POINT), 0, 0.0
    starts, tracks = np.empty(count + 1, np.int64), np.empty(count, np.int64)
    for i in range(count):
        place = by_time[by_track[i]]
        plot, point = store.plots[place], points[i]
        point.time, point.variance = plot.time, plot.vagueness
        put(point.position, vector(plot.position))
        noise += store.states[place].process_noise / count
        if paths == 0 or store.nodes[place].track != tracks[paths - 1]:
            starts[paths], tracks[paths], paths = i, store.nodes[place].track, paths + 1
    starts[paths] = count
    return points, starts, tracks[:paths], noise


@lean
def _measure(pattern: _Pattern, pair: Record, clock_s: float) -> bool:
    """Set the pair's residuals, if the path was seen both before the plot and after it."""
    plot, points = pattern.plots[pair.place], pattern.points
    time, low, high = plot.time - clock_s, pair.first, pair.end - 1
    if not points[low].time < time <= points[high].time:
        return False
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if points[middle].time < time else (low, middle)
    since, until = time - points[low].time, points[high].time - time
    gap = since + until
    if gap >= pattern.length / 2:
        return False
    start = vector(points[low].position)
    velocity = scaled(minus(vector(points[high].position), start), 1 / gap)
    offset = along(minus(vector(plot.position), start), velocity, -since)
    unsure = 0.7 * points[high].variance + pattern.noise * (since * until) ** 2 / (3 * gap)
    for k in range(2):
        east, north = _axis(plot, k)
        axis = along(scaled(vector(plot.east), east), vector(plot.north), north)
        pair.offset[k], pair.velocity[k] = dot(offset, axis), dot(velocity, axis)
        pair.variance[k] = plot.variance[1, k] + unsure + plot.time_variance * pair.velocity[k] ** 2
    return True


@lean
def _axis(plot: Record, minor: int) -> tuple[float, float]:
    return (-plot.axis[1], plot.axis[0]) if minor else (plot.axis[0], plot.axis[1])


@lean
def _miss(plot: Record, pair: Record, k: int, shift: Vector) -> float:
    east, north = _axis(plot, k)
    return pair.offset[k] - east * shift[0] - north * shift[1]


@lean
def _weigh(pattern: _Pattern, row: int, shift: Vector) -> float:
    """Set one plot's odds on each path. Returns them and a stray's summed, or 0 with no path."""
    total, covered = _STRAY, False
    for column in range(pattern.pairs.shape[1]):
        pair = pattern.pairs[row, column]
        plot, pair.odds = pattern.plots[pair.place], 0.0
        if _measure(pattern, pair, shift[2]):
            miss2 = 0.0
            for k in range(2):
                miss2 += _miss(plot, pair, k, shift) ** 2 / pair.variance[k]
            # Student's t, over the chance of an unrelated vehicle being there
            area = 2 * math.pi * math.sqrt(pair.variance[0] * pair.variance[1])
            pair.odds = pair.agreement * (1 - _STRAY) / (area * pattern.density)
            pair.odds *= math.exp(-6 * math.log1p(miss2 / 10))
            total, covered = total + pair.odds, True
    return total if covered else 0.0


@kernel
def _refine(pattern: _Pattern, shift: Vector, steps: int) -> tuple:
    on_ground, in_time = 1 / (_OFFSET_PRIOR * pattern.cell), 1 / (_CLOCK_PRIOR * pattern.length)
    on_ground, in_time = on_ground * on_ground, in_time * in_time
    on_path = np.empty(len(pattern.points))
    while True:
        east = north = clock = pull = NO_SHIFT  # the first three are the information matrix
        score, chances, covered = 0.0, 0.0, 0
        for at in range(len(on_path)):
            on_path[at] = 0.0
        for row in range(len(pattern.pairs)):
            total = _weigh(pattern, row, shift)
            if not total:
                continue
            score, covered = score + math.log(total), covered + 1
            for column in range(pattern.pairs.shape[1]):
                pair = pattern.pairs[row, column]
                plot, chance = pattern.plots[pair.place], pair.odds / total
                chances += chance
                on_path[pair.first] += chance
                for k in range(2 if chance else 0):
                    # Gauss-Newton: a clock that is ahead moves a plot backwards along its path.
                    x, y = _axis(plot, k)
                    weighted = scaled((x, y, -pair.velocity[k]), chance / pair.variance[k])
                    east, north = along(east, weighted, x), along(north, weighted, y)
                    clock = along(clock, weighted, -pair.velocity[k])
                    pull = along(pull, weighted, _miss(plot, pair, k, shift))
        prior = on_ground * shift[0], on_ground * shift[1], in_time * shift[2]
        if not steps:
            break
        east, north = (
            (east[0] + on_ground, east[1], east[2]),
            (north[0], north[1] + on_ground, north[2]),
        )
        step = _solve(east, north, (clock[0], clock[1], clock[2] + in_time), minus(pull, prior))
        shift, steps = along(shift, step, 1.0), steps - 1
    significance = dot(shift, (dot(east, shift), dot(north, shift), dot(clock, shift)))
    # A few plots could lie on other vehicles' paths by chance, but hardly twice.
    vehicles, enough = 0, 0.7 if chances > 12 else 1.5
    for chance in on_path:
        vehicles += int(chance > enough)
    score -= 0.5 * dot(prior, shift)
    size = math.sqrt(max(significance, 0.0) / (chances + 1e-9))
    return shift, score, chances / max(covered, 1), vehicles, significance, size


@lean
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@lean
def _solve(a: Vector, b: Vector, c: Vector, right: Vector) -> Vector:
    """Cramer's rule, for the matrix with these columns."""
    minors = dot(right, _cross(b, c)), dot(right, _cross(c, a)), dot(right, _cross(a, b))
    return scaled(minors, 1 / dot(a, _cross(b, c)))


@kernel
def _vote(pattern: _Pattern) -> np.ndarray:
    """For each clock, its best offset: −votes, |clock|, east, north, clock."""
    side, pairs = 2 * _CELLS + 1, pattern.pairs
    peaks, votes = np.empty((2 * _TIMES + 1, 5)), np.empty((side, side))
    for turn in range(len(peaks)):
        clock_s, vague = (turn - _TIMES) * pattern.length / (2 * _TIMES), False
        for x in range(side):
            for y in range(side):
                votes[x, y] = 0.0
        for row in range(len(pairs)):
            for column in range(pairs.shape[1]):
                pair = pairs[row, column]
                pair.odds = min(pair.agreement, 3.0) if _measure(pattern, pair, clock_s) else -1.0
                vague |= pair.odds >= 0 and pair.variance[0] - pair.variance[1] > pattern.cell**2
        for row in range(len(pairs)):
            for column in range(pairs.shape[1]):
                if pairs[row, column].odds > 0:
                    _cast(pattern, pairs[row, column], vague, votes)
        most, best_x, best_y = -1.0, 0, 0
        for x in range(side - 1):
            for y in range(side - 1):
                block = (votes[x + 1, y + 1] + votes[x, y + 1]) + (votes[x + 1, y] + votes[x, y])
                if block > most:
                    most, best_x, best_y = block, x, y
        peaks[turn, 0], peaks[turn, 1], peaks[turn, 4] = -most, abs(clock_s), clock_s
        peaks[turn, 2] = (best_x + 0.5 - _CELLS) * pattern.cell
        peaks[turn, 3] = (best_y + 0.5 - _CELLS) * pattern.cell
    return peaks


@lean
def _cast(pattern: _Pattern, pair: Record, vague: bool, votes: np.ndarray) -> None:
    east, north = _axis(pattern.plots[pair.place], 0)
    excess = math.sqrt(max(pair.variance[0] - pair.variance[1], 0.0))
    for sigmas in _SIGMAS:
        if vague or sigmas == 0:
            major = pair.offset[0] + sigmas * excess
            x = (east * major - north * pair.offset[1]) / pattern.cell + _CELLS + 0.5
            y = (north * major + east * pair.offset[1]) / pattern.cell + _CELLS + 0.5
            if 0 <= x < len(votes) and 0 <= y < len(votes):
                votes[int(x), int(y)] += pair.odds
