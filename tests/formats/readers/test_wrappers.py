import json

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.formats.samples import (
    BARE,
    REPORTS,
    START,
    collection,
    decode,
    feature,
    json_lines,
    read,
    seeded,
)

NAMES = list(REPORTS[0])
ROWS = [list(report.values()) for report in REPORTS]
BY_INDEX = {name: f"[{index}]" for index, name in enumerate(NAMES)}
BY_INDEX["speed_mps"] = {"from": BY_INDEX["speed_mps"], "unit": "m/s"}
HEADER = b"\0\0\0\0\n"  # the schema's id is a line feed
CHUNKS = [1, 7, 2**18]

# The messages, and the mapping that they need.
WRAPPED = {
    "connect": ([{"schema": {"type": "struct"}, "payload": r} for r in REPORTS], {}),
    "cloud_events": ([{"specversion": "1.0", "id": "x", "data": r} for r in REPORTS], {}),
    "named_envelope": ([{"a": {"after": r}, "op": "c"} for r in REPORTS], {"records": "a.after"}),
    "string": (list(map(json.dumps, REPORTS)), {}),
    "string_twice": ([json.dumps(json.dumps(r)) for r in REPORTS], {}),
    "list_of_strings": ([list(map(json.dumps, REPORTS))], {}),
    "string_in_envelope": ([{"body": json.dumps(r)} for r in REPORTS], {"records": "body"}),
    "paths_into_string": (
        [{"v": json.dumps(r)} for r in REPORTS],
        {"fields": {n: f"v.{n}" for n in NAMES}},
    ),
    "rows": (ROWS, {"columns": NAMES}),
    "list_of_rows": ([ROWS], {"fields": BY_INDEX}),
    "rows_under_names": ([[NAMES, *ROWS]], {}),
    "rows_in_document": (
        [{"states": ROWS}, {"states": None}],
        {"records": "states", "fields": BY_INDEX},
    ),
    "split_table": ([{"columns": NAMES, "index": [0], "data": ROWS}], {}),
    "lists_in_lists": (
        [{"units": [{"seen": REPORTS[:2]}, {"seen": []}, {"seen": REPORTS[2:]}]}],
        {"records": "units.seen"},
    ),
    "keyed": ([{"by_id": {r["id"]: r for r in REPORTS}}], {"records": "by_id.*"}),
}


def layouts(messages):
    yield json_lines(messages)
    yield "\n".join(json.dumps(message, indent=1) for message in messages).encode()
    for separator in (b"\n", b""):
        yield separator.join(HEADER + json.dumps(message).encode() for message in messages)


@pytest.mark.parametrize("name", WRAPPED)
def test_wrapped_reports_are_read_from_files_and_kafka_records_alike(name):
    messages, mapping = WRAPPED[name]
    results = [decode(*messages, **mapping)]
    results += [decode(*(HEADER + json.dumps(m).encode() for m in messages), **mapping)]
    results += [read(data, chunk=n, **mapping) for data in layouts(messages) for n in CHUNKS]
    for place, result in enumerate(results):
        assert (result.reports, result.rejected, result.warnings) == (REPORTS, [], []), place


def test_a_mapping_with_paths_into_an_envelope_still_holds():
    fields = {name: f"payload.{name}" for name in BARE}
    assert decode({"schema": {}, "payload": BARE}, fields=fields).reports == decode(BARE).reports


def test_rows_with_no_names_say_what_would_name_them():
    assert "mapping.columns" in decode(ROWS[0][:5]).rejected[0]


