"""Sensors as they really are: each fault is allowed for, or the picture says that it is not."""

import cmath
import math
import random

import pytest

from stream_agg import Config, Engine
from tests.engine.feeds import config, members, report, run, vehicles

_dice = random.Random(5)
# Twelve vehicles that move unlike each other, 6 km from the origin: a place and a velocity.
FORCE = [
    (complex(_dice.uniform(5e3, 7e3), _dice.uniform(-2e3, 2e3)), cmath.rect(6, _dice.uniform(0, 6)))
    for _ in range(12)
]
SITE = {f"sensor_{name}": report(0)[name] for name in ("lat", "lon")}


def plots(
    sensor, seconds, error_m=5, moved=lambda place: place, force=FORCE, stated=None, **fields
):
    """An id starts with its vehicle's number."""
    noise, feed = random.Random(sensor), []
    for second in seconds:
        for number, (start, velocity) in enumerate(force):
            place = moved(start + velocity * second)
            place += complex(noise.gauss(0, error_m), noise.gauss(0, error_m))
            own = {"id": f"{number}:{sensor}@{second}", "error_m": stated or error_m, **fields}
            feed.append(report(second, place.real, place.imag, sensor=sensor, **own))
    return feed


def pictures_of(*feeds, settings=None):
    return run(sorted((r for feed in feeds for r in feed), key=lambda r: r["time"]), settings)[0]


def status(picture, sensor="radar"):
    return next(own for own in picture["sensors"] if own["sensor"] == sensor)


def assert_right(picture, count=12):
    names = [{id_.split(":")[0] for id_ in vehicle["members"]} for vehicle in vehicles(picture)]
    assert sorted(map(len, names)) == [1] * count
    assert len(set().union(*names)) == count


DRONE, TURNS = plots("drone", range(1, 180, 4)), range(2, 180, 5)


@pytest.mark.parametrize(("degrees", "site"), [(1.5, SITE), (-9, SITE), (1.5, {})])
def test_a_rotation_is_learned_whether_or_not_the_sensor_says_where_it_stands(degrees, site):
    turn = cmath.rect(1, -math.radians(degrees))
    picture = pictures_of(DRONE, plots("radar", TURNS, 10, turn.__mul__, **site))[-1]
    assert_right(picture)
    radar = status(picture)
    assert radar["rotation_deg"] == pytest.approx(degrees, abs=0.15)
    assert (radar["status"], radar["clock_s"]) == ("ok", 0)
    if site:
        assert radar["offset_m"] == pytest.approx([0, 0], abs=10)


def test_ranges_in_yards_are_allowed_for_and_told():
    picture = pictures_of(DRONE, plots("radar", TURNS, 10, lambda at: at * 1.094, **SITE))[-1]
    assert_right(picture)
    assert status(picture)["reason"].startswith("its ranges are 9.")


def test_a_radar_that_is_far_off_is_corrected():
    picture = pictures_of(DRONE, plots("radar", TURNS, 10, lambda at: at + 1_200 - 900j))[-1]
    assert_right(picture)
    assert status(picture)["offset_m"] == pytest.approx([1_200, -900], abs=15)


def test_a_far_pattern_that_another_force_could_share_is_left_and_suspected():
    column = [(60 * place, 6) for place in range(6)]
    radar = plots("radar", TURNS, 10, lambda at: at + 1_500j, column)
    picture = pictures_of(plots("drone", range(1, 180, 4), force=column), radar)[-1]
    assert len(vehicles(picture)) == 12
    assert (status(picture)["status"], status(picture)["offset_m"]) == ("suspect", None)
    assert "1,50" in status(picture)["reason"] or "1,49" in status(picture)["reason"]


def test_a_fault_that_no_shift_mends_is_suspected():
    def warped(place):
        return place + 150 * cmath.exp(1j * place.imag / 300)

    picture = pictures_of(DRONE, plots("radar", TURNS, 10, warped))[-1]
    assert len(vehicles(picture)) > 18
    assert "match none" in status(picture)["reason"]
    assert status(picture, "drone")["status"] == "ok"


def test_sensors_that_watch_different_ground_are_sound_and_have_nothing_learned():
    drone = plots("drone", range(1, 180, 4), force=FORCE[:6])
    for picture in pictures_of(drone, plots("radar", TURNS, 10, force=FORCE[6:], **SITE)):
        radar = status(picture)
        assert radar["status"] == "ok"
        assert [radar[name] for name in ("offset_m", "clock_s", "rotation_deg")] == [None] * 3


