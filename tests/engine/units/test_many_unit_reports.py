"""Reports of whole units are compared only with their neighbours, and nothing is lost by it."""

import numpy as np
import pytest

from stream_agg import Engine
from stream_agg._engine.units.inputs.nearby import Nearby

START = 1_800_000_000


def test_the_grid_finds_all_within_reach_and_little_else():
    places = np.random.default_rng(0).uniform(-1000, 1000, (2000, 3))
    nearby = Nearby(100)
    for serial, place in enumerate(places):
        nearby.put(serial, place)
    for place in places[:200]:
        within = np.flatnonzero(np.linalg.norm(places - place, axis=1) <= 100)
        found = nearby.around([place])
        assert found >= set(within.tolist()) and len(found) < 50


@pytest.mark.parametrize("spread_s", [0, 9], ids=["in one look", "one by one"])
def test_each_of_many_moving_units_keeps_its_reports(spread_s):
    rng, units = np.random.default_rng(1), 600
    reports = [
        {
            "id": f"{unit}/{scan}",
            "time": (time := 10 * scan + spread_s * rng.random()) + START,
            "lat": 59 + unit // 25 * 0.02 + 1e-4 * time,
            "lon": 15 + unit % 25 * 0.04,
            "level": "platoon",
            "types": ["tank_platoon"],
            "sensor": "post",
        }
        for scan in range(3)
        for unit in rng.permutation(units)
    ]
    engine = Engine()
    engine.push(sorted(reports, key=lambda report: report["time"]))
    found = [sorted(e.reports) for e in engine.flush()[-1].entities if e.level == "platoon"]
    assert sorted(found) == sorted([f"{unit}/{n}" for n in range(3)] for unit in range(units))
