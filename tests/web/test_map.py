"""The canvas: what it shows at each zoom, scale and place."""

import random
import re

import pytest
from playwright.sync_api import expect

from stream_agg import Config
from stream_agg._web.tiles import Tiles
from tests.web.forces import battalions, doubtful_platoon, entity, picture
from tests.web.screen import (
    click_symbol,
    expect_vehicles,
    ink,
    levels_shown,
    look_up,
    scene,
    show,
    symbols,
)
from tests.web.serving import eventually


def levels_on_zooming_out(page):
    seen = []
    for _ in range(12):
        [level] = levels_shown(page)
        if level not in seen:
            seen.append(level)
        if level == "battalion":
            break
        page.get_by_label("Zoom out").click()
    return seen


@pytest.mark.parametrize(
    ("origin", "spacing_m", "max_speed_mps", "scale"),
    [((50, 10), 60, 20, r"\d+ m"), ((-17, 180), 60, 20, r"\d+ m"), ((41, 0), 0.7, 2, r"\d m")],
    ids=["tanks", "date-line", "walkers"],
)
def test_detail_follows_the_zoom(page, make_site, origin, spacing_m, max_speed_mps, scale):
    vehicles = {"types": ["tank"], "max_speed_mps": max_speed_mps}
    site = make_site(config=Config.from_dict({"vehicles": vehicles}))
    show(page, site, battalions(2, origin, spacing_m))
    whole = scene(page)
    xs = [item["x"] for item in whole["symbols"] + whole["marks"]]
    assert min(xs) > 0 and max(xs) < whole["width"]
    assert max(xs) - min(xs) > whole["width"] / 2
    look_up(page, "b0.0.0")
    assert {f"b0.0.0.{i}" for i in range(4)} <= symbols(page).keys()
    assert "b0.0.0" in {outline["id"] for outline in scene(page)["outlines"]}
    expect(page.locator(".leaflet-control-scale")).to_have_text(re.compile(f"^{scale}$"))
    page.keyboard.press("Escape")
    assert levels_on_zooming_out(page) == ["vehicle", "platoon", "company", "battalion"]


def test_unit_astride_the_date_line_is_drawn_in_one_piece(page, site):
    show(page, site, entities := battalions(1, (-17, 179.9997)))
    assert {e.lon > 0 for e in entities} == {True, False}
    lons = {e.id: e.lon % 360 for e in entities}
    order = [lons[item["id"]] for item in sorted(symbols(page).values(), key=lambda s: s["x"])]
    assert len(order) >= 9 and order == sorted(order)


def test_click_inside_an_outline_chooses_the_unit_and_one_outside_nothing(page, site):
    show(page, site, doubtful_platoon())
    a, b = (symbols(page)[key] for key in ("v3", "v4"))
    page.locator("#map").click(position={"x": (a["x"] + b["x"]) / 2, "y": a["y"] + 15})
    expect(page.locator("#explain header .id")).to_have_text("p1")
    page.locator("#map").click(position={"x": 100, "y": 100})
    expect(page.locator("#explain")).to_be_hidden()


def test_symbol_counts_those_that_it_hides_and_never_hides_another_side(page, site):
    crowd = [entity(f"v{i}", affiliation="friend" if i < 28 else "hostile") for i in range(30)]
    show(page, site, [*crowd, entity("away", lat=50.2)])
    drawn = symbols(page)
    assert {key: s["hiding"] for key, s in drawn.items()} == {"v0": 27, "v28": 1, "away": 0}
    assert drawn["v28"]["x"] - drawn["v0"]["x"] >= 15


def test_heading_mark_points_along_the_course_and_only_when_moving(page, site):
    # The last has no room for its label on the right, so it is one with ink on its left anyway.
    courses = {"unknown": (None, None), "north": (8, 0), "parked": (0.1, 90), "west": (8, 270)}
    show(
        page,
        site,
        [
            entity(key, lon=10 + i / 100, speed_mps=speed, course_deg=course)
            for i, (key, (speed, course)) in enumerate(courses.items())
        ],
    )

    def marks():
        return {
            key: (ink(page, s["x"] - 28, s["y"], 4) > 0, ink(page, s["x"], s["y"] - 28, 4) > 0)
            for key, s in symbols(page).items()
        }

    none = (False, False)
    wanted = {"west": (True, False), "north": (False, True), "parked": none, "unknown": none}
    eventually(lambda: marks() == wanted)


def test_sides_differ_in_shape_even_as_small_marks(page, site):
    page.goto(site.url)
    shapes = page.evaluate("""async () => {
      const { Sprites } = await import("./static/map/sprites.js");
      return ["friend", "hostile", "neutral", "unknown"].map((affiliation) => {
        const bitmap = new Sprites().mark({ affiliation }, 3.5);
        const { data } = bitmap.getContext("2d").getImageData(0, 0, bitmap.width, bitmap.height);
        return data.filter((_, i) => i % 4 === 3).map((alpha) => alpha > 128).join("");
      });
    }""")
    assert len(set(shapes)) == 4


def test_ten_thousand_vehicles_draw_only_what_is_in_view(page, site):
    show(page, site, battalions(280))
    expect_vehicles(page, 10_080)
    assert levels_shown(page) == {"battalion"}
    site.publish(picture(battalions(280, east_m=50), 1))
    expect(page.locator("#time")).to_contain_text(":45 UTC")
    look_up(page, "b141.1.2")
    click_symbol(page, "b141.1.2.3")
    expect(page.locator("#explain header")).to_contain_text("b141.1.2.3")
    assert sum(len(scene(page)[part]) for part in ("symbols", "marks", "outlines")) < 100
    page.get_by_role("searchbox").fill("tank")
    expect(page.locator("#found")).to_have_text("13,720 matches")
    assert page.evaluate("document.querySelectorAll('*').length") < 700


def test_dense_crowd_is_thinned_and_keeps_both_sides(page, site):
    rng = random.Random(1)
    sides = ("friend", "hostile")
    crowd = [
        entity(f"{side}{i}", affiliation=side, lat=rng.gauss(50, 0.02), lon=rng.gauss(10, 0.02))
        for side in sides
        for i in range(2500)
    ]
    show(page, site, [*crowd, entity("away", lat=51)])
    marks = [mark["id"] for mark in scene(page)["marks"]]
    assert len(marks) < 1000
    assert 0.35 < sum(key.startswith("friend") for key in marks) / len(marks) < 0.65


def test_tiles_come_from_the_given_address(page, make_site):
    tile_server = make_site()
    tiles = Tiles(tile_server.url + "tiles/{z}/{x}/{y}.svg", "© <b>Mapper</b>")
    image = '<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256"/>'
    page.route("**/tiles/**", lambda route: route.fulfill(body=image, content_type="image/svg+xml"))
    show(page, make_site(tiles=tiles), battalions(1))
    expect(page.locator(".leaflet-tile-loaded").first).to_be_attached()
    expect(page.locator("#credit")).to_have_text("© <b>Mapper</b>")


def test_every_width_shows_the_map_beside_the_explanation(page, site):
    show(page, site, battalions(2))
    look_up(page, "b1.0")
    for width, height in [(1920, 1080), (1024, 768), (740, 360), (360, 740)]:
        page.set_viewport_size({"width": width, "height": height})
        for part in ("#map", "#explain h2", "#state", "#time", "#area", "#speed", "#slider"):
            expect(page.locator(part)).to_be_in_viewport(ratio=0.99)
        assert page.locator("#map").bounding_box()["width"] >= 360
