import math

import pytest

from tests.formats.samples import BARE, START, decode, one, read

KNOT = 1852 / 3600


@pytest.mark.parametrize(
    "unknown",
    [
        {"sog_knots": 102.3},
        {"SOG_kn": "102,3"},
        {"speed_mps": 52.6},
        {"speed_mps": 102.3},
        {"speed_kmh": 999.9},
        {"speed_mps": -1},
        {"cog": 360},
        {"COG": -49.6},
        {"cog": 409.5},
        {"heading": 511},
        {"heading": "-1.0"},
        {"course_deg": -1},
        {"error_m": 9999},
        {"error_m": 0},
        {"track": "N/A"},
        {"track": -1},
        {"id": "null"},
    ],
    ids=str,
)
def test_the_usual_markers_are_unknown_and_that_is_said_once(unknown):
    result = decode(BARE | unknown, BARE | unknown)
    assert result.reports == [one({})] * 2
    assert ["mapping.fields." in warning for warning in result.warnings] == [True]


@pytest.mark.parametrize("gap", [math.nan, "nan", "", None])
@pytest.mark.parametrize("field", ["speed_mps", "mass", "count", "error_m"])
def test_a_gap_is_no_value_and_no_fault(field, gap):
    result = decode(BARE | {field: gap, "track": math.nan, "types": math.nan})
    assert (result.reports, result.warnings) == ([one({})], [])


def test_what_looks_like_a_marker_is_a_value_elsewhere():
    assert one({"heading": 360})["course_deg"] == one({"course": 360})["course_deg"] == 0
    assert "course_deg" not in one({"course": 360, "MMSI": 1})
    assert one({"cog": 360}, fields={"course_deg": {"unknown": []}})["course_deg"] == 0
    assert one({"speed_mps": 102.3}, vehicles={"max_speed_mps": 300})["speed_mps"] == 102.3


@pytest.mark.parametrize(
    ("given", "fields", "speed", "said"),
    [
        ({"sog": 10}, {}, 10 * KNOT, "'sog' is read as knots"),
        ({"gs": 10}, {}, 10 * KNOT, "'gs' is read as knots"),
        ({"a": {"Sog": 10}}, {"speed_mps": "a.Sog"}, 10 * KNOT, "'a.Sog' is read as knots"),
        ({"speed": 10}, {}, 10, "'speed' is read as m/s"),
        ({"sog": 10}, {"speed_mps": {"unit": "m/s"}}, 10, None),
        ({"speed_kmh": 36}, {"speed_mps": "speed_kmh"}, 10, None),
        ({"sog": "36 km/h"}, {}, 10, None),
    ],
)
def test_an_assumed_unit_is_said_once_with_its_setting(given, fields, speed, said):
    result = decode(BARE | given, BARE | given, fields=fields)
    assert result.reports[0]["speed_mps"] == pytest.approx(speed)
    expected = f"{said}; mapping.fields.speed_mps.unit names another unit"
    assert result.warnings == [expected] * bool(said)


def test_rows_with_one_time_and_no_sensor_are_pointed_out():
    rows = b"time,lat,lon\n5,1,2\n5,1.0001,2\n5,1.0002,2\n"
    for chunk in (3, 1000):
        assert ["mapping.defaults.sensor" in w for w in read(rows, chunk=chunk).warnings] == [True]
    assert read(rows, defaults={"sensor": "post"}).warnings == []


@pytest.mark.parametrize(
    ("other", "tracks", "courses"),
    [("note", (90, 90.5), True), ("hex", (90, 91), True), ("note", (90, 91), False)],
)
def test_a_track_that_holds_bearings_is_the_course(other, tracks, courses):
    rows = [f"{START + i},1,2,a1b2c3,{track}" for i, track in enumerate(tracks)]
    data = "\n".join([f"time,lat,lon,{other},track", *rows, ""]).encode()
    result = read(data)
    assert [r.get("course_deg") for r in result.reports] == [*(tracks if courses else [None] * 2)]
    names = ["a1b2c3" if other == "hex" else None] * 2 if courses else ["90", "91"]
    assert [r.get("track") for r in result.reports] == names
    assert len(result.warnings) == courses
    assert read(data, fields={"track": "track"}).reports[0]["track"] == "90"


@pytest.mark.parametrize("chunk", [200, 2**18])
def test_names_with_a_point_in_them_are_no_bearings(chunk):
    eastwards = [f"{START + i // 2},{1 + i % 2},{2 + i / 1000},1.{1 + i % 2}" for i in range(30)]
    result = read("\n".join(["time,lat,lon,track", *eastwards, ""]).encode(), chunk=chunk)
    assert [r["track"] for r in result.reports] == ["1.1", "1.2"] * 15
    assert read(b"time,lat,lon,course,track\n5,1,2,90,1.2\n").reports[0]["track"] == "1.2"


def test_a_sensors_defaults_match_across_case_and_spaces():
    sensors = {"North Post": {"error_m": 7}}
    assert one({"sensor": "north\u00a0 POST\u200b"}, sensors=sensors)["error_m"] == 7
