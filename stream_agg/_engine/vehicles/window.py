"""Owns the arrays of one area's window, and grows them as needed."""

import numpy as np

from stream_agg._engine.vehicles.evidence import EvidenceTable, grown
from stream_agg._engine.vehicles.records import (
    CLUSTER,
    CONTEXT,
    MEMORY_SLOTS,
    ROW,
    STATE,
    TALLY,
    Store,
)
from stream_agg._model.config import Config

_GROWTH = 1.25


class Window:
    """Rows and clusters take the lowest free place, so how large the arrays are changes nothing."""

    def __init__(self, config: Config) -> None:
        vehicles = config.vehicles
        self.rows, self.states = np.zeros(0, ROW), np.zeros(0, STATE)
        self.ids = np.zeros(0, object)
        self.clusters, self.bases = np.zeros(0, CLUSTER), np.zeros(0, STATE)
        self.types = np.zeros((0, len(vehicles.types)))
        self.past_types = np.zeros_like(self.types)
        self.memory = np.zeros((0, MEMORY_SLOTS), TALLY)
        self.size = 0
        self._scratch = np.zeros(2, STATE)
        self.context = np.zeros(1, CONTEXT)
        self.context["max_speed"] = vehicles.max_speed_mps
        self.context["dwell"] = vehicles.max_speed_mps / vehicles.accel_mps2
        self.context["length"] = config.window.length_s

    def store(self, evidence: EvidenceTable) -> Store:
        return Store(
            self.rows,
            self.states,
            self.clusters,
            self.bases,
            self.types,
            self.past_types,
            evidence.contours,
            self._scratch,
            self.context,
        )

    def reserve_rows(self, count: int) -> None:
        old = len(self.rows)
        if count > old:
            room = int(_GROWTH * count)
            self.rows, self.states = grown(self.rows, room), grown(self.states, room)
            self.ids = grown(self.ids, room)
            self.rows["stamp"][old:] = self.rows["due"][old:] = np.inf

    def reserve_clusters(self, count: int) -> None:
        if count > len(self.clusters):
            room = int(_GROWTH * count)
            for name in ("clusters", "bases", "types", "past_types", "memory"):
                setattr(self, name, grown(getattr(self, name), room))

    def add(self, rows: np.ndarray, ids: np.ndarray) -> np.ndarray:
        """Store new rows, and return their places."""
        self.size += len(rows)
        self.reserve_rows(self.size)
        places = np.flatnonzero(self.rows["live"] == 0)[: len(rows)]
        whole = np.dtype((np.void, ROW.itemsize))
        self.rows.view(whole)[places], self.ids[places] = rows.view(whole), ids
        return places

    def in_time_order(self, places: np.ndarray) -> np.ndarray:
        """Sorted by time, with each scan together."""
        return places[np.lexsort((self.rows["scan"][places], self.rows["time"][places]))]