@pytest.mark.parametrize("chunk", CHUNKS)
@pytest.mark.parametrize("list_first", [False, True])
@pytest.mark.parametrize("indent", [None, 1])
def test_a_record_takes_what_it_lacks_from_the_document_around_it(indent, list_first, chunk):
    def document(now):
        seen = [{"lat": 1, "lon": 2}, {"lat": 3, "lon": 4, "timestamp": 5, "sensor": "b"}, {"n": 1}]
        rest = {"meta": {"now": now}, "sensor": "a", "id": "d", "count": 3, "lat": 9, "lon": 9}
        return json.dumps(
            {"seen": seen} | rest if list_first else rest | {"seen": seen}, indent=indent
        )

    data = f"{document(START)}\n{document(START + 1)}".encode()
    result = read(data, chunk=chunk, records="seen", fields={"time": "meta.now"})
    expected = [(START, 1, "a"), (START, 3, "b"), (START + 1, 1, "a"), (START + 1, 3, "b")]
    assert [(r["time"], r["lat"], r["sensor"]) for r in result.reports] == expected
    assert not any("count" in r or r["id"] == "d" for r in result.reports)
    assert ["lat: is missing" in rejection for rejection in result.rejected] == [True] * 2


def test_a_records_own_time_outranks_its_documents():
    result = decode(
        {"time": 9, "reports": [{"timestamp": 5, "lat": 1, "lon": 2}, {"lat": 1, "lon": 2}]}
    )
    assert [report["time"] for report in result.reports] == [5, 9]


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("crs_first", [False, True])
@pytest.mark.parametrize(
    ("crs", "x", "y"),
    [
        ({"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}, 255422.6, 6250835),
        ({"type": "EPSG", "properties": {"code": 32631}}, 448252, 5411933),
        ("http://www.opengis.net/def/crs/EPSG/0/25831", 448252, 5411933),
        (
            {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}},
            2.2945,
            48.8582,
        ),
    ],
)
def test_a_collections_crs_is_converted(crs, x, y, crs_first, indent):
    features = collection([{"time": START, "lat": y, "lon": x}])
    data = json.dumps(
        {"crs": crs} | features if crs_first else features | {"crs": crs}, indent=indent
    )
    for result in (read(data.encode(), chunk=9), decode(data.encode())):
        (report,) = result.reports
        assert (report["lat"], report["lon"]) == pytest.approx((48.8582, 2.2945), abs=1e-4)


@pytest.mark.parametrize("name", ["EPSG:999999", "+proj=utm +zone=31", "site grid"])
def test_an_unknown_crs_is_refused_by_its_name(name):
    result = decode(collection([BARE]) | {"crs": {"type": "name", "properties": {"name": name}}})
    assert (result.reports, [name in text for text in result.rejected]) == ([], [True])


def test_a_crs_too_far_behind_its_features_is_not_passed_over():
    data = json.dumps(collection(REPORTS * 9) | {"crs": "EPSG:3857"}, indent=1).encode()
    assert "EPSG:3857, comes too long" in read(data, limits={"record_bytes": 999}).rejected[-1]


@pytest.mark.parametrize("name", [int, str, "buses.{}".format, "bus-{}".format])
def test_a_features_id_that_comes_again_is_no_repeat(name):
    features = [
        feature(BARE | {"time": t, "lat": row + 1}) | {"id": name(row)}
        for t in (5, 6)
        for row in (0, 1)
    ]
    result = read(json_lines(features))
    assert len({report["id"] for report in result.reports}) == 4
    assert read(json_lines(features), fields={"track": "id"}).reports[3]["track"] == str(name(1))
    assert read(json_lines([feature(BARE) | {"id": "r17"}])).reports[0]["id"] == "r17"


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (b"\0\0\0\0\x07\x22" + bytes(range(40, 70)), "Avro or protobuf behind"),
        (b"Obj\x01\x04\x14avro.codec\x08null", "Avro"),
        (b"\x0a\x06\x08\x80\x01\x12\x04node\x1a\x02\x10\x01", "protobuf"),
        (b'<?xml version="1.0"?>\n<!-- x -->\n<gpx version="1.1"><trk/></gpx>', "GPX; convert it"),
        (b'<kml xmlns="http://www.opengis.net/kml/2.2"></kml>', "KML; convert"),
        (b"$GPGLL,4916.45,N,12311.12,W,225444,A*31\n", "NMEA"),
    ],
)
def test_a_format_that_is_not_read_is_refused_by_its_name(data, name):
    assert name in read(data, chunk=5).problem
    assert name in decode(data).rejected[0]


