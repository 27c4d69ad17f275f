"""Sensor registration: the shift that lays one sensor's plots on the paths that other sensors saw.

A shift has five parts: an offset east and north, a clock error, and a rotation and a stretch about
the sensor's own place. They are fitted together, and those that the fit can do without are dropped.

It matches whole patterns, and needs no plot to be in the right track. Each plot may lie on any
nearby path, and the shift that suits one vehicle in a column's place suits the rest badly.
"""

import math
from itertools import product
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
from stream_agg._engine.vehicles.sensors.expectation import pivot_of, turned_back
from stream_agg._engine.vehicles.store.records import Record, TrackStore
from stream_agg._engine.vehicles.store.tracks import agreement, in_time_order
from stream_agg._engine.vehicles.store.window import PlotWindow

EAST, NORTH, CLOCK, ROTATION, STRETCH = range(5)
GROUPS = np.array([0, 0, 1, 2, 3])  # of the parts; an offset is kept or dropped whole
NO_SHIFT = np.zeros(len(GROUPS))

_PLOTS = 200
_CELLS = 24  # each way from no offset
_TIMES = 40  # each way from no clock error, over half a window
_PEAKS = 6
_STRAY = 0.25  # the chance that a plot is of something that the others did not see
_OFFSET_PRIOR = 10.0  # one sigma, in cells
_CLOCK_PRIOR = 0.1  # one sigma, in windows
_TURN_PRIOR = 0.03  # one sigma of a rotation in radians, and of a stretch
_SHAPELY = 6  # vehicles; fewer can be turned and stretched to lie on anything
SIGNIFICANT = 20.0  # a χ² that a part of a shift must earn,
_LEAST_SIZE = 0.45  # and how far it must move the plots, in sigmas, as paths have errors in common
_KEPT = 0.25  # the share of both that keeps one that is in force
_SUBSETS = np.array(list(product((False, True), repeat=4)))
_SIGMAS = (-1.3, -0.5, 0.0, 0.5, 1.3)  # where along its major axis a vague plot votes

_POINT = np.dtype([("time", "f8"), ("position", "f8", 3), ("variance", "f8")])
# A plot and a path. Each pair of figures is along the plot's major axis, and then its minor one.
_PAIR = np.dtype(
    [
        ("place", "i8"),
        ("first", "i8"),  # the path's points
        ("end", "i8"),
        ("agreement", "f8"),
        ("arm", "f8", 2),  # from the sensor to the plot: east, north
        ("offset", "f8", 2),  # these three at the clock last tried
        ("velocity", "f8", 2),
        ("variance", "f8", 2),
        ("miss", "f8", 2),  # at the shift last tried
        ("odds", "f8"),
    ]
)


class Alignment(NamedTuple):
    shift: np.ndarray  # how far the plots are off
    score: float  # log likelihood ratio against unrelated patterns
    matched: float  # the share of the plots that lie on a path, of those that could
    vehicles: int  # how many paths they lie on
    plots: float  # and how many of them do
    information: np.ndarray  # the inverse of the shift's covariance
    lead: float = 0.0  # of a search: its score over that of the shift nearest to none

    @property
    def significance(self) -> float:
        """The shift², in its own sigmas."""
        return max(float(self.shift @ self.information @ self.shift), 0.0)

    @property
    def size(self) -> float:
        """How far it moves a plot, in that plot's sigmas."""
        return math.sqrt(self.significance / (self.plots + 1e-9))


