"""Records that Confluent's serializers write, and a real registry describes."""

import base64
import json
import ssl

import pytest
import trustme
from confluent_kafka.schema_registry import Schema, SchemaReference, header_schema_id_serializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer

from stream_agg import load_config
from stream_agg._cli.main import main
from stream_agg._formats.decoder import ReportDecoder
from stream_agg._formats.problems import describe
from stream_agg._formats.schemas.registry import Registry, RegistryAwayError
from stream_agg._formats.writers.reports import report_maps
from tests.formats.samples import BARE, START
from tests.support.registry import Apicurio, Gateway
from tests.support.rig import command, wait_until
from tests.support.serializers import (
    avro_record,
    avro_writer,
    client_of,
    compiled,
    protobuf_writer,
    writer_of,
)

BARE_SCHEMA = avro_record("Bare", time="double", lat="double", lon="double")
TEXTS = dict.fromkeys(("id", "area", "sensor"), "string")
NUMBERS = dict.fromkeys(("time", "lat", "lon", "error_m"), "double")
PLOT_SCHEMA = avro_record("Plot", **TEXTS, **NUMBERS, types={"type": "array", "items": "string"})
PLACES = 'syntax = "proto3"; package estate; message Place { double lat = 1; double lon = 2; }'
PLOTS = """
syntax = "proto3";
package estate;
import "places.proto";
import "google/protobuf/timestamp.proto";
message Plot {
  string id = 1; string area = 2; string sensor = 3; repeated string types = 4;
  double time = 5; double lat = 6; double lon = 7; double error_m = 8;
}
message Log {
  message Note { string text = 1; }
  message Fix { google.protobuf.Timestamp time = 1; Place position = 2; }
}
"""


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    with Apicurio(tmp_path_factory.mktemp("registry")) as running:
        yield running


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    return compiled(tmp_path_factory.mktemp("protos"), places=PLACES, plots=PLOTS)


@pytest.fixture
def gateway(registry):
    with Gateway(registry) as running:
        yield running


def decoded(urls, *values):
    decoder = ReportDecoder(load_config(), lambda _: None, Registry(urls))
    batch, rejections = decoder.decode(values, range(len(values)))
    places = [{key: each[key] for key in BARE} for each in report_maps(batch)]
    return places, list(map(describe, rejections))


def test_a_schema_may_evolve_and_refer_to_others(registry, prefix):
    place = avro_record("Place", lat="double", lon="double")
    client_of(registry.url).register_schema(f"{prefix}.place", Schema(json.dumps(place), "AVRO"))
    later = avro_record("Bare", note=["null", "string"], time="long", position="estate.Place")
    reference = SchemaReference("estate.Place", f"{prefix}.place", 1)
    old = avro_writer(registry.url, prefix, BARE_SCHEMA)(BARE)
    new = avro_writer(registry.url, prefix, Schema(json.dumps(later), "AVRO", [reference]))(
        {"note": None, "time": START, "position": BARE}
    )
    assert old[:5] != new[:5]
    assert decoded([registry.url], old, new, old) == ([BARE] * 3, [])


def test_protobuf_with_imports_and_nested_messages_and_json_schema(registry, prefix, messages):
    Fix, Plot = messages("estate.Log.Fix"), messages("estate.Plot")
    fix = Fix(time={"seconds": START}, position={"lat": BARE["lat"], "lon": BARE["lon"]})
    schema = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "Plot"}
    in_json = JSONSerializer(json.dumps(schema), client_of(registry.url))
    values = [
        protobuf_writer(registry.url, prefix, Fix)(fix),
        protobuf_writer(registry.url, prefix, Plot)(Plot(**BARE)),
        writer_of(in_json, f"{prefix}.json")(BARE),
        json.dumps(BARE).encode(),
    ]
    assert decoded([registry.url], *values) == ([BARE] * 4, [])


def test_a_bad_record_is_rejected_alone(registry, prefix):
    good = avro_writer(registry.url, prefix, BARE_SCHEMA)(BARE)
    places, rejected = decoded([registry.url], good[:-1], b"\0\0\1\0\0" + good[5:], good, good[:4])
    assert places == [BARE] and len(rejected) == 3
    assert "cut off" in rejected[0] and "has no schema 65536" in rejected[1]


