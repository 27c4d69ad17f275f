"""The list of events and changes, and moving through time by it."""

import pytest
from playwright.sync_api import expect

from stream_agg import Event
from stream_agg._model.picture import Change
from tests.web.forces import battalions, entity, picture
from tests.web.screen import on_map, show


@pytest.fixture
def shift(page, site):
    """Companies halt at 20:26:45, 20:26:55 and 20:27:05, and it is 20:27:10."""
    for tick in range(7):
        changes = [Change(f"b0.{tick // 2}", "halted")] if tick % 2 else []
        site.publish(picture(battalions(1), tick, changes=changes))
    page.goto(site.url)
    expect(page.locator("#events .event")).to_have_count(3)
    return page.locator("#events .event")


def test_events_say_what_and_where_are_filtered_and_lead_there(page, site):
    far = entity("far", "platoon", "supply_platoon", lat=51.5, lon=-3.25, affiliation="friend")
    site.publish(picture([*battalions(1), far]))
    site.publish(picture(battalions(1), 1, events=[Event("lost", "far", [])]))
    # Enough to push the loss out of the stream.
    events = [Event("split", "b0.0", [])] * 300 + [Event("retyped", "b0.1", [], was="tank_troop")]
    show(page, site, battalions(1), tick=2, events=events)
    rows = page.locator("#events .event")
    expect(rows.first).to_contain_text("Retyped · was tank troop")
    for count in (60, 120, 240):
        expect(rows).to_have_count(count)
        page.get_by_text("Show earlier events").click()
    expect(rows).to_have_count(302)
    expect(page.get_by_text("Show earlier events")).to_have_count(0)
    page.get_by_label("Kind of event").select_option("lost")
    expect(rows.locator(".what")).to_have_text(
        ["Supply platoon farLostFriendly · 51.500° N, 3.250° W"]
    )
    rows.click()
    expect(page.locator("#explain header .id")).to_have_text("far")
    assert on_map(page, "map.centre") == pytest.approx({"lat": 51.5, "lon": -3.25}, abs=1e-3)
    page.get_by_text("Show it at 20:26:40").click()
    expect(page.locator("#explain .why")).to_contain_text("supply platoon")


def test_vehicles_changes_do_not_bury_the_units_and_are_listed_when_asked_for(page, site, shift):
    changes = [Change("default", "restarted"), *[Change("b0.0.0.0", "moved_off")] * 250]
    site.publish(picture(battalions(1), 7, changes=changes))
    expect(shift).to_contain_text(["Restarted · the area went back", "Halted", "Halted", "Halted"])
    expect(shift).to_have_count(4)
    page.get_by_label("Level of unit").select_option("Vehicle")
    expect(shift).to_have_count(60)


def test_list_goes_on_under_a_resting_pointer(page, site, shift):
    shift.first.hover()
    site.publish(picture(battalions(1), 7, changes=[Change("b0", "weakened")]))
    expect(shift.first).to_contain_text("Weakened")


def test_click_and_keys_step_through_the_events_and_keep_the_focus(page, shift):
    time = page.locator("#time")
    shift.last.click()
    expect(time).to_contain_text("20:26:45")
    expect(page.locator("#explain header .id")).to_have_text("b0.0")
    for key in ("ArrowUp", "Enter"):
        page.keyboard.press(key)
    expect(time).to_contain_text("20:26:55")
    expect(shift.nth(1)).to_be_focused()
    page.keyboard.press(".")
    expect(time).to_contain_text("20:27:05")
    page.get_by_label("Go to the next event").click()
    expect(page.locator("#missed")).to_have_text("There is no later event.")
    page.keyboard.press(",")
    expect(time).to_contain_text("20:26:55")


def test_what_changed_since_a_chosen_time_stays_listed_as_one_goes_through_it(page, shift):
    page.locator("#slider[min='-6']").fill("-4")
    expect(page.locator("#time")).to_contain_text("20:26:50")
    page.get_by_label("Since when").select_option("Since…")
    expect(shift.locator("time")).to_have_text(["20:27:05", "20:26:55"])
    shift.first.click()
    expect(page.locator("#time")).to_contain_text("20:27:05")
    expect(shift).to_have_count(2)
    page.locator("#since-when input").fill("2026-05-28T20:27")
    expect(shift).to_have_count(1)


def test_in_the_past_every_part_says_that_the_server_is_gone(page, site, shift):
    shift.last.click()
    expect(page.locator("#state")).to_have_text("Past")
    site.stop()
    expect(page.locator("#state")).to_have_text("Disconnected")
    expect(page.locator("#warning")).to_contain_text("This is the picture at 20:26:45 UTC")
    page.get_by_label("Kind of event").select_option("halted")
    page.get_by_role("button", name="CSV").click()
    page.get_by_role("searchbox").fill("235070762")
    for part in ("#events", "#missed", "#found"):
        expect(page.locator(part)).to_contain_text("The server did not answer.")
    site.start()
    expect(shift).to_have_count(3)


def test_keyboard_reaches_the_map_before_the_events_which_are_one_stop(page, site):
    show(page, site, battalions(1), events=[Event("formed", "b0", [])] * 30)
    page.locator("#tree").focus()
    page.keyboard.press("Tab")
    expect(page.locator("#map")).to_be_focused()
    page.get_by_label("Since when").focus()
    for key in ("Tab", "ArrowDown", "ArrowDown"):
        page.keyboard.press(key)
    expect(page.locator("#events .event").nth(2)).to_be_focused()
    page.keyboard.press("Tab")
    expect(page.locator("#events :focus")).to_have_count(0)
