"""The standing force on the map: what is held, how strong it is, and where sensors look."""

import pytest
from playwright.sync_api import expect
from pyproj import Geod

from stream_agg._model.picture import SensorStatus, format_time
from stream_agg._web.drawings import draw
from stream_agg._web.lookup import level_order
from tests.web.forces import START, entity, picture, time_of
from tests.web.screen import (
    click_symbol,
    counts,
    ink,
    look_up,
    on_map,
    open_list,
    pixel_of,
    scene,
    show,
    symbols,
    writing,
)
from tests.web.serving import eventually
from tests.web.standing import box, held, looking, standing_force


def test_what_is_held_or_silent_is_faint_with_its_age_and_its_reach(page, site):
    still = {"speed_mps": 0.0, "level": "company", "kind": "tank_company", "confidence": 0.9}
    silent = entity("silent", lon=10.1, last_seen=format_time(START - 118), **still)
    show(page, site, [entity("seen", **still), held(entity("held", lon=10.05, **still)), silent])
    drawn = symbols(page)

    def solid(key):
        return ink(page, drawn[key]["x"], drawn[key]["y"], 12, alpha=240)

    eventually(lambda: solid("seen") > 100)
    assert solid("held") == solid("silent") == 0
    assert {"10 min", "118 s"} <= set(writing(page))
    expect(page.locator("#tree .age")).to_have_text(["10 min", "118 s"])
    # 2.45 sigma hold it 19 times in 20.
    edges = {m: pixel_of(page, 50 - m / 111_229, 10.05) for m in (700, 980)}
    assert ink(page, *edges[980], 12, alpha=50) and not ink(page, *edges[700], 12, alpha=50)
    click_symbol(page, "held")
    expect(page.locator("#explain")).to_contain_text(
        "Held. No report for 10 min. It is within 980 m"
    )
    expect(page.locator("#explain .trust")).to_contain_text("Here now80%")
    expect(page.locator("#explain .why")).to_contain_text("None of its members can be placed now.")


def test_held_damaged_destroyed_and_decoy_each_have_their_own_drawing(site):
    states = [
        ("seen", None),
        ("held", None),
        *(("seen", c) for c in ("damaged", "destroyed", "decoy")),
    ]
    for side in ("friend", "hostile", "neutral", "unknown"):
        codes = [site.store.config.symbols.sidc("vehicle", "tank", side, *each) for each in states]
        assert len(set(map(draw, codes))) == len(states)


def test_trail_leaves_out_where_it_was_only_guessed_to_be(page, site):
    """It is carried north while it is held, and is then found to the east."""
    for tick, (lat, lon) in enumerate([(50, 10), (50, 10.01), (50.01, 10.01), (50, 10.02)]):
        tank = entity("t", lat=lat, lon=lon, last_seen=time_of(tick), speed_mps=0.0)
        site.publish(picture([held(tank) if tick == 2 else tank], tick))
    page.goto(f"{site.url}?id=t&view=50.004,10.01,14")
    expect(page.locator("#explain .why")).to_be_visible()
    eventually(lambda: ink(page, *pixel_of(page, 50, 10.015), 6, alpha=100))
    assert not ink(page, *pixel_of(page, 50.005, 10.01), 6, alpha=100)
    path = site.get("/api/history?id=t").json()["path"]
    assert [point.get("guess", False) for point in path] == [False, False, True, False]


def test_strength_wrecks_decoys_and_disputes_show_and_sides_are_counted_apart(page, site):
    show(page, site, standing_force())
    assert counts(page) == {
        "Friendly": [1, 3, 9, 36],
        "Hostile": [1, 3, 9, 34],
        "Unknown": [0, 0, 0, 1],
    }
    expect(page.locator("#counts .besides")).to_have_text("besides 2 wrecks and 1 decoy")
    expect(page.locator("#tree [data-id='b1.0'] .strength")).to_have_text("10/12")
    expect(page.locator("#tree .mark")).to_have_text(["decoy", "disputed"])
    look_up(page, "b1.0.0")
    expect(page.locator("#explain .strength")).to_contain_text("2 of 4")
    assert {"2/4", "wreck"} <= set(writing(page))
    page.get_by_role("searchbox").fill("wreck")
    expect(page.locator("#tree .id")).to_have_text(["b1.0.0.0", "b1.0.0.1"])
    look_up(page, "disputed")
    expect(page.locator("#explain")).to_contain_text("Its sources disagree on its side.")
    assert "disputed" in writing(page)


