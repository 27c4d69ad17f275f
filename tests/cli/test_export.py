import csv
import io
import json
import re
import socket
import ssl
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

import pytest
import trustme

from stream_agg._formats.readers.pictures import read_pictures
from stream_agg._model.picture import (
    AppliedCorrection,
    Change,
    Entity,
    Picture,
    SensorStatus,
    Strength,
    UnseenUnit,
)
from tests.formats.samples import START, decode, read

AREA = 'north <&"\x01>\n.'
DECLARATION = b'<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'


def entity(name, level, kind, parent=None, members=()):
    place = {"lat": 1e-7, "lon": 15.5, "error_m": 8.0, "speed_mps": 5.0, "course_deg": 359.99}
    rest = {"affiliation": "hostile", "last_seen": "2026-05-28T20:26:40Z", "conflict": 0.0}
    return Entity(name, level, kind, list(members), parent, **place, **rest, alternatives=[])


def held_platoon():
    unit = entity("p", "platoon", "tank_platoon")
    unit.status, unit.presence, unit.missing = "held", 0.75, {"tank": 1}
    unit.first_seen, unit.halted_since = "2026-05-28T20:00:00Z", "2026-05-28T20:20:00Z"
    unit.strength = Strength(3, 4, {"tank": 2, "tracked": 1})
    return unit


def line(seconds, *tanks):
    entities = [entity(name, "vehicle", "tank", "p") for name in tanks]
    entities.append(entity("p", "platoon", "tank_platoon", members=tanks))
    return Picture(AREA, START + seconds, entities, []).to_json() + b"\n"


FIRST, SECOND = line(0, "a", "b"), line(5, "a")
KINDS = ["a-h-G-E-V-A-T"] * 2 + ["a-h-G-U-C-A", "t-x-d-d", "a-h-G-E-V-A-T", "a-h-G-U-C-A"]


@pytest.fixture
def export(command):
    Path("pictures").write_bytes(FIRST + SECOND)
    return lambda *words: command("export", "pictures", *words)


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        yield server


def address(server, scheme="tcp"):
    return f"{scheme}://127.0.0.1:{server.getsockname()[1]}"


def events(data):
    return [ElementTree.fromstring(text) for text in re.findall(rb"<event .*?</event>", data)]


def kinds(data):
    return [event.get("type") for event in events(data)]


def receive(connection, count=None):
    data = b""
    while data.count(b"</event>") != count and (piece := connection.recv(2**16)):
        data += piece
    return data


def serve(server, tls=None):
    connection, _ = server.accept()
    with tls.wrap_socket(connection, server_side=True) if tls else connection as stream:
        stream.sendall(b'<event type="t-x-takp-v"></event>')
        return receive(stream)


@pytest.mark.parametrize(
    ("words", "count"),
    [([], 5), (["--last"], 2), (["--level", "platoon"], 2), (["--area", "south"], 0)],
)
def test_gdal_opens_the_geojson(export, words, count):
    assert export("--to", "out.geojson", *words).code == 0
    summary = subprocess.check_output(["ogrinfo", "-al", "-so", "out.geojson"], text=True)
    assert f"Feature Count: {count}\n" in summary
    assert not count or ("Geometry: Point" in summary and "time: DateTime" in summary)


def test_a_feature_has_the_entitys_fields(export):
    feature = json.loads(export("--format", "geojson").out)["features"][0]
    assert feature["id"] == "a"
    assert feature["geometry"] == {"type": "Point", "coordinates": [15.5, 1e-7]}
    expected = {"id": "a", "area": AREA, "parent": "p", "sidc": "10061500001202000000"}
    assert feature["properties"].items() >= expected.items()


def test_events_have_types_links_stale_times_and_deletes(export):
    data = export("--format", "cot").out.encode()
    assert (kinds(data), data.count(b"\n")) == (KINDS, 6)
    tank, gone, platoon, delete, again, _ = events(data)
    assert (tank.get("start"), tank.get("stale")) == (
        "2026-05-28T20:26:42Z",
        "2026-05-28T20:27:12Z",
    )
    assert tank.find("point").get("lat") == "0.00000010"
    assert tank.find("detail/track").attrib == {"course": "0.0", "speed": "5.00"}
    link = {"uid": platoon.get("uid"), "type": "a-h-G-U-C-A", "relation": "p"}
    assert tank.find("detail/link").attrib == link
    assert platoon.find("detail/link") is None
    assert again.get("uid") == tank.get("uid") != gone.get("uid")
    assert delete.find("detail/link").get("uid") == gone.get("uid")
    assert delete.find("detail/__forcedelete") is not None


