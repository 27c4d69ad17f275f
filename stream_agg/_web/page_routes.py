"""The routes under /page. They serve the map's own page, and may change with it."""

import time
from collections.abc import Sequence
from typing import Any

import msgspec
from aiohttp import web

from stream_agg._formats.problems import RecordError, Warnings
from stream_agg._formats.values.positions import read_position
from stream_agg._history.events import EventFilter, find_entity
from stream_agg._model.config import VEHICLE
from stream_agg._model.picture import Picture
from stream_agg._web.frames import MapFrame
from stream_agg._web.lookup import EVENTS_KEPT, by_sort
from stream_agg._web.replies import asked_area, asked_picture, asked_time, json_reply, posted
from stream_agg._web.report_log import ReportLog
from stream_agg._web.source import MapSource
from stream_agg._web.store import PictureStore

_TRAIL_WINDOWS = 2
_TRAIL_POINTS = 24
_PATH_POINTS = 360
_PATH_S = 86_400
_ENTITY_EVENTS = 20


class _Control(msgspec.Struct, forbid_unknown_fields=True):
    paused: bool | None = None
    speed: float | None = None
    rewind: bool = False


class PageRoutes:
    def __init__(
        self,
        store: PictureStore,
        source: MapSource,
        reports: ReportLog | None,
        underlays: Sequence[Any],
        settings: dict[str, Any],
    ) -> None:
        self._store, self._source, self._reports = store, source, reports
        vehicles = store.config.vehicles
        types = {level.name: list(level.templates) for level in store.config.levels}
        self._settings = {
            **settings,
            "max_speed_mps": vehicles.max_speed_mps,
            "types": {VEHICLE: [*vehicles.types, *vehicles.classes], **types},
        }
        self._underlays = msgspec.Raw(msgspec.json.encode(underlays))

    def routes(self) -> list[web.RouteDef]:
        playable = self._source.kind != "kafka"
        return [
            web.get("/page/settings", self._send_settings),
            web.get("/page/underlays", self._send_underlays),
            web.get("/page/snapshot", self._snapshot),
            web.get("/page/entity", self._entity),
            web.get("/page/trails", self._trails),
            web.get("/page/events", self._events),
            web.get("/page/place", self._place),
            *([web.post("/page/playback", self._playback)] if playable else []),
        ]

    async def _send_settings(self, request: web.Request) -> web.Response:
        return await json_reply(lambda: self._settings)

    async def _send_underlays(self, request: web.Request) -> web.Response:
        return await json_reply(lambda: self._underlays)

    async def _snapshot(self, request: web.Request) -> web.Response:
        picture = await asked_picture(self._store, request)

        def snapshot() -> dict[str, Any]:
            return MapFrame(picture, self._store.last_events(picture), self._store.config).whole()

        return await json_reply(snapshot)

    async def _entity(self, request: web.Request) -> web.Response:
        picture = await asked_picture(self._store, request)
        return await json_reply(lambda: self._explain(picture, request.query.get("id", "")))

    def _explain(self, picture: Picture, key: str) -> dict[str, Any]:
        entity, history = find_entity(picture, key), self._store.past(picture.area)
        reports = []
        if self._reports and entity and entity.level == VEHICLE:
            reports = self._reports.find(picture.area, entity.members)
        [path] = history.paths([key], picture.time - _PATH_S, picture.time, _PATH_POINTS)
        return {
            "entity": entity,
            "reports": reports,
            "path": path,
            **by_sort(history.events_of(key, picture.time), _ENTITY_EVENTS),
        }

    async def _trails(self, request: web.Request) -> web.Response:
        history, end = self._store.past(asked_area(request)), asked_time(request)
        start = end - _TRAIL_WINDOWS * self._store.config.window.length_s
        ids = request.query.getall("id", [])
        return await json_reply(lambda: history.paths(ids, start, end, _TRAIL_POINTS))

    async def _events(self, request: web.Request) -> web.Response:
        history, end = self._store.past(asked_area(request)), asked_time(request)
        asked = [request.query.get(name) or None for name in ("kind", "level", "affiliation")]
        wanted = EventFilter(None if asked[0] or "changes" in request.query else False, *asked)
        return await json_reply(lambda: history.last_events(end, EVENTS_KEPT, wanted))

    async def _place(self, request: web.Request) -> web.Response:
        return await json_reply(lambda: _place_named(request.query.get("text", "")))

    async def _playback(self, request: web.Request) -> web.Response:
        control = await posted(request, _Control)
        if control.speed is not None and not 1e-3 <= control.speed <= 1e6:
            raise web.HTTPBadRequest(text="speed must lie between 0.001 and 1000000\n")
        source = self._source
        source.speed = control.speed or source.speed
        source.paused = source.paused if control.paused is None else control.paused
        source.rewind |= control.rewind and source.can_rewind
        source.resumed = time.monotonic()
        return await json_reply(source.describe)


def _place_named(text: str) -> dict[str, float] | None:
    try:
        place = read_position(text, "lat lon", Warnings(lambda _: None))
    except RecordError:
        return None
    if not (place and abs(place.lat) <= 90 and abs(place.lon) <= 180):
        return None
    return {"lat": place.lat, "lon": place.lon, "precision_m": place.precision_m}
