"""Time order: merging files, sorting them, and noticing a file that needs it."""

import threading
from collections.abc import Iterator, Sequence
from queue import Empty, Queue

import numpy as np

from stream_agg._model.config import Window
from stream_agg._model.reports import Rejection, ReportBatch

Reading = tuple[ReportBatch, list[Rejection]]

_LOOK_AHEAD = 64
_SORTED_ROWS = 8192
_SAMPLES = 256
_MOST_WAITING = 50_000  # batches, which from a socket are mostly of one report
_PULSE_S = 0.5


def sort_by_time(readings: Sequence[Iterator[Reading]]) -> Iterator[Reading]:
    """Reads everything first. Reports of the same time keep their order."""
    batches = []
    for reading in readings:
        for batch, rejections in reading:
            batches.append(batch)
            yield batch.take(slice(0)), rejections
    if batches:
        whole = ReportBatch.join(batches)
        order = np.argsort(whole.time, kind="stable")
        for start in range(0, len(order), _SORTED_ROWS):
            yield whole.take(order[start : start + _SORTED_ROWS]), []


def merge_by_time(readings: Sequence[Iterator[Reading]], window: Window) -> Iterator[Reading]:
    """Each file keeps its own order, late reports included. Ties go to the earlier file."""
    queues = [_FileQueue(reading, window.length_s) for reading in readings]
    while behind := [queue for queue in queues if not queue.ended]:
        rejections = min(behind, key=lambda queue: queue.clock).refill()
        limit = min((queue.clock for queue in queues if not queue.ended), default=np.inf)
        parts = [part for queue in queues if (part := queue.take_before(limit))]
        if parts:
            keys, batches = zip(*parts, strict=True)
            order = np.argsort(np.concatenate(keys), kind="stable")
            yield ReportBatch.join(batches).take(order), rejections


def merge_by_arrival(
    readings: Sequence[Iterator[Reading]], nothing: ReportBatch
) -> Iterator[Reading]:
    """For live streams, of which a silent one must hold up no other. Each is read by a thread.

    While all are silent, `nothing` comes twice a second.
    """
    arrived: Queue[Reading | BaseException | None] = Queue(_MOST_WAITING)

    def follow(reading: Iterator[Reading]) -> None:
        try:
            for each in reading:
                arrived.put(each)
            arrived.put(None)
        except BaseException as error:
            arrived.put(error)

    for reading in readings:
        threading.Thread(target=follow, args=[reading], daemon=True).start()
    going = len(readings)
    while going:
        try:
            found = [arrived.get(timeout=_PULSE_S)]
        except Empty:
            found = []
        found += [arrived.get() for _ in range(min(arrived.qsize(), _SORTED_ROWS))]
        good = [each for each in found if isinstance(each, tuple)]
        batch = ReportBatch.join([nothing, *(batch for batch, _ in good)])
        yield batch, [rejection for _, rejections in good for rejection in rejections]
        going -= sum(each is None for each in found)
        for each in found:
            if isinstance(each, BaseException):
                raise each


class _FileQueue:
    """One file's waiting rows. A row's key is the file's clock when it arrives."""

    def __init__(self, reading: Iterator[Reading], length_s: float) -> None:
        self._reading, self._length_s = reading, length_s
        self._rows: ReportBatch | None = None
        self._keys = np.empty(0)
        self.clock = -np.inf
        self.ended = False

    def refill(self) -> list[Rejection]:
        batch, rejections = next(self._reading, (None, []))
        self.ended = batch is None
        if batch is not None:
            self._rows = ReportBatch.join([self._rows, batch]) if self._rows else batch
        if self._rows is not None:
            times = self._rows.time[len(self._keys) :].tolist()
            ready = len(times) if self.ended else len(times) - _LOOK_AHEAD
            keys = [self._advance(times, row) for row in range(ready)]
            self._keys = np.concatenate([self._keys, keys])
        return rejections

    def _advance(self, times: list[float], row: int) -> float:
        """A time from next year must not hold the rest of its file back."""
        time = times[row]
        if time > self.clock + self._length_s:
            following = times[row + 1 : row + 1 + _LOOK_AHEAD]
            floor = self.clock - self._length_s
            back = [later for later in following if floor <= later < time - self._length_s]
            # With no clock yet, the ones that go back may be the wild ones.
            if len(back) > (len(following) // 2 if self.clock == -np.inf else 0):
                return self.clock
            ahead = sum(later > time + 86_400 * 365 for later in following)
            if self.clock == -np.inf and ahead > len(following) // 2:
                return self.clock
        self.clock = max(self.clock, time)
        return self.clock

    def take_before(self, limit: float) -> tuple[np.ndarray, ReportBatch] | None:
        if self._rows is None:
            return None
        size = int(np.searchsorted(self._keys, limit))
        keys, self._keys = self._keys[:size], self._keys[size:]
        rows, self._rows = self._rows.take(slice(size)), self._rows.take(slice(size, None))
        return keys, rows


class OrderWatch:
    """Keeps an even sample of a file's times, and counts the pairs that are the wrong way round."""

    def __init__(self, window: Window) -> None:
        self._window = window
        self._times: list[float] = []
        self._areas: list[int] = []
        self._stride, self._seen = 1, 0

    def add(self, batch: ReportBatch) -> bool:
        """Whether the file is already known to be out of order."""
        while (self._seen + len(batch)) // self._stride > _SAMPLES:
            self._times, self._areas = self._times[::2], self._areas[::2]
            self._stride *= 2
        picked = slice(-self._seen % self._stride, None, self._stride)
        times = batch.time[picked].tolist()
        self._times += times
        self._areas += map(hash, batch.areas[picked])
        self._seen += len(batch)
        # Early on, reports that are merely late make up much of the sample.
        return bool(times) and self._is_disordered(self._window.length_s)

    def finish(self) -> bool:
        return self._is_disordered(self._window.tick_s)

    def _is_disordered(self, gap_s: float) -> bool:
        times, areas = np.array(self._times), np.array(self._areas)
        if (np.maximum.accumulate(times) - times <= gap_s).all():
            return False
        step = np.triu(times - times[:, None]) * (areas == areas[:, None])
        back = step < -gap_s
        # A few wild times are in many pairs, but always on the same side.
        many = min(back.any(axis=0).sum(), back.any(axis=1).sum()) >= max(3, len(times) // 5)
        return bool(many and back.sum() > 0.2 * (np.abs(step) > gap_s).sum())
