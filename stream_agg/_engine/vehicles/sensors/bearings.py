"""Lines of bearing wait here until something says how far along them their vehicles are.

That is a vehicle which is already tracked, or a crossing that is no ghost: of three posts' lines,
or of two lines that cross nothing else. A line then becomes a plot there, with an ellipse so long
that it measures the bearing alone, and the filter does the triangulation.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from stream_agg._engine.vehicles.store.window import PlotWindow
from stream_agg._model.geo import east_and_north, to_cartesian, to_degrees
from stream_agg._model.reports import ReportBatch

# By hand
_ERROR_DEG = 2.0  # where none is stated
_GATE = 3.5  # sigmas
_LEAST_SINE = 0.1  # of the angle at which two lines cross
_FURTHEST_M = 500_000.0
_BASELINES = 20.0  # how far from its posts a crossing may be
_AT_ONCE = 0.25  # windows, within which lines may cross
_LENGTH = 5.0  # of an ellipse, over the doubt in where it lies
_USUAL_SPEED = 0.3  # in top speeds
_PROVEN = 3.0  # the score of a track that lines may join
_MOST_LINES, _MOST_POSTS = 64, 8  # of one look, and that are crossed at once


class _PostLook(NamedTuple):
    """The lines that one post gave at once, in the plane of all posts, as east + i·north."""

    rows: np.ndarray
    time: float
    post: complex
    ways: np.ndarray  # of length 1
    errors: np.ndarray  # in radians

    def misses(self, points: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Of each point from each line, squared and in sigmas."""
        seen = (points - self.post)[:, None] / self.ways
        sigmas2 = seen.imag**2 / ((self.errors * seen.real) ** 2 + variances[:, None] + 1e-9)
        return np.where((seen.real > 0) & (seen.real < _FURTHEST_M), sigmas2, np.inf)


class LinesOfBearing:
    def __init__(self) -> None:
        self.waiting: ReportBatch | None = None

    def __len__(self) -> int:
        return len(self.waiting or ())

    def retract(self, ids: Collection[str]) -> ReportBatch | None:
        return (
            self._take_out(np.array([id_ in ids for id_ in self.waiting.ids]))
            if self.waiting
            else None
        )

    def expire(self, cutoff: float) -> list[str]:
        gone = self._take_out(self.waiting.time <= cutoff) if self.waiting else None
        return list(gone.ids) if gone else []

    def _take_out(self, chosen: np.ndarray) -> ReportBatch | None:
        assert self.waiting
        taken, left = (
            self.waiting.take(own.nonzero()[0]).without_origins() for own in (chosen, ~chosen)
        )
        self.waiting = left or None
        return taken or None

    def place(self, batch: ReportBatch, window: PlotWindow) -> ReportBatch | None:
        """The reports that have a position, and the lines that now get one."""
        batch = ReportBatch.join([self.waiting, batch]) if self.waiting else batch
        lines = np.flatnonzero(batch.bearing_deg >= 0)
        ranges, doubts = _Plane(batch.take(lines), window).locate()
        found = np.isfinite(doubts)
        self.waiting = batch.take(lines[~found]).without_origins() or None
        parts = (
            batch.without(lines.tolist()),
            _as_plots(batch.take(lines[found]), ranges[found], doubts[found]),
        )
        return ReportBatch.join([part.without_origins() for part in parts]) or None


def _errors(lines: ReportBatch) -> np.ndarray:
    return np.radians(np.nan_to_num(lines.bearing_error_deg, nan=_ERROR_DEG))


def _directions(lines: ReportBatch) -> np.ndarray:
    east, north = east_and_north(lines.sensor_lat, lines.sensor_lon)
    bearings = np.radians(lines.bearing_deg)[:, None]
    return np.sin(bearings) * east + np.cos(bearings) * north


def _as_plots(lines: ReportBatch, ranges_m: np.ndarray, doubts_m: np.ndarray) -> ReportBatch:
    ways = _directions(lines)
    points = to_cartesian(lines.sensor_lat, lines.sensor_lon) + ranges_m[:, None] * ways
    lat, lon = to_degrees(points)
    east, north = ((ways * axis).sum(axis=1) for axis in east_and_north(lat, lon))
    across = ranges_m * _errors(lines)
    return replace(
        lines,
        lat=lat,
        lon=lon,
        error_m=_LENGTH * np.maximum(doubts_m, across),
        error_minor_m=across,
        error_bearing_deg=np.degrees(np.arctan2(east, north)) % 360,
        bearing_deg=np.full(len(lines), np.nan),
    )


