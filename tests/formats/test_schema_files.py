"""Avro and protobuf under a schema file, and Avro files, which hold their own."""

import io
import json
import subprocess
import sys
from datetime import UTC, datetime
from decimal import Decimal

import fastavro
import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_agg import ConfigError
from tests.formats.samples import BARE, REPORTS, START, decode, json_lines, read, seeded
from tests.support.serializers import avro_record, compiled

SCHEMA = avro_record(
    "Plot",
    id="string",
    time={"type": "long", "logicalType": "timestamp-millis"},
    sensor=["null", "string"],
    lat={"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 6},
    **dict.fromkeys(("lon", "error_m", "mass", "speed_mps"), "double"),
    types={"type": "array", "items": "string"},
)
ROWS = [
    r | {"time": datetime.fromtimestamp(r["time"], UTC), "lat": Decimal(str(r["lat"]))}
    for r in REPORTS
]

COMMON = 'syntax = "proto3"; package estate; enum Kind { KIND_UNSPECIFIED = 0; KIND_TANK = 1; }'
PLOTS = """
syntax = "proto3";
package estate;
import "common.proto";
import "google/protobuf/timestamp.proto";
import "google/type/latlng.proto";  // import "absent.proto";
message Plot {
  google.protobuf.Timestamp time = 1;
  google.type.LatLng position = 2;
  Kind type = 3;
  float mass = 4;
  double speed_mps = 5;
}
message Batch { string sensor = 1; repeated Plot reports = 2; }
"""


def datum(row, schema=SCHEMA):
    fastavro.schemaless_writer(stream := io.BytesIO(), schema, row)
    return stream.getvalue()


def container(rows, **options):
    fastavro.writer(stream := io.BytesIO(), SCHEMA, rows, **options)
    return stream.getvalue()


@pytest.fixture(scope="module")
def avsc(tmp_path_factory):
    (path := tmp_path_factory.mktemp("avro") / "plot.avsc").write_text(json.dumps(SCHEMA))
    return str(path)


@pytest.fixture(scope="module")
def protos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("protos")
    return folder, compiled(folder, common=COMMON, plots=PLOTS)("estate.Batch")


@pytest.mark.parametrize("codec", ["null", "deflate", "snappy", "xz"])
def test_an_avro_file_needs_no_setting(codec):
    data = container(ROWS, codec=codec, sync_interval=100)
    for result in (read(data, chunk=50), decode(data)):
        assert (result.reports, result.rejected, result.warnings) == (REPORTS, [], [])


def test_a_cut_avro_file_keeps_its_whole_blocks():
    result = read(container(ROWS, sync_interval=1)[:-30])
    assert (result.reports, ["record 6" in text for text in result.rejected]) == (
        REPORTS[:5],
        [True],
    )


def test_bare_avro_is_read_with_a_header_or_a_fingerprint_or_neither(avsc):
    form = fastavro.schema.to_parsing_canonical_form(SCHEMA)
    fingerprint = b"\xc3\x01" + bytes.fromhex(fastavro.schema.fingerprint(form, "CRC-64-AVRO"))
    for start in (b"", b"\0\0\0\0\7", fingerprint):
        values = [start + datum(row) for row in ROWS]
        assert decode(*values, schema=avsc).reports == REPORTS
        assert read(b"".join(values), chunk=7, schema=avsc).reports == REPORTS


def test_a_bad_record_is_rejected_alone_and_other_formats_share_the_topic(avsc):
    good = datum(ROWS[0])
    result = decode(good[:-3], good, good + b"x", BARE, msgpack.packb(BARE), schema=avsc)
    assert [report["lat"] for report in result.reports] == [59.221, 59.25, 59.25]
    assert [text.partition(": ")[0] for text in result.rejected] == ["0", "2"]
    assert "cut off" in result.rejected[0]


@pytest.mark.parametrize("name", ["plots.proto", "all.desc"])
def test_protobuf_from_text_or_descriptors(protos, name):
    folder, Batch = protos
    plot = {"time": {"seconds": START}, "position": {"latitude": 51.5}, "type": 1, "mass": 0.7}
    message = Batch(sensor="radar", reports=[plot])
    # The longitude of 0 is not sent, and is a place. Nor is the speed, which is then not known.
    expected = {"time": START, "lat": 51.5, "lon": 0, "sensor": "radar", "types": ["tank"]}
    data = message.SerializeToString()
    mapping = {"schema": str(folder / name)}
    record = decode(b"\x12\xff", data, **mapping)
    assert "not valid protobuf for estate.Batch" in record.rejected[0]
    for result in (record, read(bytes([len(data)]) + data, **mapping)):
        (report,) = result.reports
        assert report == expected | {"mass": 0.7, "id": report["id"]}


@pytest.mark.parametrize(
    ("name", "text", "problem"),
    [
        ("a.avsc", '{"type": "record"}', "Avro schema is unsound"),
        ("a.proto", 'syntax = "proto3"; message A { flot x = 1; }', "a.proto:1:.*flot"),
        ("a.proto", 'import "b.proto";', "imports 'b.proto'"),
        ("a.proto", 'syntax = "proto3"; message A {} message B {}', "mapping.message must name"),
    ],
)
def test_a_schema_of_no_use_is_a_fault_of_the_configuration(tmp_path, name, text, problem):
    (tmp_path / name).write_text(text)
    with pytest.raises(ConfigError, match=problem):
        decode(schema=str(tmp_path / name))


def test_without_a_schema_or_the_extra_the_message_says_what_to_do(monkeypatch):
    assert "--schema-registry" in decode(b"\0\0\0\0\7" + datum(ROWS[0])).rejected[0]
    monkeypatch.setitem(sys.modules, "stream_agg._formats.schemas.avro", None)
    assert "stream-agg[avro]" in read(container(ROWS)).problem


def test_json_loads_neither_library(tmp_path):
    (tmp_path / "feed.jsonl").write_bytes(json_lines(REPORTS))
    code = (
        "import sys; from stream_agg._cli.main import main; main(['check', sys.argv[1]]); "
        "sys.exit(bool({'fastavro', 'google.protobuf', 'aiokafka'} & sys.modules.keys()))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, tmp_path / "feed.jsonl"], capture_output=True
    )
    assert (done.returncode, b"6 good reports" in done.stdout) == (0, True)


@seeded
@given(st.integers(0, 2000), st.binary(min_size=1, max_size=4))
def test_no_damage_breaks_a_reader(avsc, at, patch):
    def damaged(data):
        return data[: at % len(data)] + patch + data[at % len(data) + len(patch) :]

    result = decode(damaged(datum(ROWS[0])), datum(ROWS[1]), schema=avsc)
    assert result.reports[-1] == REPORTS[1]
    result = read(damaged(container(ROWS)))
    assert result.problem or result.reports or result.rejected
