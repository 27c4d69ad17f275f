"""The life of `run`: compile, reach Kafka, work in the group, and start over when Kafka goes."""

import asyncio
import contextlib
import gc
import logging
import signal

from stream_agg._engine.warmup import compile_kernels
from stream_agg._model.config import Config
from stream_agg._service.background import first_of, in_daemon_thread
from stream_agg._service.context import Context
from stream_agg._service.errors import RefusedError
from stream_agg._service.group.member import GROUP, Member
from stream_agg._service.group.monitor import measure_lag, trim_routed
from stream_agg._service.kafka import connections
from stream_agg._service.kafka.topics import ensure_topics
from stream_agg._service.monitoring.health import Health
from stream_agg._service.monitoring.metrics import Metrics
from stream_agg._service.router.merge import compile_merge
from stream_agg._service.settings import ROLES, ServiceSettings

_log = logging.getLogger(__name__)

_KERNELS, _KAFKA = "the kernels to compile", "Kafka"
_RETRY_S = 1.0
_STOP_S = 20.0  # under the 30 s after which Kubernetes kills a process


async def serve(config: Config, settings: ServiceSettings, http: tuple[str, int]) -> None:
    """Until SIGTERM or SIGINT. Raises `RefusedError` when only a person can help."""
    metrics = Metrics(config)
    context = Context(config, settings, metrics, Health(metrics), asyncio.Event())
    for stop in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(stop, context.stopping.set)
    for what in (_KERNELS, _KAFKA, GROUP):
        context.health.wait_for(what)
    async with context.health.serving(*http) as port:
        facts = {"kafka": settings.connection.servers, "prefix": settings.topics.prefix}
        _log.info("started", extra={**facts, "http": f"{http[0]}:{port}"})
        await first_of(context.stopping.wait(), _compile())
        context.health.done(_KERNELS)
        # numba is many lasting objects, which the collector need not go through again.
        gc.freeze()
        await _stay_connected(context)
    _log.info("stopped")


async def _compile() -> None:
    def work() -> None:
        compile_kernels(_log.info)
        compile_merge()

    await in_daemon_thread(work)[1]


async def _stay_connected(context: Context) -> None:
    connection, told = context.settings.connection, False
    while not context.stopping.is_set():
        try:
            await first_of(context.stopping.wait(), _prepare(context))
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
                told = True
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(context.stopping.wait(), _RETRY_S)


async def _prepare(context: Context) -> None:
    settings = context.settings
    await connections.check_reachable(settings.connection)
    async with connections.open_admin(settings.connection) as admin:
        context.topics = await ensure_topics(admin, settings.topics, ROLES, settings.writing)
    routed, state = context.topics["routed"], context.topics["state"]
    if state.partitions < routed.partitions:
        raise RefusedError(
            f"{state.name} has {state.partitions} partitions, and needs as many as {routed.name}, "
            f"which has {routed.partitions}"
        )


async def _work_in_group(context: Context) -> None:
    member = Member(context)
    async with member.joined():
        await first_of(
            member.supervise(),
            member.keep_polling(),
            measure_lag(context, member),
            trim_routed(context, member),
            _overdue_stop(context),
        )


async def _overdue_stop(context: Context) -> None:
    await context.stopping.wait()
    context.health.wait_for("the process to end")
    await asyncio.sleep(_STOP_S)
    _log.warning("stopping without a last checkpoint; the next worker does that work again")
