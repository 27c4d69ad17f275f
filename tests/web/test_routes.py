import json
import socket
from xml.etree import ElementTree

import pytest

from stream_agg import Config, Event
from stream_agg._web import stream
from stream_agg._web.tiles import Tiles
from tests.web.forces import battalions, entity, picture
from tests.web.serving import eventually

FIELDS = ("id", "level", "type", "affiliation", "parent", "lat", "lon", "speed_mps", "course_deg")


def streamed(entities):
    return {e.id: {name: getattr(e, name) for name in FIELDS} for e in entities}


def held(changes):
    return {key: {name: e[name] for name in FIELDS} for key, e in changes.entities.items()}


def test_picture_is_the_line_that_replay_prints(site):
    north, usual = picture(battalions(1), area="north/é 1"), picture([entity("v1")])
    site.publish(north)
    site.publish(usual)
    assert site.get("/api/picture?area=north%2F%C3%A9+1").body == north.to_json() + b"\n"
    assert site.get("/api/picture").body == usual.to_json() + b"\n"
    assert site.get("/api/areas").json() == ["default", "north/é 1"]


def test_geojson_has_a_point_for_each_entity(site):
    site.publish(picture(entities := battalions(1)))
    answer = site.get("/api/picture.geojson?area=default")
    assert answer.headers["Content-Type"] == "application/geo+json"
    features = answer.json()["features"]
    points = {f["properties"]["id"]: f["geometry"]["coordinates"] for f in features}
    assert points == {e.id: [e.lon, e.lat] for e in entities}


@pytest.mark.parametrize("path", ["/api/picture", "/api/picture.geojson"])
def test_unknown_area_is_named_in_plain_text(site, path):
    answer = site.get(f"{path}?area=%3Cb%3E")
    assert answer.status == 404
    assert answer.headers["Content-Type"].startswith("text/plain")
    assert b"'<b>'" in answer.body


def test_stream_sends_only_what_changed(site):
    site.publish(picture([entity("still"), entity("moving"), entity("leaving")]))
    with site.changes() as changes:
        assert changes.next("snapshot", "changes")[0] == "snapshot"
        after = [entity("still"), entity("moving", lat=50.1), entity("new", kind="truck")]
        site.publish(picture(after, 1))
        kind, body = changes.next("snapshot", "changes")
    assert kind == "changes"
    assert body["removed"] == ["leaving"]
    assert [patch["id"] for patch in body["entities"]] == ["moving", "new"]
    assert body["entities"][0] == {"id": "moving", "lat": 50.1}
    assert held(changes) == streamed(after)


def test_stream_keeps_events_of_skipped_pictures_and_says_what_a_lost_unit_was(site):
    site.publish(picture([entity("p1", "platoon", "tank_platoon")]))
    with site.changes() as changes:
        changes.next("snapshot")
    site.publish(picture([], 1, events=[Event("lost", "p1", [])]))
    site.publish(picture([], 2))
    with site.changes() as changes:
        [event] = eventually(lambda: changes.next("snapshot", "changes")[1]["events"])
    assert (event["kind"], event["id"], event["type"]) == ("lost", "p1", "tank_platoon")


def test_stalled_viewer_holds_up_nobody_and_then_skips_to_the_newest(site):
    ticks = 12
    site.publish(picture(battalions(100)))
    with site.changes() as stalled, site.changes() as quick:
        quick.next("snapshot")
        for tick in range(1, ticks + 1):
            site.publish(newest := picture(battalions(100, east_m=tick), tick))
            quick.next("snapshot", "changes")
            assert held(quick) == streamed(newest.entities)
        received = 0
        while held(stalled) != held(quick):
            stalled.next("snapshot", "changes")
            received += 1
    assert received < ticks / 2


def test_viewer_that_never_reads_is_dropped(site, monkeypatch):
    dropped = []
    serve = stream.Viewer.serve

    async def noting_the_end(*arguments):
        dropped.append(await serve(*arguments))
        return dropped[-1]

    monkeypatch.setattr(stream, "STALL_S", 0.2)
    monkeypatch.setattr(stream.Viewer, "serve", noting_the_end)
    site.publish(picture(battalions(200)))
    with socket.create_connection(("127.0.0.1", site.port)) as viewer:
        viewer.sendall(b"GET /api/changes HTTP/1.1\r\nHost: localhost\r\n\r\n")
        eventually(lambda: dropped)


def test_store_forgets_the_area_silent_for_longest(make_site):
    site = make_site(config=Config.from_dict({"limits": {"areas": 2}}))
    for tick, area in enumerate("abac"):
        site.publish(picture([], tick, area))
    assert site.get("/api/areas").json() == ["a", "c"]


def test_symbols_come_from_the_configuration_with_a_plain_fallback(make_site):
    site = make_site(config=Config.from_dict({"symbols": {"types": {"tank": "vessel"}}}))
    site.publish(picture([entity("a"), entity("b", kind="unheard_of")]))
    with site.changes() as changes:
        changes.next("snapshot")
    codes = [e["sidc"] for e in changes.entities.values()]
    assert codes == ["10063000000000000000", "10061500000000000000"]
    for code in [*codes, "10061000159999990000", "99999999999999999999"]:
        drawing = ElementTree.fromstring(site.get(f"/static/symbols/{code}.svg").body)
        assert drawing.find(".//{*}path") is not None


@pytest.mark.parametrize("body", [{"speed": 0}, {"speed": "fast"}, {"pause": True}, [1]])
def test_bad_playback_request_changes_nothing(site, body):
    assert site.post("/page/playback", body).status == 400
    assert (site.source.speed, site.source.paused) == (1, False)


def test_picture_topic_has_no_playback(make_site):
    assert make_site("kafka").post("/page/playback", {"paused": True}).status == 404


@pytest.mark.parametrize(
    "url", ["tiles/{z}/{x}/{y}", "http://a.test/{z}/{x}", "http://a.test; x/{z}/{x}/{y}"]
)
def test_bad_tile_address_is_refused(url):
    with pytest.raises(ValueError, match="expected an address"):
        Tiles(url)


def test_line_ends_in_text_cannot_forge_an_event(site):
    key = "a\n\nevent: changes\ndata: " + json.dumps({"removed": ["b"]})
    site.publish(picture([entity(key), entity("b")]))
    with site.changes() as changes:
        changes.next("snapshot")
        assert changes.next("status", "changes")[0] == "status"
    assert set(changes.entities) == {key, "b"}
