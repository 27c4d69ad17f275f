"""People's sightings: "three APCs and a truck, heading east", minutes apart."""

import json
import os
import random
import subprocess
import sys
from collections import Counter

import pytest

from stream_agg import Config, Engine
from tests.engine.feeds import config, members, platoon, report, run, vehicles
from tests.engine.watch import Watch

CONFIG = config(length_s=600, tick_s=30)
MOTORISED, TANKS = {"apc": 3, "truck": 1}, {"tank": 4}


def sighting(name, second, east, north=0.0, told=MOTORISED, **fields):
    """Its ids are `name@second/type`."""
    fields = {"sensor": f"post {name} {second}", "error_m": 50, "course_deg": 90, **fields}
    return [
        report(second, east, north, id=f"{name}@{second}/{kind}", types=[kind], count=n, **fields)
        for kind, n in told.items()
    ]


def column(rounds, make_ups=(TANKS, TANKS, TANKS), seed=0):
    """Platoons a, b, c... 500 m apart at 6 m/s. Each is seen every three minutes or so."""
    noise, feed = random.Random(seed), []
    for turn in range(rounds):
        for place, told in enumerate(make_ups):
            second = 180 * turn + noise.randrange(1, 90)
            east = 6 * second - 500 * place + noise.gauss(0, 50)
            feed += sighting("abcdef"[place], second, east, noise.gauss(0, 50), told)
    return sorted(feed, key=lambda each: each["time"])


def last_picture(feed, settings=CONFIG):
    pictures, rejections = run(feed, settings)
    assert not rejections
    return pictures[-1]


def census(picture):
    return Counter(vehicle["type"] for vehicle in vehicles(picture))


def units(picture, level):
    return [entity for entity in picture["entities"] if entity["level"] == level]


def sources(picture):
    """For each platoon, the names of the groups whose reports are under it."""
    found = {unit["id"]: set() for unit in units(picture, "platoon")}
    for vehicle in vehicles(picture):
        found[vehicle["parent"]].update(id_[0] for id_ in vehicle["members"])
    return sorted("".join(sorted(names)) for names in found.values())


def test_sightings_minutes_apart_are_of_one_platoon_that_keeps_its_ids():
    pictures, _ = run(column(8, [MOTORISED]), CONFIG)
    assert len({tuple(each["id"] for each in picture["entities"]) for picture in pictures}) == 1
    assert census(pictures[-1]) == MOTORISED
    (unit,) = units(pictures[-1], "platoon")
    assert unit["type"] == "motorised_platoon"
    assert unit["speed_mps"] == pytest.approx(6, abs=1)
    assert unit["course_deg"] == pytest.approx(90, abs=10)


@pytest.mark.parametrize("cold", [False, True])
def test_platoons_of_one_type_in_a_column_are_told_apart(cold):
    engine = Engine(CONFIG, cold=cold)
    picture = (engine.push(column(5)) + engine.flush())[-1].to_dict()
    assert sources(picture) == ["a", "b", "c"]
    assert [unit["type"] for unit in units(picture, "company")] == ["tank_company"]


@pytest.mark.parametrize(
    ("told", "unexplained"),
    [
        ({"apc": 2, "truck": 1}, 0),
        ({"apc": 3}, 0),
        ({"apc": 4, "truck": 1}, 1 / 13),
        ({"wheeled": 4}, 0),
    ],
)
def test_an_account_may_be_short_over_or_vague(told, unexplained):
    feed = sighting("a", 1, 0) + sighting("a", 181, 1080) + sighting("a", 361, 2160, told=told)
    picture = last_picture(feed)
    assert census(picture) == MOTORISED
    assert members(picture) == {each["id"] for each in feed}
    assert picture["unexplained"] == pytest.approx(unexplained, abs=1e-3)


def test_one_left_of_a_pair_is_no_third_vehicle():
    feed = [
        each
        for turn, count in enumerate([2, 2, 1])
        for each in sighting("a", 1 + 180 * turn, 1080 * turn, told={"recon": count})
    ]
    assert census(last_picture(feed)) == {"recon": 2}


