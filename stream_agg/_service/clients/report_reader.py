"""What a topic of reports holds, for `replay`. It joins no group and commits nothing."""

import asyncio
import math
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, aclosing
from dataclasses import replace
from typing import Any

from aiokafka import TopicPartition

from stream_agg._formats.decoder import ReportDecoder
from stream_agg._formats.order import Reading
from stream_agg._service.errors import BrokerError
from stream_agg._service.kafka import connections
from stream_agg._service.kafka.readers import read_range
from stream_agg._service.kafka.topics import describe
from stream_agg._service.router.decoded import Decoded
from stream_agg._service.settings import Connection

_RECORDS_AT_A_TIME = 20_000
_BYTES_AT_A_TIME = 2**23
_SKEW_S = 3_600.0  # by which a sensor's clock may be ahead of its producer's
_WITNESSES = 200


class ReportReader:
    """Its caller blocks, so the event loop runs only while it waits for Kafka.

    Every method may raise `BROKER_TROUBLE`.
    """

    def __init__(
        self, connection: Connection, topic: str, new_decoder: Callable[[bool], ReportDecoder]
    ) -> None:
        """`new_decoder` is told whether that one is to give its warnings."""
        self._connection, self._topic = connection, topic
        self._decoder, self._scout = new_decoder(True), new_decoder(False)
        self._runner, self._stack = asyncio.Runner(), AsyncExitStack()
        self.offsets = self.offsets_read = 0

    def readings(self, since: float) -> list[Iterator[Reading]]:
        """One for each partition, up to its present end. Some reports may be older than `since`."""
        spans = self._runner.run(self._open(since))
        self.offsets = sum(end - start for _, start, end in spans)
        return [self._reading(*span) for span in spans]

    def close(self) -> None:
        self._runner.run(self._stack.aclose())
        self._runner.close()

    async def _open(self, since: float) -> list[tuple[TopicPartition, int, int]]:
        await connections.wait_until_reachable(self._connection)
        async with (
            connections.open_admin(self._connection) as admin,
            asyncio.timeout(connections.DEADLINE_S),
        ):
            layout = (await describe(admin, [self._topic])).topics.get(self._topic)
        if not layout:
            raise BrokerError(f"there is no topic {self._topic} at {self._connection.servers}")
        opening = connections.open_consumer(self._connection, auto_offset_reset="none")
        self._consumer = consumer = await self._stack.enter_async_context(opening)
        partitions = [TopicPartition(self._topic, index) for index in range(layout.partitions)]
        async with asyncio.timeout(connections.DEADLINE_S):
            starts = await consumer.beginning_offsets(partitions)
            ends = await consumer.end_offsets(partitions)
        held = [each for each in partitions if starts[each] < ends[each]]
        later = {each: await self._skip_to(since, each, starts[each], ends[each]) for each in held}
        # A SAPIENT node may have said long ago where it stands.
        starts = starts if self._scout.is_sapient else later
        return [(each, starts[each], ends[each]) for each in held if starts[each] < ends[each]]

    async def _skip_to(self, since: float, partition: TopicPartition, start: int, end: int) -> int:
        """What was sent well before `since` cannot be about a later time, except in an exercise."""
        if not _SKEW_S < since < math.inf:
            return start
        async with asyncio.timeout(connections.DEADLINE_S):
            sent_ms = {partition: round(1000 * (since - _SKEW_S))}
            found = (await self._consumer.offsets_for_times(sent_ms))[partition]
        offset = min(found.offset, end) if found else end
        before = await self._fetch(partition, max(offset - _WITNESSES, start), offset)
        if not before:
            return start
        times = (await asyncio.to_thread(Decoded.of, before, self._scout)).reports.time
        return offset if len(times) and times.max() < since - _SKEW_S / 2 else start

    def _reading(self, partition: TopicPartition, start: int, end: int) -> Iterator[Reading]:
        while start < end:
            records = self._runner.run(self._fetch(partition, start, end))
            reached = records[-1].offset + 1 if records else end
            self.offsets_read, start = self.offsets_read + reached - start, reached
            if records:
                yield self._decode(records)

    async def _fetch(self, partition: TopicPartition, start: int, end: int) -> list[Any]:
        records, size = [], 0
        async with aclosing(read_range(self._consumer, partition, start, end)) as found:
            async for record in found:
                records.append(record)
                size += record.serialized_value_size
                if len(records) >= _RECORDS_AT_A_TIME or size >= _BYTES_AT_A_TIME:
                    break
        return records

    def _decode(self, records: list[Any]) -> Reading:
        def origin(record: Any) -> str:
            return f"{self._topic}, partition {record.partition}, offset {record.offset}"

        found, origins = Decoded.of(records, self._decoder), list(map(origin, records))
        batch = replace(found.reports, origins=[origins[row] for row in found.record.tolist()])
        return batch, [replace(each, origin=origin(each.origin)) for each in found.rejections]
