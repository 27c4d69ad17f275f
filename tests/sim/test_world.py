from collections import Counter

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from stream_agg._model.config import Config
from stream_agg._sim.feed import SimulatedFeed, simulate
from stream_agg._sim.scenario import INCIDENTS, KINDS, Scenario, ScenarioError
from tests.support.scales import CONFIGS, GROUND


def positions(world, rows, time):
    return world.motion.position(rows, np.full(len(rows), float(time)))


def nested(depth, size=2):
    levels, below = [], "leaf"
    for height in range(depth):
        templates = {f"t{height}": {below: size}}
        levels.append({"name": f"l{height}", "span_m": 100 * 4**height, "templates": templates})
        below = f"t{height}"
    return Config.from_dict({"vehicles": {"types": ["leaf"]}, "levels": levels})


def test_units_follow_their_templates():
    entities = SimulatedFeed(GROUND, Scenario(vehicles=1000)).truth.entities
    members = {name: Counter() for name, fact in entities.items() if fact.level != "vehicle"}
    for fact in entities.values():
        if fact.parent:
            members[fact.parent][fact.type] += 1
    templates = {k: Counter(v) for level in GROUND.levels for k, v in level.templates.items()}
    absent = Counter()
    for name, found in members.items():
        slots = templates[entities[name].type]
        assert found <= slots
        absent[entities[name].level] += (slots - found).total()
    assert 20 < absent["platoon"] < 70
    assert absent["company"] == absent["battalion"] == 0


@pytest.mark.parametrize("depth", [0, 1, 6])
def test_any_number_of_levels(depth):
    entities = SimulatedFeed(nested(depth), Scenario()).truth.entities
    assert len({fact.level for fact in entities.values()}) == depth + 1


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [1, 2, 30])
def test_odd_templates_are_simulated(kind, size):
    simulation = simulate(nested(2, size), Scenario(kind, vehicles=30, duration_s=20))
    plots = [report for report in simulation.reports if "coverage" not in report]
    assert np.isfinite([(r["lat"], r["lon"]) for r in plots]).all()
    assert len(plots) > (0 if kind == "campaign" else 30)


