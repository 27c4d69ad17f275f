import json
import math

import msgpack
import pytest

from tests.formats.samples import BARE, REPORTS, WRITERS, decode, feature, json_line, read, table

BAD_FIELDS = [
    ("lat", math.nan, "NaN"),
    ("lat", 95, "from -90 to 90"),
    ("lon", 181, "from -180 to 180"),
    ("lat", True, "expected a number"),
    ("time", math.nan, "NaN"),
    ("time", None, "is missing"),
    ("time", "yesterday", "not a date"),
    ("time", "2026-05-28", "not a date with a time"),
    ("time", 1e300, "between the years"),
    ("count", 10**9, "limits.count"),
    ("id", "x" * 257, "limits.text_length"),
    ("types", ["x" * 257], "limits.text_length"),
]


@pytest.mark.parametrize(("field", "value", "cause"), BAD_FIELDS, ids=lambda v: str(v)[:12])
def test_a_bad_field_is_named_and_costs_only_its_report(field, value, cause):
    mixed = [*REPORTS[:2], REPORTS[2] | {field: value}, *REPORTS[2:]]
    results = {
        "feed, line 3": read(WRITERS["json_lines"](mixed)),
        "feed, line 1": read(WRITERS["json_array"](mixed)),
        "feed, record 3": read(WRITERS["msgpack"](mixed)),
        "2": decode(*mixed),
    }
    for place, result in results.items():
        assert result.reports == REPORTS
        (rejection,) = result.rejected
        assert rejection.startswith(f"{place}: {field}: ")
        assert cause in rejection


BAD_OPTIONAL_FIELDS = [
    ("speed_mps", math.inf, "finite"),
    ("mass", 7, "from 0 to 1"),
    ("error_m", 0, "above 0"),
    ("speed_mps", -1, "from 0"),
    ("count", 1.5, "whole number"),
    ("sensor", {"a": 1}, "expected text"),
    ("affiliation", "purple", "[mapping.affiliations]"),
    ("evidence", [{"types": ["tank"], "mass": 0.6}] * 2, "sum to 1.2"),
    ("evidence", [{"types": ["tank"]}], "needs types and mass"),
    ("course_deg", -194.6, "from 0 to 360"),
    ("id", "\ud800", "not valid text"),
    ("scan", 1.5, "expected text"),
    ("scan", "x" * 257, "limits.text_length"),
    ("level", "INFO", "not configured"),
    ("level", {"fuel": 3}, "expected text"),
    ("position", "goalkeeper", "expected MGRS"),
    ("position", 4, "expected MGRS"),
    ("error_minor_m", 5, "needs both"),
    ("error_bearing_deg", 400, "from 0 to 360"),
    ("correction", "RTK", "is a report"),
    ("correction", 0.25, "is a report"),
]


@pytest.mark.parametrize(
    ("field", "value", "cause"), BAD_OPTIONAL_FIELDS, ids=lambda v: ascii(v)[:12]
)
def test_a_bad_optional_field_costs_only_itself_with_one_warning(field, value, cause):
    good = [BARE | {"time": BARE["time"] + i, "types": ["tank"]} for i in range(3)]
    bad = [report | {field: value} for report in good]
    for result in (read(WRITERS["json_array"](bad)), decode(*bad)):
        assert (result.reports, result.rejected) == (decode(*good).reports, [])
        assert [field in text and cause in text for text in result.warnings] == [True]


def nested(depth):
    return json.dumps(BARE)[:-1].encode() + b', "x": ' + b"[" * depth + b"]" * depth + b"}"


BAD_JSON = {
    "brackets": (b"[" * 100_000, "limits.nesting"),
    "braces": (b'{"a":' * 100_000, "limits.nesting"),
    "nested_field": (nested(32), "limits.nesting"),
    "huge": (json.dumps(BARE | {"x": "y" * 2**23}).encode(), "limits.record_bytes"),
    "cut": (b'{"id": "x", "time": 17', "JSON"),
    "long_number": (b'{"time": ' + b"9" * 5000 + b"}", "JSON"),
    "surrogate": (json.dumps(BARE | {"time": "\ud800"}).encode(), "not a date"),
}