class _Plane:
    """The lines of one tick, and those still waiting, on the plane that touches the last post."""

    def __init__(self, lines: ReportBatch, window: PlotWindow) -> None:
        self._lines, self._window, self._context = lines, window, window.context[0]
        posts = to_cartesian(lines.sensor_lat, lines.sensor_lon)
        east, north = east_and_north(lines.sensor_lat[-1:], lines.sensor_lon[-1:])
        self._origin, self._axes = posts[-1], east[0] + 1j * north[0]
        self._posts, ways = (posts - self._origin) @ self._axes, _directions(lines) @ self._axes
        self._ways = ways / (abs(ways) + 1e-12) + 1e-12
        self._ranges, self._doubts = np.zeros(len(lines)), np.full(len(lines), np.inf)

    def locate(self) -> tuple[np.ndarray, np.ndarray]:
        """How far along each line its vehicle is, and the doubt in that, which may be infinite."""
        lines, latest = self._lines, {}
        recent = lines.time > lines.time.max() - _AT_ONCE * self._context["length"]
        for look in self._looks(recent):
            self._join_tracks(look)
        for look in self._looks(recent & np.isinf(self._doubts)):
            latest[lines.sensors[look.rows[0]] or look.post] = look
        self._cross(sorted(latest.values(), key=lambda look: look.time)[-_MOST_POSTS:])
        return self._ranges, self._doubts

    def _looks(self, chosen: np.ndarray) -> Iterator[_PostLook]:
        """Oldest first. A look ends where its post gives a bearing again, or a tick has passed."""
        lines, errors = self._lines, _errors(self._lines)
        open_looks: dict[str | complex, list[int]] = {}
        looks = []
        for row in sorted(chosen.nonzero()[0].tolist(), key=lines.time.item):
            rows = open_looks.get(post := lines.sensors[row] or self._posts[row], [])
            earlier = [other for other in rows if lines.time[other] < lines.time[row]]
            again = (abs(self._ways[earlier] - self._ways[row]) < 2 * _GATE * errors[row]).any()
            over = rows and lines.time[row] - lines.time[rows[0]] > self._context["tick_s"]
            if not rows or again or over or len(rows) == _MOST_LINES:
                rows = open_looks[post] = []
                looks.append(rows)
            rows.append(row)
        for rows in looks:
            time, post = lines.time[rows].mean(), self._posts[rows].mean()
            yield _PostLook(np.array(rows), time, post, self._ways[rows], errors[rows])

    def _settle(self, row: int, point: complex, variance: float) -> None:
        self._ranges[row] = ((point - self._posts[row]) / self._ways[row]).real
        self._doubts[row] = np.sqrt(variance)

    def _join_tracks(self, look: _PostLook) -> None:
        tracks = self._window.tracks
        proven = (tracks["alive"] > 0) & (tracks["size"] > 1) & (tracks["score"] > _PROVEN)
        states = self._window.states[tracks["tail"][proven]]
        ahead, spread = look.time - states["time"], states["spread"].T
        points = (
            states["position"] + ahead[:, None] * states["velocity"] - self._origin
        ) @ self._axes
        variances = abs(spread[0] + ahead * (2 * spread[1] + ahead * spread[2]))
        variances += states["process_noise"] * abs(ahead) ** 3 / 3
        misses = look.misses(points, variances)
        misses[abs(ahead) > _AT_ONCE * self._context["length"]] = np.inf
        while misses.size and misses.min() < _GATE**2:
            track, line = np.unravel_index(misses.argmin(), misses.shape)
            self._settle(look.rows[line], points[track], variances[track])
            misses[track], misses[:, line] = np.inf, np.inf

    def _cross(self, looks: list[_PostLook]) -> None:
        """Take the crossings that most posts bear out first, each line once."""
        found = [
            own
            for pair in combinations(range(len(looks)), 2)
            for own in self._crossings(looks, *pair)
        ]
        for _, _, rows, point, variance in sorted(found, key=lambda own: own[:2]):
            if len(rows) > 2 and np.isinf(self._doubts[rows]).all():
                for row in rows:
                    self._settle(row, point, variance)
        found = [own for own in found if np.isinf(self._doubts[own[2]]).all()]
        crossed = np.bincount([row for own in found for row in own[2]], None, len(self._doubts))
        for _, _, rows, point, variance in found:
            if crossed[rows].max() == 1:
                for row in rows:
                    self._settle(row, point, variance)

    def _crossings(self, looks: list[_PostLook], first: int, second: int) -> Iterator[tuple]:
        """Each is minus its number of lines, their misfit and rows, its place and its variance."""
        one, other = looks[first], looks[second]
        baseline = other.post - one.post
        sines = (other.ways / one.ways[:, None]).imag
        with np.errstate(divide="ignore", invalid="ignore"):
            near = -(baseline / other.ways).imag / sines
            far = -(baseline / one.ways[:, None]).imag / sines
        reach_m = min(_BASELINES * abs(baseline), _FURTHEST_M)
        sound = (
            (abs(sines) > _LEAST_SINE)
            & (np.minimum(near, far) > 0)
            & (np.maximum(near, far) < reach_m)
        )
        i, j = sound.nonzero()
        points, speed = (
            one.post + near[sound] * one.ways[i],
            _USUAL_SPEED * self._context["max_speed"],
        )
        variances = (near[sound] * one.errors[i]) ** 2 + (far[sound] * other.errors[j]) ** 2
        variances = 0.5 * (variances + (speed * (one.time - other.time)) ** 2) / sines[sound] ** 2
        rows, misfits = np.c_[one.rows[i], other.rows[j]].tolist(), np.zeros(len(i))
        for third in (look for look in looks if look is not one and look is not other):
            misses = third.misses(points, variances + (speed * (third.time - other.time)) ** 2)
            for at in np.flatnonzero(misses.min(axis=1) < _GATE**2).tolist():
                rows[at].append(third.rows[misses[at].argmin()])
                misfits[at] += misses[at].min()
        return zip([-len(own) for own in rows], misfits, rows, points, variances, strict=True)
