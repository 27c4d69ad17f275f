"""`stream-agg score`: pictures against the truth of a simulated scenario."""

import argparse
import json
import sys
from collections.abc import Iterator
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, NotRequired, TypedDict

import msgspec

from stream_agg._cli.failure import CommandError, UsageError
from stream_agg._formats.readers.pictures import read_picture_lines
from stream_agg._sim.folder import FolderError, read_folder
from stream_agg._sim.scoring import score

EXAMPLE = """
stream-agg simulate --out run
stream-agg replay run/reports.jsonl.gz --config run/config.toml | stream-agg score run
"""


class _ScoredEntity(TypedDict):
    """Only what scoring needs, so that another program's pictures can be scored too."""

    id: str
    level: str
    type: str | None
    members: list[str]
    belief: NotRequired[float | None]
    fit: NotRequired[float | None]
    confidence: NotRequired[Annotated[float, msgspec.Meta(ge=0, le=1)] | None]
    reports: NotRequired[list[str] | None]


class _ScoredPicture(TypedDict):
    area: str
    time: str
    entities: list[_ScoredEntity]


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


def _read_pictures(path: str) -> Iterator[Any]:
    """Any damage ends the command, as a score that left out a picture would be wrong."""

    def refuse(problem: str) -> None:
        raise CommandError(problem)

    return chain.from_iterable(read_picture_lines(path, _picture, refuse))


def _picture(line: str) -> _ScoredPicture:
    picture = msgspec.json.decode(line, type=_ScoredPicture)
    datetime.fromisoformat(picture["time"])
    return picture
