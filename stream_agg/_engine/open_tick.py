"""The reports that have arrived since the last picture."""

from collections.abc import Collection, Iterable
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from stream_agg._model.config import Window
from stream_agg._model.reports import ReportBatch


class Arrivals(NamedTuple):
    vehicles: ReportBatch | None  # reports of vehicles, for the window
    late: ReportBatch | None = None  # and those that are too late for it
    units: ReportBatch | None = None  # reports of whole units
    looks: ReportBatch | None = None


class OpenTick:
    def __init__(self) -> None:
        self.batches: list[ReportBatch] = []
        self.size = 0  # a report with a `count` is that many

    def add(self, batch: ReportBatch, size: int | None = None) -> None:
        if size := size or size_of(batch):
            self.batches.append(batch.without_origins())
            self.size += size

    def retract(self, ids: Collection[str]) -> list[ReportBatch]:
        """Take reports out, and return them."""
        removed = []
        for place, batch in enumerate(self.batches):
            if rows := [row for row, id_ in enumerate(batch.ids) if id_ in ids]:
                removed.append(batch.take(rows).without_origins())
                self.batches[place] = batch.take(
                    [n for n, i in enumerate(batch.ids) if i not in ids]
                )
                self.size -= size_of(removed[-1])
        self.batches = [batch for batch in self.batches if len(batch)]
        return removed

    def close(self, cutoff: float) -> Arrivals:
        """Hand over what has come, by its kind. What is no later than `cutoff` is late."""
        batches, self.batches, self.size = self.batches, [], 0
        batch = ReportBatch.join(batches) if len(batches) > 1 else next(iter(batches), None)
        if batch is None or not (
            any(batch.levels) or any(batch.looks) or batch.time.min() <= cutoff
        ):
            return Arrivals(batch)
        looks, units = (np.array([*map(bool, column)]) for column in (batch.looks, batch.levels))
        vehicles, late = ~(looks | units), batch.time <= cutoff
        kinds = vehicles & ~late, vehicles & late, units, looks
        return Arrivals(*(batch.take(np.flatnonzero(rows)) or None for rows in kinds))


class Receipts:
    """The ids of looks and of late reports. No window holds those, yet a repeat must be known."""

    def __init__(self, state: Iterable[tuple[float, list[str]]] = ()) -> None:
        self.heap = [(until, ids) for until, ids in state]

    def keep(self, batch: ReportBatch, cutoff: float, window: Window) -> None:
        span_s = window.hold_s if batch.time.min() <= cutoff else window.length_s
        heappush(self.heap, (float(batch.time.max()) + span_s, list(batch.ids)))

    def expire(self, time: float) -> list[str]:
        gone: list[str] = []
        while self.heap and self.heap[0][0] <= time:
            gone += heappop(self.heap)[1]
        return gone


def size_of(batch: ReportBatch) -> int:
    return sum(batch.count.tolist())


def ids_of_track(batches: list[ReportBatch], sensor: str | None, track: str) -> list[str]:
    return [
        id_
        for batch in batches
        if track in batch.tracks
        for id_, *name in zip(batch.ids, batch.sensors, batch.tracks, strict=True)
        if name == [sensor, track]
    ]
