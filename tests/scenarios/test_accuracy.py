"""Floors under the figures, at every scale."""

from itertools import islice
from statistics import fmean

import pytest

from stream_agg._model.config import load_config
from stream_agg._sim.story import demo_config, demo_feed
from tests.scenarios.runs import GROUND_KINDS, run
from tests.support.pictures import pictures_of


def ground(key):
    return [run(kind).figures[key] for kind in GROUND_KINDS]


@pytest.mark.parametrize(
    ("level", "floor"),
    [("vehicle", 0.98), ("platoon", 0.95), ("company", 0.96), ("battalion", 0.9)],
)
def test_the_mean_of_the_ground_kinds(level, floor):
    assert fmean(f1[level] for f1 in ground("f1")) >= floor
    assert fmean(switches[level] for switches in ground("switches")) <= 0.2


@pytest.mark.parametrize("kind", GROUND_KINDS)
def test_no_ground_kind_is_given_up(kind):
    assert min(run(kind).figures["f1"].values()) >= (0.8 if kind == "degraded" else 0.9)


@pytest.mark.parametrize(
    ("scale", "kind"),
    [
        ("walkers", "crossing"),
        ("walkers", "traffic"),
        ("ships", "traffic"),
        ("aircraft", "crossing"),
        ("aircraft", "traffic"),
    ],
)
def test_other_scales(scale, kind):
    vehicle, *units = run(kind, scale).figures["f1"].values()
    assert vehicle >= 0.9
    assert all(f1 >= 0.8 for f1 in units)


def test_a_sparse_feed():
    assert min(run("open", one_in=3).figures["f1"].values()) >= 0.85


def test_the_demo_shows_every_level_within_four_ticks():
    config = demo_config(load_config())
    reports = [report for _, report in islice(demo_feed(config, 0, 1_800_000_000), 1000)]
    entities = list(pictures_of(config, reports))[3]["entities"]
    typed = {(entity["level"], entity["affiliation"]) for entity in entities if entity["type"]}
    assert typed >= {(own.name, side) for own in config.levels for side in ("friend", "hostile")}
