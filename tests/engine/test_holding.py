"""Things outlive their reports. Every step also goes through a checkpoint."""

import pytest

from stream_agg import Config
from tests.engine.feeds import START, report
from tests.engine.watch import Watch

RADAR = {"sensor": "radar", "sensor_lat": 50.0, "sensor_lon": 7.5}
MINUTE = 60


def holding(hold_s=7_200, **limits):
    window = {"length_s": 120, "tick_s": 30, "hold_s": hold_s}
    return Config.from_dict({"window": window, "limits": limits})


def square(east, north, half):
    corners = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
    places = [report(0, east + half * x, north + half * y) for x, y in corners]
    return {"type": "Polygon", "coordinates": [[[p["lon"], p["lat"]] for p in places]]}


def look(second, east=0, north=0, half=300, sensor="drone", **fields):
    return {
        "time": START + second,
        "sensor": sensor,
        "coverage": square(east, north, half),
    } | fields


def radar_look(second):
    return look(second, half=20_000, min_speed_mps=2, **RADAR)


def four(second, east=0.0, north=0.0, **fields):
    fields = fields or {"sensor": "drone", "types": ["tank"]}
    return [report(second, east + 60 * n - 90, north, **fields) for n in range(4)]


def stare(watch, first, east=0, north=0, see=four):
    for second in range(first, first + 50, 10):
        watch.push(look(second, east, north), *(see(second, east, north) if see else ()))


def wait(watch, first, last):
    """The drone looks at empty ground far away."""
    watch.push(*(look(second, north=-30_000) for second in range(first, last, 100)))


def ids(watch, level):
    return [entity["id"] for entity in watch.entities(level)]


def changes_of(watch, id_):
    found = (change for picture in watch.pictures for change in picture["changes"])
    return [change["change"] for change in found if change["id"] == id_]


@pytest.fixture
def watch():
    """It has seen a platoon of tanks stand at the origin."""
    watch = Watch(holding())
    stare(watch, 1)
    wait(watch, 61, 62)
    return watch


def test_what_nobody_looks_at_is_held_and_grows_less_sure(watch):
    seen = {entity["id"]: entity for entity in watch.entities()}
    watch.correct("name", entity=ids(watch, "platoon")[0], name="Alpha", time=START + 62)
    wait(watch, 100, 15 * MINUTE)
    assert [entity["id"] for entity in watch.entities()] == list(seen)
    for entity in watch.entities():
        before = seen[entity["id"]]
        assert (before["status"], entity["status"]) == ("seen", "held")
        assert 0.5 < entity["presence"] < before["presence"]
        assert entity["error_m"] > 3 * before["error_m"]
        assert (entity["type"], entity["first_seen"]) == (before["type"], before["first_seen"])
    (platoon,) = watch.entities("platoon")
    assert (platoon["name"], platoon["members"]) == ("Alpha", ids(watch, "vehicle"))
    assert platoon["strength"] == {"have": 4, "full": 4, "by_type": {"tank": 4}}
    assert not any(vehicle["members"] for vehicle in watch.entities("vehicle"))


def test_it_is_taken_up_again_at_its_place(watch):
    before = ids(watch, None)
    wait(watch, 100, 15 * MINUTE)
    stare(watch, 15 * MINUTE)
    assert ids(watch, None) == before
    assert {entity["status"] for entity in watch.entities()} == {"seen"}
    assert [event["kind"] for event in watch.events()] == ["formed"]


def test_a_place_that_is_found_empty_holds_nothing(watch):
    (platoon,) = ids(watch, "platoon")
    wait(watch, 100, 10 * MINUTE)
    stare(watch, 10 * MINUTE, see=None)
    wait(watch, 11 * MINUTE, 14 * MINUTE)
    assert not watch.entities()
    assert changes_of(watch, platoon) == ["gone"]
    assert watch.events()[-1] == {"kind": "lost", "id": platoon, "others": []}
    assert [unit["id"] for unit in watch.pictures[-1]["unseen"]] == [platoon]


def test_a_hole_in_a_look_is_blind(watch):
    holed = square(0, 0, 2_000)
    holed["coordinates"] += square(0, 0, 400)["coordinates"]
    watch.push(*(look(second) | {"coverage": holed} for second in range(100, 600, 50)))
    assert len(watch.entities()) == 5


@pytest.mark.parametrize("east, same", [(3_000, True), (90_000, False)])
def test_what_turns_up_within_reach_is_what_was_missed(watch, east, same):
    before = set(ids(watch, None))
    wait(watch, 100, 10 * MINUTE)
    stare(watch, 10 * MINUTE, see=None)
    wait(watch, 11 * MINUTE, 20 * MINUTE)
    stare(watch, 20 * MINUTE, east=east)
    assert len(watch.entities()) == 5
    assert len(before & set(ids(watch, None))) == 5 * same


