"""The report schema against the real reader, one changed field at a time."""

import json

import pytest

from stream_agg import load_config
from stream_agg._formats.decoder import ReportDecoder
from stream_agg._formats.writers.reports import report_maps
from stream_agg._model.mapping import FIELDS
from stream_agg._model.reports import Correction
from tests.formats.samples import CORRECTIONS, decode
from tests.schemas.validators import schema, validator

BARE = {"time": 1780000000, "lat": 57, "lon": 14}
RANGED = ("lat", "lon", "error_m", "mass", "count", "speed_mps", "course_deg")
ELLIPSE = {"error_minor_m": 1, "error_bearing_deg": 1}
RADIAL = {"radial_mps": 1, "sensor_lat": 1, "sensor_lon": 1}
POLAR = {"range_m": 1, "bearing_deg": 1, "bearing_error_deg": 1}
SCORES = {"altitude_m": 1, "altitude_error_m": 1, "existence": 1}
LOOK = {"time": 1780000000, "sensor": "a", "coverage": "POLYGON((0 0, 1 0, 1 1, 0 0))"}
NUMBERS = (-181, -180, -91, -90, -0.1, 0, 0.5, 1, 1.1, 90, 91, 180, 181, 360, 361, 1000)
OTHERS = (
    *(None, True, "", "tank", "friend", [], ["tank", "ifv"], [1], {}, 1780000000.5),
    *("2026-05-28T20:28:45Z", "2026-05-28T22:28:45.25+02:00"),
    *([{"types": ["tank"], "mass": 0.5}, {"types": "ifv", "mass": 0.5}], [{"types": ["tank"]}]),
)
CHECK = validator("report", closed=True)


def read(report):
    decoder = ReportDecoder(load_config(), warn=lambda _message: None)
    return decoder.decode([json.dumps(report).encode()], [0])


def test_the_schema_has_every_field():
    assert set(schema("report")["properties"]) == {
        *FIELDS,
        *Correction._fields[1:],
        "correction",
        "stream_agg",
    }


@pytest.mark.parametrize("field", FIELDS)
def test_what_the_schema_allows_is_read_and_sent_on_in_the_same_form(field):
    reports = [BARE | {field: value} for value in (*NUMBERS, *OTHERS)]
    valid = [report for report in reports if CHECK.is_valid(report)]
    assert 0 < len(valid) < len(reports)
    for report in valid:
        batch, rejections = read(report)
        assert (len(batch), rejections) == (1, []), report
        CHECK.validate(*report_maps(batch))


@pytest.mark.parametrize(
    "field", [*RANGED, *ELLIPSE, *RADIAL, *POLAR, *SCORES, "detects", "min_speed_mps"]
)
def test_the_schema_and_the_reader_have_the_same_ranges(field):
    # The largest count is a setting, which the schema cannot know.
    large = () if field == "count" else (1e5, 1e5 + 1, 1e6, 1e6 + 1)
    for number in (*NUMBERS, *large):
        base = LOOK if field in ("detects", "min_speed_mps") else BARE | ELLIPSE | RADIAL
        base = {"time": BARE["time"], **RADIAL, **POLAR} if field in POLAR else base
        report = base | {"types": ["tank"], field: number}
        result = decode(report)
        assert CHECK.is_valid(report) == (not result.rejected + result.warnings), report


@pytest.mark.parametrize("correction", CORRECTIONS)
def test_the_schema_and_the_reader_want_the_same_of_a_correction(correction):
    whole = {"time": BARE["time"], **correction}
    partial = ({k: v for k, v in whole.items() if k != gone} for gone in whole)
    for record in (whole, whole | BARE, *partial):
        assert CHECK.is_valid(record) == (record is whole) == (not read(record)[1]), record
    CHECK.validate(*report_maps(read(whole)[0]))


def test_the_schema_and_the_reader_want_the_same_of_a_look():
    for record in (LOOK, *({k: v for k, v in LOOK.items() if k != gone} for gone in LOOK)):
        assert CHECK.is_valid(record) == (record is LOOK) == (not read(record)[1]), record
    CHECK.validate(*report_maps(read(LOOK)[0]))
