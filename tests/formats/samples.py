"""One small feed, written in every format, and ways to read it back."""

import csv
import io
import json
import os
from dataclasses import dataclass
from datetime import UTC, datetime
from unittest import mock

import msgpack
from hypothesis import settings

from stream_agg import Config
from stream_agg._formats import files
from stream_agg._formats.decoder import ReportDecoder
from stream_agg._formats.problems import describe
from stream_agg._formats.writers.reports import report_maps

seeded = settings(
    max_examples=int(os.environ.get("STREAM_AGG_EXAMPLES", 100)),
    derandomize=True,
    deadline=None,
    database=None,
)

START = 1_780_000_002  # 2026-05-28T20:26:42Z
BARE = {"time": START, "lat": 59.25, "lon": 15.5}

REPORTS = [
    {
        "id": f"r{i}",
        "time": START + 1.5 * i,
        "sensor": ["radar", "drönare"][i % 2],
        "lat": round(59.221 + i / 1000, 6),
        "lon": round(-15.121516 - i / 500, 6),
        "error_m": [14, 1250, 7.5][i % 3],
        "types": [["tank"], ["anti_tank"], ["ifv", "tank"]][i % 3],
        "mass": 0.7,
        "speed_mps": 4.812,
    }
    for i in range(6)
]

CORRECTIONS = [
    {"correction": "attach", "entity": "v1", "to": "p1"},
    {"correction": "detach", "entity": "v1"},
    {"correction": "retype", "entity": "v1", "type": "ifv"},
    {"correction": "name", "entity": "p1", "name": "Björn 1"},
    {"correction": "retract", "report": "r1"},
    {"correction": "retract", "sensor": "radar", "track": "7"},
    {"correction": "undo", "undoes": "c1"},
]


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")


def json_line(report):
    return json.dumps(report, ensure_ascii=False).encode() + b"\n"


def json_lines(reports):
    return b"".join(map(json_line, reports))


def feature(report):
    rest = {key: value for key, value in report.items() if key not in ("lat", "lon")}
    point = {"type": "Point", "coordinates": [report["lon"], report["lat"], 12.0]}
    return {"type": "Feature", "geometry": point, "properties": rest}


def collection(reports):
    return {"type": "FeatureCollection", "features": list(map(feature, reports)), "name": "x"}


def table(reports, delimiter=",", **options):
    text = io.StringIO()
    writer = csv.DictWriter(
        text, list(reports[0]), delimiter=delimiter, lineterminator="\n", **options
    )
    writer.writeheader()
    writer.writerows({**report, "types": "|".join(report["types"])} for report in reports)
    return text.getvalue().encode()


def cot_event(uid="T-1", kind="a-h-G-E-V-A-T", time=START, ce="12.5", detail=""):
    return (
        f'<event version="2.0" uid="{uid}" type="{kind}" how="m-g" time="{iso(time)}" '
        f'start="{iso(time)}" stale="{iso(time + 60)}">'
        f'<point lat="59.25" lon="15.5" hae="0" ce="{ce}" le="9999999"/>'
        f"<detail>{detail}</detail></event>"
    ).encode()


WRITERS = {
    "json_lines": json_lines,
    "json_array": lambda reports: json.dumps(reports).encode(),
    "indented_array": lambda reports: json.dumps(reports, indent=2).encode(),
    "indented_maps": lambda reports: "\n".join(json.dumps(r, indent=1) for r in reports).encode(),
    "wrapper": lambda reports: json.dumps({"v": [1], "reports": reports}, indent=1).encode(),
    "msgpack": lambda reports: b"".join(map(msgpack.packb, reports)),
    "msgpack_array": msgpack.packb,
    "csv": table,
    "tsv": lambda reports: table(reports, "\t"),
    "quoted_csv": lambda reports: table(reports, quoting=csv.QUOTE_ALL),
    "geojson": lambda reports: json.dumps(collection(reports)).encode(),
    "indented_geojson": lambda reports: json.dumps(collection(reports), indent=1).encode(),
    "geojson_lines": lambda reports: json_lines(map(feature, reports)),
}


_HOLDING = {"window": {"hold_s": 600}}  # or looks would bring a notice


@dataclass
class Result:
    reports: list
    rejected: list
    warnings: list
    problem: str | None = None


def read(*contents, chunk=2**18, sort=False, sending=False, limits=None, **mapping):
    """Reads each content as a file that arrives `chunk` bytes at a time."""
    config = Config.from_dict({"mapping": mapping, "limits": limits or {}, **_HOLDING})
    pieces = [[data[i : i + chunk] for i in range(0, len(data), chunk)] for data in contents]
    result = Result([], [], [])
    feed = files.read_files(["-"] * len(contents), config, result.warnings.append, sort, sending)
    for file in feed.files:
        file.name = "feed"
    with mock.patch.object(files, "open_chunks", side_effect=pieces):
        for batch, rejections in feed:
            result.reports += report_maps(batch, mapped=False)
            result.rejected += map(describe, rejections)
    result.problem = feed.files[0].problem
    return result


def decode(*values, limits=None, vehicles=None, **mapping):
    """Reads Kafka record values. Anything but bytes is sent as JSON."""
    warnings = []
    config = Config.from_dict(
        {"mapping": mapping, "limits": limits or {}, "vehicles": vehicles or {}, **_HOLDING}
    )
    values = [v if isinstance(v, bytes | None) else json.dumps(v).encode() for v in values]
    batch, rejections = ReportDecoder(config, warnings.append).decode(values, range(len(values)))
    return Result(report_maps(batch, mapped=False), list(map(describe, rejections)), warnings)


def one(changes, **mapping):
    """A bare report with some changes, as it is read."""
    result = decode(BARE | changes, **mapping)
    assert result.rejected == []
    return result.reports[0]