@pytest.mark.parametrize("chunk", [3, 2**18])
@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (HEADER + b"\x02\x04\x06\x08\x0c\x0e\x10\x12\x14\x16\x18\x20", "Avro"),
        (HEADER + b'{"time": 1', "cut off"),
        (HEADER + b'{"x": "' + b"y" * 2000 + b'"}', "limits.record_bytes"),
        (HEADER + b'{"x": ' + b"[" * 40 + b"]" * 40 + b"}", "limits.nesting"),
    ],
    ids=range(4),
)
def test_a_bad_framed_message_costs_only_itself(bad, cause, chunk):
    messages = [b"\0" * 8 + b"\x01" + json.dumps(report).encode() for report in REPORTS]
    data = b"\n".join([*messages[:2], bad, *messages[2:]])
    result = read(data, chunk=chunk, limits={"record_bytes": 1000})
    assert result.reports == REPORTS
    assert [text.startswith("feed, record 3") and cause in text for text in result.rejected] == [
        True
    ]


@pytest.mark.parametrize("items", [ROWS, list(map(json.dumps, REPORTS))], ids=["rows", "strings"])
def test_a_damaged_row_or_string_in_an_array_costs_only_itself(items):
    lines = list(map(json.dumps, items))
    data = "[\n" + ",\n".join([*lines[:2], lines[2][:20], *lines[2:]]) + "\n]"
    result = read(data.encode(), columns=NAMES)
    assert (result.reports, len(result.rejected)) == (REPORTS, 1)


def test_wrappers_count_towards_the_limit_on_nesting():
    text, envelope = json.dumps(BARE), BARE
    for _ in range(5):
        text, envelope = json.dumps(text), {"schema": 1, "payload": envelope}
    result = decode(text.encode(), envelope, msgpack.packb(envelope), limits={"nesting": 4})
    assert ["limits.nesting" in rejection for rejection in result.rejected] == [True] * 3


keys = st.sampled_from(
    [
        "schema",
        "payload",
        "reports",
        "features",
        "columns",
        "data",
        "crs",
        "geometry",
        "properties",
        "time",
    ]
)
leaves = st.sampled_from([BARE, json.dumps(BARE), ROWS[0], NAMES, "{", '"[', "EPSG:3857", 1, None])
trees = st.recursive(
    leaves, lambda t: st.lists(t, max_size=3) | st.dictionaries(keys, t), max_leaves=8
)


@seeded
@given(trees, st.sampled_from([{}, {"records": "data"}, {"records": "*.data", "fields": BY_INDEX}]))
def test_no_nest_of_wrappers_breaks_a_reader_or_depends_on_its_chunks(tree, mapping):
    data = json.dumps(tree, indent=1).encode()
    assert read(data, chunk=2**18, **mapping).reports == read(data, chunk=5, **mapping).reports
    assert all(abs(report["lat"]) <= 90 for report in decode(tree, **mapping).reports)


@pytest.mark.parametrize(
    "more",
    [
        {"schema": 1, "payload": {"a": 1}},
        {"specversion": "1.0", "data": {"a": 1}},
        {"node_id": "n", "error": {"a": 1}},
    ],
)
def test_a_report_with_the_keys_of_a_wrapper_is_still_a_report(more):
    report = {"Timestamp": 5, "north": 1, "Longitude": 2}
    (found,) = decode(report | more, fields={"lat": "north"}).reports
    assert (found["time"], found["lat"], found["lon"]) == (5, 1, 2)


@pytest.mark.parametrize("schema", [0, 10, 123, 100_001, 2**31 - 1])
def test_a_registrys_header_may_have_any_id(schema):
    message = b"\0" + schema.to_bytes(4) + b'{"time": 5, "lat": 1, "lon": 2}\n'
    assert read(message * 2).reports == decode(message, message).reports
    assert len(decode(message).reports) == 1
