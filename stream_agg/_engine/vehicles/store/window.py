"""Owns the arrays of one area's window, and grows them as needed."""

import math
from copy import copy
from functools import lru_cache

import numpy as np

from stream_agg._engine.vehicles.classification.evidence import EvidenceTable, grown
from stream_agg._engine.vehicles.store.records import (
    CONTEXT,
    MEMORY_SLOTS,
    NODE,
    PLOT,
    SENSOR,
    STATE,
    TALLY,
    TRACK,
    USUAL_STILL,
    TrackStore,
)
from stream_agg._engine.vehicles.store.report_ids import ReportIds
from stream_agg._model.config import Config, Window

_FIRST_SENSORS = 4
_SMALL, _CHEAP = 256, 60_000  # plots
_SPARE, _FORESIGHT, _SMALL_FORESIGHT = 1.2, 8.0, 3.0  # factors on the room for plots
_NO_PLOTS, _NO_STATES, _NO_TRACKS = (np.zeros(0, kind) for kind in (PLOT, STATE, TRACK))
_NO_NODES = np.zeros(0, NODE)
_NO_MEMORY = np.zeros((0, MEMORY_SLOTS), TALLY)
_PROCESS_NOISE = 0.065  # white acceleration that holds for this part of the time to reach top speed


class PlotWindow:
    """Plots and tracks take the lowest free place, so how large the arrays are changes nothing."""

    def __init__(self, config: Config) -> None:
        self.evidence = EvidenceTable(config.vehicles)
        self.sensors = np.zeros(_FIRST_SENSORS, SENSOR)
        vehicles = config.vehicles
        scales = vehicles.max_speed_mps, vehicles.accel_mps2, vehicles.error_m, config.window
        self.context = grown(_first_context(*scales), 1)
        self._empty()

    def _empty(self) -> None:
        # Looking up a record's field by name takes as long as a small kernel.
        self._tick, self._track_end = self.context["tick"], self.context["track_end"]
        self.plots, self.nodes, self.states = _NO_PLOTS, _NO_NODES, _NO_STATES
        self.ids = ReportIds()
        # Searched whole in every tick, so kept apart. Two are infinite where the place is free.
        self.stamps = np.zeros(0)
        self.due = np.zeros(0)  # when to ask whether a plot is worth reheating
        self.fixes = np.zeros(0, np.int64)  # a key of its stated position
        self.tracks, self.bases, self.memory = _NO_TRACKS, _NO_STATES, _NO_MEMORY
        self.types = self.past_types = np.zeros((0, self.evidence.contours.shape[1]))
        self.size = 0
        self._scratch = np.zeros(2, STATE)
        self._store = self._new_store()

    def set_tick(self, time: float) -> None:
        self._tick[0] = time

    @property
    def store(self) -> TrackStore:
        if self._store.contours is not self.evidence.contours:
            self._store = self._new_store()
        return self._store

    def _new_store(self) -> TrackStore:
        return TrackStore(
            self.plots,
            self.nodes,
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
        return (self.stamps < np.inf).nonzero()[0]

    def sample(self, places: np.ndarray) -> "PlotWindow":
        """A window with only these plots and no tracks, to try things on."""
        other = copy(self)
        other.sensors, other.context = (
            grown(self.sensors, len(self.sensors)),
            grown(self.context, 1),
        )
        other._empty()
        other._track_end[0] = 0
        other.size = len(places)
        other.plots, other.states = self.plots.take(places), np.zeros(len(places), STATE)
        other.nodes = self.nodes.take(places)
        other.stamps, other.due = self.stamps[places], self.due[places]
        other._store = other._new_store()
        return other

    def reserve_plots(self, count: int) -> None:
        old = len(self.plots)
        if count > old:
            room = int(_SPARE * count * self._still_to_come(count)) + 16
            self.plots, self.states = grown(self.plots, room), grown(self.states, room)
            self.nodes = grown(self.nodes, room)
            self.ids.numbers, self.fixes = grown(self.ids.numbers, room), grown(self.fixes, room)
            self.stamps, self.due = grown(self.stamps, room), grown(self.due, room)
            self.stamps[old:] = self.due[old:] = np.inf
            self._store = self._new_store()

    def _still_to_come(self, count: int) -> float:
        """A young feed will fill the window, and large arrays cost nothing until they are used."""
        context = self.context[0]
        age = max(context["tick"] - context["began"], 0.0) + context["tick_s"]
        most = max(_FORESIGHT, _CHEAP / count) if count > _SMALL else _SMALL_FORESIGHT
        return min(max(context["length"] / age, 1.0), most)

    def store_with_room(self, more_tracks: int) -> TrackStore:
        self.reserve_tracks(self._track_end.item() + more_tracks)
        return self.store

    def reserve_tracks(self, count: int) -> None:
        if count > len(self.tracks):
            room, end = count + count // 2 + 4, self._track_end.item()
            self.tracks = grown(self.tracks[:end], room)
            # Most of this room is never used, and a track that is opened fills in its own.
            for name in ("bases", "types", "past_types", "memory"):
                setattr(self, name, grown(getattr(self, name)[:end], room, np.empty))
            self._store = self._new_store()

    def free(self, places: np.ndarray) -> list[str]:
        """Give up the places of plots that have left their tracks, and return their report ids."""
        self.stamps[places] = self.due[places] = np.inf
        return self.release(places)

    def release(self, places: np.ndarray) -> list[str]:
        """The report ids of places that have just been given up."""
        ids, self.size = self.ids.at(places), self.size - len(places)
        if self.ids.is_mostly_unused(self.size):
            self.ids.keep_only(self.live)
        return ids


@lru_cache(maxsize=16)
def _first_context(top: float, accel_mps2: float, error_m: float, window: Window) -> np.ndarray:
    length, context = window.length_s, np.zeros(1, CONTEXT)
    context["max_speed"], context["error_m"] = top, error_m
    context["process_noise"] = _PROCESS_NOISE * accel_mps2 * top
    context["dwell"] = top / accel_mps2
    context["length"], context["tick_s"] = length, window.tick_s
    # First guesses at what is learned
    context["began"], context["review_at"] = math.inf, -math.inf
    context["settled"], context["still"] = math.inf, USUAL_STILL
    context["usual_gap"], context["gap_shape"], context["coincidence"] = length, 0.5, 0.2
    context["speed2"], context["density"] = (0.4 * top) ** 2, 1 / (top * length) ** 2
    return context
