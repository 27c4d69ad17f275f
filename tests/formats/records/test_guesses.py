"""Columns that are used for what they plainly hold, whatever they are called."""

import pytest

from tests.formats.samples import BARE, START, decode, iso, json_lines, one, read

PLACE = {"lat": 59.25, "lon": 15.5}


def as_csv(rows):
    return "".join(
        ",".join(map(str, row)) + "\n" for row in [rows[0], *map(dict.values, rows)]
    ).encode()


@pytest.mark.parametrize(
    "columns",
    [
        {"timestamp": 42, "BaseDateTime": iso(START)},
        {"time": 12.5, "recorded": iso(START)},
        {"second": 42, "fix_at": START * 1000},
        {"serial_no": START + 99, "t": START},
        {"timestamp": 523_456_789_012, "utc": iso(START)},
        {"timestamp": 60, "rxtime": "20260528202642"},
        {"year": 2026, "month": 5, "day": 28, "hour": 20, "minute": 26, "second": 42},
        {"time": "20:26:42", "gps_stamp": iso(START)},
        {"received_at": iso(START + 9), "eta": iso(START + 99), "position_time": iso(START)},
        {"date": "2026-05-28", "time": "202642"},
        {"date": 20260528, "time": 202642},
        {"now": START + 30, "seen_pos": 30},
    ],
)
def test_the_best_time_wins(columns):
    rows = [PLACE | columns]
    for result in (decode(*rows), read(json_lines(rows)), read(as_csv(rows))):
        assert [report["time"] for report in result.reports] == [START], result


def test_a_time_may_lie_one_level_down_and_an_old_one_is_not_that_of_its_import():
    assert one({"time": 42, "meta": {"time_utc": iso(START)}})["time"] == START
    assert one({"time": 42, "schedule": {"time": iso(START)}})["time"] == 42
    assert one({"time": 6e8, "created_at": iso(START)})["time"] == 6e8


def test_a_mapped_time_is_never_overruled():
    assert one({"t": 12, "time": iso(START)}, fields={"time": "t"})["time"] == 12


@pytest.mark.parametrize(
    "name",
    [
        "vehicle_id",
        "deviceId",
        "Bus No",
        "IMEI",
        "truck_name",
        "registration",
    ],
)
def test_a_column_that_names_the_vehicle_is_its_track(name):
    assert one({name: "V7"})["track"] == "V7"
    assert one({name: "V7", "track": "1"})["track"] == "1"


def test_a_device_that_is_in_two_places_at_once_is_no_vehicle():
    rows = [BARE | {"device_id": "camera", "lat": 59 + n / 100} for n in range(3)]
    assert ["track" in report for report in read(json_lines(rows)).reports] == [False] * 3


@pytest.mark.parametrize(
    ("columns", "course"),
    [
        ({"bearing": 75, "speed": 3}, 75),
        ({"Direction": 75, "speed": 3}, 75),
        ({"track_angle": 75}, 75),
        ({"direction": 1, "speed": 3}, None),
        ({"azimuth": 75, "speed": 3, "distance": 900}, None),
    ],
)
def test_a_column_that_holds_the_course_is_the_course(columns, course):
    assert one(columns).get("course_deg") == course


@pytest.mark.parametrize("flag", [{"valid": False}, {"fix": 0}, {"status": "V"}, {"gps_mode": 1}])
def test_a_row_that_says_it_has_no_fix_is_refused(flag):
    result = decode(BARE | flag)
    assert (result.reports, "had no fix" in result.rejected[0]) == ([], True)


def test_of_gpsds_records_only_a_fix_is_a_report():
    kinds = [("GST", 3), ("TPV", 1), ("TPV", 3)]
    result = decode(*(BARE | {"class": kind, "mode": mode, "device": "d"} for kind, mode in kinds))
    assert (len(result.reports), result.rejected) == (1, [])


def test_cells_padded_with_zero_bytes_are_text():
    data = b"time,lat\0\0,lon\n%d,59.25\0\0\0,15.5\0\n" % START
    assert [report["lat"] for report in read(data).reports] == [59.25]


def test_the_default_id_tells_scans_apart_and_identical_rows_are_named():
    assert one({"scan": 1})["id"] != one({"scan": 2})["id"]
    result = decode(*[BARE | {"sensor": "post", "types": ["tank"]}] * 4)
    assert ["write one with count = 4" in text for text in result.warnings] == [True]
