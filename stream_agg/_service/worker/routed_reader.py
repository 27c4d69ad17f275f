"""Follows one routed partition, and joins the pieces of its messages."""

from collections import deque
from typing import Any

from aiokafka import TopicPartition

from stream_agg._service.kafka.readers import POLL_MS
from stream_agg._service.wire import routed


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
        fetched = await self._consumer.getmany(timeout_ms=POLL_MS)
        for record in fetched.get(self._partition, ()):
            self._pieces.append(record)
            if routed.is_last_piece(record):
                pieces, self._pieces = self._pieces, []
                self.waiting.append((pieces[0].offset, b"".join(each.value for each in pieces)))
        self._fetched_to = await self._consumer.position(self._partition)
