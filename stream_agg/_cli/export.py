"""`stream-agg export`: pictures to GIS tools, to spreadsheets and to TAK."""

import argparse
import math
import os
import select
import signal
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import BinaryIO

from stream_agg._cli.export_source import PictureSource
from stream_agg._cli.failure import CommandError, UsageError
from stream_agg._cli.inputs import say
from stream_agg._cli.kafka_options import tls_context
from stream_agg._cli.options import add_config, positive_number, whole_number
from stream_agg._cli.sockets import Outage, SocketAddress, explain
from stream_agg._cli.tak_client import DatagramLink, StreamLink
from stream_agg._formats.writers.cot import CotWriter
from stream_agg._formats.writers.geojson import write_collection
from stream_agg._formats.writers.orbat import RowChoice, write_orbat
from stream_agg._model.config import Config, load_config
from stream_agg._model.picture import Picture

EXAMPLE = """
stream-agg replay reports.csv --last | stream-agg export --to picture.geojson
stream-agg export pictures.jsonl --last --to orbat.csv
stream-agg export pictures.jsonl --format cot > events.cot
stream-agg watch --kafka 127.0.0.1:9092 | stream-agg export --to tcp://127.0.0.1:8087
"""

_SUFFIXES = {".geojson": "geojson", ".json": "geojson", ".cot": "cot", ".xml": "cot", ".csv": "csv"}
_PATIENCE_S = 30.0
_WRITERS: dict[str, Callable[..., None]] = {"geojson": write_collection, "csv": write_orbat}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", nargs="?", default="-", help="pictures (default: standard input)")
    add("--format", choices=("geojson", "csv", "cot"), help="needed unless --to shows it")
    add("--to", metavar="PLACE", help="a file, or tcp://HOST:PORT, udp://... or tls://...")
    add_config(parser)
    add("--area", metavar="NAME", action="append", help="only this area; may be repeated")
    add("--level", metavar="NAME", action="append", help="only this level; may be repeated")
    add("--last", action="store_true", help="only each area's last picture")
    add("--rows", choices=("units", "all"), help="for CSV; all adds vehicles and unseen units")
    add = parser.add_argument_group("Cursor on Target").add_argument
    add("--stale", metavar="S", type=positive_number, help="seconds that an event stays valid")
    add("--now", action="store_true", help="stamp events with the present time")
    add("--speed", metavar="X", type=positive_number, help="play at X times real time")
    add(
        "--multicast-ttl",
        metavar="N",
        type=whole_number(0, 255),
        help="how far multicast may travel (default: 1, the local network)",
    )
    add(
        "--give-up-after",
        metavar="S",
        type=positive_number,
        help=f"fail after so long an outage (default: {_PATIENCE_S:g}; never while a pipe is open)",
    )
    add("--tls-ca", metavar="FILE", help="trust the authorities in this PEM file")
    add("--tls-cert", metavar="FILE", help="the client's certificate")
    add("--tls-key", metavar="FILE", help="its key; STREAM_AGG_TLS_KEY_PASSWORD unlocks it")
    add("--tls-name", metavar="NAME", help="the name in the server's certificate, if not HOST")
    parser.set_defaults(tls=True)


def run(arguments: argparse.Namespace) -> int:
    address = _address(arguments.to)
    kind = _checked_format(arguments, address)
    config = load_config(arguments.config)
    source = PictureSource(arguments)
    # A stop from outside must close the collection too.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if kind in _WRITERS:
            _export_file(kind, source, arguments, config)
        elif address:
            _send_cot(source, address, arguments, config)
        else:
            _write_cot(source, arguments, config)
    finally:
        signal.signal(signal.SIGTERM, before)
    source.finish()
    return 0


def _address(place: str | None) -> SocketAddress | None:
    # Something like host:8087 is an address without its scheme, and no file name.
    if not place or not ("://" in place or (":" in place and place.rpartition(":")[2].isdigit())):
        return None
    try:
        return SocketAddress.parse(place)
    except ValueError:
        problem = "expected tcp://HOST:PORT, udp://HOST:PORT or tls://HOST:PORT"
        raise UsageError(f"--to {place}: {problem}") from None


