"""`/metrics`, `/healthz` and `/readyz`. Call `Health` from the event loop only."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Sequence
from typing import NamedTuple

from aiohttp import web

from stream_agg._service.background import serving
from stream_agg._service.monitoring.metrics import Metrics
from stream_agg._service.settings import STALL_S

METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_LOOP_PROBE_S = 0.25


class _PartitionLag(NamedTuple):
    position: int
    lag: int
    since: float  # when it last moved, or last had nothing to read


class Health:
    """Ready when nothing is being waited for; healthy unless a partition lags and stands still."""

    def __init__(
        self, metrics: Metrics, stall_s: float = STALL_S, now: Callable[[], float] = time.monotonic
    ) -> None:
        self._metrics = metrics
        self.stall_s = stall_s
        self._now = now
        self._waits: set[str] = set()
        self._partitions: dict[tuple[str, int], _PartitionLag] = {}
        metrics.ready.set_function(lambda: not self._waits)
        metrics.healthy.set_function(lambda: not self.stalls())

    def wait_for(self, what: str) -> None:
        """Fail `/readyz`, saying "waiting for WHAT", until `done(what)`."""
        self._waits.add(what)

    def done(self, what: str) -> None:
        self._waits.discard(what)

    def progress(self, topic: str, partition: int, position: int, lag: int) -> None:
        """Say how far a partition is processed, and how many records lie beyond that."""
        before = self._partitions.get((topic, partition))
        since = self._now()
        if before is not None and before.lag > 0 and before.position == position:
            since = before.since
        self._partitions[topic, partition] = _PartitionLag(position, lag, since)
        self._metrics.lag.labels(topic, partition).set(max(lag, 0))

    def forget(self, topic: str, partition: int) -> None:
        """The partition is no longer this worker's."""
        if self._partitions.pop((topic, partition), None) is not None:
            self._metrics.lag.remove(topic, partition)

    def mount(self, app: web.Application) -> None:
        """Add the three routes, and measure the event loop's delay while the app runs."""
        app.router.add_get("/metrics", self._metrics_page)
        app.router.add_get("/healthz", self._health_page)
        app.router.add_get("/readyz", self._ready_page)
        app.cleanup_ctx.append(self._watching_loop)

    def serving(self, host: str, port: int) -> contextlib.AbstractAsyncContextManager[int]:
        """Serve only the three routes."""
        app = web.Application()
        self.mount(app)
        return serving(app, host, port)

    def stalls(self, beyond_s: float = 0.0) -> list[str]:
        now = self._now()
        return [
            f"{topic} partition {partition}: {at.lag} records behind, "
            f"and no progress for {now - at.since:.0f} s"
            for (topic, partition), at in sorted(self._partitions.items())
            if at.lag > 0 and now - at.since > self.stall_s + beyond_s
        ]

    async def _metrics_page(self, _request: web.Request) -> web.Response:
        return web.Response(body=self._metrics.page(), headers={"Content-Type": METRICS_TYPE})

    async def _health_page(self, _request: web.Request) -> web.Response:
        return verdict(self.stalls())

    async def _ready_page(self, _request: web.Request) -> web.Response:
        return verdict([f"waiting for {what}" for what in sorted(self._waits)])

    async def _watching_loop(self, _app: web.Application) -> AsyncIterator[None]:
        task = asyncio.create_task(self._measure_loop_delay())
        yield
        task.cancel()
        await asyncio.wait([task])

    async def _measure_loop_delay(self) -> None:
        while True:
            due = time.monotonic() + _LOOP_PROBE_S
            await asyncio.sleep(_LOOP_PROBE_S)
            self._metrics.loop_delay.observe(max(time.monotonic() - due, 0))


def verdict(problems: Sequence[str]) -> web.Response:
    text = "".join(f"{line}\n" for line in problems or ["ok"])
    return web.Response(status=503 if problems else 200, text=text)
