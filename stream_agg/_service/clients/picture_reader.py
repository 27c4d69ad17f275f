"""Whole pictures from the picture topic, for `watch`, `record` and `view`."""

import asyncio
import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Iterator
from contextlib import aclosing, suppress
from typing import Any, Literal, NamedTuple

from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from stream_agg._model.picture import Picture, format_time
from stream_agg._service.clients.bookmarks import Bookmark, LiveOffsets
from stream_agg._service.errors import BrokerError
from stream_agg._service.kafka import connections
from stream_agg._service.kafka.topics import describe
from stream_agg._service.settings import Connection
from stream_agg._service.wire.picture import HeldTick, PictureAssembler, PictureFormatError
from stream_agg._service.wire.records import was_recreated

_PROBE_S = 2.0
_LEAST_PATIENCE_S = 5.0
_RECORDS_A_TURN = 2_000
_ENTITIES_A_TURN = 20_000
_TORN_TICKS_TO_WARN = 3
_RECALLED_RECORDS = 200_000  # a few seconds of decoding
_TICK_RECORDS = 50  # what even an empty tick costs, in records


class ReadTick(NamedTuple):
    picture: Picture | None  # None if it is not wanted, or cannot be read
    partition: int
    bookmark: Bookmark  # from which a later reader goes on with the next tick


def _in_turns(ticks: Iterable[ReadTick]) -> Iterator[list[ReadTick]]:
    """At least one. Where little changes, a few records make many large pictures."""
    turn, entities = [], 0
    for tick in ticks:
        turn.append(tick)
        entities += len(tick.picture.entities) if tick.picture else 0
        if entities >= _ENTITIES_A_TURN:
            yield turn
            turn, entities = [], 0
    yield turn


