"""One vehicle with a device that misbehaves is still one vehicle, where it really is."""

import random

import pytest

from stream_agg import Config
from tests.engine.feeds import config, last_vehicles, report


def assert_one_at(found, east, within_m=25):
    (vehicle,) = found
    assert vehicle["lon"] == pytest.approx(report(0, east)["lon"], abs=within_m / 71_700)
    return vehicle


@pytest.mark.parametrize("gap_s", [10, 30, 55])
@pytest.mark.parametrize("fields", [{}, {"sensor": "gps"}, {"speed_mps": 0}])
@pytest.mark.parametrize("top", [20, 60])
def test_a_parked_vehicle_that_reports_seldom(gap_s, fields, top):
    feed = [report(s, s % 7, types=["tank"], **fields) for s in range(5, 400, gap_s)]
    assert_one_at(last_vehicles(feed, config(length_s=120, max_speed_mps=top)), 3)


@pytest.mark.parametrize("wild", [[40], [40, 45], [20, 50], [55]])
@pytest.mark.parametrize("jump_m", [300, 2_000, 400_000])
def test_fixes_that_jump_away_and_come_back(wild, jump_m):
    feed = [report(s, 9 * s, jump_m * (s in wild), track="a") for s in range(5, 75, 5)]
    assert assert_one_at(last_vehicles(feed), 9 * 70)["lat"] == pytest.approx(50, abs=3e-4)


def test_a_ship_that_falls_silent_is_not_the_one_that_turns_up_at_the_next_berth():
    feed = [report(s, track="one", speed_mps=0) for s in range(10, 400, 60)]
    feed += [report(s, 70, track="other", speed_mps=0) for s in range(580, 900, 60)]
    assert len(last_vehicles(feed, config(length_s=900, tick_s=30))) == 2


@pytest.mark.parametrize("sensor", ["radar", None])
@pytest.mark.parametrize("changes_at", [[30], [25, 50]])
def test_a_new_number_that_carries_on_from_the_old(changes_at, sensor):
    feed = [
        report(s, 9 * s, sensor=sensor, track=f"n{sum(s > at for at in changes_at)}")
        for s in range(5, 75, 5)
    ]
    vehicle = assert_one_at(last_vehicles(feed), 9 * 70)
    assert vehicle["tracks"] == {sensor or "": f"n{len(changes_at)}"}


@pytest.mark.parametrize(
    "fields", [{"track": "a"}, {"track": "a", "speed_mps": 15}, {"speed_mps": 15, "course_deg": 90}]
)
@pytest.mark.parametrize("thaws_at", [35, 55])
def test_a_position_that_freezes_and_catches_up(fields, thaws_at):
    feed = [report(s, 15 * (20 if 20 < s < thaws_at else s), **fields) for s in range(5, 75, 5)]
    assert_one_at(last_vehicles(feed), 15 * 70)


def test_a_fix_that_stays_frozen_is_of_a_vehicle_that_stopped():
    fields = {"track": "a", "speed_mps": 4, "course_deg": 90}
    assert_one_at(
        last_vehicles([report(s, 4 * min(s, 40), **fields) for s in range(5, 200, 5)]), 160
    )


@pytest.mark.parametrize(
    "stated",
    [
        {"speed_mps": 0},
        {"speed_mps": 0, "course_deg": 0},
        {"speed_mps": 19.4, "course_deg": 90},
        {"speed_mps": 36, "course_deg": 90},
        {"speed_mps": 10, "course_deg": 0},
    ],
)
@pytest.mark.parametrize("named", [{"track": "a"}, {"sensor": "gps"}])
def test_a_speed_or_course_that_the_positions_contradict(stated, named):
    feed = [report(s, 10 * s, **stated, **named) for s in range(5, 125, 5)]
    assert assert_one_at(last_vehicles(feed), 1_200)["speed_mps"] == pytest.approx(10, abs=1)


@pytest.mark.parametrize("step_s", [10, 60])
def test_fixes_that_share_a_rounded_time(step_s):
    feed = [report(s - s % step_s, 8 * s, track="a", id=str(s)) for s in range(0, 185, 4)]
    assert_one_at(last_vehicles(feed, config(length_s=120)), 8 * 180, within_m=8 * step_s)


@pytest.mark.parametrize("sensors", [2, 7, 20])
def test_two_tracks_of_one_sensor_are_two_vehicles_however_many_see_them(sensors):
    feed = [report(1 + s / 10, sensor=f"s{s}", track="a") for s in range(sensors)]
    feed.append(report(4, sensor=f"s{sensors - 1}", track="b"))
    assert len(last_vehicles(feed)) == 2


def test_evidence_counts_however_many_different_masses_came_before_it():
    settings = Config.from_dict({"window": {"length_s": 600}})
    feed = [report(s, track="a", types=["tracked"], mass=0.3 + s / 1e3) for s in range(1, 300)]
    feed += [report(s, track="a", types=["tank"], mass=0.9) for s in range(300, 330)]
    vehicle = assert_one_at(last_vehicles(feed, settings), 0)
    assert (vehicle["type"], vehicle["belief"] > 0.3) == ("tank", True)


def test_two_that_stand_near_each_other_and_report_in_turn_are_parted():
    """The default error of 20 m first makes one of them. The others then show the true error."""
    noise = random.Random(0)
    feed = [
        report(s + berth, east + noise.gauss(0, 1), id=f"{berth}@{s}", speed_mps=0)
        | {"error_m": None}
        for s in range(1, 6_000, 20)
        for berth, east in enumerate([0, 25, *range(500, 4_500, 500)])
    ]
    found = last_vehicles(feed, config(length_s=300, tick_s=30))
    assert sorted("".join({m[0] for m in v["members"]}) for v in found) == list("0123456789")
