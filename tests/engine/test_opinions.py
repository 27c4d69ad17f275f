"""A vehicle's side, type and condition where its reports differ, with holding and without."""

from dataclasses import replace

import pytest

from stream_agg import Engine
from tests.engine.feeds import config, platoon, report, run, vehicles


@pytest.fixture(params=[0, 900], ids=["window", "holding"])
def settings(request):
    plain = config()
    return replace(plain, window=replace(plain.window, hold_s=request.param))


def by_time(*feeds):
    return sorted((each for feed in feeds for each in feed), key=lambda each: each["time"])


def two_views(first, second, until=90):
    drone = platoon(range(1, 90, 6), sensor="drone", **first)
    return by_time(drone, platoon(range(4, until, 6), 1, name="c", sensor="camera", **second))


def views(picture, *fields):
    return [tuple(vehicle.get(field) for field in fields) for vehicle in vehicles(picture)]


def units(picture):
    return [entity for entity in picture["entities"] if entity["level"] != "vehicle"]


def test_sensors_that_disagree_on_a_side_see_one_vehicle_and_that_is_told_as_it_begins(settings):
    pictures = run(two_views({"affiliation": "hostile"}, {"affiliation": "friend"}), settings)[0]
    assert views(pictures[-1], "affiliation", "disputed") == [("unknown", ["affiliation"])] * 4
    told = [c["id"] for p in pictures for c in p["changes"] if c["change"] == "disputed"]
    assert {vehicle["id"] for vehicle in vehicles(pictures[-1])} <= set(told)
    assert not any(picture["changes"] for picture in pictures[4:])


def test_a_dispute_outlasts_the_reports_that_began_it(settings):
    feed = two_views({"affiliation": "hostile"}, {"affiliation": "friend"}, until=20)
    assert (
        views(run(feed, settings)[0][-1], "affiliation", "disputed")
        == [("unknown", ["affiliation"])] * 4
    )


def test_a_few_slips_change_nothing(settings):
    feed = platoon(range(1, 120, 6), affiliation="hostile")
    for slip in (25, 41, 62, 69, 77):
        feed[slip]["affiliation"] = "friend"
    for picture in run(feed, settings)[0]:
        assert views(picture, "affiliation", "disputed") == [("hostile", None)] * 4


def test_a_sensor_may_change_its_mind(settings):
    feed = platoon(range(1, 60, 6), affiliation="hostile")
    feed += platoon(range(61, 180, 6), affiliation="friend")
    pictures = run(feed, settings)[0]
    assert views(pictures[-1], "affiliation", "disputed") == [("friend", None)] * 4
    assert len({vehicle["id"] for picture in pictures for vehicle in vehicles(picture)}) == 4


@pytest.mark.parametrize("sensor", ["radar", "another"])
def test_mingled_forces_stay_apart(settings, sensor):
    ours = platoon(range(1, 120, 6), 1, 30, "f", affiliation="friend", sensor=sensor)
    picture = run(by_time(ours, platoon(range(1, 120, 6), affiliation="hostile")), settings)[0][-1]
    found = [(v["affiliation"], *{id_[0] for id_ in v["members"]}) for v in vehicles(picture)]
    assert sorted(found) == [("friend", "f")] * 4 + [("hostile", "t")] * 4


def test_a_sighting_that_gives_a_tracked_platoon_another_side_disputes_it(settings):
    told = report(56, 456, count=4, types=["tank"], affiliation="hostile", sensor="patrol")
    feed = by_time(platoon(range(1, 70, 6), affiliation="friend"), [told])
    picture = run(feed, settings)[0][-1]
    assert views(picture, "affiliation", "disputed") == [("unknown", ["affiliation"])] * 4


def test_a_type_is_disputed_by_a_sensor_that_keeps_naming_another_and_not_by_a_slip(settings):
    picture = run(two_views({}, {"types": ["ifv"]}), settings)[0][-1]
    assert views(picture, "disputed") == [(["type"],)] * 4
    feed = two_views({}, {})
    for slip in feed[::7]:
        slip["types"] = ["ifv"]
    assert views(run(feed, settings)[0][-1], "type", "disputed") == [("tank", None)] * 4


def parked(seconds, **fields):
    fields = {"sensor": "drone", "types": ["tank"], **fields}
    return [report(second, 60 * tank, **fields) for second in seconds for tank in range(4)]


@pytest.mark.parametrize(
    ("condition", "platoons"), [("damaged", 1), ("destroyed", 0), ("decoy", 0)]
)
def test_wrecks_and_decoys_are_shown_and_are_in_no_unit(settings, condition, platoons):
    feed = parked(range(1, 60, 6)) + parked(range(61, 120, 6), condition=condition)
    picture = run(feed, settings)[0][-1]
    assert views(picture, "condition") == [(condition,)] * 4
    assert min(vehicle["presence"] for vehicle in vehicles(picture)) > 0.9
    assert len(units(picture)) == platoons


def test_one_report_of_a_wreck_among_many_is_a_slip(settings):
    feed = parked(range(1, 120, 6))
    feed[0]["condition"] = feed[-1]["condition"] = "destroyed"
    assert views(run(feed, settings)[0][-1], "condition") == [(None,)] * 4


def test_a_wreck_stays_one_under_a_sensor_that_cannot_tell_and_through_a_restart(settings):
    told = parked([20], sensor="patrol", condition="destroyed")
    engine = Engine(settings)
    engine.push(by_time(parked(range(1, 150, 6)), told))
    picture = Engine.restore(engine.save(), settings).push(parked(range(151, 300, 6)))[-1]
    assert views(picture.to_dict(), "condition") == [("destroyed",)] * 4


def test_a_held_vehicle_keeps_its_condition_and_altitude():
    settings = replace(config(), window=replace(config().window, hold_s=900))
    feed = parked(range(1, 60, 6), condition="decoy", altitude_m=140)
    picture = run([*feed, *(report(s, 9_000) for s in range(100, 300, 40))], settings)[0][-1]
    assert views(picture, "status", "condition", "altitude_m")[:4] == [("held", "decoy", 140)] * 4


def test_a_sighting_may_count_wrecks(settings):
    feed = [report(1, count=3, types=["tank"], condition="destroyed", sensor="patrol")]
    assert views(run(feed, settings)[0][-1], "condition") == [("destroyed",)] * 3
