"""The map's HTTP routes. Those under /api are public; those under /page serve the page alone."""

import asyncio
import time
from bisect import bisect_left
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from operator import attrgetter
from typing import Any

import msgspec
from aiohttp import web

from stream_agg._model.config import VEHICLE
from stream_agg._model.picture import Picture
from stream_agg._model.reports import DEFAULT_AREA
from stream_agg._model.views import feature_collection
from stream_agg._service.background import serving
from stream_agg._web import assets, drawings
from stream_agg._web.guard import Guard
from stream_agg._web.report_log import ReportLog
from stream_agg._web.source import MapSource
from stream_agg._web.store import PictureStore
from stream_agg._web.stream import Viewer
from stream_agg._web.tiles import Tiles


class _Control(msgspec.Struct, forbid_unknown_fields=True):
    paused: bool | None = None
    speed: float | None = None
    rewind: bool = False


class MapServer:
    """Work that grows with the picture is done in threads, never on the event loop."""

    def __init__(
        self,
        store: PictureStore,
        source: MapSource,
        *,
        token: str | None = None,
        tiles: Tiles | None = None,
        reports: ReportLog | None = None,
    ) -> None:
        self._store = store
        self._source = source
        self._tiles = tiles
        self._reports = reports
        self._closing = asyncio.Event()
        self.app = web.Application(client_max_size=4096)
        Guard(token, tiles.origin if tiles else None).install(self.app)
        self.app.add_routes(
            [
                *assets.routes(),
                web.get("/api/areas", self._areas),
                web.get("/api/picture", self._picture),
                web.get("/api/picture.geojson", self._geojson),
                web.get("/api/changes", self._changes, allow_head=False),
                web.get("/page/settings", self._settings),
                web.get("/page/entity", self._entity),
            ]
        )
        if source.kind != "kafka":
            self.app.router.add_post("/page/playback", self._playback)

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
        return await _json(self._store.names)

    async def _picture(self, request: web.Request) -> web.Response:
        line = await asyncio.to_thread(self._current(request).to_json)
        return web.Response(body=line + b"\n", content_type="application/json")

    async def _geojson(self, request: web.Request) -> web.Response:
        picture, symbols = self._current(request), self._store.config.symbols
        return await _json(
            lambda: feature_collection(picture.to_dict(), symbols), "application/geo+json"
        )

    async def _changes(self, request: web.Request) -> web.StreamResponse:
        viewer = Viewer(self._store, self._source, request.query.get("area", DEFAULT_AREA))
        return await viewer.serve(request, self._closing)

    async def _settings(self, request: web.Request) -> web.Response:
        speed = self._store.config.vehicles.max_speed_mps
        return await _json(lambda: {"tiles": self._tiles, "max_speed_mps": speed})

    async def _entity(self, request: web.Request) -> web.Response:
        picture = self._current(request)
        return await _json(lambda: self._explain(picture, request.query.get("id", "")))

    def _explain(self, picture: Picture, key: str) -> dict[str, Any]:
        entities = picture.entities
        place = bisect_left(entities, key, key=attrgetter("id"))
        if place == len(entities) or entities[place].id != key:
            return {"entity": None, "reports": []}
        entity = entities[place]
        log = self._reports if entity.level == VEHICLE else None
        return {"entity": entity, "reports": log.find(picture.area, entity.members) if log else []}

    async def _playback(self, request: web.Request) -> web.Response:
        # No form can send this type, and a script on another site would need leave to.
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="Send application/json.\n")
        try:
            control = msgspec.json.decode(await request.read(), type=_Control)
        except ValueError as error:
            raise web.HTTPBadRequest(text=f"{error}\n") from error
        if control.speed is not None and not 1e-3 <= control.speed <= 1e6:
            raise web.HTTPBadRequest(text="speed must lie between 0.001 and 1000000\n")
        source = self._source
        source.speed = control.speed or source.speed
        source.paused = source.paused if control.paused is None else control.paused
        source.rewind |= control.rewind and source.can_rewind
        source.resumed = time.monotonic()
        return await _json(source.describe)

    def _current(self, request: web.Request) -> Picture:
        name = request.query.get("area", DEFAULT_AREA)
        area = self._store.area(name)
        if not area:
            raise web.HTTPNotFound(text=f"No picture of area {name!r} yet; see /api/areas.\n")
        return area.picture


async def _json(make: Callable[[], Any], content_type: str = "application/json") -> web.Response:
    body = await asyncio.to_thread(lambda: msgspec.json.encode(make()))
    return web.Response(body=body, content_type=content_type)
