"""`stream-agg score`: pictures against the truth of a simulated scenario."""

import argparse
import gzip
import json
import sys
import zlib
from collections.abc import Iterator
from contextlib import nullcontext
from datetime import datetime
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import msgspec

from stream_agg._cli.failure import CommandError, UsageError
from stream_agg._sim.folder import FolderError, read_folder
from stream_agg._sim.scoring import score

EXAMPLE = """
stream-agg simulate --out run
stream-agg replay run/reports.jsonl.gz --config run/config.toml | stream-agg score run
"""


class _Entity(TypedDict):
    """Only what scoring needs, so that another program's pictures can be scored too."""

    id: str
    level: str
    type: str | None
    members: list[str]
    belief: NotRequired[float | None]
    fit: NotRequired[float | None]


class _Picture(TypedDict):
    area: str
    time: str
    entities: list[_Entity]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="as written by simulate --out")
    parser.add_argument(
        "pictures",
        nargs="?",
        default="-",
        metavar="PICTURES",
        help="as printed by replay or watch; .gz too (default: standard input)",
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.pictures == "-" and sys.stdin.isatty():
        raise UsageError("name a file of pictures, or pipe `stream-agg replay` into this command")
    try:
        figures = score(*read_folder(arguments.folder), _read_pictures(arguments.pictures))
    except FolderError as error:
        raise CommandError(str(error)) from error
    if not figures["ticks"]:
        raise CommandError(f"{arguments.folder}: nothing to score; it is shorter than one window")
    if figures["ticks_without_picture"] == figures["ticks"]:
        raise CommandError(
            f"no picture is of a tick in {arguments.folder}; "
            "replay its reports with its config.toml, and without --last"
        )
    print(json.dumps(figures))
    return 0


def _read_pictures(name: str) -> Iterator[Any]:
    decoder = msgspec.json.Decoder(_Picture)
    opener: Any = gzip.open if name.endswith(".gz") else open
    with nullcontext(sys.stdin.buffer) if name == "-" else opener(name, "rb") as file:
        number = 1
        try:
            for line in file:
                if line.strip():
                    picture = decoder.decode(line)
                    datetime.fromisoformat(picture["time"])
                    yield picture
                number += 1
        except (ValueError, EOFError, zlib.error, gzip.BadGzipFile, msgspec.MsgspecError) as error:
            place = "standard input" if name == "-" else name
            raise CommandError(f"{place}:{number}: not a picture: {error}") from error
