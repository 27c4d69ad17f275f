"""`stream-agg simulate`: reports to standard output or a folder, at once or as they happen."""

import argparse
import math
import re
import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime
from importlib import resources
from pathlib import Path

from stream_agg._cli.failure import UsageError
from stream_agg._cli.options import add_config, positive_number, whole_number
from stream_agg._model.config import load_config
from stream_agg._model.reports import AFFILIATIONS
from stream_agg._sim.feed import Report, SimulatedFeed
from stream_agg._sim.folder import ENCODERS, write_folder
from stream_agg._sim.scenario import (
    INCIDENTS,
    KINDS,
    SENSOR_STYLES,
    SENSORS,
    Scenario,
    ScenarioError,
)

EXAMPLE = """
stream-agg simulate | stream-agg replay -
stream-agg simulate --kind march --incident transfer --out march
stream-agg simulate --live | stream-agg send - --kafka 127.0.0.1:9092
"""

_MOST_VEHICLES = 1_000_000
_YEAR_9999 = 253_370_764_800


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add = parser.add_argument_group("scenario").add_argument
    add("--kind", choices=KINDS, help="default: crossing, or patrol with --live")
    add("--seed", type=whole_number(0, 2**63), default=0, metavar="N", help="default: 0")
    size = whole_number(1, _MOST_VEHICLES)
    add(
        "--vehicles",
        type=size,
        metavar="N",
        help="at least this many (default: two forces, and 40)",
    )
    add("--areas", type=size, default=1, metavar="N", help="deal the forces to this many areas")
    add("--duration", type=positive_number, metavar="S", help="default: 5 windows; transfer 10")
    add("--start", type=_moment, metavar="TIME", help="RFC 3339, epoch seconds or 'now'")
    add(
        "--origin",
        type=_place,
        default=Scenario.origin,
        metavar="LAT,LON",
        help="the middle of the scenario; in the south, write --origin=-17,180",
    )
    add(
        "--affiliations",
        nargs="+",
        choices=AFFILIATIONS,
        metavar="SIDE",
        help=f"dealt to the forces in turn: {', '.join(AFFILIATIONS)}",
    )
    add("--sensors", choices=SENSOR_STYLES, help="default: scans, or transponder for traffic")
    add("--incident", choices=INCIDENTS, action="append", default=[], help="may be repeated")
    add("--faulty-sensor", choices=SENSORS, default="radar", help="for silence and skew")
    output = parser.add_argument_group("output")
    output.add_argument("--format", choices=ENCODERS, default="jsonl", help="default: jsonl")
    add = output.add_mutually_exclusive_group().add_argument
    add("--out", type=Path, metavar="DIR", help="write reports, truth and configuration here")
    add("--live", action="store_true", help="start now and keep pace with the clock, without end")


def run(arguments: argparse.Namespace) -> int:
    config, scenario = load_config(arguments.config), _scenario(arguments)
    # A live feed that is started again must not repeat the ids of its last run.
    prefix = f"r{int(scenario.start_time):x}-" if arguments.live else "r"
    try:
        feed = SimulatedFeed(config, scenario, prefix)
    except ScenarioError as error:
        raise UsageError(str(error)) from error
    encode = ENCODERS[arguments.format]
    if arguments.out:
        text = Path(arguments.config).read_bytes() if arguments.config else _built_in_text()
        write_folder(arguments.out, feed, text, arguments.format)
        counts = f"{len(feed.truth.source):,} reports of {len(feed.world.vehicles):,} vehicles"
        print(f"{counts} in {arguments.out}", file=sys.stderr)
    elif arguments.live:
        _play(feed, encode)
    else:
        sys.stdout.buffer.writelines(encode(report) for _, report, _ in feed.arrivals())
    return 0


def _built_in_text() -> bytes:
    text = (resources.files("stream_agg._model") / "ground.toml").read_bytes()
    raised = b"min_reports = 3  # at the built-in 1, every false alarm of the radar is a vehicle"
    return re.sub(rb"(?m)^min_reports = .*$", raised, text)


def _scenario(arguments: argparse.Namespace) -> Scenario:
    live = arguments.live
    kind = arguments.kind or ("patrol" if live else Scenario.kind)
    start = math.floor(time.time()) if live else Scenario.start_time
    return Scenario(
        kind=kind,
        seed=arguments.seed,
        vehicles=arguments.vehicles,
        duration_s=arguments.duration or (math.inf if live else None),
        start_time=start if arguments.start is None else arguments.start,
        origin=arguments.origin,
        areas=arguments.areas,
        affiliations=tuple(arguments.affiliations or ("friend", "hostile") * (kind == "patrol")),
        sensors=arguments.sensors,
        incidents=tuple(arguments.incident),
        faulty_sensor=arguments.faulty_sensor,
    )


def _play(feed: SimulatedFeed, encode: Callable[[Report], bytes]) -> None:
    lead = feed.world.scenario.start_time - time.monotonic()
    for arrival, report, _ in feed.arrivals():
        if (wait := arrival - lead - time.monotonic()) > 0:
            sys.stdout.buffer.flush()
            time.sleep(wait)
        sys.stdout.buffer.write(encode(report))


def _moment(text: str) -> float:
    if text == "now":
        return math.floor(time.time())
    try:
        if text.replace(".", "", 1).isdigit():
            seconds = float(text)
        else:
            moment = datetime.fromisoformat(text)
            seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < _YEAR_9999:
        raise argparse.ArgumentTypeError(f"expected a time like 2026-01-01T12:00:00Z, not {text!r}")
    return seconds


def _place(text: str) -> tuple[float, float]:
    try:
        lat, lon = map(float, text.split(","))
    except ValueError:
        lat = lon = math.nan
    if not (abs(lat) <= 90 and abs(lon) <= 180):
        raise argparse.ArgumentTypeError(f"expected degrees such as 57.0,14.5, not {text!r}")
    return lat, lon