class _Pattern(NamedTuple):
    plots: np.ndarray
    start: np.ndarray  # the shift around which it looks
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
        pivot: tuple[Vector, bool],
        start: np.ndarray = NO_SHIFT,
    ) -> None:
        """Matches `plots[own]`. Paths run through the `places` in `tracked`. Neither is empty.

        `pivot` is a place to turn about, and whether a plot's own sensor's place goes before it.
        """
        found = _pair_up(plots, own, tracked.store, places, paths, *pivot, start)
        self._pattern = pattern = _Pattern(plots, start, *found)
        ground, clock = _OFFSET_PRIOR * pattern.cell, _CLOCK_PRIOR * pattern.length
        self._prior = 1 / np.array([ground, ground, clock, _TURN_PRIOR, _TURN_PRIOR]) ** 2

    def refine(self, shift: np.ndarray, steps: int, shaped: bool = True) -> Alignment:
        """Expectation-maximisation from a first shift. Unless `shaped`, it turns no further."""
        free = len(GROUPS) if shaped else ROTATION
        return Alignment(*_refine(self._pattern, shift, self._prior, free, steps))

    def search(self) -> Alignment:
        """A Hough transform over clocks and offsets, whose highest peaks are then refined."""
        start, peaks = self._pattern.start, sorted(_vote(self._pattern).tolist())[:_PEAKS]
        starts = start, *(start + np.array([*peak[2:], 0, 0]) for peak in peaks)
        tried = [self.refine(each, 3, False) for each in starts]
        best = max(tried, key=lambda found: found.score)
        best = self.refine(best.shift, 6, best.vehicles >= _SHAPELY)
        return best._replace(lead=best.score - tried[0].score)

    def simplest(self, found: Alignment, in_force: np.ndarray) -> Alignment:
        """The shift that, added to the one in force, leaves the fewest parts that fit as well."""
        whole, used = in_force + found.shift, np.bincount(GROUPS, in_force != 0) > 0
        price = max(SIGNIFICANT, _LEAST_SIZE**2 * found.plots) * np.where(used, _KEPT, 1.0)
        # A stretch is the rarest fault, and where an offset would do as well it is no rotation.
        price *= (1.0, 1.0, 1.1, 1.5)
        free, information = _SUBSETS[:, GROUPS], found.information
        both = free[:, :, None] & free[:, None, :]
        pulls = (free * (information @ whole + self._prior * whole))[..., None]
        shifts = np.linalg.solve(both * information + np.diag(self._prior), pulls)[..., 0]
        losses = np.einsum("si,ij,sj->s", shifts - whole, information, shifts - whole)
        best = (losses + _SUBSETS @ price).argmin()
        return found._replace(shift=shifts[best] - in_force)

    def told(self, found: Alignment) -> int:
        """A bit for each group of parts of which the paths say more than was known before."""
        sure = np.diag(found.information) > 10 * self._prior
        return sum(1 << group for group in set(GROUPS[sure].tolist()))


@kernel
def _pair_up(
    plots: np.ndarray,
    own: np.ndarray,
    store: TrackStore,
    places: np.ndarray,
    nearest: int,
    pivot: Vector,
    own_pivots: bool,
    start: np.ndarray,
) -> tuple:
    points, starts, tracks, noise = _lay_paths(store, places)
    pairs = np.empty((min(len(own), _PLOTS), min(len(tracks), nearest)), _PAIR)
    distances, theirs, ours = np.empty(len(tracks)), np.empty(len(points)), np.empty(len(pairs))
    for row in range(len(pairs)):
        place = own[spread(row, len(pairs), len(own))]
        plot, position = plots[place], vector(plots[place].position)
        arm = minus(position, pivot_of(plot, pivot) if own_pivots else pivot)
        east, north = vector(plot.east), vector(plot.north)
        x, y = dot(arm, east), dot(arm, north)
        true_x, true_y = turned_back(x, y, start[ROTATION], start[STRETCH])
        position = along(position, east, true_x - x - start[EAST])
        position = along(position, north, true_y - y - start[NORTH])
        for path in range(len(tracks)):
            closest = math.inf
            for at in range(starts[path], starts[path + 1]):
                closest = min(closest, apart2(vector(points[at].position), position))
            distances[path] = closest
        near, ours[row] = least(distances, nearest), plot.variance[1, 1]
        for k in range(len(near)):
            pair, which = pairs[row, k], tracks[near[k]]
            pair.place, pair.first, pair.end = place, starts[near[k]], starts[near[k] + 1]
            pair.agreement, pair.arm[0], pair.arm[1] = 0.0, x, y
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
def _set_miss(plot: Record, pair: Record, x: float, y: float) -> None:
    """The shift has moved the plot by (x, y)."""
    for k in range(2):
        east, north = _axis(plot, k)
        pair.miss[k] = pair.offset[k] - east * x - north * y


@lean
def _moved(pair: Record, shift: np.ndarray) -> tuple[float, float]:
    x, y = turned_back(pair.arm[0], pair.arm[1], shift[ROTATION], shift[STRETCH])
    return shift[EAST] + pair.arm[0] - x, shift[NORTH] + pair.arm[1] - y


