"""Alarms stay until they are acknowledged."""

from playwright.sync_api import expect

from stream_agg._model.picture import Change
from tests.web.forces import battalions, picture, sensor
from tests.web.screen import show
from tests.web.standing import standing_force


def test_alarms_stay_through_ticks_and_a_reload_until_acknowledged(page, site):
    force, alarms = standing_force(), page.locator("#alarms .what")
    show(page, site, force, sensors=[sensor("radar"), sensor("drone")])
    expect(page.locator("#alarm")).to_be_hidden()
    harmless = [("b0.0", "moved_off"), ("b1.1", "halted"), ("dummy", "gone")]
    company = [(key, "moved_off") for key in ("b1.2", "b1.2.0", "b1.2.1")]
    told = [*harmless, *company, ("b1.0", "gone"), ("doubt", "disputed")]
    unwell = [sensor("radar", "quiet"), sensor("drone", "suspect")]
    site.publish(picture(force, 1, changes=[Change(*each) for each in told], sensors=unwell))
    page.get_by_text("5 alarms").click()
    assert {text.removeprefix("20:26:45 ") for text in alarms.all_text_contents()} == {
        "Hostile tank company b1.2 moved off",
        "Hostile tank company b1.0 is gone",
        "Tank doubt is disputed",
        "Sensor radar went quiet",
        "Sensor drone is suspect",
    }
    page.locator("#alarms li", has_text="radar").get_by_text("Acknowledge").click()
    site.publish(picture(force, 2, sensors=unwell[:1]))
    page.reload()
    expect(page.locator("#time")).to_contain_text("20:26:50")
    page.get_by_text("4 alarms").click()
    alarms.get_by_text("is gone").click()
    expect(page.locator("#time")).to_contain_text("20:26:45")
    expect(page.locator("#explain header .id")).to_have_text("b1.0")
    page.get_by_text("Acknowledge all").click()
    expect(page.locator("#alarm")).to_be_hidden()
    site.publish(picture(force, 3, changes=[Change("b1.2", "moved_off")]))
    expect(page.locator("#alarm")).to_contain_text("1 alarm: Hostile tank company b1.2 moved off")


def test_a_crowd_of_other_changes_hides_no_alarm(page, site):
    show(page, site, battalions(2))
    changes = [Change("b1.0", "gone"), *[Change("b0.0.0.0", "halted")] * 500]
    site.publish(picture(battalions(2), 1, changes=changes))
    expect(page.locator("#alarm")).to_have_text("1 alarm: Hostile tank company b1.0 is gone")
