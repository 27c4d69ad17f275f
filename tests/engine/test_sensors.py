"""What is learned of a sensor, and what the picture says of it."""

import random

import pytest

from stream_agg import Engine
from stream_agg._engine.vehicles.sensors.registration import PathMatcher
from tests.engine.feeds import config, members, report, run, vehicles

# Uneven gaps and two headings, so that no shift lays one vehicle on another's path for long.
FORCE = [(0, 0, 6, 0), (70, 0, 6, 0), (190, 0, 6, 0), (250, 0, 6, 0)]
FORCE += [(900, north, 0, -7) for north in (600, 660, 780, 870)]


def scans(sensor, seconds, error_m=5, off=(0, 0), clock_s=0, sweep_s=0, knots=False, **fields):
    noise, feed = random.Random(sensor), []
    for second in seconds:
        for number, (east, north, u, v) in enumerate(FORCE):
            time = second + sweep_s * number / len(FORCE)
            east += u * time + off[0] + noise.gauss(0, error_m)
            north += v * time + off[1] + noise.gauss(0, error_m)
            own = {"id": f"{number}:{sensor}@{second}", "sensor": sensor, "error_m": error_m}
            if knots:
                own |= {"speed_mps": 1.94 * abs(u + v), "course_deg": 90 if u else 180}
            feed.append((time, report(time + clock_s, east, north, **own | fields)))
    return feed


def in_order(*feeds):
    return [each for _, each in sorted((p for feed in feeds for p in feed), key=lambda p: p[0])]


def assert_right(picture):
    names = [{member[0] for member in vehicle["members"]} for vehicle in vehicles(picture)]
    assert sorted(names, key=min) == [{str(number)} for number in range(len(FORCE))]


def sensors(picture):
    return {status["sensor"]: status for status in picture["sensors"]}


DRONE = scans("drone", range(1, 180, 4))


@pytest.mark.parametrize(("off", "clock_s"), [((70, 0), 0), ((0, 0), 14), ((-40, 90), -9)])
def test_an_offset_and_a_clock_are_learned_together(off, clock_s):
    picture = run(in_order(DRONE, scans("radar", range(2, 180, 5), 10, off, clock_s)))[0][-1]
    assert_right(picture)
    drone, radar = sensors(picture).values()
    assert drone["offset_m"] == [0, 0]
    assert radar["offset_m"] == pytest.approx(off, abs=10)
    assert radar["clock_s"] - drone["clock_s"] == pytest.approx(clock_s, abs=1.5)


@pytest.mark.parametrize("time_variance", [0.0, 1.0])
def test_the_search_for_an_offset_counts_plots_with_rough_stamps(time_variance):
    """These vehicles drive along their plots' minor axis, which rough stamps make the vaguer."""
    engine, feed = Engine(config()), in_order(DRONE, scans("radar", range(2, 60, 5)))
    engine.push([each for each in feed if each["id"][0] in "4567"][:80])
    (area,) = engine._stream.areas.values()
    window = area._vehicles.plotted.window
    plots, live = window.plots, window.live
    drone, radar = (live[plots["sensor"][live] == number] for number in (1, 2))
    plots["position"][radar] += 140 * plots["east"][radar]
    plots["time_variance"] = time_variance
    found = PathMatcher(plots, radar, window, drone, 4, ((0.0, 0.0, 0.0), False)).search()
    assert found.shift[0] == pytest.approx(140, abs=10)


def test_the_configuration_can_name_the_sensor_to_lean_on():
    feed = in_order(DRONE, scans("radar", range(2, 180, 5), 10, (70, 0)))
    drone, radar = sensors(run(feed, config(reference_sensor="radar"))[0][-1]).values()
    assert radar["offset_m"] == [0, 0]
    assert drone["offset_m"] == pytest.approx((-70, 0), abs=10)


def test_sensors_that_agree_are_left_alone():
    for picture in run(in_order(DRONE, scans("radar", range(2, 180, 5), 10)))[0]:
        for status in picture["sensors"]:
            assert not any([*(status["offset_m"] or ()), status["clock_s"], status["rotation_deg"]])
            assert 0.6 < (status["error_scale"] or 1) < 1.4
            assert status["status"] == "ok"
    assert (status["offset_m"], status["clock_s"]) == ([0, 0], 0)


def test_an_understated_error_is_learned():
    feed = [{**r, "error_m": 4} for r in in_order(scans("radar", range(1, 300, 3), 12))]
    picture = run(feed)[0][-1]
    assert_right(picture)
    assert sensors(picture)["radar"]["error_scale"] == pytest.approx(3, rel=0.3)


