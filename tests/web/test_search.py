"""The search box: names, tracks and places."""

import mgrs
import pytest
from playwright.sync_api import expect

from stream_agg import Config
from tests.web.forces import entity, picture
from tests.web.screen import look_up, on_map, show, symbols


def test_short_names_are_unique_and_found_like_names_and_tracks(page, make_site):
    levels = [
        {"name": name, "span_m": 100 * (i + 1), "templates": {name: {below: 2}}}
        for i, (name, below) in enumerate([("battery", "gun"), ("brigade", "battery")])
    ]
    vehicles = {"types": ["gun"], "max_speed_mps": 20}
    site = make_site(config=Config.from_dict({"vehicles": vehicles, "levels": levels}))
    show(page, site, [
        entity("brigade-12.era", "brigade", "brigade", name="Örn"),
        entity("battery-12.era", "battery", "battery"),
        entity("vehicle-12.era"),
        entity("vehicle-120.era", tracks={"ais": "235009802"}),
    ])  # fmt: skip
    expect(page.locator("#tree .id")).to_have_text(["Br12", "Ba12", "V12", "V120"])
    asked = {"v12": "vehicle-12", "235009802": "vehicle-120", "orn": "brigade-12"}
    asked |= {"battery #12": "battery-12", "vehicle-120.era": "vehicle-120"}
    for words, key in asked.items():
        look_up(page, words)
        expect(page.locator("#explain header .id")).to_have_text(f"{key}.era")


def test_grid_reference_is_found_and_positions_show_as_mgrs(page, site):
    show(page, site, [entity("near"), entity("there", lat=50.05, lon=10.1)])
    for words in (
        "32U NA 787 447",
        "na787447",
        "787 447",
        "787447",
        "50.05, 10.1",
        "50°03'N 10°06'E",
    ):
        page.get_by_role("searchbox").fill(words)
        expect(page.locator("#found")).to_contain_text("Go to 50.0")
        expect(page.locator("#tree .id")).to_have_text(["there", "near"])
    page.keyboard.press("Enter")
    assert symbols(page).keys() == {"there"}
    page.get_by_role("button", name="MGRS").click()
    page.reload()
    look_up(page, "there")
    expect(page.locator("#explain dd").first).to_have_text("32U NA 78751 44769")


def test_short_reference_is_the_nearest_such_place_across_a_squares_edge(page, site):
    grid = mgrs.MGRS()
    lat, lon = grid.toLatLon("33VVD696005")
    show(page, site, [entity("here", lat=lat, lon=lon)])
    symbols(page)
    page.get_by_role("searchbox").fill("696 995")
    page.locator("#found button").click()
    wanted = dict(zip(("lat", "lon"), grid.toLatLon("33VVC696995"), strict=True))
    assert on_map(page, "map.centre") == pytest.approx(wanted, abs=2e-3)


def test_ship_is_found_by_its_number_behind_the_filter_and_between_its_reports(page, site):
    ship = entity("ship", tracks={"ais": "235070762"}, confidence=0.3)
    other = entity("other", lon=10.1, confidence=0.9)
    show(page, site, [ship, other])
    page.get_by_label("Show by confidence").select_option("80% or more")
    expect(page.locator("#tree .id")).to_have_text(["other"])
    look_up(page, "MMSI 235070762")
    expect(page.locator("#explain header .id")).to_have_text("ship")
    assert "ship" in symbols(page)
    site.publish(picture([other], 30))
    expect(page.locator("#time")).to_contain_text("20:29:10")
    page.keyboard.press("Escape")
    page.get_by_role("searchbox").fill("235070762")
    page.locator("#found").get_by_text("Show it at 20:26:40").click()
    expect(page.locator("#state")).to_have_text("Past")
    expect(page.locator("#explain .why")).to_be_visible()
