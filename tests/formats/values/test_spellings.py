from datetime import UTC, datetime

import msgpack
import numpy as np
import pytest

from stream_agg import load_config
from stream_agg._formats.decoder import ReportDecoder
from stream_agg._formats.writers.reports import report_maps
from tests.formats.samples import BARE, START, decode, one, read


@pytest.mark.parametrize(
    "time",
    [
        *(START * 10**power for power in (0, 3, 6, 9)),
        *(str(START), f"{START}000", f"{START},0", "1,780,000,002", 20260528202642),
        "2026-05-28T20:26:42Z",
        "2026-05-28t20:26:42z",
        "2026-05-28T22:26:42.000000000+02:00",
        "2026-05-28 20:26:42 UTC",
        "2026-05-28 15:26:42 -0500",
        "2026-05-28 20:26:42.000000000 +0000 UTC",
        "2026-05-28 22:26:42 +0200 CEST m=+0.000012",
        "2026-05-28 17:26:42 -0300 -03",
        "2026-05-28 15:26:42 -0500 CDT",
        "2026-05-28T22:26:42+02:00 Europe/Oslo",
        "2026-05-28T22:26:42+02:00[Europe/Oslo]",
        "2026/05/28 20:26:42",
        "2026-05-28 20.26.42",
        "20260528T202642Z",
        "20260528202642",
        "28.05.2026 20:26:42",
        "28/05/26 20:26:42",
        "5/28/2026 8:26:42 PM",
        "28-May-2026 20:26:42",
        "May 28th, 2026 at 8:26:42 p.m.",
        "Thu, 28 May 2026 20:26:42 GMT",
        "Thu May 28 20:26:42 2026",
        "Thu May 28 2026 22:26:42 GMT+0200 (Central European Summer Time)",
        "28/May/2026:20:26:42 +0000",
        "22:26:42 CEST 28 May 2026",
        "28202642Z MAY 26",
        "28222642BMAY26",
        "28152642R MAY 2026",
        "29062642K MAY 26",
        "May 28, 2026 20:26:42",
    ],
)
def test_spellings_of_a_time(time):
    assert one({"time": time})["time"] == START


def test_a_fraction_of_a_second_is_the_same_in_every_spelling():
    stamp = msgpack.packb(BARE | {"time": msgpack.Timestamp(START, 218_000_000)})
    spellings = (START + 0.218, START * 1000 + 218, "2026-05-28T20:26:42.218Z")
    reports = decode(stamp, *(BARE | {"time": time} for time in spellings)).reports
    assert reports == [reports[0]] * 4


def test_a_time_with_no_zone_is_utc_and_that_is_said_once():
    local = BARE | {"time": "2026-05-28 22:26:42"}
    result = decode(local, local)
    assert (result.reports[0]["time"], len(result.warnings)) == (START + 7200, 1)
    for zone in ("Europe/Oslo", "+02:00"):
        result = decode(local, time_zone=zone)
        assert (result.reports[0]["time"], result.warnings) == (START, [])


@pytest.mark.parametrize(
    ("changes", "setting", "value", "expected"),
    [
        ({"time": "01/02/1970 00:00Z"}, "date_order", "dmy", 31 * 86_400),
        ({"time": "01/02/1970 00:00Z"}, "date_order", "mdy", 86_400),
        ({"time": "26-05-28 20:26:42Z"}, "date_order", "ymd", START),
        ({"time": "2026-05-28 21:26:42 BST"}, "time_zone", "Europe/London", START),
        ({"time": "2026.148.202642"}, "time_format", "%Y.%j.%H%M%S", START),
        ({"error_m": "1,250"}, "decimal", ",", 1.25),
        ({"error_m": "1,250"}, "decimal", ".", 1250),
    ],
)
def test_what_is_ambiguous_names_the_setting_that_settles_it(changes, setting, value, expected):
    result = decode(BARE | changes)
    assert f"mapping.{setting}" in (result.rejected + result.warnings)[0]
    assert one(changes, **{setting: value})[next(iter(changes))] == expected


