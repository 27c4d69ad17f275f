"""The tree, the explanation, the events, the areas and the status."""

import time

from playwright.sync_api import expect

from stream_agg import Event
from stream_agg._model.picture import Alternative
from stream_agg._web import source
from tests.web.forces import battalions, doubtful_platoon, entity, picture
from tests.web.screen import click_symbol, counts, expect_vehicles, look_up, symbols
from tests.web.serving import eventually


def test_click_on_a_unit_explains_its_type(page, site):
    site.publish(picture(doubtful_platoon()))
    page.goto(site.url)
    page.locator("#tree [data-id=p1]").click()
    panel = page.locator("#explain")
    expect(panel.locator(".why")).to_contain_text("Why is this a tank platoon?")
    expect(panel.locator(".why")).to_contain_text(
        "fill 3 of the template’s 4 slots. Missing: 1 tank. 1 member has no slot."
    )
    expect(panel.locator(".fit .value")).to_have_text("0.75")
    expect(panel.locator(".slots .tile")).to_have_text(["v1", "v2", "v3", "missing", "v4"])
    expect(panel.locator(".surplus .tile")).to_have_text(["v4"])
    expect(panel.locator(".members .badge")).to_have_text(["core", "core", "core", "non-core"])
    expect(panel.locator(".alternatives li")).to_have_text(["Mechanised platoon0.21"])


def test_click_on_a_vehicle_shows_its_evidence_and_finds_it_in_the_tree(page, site):
    site.publish(picture(doubtful_platoon()))
    page.goto(site.url)
    page.locator("#tree [data-id=p1] .twisty").click()
    expect(page.locator("#tree .row")).to_have_count(1)
    click_symbol(page, "v2")
    panel = page.locator("#explain")
    expect(panel.locator(".types li")).to_have_text(["Tank0.72 – 0.95", "IFV0.04 – 0.27"])
    expect(panel.locator(".sensors li")).to_have_text(["radar2 reports", "drone1 report"])
    expect(panel.locator(".reports li")).to_have_text(["r1", "r2", "r3"])
    expect(page.locator("#tree [aria-selected=true]")).to_have_attribute("data-id", "v2")
    site.publish(picture([], 1))
    expect(panel).to_contain_text("It is not in the picture at this time.")


