"""Where to look for one sensor's shift: as things stand, nearby, and then at any distance."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from stream_agg._engine.vehicles.association.passes import recluster
from stream_agg._engine.vehicles.motion.vectors import Vector
from stream_agg._engine.vehicles.sensors.registration import (
    CLOCK,
    EAST,
    NO_SHIFT,
    NORTH,
    ROTATION,
    SIGNIFICANT,
    STRETCH,
    Alignment,
    PathMatcher,
)
from stream_agg._engine.vehicles.sensors.survey import LEAST_PLOTS, Survey
from stream_agg._engine.vehicles.store.window import PlotWindow
from stream_agg._model.geo import to_cartesian

WELL_MATCHED = 0.7  # the share of a sensor's plots that lie on the others' paths when all is well

# Bounds on the work
_NEAR_PATHS, _FAR_PATHS = 10, 32  # that a plot is compared with: as it stands, and in a search
_VOTERS, _VOTED = 150, 400  # plots and tracks

# By hand
_CELL = 4.0  # of a vote, in sigmas
_FAR = 40.0  # sigmas
_SLIGHT_TURN = np.radians(10)
_SAME_RANGE = 0.01
_LOOKALIKE_VEHICLES, _UNIQUE_VEHICLES = 6, 8
_RIVAL = 0.6  # the most votes, over the best's, that a second shift may have if that is unique


def shift_of(sensor: np.void) -> np.ndarray:
    return np.array(
        [*sensor["offset"], sensor["clock_offset"], sensor["rotation"], sensor["stretch"]]
    )


def shift_by(sensor: np.void, shift: np.ndarray, pivot: Vector) -> None:
    whole = shift_of(sensor) + shift
    whole[abs(whole) < 1e-12] = 0.0
    sensor["offset"], sensor["pivot"] = whole[:CLOCK], pivot
    sensor["clock_offset"], sensor["rotation"], sensor["stretch"] = whole[CLOCK:]


class Aligner:
    def __init__(self, window: PlotWindow, sensor: int, found: Survey) -> None:
        self._window, self._record, self._found = window, window.sensors[sensor], found
        self.lookalike_m = 0.0  # how far away a pattern lies that may be its own, or its double

    @cached_property
    def _latest(self) -> np.void:
        return self._window.plots[self._found.own[self._window.stamps[self._found.own].argmax()]]

    @cached_property
    def pivot(self) -> Vector:
        """With no place given, any will do: a turn about another is this one and an offset."""
        latest, record = self._latest, self._record
        if not np.isnan(latest["sensor_lat"]):
            pivot = to_cartesian(latest["sensor_lat"][None], latest["sensor_lon"][None])[0]
        elif record["rotation"] or record["stretch"]:
            pivot = record["pivot"]
        else:
            pivot = self._window.plots["position"][self._found.own[::8]].mean(axis=0)
        x, y, z = pivot.tolist()
        return x, y, z

    @cached_property
    def _standing_paths(self) -> PathMatcher:
        found, window = self._found, self._window
        pattern = window.plots, found.linked, window, found.above
        return PathMatcher(*pattern, _NEAR_PATHS, (self.pivot, True))

    def standing(self) -> Alignment | None:
        """From the tracks as they are. It notes what the sensors have been compared in."""
        found, sensors = self._found, self._window.sensors
        if min(len(found.linked), len(found.above)) < LEAST_PLOTS:
            return None
        paths = self._standing_paths
        aligned = paths.refine(NO_SHIFT, 2)
        if aligned.matched > WELL_MATCHED and aligned.plots >= LEAST_PLOTS:
            told = paths.told(aligned)
            if np.isnan(self._latest["sensor_lat"]):
                told &= ~(1 << 2)
            self._record["compared"] |= told
            sensors["compared"][self._window.nodes["sensor"][found.above]] |= told & 3
        if aligned.significance <= SIGNIFICANT:
            return aligned
        return paths.simplest(aligned, shift_of(self._record))

    def search_standing(self) -> Alignment:
        paths = self._standing_paths
        return paths.simplest(paths.search(), shift_of(self._record))

    def search(self) -> Alignment | None:
        """Track one side alone, as the standing tracks may be spoilt, and match the other to it."""
        own, above, plots = self._found.own, self._found.above, self._window.plots
        flipped = len(own) > 2 * len(above)
        tracked = self._window.sample(own if flipped else above)
        recluster(tracked, 1)
        places = np.flatnonzero(tracked.tracks["size"][tracked.nodes["track"]] >= 2)
        if len(places) < LEAST_PLOTS:
            return None
        pattern = plots, above if flipped else own, tracked, places, _FAR_PATHS
        paths = PathMatcher(*pattern, (self.pivot, not flipped))
        found = paths.search()
        # One that has matched the others before is more likely watching other ground now.
        lost = max(found.matched, self._found.shared) < WELL_MATCHED
        lost = lost and not self._record["compared"]
        for start, rival in self._far_starts(*pattern[1:4]) if lost else ():
            far_paths = PathMatcher(*pattern, (self.pivot, not flipped), start)
            far = far_paths.search()
            if far.score > found.score + SIGNIFICANT and self._is_credible(far, start, rival):
                paths, found = far_paths, far._replace(lead=found.lead + far.score - found.score)
        if flipped:
            found = found._replace(shift=_inverse(found.shift))
        return paths.simplest(found, shift_of(self._record))

    def _is_credible(self, far: Alignment, start: np.ndarray, rival: float) -> bool:
        """Two forces in the same formation match too, so a far shift needs a pattern like no other.

        A slight turn about the sensor's own place keeps every range, which is proof enough.
        """
        slight = 0 < abs(start[ROTATION]) < _SLIGHT_TURN and abs(start[STRETCH]) < _SAME_RANGE
        unique = rival < _RIVAL and far.vehicles >= _UNIQUE_VEHICLES
        if slight or unique or far.size < _FAR:
            return True
        if far.matched > WELL_MATCHED and far.vehicles >= _LOOKALIKE_VEHICLES:
            arm_m = np.linalg.norm(self._latest["position"] - self.pivot)
            moved_m = np.hypot(*far.shift[:CLOCK]) + arm_m * np.hypot(*far.shift[ROTATION:])
            self.lookalike_m = float(moved_m)
        return False

    def _far_starts(
        self, loose: np.ndarray, tracked: PlotWindow, places: np.ndarray
    ) -> Iterator[tuple[np.ndarray, float]]:
        """Every plot votes with every track: for an offset, and for a turn and a stretch.

        Each start comes with the votes of its best rival, over its own.
        """
        times, states = self._window.plots["time"][loose], tracked.states[places]
        middle = np.median(times)
        plots = self._window.plots[loose[np.argsort(abs(times - middle))[:_VOTERS]]]
        plots = plots[
            abs(plots["time"] - middle)
            <= max(abs(plots["time"] - middle).min(), tracked.context["usual_gap"][0])
        ]
        states = states[
            order := np.argsort(abs(states["time"] - middle) + 1e9 * (states["reports"] < 2))
        ]
        states = states[
            np.unique(tracked.nodes["track"][places[order]], return_index=True)[1][:_VOTED]
        ]
        # As complex numbers about the pivot, east + i·north.
        plane = self._latest["east"] + 1j * self._latest["north"]
        here = ((plots["position"] - self.pivot) @ plane)[:, None]
        ahead = plots["time"][:, None] - states["time"]
        there = (states["position"] - self.pivot) @ plane + ahead * (states["velocity"] @ plane)
        cell_m = _CELL * np.sqrt(
            np.median(plots["variance"][:, 1].mean(axis=1)) + np.median(states["spread"][:, 0])
        )
        offset, rival = _commonest(here - there, cell_m)
        yield np.array([offset.real, offset.imag, 0, 0, 0]), rival
        if not np.isnan(self._latest["sensor_lat"]):
            ratios = np.log((here + 1e-9) / (there + 1e-9))
            turn, rival = _commonest(ratios, cell_m / (np.median(abs(here)) + cell_m))
            yield np.array([0, 0, 0, -turn.imag, turn.real]), rival


def _inverse(shift: np.ndarray) -> np.ndarray:
    offset = -complex(shift[EAST], shift[NORTH]) * np.exp(complex(shift[STRETCH], -shift[ROTATION]))
    return np.array([offset.real, offset.imag, *-shift[CLOCK:]])


def _commonest(points: np.ndarray, cell: float) -> tuple[complex, float]:
    """The middle of the fullest square of two cells by two, and how full the best other one is."""
    points = points.ravel()
    cells = np.floor(points.real / cell) + 1j * np.floor(points.imag / cell)
    corners, counts = np.unique(cells + np.array([[0], [1], [1j], [1 + 1j]]), return_counts=True)
    best = corners[counts.argmax()]
    rival = counts[abs(corners - best) > 2].max(initial=0) / counts.max()
    return complex(points[abs(points - best * cell) < 1.5 * cell].mean()), float(rival)
