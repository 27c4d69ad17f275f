"""The life of `run`: compile, reach Kafka, work in the group, and start over when Kafka goes."""

import asyncio
import contextlib
import gc
import logging
import signal
import threading
from collections.abc import Coroutine
from concurrent.futures import Future
from typing import Any

from stream_agg._engine.warmup import compile_kernels
from stream_agg._model.config import Config
from stream_agg._service import clients
from stream_agg._service.context import Context
from stream_agg._service.group import GROUP, Member
from stream_agg._service.health import Health
from stream_agg._service.merge import compile_merge
from stream_agg._service.metrics import Metrics
from stream_agg._service.monitor import measure_lag, trim_routed
from stream_agg._service.settings import ROLES, ServiceSettings
from stream_agg._service.topics import ensure_topics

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
        await _first_of(context.stopping.wait(), _compile())
        context.health.done(_KERNELS)
        # numba is many lasting objects, which the collector need not go through again.
        gc.freeze()
        await _stay_connected(context)
    _log.info("stopped")


async def _compile() -> None:
    """In a thread that a stop need not wait for."""
    done: Future[None] = Future()

    def work() -> None:
        try:
            compile_kernels(_log.info)
            compile_merge()
        except BaseException as error:
            done.set_exception(error)
        else:
            done.set_result(None)

    done.set_running_or_notify_cancel()
    threading.Thread(target=work, daemon=True).start()
    await asyncio.wrap_future(done)


async def _stay_connected(context: Context) -> None:
    connection, told = context.settings.connection, False
    while not context.stopping.is_set():
        try:
            await _first_of(context.stopping.wait(), _prepare(context))
            if not context.stopping.is_set():
                _log.info("connected")
                told = False
                context.health.done(_KAFKA)
                await _work_in_group(context)
        except (*clients.BROKER_TROUBLE, OSError) as error:
            if refused := clients.refusal(error):
                raise refused from None
            context.health.wait_for(_KAFKA)
            context.metrics.broker_errors.inc()
            if not told:
                _log.warning(f"{clients.explain(error, connection)}; trying again every second")
                told = True
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(context.stopping.wait(), _RETRY_S)


async def _prepare(context: Context) -> None:
    settings = context.settings
    await clients.check_reachable(settings.connection)
    async with clients.open_admin(settings.connection) as admin:
        context.topics = await ensure_topics(admin, settings.topics, ROLES, settings.writing)
    routed, state = context.topics["routed"], context.topics["state"]
    if state.partitions < routed.partitions:
        raise clients.RefusedError(
            f"{state.name} has {state.partitions} partitions, and needs as many as {routed.name}, "
            f"which has {routed.partitions}"
        )


async def _work_in_group(context: Context) -> None:
    member = Member(context)
    async with member.joined():
        await _first_of(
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


async def _first_of(*works: Coroutine[Any, Any, Any]) -> None:
    """Ends as the first one does, after cancelling the rest."""
    tasks = [asyncio.create_task(work) for work in works]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()
