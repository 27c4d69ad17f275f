"""Where a reader of the picture topic stopped, and keeping that in a Kafka group.

A tick writes only the entities that changed. So a reader that goes on from a marker must first go
over the records that were live then, and a bookmark says where the oldest of those lies.
"""

import asyncio
from collections import OrderedDict
from contextlib import AsyncExitStack
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from aiokafka.structs import OffsetAndMetadata

from stream_agg._service.kafka import connections
from stream_agg._service.settings import REQUEST_S, Connection
from stream_agg._service.wire.records import was_recreated

_NOTE = "stream-agg/1"  # begins a committed offset's metadata, and is its version


class Bookmark(NamedTuple):
    offset: int  # just after the last marker that was dealt with
    read_from: int
    topic_id: str

    def is_in(self, topic_id: str, end: int) -> bool:
        """Not if the topic has been created again or cut back."""
        return self.offset <= end and not was_recreated(self.topic_id, topic_id)


class LiveOffsets:
    """The offsets of one partition's live records, oldest first."""

    def __init__(self) -> None:
        self._offsets: OrderedDict[bytes | None, int] = OrderedDict()

    def note(self, key: bytes | None, offset: int, is_live: bool) -> None:
        self._offsets.pop(key, None)
        if key and is_live:
            self._offsets[key] = offset

    def bookmark(self, topic_id: str, offset: int) -> Bookmark:
        return Bookmark(offset, next(iter(self._offsets.values()), offset), topic_id)


class GroupBookmarks(AsyncExitStack):
    """As committed offsets, which Kafka's tools show and reset. The group is never joined."""

    def __init__(self, connection: Connection, topic: str, group: str) -> None:
        super().__init__()
        self._connection, self._topic, self._group = connection, topic, group
        self._consumer: Any = None

    async def load(self) -> dict[int, Bookmark]:
        async with connections.open_admin(self._connection) as admin:
            found = await admin.list_consumer_group_offsets(self._group)
        return {
            partition.partition: _bookmark(committed)
            for partition, committed in found.items()
            if partition.topic == self._topic and committed.offset >= 0
        }

    async def save(self, bookmarks: dict[int, Bookmark]) -> None:
        """Raises `BROKER_TROUBLE`."""
        offsets = {
            TopicPartition(self._topic, number): OffsetAndMetadata(
                mark.offset, f"{_NOTE} {mark.offset} {mark.read_from} {mark.topic_id}"
            )
            for number, mark in bookmarks.items()
        }
        try:
            async with asyncio.timeout(REQUEST_S):
                if not self._consumer:
                    opening = connections.open_consumer(self._connection, group_id=self._group)
                    self._consumer = await self.enter_async_context(opening)
                if not offsets.keys() <= (assigned := self._consumer.assignment()):
                    self._consumer.assign([*{*assigned, *offsets}])
                    self._consumer.pause(*assigned, *offsets)
                await self._consumer.commit(offsets)
        except connections.BROKER_TROUBLE:
            self._consumer = None
            await self.aclose()
            raise


def _bookmark(committed: OffsetAndMetadata) -> Bookmark:
    match (committed.metadata or "").split(" "):
        case [note, offset, read_from, topic_id] if (note, offset) == (
            _NOTE,
            str(committed.offset),
        ):
            return Bookmark(committed.offset, int(read_from), topic_id)
    # Another tool has set it.
    return Bookmark(committed.offset, 0, "")
