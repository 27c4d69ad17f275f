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
from stream_agg._engine.vehicles.report_ids import ReportIds
from stream_agg._model.config import Config

_FITS_IN_CACHE = 256


class Window:
    """Rows and clusters take the lowest free place, so how large the arrays are changes nothing."""

    def __init__(self, config: Config) -> None:
        vehicles = config.vehicles
        self.rows, self.states = np.zeros(0, ROW), np.zeros(0, STATE)
        self.ids = ReportIds()
        # Searched whole in every tick, so kept apart. Both are infinite where the place is free.
        self.stamps = np.zeros(0)
        self.due = np.zeros(0)  # when to ask whether a row is worth reheating
        self.clusters, self.bases = np.zeros(0, CLUSTER), np.zeros(0, STATE)
        self.types = np.zeros((0, len(vehicles.types)))
        self.past_types = np.zeros_like(self.types)
        self.memory = np.zeros((0, MEMORY_SLOTS), TALLY)
        self.size = 0
        self._patch_m = vehicles.max_speed_mps * config.window.length_s / np.pi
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
            room = _room_for(count)
            self.rows, self.states = grown(self.rows, room), grown(self.states, room)
            self.ids.numbers, never = grown(self.ids.numbers, room), np.full(room - old, np.inf)
            self.stamps, self.due = np.append(self.stamps, never), np.append(self.due, never)

    def reserve_clusters(self, count: int) -> None:
        if count > len(self.clusters):
            room = _room_for(count)
            for name in ("clusters", "bases", "types", "past_types", "memory"):
                setattr(self, name, grown(getattr(self, name), room))

    def add(self, rows: np.ndarray, ids: np.ndarray) -> np.ndarray:
        """Store new rows, and return their places."""
        order = _neighbours_together(rows["position"], self._patch_m)
        self.size += len(rows)
        self.reserve_rows(self.size)
        places = np.flatnonzero(self.stamps == np.inf)[: len(rows)]
        whole = np.dtype((np.void, ROW.itemsize))
        self.rows.view(whole)[places] = rows.view(whole)[order]
        self.ids.put(places, ids[order])
        self.stamps[places] = rows["stamp"][order]
        return places

    def free(self, places: np.ndarray) -> list[str]:
        """Give up the places of expired rows, and return their report ids."""
        self.stamps[places] = self.due[places] = np.inf
        self.size -= len(places)
        return self.ids.release(places)

    def in_time_order(self, places: np.ndarray) -> np.ndarray:
        """Sorted by time, with each scan together."""
        return places[np.lexsort((self.rows["scan"][places], self.rows["time"][places]))]


def _room_for(count: int) -> int:
    return count + max(min(count, 30_000), count // 4)


def _neighbours_together(positions: np.ndarray, patch_m: float) -> np.ndarray:
    """An order in which one row finds the last one's clusters still in the processor's cache.

    It rests on distances among the rows alone, so it is the same wherever on Earth they are.
    """
    if len(positions) < _FITS_IN_CACHE:
        return np.arange(len(positions))
    from_first = np.linalg.norm(positions - positions[0], axis=1)
    edge = np.linalg.norm(positions - positions[from_first.argmax()], axis=1)
    return np.lexsort((from_first // patch_m, edge // (4 * patch_m)))