@pytest.mark.parametrize(
    ("field", "value", "expected"),
    [
        ("lat", " 59.5 ", 59.5),
        ("lat", "59,221", 59.221),
        ("lat", "59°30′0″S", -59.5),
        ("lat", "59.5°", 59.5),
        ("lon", "W 15 15", -15.25),
        ("lon", "\u221215.5", -15.5),
        ("lat", "0030N", 0.5),
        ("lat", "S583036", -58.51),
        ("lat", "5830.60 N", 58.51),
        ("lat", "58-30-36N", 58.51),
        ("lat", "58d30m36sN", 58.51),
        ("lat", "58° 30.6' S", -58.51),
        ("lon", "00045W", -0.75),
        ("lon", "045E", 45),
        ("lon", "1415.0E", 14.25),
        ("lon", "0141500E", 14.25),
        ("error_m", "1 250,5", 1250.5),
        ("error_m", "2 km", 2000),
        ("speed_mps", "36 km/h", 10),
        ("speed_mps", "N/A", None),
        ("speed_mps", None, None),
        ("course_deg", 360, 0),
        ("course_deg", -90, 270),
        ("count", "4.0", 4),
        ("id", 17, "17"),
        ("track", 235070762.0, "235070762"),
        ("sensor", " radar ", "radar"),
        ("affiliation", "Friendly", "friend"),
        ("types", "TANK", ["tank"]),
        ("types", ["Tracked", "apc"], ["apc", "tracked"]),
    ],
)
def test_spellings_of_a_value(field, value, expected):
    assert one({field: value}).get(field) == expected


def test_mass_has_a_default_and_evidence_takes_its_place():
    assert one({"types": ["tank"]})["mass"] == 0.9
    assert one({"types": ["tank"], "mass": "80%"})["mass"] == 0.8
    evidence = [{"types": ["tank"], "mass": 0.5}, {"types": ["tracked"], "mass": 0.5}]
    assert one({"evidence": evidence, "types": ["apc"]})["evidence"] == evidence


def test_an_unknown_type_is_untyped_with_one_warning_for_each_name():
    names = ("tnak", "TNAK", ["tank", "airship"], "unknown")
    result = decode(*(BARE | {"types": types} for types in names))
    assert ["types" in report for report in result.reports] == [False] * 4
    assert len(result.warnings) == 2
    assert "'tnak'" in result.warnings[0] + result.warnings[1]


def test_unknown_fields_are_ignored_even_under_a_common_name():
    assert one({"colour": {"a": [1]}, "confidence": "high", "side": "left"}) == one({})
    assert one({"types": ["tank"], "type": "position"})["types"] == ["tank"]


def test_a_derived_id_never_changes():
    assert one({"types": ["tank"], "sensor": "radar"})["id"] == "4e7c8dc81ae5abde"


def test_a_program_may_give_its_own_types():
    report = {
        "time": datetime.fromtimestamp(START, UTC),
        "lat": np.float32(59.25),
        "lon": np.float64(15.5),
        "count": np.int64(2),
        "types": {"tank"},
    }
    batch, rejections = ReportDecoder(load_config()).read([report], [0])
    assert report_maps(batch, mapped=False) == [one({"count": 2, "types": "tank"})]
    assert rejections == []


def test_a_list_keeps_its_good_reports_and_its_origin():
    values = [msgpack.packb([BARE, BARE | {"lat": 95}, BARE]), msgpack.packb(BARE)]
    batch, rejections = ReportDecoder(load_config()).decode(values, ["a", "b"])
    assert list(batch.origins) == ["a", "a", "b"]
    assert [(r.origin, r.field) for r in rejections] == [("a", "lat")]
    assert "report 2 of the record" in rejections[0].message


@pytest.mark.parametrize(
    ("clocks", "minutes"),
    [
        ("01:50 02:10 02:59 02:00 02:30 02:58 03:05", [0, 20, 69, 70, 100, 128, 135]),
        ("01:50 02:50 02:20 02:45", [0, 60, 90, 115]),
        ("01:50 02:30 02:28 02:59 02:01 02:58", [0, 40, 38, 69, 71, 68]),
    ],
    ids=["both passes", "sparse", "late reports"],
)
def test_a_file_goes_through_the_hour_that_comes_twice(clocks, minutes):
    rows = "".join(f"2025-10-26 {clock}:00,1,2\n" for clock in clocks.split())
    result = read(b"time,lat,lon\n" + rows.encode(), time_zone="Europe/Oslo", chunk=30)
    times = [report["time"] for report in result.reports]
    assert [(time - times[0]) / 60 for time in times] == minutes
    assert ["comes twice" in warning for warning in result.warnings] == [True]