@pytest.mark.parametrize(("off_s", "words"), [(3_600, "1 hour ahead"), (-3_600, "1 hour behind")])
def test_a_sensor_whose_clock_is_an_hour_out_is_listed_as_suspect(off_s, words):
    feed = sorted(
        plots("drone", range(1, 400, 4)) + plots("radar", range(22, 400, 5)),
        key=lambda r: r["time"],
    )
    feed = [r | {"time": r["time"] + off_s * (r["sensor"] == "radar")} for r in feed]
    pictures, rejections = run(feed)
    radar = status(pictures[-1])
    assert (radar["status"], radar["reports"], radar["rejected"]) == ("suspect", 0, len(rejections))
    assert words in radar["reason"]


def test_a_dead_sensor_stays_listed_for_a_day():
    ticking = [report(second, sensor="drone") for second in range(0, 90_000, 500)]
    pictures = pictures_of(
        plots("radar", [100, 700], force=FORCE[:1]), ticking, settings=config(1_200, 600)
    )
    listed = [p for p in pictures if any(own["sensor"] == "radar" for own in p["sensors"])]
    assert 24 * 6 <= len(listed) < len(pictures)


def test_clutter_that_says_it_moves_and_stays_is_no_vehicle_but_a_parked_one_is():
    dice, masts = random.Random(1), [(6_000 + 300j * number, 0) for number in range(5)]
    radar = plots("radar", TURNS, 10)
    for each in radar:
        velocity = FORCE[int(each["id"].split(":")[0])][1]
        each |= {"speed_mps": 6, "course_deg": (90 - math.degrees(cmath.phase(velocity))) % 360}
    turbines = [
        each
        | {
            "id": f"m{each['id']}",
            "speed_mps": dice.uniform(3, 9),
            "course_deg": dice.uniform(0, 360),
        }
        for each in plots("radar", TURNS, 10, force=masts)
    ]
    parked = plots("radar", TURNS, 10, force=[(9_000, 0)], speed_mps=0)
    picture = pictures_of(radar, turbines, [r | {"id": f"p{r['id']}"} for r in parked])[-1]
    assert_right(picture, 13)
    assert "p" in {id_[0] for id_ in members(picture)}


def test_a_standing_plot_that_a_sharper_sensor_overlooks_is_clutter():
    ring = [(cmath.rect(350, turn), cmath.rect(1.5, turn + 2)) for turn in range(12)]
    radar = plots("radar", TURNS, 10, force=[*ring, (0, 0)])
    assert_right(
        pictures_of(plots("drone", range(1, 180, 4), 3, force=ring), radar, settings=config(120))[
            -1
        ]
    )


def test_second_plots_make_no_second_vehicles():
    dice = random.Random(2)
    echoes = plots("radar", TURNS, 10, lambda at: at + dice.uniform(25, 60))
    echoes = [each | {"id": each["id"] + "e"} for each in echoes if dice.random() < 0.25]
    pictures = pictures_of(DRONE, plots("radar", TURNS, 10), echoes)
    assert {len(vehicles(picture)) for picture in pictures[-15:]} == {12}


@pytest.mark.parametrize(("radar_sees", "ships"), [([7], 1), ([0, 14], 2)])
def test_a_lidars_bow_and_stern_are_one_ship_if_a_radar_sees_one(radar_sees, ships):
    lidar = plots("lidar", [n / 2 for n in range(180)], 0.5, force=[(0, 3), (14, 3)], stated=4)
    radar = plots("radar", range(90), 2, force=[(at, 3) for at in radar_sees], stated=6)
    settings = config(15, 1, max_speed_mps=10)
    assert len(vehicles(pictures_of(lidar, radar, settings=settings)[-1])) == ships


def test_errors_that_repeat_do_not_average_out():
    def error_m(scatter_m):
        feed = plots("tracker", range(180), scatter_m, force=[(0, 5)], stated=20, track="7")
        return vehicles(pictures_of(feed)[-1])[0]["error_m"]

    assert error_m(20) < 12 < 15 < error_m(1) < 22


@pytest.mark.parametrize(("score", "shown"), [(0.03, 12), (0.97, 13)])
def test_a_detectors_own_doubt_counts(score, shown):
    glimpses = plots("drone", [169, 173, 177], force=[(0, 2)], existence=score)
    feed = [each | {"existence": 0.9} for each in DRONE]
    glimpses = [each | {"id": f"g{each['id']}"} for each in glimpses]
    assert len(vehicles(pictures_of(feed, glimpses)[-1])) == shown


def test_a_detector_that_scores_everything_low_is_found_out():
    newcomer = plots("drone", [169, 173, 177], force=[(0, 2)])
    feed = DRONE + [each | {"id": f"g{each['id']}"} for each in newcomer]
    assert len(vehicles(pictures_of([each | {"existence": 0.03} for each in feed])[-1])) == 13