@pytest.mark.parametrize(
    ("one", "other", "later_s", "tanks"),
    [
        ({}, {}, 0, 4),
        ({"sensor": "post"}, {"sensor": "post"}, 0, 8),
        ({"sensor": "post", "scan": 1}, {"sensor": "post", "scan": 1}, 5, 8),
        ({"affiliation": "friend"}, {"affiliation": "hostile"}, 5, 8),
    ],
)
def test_what_makes_two_sightings_two_groups(one, other, later_s, tanks):
    feed = sighting("a", 1, 0, 0, TANKS, **one) + sighting("b", 1 + later_s, 40, 0, TANKS, **other)
    assert census(last_picture(feed)) == {"tank": tanks}


def test_a_report_that_arrives_a_tick_late_completes_its_sighting():
    apcs, truck = sighting("a", 1, 0)
    picture = last_picture([apcs, *sighting("b", 100, 0, 9_000, TANKS), truck])
    assert sources(picture) == ["a", "b"]
    assert len({v["lon"] for v in vehicles(picture) if v["type"] != "tank"}) == 1


def test_a_late_report_that_gives_a_sighting_another_side_parts_it_from_its_group():
    apcs, truck = sighting("b", 181, 1_080)
    feed = [*sighting("a", 1, 0, affiliation="friend"), apcs, *sighting("c", 250, 0, 9_000)]
    assert sources(last_picture([*feed, truck])) == ["ab", "c"]
    assert sources(last_picture([*feed, truck | {"affiliation": "hostile"}])) == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("first", "last"),
    [({"affiliation": "friend"}, {"affiliation": "hostile"}), ({"scan": 1}, {"scan": 1})],
)
def test_a_settled_sighting_still_keeps_others_out_of_its_group(first, last):
    extras = [first, *[{}] * 13, last]
    feed = [
        each
        for turn, fields in enumerate(extras)
        for each in sighting("a", 1 + 30 * turn, 180 * turn, 0, TANKS, sensor="post", **fields)
    ]
    assert census(last_picture(feed)) == {"tank": 8}


def test_observers_are_listed_with_their_reports():
    (status,) = last_picture(sighting("a", 1, 0, sensor="post"))["sensors"]
    assert (status["sensor"], status["status"], status["reports"]) == ("post", "ok", 2)


def test_min_reports_counts_sightings():
    settings = config(length_s=600, tick_s=30, min_reports=2)
    feed = column(2, [TANKS])
    assert last_picture(feed[:1], settings)["unexplained"] == 1
    assert census(last_picture(feed, settings)) == TANKS


def by_time(*feeds):
    return sorted((each for feed in feeds for each in feed), key=lambda each: each["time"])


@pytest.mark.parametrize("count", [3, 4, 5])
def test_a_sighting_of_tracked_vehicles_types_them_and_adds_none(count):
    radar = platoon(range(1, 200, 10), types=["tracked"])
    picture = last_picture(by_time(radar, sighting("a", 100, 720, 30, {"tank": count})))
    assert len(vehicles(picture)) == 4
    told = [v for v in vehicles(picture) if "a@100/tank" in v["members"]]
    assert [v["type"] for v in told] == ["tank"] * min(count, 4)
    assert all(v["sensors"] == {"radar": 20, "post a 100": 1} for v in told)


@pytest.mark.parametrize("fields", [{"north": 1_500}, {"north": 250, "affiliation": "friend"}])
def test_a_sighting_of_others_is_not_taken_for_the_tracked_vehicles(fields):
    radar = platoon(range(1, 200, 10), affiliation="hostile")
    feed = by_time(radar, sighting("a", 100, 720, told=TANKS, **fields))
    assert census(last_picture(feed)) == {"tank": 8}


def test_a_platoon_is_counted_once_as_it_drives_into_a_sensors_view_and_out():
    seen = [each for s in range(1, 1_800, 180) for each in sighting("a", s, 6 * s + 120, 0, TANKS)]
    pictures, _ = run(by_time(seen, platoon(range(450, 700, 10))), CONFIG)
    assert {len(vehicles(picture)) for picture in pictures} == {4}
    assert len({tuple(v["id"] for v in vehicles(picture)) for picture in pictures[20:]}) == 1
    assert "radar" not in vehicles(pictures[-1])[0]["sensors"]


def busy_feed():
    """Long enough for sightings to settle and for the area to learn. A radar sees a third of it."""
    feed = by_time(column(9, [TANKS, TANKS, MOTORISED]), platoon(range(500, 900, 30)))
    return [*feed[:30], *sighting("z", 100, 0, 5_000), *feed[30:]]


