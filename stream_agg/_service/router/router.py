"""Reads the reports topic, and passes each good report to the routed partition of its area.

The group gives all partitions of the reports topic to one worker. Merging them in one place is what
keeps them in step, and routing is many times quicker than clustering.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import Any

from aiokafka import TopicPartition

from stream_agg._service.context import Context
from stream_agg._service.kafka import connections
from stream_agg._service.kafka.writer import Transactions, open_transactions
from stream_agg._service.router.buffer import MergeBuffer
from stream_agg._service.router.heartbeats import HeartbeatTimer
from stream_agg._service.wire.rejected import RejectedReport, rejected_records
from stream_agg._service.wire.routed import to_records

_log = logging.getLogger(__name__)

Offsets = Mapping[TopicPartition, int]

_FETCH_WAIT_MS = 100  # a fetch for empty partitions holds up the next one for a busy partition
_POLL_MS = 250
_HOLDING_POLL_MS = 25


class Router:
    name = "the router"
    awaited = "the start of the router"

    def __init__(
        self,
        context: Context,
        partitions: frozenset[TopicPartition],
        committed: Callable[[TopicPartition], Awaitable[int | None]],
    ) -> None:
        self._context, self.partitions, self._read_committed = context, partitions, committed
        self._buffer = MergeBuffer(context.config, sorted(partitions))
        self._heartbeats = HeartbeatTimer(
            context.config, context.settings, context.topics["routed"].partitions
        )
        self._committed: Offsets = {}
        self._ends_seen: deque[tuple[float, Offsets]] = deque()
        self._settled: Offsets = {}

    def positions(self) -> Offsets:
        return self._committed

    async def run(self) -> None:
        context, connection = self._context, self._context.settings.connection
        async with (
            open_transactions(context.settings, "router", context.metrics) as transactions,
            connections.open_consumer(connection, fetch_max_wait_ms=_FETCH_WAIT_MS) as consumer,
            # On the consumer's own connection, a question would queue behind a waiting fetch.
            connections.open_consumer(connection) as probe,
        ):
            await self._seek(consumer, probe)
            context.health.done(self.awaited)
            ends = await self._read(consumer, probe, wait=False)
            while not context.stopping.is_set():
                moved = await self._route(consumer, ends, transactions)
                ends = await self._read(consumer, probe, wait=not moved)

    async def _seek(self, consumer: Any, probe: Any) -> None:
        """Only now that the last router is fenced are its offsets final."""
        partitions, positions = sorted(self.partitions), {}
        async with asyncio.timeout(connections.DEADLINE_S):
            starts = await probe.beginning_offsets(partitions)
            ends = await probe.end_offsets(partitions)
            for partition in partitions:
                start, offset = starts[partition], await self._read_committed(partition)
                if offset is not None and offset < start:
                    facts = {"partition": partition.partition, "records": start - offset}
                    _log.warning("reports were deleted before they were read", extra=facts)
                positions[partition] = max(start, offset or 0)
        consumer.assign(partitions)
        for partition, position in positions.items():
            consumer.seek(partition, position)
        self._committed = positions
        self._heartbeats.owe(ends)

    async def _read(self, consumer: Any, probe: Any, wait: bool) -> Offsets:
        """Every partition as far as it goes now, or the merge could pass over one."""
        buffer = self._buffer
        if wait or len(buffer.with_room()) == len(self.partitions):
            await self._fetch(consumer, buffer.with_room(), buffer.holds_any())
        async with asyncio.timeout(connections.DEADLINE_S):
            ends = await probe.end_offsets(list(self.partitions))
        while not self._context.stopping.is_set() and (
            wanting := [p for p in buffer.with_room() if await consumer.position(p) < ends[p]]
        ):
            await self._fetch(consumer, wanting)
        return ends

    async def _route(self, consumer: Any, ends: Offsets, transactions: Transactions) -> bool:
        """Whether it moved on in any partition."""
        buffer, topics = self._buffer, self._context.topics
        routed, rejected = topics["routed"], topics["rejected"]
        settled = self._settled_ends(ends)
        records, rejections = (
            await asyncio.to_thread(buffer.route, settled, routed)
            if buffer.holds_any()
            else ({}, [])
        )
        positions = {p: buffer.position(p, await consumer.position(p)) for p in self.partitions}
        self._heartbeats.heard(records)
        numbers, heartbeat = self._heartbeats.take(positions, partial(_highest, consumer, ends))
        for number in numbers:
            records.setdefault(number, []).extend(to_records(heartbeat, routed.value_bytes()))
        writes = {(routed, number): some for number, some in records.items()}
        if rejections:
            refusals = [RejectedReport.of(rejection.origin, rejection) for rejection in rejections]
            writes[rejected, 0] = rejected_records(refusals, topics["reports"].name, rejected)
        moved = {p: at for p, at in positions.items() if at != self._committed[p]}
        if writes or moved:
            await transactions.commit(writes, moved)
            self._committed = positions
            self._context.metrics.count_rejections(rejections)
        return bool(moved)

    async def _fetch(
        self, consumer: Any, partitions: list[TopicPartition], holding: bool = False
    ) -> None:
        poll_ms = _HOLDING_POLL_MS if holding else _POLL_MS
        if not partitions:
            return await asyncio.sleep(poll_ms / 1000)
        most = self._buffer.view_records
        if fetched := await consumer.getmany(*partitions, timeout_ms=poll_ms, max_records=most):
            await asyncio.to_thread(self._buffer.add, fetched)

    def _settled_ends(self, ends: Offsets) -> Offsets:
        """Where the partitions ended one merge wait ago. A producer fills them one at a time."""
        now, seen = time.monotonic(), self._ends_seen
        seen.append((now, ends))
        while seen and seen[0][0] <= now - self._context.settings.merge_wait_s:
            self._settled = seen.popleft()[1]
        return self._settled


def _highest(consumer: Any, ends: Offsets) -> Offsets:
    """With the reports that wait behind a producer's open transaction."""
    return {p: max(end, consumer.highwater(p) or 0) for p, end in ends.items()}
