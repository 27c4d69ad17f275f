"""Units that leave the window and come back, with a save and a restore at every step."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from stream_agg import Config
from stream_agg._engine.units import hierarchy
from stream_agg._engine.units.lifecycle.assignment import assign, leads
from tests.engine.units.field import Field, tanks
from tests.engine.watch import Watch, company, row

FAR_OFF = row("z", ["recon"] * 3, 0, 50_000)  # keeps the clock going
TANKS = row("t", ["tank"] * 4, affiliation="friend")


def after_a_gap(before, after, seconds=150, settings=None):
    """The watch, and the ids that the units had before the gap, by their first vehicles' names."""
    watch = Watch(settings)
    watch.see(before | FAR_OFF, 30, east_mps=6)
    ids = {name: watch.above(name)["id"] for name in before}
    watch.see(FAR_OFF, seconds, east_mps=6)
    unseen = watch.pictures[-1]["unseen"]
    watch.see(after | FAR_OFF, 40, east_mps=6)
    return watch, ids, unseen


def test_a_company_and_each_of_its_like_platoons_come_back_under_their_ids():
    watch, ids, unseen = after_a_gap(company(""), company(""))
    assert sorted(unit["type"] for unit in unseen) == ["tank_company", *["tank_platoon"] * 3]
    assert all(abs(unit["speed_mps"] - 6) < 1 for unit in unseen)
    assert {name: watch.above(name)["id"] for name in ids} == ids
    regained = [event for event in watch.events() if event.get("regained")]
    assert sorted((e["kind"], e["id"]) for e in regained) == sorted(
        ("formed", unit["id"]) for unit in unseen
    )
    assert watch.pictures[-1]["unseen"] == []


@pytest.mark.parametrize(
    "other",
    [
        row("t", ["ifv"] * 4),
        row("t", ["tank"] * 4, affiliation="hostile"),
        row("t", ["tank"] * 4, north=20_000),
    ],
    ids=["another type", "another side", "out of reach"],
)
def test_another_unit_gets_a_new_id(other):
    watch, ids, unseen = after_a_gap(TANKS, {f"o{name}": own for name, own in other.items()})
    assert watch.above("ot0")["id"] != ids["t0"]
    assert watch.pictures[-1]["unseen"] == unseen


def test_a_unit_that_could_be_either_of_two_gets_a_new_id():
    pair = row("l", ["tank"] * 4, north=-400) | row("r", ["tank"] * 4, north=400)
    watch, ids, _ = after_a_gap(pair, TANKS)
    assert watch.above("t0")["id"] not in ids.values()


@pytest.mark.parametrize("memory_s", [0, 60])
def test_a_unit_is_forgotten_when_its_time_is_up(memory_s):
    settings = Config.from_dict({"window": {"length_s": 60, "tick_s": 5, "memory_s": memory_s}})
    watch, ids, unseen = after_a_gap(TANKS, TANKS, settings=settings)
    assert unseen == []
    assert watch.above("t0")["id"] != ids["t0"]


def test_memory_outlasts_a_feed_that_falls_quiet():
    watch = Watch()
    watch.see(TANKS, 30)
    platoon = watch.above("t0")["id"]
    watch.idle(200)
    assert (watch.entities(), len(watch.pictures[-1]["unseen"])) == ([], 1)
    watch.second += 200
    watch.see(TANKS, 30)
    assert watch.above("t0")["id"] == platoon


def test_the_longest_unseen_make_room(monkeypatch):
    monkeypatch.setattr(hierarchy, "MOST_REMEMBERED", 3)
    field, ids = Field(), []
    for n in range(6):
        field.show(tanks(4, north=1e5 * n, first=4 * n), ticks=15)
        ids.append(field.unit_of(4 * n))
    assert [unit.id for unit in field.snapshot.unseen] == ids[2:5]


def test_a_unit_that_was_only_a_slip_is_not_remembered():
    field = Field()
    field.show(tanks(4), ticks=3)
    field.show({})
    assert field.snapshot.unseen == []


def test_an_assignment_says_how_far_each_pair_leads_the_next_best_answer():
    odds = np.array([[9, 8, -1, 0], [8, 1, -1, 0], [-1, -1, 5, 4.5]])
    assert assign(odds) == [(0, 1), (1, 0), (2, 2)]
    assert [lead for *_, lead in leads(odds)] == [6, 6, 0.5]


def test_an_assignment_of_any_shape_has_the_greatest_sum():
    rng = np.random.default_rng(1)
    for _ in range(200):
        odds = rng.normal(size=rng.integers(1, 5, 2))
        gain, pairs = np.maximum(odds, 0), assign(odds)
        best = gain[linear_sum_assignment(gain, maximize=True)].sum()
        assert sum(odds[pair] for pair in pairs) == pytest.approx(best)
        assert pairs == sorted(pairs)
