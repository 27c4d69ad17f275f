"""Reads one partition of the state topic or of the routed topic.

Both go by the consumer's position: transaction markers and compaction leave offsets with no record.
"""

import asyncio
from collections import deque
from typing import Any, NamedTuple

from aiokafka import TopicPartition

from stream_agg._service.kafka.connections import DEADLINE_S
from stream_agg._service.wire import routed
from stream_agg._service.wire.state import (
    PROGRESS_KEY,
    StateError,
    WorkerProgress,
    check_version,
    read_progress,
)

_POLL_MS = 250
_FIRST_LOOK_BACK = 4


class StoredState(NamedTuple):
    progress: WorkerProgress | None
    records: list[Any]
    end: int


async def offset_range(consumer: Any, partition: TopicPartition) -> tuple[int, int]:
    async with asyncio.timeout(DEADLINE_S):
        start = (await consumer.beginning_offsets([partition]))[partition]
        return start, (await consumer.end_offsets([partition]))[partition]


async def read_state(consumer: Any, partition: TopicPartition) -> StoredState:
    """Call it only after fencing the last writer, whose open transaction would hide the end."""
    start, end = await offset_range(consumer, partition)
    consumer.assign([partition])
    consumer.seek(partition, end)
    consumer.pause(partition)
    records: list[Any] = []
    reached, look_back = end, _FIRST_LOOK_BACK
    while not records and reached > start:
        before, reached, look_back = reached, max(start, reached - look_back), 4 * look_back
        records = await _read_range(consumer, partition, reached, before)
    if not records:
        return StoredState(None, [], end)
    if records[-1].key != PROGRESS_KEY:
        raise StateError("it ends with a record that stream-agg did not write")
    progress = read_progress(records[-1])
    first = max(start, progress.state_start)
    earlier = await _read_range(consumer, partition, first, reached)
    return StoredState(progress, earlier + records, end)


async def _read_range(consumer: Any, partition: TopicPartition, start: int, end: int) -> list[Any]:
    records, position = [], start
    consumer.seek(partition, start)
    consumer.resume(partition)
    async with asyncio.timeout(DEADLINE_S) as deadline:
        while position < end:
            fetched = await consumer.getmany(timeout_ms=_POLL_MS)
            records += [record for record in fetched.get(partition, ()) if record.offset < end]
            if position < (position := await consumer.position(partition)):
                deadline.reschedule(asyncio.get_running_loop().time() + DEADLINE_S)
    consumer.pause(partition)
    for record in records:
        check_version(record)
    return records


class RoutedReader:
    """`waiting` has whole batches and heartbeats, each after the offset of its first record."""

    def __init__(self, consumer: Any, partition: TopicPartition, position: int) -> None:
        self._consumer, self._partition = consumer, partition
        self._pieces: list[Any] = []
        self._fetched_to = position
        self.waiting: deque[tuple[int, bytes]] = deque()
        consumer.assign([partition])
        consumer.seek(partition, position)

    @property
    def position(self) -> int:
        """All before this offset has been taken from `waiting`."""
        if self.waiting:
            return self.waiting[0][0]
        return self._pieces[0].offset if self._pieces else self._fetched_to

    async def fetch(self) -> None:
        """Waits briefly. It takes no more while some are waiting, which bounds the memory."""
        if self.waiting:
            return
        fetched = await self._consumer.getmany(timeout_ms=_POLL_MS)
        for record in fetched.get(self._partition, ()):
            self._pieces.append(record)
            if routed.is_last_piece(record):
                pieces, self._pieces = self._pieces, []
                self.waiting.append((pieces[0].offset, b"".join(each.value for each in pieces)))
        self._fetched_to = await self._consumer.position(self._partition)
