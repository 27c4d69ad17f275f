"""Beside the jobs: measures lag, watches the cluster and its topics, and trims the routed topic."""

import asyncio
import logging
import time
from typing import Any

from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete
from aiokafka.errors import PolicyViolationError

from stream_agg._service.context import Context
from stream_agg._service.errors import BrokerError
from stream_agg._service.group.member import Member
from stream_agg._service.kafka import connections
from stream_agg._service.kafka.topics import ClusterLayout, describe
from stream_agg._service.wire.records import was_recreated
from stream_agg._service.worker.worker import Worker

_log = logging.getLogger(__name__)

_MEASURE_EVERY_S = 0.5
_LOOK_EVERY_S = 1.0
_ANSWER_S = 5.0
_SURE_AFTER_S = 2.0  # one broker's word may be stale, and one question may be lost
_TRIM_EVERY_S = 10.0


async def watch_cluster(context: Context) -> None:
    """Raises when no broker answers, or a topic is not the one that the jobs began with.

    aiokafka's clients would only go on trying, in silence. The loss of one broker is theirs to
    get over, so that is only told.
    """
    names = [topic.name for topic in context.topics.values()]
    trouble_since, was_in_sync = None, True
    async with connections.open_admin(context.settings.connection) as admin:
        while True:
            try:
                async with asyncio.timeout(_ANSWER_S):
                    cluster = await describe(admin, names)
                _check_same_topics(context, cluster)
            except connections.BROKER_TROUBLE:
                trouble_since = trouble_since or time.monotonic()
                if time.monotonic() - trouble_since >= _SURE_AFTER_S:
                    raise
            else:
                trouble_since = None
                short = sum(topic.out_of_sync for topic in cluster.topics.values())
                context.metrics.under_replicated.set(short)
                if short and was_in_sync:
                    _log.warning(
                        "partitions have a replica out of sync", extra={"partitions": short}
                    )
                was_in_sync = not short
            await asyncio.sleep(_LOOK_EVERY_S)


def _check_same_topics(context: Context, cluster: ClusterLayout) -> None:
    for topic in context.topics.values():
        if topic.name not in cluster.topics:
            raise BrokerError(f"the topic {topic.name} has been deleted")
        if was_recreated(topic.id, cluster.topics[topic.name].id):
            raise BrokerError(f"the topic {topic.name} has been deleted and created again")


async def measure_lag(context: Context, member: Member) -> None:
    measured = set[TopicPartition]()

    def keep_only(partitions: list[TopicPartition]) -> None:
        for partition in measured.difference(partitions):
            context.health.forget(*partition)
        measured.clear()
        measured.update(partitions)

    try:
        async with connections.open_consumer(context.settings.connection) as probe:
            while True:
                keep_only(partitions := member.partitions())
                try:
                    await _measure(context, member, probe, partitions)
                except connections.BROKER_TROUBLE as error:
                    if refused := connections.refusal(error):
                        raise refused from None
                    context.metrics.broker_errors.inc()
                    keep_only([])
                await asyncio.sleep(_MEASURE_EVERY_S)
    finally:
        # A restart of this process would not bring Kafka back, so /healthz must not fail for that.
        keep_only([])


async def _measure(
    context: Context, member: Member, probe: Any, partitions: list[TopicPartition]
) -> None:
    async with asyncio.timeout(connections.DEADLINE_S):
        ends = await probe.end_offsets(partitions)
        known = {p: position for job in member.jobs() for p, position in job.positions().items()}
        for partition, end in ends.items():
            position = known[partition] if partition in known else await member.committed(partition)
            lag = max(end - (position or 0), 0)
            if context.registry_is_away:
                # A restart would not bring it back, so this wait is no stall.
                context.health.forget(*partition)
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