@pytest.mark.parametrize("name", ["out.cot", "out.geojson", "out.csv", "pictures"])
def test_no_export_is_ever_read_back_as_evidence(export, name):
    assert name == "pictures" or export("--to", name).code == 0
    data = Path(name).read_bytes()
    for result in (read(data), *([decode(data)] * (name != "out.csv"))):
        assert (result.reports, result.rejected) == ([], [])
        assert ["own output" in text for text in result.warnings] == [True], result.warnings


def test_a_unit_shows_its_echelon_name_and_confidence_and_its_rest(command):
    unit = entity("c", "company", "tank_company")
    unit.name, unit.confidence, unit.speed_mps, unit.course_deg = "Bravo", 0.875, 0.0, None
    Path("pictures").write_bytes(Picture("a", START, [unit], []).to_json())
    data = command("export", "pictures", "--format", "cot").out.encode()
    detail = events(data)[0].find("detail")
    assert detail.find("track").attrib == {"course": "0.0", "speed": "0.00"}
    assert detail.find("contact").get("callsign") == "Bravo"
    assert detail.find("__milsym").get("id")[8:10] == "15"
    assert "company: tank_company; members 0; confidence 0.88" in detail.find("remarks").text
    # A relay may drop what it does not know.
    assert read(re.sub(rb"<detail>.*</detail>", b"", data)).reports == []


def test_a_picture_is_read_back_whole(tmp_path):
    unit = held_platoon()
    unit.reports, unit.corrections = ["r"], [AppliedCorrection("c", "name", None, "t", 0.5)]
    unseen = UnseenUnit("u", "platoon", None, "Bravo", "hostile", "t", 1, 2, None, None)
    sensor = SensorStatus("radar", "ok", "t", 3, [1.5, 2.5], 0.5, 1.5, 0.25, {"type": "Polygon"})
    picture = Picture("a", START, [unit], [], [unseen], [sensor], 0.25, [Change("p", "halted")])
    (tmp_path / "pictures").write_bytes(picture.to_json() + b"\n")
    ((again,),) = read_pictures(str(tmp_path / "pictures"), pytest.fail)
    assert again.to_dict() == picture.to_dict()


def test_the_multicast_ttl_is_set_on_the_socket(export, monkeypatch):
    """Nothing is sent: the link is only looked at."""
    ttls = []

    def look(link, _events):
        ttls.append(link._socket.getsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL))

    monkeypatch.setattr("stream_agg._cli.tak_client.DatagramLink.send", look)
    for words in ([], ["--multicast-ttl", "7"]):
        assert export("--last", "--to", "udp+wo://127.0.0.1:9", *words).code == 0
    assert ttls == [1, 7]


def test_a_recording_can_be_played_as_if_it_were_now(export):
    before = time.time()
    played = events(export("--format=cot", "--now", "--speed=25").out.encode())
    first, *_, last = (datetime.fromisoformat(each.get("time")).timestamp() for each in played)
    assert first >= before - 0.001 and last >= before + 0.199


def test_markup_in_a_name_stays_text(command):
    Path("pictures").write_bytes(line(0, "<a>&\x00\n"))
    (tank, _) = events(command("export", "pictures", "--format", "cot").out.encode())
    assert tank.find("detail/contact").get("callsign") == "tank <a>&\ufffd\n"


def test_tcp_has_nothing_between_events(export, listener):
    with ThreadPoolExecutor() as pool:
        received = pool.submit(serve, listener)
        assert export("--to", address(listener)).code == 0
    lines = export("--format", "cot").out.encode().splitlines()
    assert received.result() == b"".join(DECLARATION + line for line in lines)


@pytest.mark.parametrize("scheme", ["udp", "udp+wo"])
def test_udp_has_one_event_in_each_datagram(export, scheme):
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        server.settimeout(60)
        assert export("--to", address(server, scheme)).code == 0
        assert [ElementTree.fromstring(server.recv(2**16)).get("type") for _ in KINDS] == KINDS