@pytest.mark.parametrize(("cold", "size"), [(False, 200), (True, 25)])
def test_saving_and_restoring_changes_no_byte(cold, size):
    feed, straight, stopped = (
        busy_feed()[:size],
        Engine(CONFIG, cold=cold),
        Engine(CONFIG, cold=cold),
    )
    for start in range(0, len(feed), 3):
        part = feed[start : start + 3]
        expected = [picture.to_json() for picture in straight.push(part)]
        assert [picture.to_json() for picture in stopped.push(part)] == expected
        assert stopped.save() == straight.save()
        stopped = Engine.restore(stopped.save(), CONFIG)


def test_plain_python_gives_the_same_pictures(tmp_path):
    feed, settings = column(3, [TANKS, TANKS]), tmp_path / "config.toml"
    settings.write_text("[window]\nlength_s = 600\ntick_s = 30\n")
    done = subprocess.run(
        [sys.executable, "-m", "stream_agg", "replay", "-", "--config", settings],
        input="\n".join(map(json.dumps, feed)),
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert [json.loads(line) for line in done.stdout.splitlines()] == run(feed, CONFIG)[0]


def test_sighted_vehicles_keep_their_ids_when_the_types_change():
    feed, engine = column(4, [MOTORISED]), Engine(CONFIG)
    before = vehicles(engine.push(feed[:6])[-1].to_dict())
    changed = Config.from_dict(
        {"window": {"length_s": 600, "tick_s": 30}, "vehicles": {"types": ["bus", "truck", "apc"]}}
    )
    engine = Engine.restore(engine.save(), changed)
    after = vehicles((engine.push(feed[6:]) + engine.flush())[-1].to_dict())
    assert [(v["id"], v["type"]) for v in after] == [(v["id"], v["type"]) for v in before]


def watching(feed, until):
    watch = Watch(CONFIG)
    watch.push(*feed)
    watch.second = until
    return watch


def test_retracting_one_report_leaves_the_rest_of_its_sighting_and_undo_brings_it_back():
    watch = watching(sighting("a", 1, 0), 40)
    watch.correct("retract", id="wrong", report="a@1/truck")
    watch.idle(60)
    first, last = watch.pictures[0], watch.pictures[-1]
    assert (census(first), census(last)) == (MOTORISED, {"apc": 3})
    assert {v["id"] for v in vehicles(last)} < {v["id"] for v in vehicles(first)}
    watch.second = 150
    watch.correct("undo", undoes="wrong")
    watch.idle(60)
    assert census(watch.pictures[-1]) == MOTORISED
    assert sources(watch.pictures[-1]) == ["a"]
    assert not watch.rejections


@pytest.mark.parametrize("second", [1, 101, 281])  # settled, the oldest that is not, the last
def test_a_retracted_sighting_leaves_its_group(second):
    feed = [each for s in [1, *range(101, 300, 20)] for each in sighting("a", s, 6 * s, 0, TANKS)]
    watch = watching(feed, 310)
    watch.correct("retract", report=f"a@{second}/tank")
    before = watch.entities("vehicle")
    watch.idle(60)
    assert [v["id"] for v in watch.entities("vehicle")] == [v["id"] for v in before]
    for vehicle in watch.entities("vehicle"):
        assert vehicle["members"] == [m for m in before[0]["members"] if m != f"a@{second}/tank"]
    assert not watch.rejections


def test_an_observers_name_for_a_group_holds_it_together_and_can_be_retracted():
    named = {"sensor": "post", "track": "convoy", "course_deg": None}
    feed = sighting("a", 1, 0, **named) + sighting("a", 181, 1_000, **named)
    feed += sighting("a", 361, -500, 1_500, **named) + sighting("b", 362, 0, 9_000, TANKS)
    watch = watching(feed, 400)
    watch.correct("retract", sensor="post", track="convoy")
    assert sources(watch.pictures[-1]) == ["a", "b"]
    watch.idle(60)
    assert sources(watch.pictures[-1]) == ["b"]


def test_confidence_falls_where_platoons_could_be_swapped():
    def most_confidence(apart_m):
        still = {"told": TANKS, "speed_mps": 0, "sensor": "post"}
        feed = [
            each
            for second in range(1, 900, 180)
            for each in sighting("a", second, 0, **still) + sighting("b", second, apart_m, **still)
        ]
        picture = last_picture(feed)
        assert census(picture) == {"tank": 8}
        return max(each["confidence"] for each in vehicles(picture) + units(picture, "platoon"))

    assert most_confidence(60) < 0.5
    assert most_confidence(1_000) > 0.95
