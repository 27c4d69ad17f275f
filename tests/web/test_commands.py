"""`demo` and `view` as users start them."""

import json
import os
import re
import socket
import subprocess
import sys
import time

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic
from playwright.sync_api import expect

from stream_agg._service.wire.picture import PictureEncoder
from tests.support.ports import free_port
from tests.web.forces import START, battalions, picture
from tests.web.screen import expect_vehicles, look_up, symbols
from tests.web.serving import eventually


def run(*words):
    command = [sys.executable, "-m", "stream_agg", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200)


def write_recording(path, scans):
    rows = [
        f"{START + 5 * scan + 1},{50 + tank / 1500},{10 + scan / 2000},tank,<i>radar</i>"
        for scan in range(scans)
        for tank in range(4)
    ]
    rows.insert(6, f"{START + 6},95,10,tank,radar")
    path.write_text("\n".join(["Timestamp,Latitude,Longitude,Type,Sensor", *rows]))
    return path


def test_demo_forms_every_level_and_explains_it(page, start, compiled):
    demo = start("demo")
    page.goto(demo.url)
    for level in ("battalion", "compan", "platoon", "vehicle"):
        expect(page.locator("#counts")).to_contain_text(level)
    page.get_by_label("Kind of event").select_option("formed")
    expect(page.locator("#events")).to_contain_text("Formed")
    page.get_by_label("Pause").click()
    expect(page.locator("#state")).to_have_text("Paused")
    entities = demo.get("/api/picture?area=default").json()["entities"]
    platoon = next(e for e in entities if e["level"] == "platoon" and e["type"])
    look_up(page, platoon["id"])
    expect(page.locator("#explain .why")).to_contain_text("Its members fill")
    assert symbols(page).keys() & platoon["members"]
    expect(page.locator("#tree .id").first).to_have_text(re.compile(r"^[A-Z]\d+$"))
    page.locator("#explain button.tile").first.click()
    expect(page.locator("#explain .reports time").first).to_be_attached()
    assert b'stream_agg_entities{level="battalion"}' in demo.get("/metrics").body
    assert demo.get("/readyz").status == 200
    assert demo.stop() == 0
    assert "Traceback" not in demo.said


def test_recording_ends_on_the_picture_of_replay_and_plays_again(start, tmp_path, compiled):
    path = write_recording(tmp_path / "tanks.csv", 30)
    demo = start("demo", path, "--speed", 0.001)
    first = eventually(lambda: (got := demo.get("/api/picture")).status == 200 and got.json())
    demo.post("/page/playback", {"speed": 1000})
    eventually(lambda: "has ended: 120 reports accepted, 1 rejected" in demo.said)
    assert demo.get("/api/picture").json() == json.loads(run("replay", path, "--last").stdout)
    assert b'reports_rejected_total{cause="invalid"} 1.0' in demo.get("/metrics").body
    demo.post("/page/playback", {"speed": 0.001, "rewind": True})
    eventually(lambda: (got := demo.get("/api/picture")).status == 200 and got.json() == first)


def test_demo_serves_while_it_compiles_and_stops_at_once(start, tmp_path):
    demo = start("demo", env={**os.environ, "STREAM_AGG_CACHE": str(tmp_path / "empty")})
    with demo.changes() as changes:
        eventually(lambda: changes.next("status")[1]["state"] == "compiling")
    assert (demo.get("/").status, demo.get("/readyz").status) == (200, 503)
    assert demo.stop() == 0
    assert "compiling" in demo.said


def test_wrong_calls_end_with_one_line(tmp_path, compiled):
    (useless := tmp_path / "useless.jsonl").write_text('{"time": 1}\n')
    with socket.create_server(("127.0.0.1", 0)) as taken:
        cases = [
            (["--http", f"127.0.0.1:{taken.getsockname()[1]}"], 1, "another address with --http"),
            (["--underlay", useless], 2, "useless.jsonl: expected a GeoJSON feature"),
            (["--tiles", "tiles.png"], 2, "--tiles: expected an address"),
            ([useless, "--http", "127.0.0.1:0"], 1, "no good report"),
        ]
        for words, code, message in cases:
            ended = run("demo", *words)
            assert (ended.returncode, "Traceback" in ended.stderr) == (code, False), ended.stderr
            assert message in ended.stderr.splitlines()[-1]


def test_view_follows_the_picture_topic(page, start, broker, prefix):
    topic, encoder, held = f"{prefix}.picture", PictureEncoder("msgpack", 100_000), {}
    admin = AdminClient({"bootstrap.servers": broker.address})
    admin.create_topics([NewTopic(topic, 1)])[topic].result()
    producer = Producer({"bootstrap.servers": broker.address})

    def publish(entities, ago_s=0):
        nonlocal held
        sent = picture(entities, area="north", start=round(time.time()) - ago_s)
        encoded = encoder.encode(sent)
        for key, value, headers in encoded.changes_since(held):
            producer.produce(topic, value, key, headers=list(headers))
        producer.flush()
        held = encoded.live
        return sent

    before = publish(battalions(3), ago_s=2)
    publish(battalions(2), ago_s=1)
    view = start("view", "--kafka", broker.address, "--prefix", prefix)
    page.goto(view.url)
    expect_vehicles(page, 72)
    sent = publish(battalions(1))
    expect_vehicles(page, 36)
    expect(page.locator("#state")).to_have_text("Live")
    look_up(page, "b0.1.1")
    expect(page.locator("#explain .why")).to_contain_text("Why is this a tank platoon?")
    assert view.get("/api/picture?area=north").json() == sent.to_dict()
    recalled = view.get(f"/api/picture?area=north&time={before.to_dict()['time']}")
    assert recalled.json() == before.to_dict()
    eventually(lambda: view.get("/readyz").status == 200)
    assert view.stop() == 0


def test_view_with_no_broker_serves_and_says_so(start, tmp_path):
    (token := tmp_path / "token").write_text("word\n")
    view = start("view", "--kafka", f"127.0.0.1:{free_port()}", "--token-file", token)
    eventually(lambda: "cannot reach Kafka" in view.said)
    paths = ("/", "/healthz", "/readyz", "/api/areas")
    assert [view.get(path).status for path in paths] == [200, 200, 503, 401]
    assert view.stop() == 0
    assert "Traceback" not in view.said
