"""The CSV, the printed page and a link hold what the screen does."""

import csv
from pathlib import Path

import pytest
from playwright.sync_api import expect

from stream_agg._model.picture import AppliedCorrection, Change
from tests.web.forces import battalions, entity, picture, sensor, time_of, unseen
from tests.web.screen import on_map, scene, show
from tests.web.standing import standing_force

A4_TEXT_PX = 688  # 210 mm, less the page's margins

_BROKEN_WORDS = """(sheet) => {
  const [texts, broken] = [document.createTreeWalker(sheet, NodeFilter.SHOW_TEXT), []];
  for (let node; (node = texts.nextNode()); ) {
    for (const { 0: word, index } of node.data.matchAll(/[^\\s-]+/g)) {
      const range = new Range();
      range.setStart(node, index);
      range.setEnd(node, index + word.length);
      if (range.getClientRects().length > 1) broken.push(word);
    }
  }
  return broken;
}"""


def saved_rows(page):
    with page.expect_download() as saved:
        page.get_by_role("button", name="CSV").click()
    return list(csv.DictReader(Path(saved.value.path()).read_text("utf-8-sig").splitlines()))


def test_csv_has_what_the_screen_has_and_the_released_route_only_units(page, make_site):
    site, entities = make_site(token="word"), battalions(2)
    entities[0].name = "=<i class=planted>"
    entities.append(entity("ship", tracks={"ais": "235070762"}))
    for each in entities:
        each.confidence = 0.3 if each.id in ("ship", "b1.0") else 0.9
    site.publish(picture(entities, unseen=[unseen("u")]))
    page.goto(f"{site.url}#token=word")
    rows = {row["id"]: row for row in saved_rows(page)}
    assert rows.keys() == {each.id for each in entities} | {"u"}
    assert list(rows)[:4] == ["b0", "b0.0", "b0.0.0", "b0.0.0.0"]
    assert rows["b0"]["name"] == "'=<i class=planted>"
    assert (rows["ship"]["tracks"], rows["u"]["status"]) == ("235070762", "unseen")
    page.get_by_label("Show by confidence").select_option("Under 80%")
    expect(page.locator("#tree .id")).to_have_text([row["id"] for row in saved_rows(page)])

    token = {"Authorization": "Bearer word"}
    released = csv.DictReader(site.get("/api/orbat.csv", token).body.decode().splitlines())
    assert {row["id"] for row in released} == {e.id for e in entities if e.level != "vehicle"}
    for query in ("rows=some", "min_confidence=nan", "below_confidence=high"):
        answer = site.get(f"/api/orbat.csv?{query}", token)
        assert (answer.status, answer.body.split(b":")[0]) == (400, query.split("=")[0].encode())


def test_paper_has_ships_corrections_and_alarms_and_breaks_no_word_on_a4(page, site):
    force = [*standing_force(), entity("ship", tracks={"ais": "235070762"}, affiliation="unknown")]
    force[0].name = "<i class=planted> Northern Reconnaissance Battalion"
    force[0].corrections = [AppliedCorrection("c", "name", "S2", time_of(0), 0.0)]
    radar = sensor("radar", "suspect")
    radar.reason = "its reports disagree with everything that the other sensors say"
    rest = {"sensors": [radar], "unseen": [unseen("u")], "changes": [Change("b1.0", "gone")]}
    show(page, site, force, **rest)
    page.get_by_text("2 alarms").wait_for()
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.set_viewport_size({"width": A4_TEXT_PX, "height": 1000})
    page.emulate_media(media="print")
    expect(page.locator("#side")).to_be_hidden()
    expect(page.locator("#sheet canvas")).to_be_visible()
    for title, text in {
        "Alarms not acknowledged": "b1.0 is gone",
        "Order of battle": "12/12Held 10 minHalted 20:16:40",
        "Vehicles in no unit": "ship 235070762",
        "Unseen": "Tank platoon",
        "Corrections in force": "Named at 20:26:40 by S2Now “<i class=planted>",
        "Sensors": "its reports disagree",
        "Last events": "Gone",
    }.items():
        table = page.locator("#sheet table", has=page.get_by_text(title, exact=True))
        expect(table).to_contain_text(text)
        assert table.bounding_box()["width"] <= A4_TEXT_PX
    printed = {text.split()[0] for text in page.locator("#sheet .called").all_text_contents()}
    assert printed >= {each.id for each in force if each.level != "vehicle" or each.condition}
    assert page.locator("#sheet").evaluate(_BROKEN_WORDS) == []
    assert page.locator(".planted").count() == 0


def test_link_keeps_the_view_the_filter_and_the_time_with_nothing_selected(page, site):
    show(page, site, battalions(2), tick=2)
    scene(page)
    page.get_by_label("Show by confidence").select_option("80% or more")
    page.get_by_label("Zoom in").click()
    on_map(page, "void map.viewport.leaflet.panBy([150, 90], { animate: false })")
    view = "[map.centre.lat, map.centre.lon, map.viewport.leaflet.getZoom() / 100]"
    before = on_map(page, view)
    page.get_by_role("button", name="Link", exact=True).click()
    link = page.locator("#link").input_value()
    site.publish(picture(battalions(3), 4))
    page.goto(link)
    expect(page.locator("#state")).to_have_text("Past")
    expect(page.locator("#time")).to_contain_text("20:26:50")
    expect(page.get_by_label("Show by confidence")).to_have_value("sure")
    assert on_map(page, view) == pytest.approx(before, abs=2e-4)
    expect(page.locator("#missed")).to_be_hidden()


def test_link_says_so_when_its_time_is_gone(page, site):
    for tick in (0, 10, 11):
        site.publish(picture(battalions(1), tick))
    for time, said in {
        time_of(-5): "History no longer holds 20:26:15",
        time_of(5): "History holds no picture of 20:27:05. This is the last one before it.",
        time_of(50): "History holds no picture of 20:30:50",
        "noon": "“noon” is not a time",
    }.items():
        page.goto(f"{site.url}?time={time}")
        expect(page.locator("#missed")).to_contain_text(said)