def test_search_and_keys_walk_the_tree(page, site):
    site.publish(picture(battalions(2)))
    page.goto(site.url)
    assert counts(page) == {"Friendly": [1, 3, 9, 36], "Hostile": [1, 3, 9, 36]}
    levels = ["battalions", "companies", "platoons", "vehicles"]
    expect(page.locator("#counts [scope=col]")).to_have_text(levels)
    page.keyboard.press("/")
    page.keyboard.type("Hostile tank_company")
    expect(page.locator("#tree .id")).to_have_text(["b1.0", "b1.1", "b1.2"])
    page.get_by_role("searchbox").fill("")
    for key in ("ArrowDown", "ArrowDown", "ArrowRight", "ArrowRight", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#explain header .id")).to_have_text("b0.0.0")
    assert "b0.0.0.0" in symbols(page)


def test_event_leads_to_its_unit(page, site):
    site.publish(picture(battalions(1), events=[Event("formed", "b0", [])]))
    page.goto(site.url)
    expect(page.locator("#events .event")).to_have_count(1)
    site.publish(picture(battalions(1), 1, events=[Event("split", "b0.1", ["b0.2"])]))
    expect(page.locator("#events b")).to_have_text(["Split", "Formed"])
    page.locator("#events .event").first.click()
    expect(page.locator("#explain header .id")).to_have_text("b0.1")


def test_area_picker_switches_pictures_and_survives_a_reload(page, site):
    site.publish(picture(battalions(1), area="north"))
    site.publish(picture(battalions(2, origin=(-30, 140)), area="south"))
    page.goto(site.url)
    expect_vehicles(page, 36)
    page.locator("#area").select_option("south")
    expect_vehicles(page, 72)
    assert symbols(page)
    page.reload()
    expect_vehicles(page, 72)


def test_markup_stays_text(page, site):
    markup = "\"'><img class=planted src=x>"
    doubts = [Alternative(markup, belief=0.1, plausibility=0.2)]
    vehicle = entity(
        f"v{markup}",
        kind=markup,
        parent=f"p{markup}",
        members=[markup],
        sensors={markup: 1},
        alternatives=doubts,
    )
    slots = {"members": [vehicle.id], "filled": {markup: [vehicle.id]}}
    unit = entity(vehicle.parent, markup, markup, **slots)
    site.publish(picture([vehicle, unit], area=markup, events=[Event("split", unit.id, [markup])]))
    page.goto(site.url)
    expect(page.locator("#area option")).to_have_text([markup])
    expect(page.locator("#events .name .id")).to_have_text(unit.id)
    look_up(page, unit.id)
    expect(page.locator("#explain .tile")).to_have_text(vehicle.id)
    assert page.locator(".planted").count() == 0
    page.locator("#explain .tile").click()
    expect(page.locator("#explain .sensors .name")).to_have_text(markup)
    assert page.locator(".planted").count() == 0


def test_page_says_that_the_engine_is_compiling(page, site):
    site.source.state = "compiling"
    page.goto(site.url)
    expect(page.locator("#notice")).to_contain_text("Compiling the engine")
    site.source.state = "running"
    site.publish(picture(battalions(1)))
    expect(page.locator("#notice")).to_be_hidden()


def test_page_marks_a_stale_picture_and_a_lost_server_and_reconnects(page, site, monkeypatch):
    monkeypatch.setattr(source, "_LEAST_STALE_S", 3600)
    site.publish(picture(battalions(1)))
    page.goto(site.url)
    state = page.locator("#state")
    expect(state).to_have_text("Playing")
    expect(page.locator("#time")).to_have_text("2026-05-28 20:26:40 UTC")
    site.store.area("default").arrived -= 3 * 3600
    expect(state).to_have_text("Stale")
    expect(page.locator("#age")).to_have_text("3 h old")
    site.stop()
    expect(state).to_have_text("Disconnected")
    expect(page.locator("#warning")).to_contain_text("This picture is not current.")
    site.publish(picture(battalions(2), 1))
    site.start()
    expect(state).to_have_text("Playing")
    expect_vehicles(page, 72)


def test_live_picture_is_judged_by_the_wall_clock(page, make_site, monkeypatch):
    monkeypatch.setattr(source, "_LEAST_STALE_S", 600)
    site = make_site("kafka")
    site.publish(picture(battalions(1), start=time.time() - 7200))
    page.goto(site.url)
    expect(page.locator("#state")).to_have_text("Stale")
    site.publish(picture(battalions(1), 1, start=time.time() - 7200))
    expect(page.locator("#state")).to_have_text("Delayed")
    site.publish(picture(battalions(1), start=time.time()))
    expect(page.locator("#state")).to_have_text("Live")
    expect(page.locator("#playback")).to_be_hidden()
    site.source.state = "unreachable"
    expect(page.locator("#warning")).to_contain_text("Kafka is out of reach")


def test_playback_controls_reach_the_source(page, site):
    site.source.can_rewind = True
    page.goto(site.url)
    page.get_by_label("Pause").click()
    expect(page.locator("#state")).to_have_text("Paused")
    asked = []
    page.once("dialog", lambda dialog: (asked.append(dialog.message), dialog.dismiss()))
    page.get_by_label("Play from the start").click()
    page.get_by_label("Speed").select_option("10")
    eventually(lambda: site.source.speed == 10)
    assert "for every viewer" in asked[0] and not site.source.rewind
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_label("Play from the start").click()
    eventually(lambda: site.source.rewind)
    assert not site.source.paused
