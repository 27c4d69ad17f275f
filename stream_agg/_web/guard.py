"""Who may read the picture: the token, and the checks that keep other sites' pages out."""

import hmac
import ipaddress
import re
from collections.abc import Awaitable, Callable

from aiohttp import web

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

# The page's own files hold nothing of the picture, and it needs them to ask for the token.
_OPEN_PATHS = ("/", "/healthz", "/readyz")
_OPEN_FOLDER = "/static/"

_HOST = re.compile(r"(?:\[(?P<v6>[0-9a-fA-F:.]+)\]|(?P<name>[\w.-]+))(?::[0-9]+)?")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Guard:
    """The token travels in a header and never in a cookie, so no browser sends it unasked."""

    def __init__(self, token: str | None, image_origin: str | None) -> None:
        self._token = token
        images = " ".join(filter(None, ["'self' data:", image_origin]))
        self._headers = {
            "Content-Security-Policy": (
                f"default-src 'none'; script-src 'self'; style-src 'self'; img-src {images}; "
                "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
            ),
            "Cross-Origin-Opener-Policy": "same-origin",
            "Cross-Origin-Resource-Policy": "same-origin",
            "Referrer-Policy": "strict-origin",
            "X-Content-Type-Options": "nosniff",
        }

    def install(self, app: web.Application) -> None:
        app.middlewares.append(self._check)
        app.on_response_prepare.append(self._add_headers)

    @web.middleware
    async def _check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        # With no token, another site could point its own name at 127.0.0.1 and read on.
        if not self._token and not _names_loopback(request.headers.get("Host", "")):
            raise web.HTTPForbidden(
                text="Open the map as localhost or 127.0.0.1. Any other name needs a token.\n"
            )
        if not _is_open(request):
            if _is_cross_site(request):
                raise web.HTTPForbidden(text="Another site's page may not use this address.\n")
            if self._token and not _bears(request, self._token):
                raise web.HTTPUnauthorized(
                    text="Send the map's token as 'Authorization: Bearer TOKEN'.\n",
                    headers={"WWW-Authenticate": "Bearer"},
                )
        return await handler(request)

    async def _add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(self._headers)
        response.headers.setdefault(
            "Cache-Control", "no-cache" if _is_open(request) else "no-store"
        )


def _is_open(request: web.Request) -> bool:
    # Judged by the route that matched, so that no spelling of a path can pass for another.
    resource = request.match_info.route.resource
    route = resource.canonical if resource else ""
    return route in _OPEN_PATHS or route.startswith(_OPEN_FOLDER)


def _names_loopback(host_header: str) -> bool:
    match = _HOST.fullmatch(host_header)
    return bool(match and is_loopback(match["v6"] or match["name"]))


def _is_cross_site(request: web.Request) -> bool:
    if site := request.headers.get("Sec-Fetch-Site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("Host")


def _bears(request: web.Request, token: str) -> bool:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    matches = hmac.compare_digest(given.strip().encode(errors="replace"), token.encode())
    return matches and scheme.lower() == "bearer"
