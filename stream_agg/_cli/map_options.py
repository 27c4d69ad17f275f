"""What `demo` and `view` share: the map's flags, and serving it until a signal comes."""

import argparse
import asyncio
import os
import re
import signal
import sys
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Any

from stream_agg._cli.failure import CommandError, UsageError
from stream_agg._cli.options import add_http, whole_number
from stream_agg._history.database import HistoryError
from stream_agg._web.archive import Archive
from stream_agg._web.guard import is_loopback
from stream_agg._web.history import DEFAULT_MEGABYTES
from stream_agg._web.server import MapServer
from stream_agg._web.tiles import Tiles
from stream_agg._web.underlays import read_underlay

_TOKEN = "STREAM_AGG_TOKEN"


def add_map(parser: argparse.ArgumentParser, serves: str) -> None:
    add_http(parser, "127.0.0.1:8080", serves)
    parser.add_argument(
        "--token-file",
        metavar="FILE",
        help=f"holds the token that viewers must give; or set {_TOKEN}. Needed off loopback",
    )
    parser.add_argument(
        "--tiles",
        metavar="URL",
        help="a background, such as https://HOST/{z}/{x}/{y}.png (default: none, only a grid)",
    )
    parser.add_argument(
        "--tiles-credit", metavar="TEXT", default="", help="the credit that the tiles call for"
    )
    parser.add_argument(
        "--underlay",
        metavar="FILE",
        action="append",
        default=[],
        help="GeoJSON to lay under the picture, such as a coastline; may be repeated",
    )
    parser.add_argument(
        "--history-mb",
        metavar="N",
        type=whole_number(0),
        default=DEFAULT_MEGABYTES,
        help=f"memory for the last hour's pictures (default: {DEFAULT_MEGABYTES})",
    )
    parser.add_argument(
        "--corrections",
        action="store_true",
        help="let whoever may read the map correct it too (default: off)",
    )


def read_map(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options of `MapServer` that the flags settle."""
    token, tiles = read_token(arguments), _read_tiles(arguments)
    return {"token": token, "tiles": tiles, "underlays": _read_underlays(arguments)}


def open_archive(arguments: argparse.Namespace) -> Archive | None:
    try:
        return Archive(arguments.history, say) if arguments.history else None
    except HistoryError as error:
        raise CommandError(str(error)) from error


def read_token(arguments: argparse.Namespace) -> str | None:
    path, host = arguments.token_file, arguments.http[0]
    if path is None:
        place, token = _TOKEN, os.environ.get(_TOKEN, "")
    else:
        place = f"--token-file {path}"
        try:
            token = Path(path).read_text("utf-8-sig", "replace")
        except OSError as error:
            raise UsageError(f"{place}: {error.strerror}") from error
    if token or path is not None:
        # It travels in a header, which takes no other characters.
        if not re.fullmatch(r"[!-~]+", token.strip()):
            raise UsageError(f"{place}: expected one word of ASCII letters, digits and signs")
        return token.strip()
    if not is_loopback(host):
        raise UsageError(
            f"serving the picture on {host} needs a token: set {_TOKEN} or give --token-file, "
            "with a long random word such as `openssl rand -hex 16` prints"
        )
    return None


def _read_tiles(arguments: argparse.Namespace) -> Tiles | None:
    try:
        return Tiles(arguments.tiles, arguments.tiles_credit) if arguments.tiles else None
    except ValueError as error:
        raise UsageError(f"--tiles: {error}") from error


def _read_underlays(arguments: argparse.Namespace) -> list[dict[str, Any]]:
    features = []
    for path in arguments.underlay:
        try:
            features += read_underlay(path)
        except OSError as error:
            raise UsageError(f"--underlay {path}: {error.strerror}") from error
        except ValueError as error:
            raise UsageError(f"--underlay {path}: {error}") from error
    return features


def say(line: str) -> None:
    print(f"stream-agg: {line}", file=sys.stderr, flush=True)


async def serve(
    server: MapServer, address: tuple[str, int], work: Callable[[], Awaitable[None]]
) -> None:
    """Serves the map while `work` makes its pictures. SIGINT and SIGTERM end both."""
    stopping = asyncio.Event()
    for kind in (signal.SIGINT, signal.SIGTERM):
        with suppress(NotImplementedError):  # Windows raises KeyboardInterrupt instead
            asyncio.get_running_loop().add_signal_handler(kind, stopping.set)
    host, port = address
    async with AsyncExitStack() as stack:
        try:
            port = await stack.enter_async_context(server.listening(host, port))
        except OSError as error:
            number = error.errno or 0  # below 0 where the name has no address
            cause = os.strerror(number) if number > 0 else error.strerror or error
            raise CommandError(
                f"cannot listen on {host}:{port}: {cause}; choose another address with --http"
            ) from error
        say(f"the map is at {_link(host, port)} (Ctrl+C stops it)")
        tasks = [asyncio.ensure_future(work()), asyncio.ensure_future(stopping.wait())]
        done, pending = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in pending:
            task.cancel()
        await asyncio.wait(tasks)
        for task in done:
            task.result()


def _link(host: str, port: int) -> str:
    """A listener on every interface has no address of its own that a browser would open."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