def test_only_the_registrys_own_word_rejects_a_record(registry, gateway, prefix):
    value, gateway.is_away = avro_writer(registry.url, prefix, BARE_SCHEMA)(BARE), True
    assert decoded([gateway.url, registry.url], value) == ([BARE], [])
    for url in (gateway.url, f"{registry.url}/wrong"):
        with pytest.raises(RegistryAwayError):
            decoded([url], value)


BASIC = {"Authorization": "Basic " + base64.b64encode(b"key:s@cret").decode()}
TRUSTING = "--schema-registry-ca ca --schema-registry-cert client"
LOGIN = "--schema-registry-user key --schema-registry-password-file password"


@pytest.mark.parametrize(
    ("flags", "needs", "problem"),
    [
        (f"{TRUSTING} {LOGIN}", BASIC, None),
        (f"{TRUSTING} --schema-registry https://key:s%40cret@HOST", BASIC, None),
        (
            f"{TRUSTING} --schema-registry-token-file password",
            {"Authorization": "Bearer s@cret"},
            None,
        ),
        (
            f"{TRUSTING} {LOGIN} --schema-registry-token-url https://HOST/token "
            "--schema-registry-headers target-sr-cluster=lsrc-1",
            {"Authorization": "Bearer granted", "target-sr-cluster": "lsrc-1"},
            None,
        ),
        (f"{TRUSTING} {LOGIN}", {"Authorization": "other"}, "answers 401"),
        (LOGIN, BASIC, "--schema-registry-ca"),
    ],
)
def test_logins_and_tls(registry, prefix, tmp_path, monkeypatch, capfd, flags, needs, problem):
    monkeypatch.chdir(tmp_path)
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.configure_trust(context)
    context.verify_mode = ssl.CERT_REQUIRED
    authority.cert_pem.write_to_path("ca")
    authority.issue_cert("client").private_key_and_cert_chain_pem.write_to_path("client")
    (tmp_path / "password").write_text("s@cret\n")
    (tmp_path / "dump").write_bytes(
        2 * (avro_writer(registry.url, prefix, BARE_SCHEMA)(BARE) + b"\n")
    )
    with Gateway(registry, context) as gateway:
        gateway.needs = needs
        words = flags.replace("HOST", gateway.url.removeprefix("https://")).split()
        code = main(["check", "dump", "--schema-registry", gateway.url, *words])
    out, err = capfd.readouterr()
    assert (code, problem in err) == (1, True) if problem else "2 good reports" in out, err
    assert "cret" not in out + err


def test_the_router_waits_for_the_registry_and_loses_nothing(rig, small, gateway, messages):
    """Each area has a producer of another kind. Two have the schema's id in a header."""
    Plot, headers, topic = messages("estate.Plot"), [], rig.topic("reports")
    in_header = {"schema.id.serializer": header_schema_id_serializer}
    framed, headed = (
        protobuf_writer(gateway.url, f"{topic}.p", Plot, headers, **way) for way in ({}, in_header)
    )
    writers = {
        "area-2": avro_writer(gateway.url, topic, PLOT_SCHEMA, headers),
        "west": avro_writer(gateway.url, topic, PLOT_SCHEMA, headers, **in_header),
        "north": lambda report: framed(Plot(**report)),
        "south": lambda report: headed(Plot(**report)),
    }
    records = []
    for report in small.reports:
        records.append((report["area"], writers[report["area"]](report), headers.copy()))
        headers.clear()
    assert {key for key, _, own in records if own} == {"west", "south"}
    records.insert(9, (None, records[0][1][:-9], []))
    rig.create("reports", 1)
    rig.put("reports", records)

    gateway.is_away = True
    worker = rig.start(small, "--schema-registry", gateway.url)
    wait_until(lambda: worker.logged("answers 503", "warning"))
    status, text = worker.get("/readyz")
    assert (status, "schema registry" in text, worker.get("/healthz")[0]) == (503, True, 200)
    gateway.is_away = False
    rig.expect(small.pictures)
    assert [(each["offset"], each["cause"]) for each in rig.rejected(1)] == [("9", "malformed")]
    worker.ready()
    flags = "--config", small.config, "--schema-registry", gateway.url
    assert (
        command("replay", f"kafka://{rig.broker.address}/{topic}", *flags).stdout == small.replayed
    )
