from pathlib import Path

import numpy as np
import pytest

from stream_agg import CheckpointError, Config, Engine
from stream_agg._sim.feed import simulate
from stream_agg._sim.scenario import Scenario
from tests.engine.feeds import config, members, platoon, vehicles
from tests.support.scales import GROUND


@pytest.fixture(scope="module")
def saved():
    engine = Engine(config())
    pictures = engine.push(platoon(range(1, 100, 3)))
    return engine.save(), pictures[-1].to_dict()


def test_a_busy_feed_carries_on_byte_for_byte():
    scenario = Scenario("degraded", seed=3, duration_s=300, incidents=("skew",))
    reports = simulate(GROUND, scenario).reports
    whole = [picture.to_json() for picture in Engine(GROUND).push(reports)]
    engine, pieces = Engine(GROUND), []
    for start in range(0, len(reports), 311):
        pieces += [picture.to_json() for picture in engine.push(reports[start : start + 311])]
        engine = Engine.restore(engine.save(), GROUND)
    assert pieces == whole


OTHER_TYPES = {"vehicles": {"types": ["boat", "tank"]}, "window": {"length_s": 60}}


@pytest.mark.parametrize(
    ("changed", "said"),
    [
        (config(length_s=20, tick_s=2), "window.tick_s was 5.0 and is now 2.0"),
        (config(max_speed_mps=30, min_reports=3), "vehicles.min_reports was 1 and is now 3"),
        (Config.from_dict(OTHER_TYPES), "vehicles.types was"),
    ],
)
def test_a_changed_configuration_keeps_the_vehicles_and_says_so(saved, changed, said, caplog):
    data, before = saved
    pictures = Engine.restore(data, changed).push(platoon(range(100, 115, 3)))
    assert said in caplog.text
    for picture in pictures:
        after = vehicles(picture.to_dict())
        assert [(v["id"], v["type"]) for v in after] == [
            (v["id"], "tank") for v in vehicles(before)
        ]
    assert pictures[0].time > 1_800_000_095


def test_a_later_version_is_refused_by_name(saved):
    with pytest.raises(CheckpointError, match="has version 99, and this release reads up to"):
        Engine.restore(b"SAGG\x00\x63" + saved[0][6:])


def test_damage_is_refused(saved):
    data = saved[0]
    for damaged in (b"", b"hello, world", data[:6], data[:-9], data[:40] + b"?" + data[41:]):
        with pytest.raises(CheckpointError):
            Engine.restore(damaged)


def test_a_version_1_checkpoint_opens_whole():
    """Saved by the first release, at second 99 of a platoon's drive. Never make it again."""
    rejections = []
    data = Path(__file__).with_name("version_1.checkpoint").read_bytes()
    engine = Engine.restore(data, config(), on_reject=rejections.append)
    picture = engine.push(platoon([100, 103, 106]))[0].to_dict()
    assert members(picture) == {"tracked", *(r["id"] for r in platoon(range(43, 101, 3)))}
    assert {entity["id"]: entity["type"] for entity in picture["entities"]} == {
        "platoon-1.mywpj0qw": "tank_platoon",
        **{f"vehicle-{serial}.mywpj0qw": "tank" for serial in range(1, 5)},
        "vehicle-5.mywpj0qw": None,
    }
    assert [(rejection.origin, rejection.cause) for rejection in rejections] == [(133, "wild_time")]


@pytest.mark.parametrize("version", [2, 3])
def test_a_checkpoint_with_sightings_and_corrections_opens_whole(version):
    """Saved at second 99 of a platoon's drive, beside a sighting. Never make them again."""
    data = Path(__file__).with_name(f"version_{version}.checkpoint").read_bytes()
    picture = Engine.restore(data, config()).push(platoon([100, 103, 106]))[0].to_dict()
    assert members(picture) == {"sighting", *(r["id"] for r in platoon(range(43, 101, 3)))}
    named = {entity["id"]: entity.get("name") for entity in picture["entities"]}
    assert named["platoon-1.mywpj0qw"] == "Alpha"
    assert sorted(vehicle["id"] for vehicle in vehicles(picture)) == [
        f"vehicle-{serial}.mywpj0qw" for serial in range(1, 8)
    ]
    assert [status["sensor"] for status in picture["sensors"]] == ["patrol", "radar"]


def test_a_version_4_checkpoint_opens_with_what_it_held():
    """Saved at second 600, long after a named platoon was seen to stand. Never make it again."""
    data = Path(__file__).with_name("version_4.checkpoint").read_bytes()
    window = {"length_s": 120, "tick_s": 30, "hold_s": 7_200}
    (picture,) = Engine.restore(data, Config.from_dict({"window": window})).idle(30)
    platoon, *own = picture.entities
    assert (platoon.name, platoon.status, platoon.type) == ("Alpha", "held", "tank_platoon")
    assert platoon.members == [vehicle.id for vehicle in own]
    assert platoon.members == [f"vehicle-{serial}.mywpjk1c" for serial in range(1, 5)]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_filters_of_what_left_the_window_are_kept(version):
    data = Path(__file__).with_name(f"version_{version}.checkpoint").read_bytes()
    (area,) = Engine.restore(data, config())._stream.areas.values()
    bases = area._vehicles.plotted.window.bases
    bases = bases[bases["reports"] > 5]
    velocities = np.einsum("tpm,tm->tp", bases["moments"][:, 2:4], bases["weight"])
    assert velocities == pytest.approx(np.tile([6, 0], (4, 1)), abs=1)