class PictureReader:
    """Reads the topic from its beginning, and gives pictures from `start` on.

    "oldest" is every tick that the topic holds in full. "current" is each area's latest picture,
    and then every new one. "next" is only the new ones. `tell` gets a line when the broker or the
    topic is missing, and None when all is well again. After `idle_s` with no new record it ends,
    or raises `BrokerError` if that is for want of a broker. If the topic is created again, it
    calls `start_over`, and all of the new topic is new. With "current", `recall` gets the last of
    the earlier pictures, in a thread, before the current ones are given.

    With "oldest", `resume` gives the bookmarks to go on from, and ticks before `since` are passed
    over. `lost` gets a line when ticks that were due are no longer in the topic.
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
        resume: Callable[[], Awaitable[dict[int, Bookmark]]] | None = None,
        since: float = -math.inf,
        lost: Callable[[str], None] = lambda _: None,
        idle_s: float = math.inf,
    ) -> None:
        self._connection, self._topic, self._start = connection, topic, start
        self._tell, self._idle_s = tell, idle_s
        self._start_over, self._topic_id = start_over, ""
        # One for each partition, since the first release could move an area to another.
        self._assemblers: dict[int, PictureAssembler] = defaultdict(PictureAssembler)
        self._sent_at: dict[
            bytes, tuple[float, int]
        ] = {}  # each area's last marker, and its partition
        self._positions: dict[TopicPartition, int] = {}
        self._past_ends: dict[TopicPartition, int] | None = None
        self._latest_past: dict[bytes, tuple[HeldTick, int, Bookmark]] = {}
        self._recall, self._earlier, self._earlier_records = recall, deque[HeldTick](), 0
        self._resume, self._since, self._lost = resume, since, lost
        self._resumed: dict[int, int] = {}  # the ticks before these offsets have been given
        self._offsets: dict[int, LiveOffsets] = defaultdict(LiveOffsets)
        self._last_time: dict[bytes, float | None] = {}  # of each area, given or passed over
        self._torn: Counter[bytes] = Counter()
        self._told: str | None = None
        self._answered_at = self._active_at = time.monotonic()
        self.reachable = True  # until an attempt to reach the broker fails
        self.caught_up = False  # whether all that the topic held at the start has been read
        self.lag = 0  # records, at the last look

    async def pictures(self) -> AsyncGenerator[Picture, None]:
        async with aclosing(self.turns()) as turns:
            async for ticks in turns:
                for tick in ticks:
                    if tick.picture:
                        yield tick.picture

    async def turns(self) -> AsyncGenerator[list[ReadTick], None]:
        """The ticks of each fetch. While there are none, an empty list comes now and then."""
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
                        async for ticks in self._read_for_a_while(consumer):
                            yield ticks
                return
            except connections.BROKER_TROUBLE as error:
                if refused := connections.refusal(error):
                    raise refused from None
                was_reachable, self.reachable = self.reachable, False
                problem = connections.explain(error, self._connection)
                if time.monotonic() - self._answered_at > max(self._idle_s, _LEAST_PATIENCE_S):
                    raise BrokerError(problem) from error
                if was_reachable:
                    self._say(problem)
                yield []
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
                await self._open_bookmarks(ends)
                consumer.assign(partitions)
                for partition, start in starts.items():
                    position = min(self._positions.get(partition, 0), ends[partition])
                    consumer.seek(partition, max(start, position))
            ends = await consumer.end_offsets(partitions) if count else {}
            if self._past_ends is None:
                self._past_ends = ends
            self.lag = sum([max(end - await consumer.position(p), 0) for p, end in ends.items()])
            idle = not self.lag and time.monotonic() - self._active_at >= self._idle_s
        self.reachable, self._answered_at = True, time.monotonic()
        self._say(None if count else f"waiting for the topic {self._topic}, which `run` creates")
        return not idle

    async def _open_bookmarks(self, ends: dict[TopicPartition, int]) -> None:
        bookmarks, self._resume = await self._resume() if self._resume else {}, None
        for partition, end in ends.items():
            mark = bookmarks.get(partition.partition)
            if mark and mark.is_in(self._topic_id, end):
                self._positions[partition] = mark.read_from
                self._resumed[partition.partition] = mark.offset

    def _forget_the_topic(self, consumer: Any) -> None:
        consumer.unsubscribe()
        for held in (self._assemblers, self._positions, self._latest_past, self._torn):
            held.clear()
        for noted in (self._resumed, self._offsets, self._last_time):
            noted.clear()
        self._past_ends, self._earlier, self._earlier_records = {}, deque(), 0
        self._start_over()

    async def _read_for_a_while(self, consumer: Any) -> AsyncGenerator[list[ReadTick], None]:
        until = time.monotonic() + min(_PROBE_S, self._idle_s / 4)
        if not consumer.assignment():
            self.caught_up = True
            yield []
            await asyncio.sleep(0.25)
            return
        while time.monotonic() < until:
            try:
                fetched = await consumer.getmany(timeout_ms=200, max_records=_RECORDS_A_TURN)
            except OffsetOutOfRangeError:
                # The next probe tells whether records or the whole topic went.
                consumer.unsubscribe()
                return
            for ticks in _in_turns(tick for item in fetched.items() for tick in self._take(*item)):
                yield ticks
            if not self.caught_up and await self._has_read_the_past(consumer):
                if self._recall:
                    await asyncio.to_thread(self._recall, self._earlier_pictures())
                while self._latest_past:
                    held, number, mark = self._latest_past.popitem()[1]
                    yield [ReadTick(self._picture(held), number, mark)]
                self.caught_up = True
            if self.caught_up:
                self._sent_at.clear()
            if fetched:
                self._active_at = self._answered_at = time.monotonic()
            await asyncio.sleep(0)

    def _take(self, partition: TopicPartition, records: list[Any]) -> Iterator[ReadTick]:
        assert self._past_ends is not None
        number, is_all = partition.partition, self._start == "oldest"
        past_end = self._resumed.get(number, 0) if is_all else self._past_ends.get(partition, 0)
        take, offsets = self._assemblers[number].take, self._offsets[number]
        for record in records:
            tick = take(record.key, record.value, record.headers)
            # The marker of an empty picture is of no use to a later reader.
            offsets.note(record.key, record.offset, bool(tick.live if tick else record.value))
            if tick is None:
                continue
            mark = offsets.bookmark(self._topic_id, record.offset + 1)
            if record.offset >= past_end:
                self._latest_past.pop(tick.key, None)
                self._sent_at[tick.key] = math.inf, -1
                yield ReadTick(self._wanted(tick, number in self._resumed), number, mark)
            elif is_all:
                self._pass(tick, tick.time())
            elif self._start == "current":
                sent_at, place = self._sent_at.get(tick.key, (-math.inf, -1))
                if place == number or record.timestamp > sent_at:
                    if self._recall and tick.key in self._latest_past:
                        self._keep_earlier(self._latest_past[tick.key][0])
                    self._latest_past[tick.key] = tick, number, mark
                    self._sent_at[tick.key] = record.timestamp, number
        self._positions[partition] = records[-1].offset + 1

    def _wanted(self, tick: HeldTick, resumed: bool) -> Picture | None:
        if self._since > -math.inf and (at := tick.time()) is not None and at < self._since:
            self._pass(tick, at)
            return None
        if picture := self._picture(tick):
            previous, last = tick.previous(), self._last_time.get(tick.key)
            was_due = resumed or last is not None or self._since > -math.inf
            if was_due and previous not in (None, last) and (previous or 0) >= self._since:
                self._lost(
                    f"ticks of {tick.area!r} before {format_time(picture.time)} are no longer in "
                    f"{self._topic}; its min.compaction.lag.ms says how long it keeps them"
                )
            self._pass(tick, picture.time)
        return picture

    def _pass(self, tick: HeldTick, at: float | None) -> None:
        if tick.live:
            self._last_time[tick.key] = at
        else:
            self._last_time.pop(tick.key, None)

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
                self._say(f"skipping ticks of {tick.area!r} that the topic no longer holds in full")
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
