"""Going back: what the server keeps, and the slider."""

import math
import tracemalloc
from itertools import pairwise

import pytest
from playwright.sync_api import expect

from stream_agg import Event, load_config
from stream_agg._model.picture import Change, format_time
from stream_agg._web.store import PictureStore
from tests.web.forces import START, battalions, entity, picture, time_of, unseen
from tests.web.screen import expect_vehicles, ink, look_up, symbols
from tests.web.serving import eventually


def platoon(tick, kind="tank_platoon"):
    return entity("p", "platoon", kind, lon=10 + tick / 1000)


def test_picture_at_a_time_is_the_last_at_or_before_it(site):
    sent = [
        picture(battalions(1, east_m=tick), tick, events=[Event("retyped", "b0", [], was=None)],
                unseen=[unseen("u")], unexplained=0.1)
        for tick in range(3)
    ]  # fmt: skip
    for each in sent:
        site.publish(each)
    for time, tick in [(time_of(0), 0), (time_of(1.9), 1), (time_of(900), 2)]:
        assert site.get(f"/api/picture?time={time}").body == sent[tick].to_json() + b"\n"
    assert site.get("/api/picture?time=2026-05-28T22:26:45+02:00").json() == sent[1].to_dict()
    early = site.get(f"/api/picture?time={time_of(-1)}")
    assert (early.status, time_of(0).encode() in early.body) == (404, True)


@pytest.mark.parametrize("time", ["", "noon", "2026-05-28T20:26:40", "2026-13-01T00:00:00Z"])
def test_bad_time_is_refused(site, time):
    site.publish(picture([]))
    assert site.get(f"/api/picture?time={time}").status == 400


def test_history_of_an_entity_outlasts_it(site):
    events = [Event("formed", "p", []), Event("formed", "other", [])]
    site.publish(picture([platoon(0), entity("v")], events=events))
    site.publish(picture([platoon(1)], 1, events=[Event("split", "other", ["p"])]))
    site.publish(picture([], 2, events=[Event("lost", "p", [])]))
    story = site.get("/api/history?id=p").json()
    assert story["path"] == [{"time": time_of(t), "lat": 50, "lon": 10 + t / 1000} for t in (0, 1)]
    assert [event["kind"] for event in story["events"]] == ["formed", "split", "lost"]
    assert story["events"][-1]["lon"] == 10.001
    assert [site.get(f"/api/history{query}").status for query in ("?id=x", "")] == [404, 400]


def test_changes_are_served_beside_the_events_and_never_crowd_them_out(site):
    site.publish(picture([platoon(0)], events=[Event("formed", "p", [])]))
    crowd = [Change(f"v{number}", "moved_off") for number in range(300)]
    halted = picture([platoon(1)], 1, changes=[*crowd, Change("p", "halted")])
    site.publish(halted)
    site.publish(picture([platoon(1)], 2))
    assert site.get(f"/api/picture?time={time_of(1)}").json() == halted.to_dict()
    with site.changes() as stream:
        live = stream.next("snapshot")[1]
    past = site.get(f"/page/snapshot?time={time_of(1)}").json()
    for told in (live, past, site.get("/api/history?id=p").json()):
        assert [event["kind"] for event in told["events"]] == ["formed"]
        assert (told["changes"][-1]["change"], told["changes"][-1]["level"]) == (
            "halted",
            "platoon",
        )
    counts = [len(site.get(f"/page/events{q}").json()) for q in ("", "?kind=halted", "?changes")]
    assert counts == [1, 1, 200]


def test_history_is_an_hour_long_and_follows_a_clock_that_goes_back():
    store = PictureStore(load_config())
    for tick in (*range(0, 1000, 20), 500):
        store.publish(picture([platoon(tick)], tick))
    [path] = store.past("default").paths(["p"], -math.inf, math.inf)
    assert [point["time"] for point in path] == [time_of(t) for t in range(260, 501, 20)]


def test_over_its_budget_history_grows_coarser_and_spares_small_areas():
    store, entities = PictureStore(load_config(), history_mb=0.4), battalions(4)
    events = [Event("formed", "b0", [])]
    store.publish(picture(entities, -1))
    tracemalloc.start(12)
    for tick in range(0, 720, 2):
        store.publish(picture(entities, tick, events=events * (tick % 20 == 0)))
        if tick % 40 == 0:
            store.publish(picture([platoon(tick)], tick, "small"))
    format_time.cache_clear()
    # Other tests' threads allocate too.
    own = tracemalloc.take_snapshot().filter_traces(
        [tracemalloc.Filter(True, __file__, None, True)]
    )
    tracemalloc.stop()
    held = sum(trace.size for trace in own.traces)
    assert 200_000 < held < 450_000
    large = store.history.of("default")
    times = sorted({large.picture_at(START + 5 * tick).time for tick in range(0, 720, 2)})
    gaps = [later - earlier for earlier, later in pairwise(times)]
    assert times[0] <= START and gaps[-1] < max(gaps) < 200
    assert len(large.events_of("b0", math.inf)) == 36
    assert len(store.history.of("small").paths(["p"], -math.inf, math.inf)[0]) == 18


def test_no_history_still_serves_the_live_picture(site):
    site.store.history = PictureStore(load_config(), history_mb=0).history
    site.publish(picture([platoon(0)], events=[Event("formed", "p", [])]))
    assert site.store.history.size == 0
    assert site.get("/api/history?id=p").json() == {"path": [], "events": [], "changes": []}


def test_slider_is_one_viewers_own_and_leads_back_to_live(page, site):
    for tick in range(4):
        site.publish(picture(battalions(tick + 1), tick))
    other = page.context.new_page()
    for each in (other, page):
        each.goto(site.url)
    page.locator("#slider[min='-3']").fill("-2")
    expect_vehicles(page, 72)
    expect(page.locator("#state")).to_have_text("Past")
    site.publish(picture(battalions(5), 4))
    expect_vehicles(other, 180)
    expect(page.locator("#behind")).to_have_text("15 s back")
    page.keyboard.press("ArrowLeft")
    expect_vehicles(page, 36)
    page.get_by_text("Back to live").click()
    expect_vehicles(page, 180)
    assert page.url == site.url


def test_link_opens_a_unit_at_a_time(page, site):
    site.publish(picture([platoon(0)], area="a&b"))
    page.goto(site.url)
    look_up(page, "p")
    page.get_by_text("Copy link").click()
    link = page.locator("#link").input_value()
    site.publish(picture([platoon(1, "supply_platoon")], 1, "a&b"))
    page.goto(link)
    expect(page.locator("#explain .why")).to_contain_text("Why is this a tank platoon?")
    expect(page.locator("#state")).to_have_text("Past")
    page.goto(link.replace(time_of(0), time_of(-9)))
    expect(page.locator("#missed")).to_have_text("History no longer holds 20:25:55.")
    expect(page.locator("#explain .why")).to_contain_text("Why is this a supply platoon?")


def test_unit_has_a_trail_behind_it_and_none_ahead(page, site):
    posts = [entity(f"v{i}", lat=50.003, lon=lon) for i, lon in enumerate((9.99, 10.03))]
    for tick in range(11):
        site.publish(picture([platoon(tick), *posts], tick))
    page.goto(site.url)
    page.locator("#tree .row").first.wait_for()
    unit = symbols(page)["p"]
    eventually(lambda: ink(page, unit["x"] - 70, unit["y"], 20, alpha=50))
    assert not ink(page, unit["x"] + 70, unit["y"], 20, alpha=50)
