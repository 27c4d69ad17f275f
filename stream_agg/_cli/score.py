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
from stream_agg._sim.world_scoring import score_world

EXAMPLE = """
stream-agg simulate --out run
stream-agg replay run/reports.jsonl.gz --config run/config.toml | stream-agg score run
stream-agg simulate --kind campaign --out day
stream-agg replay day/reports.jsonl.gz --config day/config.toml | stream-agg score day --world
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


class _PlacedEntity(TypedDict):
    id: str
    level: str
    type: str | None
    lat: Annotated[float, msgspec.Meta(ge=-90, le=90)]
    lon: float
    presence: NotRequired[Annotated[float, msgspec.Meta(ge=0, le=1)] | None]


class _PlacedPicture(TypedDict):
    area: str
    time: str
    entities: list[_PlacedEntity]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="as written by simulate --out")
    parser.add_argument(
        "pictures",
        nargs="?",
        default="-",
        metavar="PICTURES",
        help="as printed by replay or watch; .gz too (default: standard input)",
    )
    parser.add_argument(
        "--world",
        action="store_true",
        help="score against where everything really is, seen or not, beside an oracle",
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.pictures == "-" and sys.stdin.isatty():
        raise UsageError("name a file of pictures, or pipe `stream-agg replay` into this command")
    try:
        config, truth, reports = read_folder(arguments.folder)
        if arguments.world and truth.world is msgspec.UNSET:
            raise CommandError(
                f"{arguments.folder}: its truth has no `world`; "
                "simulate with --kind campaign, or with window.hold_s set"
            )
        scorer, shape = (
            (score_world, _PlacedPicture) if arguments.world else (score, _ScoredPicture)
        )
        figures = scorer(config, truth, reports, _read_pictures(arguments.pictures, shape))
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


def _read_pictures(path: str, shape: type) -> Iterator[Any]:
    """Any damage ends the command, as a score that left out a picture would be wrong."""

    def refuse(problem: str) -> None:
        raise CommandError(problem)

    def read(line: str) -> Any:
        picture: Any = msgspec.json.decode(line, type=shape)
        datetime.fromisoformat(picture["time"])
        return picture

    return chain.from_iterable(read_picture_lines(path, read, refuse))