@pytest.mark.parametrize(
    ("words", "problem"),
    [
        (["--tls-ca=ca", "--tls-cert=client", "--tls-name=takserver"], None),
        (["--tls-ca=ca", "--tls-cert=client"], "--tls-name"),
        (["--tls-cert=client", "--tls-name=takserver"], "--tls-ca"),
        (["--tls-ca=ca", "--tls-name=takserver"], "tls://127.0.0.1"),
    ],
)
def test_tls_checks_both_sides(export, listener, words, problem):
    words = [*words, "--give-up-after=0.1"]
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("takserver").configure_cert(context)
    authority.configure_trust(context)
    context.verify_mode = ssl.CERT_REQUIRED
    authority.cert_pem.write_to_path("ca")
    authority.issue_cert("client").private_key_and_cert_chain_pem.write_to_path("client")
    with ThreadPoolExecutor() as pool:
        received = pool.submit(serve, listener, context)
        run = export("--to", address(listener, "tls"), *words)
    if problem:
        assert (run.code, problem in run.err) == (1, True), run.err
    else:
        assert (run.code, kinds(received.result())) == (0, KINDS), run.err


def test_a_pipe_is_sent_live_and_a_lost_connection_is_made_again(start, listener):
    process = start("export", "--to", address(listener))
    for picture, expected in ((FIRST, KINDS[:3]), (SECOND, KINDS[3:])):
        process.stdin.write(picture)
        process.stdin.flush()
        with listener.accept()[0] as connection:
            assert kinds(receive(connection, 3)) == expected
    process.stdin.close()
    assert process.wait() == 0
    assert b"trying again" in process.stderr.read()


def test_the_last_geojson_follows_a_pipe(start, tmp_path):
    path = tmp_path / "live.geojson"
    process = start("export", "--last", "--to", path)
    for picture, count in ((FIRST, 3), (SECOND, 2)):
        process.stdin.write(picture)
        process.stdin.flush()
        while not path.exists() or len(json.loads(path.read_bytes())["features"]) != count:
            assert process.poll() is None
            time.sleep(0.05)


def test_nobody_listening_is_a_failure(export):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        run = export("--to", address(closed))
    assert (run.code, "refused" in run.err) == (1, True)


@pytest.mark.parametrize(
    "words",
    [
        [],
        ["--to", "tcp://127.0.0.1"],
        ["--to", "udp://:6969"],
        ["--to", "127.0.0.1:8087"],
        ["--format", "cot", "--tls-ca", "ca"],
        ["--format", "cot", "--multicast-ttl", "2"],
        ["--format", "geojson", "--now"],
        ["--format", "cot", "--to", "pictures"],
    ],
)
def test_wrong_calls(export, words):
    assert export(*words).code == 2


def test_a_bad_line_is_skipped_and_no_picture_leaves_the_output_alone(command):
    Path("pictures").write_bytes(FIRST[:50] + b"\n" + SECOND)
    run = command("export", "pictures", "--to", "out.cot")
    assert (run.code, "pictures, line 1: not a picture" in run.err) == (0, True)
    Path("reports").write_text('{"time": 1, "lat": 2, "lon": 3}')
    assert command("export", "reports", "--to", "out.cot").code == 1
    assert len(events(Path("out.cot").read_bytes())) == 2


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", " \t=1"])
def test_csv_has_a_row_for_each_unit_and_no_formula(command, name):
    units = [entity("c", "company", None, members="p"), entity("p", "platoon", None, "c", "a")]
    units[0].name, units[1].name, units[1].lon = name, 'Örn, "1"\n', -15.5
    entities = [*units, entity("a", "vehicle", "tank", "p")]
    Path("pictures").write_bytes(Picture("north", START, entities, []).to_json())
    assert command("export", "pictures", "--last", "--to", "units.csv").code == 0
    text = Path("units.csv").read_bytes().decode()
    company, platoon = csv.DictReader(io.StringIO(text, newline=""))
    assert (company["id"], company["name"]) == ("c", f"'{name}")
    assert (platoon["name"], platoon["parent"], platoon["lon"]) == (units[1].name, "c", "-15.5")
    assert (platoon["members"], platoon["mgrs"]) == ("1", "28N DF 44361 00000")


