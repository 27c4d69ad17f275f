"""The routes under /page. They serve the map's own page, and may change with it."""

import math
import time
from collections.abc import Sequence
from typing import Any

import msgspec
from aiohttp import web

from stream_agg._formats.problems import RecordError, Warnings
from stream_agg._formats.values.positions import read_position
from stream_agg._history.events import EventFilter, find_entity
from stream_agg._model.config import VEHICLE, Config, of_area
from stream_agg._model.picture import Picture, format_time
from stream_agg._web.frames import MapFrame
from stream_agg._web.in_force import corrections_in_force
from stream_agg._web.lookup import EVENTS_KEPT, by_sort, types_by_level
from stream_agg._web.replies import (
    asked_area,
    asked_number,
    asked_picture,
    asked_time,
    json_reply,
    posted,
    shown_area,
)
from stream_agg._web.report_log import ReportLog
from stream_agg._web.source import MapSource
from stream_agg._web.store import PictureStore

_TRAIL_WINDOWS = 2
_TRAIL_POINTS = 24
_PATH_POINTS = 360
_PATH_S = 86_400
_ENTITY_EVENTS = 20  # before the time on show, and as many after it
_MOST_EVENTS = 100_000
_LOOKS_S = 900  # after so long, ground counts as not looked at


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
        self._settings = settings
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
            web.get("/page/event", self._neighbouring_event),
            web.get("/page/looks", self._looks),
            web.get("/page/last-known", self._last_known),
            web.get("/page/place", self._place),
            *([web.post("/page/playback", self._playback)] if playable else []),
        ]

    def _config(self, request: web.Request) -> Config:
        return of_area(self._store.config, asked_area(request))

    async def _send_settings(self, request: web.Request) -> web.Response:
        own = {
            "max_speed_mps": self._config(request).vehicles.max_speed_mps,
            "types": types_by_level(self._store.config, asked_area(request)),
        }
        return await json_reply(lambda: self._settings | own)

    async def _send_underlays(self, request: web.Request) -> web.Response:
        return await json_reply(lambda: self._underlays)

    async def _snapshot(self, request: web.Request) -> web.Response:
        picture = await asked_picture(self._store, request)

        def snapshot() -> dict[str, Any]:
            config, shown = self._store.config, self._store.area(picture.area)
            corrections = corrections_in_force(picture, config, shown.corrections if shown else ())
            return MapFrame(picture, self._store.last_events(picture), corrections, config).whole()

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
        story = history.events_of(key, math.inf)
        until = sum(event["time"][:-1] <= format_time(picture.time)[:-1] for event in story)
        return {
            "entity": entity,
            "reports": reports,
            "path": path,
            **by_sort(story[max(0, until - _ENTITY_EVENTS) : until + _ENTITY_EVENTS]),
        }

    async def _trails(self, request: web.Request) -> web.Response:
        history, end = self._store.past(asked_area(request)), asked_time(request)
        start = end - _TRAIL_WINDOWS * self._config(request).window.length_s
        ids = request.query.getall("id", [])
        return await json_reply(lambda: history.paths(ids, start, end, _TRAIL_POINTS))

    async def _events(self, request: web.Request) -> web.Response:
        history, end = self._store.past(asked_area(request)), asked_time(request)
        wanted, most = _asked_filter(request), asked_number(request, "most", EVENTS_KEPT)
        if not (wanted.kind or "changes" in request.query):
            wanted = wanted._replace(is_change=False)
        count = int(min(max(most, 1), _MOST_EVENTS))
        return await json_reply(lambda: history.last_events(end, count, wanted))

    async def _neighbouring_event(self, request: web.Request) -> web.Response:
        area, wanted = asked_area(request), _asked_filter(request)
        history, newest = self._store.past(area), shown_area(self._store, area).picture.time
        if "after" in request.query:
            after = asked_time(request, "after")
            return await json_reply(lambda: history.next_event(after, newest, wanted))
        end = asked_time(request, "before") - 1e-3
        return await json_reply(lambda: next(iter(history.last_events(end, 1, wanted)), None))

    async def _looks(self, request: web.Request) -> web.Response:
        """Only memory has them. `span_s` is how far back it can vouch for there being no more."""
        end = (await asked_picture(self._store, request)).time
        history = self._store.history.of(asked_area(request))
        span_s = min(_LOOKS_S, max(0.0, end - (history.oldest or end)))
        return await json_reply(
            lambda: {"span_s": span_s, "looks": history.looks(end - span_s, end)}
        )

    async def _last_known(self, request: web.Request) -> web.Response:
        history, end = self._store.history.of(asked_area(request)), asked_time(request)
        name, step_s = request.query.get("name", ""), self._config(request).window.length_s / 2

        def find() -> dict[str, Any] | None:
            if not (found := history.last_with(name, end, step_s) if name else None):
                return None
            return {**msgspec.to_builtins(found[1]), "time": format_time(found[0])}

        return await json_reply(find)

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


def _asked_filter(request: web.Request) -> EventFilter:
    asked = [request.query.get(name) or None for name in EventFilter._fields[1:]]
    return EventFilter(None, *asked)


def _place_named(text: str) -> dict[str, float] | None:
    try:
        place = read_position(text, "lat lon", Warnings(lambda _: None))
    except RecordError:
        return None
    if not (place and abs(place.lat) <= 90 and abs(place.lon) <= 180):
        return None
    return {"lat": place.lat, "lon": place.lon, "precision_m": place.precision_m}
