"""Membership of the consumer group, and one job for each piece of work that it gives this process.

The group's consumer reads nothing. Jobs have clients of their own, so they run on through a
rebalance, and a restore cannot hold up heartbeats. Safety does not rest on the group: a job fences
its predecessor before it reads any state. The group only stops two workers from doing so in turns.
"""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Iterable
from dataclasses import replace
from typing import Any

from aiokafka import ConsumerRebalanceListener, TopicPartition

from stream_agg._service.context import Context, Job
from stream_agg._service.errors import BrokerError, KeyNeededError, RefusedError
from stream_agg._service.group.assignor import Assignor, Share
from stream_agg._service.kafka import connections
from stream_agg._service.kafka.aiokafka_fixes import request_rejoin
from stream_agg._service.router.router import Router
from stream_agg._service.settings import REQUEST_S
from stream_agg._service.worker.worker import Worker

_log = logging.getLogger(__name__)

GROUP = "the consumer group"

Work = frozenset[TopicPartition]

_POLL_S = 0.5
_RETRY_S = 1.0


class Member(ConsumerRebalanceListener):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._running: dict[asyncio.Task[None], Job] = {}
        self._assigned: set[Work] = set()
        self._share = Share()
        self._rebalancing, self._fresh = True, False
        self._news = asyncio.Event()
        self._awaited: dict[Work, str] = {}

    @contextlib.asynccontextmanager
    async def joined(self) -> AsyncIterator[None]:
        settings, health = self._context.settings, self._context.health
        session_ms = int(1000 * settings.session_timeout_s)
        health.wait_for(GROUP)
        async with connections.open_consumer(
            settings.connection,
            group_id=settings.topics.prefix,
            partition_assignment_strategy=[Assignor(settings.topics, lambda: self._share)],
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(500, session_ms // 4),
            request_timeout_ms=session_ms + int(1000 * REQUEST_S),  # a join waits for the others
        ) as self._consumer:
            self._consumer.subscribe(
                [*settings.topics.inputs, settings.topics.routed], listener=self
            )
            try:
                yield
            finally:
                health.wait_for(GROUP)
                self._assigned = set()
                await self._drop_lost_work()

    def on_partitions_revoked(self, _revoked: Iterable[TopicPartition]) -> None:
        self._rebalancing = True

    def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        self._consumer.pause(*assigned)
        reports = frozenset(p for p in assigned if p.topic != self._context.settings.topics.routed)
        routed = sorted(assigned - reports)
        self._assigned = set(filter(None, [reports, *(frozenset([p]) for p in routed)]))
        before, self._share = self._share, Share([p.partition for p in routed], bool(reports))
        if self._share != before:
            facts = {"partitions": self._share.partitions, "router": self._share.routes}
            _log.info("assigned", extra=facts)
        self._context.metrics.rebalances.inc()
        self._rebalancing, self._fresh = False, True
        self._news.set()

    def jobs(self) -> list[Job]:
        return list(self._running.values())

    def partitions(self) -> list[TopicPartition]:
        return [partition for work in self._assigned for partition in work]

    async def committed(self, partition: TopicPartition) -> int | None:
        return await self._consumer.committed(partition)

    async def keep_polling(self) -> None:
        """This is where aiokafka raises the group's errors."""
        while True:
            await self._consumer.getmany(timeout_ms=1000 * _POLL_S)

    async def supervise(self) -> None:
        """Returns when the service is stopping, and every job has committed its work."""
        while not self._context.stopping.is_set():
            self._news.clear()
            await self._drop_lost_work()
            await self._notice_failures()
            if self._fresh and not self._rebalancing:
                self._start_new_work()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_POLL_S):
                    await self._news.wait()
        await asyncio.gather(*self._running, return_exceptions=True)

    def _start_new_work(self) -> None:
        context, self._fresh = self._context, False
        for work in self._assigned - {job.partitions for job in self.jobs()}:
            topic, number = min(work)
            is_routed = topic == context.settings.topics.routed
            if is_routed and number >= context.topics["routed"].partitions:
                raise BrokerError(f"the topic {topic} has gained partitions")
            job: Job = (
                Worker(context, number) if is_routed else Router(context, work, self.committed)
            )
            self._awaited[work] = job.awaited
            context.health.wait_for(job.awaited)
            task = asyncio.create_task(job.run())
            task.add_done_callback(lambda _task: self._news.set())
            self._running[task] = job
        context.health.done(GROUP)

    async def _drop_lost_work(self) -> None:
        lost = [task for task, job in self._running.items() if job.partitions not in self._assigned]
        for task in lost:
            task.cancel()
        await asyncio.gather(*lost, return_exceptions=True)
        for task in lost:
            del self._running[task]
        for work in self._awaited.keys() - self._assigned:
            self._context.health.done(self._awaited.pop(work))

    async def _notice_failures(self) -> None:
        """A fenced job must not simply start again: it would fence the rightful owner."""
        ended = [task for task in self._running if task.done()]
        if not ended or self._context.stopping.is_set():
            return
        failures = [(self._running.pop(task), _failure(task)) for task in ended]
        for job, error in failures:
            self._context.health.wait_for(job.awaited)
            if refused := connections.refusal(error):
                raise refused
            if isinstance(error, KeyNeededError):
                self._give_keys(error)
        await connections.check_reachable(self._context.settings.connection)
        await asyncio.sleep(_RETRY_S)
        for job, error in failures:
            if job.partitions not in self._assigned:
                continue
            if isinstance(error, connections.BROKER_TROUBLE):
                _log.warning(f"{job.name} stopped, and will resume: {connections.describe(error)}")
            else:
                _log.error(f"{job.name} failed, and will resume", exc_info=error)
        self._fresh = False
        request_rejoin(self._consumer)

    def _give_keys(self, error: KeyNeededError) -> None:
        """Its settings could not be read, or have changed. Junk must not stop the stream."""
        topics = self._context.topics
        if error.topic != topics["rejected"].name:
            raise RefusedError(str(error))
        topics["rejected"] = replace(topics["rejected"], needs_keys=True)


def _failure(task: asyncio.Task[Any]) -> BaseException:
    return (None if task.cancelled() else task.exception()) or BrokerError("it was cut off")
