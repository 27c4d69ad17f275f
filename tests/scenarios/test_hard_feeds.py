"""Floors under vehicle F1 on feeds with real sensors' faults, and under `confidence` there."""

from dataclasses import replace
from statistics import median

import pytest

from stream_agg._sim.faults import Fault
from stream_agg._sim.mix import draw_mix
from stream_agg._sim.scenario import Scenario
from tests.scenarios.runs import Run
from tests.support.scales import GROUND

_TWO = ("radar", "drone")


def figures(sensors, faults, incidents):
    scenario = Scenario("crossing", 7, duration_s=300, sensors=sensors, incidents=incidents)
    return Run(GROUND, replace(scenario, faults=tuple(map(Fault.parse, faults.split())))).figures


@pytest.mark.parametrize(
    ("sensors", "faults", "incidents", "floor"),
    [
        (_TWO, "sweep offset ellipse drone:clock", (), 0.9),
        (_TWO, "no-velocity sweep offset", (), 0.9),
        (_TWO, "speed all:stated-error", (), 0.9),
        (_TWO, "", ("dashes",), 0.75),
        (("drone",), "revisit uneven", (), 0.85),
        (("tracker", "drone"), "tracker:coarse-times=30", (), 0.985),
        (("tracker",), "renumber frozen spikes false-alarms", (), 0.85),
    ],
)
def test_a_hard_feed(sensors, faults, incidents, floor):
    found = figures(sensors, faults, incidents)
    assert found["f1"]["vehicle"] >= floor
    assert found["sure"]["vehicle"]["error"] <= 0.15


@pytest.mark.parametrize(("seed", "revisit"), [(32, 12), (36, 7), (40, 12)])
def test_a_column_under_one_slow_sensor_is_not_taken_to_stand_or_creep(seed, revisit):
    faults = Fault.parse(f"revisit={revisit}"), Fault.parse("error=7")
    scenario = Scenario("march", seed, duration_s=240, sensors=("drone",), faults=faults)
    assert Run(GROUND, scenario).figures["f1"]["vehicle"] >= 0.8


@pytest.mark.parametrize(
    "guess", [{"accel_mps2": 1.2}, {"accel_mps2": 0.075}, {"max_speed_mps": 60}], ids=str
)
def test_a_badly_guessed_setting_costs_little(guess):
    scenario = Scenario("degraded", 7, duration_s=300)
    guessed = replace(GROUND, vehicles=replace(GROUND.vehicles, **guess))
    right, wrong = Run(GROUND, scenario), Run(GROUND, scenario, engine_config=guessed)
    assert wrong.figures["f1"]["vehicle"] >= right.figures["f1"]["vehicle"] - 0.05


def test_beacons_in_knots_are_not_taken_to_be_vague():
    scenario = draw_mix(GROUND, Scenario(seed=304, duration_s=180))
    assert Run(GROUND, scenario).figures["f1"]["vehicle"] >= 0.9


def test_a_registered_sensor_is_not_moved_on_the_pattern_alone():
    """In this mix, a wrong clock with a wrong offset once matches the paths a little better."""
    scenario = draw_mix(GROUND, Scenario(seed=33))
    assert Run(GROUND, scenario).figures["f1"]["vehicle"] > 0.99


def test_random_mixes_of_sensors_and_faults():
    scenarios = [draw_mix(GROUND, Scenario(seed=seed, duration_s=300)) for seed in range(2, 7)]
    f1 = [Run(GROUND, scenario).figures["f1"]["vehicle"] for scenario in scenarios]
    assert median(f1) >= 0.9
    assert min(f1) >= 0.5
