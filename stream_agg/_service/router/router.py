"""Reads the input topics, and passes each good report to the routed partition of its area.

The group gives all their partitions to one worker. Merging them in one place is what
keeps them in step, and routing is many times quicker than clustering.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError
from msgspec.structs import replace

from stream_agg._formats.problems import InputError
from stream_agg._formats.schemas.registry import RegistryAwayError
from stream_agg._service.context import Context
from stream_agg._service.errors import BrokerError, RefusedError
from stream_agg._service.kafka import connections
from stream_agg._service.kafka.readers import offset_range
from stream_agg._service.kafka.topics import describe
from stream_agg._service.kafka.writer import Places, Transactions, open_transactions
from stream_agg._service.router.buffer import MergeBuffer
from stream_agg._service.router.heartbeats import HeartbeatTimer
from stream_agg._service.router.positions import (
    InputGap,
    Offsets,
    deleted_ahead,
    read_positions,
    resume_at,
)
from stream_agg._service.wire.records import Record, Topic, was_recreated
from stream_agg._service.wire.rejected import RejectedReport, rejected_records
from stream_agg._service.wire.routed import Heartbeat, RouterPositions, to_records

_log = logging.getLogger(__name__)

_FETCH_WAIT_MS = 100  # a fetch for empty partitions holds up the next one for a busy partition
_POLL_MS = 250
_REGISTRY, _RETRY_S = "the schema registry", 1.0
_HOLDING_POLL_MS = 25
_PACE_S = 0.04  # a steady feed would otherwise fill the broker and a core with tiny transactions
_STALE_S = 2.0  # a broker that wakes from a freeze may give old offsets for this long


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
        self._buffer = MergeBuffer(
            context.config,
            sorted(partitions),
            context.settings.topics.reports,
            context.settings.registry,
        )
        self._inputs = [t for t in context.inputs if any(p.topic == t.name for p in partitions)]
        self._stored: dict[str, RouterPositions] = {}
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
            connections.open_consumer(
                connection, fetch_max_wait_ms=_FETCH_WAIT_MS, auto_offset_reset="none"
            ) as consumer,
            # On the consumer's own connection, a question would queue behind a waiting fetch.
            connections.open_consumer(connection) as probe,
            connections.open_admin(connection) as self._admin,
        ):
            await self._resume(consumer, probe, transactions)
            context.health.done(self.awaited)
            ends = await self._read(consumer, probe, wait=False)
            while not context.stopping.is_set():
                began = time.monotonic()
                moved = await self._route(consumer, ends, transactions)
                if moved and not self._buffer.holds_any():
                    await asyncio.sleep(began + _PACE_S - time.monotonic())
                ends = await self._read(consumer, probe, wait=not moved)

    async def _resume(self, consumer: Any, probe: Any, transactions: Transactions) -> None:
        """Only now that the last router is fenced are its positions final."""
        stored, routed_end = await read_positions(self._context, consumer)
        self._stored = stored.by_topic() if stored else {}
        for name in self._stored.keys() & {topic.name for topic in self._inputs}:
            self._buffer.load_nodes(name, self._stored[name].nodes)
        positions, ends, gaps = await self._find_places(probe)
        if any(gap.cause != "deleted" for gap in gaps):
            await asyncio.sleep(_STALE_S)
            positions, ends, gaps = await self._find_places(probe)
        read_to = {(self._context.topics["routed"], 0): routed_end}
        await self._commit(transactions, {}, positions, read_to)
        for gap in gaps:
            self._tell_of(gap)
        consumer.assign(list(positions))
        for partition, position in positions.items():
            consumer.seek(partition, position)
        self._heartbeats.owe(ends)

    async def _find_places(self, probe: Any) -> tuple[Offsets, Offsets, list[InputGap]]:
        """Where to go on, where the partitions end, and what has been missed."""
        partitions = sorted(self.partitions)
        async with asyncio.timeout(connections.DEADLINE_S):
            starts = await probe.beginning_offsets(partitions)
            ends = await probe.end_offsets(partitions)
            groups = {partition: await self._read_committed(partition) for partition in partitions}
        await self._check_same_topic()
        positions, gaps = dict[TopicPartition, int](), list[InputGap]()
        for topic in self._inputs:
            own = (
                {p: at for p, at in each.items() if p.topic == topic.name}
                for each in (starts, ends)
            )
            found, missed = resume_at(topic, self._stored.get(topic.name), groups, *own)
            positions |= found
            gaps += missed
        return positions, ends, gaps

    async def _check_same_topic(self) -> None:
        """Offsets and records are asked for by name, and so may have come from its successor."""
        async with asyncio.timeout(connections.DEADLINE_S):
            found = (await describe(self._admin, [topic.name for topic in self._inputs])).topics
        for topic in self._inputs:
            if topic.name not in found or was_recreated(topic.id, found[topic.name].id):
                raise BrokerError(f"the topic {topic.name} has been deleted")

    def _tell_of(self, gap: InputGap) -> None:
        _log.warning(gap.message, extra=dict(gap.facts))
        self._context.metrics.input_gaps.labels(gap.cause).inc()

    async def _commit(
        self,
        transactions: Transactions,
        writes: dict[tuple[Topic, int], list[Record]],
        positions: Offsets,
        read_to: Places | None = None,
    ) -> None:
        routed, message = (
            self._context.topics["routed"],
            Heartbeat.carrying(self._to_store(positions)),
        )
        writes.setdefault((routed, 0), []).extend(to_records(message, routed.value_bytes()))
        moved = {p: at for p, at in positions.items() if at != self._committed.get(p)}
        await transactions.commit(writes, moved, read_to)
        self._committed = positions

    def _to_store(self, positions: Offsets) -> RouterPositions:
        # A worker copies them into one record of the state topic.
        nodes = self._buffer.nodes(self._context.topics["state"].value_bytes() // 2)
        stored = {
            topic.name: RouterPositions(
                topic.name,
                topic.id,
                {p.partition: at for p, at in positions.items() if p.topic == topic.name},
                nodes[topic.name],
            )
            for topic in self._inputs
        }
        # A feed that this configuration lacks may come back, and must not be read twice then.
        resting = [
            replace(each, nodes={})
            for name, each in self._stored.items()
            if name not in stored and len(self._stored) > 1
        ]
        return RouterPositions.of(*stored.values(), *resting)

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
        if moved := positions != self._committed:
            await self._check_same_topic()
        if writes or moved:
            await self._commit(transactions, writes, positions)
            self._context.metrics.count_rejections(rejections)
        return moved

    async def _fetch(
        self, consumer: Any, partitions: list[TopicPartition], holding: bool = False
    ) -> None:
        poll_ms = _HOLDING_POLL_MS if holding else _POLL_MS
        if not partitions:
            return await asyncio.sleep(poll_ms / 1000)
        most = self._buffer.view_records
        try:
            fetched = await consumer.getmany(*partitions, timeout_ms=poll_ms, max_records=most)
        except OffsetOutOfRangeError as error:
            [(partition, position)] = error.args[0].items()
            return await self._skip_deleted(consumer, partition, position)
        if fetched:
            await self._decode(fetched)

    async def _decode(self, fetched: dict[TopicPartition, list[Any]]) -> None:
        """All topics wait for the registry, or the records that need it would come too late."""
        context = self._context
        try:
            while fetched and not context.stopping.is_set():
                try:
                    await asyncio.to_thread(self._buffer.add, fetched)
                except InputError as error:
                    raise RefusedError(str(error)) from error
                except RegistryAwayError as error:
                    if not context.registry_is_away:
                        _log.warning(f"{error}; trying again every second")
                    context.registry_is_away = True
                    context.health.wait_for(_REGISTRY)
                    await asyncio.sleep(_RETRY_S)
        finally:
            context.registry_is_away = False
            context.health.done(_REGISTRY)

    async def _skip_deleted(self, consumer: Any, partition: TopicPartition, position: int) -> None:
        start, _end = await offset_range(consumer, partition)
        await self._check_same_topic()
        if start <= position:
            raise BrokerError(f"{partition.topic} ends before what has been read of it")
        consumer.seek(partition, start)
        self._tell_of(deleted_ahead(partition, position, start))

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
