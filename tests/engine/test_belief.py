"""The kernel's coarsened frame against Dempster's rule written out on sets."""

from collections import defaultdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_agg import Engine
from stream_agg._engine.vehicles.store import intake
from tests.engine.feeds import config, last_vehicles, report

TYPES = frozenset(config().vehicles.types)


def dempster(claims):
    masses = {TYPES: 1.0}
    for names, mass in claims:
        combined = defaultdict(float)
        for focal, weight in masses.items():
            combined[focal & names] += weight * mass
            combined[focal] += weight * (1 - mass)
        masses = combined
    conflict = masses.pop(frozenset(), 0.0)
    return {focal: weight / (1 - conflict) for focal, weight in masses.items()}


def vehicle_of(*claims):
    """One place, reported once a second."""
    (vehicle,) = last_vehicles([report(1 + i, error_m=0.5, **c) for i, c in enumerate(claims)])
    return vehicle


NAMES = st.frozensets(st.sampled_from(["tank", "ifv", "apc"]), min_size=1)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.tuples(NAMES, st.floats(0.1, 0.7)), max_size=4))
def test_different_sensors_combine_by_dempsters_rule(others):
    claims = [(frozenset(["tank"]), 0.77), *others]
    vehicle = vehicle_of(
        *({"sensor": str(i), "types": sorted(n), "mass": m} for i, (n, m) in enumerate(claims))
    )
    masses, named = dempster(claims), frozenset([vehicle["type"]])
    plausibility = {t: sum(m for focal, m in masses.items() if t in focal) for t in TYPES}
    if vehicle["type"] in TYPES:
        assert vehicle["belief"] == pytest.approx(masses.get(named, 0), abs=1e-3)
        assert vehicle["plausibility"] == pytest.approx(max(plausibility.values()), abs=2e-3)
    for other in vehicle["alternatives"]:
        assert other["plausibility"] == pytest.approx(plausibility[other["type"]], abs=1e-3)


def test_a_class_is_named_where_the_evidence_says_no_more():
    vehicle = vehicle_of({"types": ["tracked"], "mass": 0.8})
    assert (vehicle["type"], vehicle["belief"], vehicle["plausibility"]) == ("tracked", 0.8, 1)


def test_two_disjunctions_meet_in_one_type():
    vehicle = vehicle_of(
        {"sensor": "a", "types": ["tank", "apc"]}, {"sensor": "b", "types": ["tracked"]}
    )
    assert (vehicle["type"], vehicle["belief"], vehicle["conflict"]) == ("tank", 0.81, 0)


def test_a_list_of_evidence_is_one_mass_function():
    evidence = [{"types": ["tank"], "mass": 0.5}, {"types": ["ifv"], "mass": 0.3}]
    vehicle = vehicle_of({"evidence": evidence})
    assert (vehicle["type"], vehicle["belief"], vehicle["plausibility"]) == ("tank", 0.5, 0.7)
    assert vehicle["alternatives"][0] == {"type": "ifv", "belief": 0.3, "plausibility": 0.5}


def test_conflict_is_the_product_of_contrary_masses():
    vehicle = vehicle_of({"types": ["tank"], "mass": 0.6}, {"types": ["ifv"], "mass": 0.5})
    assert vehicle["conflict"] == 0.3


def test_repeats_from_one_sensor_are_not_certainty_and_a_second_sensor_adds_to_them():
    repeats = [{"sensor": "a", "types": ["tank"]}] * 100
    alone = vehicle_of(*repeats)["belief"]
    assert 0.9 < alone <= 0.98
    assert vehicle_of(*repeats, {"sensor": "b", "types": ["tank"]})["belief"] > alone


def test_a_type_is_remembered_after_its_report_has_left():
    vehicle = vehicle_of({"sensor": "a", "types": ["howitzer"]}, *[{"sensor": "b"}] * 150)
    assert (vehicle["type"], vehicle["belief"], vehicle["sensors"]) == ("howitzer", 0.9, {"b": 56})


def test_a_picture_read_late_is_the_same_though_its_evidence_has_been_forgotten(monkeypatch):
    monkeypatch.setattr(intake, "_SPARE_NAMES", 0)
    feed = [report(5 * n, 5_000 * n, types=["tank"], mass=0.3 + 0.01 * n) for n in range(30)]
    prompt, late = Engine(config(length_s=10)), Engine(config(length_s=10))
    expected = [picture.to_json() for one in feed for picture in prompt.push(one)]
    assert [picture.to_json() for picture in late.push(feed)] == expected