def test_labels_have_the_short_names_of_the_tree(page, site):
    show(page, site, [entity("platoon-12.era", "platoon", "tank_platoon", name="Alpha")])
    expect(page.locator("#tree .id")).to_have_text("P12")
    assert scene(page)["labels"] == ["Alpha P12"]
    ships = [
        entity(f"vehicle-{i}.era", lat=50 + i % 5 / 50, lon=10 + i // 5 / 30) for i in range(20)
    ]
    show(page, site, ships, tick=1)
    assert set(scene(page)["labels"]) == {f"V{i}" for i in range(20)}


def test_levels_are_ordered_by_their_links_where_a_member_skips_one(site):
    parents = {"tank": "troop", "troop": "squadron", "truck": "squadron"}
    levels = {"tank": "vehicle", "truck": "vehicle", "troop": "troop", "squadron": "squadron"}
    shown = picture([entity(key, level, parent=parents.get(key)) for key, level in levels.items()])
    assert level_order(shown, site.store.config) == ["vehicle", "troop", "squadron"]


def test_looks_are_drawn_and_ground_that_nobody_looked_at_is_shaded(page, site):
    """The drone looked west at first, and now looks east, but for a blind hole."""
    east = box(50, 10.03)
    east["coordinates"] += box(50, 10.03, 0.003)["coordinates"]
    for tick in range(0, 101, 10):
        drone = looking("drone", box(50, 9.97) if tick <= 50 else east, -5 * tick)
        site.publish(picture([entity("t")], tick, sensors=[drone]))
    page.goto(f"{site.url}?view=50,10,13")
    expect(page.locator("#legend")).to_contain_text("Looking")

    def shade(lat, lon):
        x, y = pixel_of(page, lat, lon)
        return on_map(page, f"map.painter.pen.getImageData({x}, {y}, 1, 1).data[3]")

    now, hole, earlier, never = (50.007, 10.035), (50.001, 10.031), (50.007, 9.975), (50.017, 9.995)
    assert shade(*now) > shade(*hole) == shade(*earlier) == 0
    assert "drone" in writing(page)
    page.get_by_label("Shade where nobody has looked").click()
    expect(page.locator("#legend")).to_contain_text("No look for 8 min")
    assert shade(*now) < shade(*earlier) < shade(*never) == shade(*hole)


def test_what_could_not_be_learned_of_a_sensor_is_not_called_right(page, site):
    seen = time_of(0)
    suspect = SensorStatus("radar", "suspect", seen, 9, [0.0, 0.0], 0.0, 1.0, 0.0)
    suspect.rotation_deg, suspect.rejected, suspect.reason = -2.5, 1200, "it is <b>far</b> off"
    show(page, site, [entity("t")], sensors=[looking("drone", None), suspect])
    open_list(page, "Sensors")
    radar, drone = page.locator("#sensors .sensor").all()
    expect(drone.locator("dd")).to_have_text(["not known"] * 4)
    expect(radar.locator("dd")).to_have_text(
        ["none found", "none found", "× 1.0", "0%", "2.5° left", "1,200"]
    )
    expect(radar.locator(".reason")).to_have_text("It is <b>far</b> off")


def test_ruler_gives_range_and_bearing_and_goes_with_what_it_is_put_on(page, site):
    show(page, site, [entity("a"), entity("b", lat=50.02, lon=10.05)])
    page.get_by_label("Measure range and bearing").click()
    for key in "ab":
        click_symbol(page, key)
    expect(page.locator("#measured")).to_have_text("4.22 km at 058° true")
    site.publish(picture([entity("a"), entity("b", lat=49.995)], 1))
    expect(page.locator("#measured")).to_have_text("556 m at 180° true")
    page.keyboard.press("Escape")
    expect(page.locator("#measured")).to_be_hidden()
    for start, end in [((0, 179.9), (0.3, -179.8)), ((84, 10), (83, 60)), ((-35, 20), (-39, 15))]:
        metres, degrees = page.evaluate(
            """async (ends) => (await import("./static/map/ruler.js"))
              .rangeAndBearing(...ends.map(([lat, lon]) => ({ lat, lon })))""",
            [start, end],
        )
        azimuth, _, length = Geod(ellps="WGS84").inv(*start[::-1], *end[::-1])
        assert metres == pytest.approx(length, rel=1e-4)
        assert degrees == pytest.approx(azimuth % 360, abs=0.01)


@pytest.mark.parametrize(("width", "height"), [(768, 1024), (1024, 768)])
def test_on_a_tablet_the_panel_covers_nothing_and_the_slider_is_wide(page, site, width, height):
    page.set_viewport_size({"width": width, "height": height})
    show(page, site, standing_force())
    look_up(page, "b1")
    expect(page.locator("#explain .trust")).to_be_visible()
    is_on_top = """(node) => {
      const { x, y, width, height } = node.getBoundingClientRect();
      return node.contains(document.elementFromPoint(x + width / 2, y + height / 2));
    }"""
    for part in ("#counts", "#search", "#tree", "#events", "#slider", "#heading", "#map"):
        assert page.locator(part).evaluate(is_on_top), part
    assert page.locator("#slider").bounding_box()["width"] > 320
