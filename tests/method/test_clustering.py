"""Step 1, and the annealing that it shares with step 5."""

from itertools import combinations

import numpy as np
import pytest

from stream_agg import cluster
from stream_agg._method.potts import anneal
from tests.method.figure_3 import figure_3


def standard_test(k, seed):
    """Every non-empty subset of k names, with random masses. No conflict at all is possible."""
    names = "abcdefghij"[:k]
    sets = [set(chosen) for size in range(1, k + 1) for chosen in combinations(names, size)]
    return list(zip(sets, np.random.default_rng(seed).random(len(sets)).tolist(), strict=True))


def conflicting_pairs(evidence, labels):
    return sum(
        one.isdisjoint(other)
        for label in set(labels)
        for one, other in combinations(
            [names for (names, _), own in zip(evidence, labels, strict=True) if own == label], 2
        )
    )


def coupling(evidence):
    return np.array(
        [[-np.log(1 - s * t) if a.isdisjoint(b) else 0.0 for b, t in evidence] for a, s in evidence]
    )


@pytest.mark.parametrize(
    "k", [*range(3, 9), *(pytest.param(k, marks=pytest.mark.slow) for k in (9, 10))]
)
def test_the_standard_test_reaches_no_conflict(k):
    perfect = 0
    for seed in range(10):
        evidence = standard_test(k, seed)
        labels = cluster(evidence, k, seed=seed)
        assert set(labels) <= set(range(k))
        perfect += conflicting_pairs(evidence, labels) == 0
    assert perfect >= 9


@pytest.mark.parametrize("k", [3, 4, 5])
def test_step_1_follows_figure_3(k):
    J = coupling(standard_test(k, seed=k))
    expected = figure_3(J, k, np.random.default_rng(1))
    np.testing.assert_allclose(anneal(J, k, np.random.default_rng(1)).T, expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_step_5_follows_figure_3(seed):
    J = coupling(standard_test(4, seed))
    cores = np.r_[0:4, np.full(len(J) - 4, -1)]
    dislike = np.random.default_rng(seed).random((4, len(J)))

    def template_J(now):
        return dislike * np.bincount(now[now >= 0], minlength=4)[:, None] / 4

    expected = figure_3(J, 4, np.random.default_rng(1), cores, template_J)
    found = anneal(J, 4, np.random.default_rng(1), cores=cores, interactions=template_J)
    np.testing.assert_allclose(found.T, expected, atol=1e-6)
    assert found.argmax(axis=0)[:4].tolist() == [0, 1, 2, 3]


def test_where_conflict_cannot_be_avoided_the_weakest_gives_way():
    a, b, c = cluster([({"a"}, 0.9), ({"b"}, 0.8), ({"c"}, 0.1)], 2)
    assert a != b == c


def test_certain_evidence_and_many_clusters_are_sorted():
    evidence = [({name}, 1.0) for name in range(30)] * 2
    assert conflicting_pairs(evidence, cluster(evidence, 30)) == 0


def test_a_seed_gives_the_same_labels_again():
    evidence = standard_test(5, 0)
    assert cluster(evidence, 5, seed=3) == cluster(evidence, 5, seed=3)


def test_trivial_problems_have_answers():
    assert cluster([], 3) == []
    assert cluster([({"a"}, 0.5), ({"b"}, 0.5)], 1) == [0, 0]
    assert cluster([({"a"}, 0.5), ({"b"}, 0.5)], 5) == [0, 1]
    assert len(cluster([({"a"}, 0.0)] * 4, 2)) == 4


def test_a_plain_string_is_one_name():
    first, second, third = cluster([("tank", 0.9), ("truck", 0.9), ({"tank"}, 0.9)], 2)
    assert first == third != second


@pytest.mark.parametrize(
    ("evidence", "k", "message"),
    [
        ([({"a"}, 7)], 2, r"evidence\[0\] mass: expected a number from 0 to 1"),
        ([({"a"}, float("nan"))], 2, "from 0 to 1"),
        ([({"a"}, 0.5), (set(), 0.5)], 2, r"evidence\[1\]: give at least one name"),
        ([0.5], 2, r"expected \(names, mass\)"),
        ([({"a"}, 0.5)], 0, "k: expected a whole number"),
    ],
)
def test_bad_input_names_its_place(evidence, k, message):
    with pytest.raises(ValueError, match=message):
        cluster(evidence, k)
