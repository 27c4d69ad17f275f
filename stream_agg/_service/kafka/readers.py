"""Reads stretches of one partition.

It goes by the consumer's position: transaction markers and compaction leave offsets with no record.
"""

import asyncio
from collections.abc import AsyncGenerator
from typing import Any, NamedTuple

from aiokafka import TopicPartition

from stream_agg._service.kafka.connections import DEADLINE_S

POLL_MS = 250

_FIRST_LOOK_BACK = 2  # a record and its transaction's marker


class PartitionTail(NamedTuple):
    records: list[Any]  # at least the last one, if there is any
    reached: int  # they are all that lie from this offset on
    start: int
    end: int


async def offset_range(consumer: Any, partition: TopicPartition) -> tuple[int, int]:
    async with asyncio.timeout(DEADLINE_S):
        start = (await consumer.beginning_offsets([partition]))[partition]
        return start, (await consumer.end_offsets([partition]))[partition]


async def read_tail(consumer: Any, partition: TopicPartition) -> PartitionTail:
    """Unless its writer has been fenced, an open transaction may hide the end."""
    start, end = await offset_range(consumer, partition)
    records: list[Any] = []
    reached, look_back = end, _FIRST_LOOK_BACK
    while not records and reached > start:
        before, reached, look_back = reached, max(start, reached - look_back), 4 * look_back
        records = [each async for each in read_range(consumer, partition, reached, before)]
    return PartitionTail(records, reached, start, end)


async def read_range(
    consumer: Any, partition: TopicPartition, start: int, end: int
) -> AsyncGenerator[Any, None]:
    if start >= end:
        return
    if consumer.assignment() != {partition}:
        consumer.assign([partition])
    consumer.seek(partition, position := start)
    consumer.resume(partition)
    while position < end:
        records, before = [], position
        async with asyncio.timeout(DEADLINE_S):
            while position == before:
                records += (await consumer.getmany(timeout_ms=POLL_MS)).get(partition, ())
                position = await consumer.position(partition)
        if position >= end:
            consumer.pause(partition)
        for record in records:
            if record.offset < end:
                yield record
