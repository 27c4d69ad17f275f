"""Lines that are scanned are read exactly as if each were decoded."""

import json
import random
from dataclasses import fields

import pytest

from stream_agg._formats import decoder
from stream_agg._formats.readers import json as json_reader
from stream_agg._formats.readers.skeletons import find_alike
from stream_agg._model.config import load_config
from stream_agg._model.limits import Limits
from tests.formats.samples import read

LINE = '{"id": "r1", "time": 1780000002, "sensor": "a", "lat": 59.25, "lon": -15.5, "error_m": 14}'
ODD = [
    *(('"error_m": 14', f'"error_m": {value}') for value in ("0", "-0", "014", "1.", ".5", "-")),
    *(('"error_m": 14', f'"error_m": {value}') for value in ("1e1", "null", '"14"', "9999", "")),
    ("14", "1" * 25),
    ("14", '14, "error_m": null'),
    ("14", '14, "course_deg": 360'),
    ("14", '14, "error_minor_m": 3'),
    ("14", '14, "radial_mps": -3.5, "sensor_lat": 59, "sensor_lon": -15.25'),
    ("14", '14, "radial_mps": 9999, "sensor_lat": 0, "sensor_lon": 0'),
    ("14", '14, "sensor_lat": 59'),
    ("14", '14, "sensor_lat": 91, "sensor_lon": 1'),
    ("14", '14, "min_speed_mps": 3'),
    ("14", '14, "gps_error_m": 3'),
    ('"error_m":', '"error_m" :'),
    ('"lat"', '"l\\u0061t"'),
    ("59.25", "90.01"),
    ("59.25", "-0.0"),
    *(('"r1"', value) for value in ('" r1"', '"null"', '""', "7", '"é"', f'"{"r" * 999}"', '"r1')),
    ('"id": "r1", ', ""),
    ('"id"', '"id" '),
    ('"a"', '"\\"lat\\":5"'),
    ('"a"', '"å", "types": ["tank"], "mass": 0.5, "count": 2'),
    (LINE, f"[{LINE}]"),
    (LINE, ""),
    ("}", ""),
]


@pytest.mark.parametrize(("old", "new"), ODD)
def test_an_odd_line_fares_the_same(old, new, monkeypatch):
    odd = LINE.replace(old, new)
    data = "\n".join([LINE] * 9 + [odd, LINE, odd.replace("15.5", "16.5"), LINE]).encode()
    expected = read(data, chunk=300)
    monkeypatch.setattr(json_reader, "_WORTH_SCANNING", 0)
    assert read(data, chunk=300) == expected


@pytest.mark.parametrize(
    ("old", "new"), [*ODD, ("}", "}\n"), (LINE, f"{LINE}\n{LINE}"), (" ", "\n")]
)
def test_an_odd_record_fares_the_same(old, new, monkeypatch):
    values = [text.encode() for text in (LINE, LINE.replace(old, new), LINE.replace("r1", "r2"))]

    def decoded():
        batch, rejections = decoder.ReportDecoder(load_config()).decode(values, range(3))
        return repr([list(getattr(batch, column.name)) for column in fields(batch)]), rejections

    expected = decoded()
    monkeypatch.setattr(decoder, "_WORTH_SCANNING", 0)
    assert decoded() == expected


def test_numbers_are_the_nearest_floats():
    rng = random.Random(0)
    texts = [f"{rng.uniform(-90, 90):.{rng.randrange(17)}f}" for _ in range(20_000)]
    lines = find_alike("\n".join(LINE.replace("59.25", text) for text in texts).encode(), Limits())
    assert len(lines.examples) == 1
    assert lines.measured["lat"].tolist() == list(map(json.loads, texts))
