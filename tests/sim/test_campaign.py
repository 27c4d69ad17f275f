"""Campaigns: the world keeps to the configuration, and each look is true of its reports."""

import json
from collections import Counter, defaultdict
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist, pdist

from stream_agg._formats.decoder import ReportDecoder
from stream_agg._model import geo
from stream_agg._sim.earth import in_degrees, on_earth
from stream_agg._sim.faults import Fault
from stream_agg._sim.feed import SimulatedFeed, simulate
from stream_agg._sim.mix import draw_mix
from stream_agg._sim.scenario import Scenario
from tests.support.scales import CONFIGS, GROUND

START = Scenario.start_time


def campaign(*faults, **details):
    details = {"seed": 1, "duration_s": 1800, "stay_s": 600} | details
    return Scenario("campaign", faults=tuple(map(Fault.parse, faults)), **details)


def paths(world, rows, step=10):
    """A row of places for each time."""
    times = np.arange(0, world.scales.story_s, step)
    return np.array([world.motion.position(rows, np.full(len(rows), time)) for time in times])


def spells(flags):
    """The lengths of the runs of True that both begin and end."""
    edges = np.flatnonzero(np.diff(flags))
    return np.diff(edges)[flags[edges[:-1] + 1]]


@cache
def looks_of(sensor, *faults, **details):
    """For each look: it, its reports with their sources, and who was really inside it."""
    feed = SimulatedFeed(GROUND, campaign(*faults, sensors=sensor, **details))
    world, reports, looks = feed.world, defaultdict(list), []
    for _, report, source in feed.arrivals():
        if "coverage" in report:
            looks.append(report)
        else:
            reports[report["time"]].append((report, source))
    found, rows = [], np.arange(len(world.vehicles))
    for look in looks:
        times = np.full(len(rows), look["time"] - START)
        places = world.motion.position(rows, times)
        lat, lon = in_degrees(world.scenario.origin, places).T
        region = shapely.from_geojson(json.dumps(look["coverage"]))
        assert region.is_valid
        there = shapely.contains_xy(region, lon, lat) & world.exists(times[0])
        moves = zip(places[there], world.motion.velocity(rows, times)[there], strict=True)
        inside = dict(zip((world.vehicles[row].id for row in rows[there]), moves, strict=True))
        found.append((look, reports.pop(look["time"], []), inside))
    assert not reports
    return found


def found_share(looks):
    seen = sum(source is not None for _, reports, _ in looks for _, source in reports)
    return seen / sum(len(inside) for _, _, inside in looks)


@pytest.mark.parametrize("scale", CONFIGS)
def test_no_vehicle_jumps_or_speeds_even_when_an_endless_campaign_begins_again(scale):
    config = CONFIGS[scale]
    world = SimulatedFeed(config, Scenario("campaign", 2, duration_s=np.inf)).world
    times = np.arange(0, 400, 0.05) * config.window.length_s
    for row in world.forces[0].rows()[::5]:
        speeds = np.abs(np.diff(world.motion.position(np.full(len(times), row), times))) / times[1]
        assert 0.2 < speeds.max() / config.vehicles.max_speed_mps < 0.8
        assert (speeds[-3000:] > 0).any() and (speeds[-3000:] == 0).any()


def test_companies_hide_and_march_and_keep_within_their_spans():
    world = SimulatedFeed(GROUND, Scenario("campaign", 3)).world
    shares = []
    for company in (company for force in world.forces for company in force.companies()):
        path = paths(world, company.rows())
        moving = (np.diff(path, axis=0) != 0).any(axis=1)
        assert len(spells(moving)) >= 1
        shares.append(moving.mean())
        middles = np.column_stack([paths(world, p.rows()).mean(axis=1) for p in company.children])
        assert np.abs(middles[:, :, None] - middles[:, None]).max() < 1600
    assert 0.2 < np.mean(shares) < 0.6
    for platoon in world.forces[0].at_height(1):
        path = paths(world, platoon.rows())
        assert np.quantile(np.abs(path[:, :, None] - path[:, None]).max(axis=(1, 2)), 0.9) < 400


def test_pauses_are_short_halts_and_close_hides_are_close():
    def measure(*incidents):
        world = SimulatedFeed(GROUND, Scenario("campaign", 1, incidents=incidents)).world
        own = [paths(world, c.rows()).mean(axis=1) for f in world.forces for c in f.companies()]
        halted = np.diff(own) == 0
        gaps = [
            pdist(p[h, None].view(float)) for p, h in zip(np.array(own).T, halted.T, strict=False)
        ]
        near = np.mean([each.min(initial=1e9) < 1000 for each in gaps])
        return sum((spells(each) < 25).sum() for each in halted), near

    usual, hard = measure(), measure("pauses", "close-hides")
    assert hard[0] > usual[0] + 8 and hard[1] > usual[1] + 0.3


def test_a_straggler_leaves_its_platoon_in_the_truth_when_it_is_left_behind():
    feed = SimulatedFeed(GROUND, Scenario("campaign", 1, incidents=("stragglers",)))
    rows = {vehicle.id: vehicle.row for vehicle in feed.world.vehicles}
    assert {change.parent is None for change in feed.truth.changes} == {True, False}
    for change in feed.truth.changes:
        unit = feed.truth.entities[change.id].parent
        mates = [rows[n] for n, f in feed.truth.entities.items() if f.parent == unit]
        times = np.full(len(mates), change.time - START)
        places = feed.world.motion.position(np.array(mates), times)
        assert 200 < np.abs(places - places[mates.index(rows[change.id])]).max() < 800