def test_csv_of_all_rows_has_vehicles_and_unseen_units_too(command):
    unseen = UnseenUnit("u", "platoon", None, "Bravo", "hostile", "t", 1, 2, None, None)
    entities = [entity("p", "platoon", None, members=["v"]), entity("v", "vehicle", "tank", "p")]
    Path("pictures").write_bytes(Picture("a", START, entities, [], [unseen]).to_json())
    table = command("export", "pictures", "--format", "csv", "--rows", "all").out
    rows = [(row["id"], row["status"]) for row in csv.DictReader(io.StringIO(table))]
    assert rows == [("p", ""), ("v", ""), ("u", "unseen")]


def test_csv_has_no_control_character(command):
    unit = entity("p", "platoon", None)
    unit.name = "\x1b[2Ja\0\x9b\r=b"
    Path("pictures").write_bytes(Picture("north", START, [unit], []).to_json())
    (row,) = csv.DictReader(io.StringIO(command("export", "pictures", "--format=csv").out))
    assert row["name"] == "\ufffd[2Ja\ufffd\ufffd\ufffd=b"


def test_every_export_tells_what_is_held_and_how_strong_it_is(command):
    """The second unit is as an earlier release wrote it."""
    units = [held_platoon(), entity("q", "platoon", "tank_platoon")]
    Path("pictures").write_bytes(Picture("a", START, units, []).to_json())
    table, cot, geojson = (
        command("export", "pictures", "--format", form).out for form in ("csv", "cot", "geojson")
    )
    times = {"first_seen": "2026-05-28T20:00:00Z", "halted_since": "2026-05-28T20:20:00Z"}
    added = {"status": "held", "presence": "0.75", **times, "strength": "3", "full_strength": "4"}
    held, old = csv.DictReader(io.StringIO(table))
    after_sidc = dict(list(held.items())[19:27])
    assert after_sidc == added | {"by_type": "2 tank, 1 tracked", "missing": "1 tank"}
    assert {old[name] for name in after_sidc} == {""}

    held, old = events(cot.encode())
    assert (held.get("how"), old.get("how")) == ("m-p", "m-f")
    assert held.find("detail/stream-agg").attrib == added | {
        "level": "platoon",
        "presence": "0.750",
    }
    assert old.find("detail/stream-agg").attrib == {"level": "platoon"}
    assert (
        "strength 3 of 4 (2 tank, 1 tracked); missing 1 tank; "
        "halted since 2026-05-28T20:20:00Z; held; last seen"
    ) in held.find("detail/remarks").text

    held, old = (feature["properties"] for feature in json.loads(geojson)["features"])
    assert (held["strength"]["full"], held["sidc"][6], old["sidc"][6]) == (4, "1", "0")


@pytest.mark.parametrize(
    ("condition", "status", "digits"),
    [("damaged", "seen", "30"), ("destroyed", "held", "40"), ("decoy", "held", "11")],
)
def test_wrecks_decoys_and_disputes_are_exported_as_such(command, condition, status, digits):
    tank, unit = entity("v", "vehicle", "tank"), entity("p", "platoon", None)
    tank.condition, tank.status, tank.altitude_m = condition, status, 0.0
    unit.disputed = ["affiliation", "type"]
    Path("pictures").write_bytes(Picture("a", START, [tank, unit], []).to_json())
    table, cot, geojson = (
        command("export", "pictures", "--format", form).out for form in ("csv", "cot", "geojson")
    )
    assert next(csv.DictReader(io.StringIO(table)))["disputed"] == "affiliation, type"
    unit, tank = events(cot.encode())
    assert unit.find("detail/stream-agg").get("disputed") == "affiliation type"
    assert "affiliation and type disputed" in unit.find("detail/remarks").text
    assert tank.find("detail/contact").get("callsign") == f"tank v ({condition})"
    assert [each.find("point").get("hae") for each in (unit, tank)] == ["9999999.0", "0.00"]
    code = json.loads(geojson)["features"][1]["properties"]["sidc"]
    assert (code[6:8], tank.find("detail/__milsym").get("id")) == (digits, code)
