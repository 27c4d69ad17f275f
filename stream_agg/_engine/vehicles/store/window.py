"""Owns the arrays of one area's window, and grows them as needed."""

import math
from copy import copy

import numpy as np

from stream_agg._engine.vehicles.classification.evidence import EvidenceTable, grown
from stream_agg._engine.vehicles.store.records import (
    CONTEXT,
    MEMORY_SLOTS,
    NONE,
    PLOT,
    SENSOR,
    STATE,
    TALLY,
    TRACK,
    TrackStore,
)
from stream_agg._engine.vehicles.store.report_ids import ReportIds
from stream_agg._model.config import Config

_FITS_IN_CACHE = 256
_PROCESS_NOISE = 0.065  # white acceleration that holds for this part of the time to reach top speed


class PlotWindow:
    """Plots and tracks take the lowest free place, so how large the arrays are changes nothing."""

    def __init__(self, config: Config) -> None:
        self.evidence = EvidenceTable(config.vehicles)
        self.sensors = np.zeros(1, SENSOR)
        self.context = _first_context(config)
        self._empty()

    def _empty(self) -> None:
        self.plots, self.states = np.zeros(0, PLOT), np.zeros(0, STATE)
        self.ids = ReportIds()
        # Searched whole in every tick, so kept apart. Both are infinite where the place is free.
        self.stamps = np.zeros(0)
        self.due = np.zeros(0)  # when to ask whether a plot is worth reheating
        self.tracks, self.bases = np.zeros(0, TRACK), np.zeros(0, STATE)
        self.types = np.zeros((0, self.evidence.contours.shape[1]))
        self.past_types = np.zeros_like(self.types)
        self.memory = np.zeros((0, MEMORY_SLOTS), TALLY)
        self.size = 0
        self._scratch = np.zeros(2, STATE)

    @property
    def store(self) -> TrackStore:
        return TrackStore(
            self.plots,
            self.states,
            self.tracks,
            self.bases,
            self.types,
            self.past_types,
            self.evidence.contours,
            self._scratch,
            self.context,
        )

    @property
    def live(self) -> np.ndarray:
        return np.flatnonzero(self.stamps < np.inf)

    @property
    def track_count(self) -> int:
        return int(np.count_nonzero(self.tracks["alive"]))

    def sample(self, places: np.ndarray) -> "PlotWindow":
        """A window with only these plots and no tracks, to try things on."""
        other = copy(self)
        other.sensors, other.context = self.sensors.copy(), self.context.copy()
        other._empty()
        other.size = len(places)
        other.plots, other.states = self.plots[places], np.zeros(len(places), STATE)
        other.stamps, other.due = self.stamps[places], self.due[places]
        return other

    def reserve_plots(self, count: int) -> None:
        old = len(self.plots)
        if count > old:
            room = _room_for(count)
            self.plots, self.states = grown(self.plots, room), grown(self.states, room)
            self.ids.numbers, never = grown(self.ids.numbers, room), np.full(room - old, np.inf)
            self.stamps, self.due = np.append(self.stamps, never), np.append(self.due, never)

    def reserve_tracks(self, count: int) -> None:
        if count > len(self.tracks):
            room = _room_for(count)
            for name in ("tracks", "bases", "types", "past_types", "memory"):
                setattr(self, name, grown(getattr(self, name), room))

    def add(self, plots: np.ndarray, ids: np.ndarray) -> np.ndarray:
        """Store new plots, which are in no track, and return their places."""
        for name in ("track", "serial", "rival", "home", "successor", "spin_track"):
            plots[name] = NONE
        plots["live"] = 1
        context = self.context[0]
        order = _neighbours_together(plots, context["max_speed"] * context["length"] / np.pi)
        self.size += len(plots)
        self.reserve_plots(self.size)
        places = np.flatnonzero(self.stamps == np.inf)[: len(plots)]
        whole = np.dtype((np.void, PLOT.itemsize))
        self.plots.view(whole)[places] = plots.view(whole)[order]
        self.ids.put(places, ids[order])
        self.stamps[places] = plots["stamp"][order]
        return places

    def free(self, places: np.ndarray) -> list[str]:
        """Give up the places of plots that have left their tracks, and return their report ids."""
        self.stamps[places] = self.due[places] = np.inf
        self.size -= len(places)
        return self.ids.release(places)

    def in_time_order(self, places: np.ndarray) -> np.ndarray:
        return places[np.argsort(self.plots["time"][places], kind="stable")]


def _first_context(config: Config) -> np.ndarray:
    vehicles, length, context = config.vehicles, config.window.length_s, np.zeros(1, CONTEXT)
    top = vehicles.max_speed_mps
    context["max_speed"], context["error_m"] = top, vehicles.error_m
    context["process_noise"] = _PROCESS_NOISE * vehicles.accel_mps2 * top
    context["dwell"] = top / vehicles.accel_mps2
    context["length"], context["tick_s"] = length, config.window.tick_s
    # First guesses at what is learned
    context["began"], context["review_at"] = math.inf, -math.inf
    context["settled"] = math.inf
    context["usual_gap"], context["gap_shape"], context["coincidence"] = length, 0.5, 0.2
    context["speed2"], context["density"] = (0.4 * top) ** 2, 1 / (top * length) ** 2
    return context


def _room_for(count: int) -> int:
    return count + max(min(count, 30_000), count // 4)


def _neighbours_together(plots: np.ndarray, patch_m: float) -> np.ndarray:
    """An order in which one plot finds the last one's tracks still in the processor's cache.

    It rests on distances among the plots alone, so it is the same wherever on Earth they are.
    """
    if len(plots) < _FITS_IN_CACHE:
        return np.arange(len(plots))
    positions = plots["position"]
    from_first = np.linalg.norm(positions - positions[0], axis=1)
    edge = np.linalg.norm(positions - positions[from_first.argmax()], axis=1)
    return np.lexsort((from_first // patch_m, edge // (4 * patch_m)))
