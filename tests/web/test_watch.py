"""What a person on watch needs: what to trust, and what lies under the picture."""

import json
import random

import mgrs
import pytest
from playwright.sync_api import expect

from stream_agg._web.underlays import read_underlay
from tests.web.forces import battalions, doubtful_platoon, entity, picture, sensor, unseen
from tests.web.screen import counts, ink, look_up, scene, show, symbols
from tests.web.serving import eventually

_PIPS = """([x, y]) => {
  const pen = document.querySelector("#map canvas").getContext("2d");
  return [-6, 0, 6].filter((dx) => pen.getImageData(x + dx, y + 18, 1, 1).data[2] < 100).length;
}"""


def test_confidence_shows_without_a_click_and_filters(page, site):
    tanks = {"a": 0.97, "b": 0.6, "c": 0.2}
    show(page, site, [
        entity(key, lon=10 + i / 100, confidence=tanks[key], speed_mps=0)
        for i, key in enumerate(tanks)
    ])  # fmt: skip
    expect(page.locator("#tree .confidence")).to_have_text(["97%", "60%", "20%"])
    drawn = symbols(page)
    assert [page.evaluate(_PIPS, [drawn[key]["x"], drawn[key]["y"]]) for key in tanks] == [3, 2, 1]
    page.get_by_label("Show by confidence").select_option("50% or more")
    assert symbols(page).keys() == {"a", "b"}
    page.get_by_text("The filter hides 1").click()
    expect(page.locator("#tree .row")).to_have_count(3)


def test_filter_keeps_the_sure_members_of_a_doubtful_unit(page, site):
    entities = doubtful_platoon()
    for each in entities:
        each.confidence = 0.3 if each.id in ("p1", "v4") else 0.9
    show(page, site, entities)
    page.get_by_label("Show by confidence").select_option("80% or more")
    expect(page.locator("#tree .id")).to_have_text(["v1", "v2", "v3"])
    page.get_by_label("Show by confidence").select_option("Under 80%")
    expect(page.locator("#tree .id")).to_have_text(["p1", "v4"])


def test_quiet_sensor_and_unexplained_feed_are_plain_on_the_map(page, site):
    show(page, site, battalions(1), sensors=[sensor("drone"), sensor("<b>radar")], unexplained=0.1)
    expect(page.locator("#alerts button")).to_have_count(0)
    sensors = [sensor("drone"), sensor("<b>radar", "quiet", 240)]
    site.publish(picture(battalions(1), 1, sensors=sensors, unexplained=0.62))
    alerts = page.locator("#alerts button")
    expect(alerts).to_have_text(
        ["Sensor <b>radar quiet for 4 min", "62% of reports are unexplained"]
    )
    alerts.first.click()
    quiet = page.locator("#sensors .sensor").first
    expect(quiet).to_be_visible()
    expect(quiet.locator("dd")).to_have_text(["42 m SE", "+2.5 s", "× 1.8", "20%"])


def test_unseen_unit_stays_as_a_faded_mark_with_its_age(page, site):
    show(page, site, [], unseen=[unseen("gone", 300)])
    expect(page.locator("#tree .age")).to_have_text("5 min")
    [mark] = scene(page)["faded"]
    eventually(lambda: ink(page, mark["x"], mark["y"], 12, alpha=40) > 100)
    assert not ink(page, mark["x"], mark["y"], 12, alpha=200)
    page.locator("#map").click(position={"x": mark["x"], "y": mark["y"]})
    expect(page.locator("#explain")).to_contain_text("Unseen for 5 min")


def test_unit_known_only_from_a_report_of_it_is_drawn_at_its_level(page, site):
    reported = entity("c", "company", "tank_company", lon=10.004, lat=50.002, reports=["r"])
    show(page, site, [*doubtful_platoon(), reported])
    assert counts(page) == {"Hostile": [1, 1, 4]}
    look_up(page, "c")
    expect(page.locator("#explain .why")).to_contain_text("only from 1 report")
    assert "c" in symbols(page)


def test_the_pages_mgrs_agrees_with_the_library(page, site):
    rng = random.Random(1)
    places = [(rng.uniform(-80, 84), rng.uniform(-180, 180)) for _ in range(500)]
    places += [(rng.uniform(55, 84), rng.uniform(-1, 43)) for _ in range(300)]
    page.goto(site.url)
    found = page.evaluate(
        """async (places) => {
          const { toMgrs, toUtm, fromUtm, zoneOf } = await import("./static/mgrs.js");
          return places.map((at) =>
            [toMgrs(...at, 3), fromUtm(...toUtm(...at, zoneOf(...at)), zoneOf(...at))]);
        }""",
        places,
    )
    for place, (text, back) in zip(places, found, strict=True):
        assert text.replace(" ", "") == mgrs.MGRS().toMGRS(*place, MGRSPrecision=3)
        assert back == pytest.approx(place, abs=1e-7)


def underlay(tmp_path, document):
    (path := tmp_path / "underlay.geojson").write_text(json.dumps(document), "utf-8-sig")
    return read_underlay(path)


def test_underlay_is_drawn_under_the_picture(page, make_site, tmp_path):
    island = {"type": "Polygon", "coordinates": [[[9, 49], [11, 49, 7], [10, 51], [9, 49]]]}
    point = {"type": "Point", "coordinates": [10.01, 50]}
    features = [
        {"geometry": each, "properties": {"NAME": "<i>Pier"}} for each in (island, point, None)
    ]
    show(page, make_site(underlays=underlay(tmp_path, {"features": features})), battalions(1))
    expect(page.locator(".place")).to_have_text("<i>Pier")
    eventually(lambda: page.locator(".leaflet-overlay-pane canvas").evaluate(
        "c => c.getContext('2d').getImageData(c.width / 2, c.height / 2, 1, 1).data[3]"
    ))  # fmt: skip


def test_underlay_may_name_its_coordinate_system(tmp_path):
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32633"}}
    [feature] = underlay(tmp_path, {"type": "Point", "coordinates": [500_000, 0], "crs": crs})
    assert feature["geometry"]["coordinates"] == [15, 0]


@pytest.mark.parametrize(
    ("document", "problem"),
    [
        ({"type": "Point", "coordinates": [500_000, 6e6]}, "not in degrees"),
        ({"type": "Point", "coordinates": [None, 1]}, "not in degrees"),
        (
            {"features": [{"type": "Polygon", "coordinates": [[1, 2]]}]},
            "item 1: expected positions",
        ),
        ({"features": []}, "no geometry"),
        ([1], "expected a GeoJSON"),
    ],
)
def test_bad_underlay_is_refused_with_its_cause(tmp_path, document, problem):
    with pytest.raises(ValueError, match=problem):
        underlay(tmp_path, document)
