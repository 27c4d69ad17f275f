"""`stream-agg simulate`: reports to standard output or a folder, at once or as they happen."""

import argparse
import math
import re
import sys
import time
import tomllib
from collections.abc import Callable
from importlib import resources
from pathlib import Path

from stream_agg._cli.failure import UsageError
from stream_agg._cli.options import add_config, moment, positive_number, whole_number
from stream_agg._model.config import Config, load_config
from stream_agg._model.reports import AFFILIATIONS
from stream_agg._sim.faults import FAULTS, SENSORS, Fault
from stream_agg._sim.feed import Report, SimulatedFeed
from stream_agg._sim.folder import ENCODERS, write_folder
from stream_agg._sim.mix import draw_mix
from stream_agg._sim.scenario import INCIDENTS, KINDS, Scenario, ScenarioError, sensor_kind

EXAMPLE = """
stream-agg simulate | stream-agg replay -
stream-agg simulate --kind march --incident transfer --out march
stream-agg simulate --fault radar:offset=80 --fault drone:clock=45 --out biased
stream-agg simulate --kind campaign --incident pauses --fault all:shadows --out campaign
stream-agg simulate --mix --seed 7 --out mixed
stream-agg simulate --live | stream-agg send - --kafka 127.0.0.1:9092
"""

_MOST_VEHICLES = 1_000_000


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
    add(
        "--duration",
        type=positive_number,
        metavar="S",
        help="default: 5 windows; 10 for transfer, gaps; 60 for a campaign",
    )
    add(
        "--stay",
        type=positive_number,
        metavar="S",
        help="how long a campaign's companies usually stay in a hide (default: 11 windows)",
    )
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
    add("--incident", choices=INCIDENTS, action="append", default=[], help="may be repeated")
    add(
        "--mix",
        nargs="?",
        const="plain",
        choices=("plain", "wide"),
        help="draw the kind, sensors, faults and incidents by seed; "
        "wide adds worn and disputed forces, clutter, echoes and rotations",
    )
    add = parser.add_argument_group("sensors").add_argument
    add(
        "--sensors",
        nargs="+",
        choices=("scans", *SENSORS),
        metavar="KIND",
        help=f"any of {', '.join(SENSORS)}. A second radar is radar-2 (default: scans, which is "
        "the first three; transponder for traffic; mti, scout and imagery for a campaign)",
    )
    add(
        "--fault",
        type=_fault,
        nargs="+",
        action="extend",
        default=[],
        metavar="[SENSOR:]NAME[=AMOUNT]",
        help="SENSOR may be 'all'. "
        + ", ".join(f"{n}={k.unit.upper()}" if k.unit else n for n, k in FAULTS.items()),
    )
    add(
        "--faulty-sensor",
        choices=SENSORS,
        help="for silence, skew and faults that name none (default: radar, or the first)",
    )
    output = parser.add_argument_group("output")
    output.add_argument("--format", choices=ENCODERS, default="jsonl", help="default: jsonl")
    add = output.add_mutually_exclusive_group().add_argument
    add("--out", type=Path, metavar="DIR", help="write reports, truth and configuration here")
    add("--live", action="store_true", help="start now and keep pace with the clock, without end")


def run(arguments: argparse.Namespace) -> int:
    scenario = _scenario(arguments)
    if arguments.config:
        config, text = load_config(arguments.config), None
    else:
        text = _built_in_text(scenario)
        config = Config.from_dict(tomllib.loads(text.decode()))
    # A live feed that is started again must not repeat the ids of its last run.
    prefix = f"r{int(scenario.start_time):x}-" if arguments.live else "r"
    try:
        if arguments.mix:
            scenario = draw_mix(config, scenario, bool(arguments.kind), arguments.mix == "wide")
            print(f"the mix is {_flags(scenario)}", file=sys.stderr)
        feed = SimulatedFeed(config, scenario, prefix)
    except ScenarioError as error:
        raise UsageError(str(error)) from error
    encode = ENCODERS[arguments.format]
    if arguments.out:
        text = text or Path(arguments.config).read_bytes()
        write_folder(arguments.out, feed, text, arguments.format)
        counts = f"{len(feed.truth.source):,} reports of {len(feed.world.vehicles):,} vehicles"
        print(f"{counts} in {arguments.out}", file=sys.stderr)
    elif arguments.live:
        _play(feed, encode)
    else:
        sys.stdout.buffer.writelines(encode(report) for _, report, _ in feed.arrivals())
    return 0


def _built_in_text(scenario: Scenario) -> bytes:
    text = (resources.files("stream_agg._model") / "ground.toml").read_bytes()
    if scenario.kind == "campaign":
        return re.sub(rb"(?m)^tick_s = .*$", b"tick_s = 15\nhold_s = 7200", text)
    if scenario.sensor_names == ["spot"]:
        longer = b"length_s = 600  # spot reports of a unit are minutes apart"
        return re.sub(rb"(?m)^length_s = .*\ntick_s = .*$", longer + b"\ntick_s = 30", text)
    return text


def _flags(scenario: Scenario) -> str:
    """Those that give the same feed without --mix."""
    sensors = map(sensor_kind, scenario.sensor_names)
    words = ["--kind", scenario.kind, "--sensors", *sensors]
    words += ["--stay", f"{scenario.stay_s:.12g}"] if scenario.stay_s else []
    words += [word for name in scenario.incidents for word in ("--incident", name)]
    return " ".join([*words, *(["--fault"] if scenario.faults else []), *map(str, scenario.faults)])


def _scenario(arguments: argparse.Namespace) -> Scenario:
    live = arguments.live
    kind = arguments.kind or ("patrol" if live else Scenario.kind)
    if arguments.stay and kind != "campaign":
        raise UsageError("--stay needs --kind campaign")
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
        sensors=tuple(arguments.sensors or ()),
        incidents=tuple(arguments.incident),
        faulty_sensor=arguments.faulty_sensor,
        faults=tuple(arguments.fault),
        stay_s=arguments.stay,
    )


def _play(feed: SimulatedFeed, encode: Callable[[Report], bytes]) -> None:
    lead = feed.world.scenario.start_time - time.monotonic()
    for arrival, report, _ in feed.arrivals():
        if (wait := arrival - lead - time.monotonic()) > 0:
            sys.stdout.buffer.flush()
            time.sleep(wait)
        sys.stdout.buffer.write(encode(report))


def _fault(text: str) -> Fault:
    try:
        return Fault.parse(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def _moment(text: str) -> float:
    return math.floor(time.time()) if text == "now" else moment(text, any_case=False)


def _place(text: str) -> tuple[float, float]:
    try:
        lat, lon = map(float, text.split(","))
    except ValueError:
        lat = lon = math.nan
    if not (abs(lat) <= 90 and abs(lon) <= 180):
        raise argparse.ArgumentTypeError(f"expected degrees such as 57.0,14.5, not {text!r}")
    return lat, lon