@pytest.mark.parametrize(("altitude_m", "found"), [(900, [120, 900]), (150, [135]), (0, [120])])
def test_things_at_clearly_different_heights_are_different_things(altitude_m, found):
    low = plots("drone", range(1, 60, 6), force=FORCE[:1], altitude_m=120)
    other = plots("radar", range(4, 60, 6), force=FORCE[:1], altitude_m=altitude_m)
    heights = sorted(vehicle["altitude_m"] for vehicle in vehicles(pictures_of(low, other)[-1]))
    assert heights == pytest.approx(found, abs=8)


def lines(posts, force, seconds=range(1, 60, 5)):
    noise, feed = random.Random(3), []
    for second in seconds:
        for turn, post in enumerate(posts):
            site = report(second + turn, post.real, post.imag)
            for number, (start, velocity) in enumerate(force):
                way = cmath.phase(start + velocity * (second + turn) - post)
                feed.append(
                    {
                        "id": f"{number}:{turn}@{second}",
                        "time": site["time"],
                        "sensor": f"post {turn}",
                    }
                    | {"bearing_deg": (90 - math.degrees(way) + noise.gauss(0, 0.3)) % 360}
                    | {
                        "bearing_error_deg": 0.3,
                        "sensor_lat": site["lat"],
                        "sensor_lon": site["lon"],
                    }
                )
    return feed


POSTS, EMITTERS = (
    [-2_500, 2_500, 5_000j],
    [(900 + 2_000j, 5), (-700 + 2_600j, -4j), (100 + 1_200j, 0)],
)


@pytest.mark.parametrize(("posts", "count"), [(POSTS, 3), (POSTS[:2], 1)])
def test_lines_of_bearing_that_cross_fix_vehicles(posts, count):
    picture = pictures_of(lines(posts, EMITTERS[:count]))[-1]
    assert_right(picture, count)
    for vehicle in vehicles(picture):
        start, velocity = EMITTERS[int(vehicle["members"][0][0])]
        true = report(0, (start + 60 * velocity).real, (start + 60 * velocity).imag)
        assert (vehicle["lat"], vehicle["lon"]) == pytest.approx(
            (true["lat"], true["lon"]), abs=6e-4
        )


@pytest.mark.parametrize("posts", [POSTS[:1], POSTS[:2]])
def test_lines_that_leave_the_place_open_make_no_ghosts_and_are_unexplained(posts):
    picture = pictures_of(lines(posts, EMITTERS))[-1]
    assert (vehicles(picture), picture["unexplained"]) == ([], 1)
    assert status(picture, "post 0")["status"] == "ok"


def test_one_posts_lines_join_the_vehicles_that_others_track():
    drone = plots("drone", range(0, 60, 4), force=EMITTERS)
    picture = pictures_of(drone, lines(POSTS[:1], EMITTERS))[-1]
    assert_right(picture, 3)
    assert all(vehicle["sensors"]["post 0"] >= 10 for vehicle in vehicles(picture))


def test_waiting_lines_last_through_a_restart():
    feed, whole, cut = lines(POSTS, EMITTERS), Engine(config()), Engine(config())
    feed = [each | {"time": each["time"] + 3} for each in feed]
    cut.push(feed[:7])
    cut = Engine.restore(cut.save(), config())
    assert cut.push(feed[7:])[-1].to_dict() == whole.push(feed)[-1].to_dict()


@pytest.mark.parametrize("seed", range(10))
def test_the_picture_holds_as_many_vehicles_as_a_look(seed):
    """Car parks and columns, as little as three errors apart, from a feed's very first look."""
    dice = random.Random(seed)
    error_m, revisit = dice.choice([0.3, 1, 5]), dice.choice([3, 5, 8])
    count, abreast, speed = dice.choice([(100, 10, 0), (60, 20, 0), (20, 20, 10), (30, 30, 7)])
    gap = speed * revisit or error_m * dice.uniform(3, 6)
    force = [(gap * complex(n % abreast, 2 * (n // abreast)), speed) for n in range(count)]
    feed = plots(
        "drone", range(1, 200, revisit), min(error_m, gap / 8) if speed else error_m, force=force
    )
    pictures = pictures_of(feed, settings=Config.from_dict({"levels": []}))
    counts = [len(vehicles(picture)) for picture in pictures]
    assert max(counts) <= 1.5 * count
    assert counts[20:] == pytest.approx([count] * len(counts[20:]), rel=0.06)