def test_a_company_that_is_seen_a_platoon_at_a_time_is_one_company(watch):
    for turn in (1, 2):
        wait(watch, 600 * turn - 500, 600 * turn)
        stare(watch, 600 * turn, north=650 * turn - 200)
    wait(watch, 1_270, 1_400)
    (company,) = watch.entities("company")
    assert company["strength"]["have"] == len(watch.entities("vehicle")) == 12


@pytest.mark.parametrize("speed", [4, 7, 10])
def test_under_a_radar_for_movers_it_halts_and_drives_on_with_its_id_and_type(watch, speed):
    before, (platoon,), east = ids(watch, None), ids(watch, "platoon"), 0

    def scan(first, last, moving):
        nonlocal east
        for second in range(first, last, 15):
            east += 15 * speed * moving
            plots = four(second, east, radial_mps=speed, **RADAR) if moving else ()
            watch.push(radar_look(second), *plots)

    scan(75, 300, True)
    scan(300, 1_200, False)
    held = watch.entity(platoon)
    assert (held["status"], held["speed_mps"]) == ("held", 0)
    assert held["presence"] > 0.7
    assert held["halted_since"] <= held["last_seen"]
    scan(1_200, 1_350, True)
    assert ids(watch, None) == before
    assert {vehicle["type"] for vehicle in watch.entities("vehicle")} == {"tank"}
    assert changes_of(watch, platoon)[-2:] == ["halted", "moved_off"]
    assert watch.entity(platoon)["halted_since"] is None


def test_a_late_report_counts_once_for_as_long_as_things_are_held():
    watch = Watch(holding(hold_s=1_800))
    wait(watch, 0, 2_400)
    image = [each | {"id": f"i{n}"} for n, each in enumerate(four(1_900))]
    watch.push(*image, *image, report(100, 5_000, sensor="drone"))
    wait(watch, 2_400, 2_600)
    assert [(e["type"], e["status"]) for e in watch.entities("platoon")] == [
        ("tank_platoon", "held")
    ]
    assert len(watch.entities("vehicle")) == 4
    (rejection,) = watch.rejections
    assert "too late for the 1800 s hold" in rejection.message


def test_nothing_is_held_for_longer_than_hold_s():
    watch = Watch(holding(hold_s=400))
    stare(watch, 1)
    wait(watch, 100, 402)
    assert len(watch.entities()) == 5
    wait(watch, 500, 502)
    assert not watch.entities()


def test_a_report_of_a_whole_unit_is_held_and_taken_up_again():
    watch, whole = Watch(holding()), {"level": "platoon", "types": ["tank_platoon"]}
    watch.push(report(1, sensor="scout", speed_mps=0, **whole))
    wait(watch, 10, 900)
    (held,) = watch.entities()
    assert (held["status"], held["reports"]) == ("held", [])
    assert 0.5 < held["presence"] < 0.9
    watch.push(report(900, 50, sensor="scout", **whole))
    wait(watch, 935, 936)
    assert [(e["id"], e["status"]) for e in watch.entities()] == [(held["id"], "seen")]
    wait(watch, 1_000, 6_000)
    assert not watch.entities()


def test_a_track_that_is_retracted_is_no_longer_held():
    watch = Watch(holding())
    watch.push(*(report(second, sensor="tak", track="a", speed_mps=0) for second in (1, 9, 20)))
    wait(watch, 30, 600)
    assert len(watch.entities()) == 1
    watch.correct("retract", sensor="tak", track="a", time=START + 600)
    wait(watch, 640, 641)
    assert not watch.entities() and not watch.rejections


def test_at_the_limit_the_longest_unseen_go_and_the_user_is_told(caplog):
    watch = Watch(holding(held_entities=4))
    stare(watch, 1)
    wait(watch, 100, 300)
    stare(watch, 300, east=60_000)
    wait(watch, 400, 600)
    assert [vehicle["lon"] > 8.5 for vehicle in watch.entities("vehicle")] == [True] * 4
    assert "limits.held_entities" in caplog.text


def test_a_look_across_the_date_line_covers_both_sides():
    watch, ring = Watch(holding()), [[179.99, 9.99], [-179.99, 9.99], [-179.99, 10.01]]
    frame = {"type": "Polygon", "coordinates": [[*ring, [179.99, 10.01], ring[0]]]}
    for second in range(1, 50, 10):
        here = {"time": START + second, "sensor": "drone", "lat": 10, "error_m": 5}
        watch.push(*(here | {"lon": lon} for lon in (179.995, -179.995, 0)))
    watch.push(*(look(second) | {"coverage": frame} for second in range(100, 400, 20)))
    assert [round(vehicle["lon"]) for vehicle in watch.entities()] == [0]