def _checked_format(arguments: argparse.Namespace, address: SocketAddress | None) -> str:
    shown = "cot" if address else _SUFFIXES.get(Path(arguments.to or "").suffix.lower())
    kind = arguments.format or shown
    if kind is None:
        raise UsageError("say --format geojson, --format csv or --format cot")
    if kind != "cot" and (address or arguments.stale or arguments.now or arguments.speed):
        raise UsageError("an address, --stale, --now and --speed are for --format cot")
    if arguments.rows and kind != "csv":
        raise UsageError("--rows is for --format csv")
    secured = arguments.tls_ca or arguments.tls_cert or arguments.tls_key or arguments.tls_name
    if secured and not (address and address.scheme == "tls"):
        raise UsageError("the --tls flags need --to tls://HOST:PORT")
    if arguments.multicast_ttl is not None and not (address and address.scheme == "udp"):
        raise UsageError("--multicast-ttl needs --to udp://HOST:PORT")
    if arguments.stale and arguments.stale > 1e9:
        raise UsageError("--stale must be at most 1e9")
    if arguments.file == "-" and sys.stdin.isatty():
        raise UsageError("name a file of pictures, or pipe replay or watch into export")
    same = arguments.to and os.path.realpath(arguments.to) == os.path.realpath(arguments.file)
    if same and arguments.to != "-":
        raise UsageError(f"--to {arguments.to} would overwrite the input")
    return kind


def _opened(path: str | None) -> AbstractContextManager[BinaryIO]:
    return nullcontext(sys.stdout.buffer) if path in (None, "-") else open(path, "wb")


def _export_file(
    kind: str, source: PictureSource, arguments: argparse.Namespace, config: Config
) -> None:
    path, write = arguments.to, _WRITERS[kind]
    if arguments.rows == "all":
        write = partial(write_orbat, choice=RowChoice(everything=True))
    replaceable = path not in (None, "-") and (os.path.isfile(path) or not os.path.lexists(path))
    if not (arguments.last and replaceable) or os.path.islink(path):
        pictures = source.pictures()
        with _opened(path) as stream:
            write(pictures, config.symbols, stream)
        return
    # Replaced whole, so that a GIS that reloads the file never sees half of it.
    draft = Path(f"{path}.{os.getpid()}.part")
    try:
        for latest in source.latest():
            with draft.open("wb") as stream:
                write(latest, config.symbols, stream)
            if os.path.exists(path):
                draft.chmod(os.stat(path).st_mode)
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _write_cot(source: PictureSource, arguments: argparse.Namespace, config: Config) -> None:
    pictures = source.pictures()
    with _opened(arguments.to) as stream:
        for events in _events(pictures, arguments, config):
            stream.write(b"".join(event + b"\n" for event in events))
            stream.flush()


def _send_cot(
    source: PictureSource, address: SocketAddress, arguments: argparse.Namespace, config: Config
) -> None:
    tls = tls_context(arguments) if address.scheme == "tls" else None
    if arguments.file != "-":
        os.stat(arguments.file)
    outage = Outage(
        lambda text: say(f"warning: {arguments.to}: {text}"), partial(_patience_s, arguments)
    )
    try:
        link: DatagramLink | StreamLink
        if address.scheme == "udp":
            link = DatagramLink(address, arguments.multicast_ttl, outage)
        else:
            link = StreamLink(address, tls, arguments.tls_name, outage)
        for events in _events(source.pictures(), arguments, config):
            link.send(events)
        link.close()
    except OSError as error:
        raise CommandError(
            f"{error.filename or arguments.to}: {explain(error, '--tls')}"
        ) from error


def _patience_s(arguments: argparse.Namespace) -> float:
    """A server is waited for as long as more pictures may come."""
    if arguments.give_up_after:
        return float(arguments.give_up_after)
    if arguments.file != "-":
        return _PATIENCE_S
    pipe = select.poll()
    pipe.register(sys.stdin, select.POLLHUP)
    is_file = stat.S_ISREG(os.fstat(sys.stdin.fileno()).st_mode)
    return _PATIENCE_S if is_file or pipe.poll(0) else math.inf


def _events(
    pictures: Iterator[Picture], arguments: argparse.Namespace, config: Config
) -> Iterator[list[bytes]]:
    writer = CotWriter(config, arguments.stale)
    starts: dict[str, tuple[float, float]] = {}
    for picture in pictures:
        if arguments.speed:
            began, first = starts.setdefault(picture.area, (time.monotonic(), picture.time))
            due = began + (picture.time - first) / arguments.speed
            time.sleep(min(max(0, due - time.monotonic()), 86_400))
        yield writer.events(picture, time.time() if arguments.now else None)
