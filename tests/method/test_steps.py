"""Steps 2 to 7."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from stream_agg import Aggregate, SevenSteps, Sighting
from stream_agg._method.matching import COLUMN
from stream_agg._method.templates import _match

PLATOONS = {"tanks": {"tank": 4}, "mechanised": {"ifv": 4}, "motorised": {"apc": 3, "truck": 1}}
TRACKED = {"tank", "ifv"}


@pytest.fixture
def example():
    """Section 2.8: five reports in the core, and four outside it."""
    reports = [("X", 2), ("XZ", 1), ("Y", 1), ("Y", 1), ("Z", 1)]
    reports += [("Y", 1), ("X", 1), ("XY", 1), ("Z", 2)]
    sightings = [Sighting(set(types), count) for types, count in reports]
    return SevenSteps(sightings, {"T1": {"X": 4, "Y": 2, "Z": 2}}, k=1)


LABELS, CORE = [0] * 9, [True] * 5 + [False] * 4


@pytest.mark.parametrize(
    ("types", "table_1", "table_2"),
    [
        ("X", (4, 2, 2), (1, 0)),
        ("Y", (2, 2, 0), (1, 1)),
        ("Z", (2, 1, 1), (2, 1)),
        ("XY", (6, 4, 2), (3, 1)),
        ("XZ", (6, 4, 2), (3, 1)),
        ("YZ", (4, 3, 1), (3, 2)),
        ("XYZ", (8, 6, 2), (5, 3)),
    ],
)
def test_tables_1_and_2(example, types, table_1, table_2):
    assert example.support(set(types), "T1", range(5), range(5, 9)) == table_1 + table_2


def test_the_example_core_fits_by_five_eighths(example):
    assert example.select_templates(LABELS, CORE) == [("T1", 5 / 8)]


def test_table_3_as_equation_16_gives_it(example):
    # The paper prints these four values in another order.
    assert example.belief_against(LABELS, CORE, ["T1"]) == [[0] * 5 + [1, 0, 1 / 3, 1 / 2]]


@pytest.mark.parametrize("seed", range(5))
def test_steps_2_to_5_move_what_step_1_misplaced(seed):
    # The last tank belongs with the second platoon, but has strayed towards the first.
    places = np.array([0, 1, 2, 3, 13, 14, 15, 6.5])
    conflict = np.clip((abs(places[:, None] - places) - 6) / 10, 0, 1)
    steps = SevenSteps([Sighting("tank")] * 8, PLATOONS, k=2, conflict=conflict, seed=seed)
    labels = steps.cluster()
    first, second = labels[0], labels[4]
    assert labels == [first] * 4 + [second] * 3 + [first]

    core = steps.select_cores(labels)
    assert core == [True] * 7 + [False]
    chosen = steps.select_templates(labels, core)
    assert (chosen[first], chosen[second]) == (("tanks", 1), ("tanks", 3 / 4))
    against = steps.belief_against(labels, core, ["tanks"] * 2)
    assert (against[first][7], against[second][7]) == (1, 0)
    assert steps.recluster(labels, core, ["tanks"] * 2) == [first] * 4 + [second] * 4
    assert [unit.fit for unit in steps.run()] == [1, 1]


def test_credibility_is_equation_5():
    # The third has conflicts of 0.2 at home and 0.6 abroad: 0.8² / (0.8 + 0.4) = 0.533.
    conflict = [[0, 1, 0.2], [1, 0, 0.6], [0.2, 0.6, 0]]
    steps = SevenSteps([Sighting("tank")] * 3, PLATOONS, k=2, conflict=conflict)
    assert steps.select_cores([0, 1, 0], min_credibility=0.53)[2]
    assert not steps.select_cores([0, 1, 0], min_credibility=0.54)[2]


def test_a_promotion_closes_the_last_slot_to_the_next():
    sightings = [Sighting("tank", 3), Sighting("ifv", 3), Sighting(TRACKED), Sighting(TRACKED)]
    steps = SevenSteps(sightings, PLATOONS, k=2)
    labels = steps.recluster([0, 1, 0, 0], [True, True, False, False], ["tanks", "mechanised"])
    assert sorted(labels[2:]) == [0, 1]


@pytest.mark.parametrize("seed", range(30))
def test_a_core_has_room_exactly_when_no_set_of_types_is_overcrowded(seed):
    rng = np.random.default_rng(seed)
    template = {name: int(rng.integers(1, 3)) for name in "XYZ"}
    core = [Sighting(set(rng.choice(list("WXYZ"), 2).tolist())) for _ in range(rng.integers(2, 6))]
    steps, rows = SevenSteps(core, {"T": template}, k=1), range(len(core))
    subsets = [chosen for size in range(1, 5) for chosen in combinations("WXYZ", size)]
    possible = all(steps.support(types, "T", rows, []).admissible >= 0 for types in subsets)
    [(name, _)] = steps.select_templates([0] * len(core), [True] * len(core))
    assert (name == "T") == possible


def test_matching_finds_the_least_cost():
    rng = np.random.default_rng(0)
    for _ in range(300):
        members, room = rng.integers(1, 9), rng.integers(1, 3, rng.integers(1, 5))
        cost = rng.integers(-5, 3, (members, len(room) + 1)).astype(float)
        slots = np.c_[np.repeat(cost[:, :-1], room, axis=1), np.zeros((members, members))]
        columns, chosen = np.zeros(len(room) + 1, COLUMN), np.zeros(members, np.int64)
        columns["room"][:-1] = room
        _match(cost, columns, chosen)
        assert cost[range(members), chosen].sum() == slots[linear_sum_assignment(slots)].sum()
        assert (np.bincount(chosen[chosen >= 0], minlength=len(room)) <= room).all()


def test_fit_prefers_a_missing_member_to_a_surplus_one():
    steps = SevenSteps([Sighting("tank", 5)], {"four": {"tank": 4}, "six": {"tank": 6}}, k=1)
    assert steps.measure_fit([0]) == [{"four": 4 / 5, "six": 5 / 6}]
    assert steps.run() == [Aggregate("six", 5 / 6, [0], {"tank": 1}, [])]


def test_a_doubtful_type_fills_a_slot_but_does_not_raise_the_fit():
    sightings = [Sighting("ifv", 3), Sighting(TRACKED), Sighting("truck")]
    [unit] = SevenSteps(sightings, PLATOONS, k=1).aggregate([0, 0, 0])
    assert unit == Aggregate("mechanised", (3 / 4 + 4 / 5) / 2, [0, 1, 2], {}, [2])


@pytest.mark.parametrize("sighting", [Sighting("crane", 4), Sighting("tank")])
def test_what_fits_no_template_is_not_classified(sighting):
    [unit] = SevenSteps([sighting], PLATOONS, k=1).run()
    assert (unit.template, unit.members) == (None, [0])


def test_candidates_part_units_of_one_type():
    sightings = [Sighting("tank", 2, candidates=side) for side in ("a", "b", "a", {"b", "c"})]
    assert sorted(unit.members for unit in SevenSteps(sightings, PLATOONS, k=2).run()) == [
        [0, 2],
        [1, 3],
    ]


def test_a_hundred_types_need_no_sum_over_their_subsets():
    templates = {f"T{t}": {f"type{10 * t + n}": 1 for n in range(10)} for t in range(10)}
    sightings = [
        Sighting({f"type{n}", f"type{n ^ 1}"} if n % 5 == 0 else f"type{n}") for n in range(100)
    ]
    units = SevenSteps(sightings, templates, k=10).run()
    assert {unit.template: unit.members for unit in units} == {
        f"T{t}": list(range(10 * t, 10 * t + 10)) for t in range(10)
    }


def test_no_sightings_make_empty_clusters():
    assert SevenSteps([], PLATOONS, k=2).run() == [Aggregate(None, 0, [], {}, [])] * 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Sighting("tank", count=0), "count: expected a whole number"),
        (lambda: Sighting([]), "types: give at least one name"),
        (lambda: SevenSteps([("tank", 1)], PLATOONS, 1), r"sightings\[0\]: expected a Sighting"),
        (lambda: SevenSteps([], {"T": {"tank": 0}}, 1), "template 'T', type 'tank'"),
        (lambda: SevenSteps([Sighting("a")], {}, 1, conflict=[[2]]), "from 0 to 1"),
        (lambda: SevenSteps([Sighting("a")], {}, 1, conflict=[0]), "expected shape"),
        (lambda: SevenSteps([Sighting("a")], {}, 1).aggregate([1]), "labels: expected one"),
        (lambda: SevenSteps([], PLATOONS, 1).recluster([], [], ["T"]), "unknown template 'T'"),
    ],
)
def test_bad_input_names_its_place(call, message):
    with pytest.raises(ValueError, match=message):
        call()