@lean
def _weigh(pattern: _Pattern, row: int, shift: np.ndarray) -> float:
    """Set one plot's odds on each path. Returns them and a stray's summed, or 0 with no path."""
    total, covered = _STRAY, False
    x, y = _moved(pattern.pairs[row, 0], shift)
    for column in range(pattern.pairs.shape[1]):
        pair = pattern.pairs[row, column]
        plot, pair.odds = pattern.plots[pair.place], 0.0
        if _measure(pattern, pair, shift[CLOCK]):
            _set_miss(plot, pair, x, y)
            miss2 = pair.miss[0] ** 2 / pair.variance[0] + pair.miss[1] ** 2 / pair.variance[1]
            # Student's t, over the chance of an unrelated vehicle being there
            area = 2 * math.pi * math.sqrt(pair.variance[0] * pair.variance[1])
            pair.odds = pair.agreement * (1 - _STRAY) / (area * pattern.density)
            pair.odds *= math.exp(-6 * math.log1p(miss2 / 10))
            total, covered = total + pair.odds, True
    return total if covered else 0.0


@kernel
def _refine(
    pattern: _Pattern, first: np.ndarray, prior: np.ndarray, free: int, steps: int
) -> tuple:
    """Gauss-Newton on the first `free` parts. `prior` is the precision of each, about the start."""
    size, on_path = len(first), np.empty(len(pattern.points))
    shift, pull, slope, information = (
        np.empty(size),
        np.empty(size),
        np.empty(size),
        np.empty((size, size)),
    )
    for part in range(size):
        shift[part] = first[part]
    while True:
        score, chances, covered = 0.0, 0.0, 0
        for at in range(len(on_path)):
            on_path[at] = 0.0
        for part in range(size):
            away = shift[part] - pattern.start[part]
            pull[part], score = -prior[part] * away, score - 0.5 * prior[part] * away * away
            for other in range(size):
                information[part, other] = 0.0
        for row in range(len(pattern.pairs)):
            total = _weigh(pattern, row, shift)
            if not total:
                continue
            score, covered = score + math.log(total), covered + 1
            for column in range(pattern.pairs.shape[1]):
                pair = pattern.pairs[row, column]
                chance = pair.odds / total
                chances += chance
                on_path[pair.first] += chance
                for k in range(2 if chance > 1e-6 else 0):
                    _set_slope(pattern.plots[pair.place], pair, k, shift, slope)
                    for part in range(size):
                        weighted = slope[part] * chance / pair.variance[k]
                        pull[part] += weighted * pair.miss[k]
                        for other in range(size):
                            information[part, other] += weighted * slope[other]
        if not steps:
            break
        _solve(information, prior, pull, free)
        for part in range(free):
            shift[part] += pull[part]
        steps -= 1
    # A few plots could lie on other vehicles' paths by chance, but hardly twice.
    vehicles, enough = 0, 0.7 if chances > 12 else 1.5
    for chance in on_path:
        vehicles += int(chance > enough)
    return shift, score, chances / max(covered, 1), vehicles, chances, information


@lean
def _set_slope(plot: Record, pair: Record, k: int, shift: np.ndarray, slope: np.ndarray) -> None:
    """How far each part moves the plot along an axis. A clock that is ahead moves it backwards."""
    east, north = _axis(plot, k)
    x, y = turned_back(pair.arm[0], pair.arm[1], shift[ROTATION], shift[STRETCH])
    slope[EAST], slope[NORTH], slope[CLOCK] = east, north, -pair.velocity[k]
    slope[ROTATION], slope[STRETCH] = east * y - north * x, east * x + north * y


@lean
def _solve(matrix: np.ndarray, diagonal: np.ndarray, right: np.ndarray, size: int) -> None:
    """Gauss-Jordan on the first rows of matrix + diagonal. The answer replaces `right`."""
    for row in range(size):
        matrix[row, row] += diagonal[row]
    for row in range(size):
        for other in range(size):
            factor = 0.0 if other == row else matrix[other, row] / matrix[row, row]
            right[other] -= factor * right[row]
            for column in range(size):
                matrix[other, column] -= factor * matrix[row, column]
    for row in range(size):
        right[row] /= matrix[row, row]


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
            east, north = _moved(pairs[row, 0], pattern.start)
            for column in range(pairs.shape[1]):
                if pairs[row, column].odds > 0:
                    _set_miss(pattern.plots[pairs[row, 0].place], pairs[row, column], east, north)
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
            major = pair.miss[0] + sigmas * excess
            x = (east * major - north * pair.miss[1]) / pattern.cell + _CELLS + 0.5
            y = (north * major + east * pair.miss[1]) / pattern.cell + _CELLS + 0.5
            if 0 <= x < len(votes) and 0 <= y < len(votes):
                votes[int(x), int(y)] += pair.odds
