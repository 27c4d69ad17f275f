"""`GET /api/changes`: one viewer's stream of server-sent events."""

import asyncio
import socket
import time
from contextlib import suppress
from typing import Any

from aiohttp import web

from stream_agg._web.frames import message
from stream_agg._web.source import MapSource
from stream_agg._web.store import PictureStore

# Viewers look at the store; nothing is pushed to them, so none can hold up the source.
_LOOK_S = 0.05
_HEARTBEAT_S = 1.0
_CHUNK_BYTES = 64 * 1024
STALL_S = 30.0


class Viewer:
    """Sends the newest frame whenever the last has gone out. A slow viewer skips pictures."""

    def __init__(self, store: PictureStore, source: MapSource, area: str) -> None:
        self._store = store
        self._source = source
        self._area = area
        self._response = web.StreamResponse(
            # The second header stops nginx from holding events back.
            headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        )
        self._frame: int | None = None
        self._names_version: int | None = None
        self._status: dict[str, Any] = {}
        self._beat = 0.0

    async def serve(self, request: web.Request, closing: asyncio.Event) -> web.StreamResponse:
        _shorten_backlog(request)
        try:
            await self._response.prepare(request)
            while not closing.is_set():
                await self._send_news()
                await asyncio.sleep(_LOOK_S)
        except (ConnectionError, TimeoutError):
            if request.transport:
                request.transport.abort()
        return self._response

    async def _send_news(self) -> None:
        if self._names_version != self._store.names_version:
            self._names_version = self._store.names_version
            await self._write(message("areas", self._store.names()))
        area = self._store.area(self._area)
        if area and area.number != self._frame:
            self._frame, data = await asyncio.to_thread(area.since, self._frame)
            if data:
                await self._write(data)
                self._status = {}
        status, now = self._source.describe(), time.monotonic()
        if status != self._status or now - self._beat >= _HEARTBEAT_S:
            self._status, self._beat = status, now
            freshness = self._source.freshness(area) if area else {}
            own = {"oldest_s": self._store.past(self._area).oldest, "sent_s": round(now, 2)}
            await self._write(message("status", {**status, **freshness, **own}))

    async def _write(self, data: bytes) -> None:
        # In pieces, so that a stalled viewer costs a piece and not a copy of the picture.
        for start in range(0, len(data), _CHUNK_BYTES):
            async with asyncio.timeout(STALL_S):
                await self._response.write(data[start : start + _CHUNK_BYTES])


def _shorten_backlog(request: web.Request) -> None:
    """Left alone, the kernel queues megabytes of old pictures for a slow viewer."""
    connection = request.get_extra_info("socket")
    if connection and hasattr(socket, "TCP_NOTSENT_LOWAT"):
        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _CHUNK_BYTES)
