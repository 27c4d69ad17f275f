"""Beside the jobs: measures lag, notices a lost broker, and deletes spent routed records."""

import asyncio
import logging
from typing import Any

from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete
from aiokafka.errors import PolicyViolationError

from stream_agg._service.context import Context
from stream_agg._service.group.member import Member
from stream_agg._service.kafka import connections
from stream_agg._service.worker.worker import Worker

_log = logging.getLogger(__name__)

_MEASURE_EVERY_S = 0.5
_SUSPECT_AFTER_S = 2.0
_TRIM_EVERY_S = 10.0


async def measure_lag(context: Context, member: Member) -> None:
    """Raises when Kafka is gone. aiokafka's clients would only go on trying, in silence."""
    connection, measured = context.settings.connection, set[TopicPartition]()
    try:
        async with connections.open_consumer(connection) as probe:
            while True:
                partitions = member.partitions()
                for partition in measured.difference(partitions):
                    context.health.forget(*partition)
                measured = set(partitions)
                asking = asyncio.create_task(_measure(context, member, probe, partitions))
                try:
                    while not (await asyncio.wait([asking], timeout=_SUSPECT_AFTER_S))[0]:
                        await connections.check_reachable(connection)
                finally:
                    asking.cancel()
                asking.result()
                await asyncio.sleep(_MEASURE_EVERY_S)
    finally:
        # A restart of this process would not bring Kafka back, so /healthz must not fail for that.
        for partition in measured:
            context.health.forget(*partition)


async def _measure(
    context: Context, member: Member, probe: Any, partitions: list[TopicPartition]
) -> None:
    async with asyncio.timeout(connections.DEADLINE_S):
        if not partitions:
            await probe.topics()
            return
        ends = await probe.end_offsets(partitions)
        known = {p: position for job in member.jobs() for p, position in job.positions().items()}
        for partition, end in ends.items():
            position = known[partition] if partition in known else await member.committed(partition)
            lag = max(end - (position or 0), 0)
            context.health.progress(partition.topic, partition.partition, position or 0, lag)


async def trim_routed(context: Context, member: Member) -> None:
    """The routed topic has no retention time, so that lag can never lose a report."""
    trimmed: dict[TopicPartition, int] = {}
    while True:
        await asyncio.sleep(min(_TRIM_EVERY_S, context.settings.checkpoint_every_s))
        workers = [job for job in member.jobs() if isinstance(job, Worker)]
        spent = {
            p: w.trim_to for w in workers for p in w.partitions if w.trim_to > trimmed.get(p, 0)
        }
        try:
            if spent:
                await _delete(context, spent)
                trimmed |= spent
        except connections.BROKER_TROUBLE as error:
            if connections.refusal(error) or isinstance(error, PolicyViolationError):
                name = context.settings.topics.routed
                _log.warning(f"not allowed to delete from {name}: give it a retention.ms instead")
                await asyncio.Event().wait()


async def _delete(context: Context, spent: dict[TopicPartition, int]) -> None:
    async with (
        asyncio.timeout(connections.DEADLINE_S),
        connections.open_admin(context.settings.connection) as admin,
    ):
        await admin.delete_records({p: RecordsToDelete(offset) for p, offset in spent.items()})
