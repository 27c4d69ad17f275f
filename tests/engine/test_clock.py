from datetime import datetime

import pytest

from stream_agg import Engine
from tests.engine.feeds import START, config, members, platoon, report, run, vehicles

YEAR = 365 * 86_400
FEED = platoon(range(1, 100, 3))


def seconds(pictures):
    return [round(datetime.fromisoformat(p["time"]).timestamp() - START, 3) for p in pictures]


def wild(*times):
    return [report(time, id=f"wild{i}") for i, time in enumerate(times)]


def test_a_tick_closes_on_the_first_later_report():
    engine = Engine(config())
    assert engine.push(platoon([1, 5])) == []
    assert [picture.time for picture in engine.push(report(5.001))] == [START + 5]
    assert [picture.time for picture in engine.flush()] == [START + 10]
    assert engine.flush() == []


def test_the_window_is_open_at_its_start_and_closed_at_its_end():
    pictures, _ = run(platoon(range(0, 70, 5)))
    assert seconds(pictures) == list(range(0, 70, 5))
    assert members(pictures[12]) == {r["id"] for r in platoon(range(5, 65, 5))}


def test_ticks_of_a_fraction_of_a_second_fall_on_their_multiples():
    times = [round(0.1 * step, 1) for step in range(1, 30)]
    pictures, _ = run(platoon(times), config(length_s=0.3, tick_s=0.1))
    assert seconds(pictures) == times
    assert {len(members(picture)) for picture in pictures[2:]} == {12}


def test_a_late_report_counts_from_the_next_tick_and_an_older_one_is_rejected():
    late, too_late = platoon([50.5])[0], platoon([25])[0]
    pictures, rejections = run([*platoon(range(1, 83, 3)), late, too_late, *platoon([86])])
    holding = [picture for picture in pictures if late["id"] in members(picture)]
    assert seconds(holding) == [85, 90]
    owner = next(v for v in vehicles(holding[0]) if late["id"] in v["members"])
    assert {member[:2] for member in owner["members"]} == {"t0"}
    assert [(r.cause, r.origin, r.field) for r in rejections] == [("late", 113, "time")]


def test_a_repeated_id_changes_nothing():
    doubled = [copy for original in FEED for copy in (original, dict(original))]
    assert run(doubled + FEED[-20:]) == run(FEED)


@pytest.mark.parametrize("place", [0, 1, 3, 50, len(FEED) - 1, len(FEED)])
@pytest.mark.parametrize(
    "times",
    [[-START], [YEAR], [YEAR, YEAR + 7, YEAR + 14], [-START, YEAR], [-START] * 30],
    ids=["1970", "next year", "three next year", "both", "a scan in 1970"],
)
def test_wild_times_are_rejected_and_change_no_picture(times, place):
    pictures, rejections = run(FEED[:place] + wild(*times) + FEED[place:])
    assert pictures == run(FEED)[0]
    assert sorted(r.origin for r in rejections) == list(range(place, place + len(times)))
    assert {r.cause for r in rejections} == {"wild_time"}


@pytest.mark.parametrize("ahead", [3_600, YEAR])
def test_a_sensor_that_stays_far_ahead_does_not_take_the_clock(ahead):
    feed = FEED[:12]
    for start in range(12, len(FEED), 4):
        feed += wild(*[ahead + start] * 6) + FEED[start : start + 4]
    pictures, rejections = run(feed)
    assert pictures == run(FEED)[0]
    assert len(rejections) == len(feed) - len(FEED)


@pytest.mark.parametrize("gap", [200, 86_400, YEAR])
def test_a_feed_that_resumes_loses_nothing(gap):
    resumed = platoon(range(gap + 1, gap + 20, 3))
    pictures, rejections = run(FEED + resumed)
    assert not rejections
    assert members(pictures[-1]) == {r["id"] for r in resumed}
    empty = [picture for picture in pictures if not picture["entities"]]
    assert seconds(empty[:1]) == [160]
    assert [len(picture["unseen"]) for picture in empty] == ([1] if gap == 200 else [1, 0])
    assert {v["id"] for v in vehicles(pictures[-1])}.isdisjoint(
        v["id"] for v in vehicles(pictures[5])
    )


def test_a_feed_with_every_gap_longer_than_the_window_loses_nothing():
    pictures, rejections = run([report(600 * step + 1, id=str(step)) for step in range(20)])
    assert not rejections
    assert set().union(*map(members, pictures)) == set(map(str, range(20)))


def test_quiet_moves_the_clock_until_the_area_is_empty():
    engine = Engine(config())
    engine.push(FEED)
    assert engine.idle(2) == []
    *pictures, last = [picture.to_dict() for picture in engine.idle(10_000)]
    assert seconds(pictures) == list(range(100, 165, 5))
    assert pictures[-2]["entities"] and not pictures[-1]["entities"]
    assert pictures[-1]["unseen"] and not last["unseen"]
    assert engine.idle(10_000) == []


def test_quiet_releases_a_lone_first_report():
    engine = Engine(config())
    engine.push(report(1, id="alone"))
    assert members(engine.idle(6)[0].to_dict()) == {"alone"}


def test_a_clock_that_a_lone_wild_report_started_is_taken_back():
    engine = Engine(config())
    engine.push(wild(YEAR + 1))
    engine.idle(6)
    pictures = [picture.to_dict() for picture in engine.push(FEED) + engine.flush()]
    assert pictures[0]["changes"].pop() == {"id": "default", "change": "restarted"}
    assert pictures == run(FEED)[0]


