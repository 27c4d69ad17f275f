"""Forces that differ from their templates, and sensors that disagree about them."""

from collections import Counter, defaultdict

import numpy as np
import pytest

from stream_agg._model.picture import format_time
from stream_agg._sim.feed import SimulatedFeed, simulate
from stream_agg._sim.judging import judge
from stream_agg._sim.scenario import Scenario
from stream_agg._sim.scoring import score
from tests.support.scales import GROUND

EVERY = ("attrition", "stragglers", "wrecks", "attachments", "headquarters", "disputes")


def entities(*incidents):
    return SimulatedFeed(GROUND, Scenario(vehicles=1000, incidents=incidents)).truth.entities


def test_attrition_takes_vehicles_and_leaves_the_units():
    whole, worn = entities(), entities("attrition")
    lost = [whole[name] for name in whole.keys() - worn.keys()]
    assert worn.items() <= whole.items() and {fact.level for fact in lost} == {"vehicle"}
    assert 150 < len(lost) < 330


def test_attachments_are_foreign_to_their_units_templates():
    whole, more = entities(), entities("attachments")
    added = [more[name] for name in more.keys() - whole.keys() if more[name].parent in whole]
    templates = {name: slots for level in GROUND.levels for name, slots in level.templates.items()}
    assert {fact.level for fact in added} == {"vehicle", "platoon"}
    assert np.mean([fact.type in templates[more[fact.parent].type] for fact in added]) < 0.1


def test_every_higher_unit_gets_vehicles_of_its_own():
    whole, more = entities(), entities("headquarters")
    added = [more[name] for name in more.keys() - whole.keys()]
    assert {(fact.level, fact.type) for fact in added} == {("vehicle", "command")}
    higher = {name for name, fact in whole.items() if fact.level in ("company", "battalion")}
    assert {fact.parent for fact in added} == higher


def test_a_vehicle_directly_under_a_unit_is_scored_as_a_part_of_it():
    scenario = Scenario(vehicles=20, duration_s=135, sensors="camera", incidents=("headquarters",))
    simulation = simulate(GROUND, scenario)
    truth, members = simulation.truth, defaultdict(list)
    for report, source in truth.source.items():
        members[source].append(report)
    for name, fact in truth.entities.items():
        members[fact.parent].append(name)
    shown = [
        {"id": name, "level": fact.level, "type": fact.type, "members": members[name]}
        for name, fact in truth.entities.items()
    ]
    pictures = [
        {"area": "default", "time": format_time(scenario.start_time + time), "entities": shown}
        for time in (125, 130)
    ]
    assert truth.version == 2
    assert score(GROUND, truth, simulation.reports, pictures)["f1"]["company"] == 1
    tick = next(judge(GROUND, truth, simulation.reports, pictures))
    shared = {verdict.match: verdict.shared_reports for verdict in tick.verdicts}
    assert shared["f0"] == tick.owed["f0"] == sum(shared[name] for name in members["f0"])


def test_a_wreck_stands_still_in_no_unit_and_only_then_is_called_destroyed():
    feed = SimulatedFeed(GROUND, Scenario(vehicles=50, incidents=("wrecks",)))
    hits = {change.id: change.time for change in feed.truth.changes if change.parent is None}
    told, speeds = [], []
    for _, report, source in feed.arrivals():
        since = report["time"] - hits.get(source, np.inf)
        if since < 0 or report["sensor"] == "radar":
            assert "condition" not in report
            speeds += [report["speed_mps"]] if since > 30 else []
        else:
            told.append(report.get("condition") == "destroyed")
    assert len(hits) > 3 and np.mean(speeds) < 1.2
    assert np.mean(told) == pytest.approx(0.7, abs=0.08)


def test_one_sensor_disputes_the_side_and_type_that_the_incidents_name_and_no_others():
    simulation = simulate(GROUND, Scenario(duration_s=300, incidents=("disputes",)))
    sides, types = defaultdict(set), defaultdict(Counter)
    for report in simulation.reports:
        if (source := simulation.truth.source[report["id"]]) and "affiliation" in report:
            sides[source].add(report["affiliation"])
            types[source, report["sensor"]].update(report["types"])
    noted = defaultdict(list)
    for incident in simulation.truth.incidents:
        noted[incident.kind] += [(name, incident.subjects[0]) for name in incident.subjects[1:]]
    disputed = {name for name, own in sides.items() if own == {"friend", "hostile"}}
    assert disputed == {name for name, _ in noted["side disputed"]} != set()
    for name, sensor in noted["type disputed"]:
        (called,) = types[name, sensor]
        assert called != simulation.truth.entities[name].type


@pytest.mark.parametrize("kind", ["march", "assembly", "patrol", "campaign"])
def test_all_of_them_go_together_and_every_report_has_a_true_source(kind):
    sensors = ("mti", "scout", "camera", "transponder", "spot")
    simulation = simulate(GROUND, Scenario(kind, duration_s=60, sensors=sensors, incidents=EVERY))
    sources = set(simulation.truth.source.values()) - {None}
    assert sources <= simulation.truth.entities.keys() and any(".hq" in name for name in sources)