@pytest.mark.parametrize("wanted", [1, 30, 10_000])
def test_size_is_met_in_whole_units(wanted):
    assert (
        wanted <= len(SimulatedFeed(GROUND, Scenario(vehicles=wanted)).world.vehicles) < wanted + 60
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scale", CONFIGS)
def test_motion_and_spacing_keep_to_the_configuration(scale, kind):
    config = CONFIGS[scale]
    world = SimulatedFeed(config, Scenario(kind, seed=1)).world
    rows = np.concatenate([force.rows() for force in world.forces])
    times = np.linspace(0, world.scales.duration_s, 150)
    steps = np.diff([positions(world, rows, time) for time in times], axis=0)
    fastest = np.abs(steps).max() / times[1] / config.vehicles.max_speed_mps
    assert fastest == 0 if kind == "assembly" else 0.2 < fastest < 1
    for force in world.forces if config.levels else ():
        for unit in force.at_height(1):
            places = positions(world, unit.rows(), config.window.length_s)
            assert pdist(places[:, None].view(float)).max() < 1.2 * config.levels[0].span_m


@pytest.mark.parametrize(("kind", "when"), [("crossing", 300), ("patrol", 120)])
def test_two_forces_meet(kind, when):
    world = SimulatedFeed(GROUND, Scenario(kind)).world

    def gap(time):
        first, second = (positions(world, force.rows(), time) for force in world.forces)
        return np.abs(first[:, None] - second).min()

    assert min(map(gap, range(when - 60, when + 60, 5))) < 60 < 300 < gap(0)


@pytest.mark.parametrize("seed", range(5))
def test_a_transfer_ends_among_the_new_company(seed):
    feed = SimulatedFeed(GROUND, Scenario("open", seed, incidents=("transfer",)))
    (incident,) = feed.truth.incidents
    mover, old, new = incident.subjects
    assert feed.truth.parents(incident.start)[mover] == old
    assert feed.truth.parents(incident.end)[mover] == new
    nodes = {node.id: node for force in feed.world.forces for node in force.walk()}

    def distance(company):
        others = np.setdiff1d(nodes[company].rows(), nodes[mover].rows())
        middle = positions(feed.world, nodes[mover].rows(), 1199).mean()
        return np.abs(positions(feed.world, others, 1199) - middle).min()

    assert distance(new) < 500 < distance(old)


def test_lost_vehicles_are_never_seen_again():
    simulation = simulate(GROUND, Scenario("open", incidents=("losses",)))
    truth = simulation.truth
    weakened, destroyed = truth.incidents
    gone = {name for name, fact in truth.entities.items() if fact.parent == destroyed.subjects[0]}
    gone |= set(weakened.subjects[1:])
    before = {truth.source[r["id"]] for r in simulation.reports if r["time"] < weakened.start}
    after = {truth.source[r["id"]] for r in simulation.reports if r["time"] >= weakened.start}
    assert before - after == gone


def test_silence_lasts_half_a_window():
    simulation = simulate(GROUND, Scenario(incidents=("silence",), faulty_sensor="drone"))
    scans = np.unique([r["time"] for r in simulation.reports if r["sensor"] == "drone"])
    assert np.diff(scans).max() == pytest.approx(66)


def test_skew_moves_one_sensors_times_and_nothing_else():
    plain = simulate(GROUND, Scenario(duration_s=60)).reports
    skewed = simulate(GROUND, Scenario(duration_s=60, incidents=("skew",))).reports
    assert skewed == [r | {"time": r["time"] + 10 * (r["sensor"] == "radar")} for r in plain]


def test_strays_belong_to_no_unit():
    simulation = simulate(GROUND, Scenario("open", duration_s=60, incidents=("strays",)))
    strays = set(simulation.truth.incidents[0].subjects)
    assert len(strays) == 8
    assert strays <= set(simulation.truth.source.values())
    assert {simulation.truth.entities[name].parent for name in strays} == {None}


def test_dashes_halt_each_platoon_in_turn_and_keep_the_timetable():
    steady, dashing = (
        SimulatedFeed(GROUND, Scenario(incidents=incidents)).world
        for incidents in ((), ("dashes",))
    )
    rows, times = np.arange(len(steady.vehicles)), range(600)
    path = np.array([positions(dashing, rows, time) for time in times])
    speeds = np.abs(np.diff(path, axis=0))
    halted = speeds < 1e-6
    assert halted.mean(axis=0).min() > 0.1
    assert halted.mean(axis=1).max() < 0.8
    assert 12 < speeds.max() < GROUND.vehicles.max_speed_mps
    assert np.abs(np.diff(speeds, axis=0)).max() < 3
    assert np.abs(path - [positions(steady, rows, time) for time in times]).max() < 300
    for unit in dashing.forces[0].at_height(1):
        assert np.abs(path[:, unit.rows()] - path[:, unit.rows()[:1]]).max() < 450


@pytest.mark.parametrize("kind", ["crossing", "open", "assembly", "traffic"])
def test_each_passer_by_comes_close_to_a_vehicle_and_belongs_to_nothing(kind):
    world = SimulatedFeed(GROUND, Scenario(kind, incidents=("passers-by",))).world
    times = np.arange(0, 600, 0.5)
    assert len(world.passers_by) > 20
    for row, met in world.passers_by.items():
        own, other = (world.motion.position(np.full(len(times), r), times) for r in (row, met))
        assert np.abs(own - other).min() < 30
        assert np.abs(np.diff(own)).max() / 0.5 < GROUND.vehicles.max_speed_mps
        assert world.truth.entities[world.vehicles[row].id].parent is None


def test_each_company_is_unseen_for_over_a_window_and_comes_back():
    simulation = simulate(GROUND, Scenario(incidents=("gaps",), sensors="radar"))
    truth = simulation.truth
    assert len(truth.incidents) == sum(f.level == "company" for f in truth.entities.values())
    for gap in truth.incidents:
        company = gap.subjects[0] + "."
        own = (r for r in simulation.reports if (truth.source[r["id"]] or "").startswith(company))
        assert np.diff([r["time"] for r in own]).max() >= gap.end - gap.start > 120


@pytest.mark.parametrize("incident", sorted(set(INCIDENTS) - {"passers-by", "gaps", "wrecks"}))
def test_an_incident_that_cannot_be_staged_is_refused(incident):
    with pytest.raises(ScenarioError):
        SimulatedFeed(CONFIGS["ships"], Scenario("traffic", incidents=(incident,)))
