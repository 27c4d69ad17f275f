"""Forces from templates with ranges, classes, choices and members of any lower level."""

from collections import Counter, defaultdict

import pytest

from stream_agg import Config
from stream_agg._sim.faults import Fault
from stream_agg._sim.feed import simulate
from stream_agg._sim.scenario import KINDS, Scenario

CONFIG = Config.from_dict(
    {
        "vehicles": {
            "types": ["tank", "ifv", "apc", "command", "truck"],
            "classes": {"tracked": ["tank", "ifv"]},
        },
        "levels": [
            {"name": "troop", "span_m": 400, "templates": {"line": {"tracked": 4}}},
            {
                "name": "squadron",
                "span_m": 1800,
                "templates": {"sabre": {"line": [2, 4], "command": 1, "apc|truck": [0, 2]}},
            },
            {
                "name": "regiment",
                "span_m": 6000,
                "templates": {"armour": {"sabre": 2, "line": 1, "command": 2}},
            },
        ],
    }
)


def test_every_make_up_that_a_template_allows_is_drawn_and_no_other():
    entities = simulate(CONFIG, Scenario("open", vehicles=1500, duration_s=1)).truth.entities
    members = defaultdict(Counter)
    for fact in entities.values():
        members[fact.parent][fact.type] += 1
    lines, sabres, regiments = (
        [members[name] for name, fact in entities.items() if fact.type == kind]
        for kind in ("line", "sabre", "armour")
    )
    assert set().union(*lines) == {"tank", "ifv"}
    assert set().union(*sabres) == {"line", "command", "apc", "truck"}
    assert {own["line"] for own in sabres} == {2, 3, 4}
    assert {own["command"] for own in sabres} == {1}
    assert {own["apc"] + own["truck"] for own in sabres} == {0, 1, 2}
    assert {(own["sabre"], own["line"], own["command"]) for own in regiments} == {(2, 1, 2)}


@pytest.mark.parametrize("kind", KINDS)
def test_every_report_is_of_something_in_the_truth(kind):
    incidents = ("attachments", "headquarters", "attrition", "wrecks", "stragglers", "losses")
    faults = (Fault("whole-units", "spot", 0.8),)
    scenario = Scenario(
        kind, duration_s=200, sensors=("observer", "spot"), incidents=incidents, faults=faults
    )
    truth = simulate(CONFIG, scenario).truth
    levels = {truth.entities[name].level for name in truth.source.values() if name}
    assert levels == {"vehicle", "troop", "squadron"}