def test_areas_have_their_own_clocks():
    north, south = platoon(range(1, 40, 3), area="n"), platoon(range(YEAR, YEAR + 39, 3), area="s")
    pictures, rejections = run([r for pair in zip(north, south, strict=True) for r in pair])
    assert not rejections
    assert [p for p in pictures if p["area"] == "n"] == run(north)[0]
    assert [p for p in pictures if p["area"] == "s"] == run(south)[0]


def test_reports_past_the_limits_are_refused_by_themselves():
    feed = [*platoon([1, 6], area="a"), report(7, area="a"), report(7, area="b")]
    pictures, rejections = run(feed, config(limits={"areas": 1, "window_reports": 8}))
    assert pictures == run(feed[:8])[0]
    assert [(r.origin, r.cause) for r in rejections] == [(8, "limit"), (9, "limit")]
    assert "limits.window_reports" in rejections[0].message
    assert "limits.areas" in rejections[1].message


GPS_ERA = 1024 * 7 * 86_400


def devices(offset, wrong_every, right_every, right=3, alone_s=0, wrong_from=0, end=200):
    """Tracks with the right time, and one that is off. At a tie the wrong one speaks first."""
    rows = [(s, -1) for s in range(wrong_from, end + 1, wrong_every)]
    rows += [(s, n) for s in range(alone_s, end, right_every) for n in range(right)]
    return [
        report(s + offset * (n < 0), north=900 * n, track=f"d{n}", id=f"{n}@{s}")
        for s, n in sorted(rows)
    ]


def assert_costs_only_its_own(feed, piece=None):
    rejections = []
    engine = Engine(config(), on_reject=rejections.append)
    pictures = []
    for start in range(0, len(feed), piece or len(feed)):
        pictures += engine.push(feed[start : start + (piece or len(feed))])
        engine = Engine.restore(engine.save(), config(), on_reject=rejections.append)
    pictures += engine.flush()
    assert {feed[r.origin]["track"] for r in rejections} == {"d-1"}
    alone = run([r for r in feed if r["track"] != "d-1"])[0][-1]
    assert (pictures[-1].to_dict()["time"], members(pictures[-1].to_dict())) == (
        alone["time"],
        members(alone),
    )
    return [picture.to_json() for picture in pictures], rejections


@pytest.mark.parametrize("offset", [-GPS_ERA, -START, -YEAR, -3_600, 600, 7_200, YEAR, GPS_ERA])
@pytest.mark.parametrize(
    "options",
    [
        {"wrong_every": 10, "right_every": 10},
        {"wrong_every": 1, "right_every": 20},
        {"wrong_every": 1, "right_every": 20, "wrong_from": 90},
        {"wrong_every": 2, "right_every": 10, "alone_s": 40},
        {"wrong_every": 10, "right_every": 10, "alone_s": 150, "end": 300},
    ],
    ids=["in step", "busiest", "joins later", "first", "long alone"],
)
def test_a_device_with_a_wrong_clock_costs_only_its_own_reports(offset, options):
    assert_costs_only_its_own(devices(offset, **options))


@pytest.mark.parametrize("offset", [-GPS_ERA, -START, YEAR, GPS_ERA])
@pytest.mark.parametrize("alone_s", [0, 40])
def test_between_two_devices_the_likelier_date_wins(offset, alone_s):
    _, rejections = assert_costs_only_its_own(devices(offset, 2, 10, right=1, alone_s=alone_s))
    assert "check the clock of track 'd-1'" in rejections[0].message
    assert ("rollover" in rejections[0].message) == (abs(offset) == GPS_ERA)


@pytest.mark.parametrize("offset", [-3_600, 7_200])
def test_the_verdict_on_a_wrong_clock_does_not_depend_on_batches_or_restarts(offset):
    feed = devices(offset, 4, 10, alone_s=30, end=120)
    assert assert_costs_only_its_own(feed, piece=1) == assert_costs_only_its_own(feed)


def test_a_rollover_does_not_win_among_receivers_that_give_no_names():
    reports = [report(second - back) for second in range(0, 70, 10) for back in (GPS_ERA, 0)]
    pictures, rejections = run(reports)
    assert ([each.origin % 2 for each in rejections], len(members(pictures[-1]))) == ([0] * 7, 6)


def test_three_reports_outvote_a_busy_device_with_a_rollover():
    pictures, _ = run(devices(-GPS_ERA, 2, 10, right=1, end=25))
    assert members(pictures[-1]) == {"0@0", "0@10", "0@20"}


def test_a_wrong_device_does_not_take_the_clock_of_a_quiet_feed():
    rejections = []
    engine = Engine(config(), on_reject=rejections.append)
    feed = devices(7_200, 1, 30, wrong_from=70)
    for row in feed:
        engine.push(row)
        engine.idle(0.8)
    assert {feed[r.origin]["track"] for r in rejections} == {"d-1"}


def test_new_devices_take_the_clock_once_the_old_ones_are_silent():
    later = platoon(range(5_001, 5_100, 3), sensor="drone")
    engine = Engine(config(), on_reject=pytest.fail)
    assert members(engine.push(FEED + later)[-1].to_dict()) <= {r["id"] for r in later}
