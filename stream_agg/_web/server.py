"""The map's HTTP server, and its public routes, which are those under /api."""

import asyncio
import io
import math
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from datetime import datetime
from typing import Any

from aiohttp import web

from stream_agg._formats.writers.orbat import RowChoice, write_orbat
from stream_agg._history.events import find_entity
from stream_agg._model.views import feature_collection
from stream_agg._service.background import serving
from stream_agg._web import assets, drawings
from stream_agg._web.corrections import CorrectionDesk, Deliver
from stream_agg._web.guard import Guard
from stream_agg._web.lookup import by_sort, find_unseen
from stream_agg._web.page_routes import PageRoutes
from stream_agg._web.replies import (
    asked_area,
    asked_number,
    asked_picture,
    asked_time,
    check_complete,
    json_reply,
    shown_area,
)
from stream_agg._web.report_log import ReportLog
from stream_agg._web.source import MapSource
from stream_agg._web.store import PictureStore
from stream_agg._web.stream import Viewer
from stream_agg._web.tiles import Tiles


class MapServer:
    def __init__(
        self,
        store: PictureStore,
        source: MapSource,
        *,
        token: str | None = None,
        tiles: Tiles | None = None,
        underlays: Sequence[Any] = (),
        reports: ReportLog | None = None,
        deliver: Deliver | None = None,
    ) -> None:
        self._store = store
        self._source = source
        self._closing = asyncio.Event()
        self.app = web.Application(client_max_size=4096)
        Guard(token, tiles.origin if tiles else None).install(self.app)
        settings = {"tiles": tiles, "corrections": deliver is not None}
        self.app.add_routes(
            [
                *assets.routes(),
                *PageRoutes(store, source, reports, underlays, settings).routes(),
                web.get("/api/areas", self._areas),
                web.get("/api/picture", self._picture),
                web.get("/api/picture.geojson", self._geojson),
                web.get("/api/orbat.csv", self._orbat),
                web.get("/api/history", self._history),
                web.get("/api/changes", self._changes, allow_head=False),
                web.post("/api/corrections", CorrectionDesk(store, deliver).take),
            ]
        )

    @asynccontextmanager
    async def listening(self, host: str, port: int) -> AsyncIterator[int]:
        """Serves until the block ends. Gives the port, which matters where 0 was asked for."""
        async with serving(self.app, host, port) as bound:
            try:
                drawings.preload()
                yield bound
            finally:
                self._closing.set()

    async def _areas(self, request: web.Request) -> web.Response:
        return await json_reply(self._store.names)

    async def _picture(self, request: web.Request) -> web.Response:
        line = await asyncio.to_thread((await asked_picture(self._store, request)).to_json)
        return web.Response(body=line + b"\n", content_type="application/json")

    async def _geojson(self, request: web.Request) -> web.Response:
        picture, symbols = await asked_picture(self._store, request), self._store.config.symbols
        return await json_reply(
            lambda: feature_collection(picture.to_dict(), symbols), "application/geo+json"
        )

    async def _orbat(self, request: web.Request) -> web.Response:
        picture, table = await asked_picture(self._store, request), io.BytesIO()
        if (rows := request.query.get("rows", "units")) not in ("units", "all"):
            raise web.HTTPBadRequest(text=f"rows: expected units or all, not {rows!r}\n")
        least = asked_number(request, "min_confidence", 0)
        choice = RowChoice(
            rows == "all", least, asked_number(request, "below_confidence", math.inf)
        )
        await asyncio.to_thread(write_orbat, [picture], self._store.config.symbols, table, choice)
        return web.Response(body=table.getvalue(), content_type="text/csv", charset="utf-8")

    async def _history(self, request: web.Request) -> web.Response:
        area, since = asked_area(request), asked_time(request, "since", -math.inf)
        past, until = self._store.past(area), asked_time(request, "until")
        shown = self._store.area(area) if past.oldest else shown_area(self._store, area)
        if not (key := request.query.get("id")):
            raise web.HTTPBadRequest(text="Name the entity, as ?id=ID.\n")

        def story() -> dict[str, Any]:
            [path], events = past.paths([key], since, until), past.events_of(key, until)
            now = shown and (find_entity(shown.picture, key) or find_unseen(shown.picture, key))
            if not (path or events or now):
                check_complete(past)
                raise web.HTTPNotFound(text=f"History holds nothing of {key!r}.\n")
            events = [e for e in events if datetime.fromisoformat(e["time"]).timestamp() >= since]
            return {"path": path, **by_sort(events)} | (
                {} if past.is_complete else {"partial": True}
            )

        return await json_reply(story)

    async def _changes(self, request: web.Request) -> web.StreamResponse:
        viewer = Viewer(self._store, self._source, asked_area(request))
        return await viewer.serve(request, self._closing)
