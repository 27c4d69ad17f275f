"""Scores against the true world, on a world small enough to count by hand."""

import json

import pytest

from stream_agg._cli.main import main
from stream_agg._model.picture import format_time
from stream_agg._sim.truth import Fact, Reassignment, Truth
from stream_agg._sim.world_scoring import score_world
from tests.support.scales import GROUND

TIMES = (60, 120, 180, 240)
METRE = 1 / 111_320  # degrees of longitude on the equator
PLACES = {"a": 0, "b": 250, "unseen": 500, "passer": 5000}


def at(metres):
    """Astride the date line."""
    return 0.0, (359.999 + metres * METRE) % 360 - 180


def entity(name, metres, kind="tank", level="vehicle", **more):
    return {"id": name, "level": level, "type": kind, "lat": 0.0, "lon": at(metres)[1], **more}


def scored(shown, moved=0, changes=()):
    """Two tanks of a platoon of three are seen once, and a lone truck three times, at the start."""
    entities = {name: Fact("vehicle", "tank", "p") for name in PLACES}
    entities |= {
        "p": Fact("platoon", "tank_platoon", None),
        "passer": Fact("vehicle", "truck", None),
    }
    seen = [("a", 10), ("b", 10), ("passer", 10), ("passer", 20), ("passer", 30), (None, 300)]
    reports = [
        {"id": str(n), "time": time, **entity(str(n), PLACES.get(name, 0))}
        | {"types": [entities[name].type] if name else []}
        for n, (name, time) in enumerate(seen)
    ]
    world = {str(t): {n: at(m + moved * (t > 120)) for n, m in PLACES.items()} for t in TIMES}
    source = {str(n): name for n, (name, _) in enumerate(seen)}
    truth = Truth(2, entities, source, list(changes), world=world)
    pictures = [{"area": "x", "time": format_time(t), "entities": shown(t)} for t in TIMES]
    return score_world(GROUND, truth, reports, pictures)


def right(time):
    passer = [entity("3", 5000, "truck")] * (time == 60)
    return [entity("1", 0), entity("2", 250), *passer, entity("u", 250, "tank_platoon", "platoon")]


def vehicles(figures):
    return [figures[name]["vehicle"] for name in ("found", "known", "kept")]


def test_a_true_picture_scores_one_with_or_without_what_is_real_and_not_owed():
    for shown in (right, lambda time: [*right(time), entity("4", 500)]):
        figures = scored(shown)
        assert vehicles(figures) == vehicles(figures["oracle"]) == [1, 1, 1]
        assert figures["kept"]["platoon"] == 1 and figures["ghosts"]["vehicle"] == 0


@pytest.mark.parametrize(
    ("first", "expected"),
    [
        (lambda time: [entity("1", 90)], [1, 1, 1]),
        (lambda time: [entity("1", -110)], [10 / 18] * 3),
        (lambda time: [], [10 / 14] * 3),
        (lambda time: [entity("1", 0, "ifv")], [1, 10 / 18, 1]),
        (lambda time: [entity(f"1-{time > 60}", 0)], [1, 1, 16 / 18]),
        (lambda time: [entity("1", 0), entity("twin", 5)], [18 / 22] * 3),
    ],
    ids=["near", "too far", "missing", "wrong type", "new id", "doubled"],
)
def test_each_mistake_costs_its_own_figure(first, expected):
    figures = scored(lambda time: [*first(time), *right(time)[1:]])
    assert vehicles(figures) == pytest.approx(expected, abs=0.001)


def test_the_oracle_is_wrong_once_things_have_moved_unseen():
    figures = scored(right, moved=1500)
    assert figures["oracle"]["found"]["vehicle"] == pytest.approx(10 / 18, abs=0.001)
    assert figures["oracle"]["found"]["platoon"] == figures["ghosts"]["platoon"] == 0.5


def test_a_vehicle_that_has_left_its_unit_is_still_owed_and_no_longer_counts_for_it():
    figures = scored(right, changes=[Reassignment(0, "a", None)])
    assert vehicles(figures) == [1, 1, 1]
    assert figures["found"]["platoon"] == figures["ghosts"]["platoon"] == 0


@pytest.mark.parametrize(("presence", "error"), [(0.5, 0), (0.95, 0.45)])
def test_presence_is_held_to_the_share_that_is_there(presence, error):
    figures = scored(lambda time: [entity("1", 0, presence=presence)], moved=1500)
    assert figures["sure"] == {"vehicle": error}


def test_the_command_scores_a_campaign_and_says_when_a_folder_has_no_world(tmp_path, capsys):
    small = ["simulate", "--vehicles", "8", "--duration", "300", "--out", str(tmp_path)]
    picture = {"area": "default", "time": "2026-01-01T12:02:00Z", "entities": [entity("1", 0)]}
    (tmp_path / "pictures").write_text(json.dumps(picture))
    command = ["score", str(tmp_path), str(tmp_path / "pictures"), "--world"]
    assert main([*small, "--kind", "campaign"]) == main(command) == 0
    figures = json.loads(capsys.readouterr().out)
    assert figures["ghosts"]["vehicle"] == 1 and figures["oracle"]["found"]["vehicle"] > 0.5
    assert (main(small), main(command)) == (0, 1)
    assert "its truth has no `world`" in capsys.readouterr().err
