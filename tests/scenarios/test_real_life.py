"""Through each incident, ids survive and the events say what happened."""

import pytest

from stream_agg import Engine
from tests.scenarios.runs import run


def assert_ids_survive(result):
    """Every unit keeps its id. Vehicles keep within the bound that holds with no incident."""
    renamed = [name for name, ids in result.ids.items() if len(ids) > 1]
    assert [name for name in renamed if result.truth.entities[name].level != "vehicle"] == []
    assert result.figures["switches"]["vehicle"] <= 0.2


def assert_undisturbed(result, since):
    assert_ids_survive(result)
    assert result.events(since) == []
    assert min(result.figures["f1"].values()) > 0.97


@pytest.mark.parametrize(("seed", "duration_s"), [(1, 600), (2, 1000)], ids=["near", "far"])
def test_a_platoon_leaves_its_company_and_joins_another(seed, duration_s):
    result = run("open", seed=seed, duration_s=duration_s, incidents=("transfer",))
    (incident,) = result.truth.incidents
    before, after = result.shown(incident.start), result.shown()
    mover, old, new = (before[name]["id"] for name in incident.subjects)
    assert before[incident.subjects[0]]["parent"] == old
    assert after[incident.subjects[0]]["parent"] == new
    assert_ids_survive(result)
    told = [(e["kind"], {e["id"], *e["others"]}) for e in result.events(incident.start)]
    assert any(kind == "split" and old in named for kind, named in told)
    assert any(kind == "merged" and new in named for kind, named in told)
    assert not any(kind == "lost" and named & {mover, old, new} for kind, named in told)


def test_a_unit_loses_vehicles():
    result = run("open", incidents=("losses",))
    weakened, destroyed = result.truth.incidents
    unit, *lost = weakened.subjects
    before, after = result.shown(weakened.start), result.shown()
    assert (after[unit]["id"], after[unit]["type"]) == (before[unit]["id"], before[unit]["type"])
    assert set(before[unit]["members"]) - set(after[unit]["members"]) == {
        before[name]["id"] for name in lost
    }
    assert sum(after[unit]["missing"].values()) == sum(before[unit]["missing"].values()) + len(lost)
    assert after[unit]["fit"] < before[unit]["fit"]
    gone = [event["id"] for event in result.events(destroyed.start) if event["kind"] == "lost"]
    assert gone == [before[destroyed.subjects[0]]["id"]]
    assert_ids_survive(result)


@pytest.mark.parametrize("sensor", ["radar", "drone"])
def test_a_sensor_falls_silent_for_a_minute(sensor):
    result = run("open", duration_s=450, incidents=("silence",), faulty_sensor=sensor)
    assert_undisturbed(result, result.truth.incidents[0].start)


@pytest.mark.parametrize("sensor", ["radar", "drone", "observer"])
def test_a_sensors_clock_is_ten_seconds_off(sensor):
    result = run("open", duration_s=360, incidents=("skew",), faulty_sensor=sensor)
    assert_undisturbed(result, result.ticks[0].time)


@pytest.mark.parametrize("seed", range(1, 9))
def test_a_column_withstands_a_clock_that_is_about_one_headway_off(seed):
    """Each of the radar's plots then lies on the next vehicle's path, and seems right."""
    result = run("march", seed=seed, duration_s=360, incidents=("skew",), faulty_sensor="radar")
    assert result.figures["f1"]["vehicle"] > 0.97
    assert_ids_survive(result)


def test_most_such_columns_are_right_at_every_level():
    """In the others, platoons are cut wrongly for a while (docs/limits.md)."""
    fault = {"duration_s": 360, "incidents": ("skew",), "faulty_sensor": "radar"}
    runs = [run("march", seed=seed, **fault) for seed in range(1, 9)]
    assert sum(min(each.figures["f1"].values()) > 0.97 for each in runs) >= 5


@pytest.mark.parametrize("seed", [1, 2, 7])
def test_halted_vehicles_cast_no_doubt_on_the_unit_of_a_sensors_speeds(seed, caplog):
    """Read as km/h, the noise in their speeds would be smaller."""
    Engine().push(run("assembly", seed=seed, duration_s=240).reports)
    assert "contradicting" not in caplog.text


def test_vehicles_that_fit_no_template_stay_unclassified():
    result = run("open", duration_s=360, incidents=("strays",))
    strays = result.truth.incidents[0].subjects
    for tick in result.ticks:
        types = {entity["id"]: entity["type"] for entity in tick.picture["entities"]}
        shown = result.shown(tick.time)
        assert [types.get(shown[name]["parent"]) for name in strays] == [None] * len(strays)
    assert_ids_survive(result)
