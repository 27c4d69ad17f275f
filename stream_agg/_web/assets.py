"""The routes of the page's own files, of Leaflet and of the symbols."""

import asyncio
from pathlib import Path

from aiohttp import web
from xstatic.pkg import leaflet

from stream_agg._web.drawings import draw

_PAGE = Path(__file__).parent / "page"
_LEAFLET = Path(leaflet.BASE_DIR)

# Given here because some systems' own tables call JavaScript plain text.
_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}


def routes() -> list[web.RouteDef]:
    own = (path for path in _PAGE.rglob("*") if path.suffix in _TYPES)
    files = {
        "/": _PAGE / "index.html",
        "/static/leaflet.js": _LEAFLET / "leaflet-src.esm.js",
        "/static/leaflet.css": _LEAFLET / "leaflet.css",
        **{f"/static/{path.relative_to(_PAGE).as_posix()}": path for path in own},
    }
    return [
        *(_file_route(address, path) for address, path in files.items()),
        web.get("/static/symbols/{sidc:[0-9]{20}}.svg", _symbol),
    ]


def _file_route(address: str, path: Path) -> web.RouteDef:
    async def send(request: web.Request) -> web.StreamResponse:
        return web.FileResponse(path, headers={"Content-Type": _TYPES[path.suffix]})

    return web.get(address, send)


async def _symbol(request: web.Request) -> web.Response:
    drawing = await asyncio.to_thread(draw, request.match_info["sidc"])
    return web.Response(
        text=drawing, content_type=_TYPES[".svg"], headers={"Cache-Control": "max-age=86400"}
    )
