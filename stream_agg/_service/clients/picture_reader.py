"""Whole pictures from the picture topic, for `watch` and `view`."""

import asyncio
import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, Literal

from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from stream_agg._model.picture import Picture
from stream_agg._service.errors import BrokerError
from stream_agg._service.kafka import connections
from stream_agg._service.kafka.topics import describe
from stream_agg._service.settings import Connection
from stream_agg._service.wire.picture import HeldTick, PictureAssembler, PictureFormatError
from stream_agg._service.wire.records import was_recreated

_PROBE_S = 2.0
_RECORDS_A_TURN = 2_000
_TORN_TICKS_TO_WARN = 3
_RECALLED_RECORDS = 200_000  # a few seconds of decoding
_TICK_RECORDS = 50  # what even an empty tick costs, in records


class PictureReader:
    """Reads the topic from its beginning, and gives pictures from `start` on.

    "oldest" is every tick that the topic holds in full. "current" is each area's latest picture,
    and then every new one. "next" is only the new ones. `tell` gets a line when the broker or the
    topic is missing, and None when all is well again. After `patience_s` with no broker it raises
    `BrokerError`. After `idle_s` with no new record it ends. If the topic is created again, it
    calls `start_over`, and all of the new topic is new. With "current", `recall` gets the last of
    the earlier pictures, in a thread, before the current ones are given.
    """

    def __init__(
        self,
        connection: Connection,
        topic: str,
        start: Literal["oldest", "current", "next"],
        *,
        tell: Callable[[str | None], None],
        start_over: Callable[[], None] = lambda: None,
        recall: Callable[[Iterable[Picture]], None] | None = None,
        patience_s: float = math.inf,
        idle_s: float = math.inf,
    ) -> None:
        self._connection, self._topic, self._start = connection, topic, start
        self._tell, self._patience_s, self._idle_s = tell, patience_s, idle_s
        self._start_over, self._topic_id = start_over, ""
        # One for each partition, since the first release could move an area to another.
        self._assemblers: dict[int, PictureAssembler] = defaultdict(PictureAssembler)
        self._sent_at: dict[
            bytes, tuple[float, int]
        ] = {}  # each area's last marker, and its partition
        self._positions: dict[TopicPartition, int] = {}
        self._past_ends: dict[TopicPartition, int] | None = None
        self._latest_past: dict[bytes, HeldTick] = {}
        self._recall, self._earlier, self._earlier_records = recall, deque[HeldTick](), 0
        self._torn: Counter[bytes] = Counter()
        self._told: str | None = None
        self._answered_at = self._active_at = time.monotonic()
        self.reachable = True  # until an attempt to reach the broker fails
        self.caught_up = False  # whether all that the topic held at the start has been read

    async def pictures(self) -> AsyncGenerator[Picture, None]:
        while True:
            try:
                await connections.check_reachable(self._connection)
                async with (
                    connections.open_admin(self._connection) as admin,
                    connections.open_consumer(
                        self._connection, auto_offset_reset="none"
                    ) as consumer,
                ):
                    self._active_at = time.monotonic()
                    while await self._probe(admin, consumer):
                        async for picture in self._read_for_a_while(consumer):
                            yield picture
                return
            except connections.BROKER_TROUBLE as error:
                if refused := connections.refusal(error):
                    raise refused from None
                was_reachable, self.reachable = self.reachable, False
                problem = connections.explain(error, self._connection)
                if time.monotonic() - self._answered_at > self._patience_s:
                    raise BrokerError(problem) from error
                if was_reachable:
                    self._say(problem)
                await asyncio.sleep(1)

    async def _probe(self, admin: Any, consumer: Any) -> bool:
        """Whether to go on. A consumer alone cannot tell a quiet broker from a dead one."""
        async with asyncio.timeout(connections.DEADLINE_S):
            layout = (await describe(admin, [self._topic])).topics.get(self._topic)
            count = layout.partitions if layout else 0
            if layout:
                if was_recreated(self._topic_id, layout.id):
                    self._forget_the_topic(consumer)
                self._topic_id = layout.id
            elif consumer.assignment():
                consumer.unsubscribe()
            partitions = [TopicPartition(self._topic, index) for index in range(count)]
            if partitions and set(partitions) != consumer.assignment():
                starts = await consumer.beginning_offsets(partitions)
                ends = await consumer.end_offsets(partitions)
                consumer.assign(partitions)
                for partition, start in starts.items():
                    position = min(self._positions.get(partition, 0), ends[partition])
                    consumer.seek(partition, max(start, position))
            if self._past_ends is None:
                self._past_ends = await consumer.end_offsets(partitions) if count else {}
            idle = time.monotonic() - self._active_at >= self._idle_s
            if idle and count:
                ends = await consumer.end_offsets(partitions)
                idle = all([await consumer.position(p) >= end for p, end in ends.items()])
        self.reachable, self._answered_at = True, time.monotonic()
        self._say(None if count else f"waiting for the topic {self._topic}, which `run` creates")
        return not idle

    def _forget_the_topic(self, consumer: Any) -> None:
        consumer.unsubscribe()
        for held in (self._assemblers, self._positions, self._latest_past, self._torn):
            held.clear()
        self._past_ends, self._earlier, self._earlier_records = {}, deque(), 0
        self._start_over()

    async def _read_for_a_while(self, consumer: Any) -> AsyncGenerator[Picture, None]:
        until = time.monotonic() + min(_PROBE_S, self._idle_s / 4)
        if not consumer.assignment():
            self.caught_up = True
            await asyncio.sleep(0.25)
            return
        while time.monotonic() < until:
            try:
                fetched = await consumer.getmany(timeout_ms=200, max_records=_RECORDS_A_TURN)
            except OffsetOutOfRangeError:
                # The next probe tells whether records or the whole topic went.
                consumer.unsubscribe()
                return
            ticks = [tick for item in fetched.items() for tick in self._take(*item)]
            for picture in filter(None, map(self._picture, ticks)):
                yield picture
            if not self.caught_up and await self._has_read_the_past(consumer):
                if self._recall:
                    await asyncio.to_thread(self._recall, self._earlier_pictures())
                while self._latest_past:
                    if latest := self._picture(self._latest_past.popitem()[1]):
                        yield latest
                self.caught_up = True
            if self.caught_up:
                self._sent_at.clear()
            if fetched:
                self._active_at = self._answered_at = time.monotonic()
            await asyncio.sleep(0)

    def _take(self, partition: TopicPartition, records: list[Any]) -> list[HeldTick]:
        assert self._past_ends is not None
        past_end = 0 if self._start == "oldest" else self._past_ends.get(partition, 0)
        take, ticks = self._assemblers[partition.partition].take, []
        for record in records:
            if (tick := take(record.key, record.value, record.headers)) is None:
                continue
            if record.offset >= past_end:
                self._latest_past.pop(tick.key, None)
                self._sent_at[tick.key] = math.inf, -1
                ticks.append(tick)
            elif self._start == "current":
                sent_at, place = self._sent_at.get(tick.key, (-math.inf, -1))
                if place == partition.partition or record.timestamp > sent_at:
                    if self._recall and tick.key in self._latest_past:
                        self._keep_earlier(self._latest_past[tick.key])
                    self._latest_past[tick.key] = tick
                    self._sent_at[tick.key] = record.timestamp, partition.partition
        self._positions[partition] = records[-1].offset + 1
        return ticks

    def _keep_earlier(self, tick: HeldTick) -> None:
        self._earlier.append(tick)
        self._earlier_records += len(tick.live) + _TICK_RECORDS
        while self._earlier_records > _RECALLED_RECORDS:
            self._earlier_records -= len(self._earlier.popleft().live) + _TICK_RECORDS

    def _earlier_pictures(self) -> Iterator[Picture]:
        while self._earlier:
            if (tick := self._earlier.popleft()).is_whole():
                with suppress(PictureFormatError):
                    yield tick.picture()

    async def _has_read_the_past(self, consumer: Any) -> bool:
        # By position, because transaction markers and compaction leave offsets with no record.
        async with asyncio.timeout(connections.DEADLINE_S):
            ends = (self._past_ends or {}).items()
            return all([await consumer.position(partition) >= end for partition, end in ends])

    def _picture(self, tick: HeldTick) -> Picture | None:
        if not tick.is_whole():
            self._torn[tick.key] += 1
            if self._torn[tick.key] == _TORN_TICKS_TO_WARN:
                area = tick.key[:-1].decode(errors="replace")
                self._say(f"skipping ticks of {area!r} that the topic no longer holds in full")
            return None
        self._torn.pop(tick.key, None)
        try:
            return tick.picture()
        except PictureFormatError as error:
            self._say(str(error))
            return None

    def _say(self, problem: str | None) -> None:
        if problem != self._told:
            self._told = problem
            self._tell(problem)
