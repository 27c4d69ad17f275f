"""Ranges and bearings, and what else a detector says: height, score, condition and name."""

import pytest
from pyproj import Geod

from tests.formats.records.test_guesses import as_csv
from tests.formats.samples import BARE, START, decode, json_lines, one, read

STANDS = {"sensor_lat": 59.0, "sensor_lon": 15.0}
LINE = {"time": START, "sensor": "radar", "bearing_deg": 60, **STANDS}
PLOT = LINE | {"range_m": 30_000}


def only(record, **mapping):
    """The same from Kafka, from JSON and CSV files, and by way of `send`."""
    result = decode(record, **mapping)
    assert result.rejected == []
    for data in (json_lines([record]), as_csv([record])):
        assert read(data, **mapping).reports == result.reports
        assert decode(*read(data, sending=True, **mapping).reports).reports == result.reports
    (report,) = result.reports
    return report


@pytest.mark.parametrize(
    ("record", "mapping"),
    [
        (PLOT, {}),
        (PLOT | {"lat": 59.0, "lon": 15.0}, {}),
        ({"time": START, "Azimuth": 60, "Range (km)": 30, "speed": 3}, {"defaults": STANDS}),
        (
            {"time": START, "lat": 59, "lon": 15, "range": 30_000, "bearing": 60},
            {"fields": {"sensor_lat": "lat", "sensor_lon": "lon"}},
        ),
    ],
)
def test_a_range_and_bearing_are_a_position(record, mapping):
    report = only(record, **mapping)
    bearing, _, metres = Geod(ellps="WGS84").inv(15, 59, report["lon"], report["lat"])
    assert (bearing, metres, report["sensor_lat"]) == pytest.approx((60, 30_000, 59))
    assert not {"bearing_deg", "course_deg"} & report.keys()


def test_the_errors_of_the_two_make_an_ellipse():
    report = only(PLOT | {"error_m": 10}, sensors={"radar": {"bearing_error_deg": 0.5}})
    ellipse = report["error_m"], report["error_minor_m"], report["error_bearing_deg"]
    assert ellipse == pytest.approx((261.8, 10, 150), abs=0.1)


def test_a_bearing_alone_is_a_line():
    line = LINE | {"bearing_error_deg": 2}
    assert (report := only(line)) == line | {"id": report["id"]}
    assert only(line | {"range_m": 0}) == report
    assert only(line | {"bearing_deg": 61})["id"] != report["id"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sensor_lat": None, "sensor_lon": None}, "[mapping.sensors.NAME]"),
        ({"bearing_deg": 400}, "bearing_deg"),
    ],
)
def test_one_that_cannot_be_placed_is_refused_alone(changes, cause):
    result = decode(PLOT | changes, PLOT)
    assert (len(result.reports), [cause in text for text in result.rejected]) == (1, [True])


def test_a_position_that_may_be_the_sensors_own_is_named_with_the_mapping():
    result = decode({"time": START, "latitude": 59, "longitude": 15, "range_m": 9, "bearing": 60})
    assert result.reports[0]["lat"] == 59
    assert ['mapping.fields.sensor_lat = "latitude"' in text for text in result.warnings] == [True]
    assert decode(PLOT | BARE).warnings == []


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"altitude_m": 120, "altitude_error_m": 9}, {"altitude_m": 120, "altitude_error_m": 9}),
        ({"Altitude (ft)": 1000}, {"altitude_m": 304.8}),
        ({"altitude": 1000, "altitude_error_m": 9}, {}),
        ({"existence": 0.4}, {"existence": 0.4}),
        ({"existence": "40%"}, {"existence": 0.4}),
        ({"condition": "Destroyed"}, {"condition": "destroyed"}),
        ({"condition": "decoy"}, {"condition": "decoy"}),
        ({"condition": "intact"}, {}),
        ({"level": "company", "name": "A Company"}, {"level": "company", "name": "A Company"}),
        ({"name": "Bessie"}, {}),
    ],
)
def test_what_else_a_report_may_say(given, expected):
    report = only(BARE | given)
    assert report == BARE | expected | {"id": report["id"]}


@pytest.mark.parametrize(
    "other",
    [
        {"condition": "rainy"},
        {"condition": "x" * 999},
        {"existence": "yes"},
        {"existence": 7},
        {"bearing_deg": 999},
    ],
)
def test_a_column_that_means_something_else_is_left_out_with_one_warning(other):
    result = decode(BARE | other, BARE | other)
    assert (result.reports, len(result.warnings)) == ([one({})] * 2, 1)
