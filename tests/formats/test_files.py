import bz2
import gzip
import json
import lzma
import re

import pytest

from tests.formats.samples import BARE, REPORTS, START, WRITERS, json_lines, read, table

CSV = table(REPORTS).decode()
TEXT_FORMATS = [name for name in WRITERS if "msgpack" not in name]


def with_decimal_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


@pytest.mark.parametrize("chunk", [1, 7, 2**18])
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_is_told_from_its_content(name, chunk):
    result = read(WRITERS[name](REPORTS), chunk=chunk)
    assert (result.reports, result.rejected, result.warnings) == (REPORTS, [], [])


@pytest.mark.parametrize("name", WRITERS)
def test_a_derived_id_is_the_same_in_every_format(name):
    unnamed = [{k: v for k, v in report.items() if k != "id"} for report in REPORTS]
    ids = [report["id"] for report in read(WRITERS[name](unnamed)).reports]
    assert ids == [report["id"] for report in read(json_lines(unnamed)).reports]
    assert len(set(ids)) == len(REPORTS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", TEXT_FORMATS)
def test_marks_wide_encodings_and_windows_line_ends(name, encoding):
    text = WRITERS[name](REPORTS).decode().replace("\n", "\r\n")
    result = read(text.encode(encoding), chunk=5)
    assert (result.reports, result.rejected) == (REPORTS, [])


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_files_also_when_joined(compress):
    data = compress(json_lines(REPORTS[:2])) + compress(json_lines(REPORTS[2:]))
    assert read(data, chunk=11).reports == REPORTS


def test_a_damaged_archive_says_so():
    packed = gzip.compress(json_lines(REPORTS))
    result = read(packed[:-8] + b"\xff" * 4 + packed[-4:] + packed, chunk=1)
    assert result.reports == REPORTS
    assert ["the compressed data is damaged" in line for line in result.rejected] == [True]


def test_a_cut_archive_keeps_what_can_be_read():
    result = read(gzip.compress(json_lines(REPORTS))[:-8])
    assert result.reports == REPORTS
    assert result.rejected == ["feed: the compressed data is cut off"]


def test_a_legacy_code_page_is_assumed_aloud_or_named():
    result = read(CSV.encode("cp1252"))
    assert result.reports == REPORTS
    assert ["mapping.encoding" in warning for warning in result.warnings] == [True]
    result = read(CSV.replace("drönare", "дрон").encode("cp1251"), encoding="cp1251")
    assert (result.reports[1]["sensor"], result.warnings) == ("дрон", [])


def test_a_stray_byte_spares_the_text_around_it():
    data = "time,lat,lon,sensor,note\n5,1,2,drönare,".encode() + b"\xe9\n"
    assert read(data).reports[0]["sensor"] == "drönare"


SAVED_TABLES = {
    "semicolons": with_decimal_commas(table(REPORTS, ";").decode()),
    "thousands": with_decimal_commas(table(REPORTS, ";").decode()).replace(";1250;", ";1.250;"),
    "quoted_commas": with_decimal_commas(WRITERS["quoted_csv"](REPORTS).decode()),
    "quoted_thousands": CSV.replace(",1250,", ',"1,250",'),
    "title": "Sightings, time and place\n[Exported] by <Ann>,,,\n\n" + CSV,
    "separator_hint": "sep=,\n" + CSV,
    "empty_rows": CSV.replace("\n", "\n\n,,,,,,,,\n"),
    "spaces": CSV.replace(",", " , "),
    "empty_columns": CSV.replace("\n", ",,\n"),
    "old_mac": CSV.replace("\n", "\r"),
    "joined": table(REPORTS[:3]).decode() + "\ufeff" + table(REPORTS[3:]).decode(),
    "comments": "# made today\n" + CSV + "# end\n",
    "capitals": CSV.replace("anti_tank", "Anti-Tank").replace("ifv|tank", "TANK or IFV"),
    "list_in_a_cell": CSV.replace("ifv|tank", "\"['ifv', 'tank']\""),
    "common_names": CSV.replace(
        "id,time,sensor,lat,lon,error_m,types,mass,speed_mps",
        "ID,Timestamp,Sensor ID,LATITUDE,Longitude (deg),Accuracy (m),Type,Confidence,Speed (m/s)",
    ),
    "line_in_a_cell": table([{"note": 'a "b",\nc'} | report for report in REPORTS]).decode(),
}


@pytest.mark.parametrize("chunk", [3, 2**18])
@pytest.mark.parametrize("name", SAVED_TABLES)
def test_tables_as_people_save_them(name, chunk):
    result = read(SAVED_TABLES[name].encode(), chunk=chunk)
    assert (result.reports, result.rejected, result.warnings) == (REPORTS, [], [])


def test_lines_are_counted_from_the_top_of_the_file():
    result = read(b'Title\n\ntime,lat,lon,note\n5,1,2,"a\nb"\n\n6,95,2,c\n')
    assert result.rejected == ["feed, line 7: lat: must be from -90 to 90, not '95'"]


def test_a_table_without_a_header_takes_its_columns_from_the_mapping():
    rows = CSV.partition("\n")[2].encode()
    assert "mapping.columns" in read(rows).problem
    assert read(rows, columns=list(REPORTS[0])).reports == REPORTS


def test_a_missing_column_names_the_setting():
    problem = read(b"When,lat,lon\n5,1,2\n").problem
    assert "no column for time among 'When', 'lat', 'lon'" in problem
    assert "[mapping.fields]" in problem


@pytest.mark.parametrize(
    ("data", "problem"),
    [(b"", "empty"), (b"PK\x03\x04abc", "save it as CSV"), (b"\x89PNG\r\n\x1a\n\0\0", "not JSON")],
)
def test_other_files_are_named_for_what_they_are(data, problem):
    assert problem in read(data).problem


def test_a_date_and_a_time_of_day_are_joined():
    assert read(b"Date,Time,Lat,Lon\n2026-05-28,20:26:42,1,2\n").reports[0]["time"] == START
    data = b"Tag,Uhr,Lat,Lon\n28.05.2026,20:26:42,1,2\n"
    assert read(data, fields={"time": ["Tag", "Uhr"]}).reports[0]["time"] == START


def test_a_file_settles_its_own_order_of_day_and_month():
    times = [r["time"] for r in read(b"time,lat,lon\n12/5/26 0:00,1,2\n13/5/26 0:00,1,2\n").reports]
    assert times[1] - times[0] == 86_400


def test_a_spreadsheets_dates_are_noticed():
    data = b"time,lat,lon\n46170.851875,1,2\n"
    assert "spreadsheet_days" in read(data).warnings[0]
    assert read(data, fields={"time": {"unit": "spreadsheet_days"}}).reports[0]["time"] == START


@pytest.mark.parametrize("indent", [None, 2])
def test_a_list_inside_a_document_is_named_by_the_mapping(indent):
    data = json.dumps({"hits": REPORTS}, indent=indent).encode() + b"\n"
    assert "mapping.records" in read(data).rejected[0]
    data = json.dumps({"ok": True, "data": {"hits": REPORTS}}, indent=indent).encode() + b"\n"
    assert read(data, records="data.hits").reports == REPORTS


@pytest.mark.parametrize("name", ["json_array", "msgpack_array", "geojson"])
def test_a_list_may_be_larger_than_a_record(name):
    result = read(WRITERS[name](REPORTS * 20), chunk=500, limits={"record_bytes": 1000})
    assert (result.reports, result.rejected) == (REPORTS * 20, [])


def test_only_points_are_sightings():
    line = {"type": "LineString", "coordinates": [[1, 2], [3, 4]]}
    result = read(json_lines([{"type": "Feature", "geometry": line, "properties": BARE}]))
    assert result.rejected == ["feed, line 1: the geometry must be a Point, not 'LineString'"]
