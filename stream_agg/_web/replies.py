"""Reading a request, and answering it. Work that grows with the picture is done in a thread."""

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import Any

import msgspec
from aiohttp import web

from stream_agg._model.picture import Picture, format_time
from stream_agg._model.reports import DEFAULT_AREA
from stream_agg._web.past import AreaPast
from stream_agg._web.store import PictureStore, ShownArea


async def json_reply(
    make: Callable[[], Any], content_type: str = "application/json"
) -> web.Response:
    body = await asyncio.to_thread(lambda: msgspec.json.encode(make()))
    return web.Response(body=body, content_type=content_type)


async def posted(request: web.Request, kind: Any) -> Any:
    # No form can send this type, and a script on another site would need leave to.
    if request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="Send application/json.\n")
    try:
        return msgspec.json.decode(await request.read(), type=kind)
    except (ValueError, RecursionError) as error:
        raise web.HTTPBadRequest(text=f"{error}\n") from error


def asked_area(request: web.Request) -> str:
    return request.query.get("area", DEFAULT_AREA)


def asked_time(request: web.Request, name: str = "time", otherwise: float = math.inf) -> float:
    if (text := request.query.get(name)) is None:
        return otherwise
    try:
        # An offset's plus sign arrives as a space unless it was escaped.
        moment = datetime.fromisoformat(text[:11].upper() + text[11:].upper().replace(" ", "+"))
        if moment.tzinfo:
            return moment.timestamp()
    except ValueError:
        pass
    problem = f"{name}: expected RFC 3339, such as 2026-05-28T20:26:40Z, not {text!r}\n"
    raise web.HTTPBadRequest(text=problem)


def asked_number(request: web.Request, name: str, otherwise: float) -> float:
    text = request.query.get(name)
    with suppress(ValueError):
        if not math.isnan(number := otherwise if text is None else float(text)):
            return number
    raise web.HTTPBadRequest(text=f"{name}: expected a number, not {text!r}\n")


def shown_area(store: PictureStore, name: str) -> ShownArea:
    if not (area := store.area(name)):
        raise web.HTTPNotFound(text=f"No picture of area {name!r} yet; see /api/areas.\n")
    return area


async def asked_picture(store: PictureStore, request: web.Request) -> Picture:
    time, name = asked_time(request), asked_area(request)
    shown, past = store.area(name), store.past(name)
    if shown:
        newest = shown.picture
        # The database is ahead of a recording that is being played again.
        if time == math.inf or past.newest_stored <= round(newest.time, 3) <= time:
            return newest
    if picture := await asyncio.to_thread(past.picture_at, time):
        return picture
    check_complete(past)
    oldest = format_time(past.oldest or shown_area(store, name).picture.time)
    raise web.HTTPNotFound(text=f"History goes back only to {oldest}.\n")


def check_complete(past: AreaPast) -> None:
    if not past.is_complete:
        raise web.HTTPServiceUnavailable(text="The history's database does not answer.\n")
