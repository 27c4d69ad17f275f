"""`POST /api/corrections`: checks one correction, and hands it to whoever runs the engine."""

import uuid
from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import web

from stream_agg._formats.decoder import ReportDecoder
from stream_agg._formats.records.marks import MAPPED
from stream_agg._formats.writers.reports import report_maps
from stream_agg._history.events import find_entity
from stream_agg._model.config import Config
from stream_agg._model.picture import Entity, Picture, UnseenUnit, format_time
from stream_agg._model.reports import Correction, ReportBatch
from stream_agg._model.table import suggestion
from stream_agg._web.lookup import find_unseen, level_order, types_by_level
from stream_agg._web.replies import asked_area, posted, shown_area
from stream_agg._web.store import PictureStore

# Takes a batch of one correction. Raises `RefusedCorrectionError`, or `ConnectionError`.
Deliver = Callable[[ReportBatch], Awaitable[None]]


class RefusedCorrectionError(Exception):
    def __init__(self, field: str | None, message: str) -> None:
        super().__init__(f"{field}: {message}" if field else message)


class CorrectionDesk:
    """With no way to `deliver`, it refuses everything."""

    def __init__(self, store: PictureStore, deliver: Deliver | None) -> None:
        self._store, self._deliver = store, deliver

    async def take(self, request: web.Request) -> web.Response:
        if not self._deliver:
            raise web.HTTPForbidden(text="Corrections are off. Start the map with --corrections.\n")
        record = await posted(request, dict[str, Any])
        area = record.get("area") or asked_area(request)
        shown = shown_area(self._store, str(area))
        picture = shown.picture
        try:
            batch = self._read(record, picture)
            await self._deliver(batch)
            if (correction := batch.corrections[0]) and correction.undoes:
                shown.undo(correction.undoes)
        except RefusedCorrectionError as error:
            raise web.HTTPBadRequest(text=f"{error}\n") from error
        except ConnectionError as error:
            raise web.HTTPServiceUnavailable(text=f"{error}\n") from error
        [taken] = report_maps(batch, mapped=False)
        return web.json_response({**taken, "time": format_time(picture.time)}, status=202)

    def _read(self, record: dict[str, Any], picture: Picture) -> ReportBatch:
        if not record.get("correction"):
            raise RefusedCorrectionError("correction", "is missing")
        # A viewer's clock must neither move the area's nor make the correction late.
        own = {"time": format_time(picture.time), "area": picture.area, MAPPED: 1}
        own["id"] = record.get("id") or f"map-{uuid.uuid4().hex[:12]}"
        decoder = ReportDecoder(self._store.config, lambda _: None)
        batch, rejections = decoder.read([record | own], [None])
        if rejections:
            raise RefusedCorrectionError(rejections[0].field, rejections[0].message)
        if len(batch) != 1 or not batch.corrections[0]:
            raise RefusedCorrectionError(None, "expected one correction, which has no position")
        return batch


def hold_against(correction: Correction, picture: Picture, config: Config, own: bool) -> None:
    """Refuses what the picture shows to be impossible, where the engine cannot be asked.

    `own` says that `config` is the engine's, and so knows every type.
    """
    if correction.entity is None:
        return
    entity = _named("entity", correction.entity, picture)
    rank = level_order(picture, config).index
    if correction.kind == "detach":
        if not (parent := getattr(entity, "parent", None)):
            raise RefusedCorrectionError("entity", f"{entity.id!r} is in no unit")
        if (above := find_entity(picture, parent)) and rank(above.level) > rank(entity.level) + 1:
            problem = f"a {entity.level} cannot be detached from a {above.level}"
            raise RefusedCorrectionError("entity", problem)
    if correction.kind == "retype" and own:
        types = types_by_level(config, picture.area)
        given, known = correction.type or "", types.get(entity.level, [])
        if given.casefold() not in map(str.casefold, known):
            problem = f"{given!r} is no type of {entity.level}; {suggestion(given, known)}"
            raise RefusedCorrectionError("type", problem)
    if correction.to is not None:
        unit = _named("to", correction.to, picture)
        if rank(unit.level) != rank(entity.level) + 1:
            problem = f"a {entity.level} cannot be a member of a {unit.level}"
            raise RefusedCorrectionError("to", problem)
        if len({entity.affiliation, unit.affiliation} - {"unknown"}) > 1:
            raise RefusedCorrectionError("to", "two sides never share a unit")


def _named(field: str, key: str, picture: Picture) -> Entity | UnseenUnit:
    if found := find_entity(picture, key) or find_unseen(picture, key):
        return found
    raise RefusedCorrectionError(field, f"{key!r} is not in the picture, and is not remembered")
