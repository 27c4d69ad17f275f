"""The engine behind `demo`: plays a feed into the store, in a thread of its own."""

import asyncio
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Protocol

import numpy as np

from stream_agg._model.outcome import Outcome
from stream_agg._model.picture import Picture
from stream_agg._model.reports import Rejection, ReportBatch
from stream_agg._service.background import in_daemon_thread
from stream_agg._service.monitoring.metrics import Metrics
from stream_agg._web.corrections import RefusedCorrectionError
from stream_agg._web.playback import Playback
from stream_agg._web.report_log import ReportLog
from stream_agg._web.source import MapSource
from stream_agg._web.store import PictureStore

if TYPE_CHECKING:
    from stream_agg._engine.engine import StreamEngine

_MOST_ROWS = 4096
_LOOK_S = 0.05


class Playable(Protocol):
    def batches(self) -> Iterator[ReportBatch | float]:
        """From the start, on each call. A number says that a live feed has been quiet so long."""

    def reject(self, rejections: list[Rejection]) -> None:
        """Hears what the engine refused."""

    def finish(self, accepted: int) -> None:
        """Hears that the last picture is shown. Raises if the feed was of no use."""


class Player:
    def __init__(
        self,
        feed: Playable,
        store: PictureStore,
        source: MapSource,
        metrics: Metrics,
        log: ReportLog,
        record: Callable[[list[Picture]], None] | None = None,
    ) -> None:
        self._feed, self._store, self._source = feed, store, source
        self._metrics, self._log, self._record = metrics, log, record
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None
        self._accepted = 0
        self._engine: StreamEngine | None = None
        self._made: dict[str, float] = {}  # the time of each area's last picture, shown or not
        self._stepping = threading.Lock()

    async def play(self, announce: Callable[[str], None], on_ready: Callable[[], None]) -> None:
        """Runs until it is cancelled, and raises what the feed or the engine raises."""
        ready = partial(asyncio.get_running_loop().call_soon_threadsafe, on_ready)
        self._thread, ended = in_daemon_thread(partial(self._run, announce, ready))
        try:
            await ended
        finally:
            self._stopping.set()

    def join(self, seconds: float) -> bool:
        """Whether its thread has ended."""
        if self._thread:
            self._thread.join(seconds)
        return not (self._thread and self._thread.is_alive())

    async def correct(self, batch: ReportBatch) -> None:
        """Takes a batch of one correction between two steps, also while the feed stands still."""
        await asyncio.to_thread(self._correct, batch)

    def _correct(self, batch: ReportBatch) -> None:
        with self._stepping:
            if not self._engine or batch.areas[0] not in self._made:
                raise ConnectionError("the engine is starting")
            # The engine runs ahead of the picture on show.
            outcome = self._engine.push(replace(batch, time=np.array([self._made[batch.areas[0]]])))
            if self._source.state == "ended":
                outcome.extend(self._engine.flush())
            self._note(outcome, 0.0)
            for picture in outcome.pictures:
                self._publish(picture)
        self._feed.reject([each for each in outcome.rejections if each.origin is not None])
        for refusal in outcome.rejections:
            if refusal.origin is None:
                raise RefusedCorrectionError(refusal.field, refusal.message)

    def _publish(self, picture: Picture) -> None:
        if self._record:
            self._record([picture])
        self._store.publish(picture)

    def _note(self, outcome: Outcome, seconds: float) -> None:
        self._metrics.record(outcome, seconds)
        self._made.update((picture.area, picture.time) for picture in outcome.pictures)

    def _run(self, announce: Callable[[str], None], ready: Callable[[], object]) -> None:
        # Imported here, so that the page does not wait for numba.
        from stream_agg._engine.warmup import compile_kernels

        def compiling(notice: str) -> None:
            self._source.state = "compiling"
            announce(notice)

        compile_kernels(compiling)
        ready()
        while not self._stopping.is_set():
            self._source.state, self._source.rewind = "starting", False
            playback = Playback(self._source, self._stopping)
            if self._play_through(playback):
                self._feed.finish(self._accepted)
                self._source.state = "ended"
            while not playback.interrupted:
                self._stopping.wait(_LOOK_S)

    def _play_through(self, playback: Playback) -> bool:
        """Whether it reached the end."""
        from stream_agg._engine.engine import StreamEngine

        for area in self._store.names():
            self._metrics.forget_area(area)
        self._store.clear()
        self._log.clear()
        self._accepted = 0
        with self._stepping:
            engine = self._engine = StreamEngine(self._store.config)
            self._made.clear()
        for batch in self._feed.batches():
            if isinstance(batch, float):
                if not self._show(partial(engine.idle, batch), playback):
                    return False
                continue
            for piece in _by_tick(batch, self._source.tick_s):
                self._log.add(piece)
                if not self._show(partial(engine.push, piece), playback):
                    return False
        return self._show(engine.flush, playback)

    def _show(self, step: Callable[[], Outcome], playback: Playback) -> bool:
        with self._stepping:
            started = time.perf_counter()
            outcome = step()
            self._note(outcome, time.perf_counter() - started)
        self._feed.reject(outcome.rejections)
        self._accepted += outcome.accepted
        for picture in outcome.pictures:
            if not playback.wait_for(picture):
                return False
            self._publish(picture)
            self._log.advance(playback.played)
            self._source.state = "running"
        return not playback.interrupted


def _by_tick(batch: ReportBatch, tick_s: float) -> Iterator[ReportBatch]:
    """Pieces that each end with a tick's closing report, so that the engine is never far ahead."""
    for start in range(0, len(batch), _MOST_ROWS):
        ticks = np.maximum.accumulate(np.ceil(batch.time[start : start + _MOST_ROWS] / tick_s))
        ends = {0, *(np.flatnonzero(np.diff(ticks)) + 2).tolist(), len(ticks)}
        for first, last in pairwise(sorted(ends)):
            yield batch.take(slice(start + first, start + last))
