"""The life of `run`: compile, reach Kafka, work in the group, and start over when Kafka goes."""

import asyncio
import contextlib
import gc
import logging
import signal
import time
from typing import Any

from stream_agg._engine.warmup import compile_kernels
from stream_agg._formats.readers.skeletons import compile_scan
from stream_agg._model.config import Config
from stream_agg._service.background import first_of, in_daemon_thread
from stream_agg._service.context import Context
from stream_agg._service.errors import BrokerError, RefusedError
from stream_agg._service.group.member import GROUP, Member
from stream_agg._service.group.monitor import measure_lag, trim_routed, watch_cluster
from stream_agg._service.kafka import connections
from stream_agg._service.kafka.topics import describe, ensure_topics
from stream_agg._service.monitoring.health import Health
from stream_agg._service.monitoring.metrics import Metrics
from stream_agg._service.monitoring.watchdog import exit_on_stall
from stream_agg._service.router.merge import compile_merge
from stream_agg._service.settings import ROLES, ServiceSettings, Topics

_log = logging.getLogger(__name__)

_KERNELS, _KAFKA = "the kernels to compile", "Kafka"
_RETRY_S = 1.0
_RECREATE_S = 15.0  # until a topic that was deleted under a running worker is created again
_STOP_S = 20.0  # under the 30 s after which Kubernetes kills a process


async def serve(config: Config, settings: ServiceSettings, http: tuple[str, int]) -> None:
    """Until SIGTERM or SIGINT. Raises `RefusedError` when only a person can help."""
    metrics = Metrics(config)
    context = Context(
        config, settings, metrics, Health(metrics, settings.stall_timeout_s), asyncio.Event()
    )
    for stop in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(stop, context.stopping.set)
    asyncio.get_running_loop().add_signal_handler(
        signal.SIGHUP, _log.info, "SIGHUP is ignored; a new configuration needs a restart"
    )
    for what in (_KERNELS, _KAFKA, GROUP):
        context.health.wait_for(what)
    async with context.health.serving(*http) as port:
        facts = {"kafka": settings.connection.servers, "prefix": settings.topics.prefix}
        _log.info("started", extra={**facts, "http": f"{http[0]}:{port}"})
        await first_of(context.stopping.wait(), _compile())
        context.health.done(_KERNELS)
        # numba is many lasting objects, which the collector need not go through again.
        gc.freeze()
        await first_of(_stay_connected(context), exit_on_stall(context.health, context.stopping))
    _log.info("stopped")


async def _compile() -> None:
    def work() -> None:
        compile_kernels(_log.info)
        compile_merge()
        compile_scan()

    await in_daemon_thread(work)[1]


async def _stay_connected(context: Context) -> None:
    connection, told = context.settings.connection, False
    lost_at = time.monotonic()
    while not context.stopping.is_set():
        try:
            await first_of(context.stopping.wait(), _prepare(context, lost_at))
            if not context.stopping.is_set():
                _log.info("connected")
                told = False
                context.health.done(_KAFKA)
                await _work_in_group(context)
        except (*connections.BROKER_TROUBLE, OSError) as error:
            if refused := connections.refusal(error):
                raise refused from None
            context.health.wait_for(_KAFKA)
            context.metrics.broker_errors.inc()
            if not told:
                _log.warning(f"{connections.explain(error, connection)}; trying again every second")
                told, lost_at = True, time.monotonic()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(context.stopping.wait(), _RETRY_S)


async def _prepare(context: Context, lost_at: float) -> None:
    settings = context.settings
    await connections.check_reachable(settings.connection)
    async with connections.open_admin(settings.connection) as admin:
        if context.topics and time.monotonic() - lost_at < _RECREATE_S:
            await _check_not_deleted(admin, settings.topics)
        context.topics = await ensure_topics(
            admin, settings.topics, ROLES, settings.writing, settings.connection.servers
        )
    routed, state = context.topics["routed"], context.topics["state"]
    if state.partitions < routed.partitions:
        raise RefusedError(
            f"{state.name} has {state.partitions} partitions, and needs as many as {routed.name}, "
            f"which has {routed.partitions}"
        )


async def _check_not_deleted(admin: Any, topics: Topics) -> None:
    """Whoever has deleted a topic may be about to create it again, in their own way."""
    names = [*topics.inputs, topics.picture, topics.rejected]
    if missing := set(names) - (await describe(admin, names)).topics.keys():
        raise BrokerError(f"the topic {min(missing)} has been deleted")


async def _work_in_group(context: Context) -> None:
    member = Member(context)
    async with member.joined():
        await first_of(
            member.supervise(),
            member.keep_polling(),
            measure_lag(context, member),
            trim_routed(context, member),
            watch_cluster(context),
            _overdue_stop(context),
        )


async def _overdue_stop(context: Context) -> None:
    await context.stopping.wait()
    context.health.wait_for("the process to end")
    await asyncio.sleep(_STOP_S)
    _log.warning("stopping without a last checkpoint; the next worker does that work again")
