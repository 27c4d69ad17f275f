import hashlib
import json
import tracemalloc
from collections import Counter, defaultdict, deque
from itertools import islice

import numpy as np
import pytest

from stream_agg._model import geo
from stream_agg._sim.feed import SimulatedFeed, simulate
from stream_agg._sim.scenario import Scenario
from stream_agg._sim.story import demo_feed
from tests.support.scales import CONFIGS, GROUND


def points(reports):
    return geo.to_cartesian(*np.array([(r["lat"], r["lon"]) for r in reports]).T)


def by_vehicle(simulation):
    found = defaultdict(list)
    for report in simulation.reports:
        if source := simulation.truth.source[report["id"]]:
            found[source].append(report)
    return found


def test_the_seed_decides_everything():
    first, again, other = (simulate(GROUND, Scenario(seed=s, duration_s=30)) for s in (1, 1, 2))
    assert first == again
    assert first.reports != other.reports


@pytest.mark.parametrize(
    ("kind", "digest"), [("degraded", "955a634bcd68"), ("traffic", "eb7d209faca4")]
)
def test_a_seed_gives_the_reports_that_it_gave_when_released(kind, digest):
    reports = simulate(GROUND, Scenario(kind, seed=1, duration_s=60)).reports
    assert hashlib.sha256(json.dumps(reports).encode()).hexdigest()[:12] == digest


def test_reports_come_in_arrival_order_and_only_the_observer_is_late():
    arrivals = list(SimulatedFeed(GROUND, Scenario(duration_s=120)).arrivals())
    assert [a[0] for a in arrivals] == sorted(a[0] for a in arrivals)
    assert len({report["id"] for _, report, _ in arrivals}) == len(arrivals)
    for arrival, report, _ in arrivals:
        least, most = (5, 25) if report["sensor"] == "observer" else (0, 0)
        assert least - 0.001 <= arrival - report["time"] <= most + 0.001


def test_a_scan_sees_a_vehicle_once_at_most():
    for reports in by_vehicle(simulate(GROUND, Scenario(duration_s=120))).values():
        assert len({(report["sensor"], report["time"]) for report in reports}) == len(reports)


def test_stated_errors_are_the_real_ones():
    squares = defaultdict(list)
    for reports in by_vehicle(simulate(GROUND, Scenario("assembly"))).values():
        own = points(reports)
        for report, offset in zip(reports, own - own.mean(axis=0), strict=True):
            squares[report["sensor"]].append(offset @ offset / 2 / report["error_m"] ** 2)
    assert [np.mean(own) for own in squares.values()] == pytest.approx([1, 1, 1], abs=0.1)


@pytest.mark.parametrize(
    ("kind", "wrong", "alarms"), [("open", 0.2, 0.05), ("degraded", 0.36, 0.3)]
)
def test_sensors_err_as_often_as_documented(kind, wrong, alarms):
    simulation = simulate(GROUND, Scenario(kind))
    vehicles, entities = by_vehicle(simulation), simulation.truth.entities
    mistakes = [
        report["types"] != [entities[name].type]
        for name, reports in vehicles.items()
        for report in reports
        if report["sensor"] == "drone"
    ]
    assert np.mean(mistakes) == pytest.approx(wrong, abs=0.03)
    false = Counter(simulation.truth.source.values())[None]
    assert false / 60 / len(vehicles) == pytest.approx(alarms, rel=0.2)


@pytest.mark.parametrize("origin", [(0, 180), (-70, -179.99), (90, 0)])
def test_any_origin_keeps_distances_and_courses(origin):
    here, there = (
        simulate(GROUND, Scenario("open", duration_s=60, origin=place, sensors="transponder"))
        for place in (Scenario.origin, origin)
    )
    steps = [np.linalg.norm(np.diff(points(s.reports), axis=0), axis=1) for s in (here, there)]
    assert steps[1] == pytest.approx(steps[0], abs=1)
    assert all(abs(r["lon"]) <= 180 and abs(r["lat"]) <= 90 for r in there.reports)
    for reports in by_vehicle(there).values():
        middle = reports[len(reports) // 2]
        travel = np.diff(points([reports[0], reports[-1]]), axis=0)
        _, course = geo.speed_and_course(*np.array([[middle["lat"]], [middle["lon"]]]), travel)
        assert abs((course[0] - middle["course_deg"] + 180) % 360 - 180) < 20


def test_transponders_have_no_scans_and_uneven_rates():
    simulation = simulate(CONFIGS["ships"], Scenario("traffic"))
    assert not any("sensor" in report for report in simulation.reports)
    assert len({report["time"] for report in simulation.reports}) > 0.99 * len(simulation.reports)
    counts = defaultdict(list)
    for reports in by_vehicle(simulation).values():
        counts[max(report["speed_mps"] for report in reports) < 0.5].append(len(reports))
    assert np.median(counts[False]) > 2 * np.median(counts[True])


@pytest.mark.parametrize("vehicles", [None, 5, 500])
def test_each_vehicle_keeps_to_one_of_the_areas(vehicles):
    simulation = simulate(GROUND, Scenario(vehicles=vehicles, areas=3, duration_s=30))
    areas = [{report["area"] for report in own} for own in by_vehicle(simulation).values()]
    assert {len(own) for own in areas} == {1}
    assert set().union(*areas) == {"area-1", "area-2", "area-3"}


def test_the_demo_feed_stays_in_its_region_and_keeps_no_history():
    feed = (report for _, report in demo_feed(GROUND, 0, 1_800_000_000) if "lat" in report)
    first = list(islice(feed, 2000))
    assert {report.get("affiliation") for report in first} - {"neutral"} == {
        "friend",
        "hostile",
        None,
    }
    tracemalloc.start()
    last = deque(islice(feed, 8000), 100)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 500_000
    assert last[-1]["time"] - first[0]["time"] > 1500
    assert np.linalg.norm(points(last) - points(first).mean(axis=0), axis=1).max() < 15_000