@pytest.mark.parametrize("numbered", [False, True])
def test_plots_of_one_look_are_two_vehicles_though_their_stamps_differ(numbered):
    noise = random.Random(1)
    feed = [
        report(second + noise.random(), 5 * second, north + noise.gauss(0, 5))
        | {"sensor": "radar", **({"scan": second} if numbered else {})}
        for second in range(1, 120, 6)
        for north in (0, 25)
    ]
    found = vehicles(run(sorted(feed, key=lambda r: r["time"]))[0][-1])
    assert [len(vehicle["members"]) for vehicle in found] == [10, 10]


def test_a_camera_at_25_frames_a_second_sees_each_vehicle_once():
    assert_right(run(in_order(scans("camera", [frame / 25 for frame in range(1, 300)])))[0][-1])


@pytest.mark.parametrize(("bearing", "expected"), [(0, 1), (90, 2)])
def test_an_ellipse_is_vague_only_along_its_bearing(bearing, expected):
    ellipse = {"error_m": 100, "error_minor_m": 3, "error_bearing_deg": bearing}
    feed = [report(second, sensor="drone") for second in range(1, 20, 4)]
    feed.append(report(18, north=90, sensor="scout", **ellipse))
    assert len(vehicles(run(feed)[0][-1])) == expected


def test_speeds_that_the_positions_contradict_are_left_out_and_that_is_said_once(caplog):
    pictures = Engine(config()).push(in_order(scans("radar", range(1, 200, 4), knots=True)))
    picture = pictures[-1].to_dict()
    assert_right(picture)
    assert [v["speed_mps"] for v in vehicles(picture)] == pytest.approx([6.5] * 8, abs=1.5)
    assert caplog.text.count("'radar': the positions keep contradicting") == 1


def test_a_column_in_knots_is_not_taken_to_hop_from_one_vehicle_to_the_next():
    """At twice its speed, each would be where the one ahead of it is at the next look."""
    noise, stated = random.Random(3), {"sensor": "radar", "speed_mps": 11.66, "course_deg": 90}
    feed = [
        report(s, 6 * s + 57 * n + noise.gauss(0, 5), noise.gauss(0, 5), id=f"{n}@{s}", **stated)
        for s in range(1, 200, 10)
        for n in range(len(FORCE))
    ]
    assert_right(run(feed)[0][-1])


def test_a_sensor_is_quiet_after_missing_several_turns_and_until_it_is_back():
    radar = scans("radar", [*range(2, 60, 5), *range(142, 180, 5)])
    status = [sensors(picture) for picture in run(in_order(DRONE, radar))[0]]
    quiet = [5 * tick + 5 for tick, own in enumerate(status) if own["radar"]["status"] == "quiet"]
    assert quiet == list(range(85, 145, 5))
    assert {own["drone"]["status"] for own in status} == {"ok"}
    assert (status[27]["radar"]["reports"], status[27]["drone"]["reports"]) == (0, 120)


def false_alarms(numbered):
    noise = random.Random(2)
    return [
        (second, report(second, noise.uniform(0, 3e3), noise.uniform(-2e3, 2e3)) | own)
        for second in range(1, 180, 4)
        for name in (f"false{second}", f"false{second}b")
        for own in [{"id": name, "sensor": "drone", **({"track": name} if numbered else {})}]
    ]


@pytest.mark.parametrize("numbered", [False, True])
def test_unconfirmed_plots_are_no_vehicles_but_a_lone_sighting_is(numbered):
    seen = [(170, report(170, 5_000, id="lone", sensor="patrol"))]
    picture = run(in_order(DRONE, false_alarms(numbered), seen))[0][-1]
    assert len(vehicles(picture)) == len(FORCE) + 1
    assert "lone" in members(picture)
    assert picture["unexplained"] == pytest.approx(0.2, abs=0.01)
    assert sensors(picture)["drone"]["false_share"] == pytest.approx(0.2, abs=0.06)


def test_a_late_sensors_false_alarms_are_no_vehicles_either():
    late = [(time + 25, each) for time, each in [*DRONE, *false_alarms(False)]]
    picture = run(in_order(late, scans("radar", range(2, 205, 5))))[0][-1]
    assert len(vehicles(picture)) == len(FORCE)


def test_min_reports_of_one_shows_every_plot():
    picture = run(in_order(DRONE, false_alarms(False)), config(min_reports=1))[0][-1]
    assert picture["unexplained"] == 0


def test_one_sweep_of_neighbours_does_not_teach_that_reports_come_in_a_flash():
    sweep = [
        (0, report(0.5 + n / 100, 9_000 + n % 4, 500 * (n // 4), sensor="radar")) for n in range(20)
    ]
    assert_right(run(in_order(sweep, scans("drone", range(20, 90, 6))))[0][-1])