def test_the_recorded_world_is_where_the_reports_put_it_and_civil_traffic_comes_and_goes():
    simulation = simulate(GROUND, campaign("revisit=60", "error=1", sensors="camera"))
    world = simulation.truth.world
    assert simulation.truth.version == 2 and len(world) == 29
    times = Counter(name for snapshot in world.values() for name in snapshot)
    assert {count for name, count in times.items() if name.startswith("f")} == {29}
    assert 0 < np.median([count for name, count in times.items() if name.startswith("civil")]) < 15
    last = world[f"{START + 1740:.3f}"]
    for report in (report for report in simulation.reports if report["time"] == START + 1728):
        if (source := simulation.truth.source[report["id"]]) in last:
            points = geo.to_cartesian(*np.array([last[source], (report["lat"], report["lon"])]).T)
            assert pdist(points)[0] < 12 * 20


@pytest.mark.parametrize("origin", [Scenario.origin, (-17, 180)])
@pytest.mark.parametrize(
    ("sensor", "faults"), [("scout", ()), ("imagery", ("shadows", "revisit=100"))]
)
def test_a_camera_sees_the_stated_share_of_what_is_in_its_look_and_no_more(sensor, faults, origin):
    looks = looks_of(sensor, *faults, origin=origin)
    outside = [s for _, reports, inside in looks for _, s in reports if s and s not in inside]
    assert len(outside) <= 2  # an edge is drawn to a metre
    assert found_share(looks) == pytest.approx(looks[0][0]["detects"], abs=0.04)


def test_the_radar_sees_and_measures_speed_along_its_line_of_sight():
    chances, errors, misses = defaultdict(list), [], []
    for look, reports, inside in looks_of("mti", "shadows"):
        site = geo.to_cartesian(*np.array([[look["sensor_lat"]], [look["sensor_lon"]]]))
        by_source = {source: report for report, source in reports if source}
        for name, (place, velocity) in inside.items():
            points = on_earth(Scenario.origin, np.array([place, place + velocity]))
            radial = np.diff(cdist(site, points))[0, 0]
            chances[min(int(abs(radial) / look["min_speed_mps"] + 0.02), 2)].append(
                name in by_source
            )
            if report := by_source.get(name):
                errors.append(report["radial_mps"] - radial)
                point = geo.to_cartesian(*np.array([[report["lat"]], [report["lon"]]]))
                in_range = cdist(site, point)[0, 0] - cdist(site, points)[0, 0]
                across = np.sqrt(max(cdist(point, points)[0, 0] ** 2 - in_range**2, 0))
                misses.append([in_range / report["error_minor_m"], across / report["error_m"]])
    assert not any(chances[0]) and np.mean(chances[2]) == pytest.approx(0.88, abs=0.03)
    assert abs(np.mean(errors)) < 0.1 and np.std(errors) < 0.5
    assert np.mean(np.square(misses), axis=0) == pytest.approx([1, 1], abs=0.15)


def test_shadows_are_holes_and_a_sensor_that_turns_away_sends_no_look():
    usual, hard = looks_of("mti", "turns-away=0"), looks_of("mti", "shadows", "turns-away=0.5")
    assert len(usual[0][0]["coverage"]["coordinates"]) == 1
    assert len(hard[0][0]["coverage"]["coordinates"]) > 1
    assert len(usual) == 135 and 40 < len(hard) < 100


def test_what_is_concealed_stays_so_and_the_look_does_not_admit_it():
    looks = looks_of("imagery", "concealed=0.4", "detection=1", "revisit=100")
    seen_at = defaultdict(set)
    for _, reports, inside in looks:
        for name, (place, _) in inside.items():
            seen_at[np.round(place, 3)].add(name in {source for _, source in reports})
    assert {len(each) for each in seen_at.values()} == {1}
    assert looks[0][0]["detects"] == 1 and 0.55 < found_share(looks) < 0.85


def test_what_a_sensor_says_of_its_looks_changes_none_of_its_reports():
    def split(*faults):
        reports = simulate(GROUND, campaign(*faults, duration_s=900)).reports
        plots = [report | {"id": ""} for report in reports if "coverage" not in report]
        return plots, {report.get("detects") for report in reports if "coverage" in report}

    plots, stated = split()
    assert len(stated) == 3
    assert split("all:no-looks") == (plots, set())
    assert split("all:stated-detects=0") == (plots, {None})
    assert split("all:stated-detects=0.4") == (plots, {0.4})


def test_imagery_comes_late_and_whole_with_its_look():
    scenario = campaign("revisit=300", "clock=7", sensors="imagery")
    arrivals = defaultdict(set)
    for arrival, report, _ in SimulatedFeed(GROUND, scenario).arrivals():
        arrivals[report["time"]].add(arrival - report["time"])
    assert len(arrivals) > 3
    assert all(len(own) == 1 and 170 < min(own) < 600 for own in arrivals.values())


@pytest.mark.parametrize("seed", range(8))
def test_the_readers_take_every_record_of_a_mix_at_any_scale_and_on_the_date_line(seed):
    config = list(CONFIGS.values())[seed % len(CONFIGS)]
    given = Scenario("campaign", seed, duration_s=8 * config.window.length_s, areas=1 + seed // 6)
    reports = simulate(config, draw_mix(config, replace(given, origin=(10, -180)))).reports
    batch, rejections = ReportDecoder(config).read(reports, range(len(reports)))
    assert len(batch) and not rejections
