"""`belief`, `fit` and `confidence` against the truth."""

from collections import defaultdict
from itertools import pairwise
from statistics import fmean

import pytest

from tests.scenarios.runs import GROUND_KINDS, run

_ENOUGH = 200
_CHANCE = 0.03


def shares_right(figure, one_in=1):
    """By the lower edge of each bin that holds enough to judge by, in rising order."""
    bins = defaultdict(list)
    for kind in GROUND_KINDS:
        for part in run(kind, one_in=one_in).figures["calibration"][figure]:
            bins[part["from"]].append((part["right"], part["count"]))
    columns = {edge: list(zip(*parts, strict=True)) for edge, parts in sorted(bins.items())}
    return {edge: fmean(*own) for edge, own in columns.items() if sum(own[1]) >= _ENOUGH}


@pytest.mark.parametrize("figure", ["belief", "fit"])
def test_a_higher_figure_is_never_less_often_right(figure):
    shares = list(shares_right(figure).values())
    assert len(shares) >= 3
    assert all(higher > lower - _CHANCE for lower, higher in pairwise(shares))


@pytest.mark.parametrize("figure", ["belief", "confidence"])
def test_where_errors_are_common_the_highest_figures_are_the_most_often_right(figure):
    *lower, highest = shares_right(figure, one_in=3).values()
    assert highest > lower[0]
    assert highest > max(lower) - _CHANCE


def test_a_belief_of_nine_tenths_is_right_nine_times_in_ten():
    assert min(share for edge, share in shares_right("belief").items() if edge >= 0.9) >= 0.9


@pytest.mark.parametrize("kind", ["degraded", "march"])
def test_the_confidence_of_units_is_true(kind):
    for level, sure in run(kind).figures["sure"].items():
        if level != "vehicle":
            assert (sure["right"] >= 0.9, sure["error"] <= 0.1) == (True, True), level
