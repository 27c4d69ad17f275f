import random

import pytest

from stream_agg import Engine
from tests.engine.feeds import config, last_vehicles, platoon, report, run, vehicles


def grouped(found):
    return sorted(sorted(vehicle["members"]) for vehicle in found)


def test_one_scan_holds_a_vehicle_once():
    assert len(last_vehicles([report(1, id=name, sensor="s") for name in "ab"])) == 2


@pytest.mark.parametrize("sensors", [("one", "other"), (None, None), ("one", None)])
def test_other_reports_of_one_place_and_time_are_one_vehicle(sensors):
    feed = [report(1, i, id=str(i), sensor=sensor) for i, sensor in enumerate(sensors)]
    assert grouped(last_vehicles(feed)) == [["0", "1"]]


def test_tracks_that_lie_together_never_mix():
    feed = [
        report(second + i / 3, id=f"{track}{second}", sensor="s", track=track)
        for second in range(1, 40, 2)
        for i, track in enumerate("abc")
    ]
    names = [{member[0] for member in vehicle["members"]} for vehicle in last_vehicles(feed)]
    assert sorted(names, key=min) == [{"a"}, {"b"}, {"c"}]


@pytest.mark.parametrize(("jump_m", "expected"), [(90, 1), (5_000, 2)])
def test_a_track_is_one_vehicle_unless_the_motion_is_impossible(jump_m, expected):
    feed = [report(s, jump_m * (s > 20), sensor="s", track="a") for s in range(1, 40, 5)]
    assert len(last_vehicles(feed)) == expected


def test_two_sensors_tracks_of_one_vehicle_join():
    feed = [report(s, 5 * s, sensor=f"s{s % 2}", track=f"t{s % 2}") for s in range(1, 40)]
    assert [v["sensors"] for v in last_vehicles(feed)] == [{"s0": 19, "s1": 20}]


@pytest.mark.parametrize("sensors", [("one", "other"), (None, None)])
@pytest.mark.parametrize("later_s", [0, 3, 20])
def test_a_count_seen_twice_is_not_doubled(sensors, later_s):
    feed = [
        report(1 + i * later_s, 30 * i, id=str(i), sensor=sensor, count=4, types=["tank"])
        for i, sensor in enumerate(sensors)
    ]
    assert grouped(last_vehicles(feed)) == [["0", "1"]] * 4


def test_a_vehicle_waits_for_min_reports():
    pictures, _ = run(platoon(range(1, 20, 5)), config(min_reports=3))
    assert [len(vehicles(picture)) for picture in pictures] == [0, 0, 4, 4]


@pytest.mark.parametrize(
    "given", [{}, {"speed_mps": 6}, {"course_deg": 90}, {"speed_mps": 6, "course_deg": 90}]
)
def test_a_column_keeps_its_ids_and_shows_its_motion(given):
    pictures, _ = run(platoon(range(1, 200, 4), **given))
    assert len({v["id"] for picture in pictures for v in vehicles(picture)}) == 4
    for vehicle in vehicles(pictures[-1]):
        assert len({member[:2] for member in vehicle["members"]}) == 1
        tank = int(vehicle["members"][0][1])
        assert vehicle["lon"] == pytest.approx(report(200, 1_200 + 80 * tank)["lon"], abs=3e-4)
        assert vehicle["speed_mps"] == pytest.approx(6, abs=1)
        assert vehicle["course_deg"] == pytest.approx(90, abs=10)


def test_a_lone_report_claims_no_motion():
    (vehicle,) = last_vehicles([report(1)])
    assert (vehicle["speed_mps"], vehicle["course_deg"], vehicle["type"]) == (None, None, None)


def test_a_column_that_sets_off_after_a_halt_does_not_slip_by_one():
    feed = []
    for second in range(1, 170, 10):
        speed, driven = (6, 6 * (second - 125)) if second > 125 else (0, 0)
        fields = {"sensor": "s", "error_m": 15, "speed_mps": speed, "course_deg": 90}
        feed += [report(second, 55 * i + driven, id=f"{i}@{second}", **fields) for i in range(8)]
    found = last_vehicles(feed)
    assert [len({member[0] for member in vehicle["members"]}) for vehicle in found] == [1] * 8


def tanks_found(off_s, seed):
    feed = []
    for second in range(10, 200, 3):
        sensor = ["radar", "drone", "scout"][second // 3 % 3]
        scan = platoon([second], seed=second + 1_000 * seed, sensor=sensor)
        feed += [{**r, "time": r["time"] + off_s * (sensor == "drone")} for r in scan]
    return sorted("".join({m[:2] for m in v["members"]}) for v in last_vehicles(feed))


@pytest.mark.parametrize(("off_s", "least"), [(-8, 5), (-4, 9), (4, 9), (8, 5)])
def test_a_clock_that_is_off_does_not_double_the_vehicles(off_s, least):
    """In 8 s a tank gets nearer to the next one's place than to its own, which often misleads."""
    found = [tanks_found(off_s, seed) for seed in range(10)]
    assert found.count(["t0", "t1", "t2", "t3"]) >= least


def test_sensors_and_evidence_that_left_are_forgotten_without_harm():
    feed = [
        {**r, "sensor": f"s{r['time']}", "mass": 0.6 + i % 300 / 1_000}
        for i, r in enumerate(platoon(range(1, 1_200, 2)))
    ]
    found = last_vehicles(feed)
    assert [(v["type"], len(v["members"]), len(v["sensors"])) for v in found] == [
        ("tank", 30, 30)
    ] * 4


def calm_in_each_tick(spacing_m):
    """A thousand parked vehicles, seen in every tick with an error of 5 m."""
    noise, engine, found = random.Random(1), Engine(config()), []
    for second in range(1, 40, 5):
        places = [(n % 40 * spacing_m, n // 40 * spacing_m) for n in range(1_000)]
        engine.push(
            [report(second, noise.gauss(x, 5), noise.gauss(y, 5), sensor="a") for x, y in places]
        )
        (area,) = engine._stream.areas.values()
        found.append(area._vehicles.plotted.window.context[0]["calm"])
    return found


def test_an_area_counts_as_calm_only_once_reheating_has_changed_little():
    clear = calm_in_each_tick(300)
    assert (clear[:3], clear[-1]) == ([0, 0, 0], 1)
    assert calm_in_each_tick(18)[-1] == 0