@pytest.mark.parametrize("place", [0, 3, 6])
@pytest.mark.parametrize("name", BAD_JSON)
def test_a_bad_line_costs_only_itself(name, place):
    bad, cause = BAD_JSON[name]
    lines = list(map(json_line, REPORTS))
    lines.insert(place, bad + b"\n")
    for result in (read(b"".join(lines)), decode(*lines)):
        assert result.reports == REPORTS
        assert [cause in rejection for rejection in result.rejected] == [True]
    assert read(b"".join(lines)).rejected[0].startswith(f"feed, line {place + 1}: ")


@pytest.mark.parametrize("name", BAD_JSON)
def test_a_bad_item_of_an_array_costs_only_itself(name):
    items = [json.dumps(report).encode() for report in REPORTS]
    items.insert(3, BAD_JSON[name][0])
    result = read(b"[\n" + b",\n".join(items) + b"\n]\n")
    assert result.reports == REPORTS
    assert [rejection[:14] for rejection in result.rejected] == ["feed, line 5: "]


def test_what_is_at_a_limit_is_taken():
    assert decode(nested(31), BARE | {"count": 1000, "id": "x" * 256}).rejected == []
    assert decode(BARE | {"count": 1001}, limits={"count": 2000}).rejected == []


@pytest.mark.parametrize("place", [0, 3, 6])
@pytest.mark.parametrize(
    "bad", [b"\x91" * 100_000, b"\x81\xa1a" * 100_000, b"\x83\xa1a" * 9_999, b"\xc1"], ids=len
)
def test_bad_msgpack_costs_only_itself(bad, place):
    records = list(map(msgpack.packb, REPORTS))
    # The format is told from the first bytes.
    records.insert(max(place, bad == b"\xc1"), bad)
    for result in (read(b"".join(records)), decode(*records)):
        assert (result.reports, len(result.rejected)) == (REPORTS, 1)


@pytest.mark.parametrize("name", ["json_lines", "csv", "quoted_csv"])
def test_a_line_cut_anywhere_costs_only_itself(name):
    lines = WRITERS[name](REPORTS).splitlines()
    # A cut within the last cell of a plain row leaves a row that cannot be told from a whole one.
    for size in range(2, lines[2].rindex(b",")):
        result = read(b"\n".join([*lines[:2], lines[2][:size], *lines[2:]]))
        assert (result.reports, len(result.rejected)) == (REPORTS, 1), lines[2][:size]


@pytest.mark.parametrize("name", ["json_array", "indented_geojson", "msgpack", "msgpack_array"])
def test_a_file_cut_short_keeps_its_whole_records(name):
    result = read(WRITERS[name](REPORTS)[:-60])
    assert result.reports == REPORTS[:-1]
    assert ["cut off" in rejection for rejection in result.rejected] == [True]


@pytest.mark.parametrize("indent", [None, 1])
def test_a_feature_cut_anywhere_costs_only_itself(indent):
    items = [json.dumps(feature(report), indent=indent).encode() for report in REPORTS]
    for size in range(1, len(items[2]), 3):
        data = b'{"features": [' + b",\n".join([*items[:2], items[2][:size], *items[2:]]) + b"]}"
        result = read(data)
        assert (result.reports, len(result.rejected)) == (REPORTS, 1), items[2][:size]


def test_a_foreign_first_line_does_not_decide_the_format():
    xml = b'<!DOCTYPE event [<!ENTITY a "b">]><event uid="&a;"></event>\n'
    assert read(xml + WRITERS["json_lines"](REPORTS)).reports == REPORTS
    assert read(b"[" * 100_000 + b"\n" + table(REPORTS)).reports == REPORTS
    assert "limits.nesting" in read(b"[" * 100_000).rejected[0]


def test_an_overlong_row_is_refused():
    result = read(table(REPORTS) + b"x" * 5000 + b"\n", chunk=100, limits={"record_bytes": 1000})
    assert result.reports == REPORTS
    assert result.rejected == ["feed, line 8: larger than 1,000 bytes (limits.record_bytes)"]


def test_empty_and_foreign_kafka_records():
    result = decode(None, b"", b"hello", b"17", b"[1]", b"<html/>", BARE)
    assert [rejection[0] for rejection in result.rejected] == list("012345")
    assert len(result.reports) == 1


def test_warnings_are_bounded():
    result = decode(*(BARE | {"types": f"kind {i}"} for i in range(1100)))
    assert (len(result.reports), len(result.warnings)) == (1100, 1001)
