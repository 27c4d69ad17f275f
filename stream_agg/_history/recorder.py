"""Keeps a history up to date, and waits while its database is down or full."""

import asyncio
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import aclosing, contextmanager, suppress
from functools import partial
from typing import TypeVar

from stream_agg._history.address import HistoryAddress
from stream_agg._history.database import HistoryAwayError
from stream_agg._history.metrics import RecorderMetrics
from stream_agg._history.retention import expire
from stream_agg._history.writer import HistoryWriter
from stream_agg._model.picture import Picture
from stream_agg._service.background import in_daemon_thread
from stream_agg._service.clients.bookmarks import Bookmark
from stream_agg._service.clients.picture_reader import PictureReader
from stream_agg._service.kafka import connections
from stream_agg._service.kafka.topic_settings import soon_compacted
from stream_agg._service.kafka.topics import read_configs
from stream_agg._service.settings import REQUEST_S, Connection

_log = logging.getLogger(__name__)

Result = TypeVar("Result")

_RETRY_S = 1.0
_TIDY_EVERY_S = 20.0


class Recorder:
    """Any thread may call it. It raises `HistoryError` only for what a person has to mend."""

    def __init__(self, address: HistoryAddress, keep_s: float) -> None:
        self._address, self._keep_s = address, keep_s
        self._writer: HistoryWriter | None = None
        self._turn = threading.Lock()
        self._tidy_at, self._write_has_failed = -math.inf, False
        self._has_checked_topic = False
        self.problem: str | None = None  # with the database, while it lasts
        self.metrics = RecorderMetrics()
        self.reaches_kafka = False
        self.metrics.kafka_up.set_function(lambda: self.reaches_kafka)
        self.stored = self.repeated = 0

    def open(self) -> None:
        """For a caller that would rather fail at its start than wait."""
        self._writer = HistoryWriter(self._address)

    def write(self, pictures: Sequence[Picture]) -> None:
        """Returns when they are stored, however long that takes."""
        while True:
            try:
                return self._store(pictures, "", {})
            except HistoryAwayError:
                time.sleep(_RETRY_S)

    def tidy(self) -> None:
        """Deletes all that has expired, which otherwise goes a little at a time."""
        with suppress(HistoryAwayError), self._writing() as writer:
            while expire(writer.database, self._keep_s, time.time()):
                pass

    async def follow(self, connection: Connection, topic: str, idle_s: float = math.inf) -> None:
        """After a failure it goes by the stored bookmarks, which a restored backup sets back."""
        while True:
            try:
                await self._follow_from_bookmarks(connection, topic, idle_s)
                return await in_daemon_thread(self.tidy)[1]
            except HistoryAwayError:
                await asyncio.sleep(_RETRY_S)

    def close(self) -> None:
        """It does not wait for a write that hangs. The database takes that one back."""
        if self._turn.acquire(timeout=1):
            self._disconnect()
            self._turn.release()

    async def _follow_from_bookmarks(
        self, connection: Connection, topic: str, idle_s: float
    ) -> None:
        async def in_thread(work: Callable[[], Result]) -> Result:
            return await in_daemon_thread(work)[1]

        def tell(problem: str | None) -> None:
            _log.log(logging.WARNING if problem else logging.INFO, problem or f"reading {topic}")

        def lost(problem: str) -> None:
            self.metrics.gaps.inc()
            _log.error(problem)

        async def resume() -> dict[int, Bookmark]:
            return stored

        stored = await in_thread(partial(self._bookmarks, topic))
        reader = PictureReader(
            connection, topic, "oldest", tell=tell, resume=resume, lost=lost, idle_s=idle_s
        )
        async with aclosing(reader.turns()) as turns:
            async for ticks in turns:
                self.reaches_kafka = reader.reachable
                self.metrics.lag.set(reader.lag)
                if ticks or time.monotonic() >= self._tidy_at:
                    pictures = [tick.picture for tick in ticks if tick.picture]
                    marks = {tick.partition: tick.bookmark for tick in ticks}
                    await in_thread(partial(self._store, pictures, topic, marks))
                if ticks and not self._has_checked_topic:
                    self._has_checked_topic = True
                    await _warn_if_soon_compacted(connection, topic)

    def _store(
        self, pictures: Sequence[Picture], topic: str, marks: Mapping[int, Bookmark]
    ) -> None:
        with self._writing() as writer:
            # First, because it may make the room that the write needs.
            if time.monotonic() >= self._tidy_at:
                more = expire(writer.database, self._keep_s, time.time())
                self._tidy_at = time.monotonic() + (0 if more else _TIDY_EVERY_S)
                self.metrics.database_bytes.set(writer.database.size())
            if pictures or marks:
                self._write_has_failed = True
                with self.metrics.write_duration.time():
                    stored = writer.write(pictures, topic, marks)
                self._write_has_failed = False
                self.stored += stored
                self.repeated += len(pictures) - stored
                self.metrics.ticks.inc(stored)

    def _bookmarks(self, topic: str) -> dict[int, Bookmark]:
        with self._writing() as writer:
            return writer.bookmarks(topic)

    @contextmanager
    def _writing(self) -> Iterator[HistoryWriter]:
        with self._turn:
            try:
                self._writer = self._writer or HistoryWriter(self._address)
                yield self._writer
            except HistoryAwayError as error:
                if not self.problem:
                    _log.warning(f"{error}; waiting for it")
                self.problem = str(error)
                self.metrics.database_up.set(0)
                self._disconnect()
                raise
            # A full database still answers, so only a write shows that it has room again.
            if not self._write_has_failed:
                if self.problem:
                    _log.info("the database works again")
                self.problem = None
                self.metrics.database_up.set(1)

    def _disconnect(self) -> None:
        if self._writer:
            self._writer.database.close()
        self._writer = None


async def _warn_if_soon_compacted(connection: Connection, topic: str) -> None:
    """As a topic is that an earlier release or a person created."""
    with suppress(*connections.BROKER_TROUBLE):
        async with asyncio.timeout(REQUEST_S), connections.open_admin(connection) as admin:
            if soon_compacted((await read_configs(admin, [topic]))[topic].values):
                _log.warning(
                    f"the topic {topic} can lose ticks while the database is down: set its "
                    "min.compaction.lag.ms to the longest outage, and to at least an hour"
                )
