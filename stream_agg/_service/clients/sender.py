"""Writes reports to the reports topic, for `send`."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from typing import Any

import msgspec

from stream_agg._service.kafka import connections
from stream_agg._service.kafka.topics import ensure_topics
from stream_agg._service.kafka.writer import Writer
from stream_agg._service.settings import Connection, Topics, Writing
from stream_agg._service.wire.records import Record, Topic

_TRIES = 3


class Sender:
    """One report a record, keyed by its area, which keeps each area's reports in order."""

    def __init__(self, writer: Writer, topic: Topic) -> None:
        self._writer, self.topic = writer, topic
        self._encode = msgspec.msgpack.Encoder().encode

    async def send(self, areas: Sequence[str], reports: Sequence[Any]) -> None:
        """Returns when Kafka has them all."""
        places = {area: (self.topic.partition_of(area), area.encode()) for area in set(areas)}
        records: dict[int, list[Record]] = defaultdict(list)
        for area, value in zip(areas, map(self._encode, reports), strict=True):
            partition, key = places[area]
            records[partition].append((key, value, ()))
        async with asyncio.timeout(connections.DEADLINE_S):
            await self._writer.write({(self.topic, at): some for at, some in records.items()})


async def _find_topic(connection: Connection, topics: Topics, writing: Writing) -> Topic:
    """The broker that is asked to create it may be one that is just being lost."""
    for tries_left in reversed(range(_TRIES)):
        await connections.wait_until_reachable(connection)
        try:
            async with connections.open_admin(connection) as admin:
                found = await ensure_topics(admin, topics, ["reports"], writing, connection.servers)
            break
        except connections.BROKER_TROUBLE as error:
            if connections.refusal(error) or not tries_left:
                raise
    return found["reports"]


@contextlib.asynccontextmanager
async def open_sender(
    connection: Connection, topics: Topics, writing: Writing
) -> AsyncIterator[Sender]:
    topic = await _find_topic(connection, topics, writing)
    async with connections.open_producer(connection) as producer:
        yield Sender(Writer(producer, writing.compression, transactional=False), topic)
