"""Shapes that would make the work blow up. Work is counted in sweeps, which no load can change."""

import numpy as np
import pytest

from tests.engine.units.field import (
    Vehicle,
    configured,
    elements,
    parents_of,
    settled,
    tanks,
    units_of,
)


def test_a_column_of_two_thousand_costs_the_same_for_each_vehicle():
    short, long = settled(tanks(200)), settled(tanks(2000))
    assert long.snapshot.stats[0].sweeps < 15 * short.snapshot.stats[0].sweeps
    assert all(parents_of(long.snapshot))
    assert np.mean([unit.fit == 1 for unit in long.units()]) > 0.9


def test_five_thousand_at_one_point_meet_the_bound_and_are_still_grouped():
    field = settled({n: Vehicle("tank", 0.0) for n in range(5000)})
    stats = field.snapshot.stats[0]
    assert stats.bounded > 0
    assert stats.sweeps < 200 * 5000
    field.show({n: Vehicle("tank", 0.0) for n in range(5000)}, ticks=3)
    assert sum(unit.fit == 1 for unit in field.units()) > 0.9 * 5000 / 4
    assert all(np.isfinite([unit.lat, unit.fit, unit.conflict]).all() for unit in field.units())


@pytest.mark.parametrize("spread", [0, 0.5, 3, 10])
@pytest.mark.parametrize("counts", [(8, 0), (12, 0), (4, 4), (12, 8), (24, 0)])
def test_vehicles_heaped_together_are_dealt_into_whole_units(counts, spread):
    rng = np.random.default_rng(0)
    types = rng.permutation(np.repeat(["tank", "ifv"], counts)).tolist()
    field = settled({n: Vehicle(name, *rng.normal(0, spread, 2)) for n, name in enumerate(types)})
    assert [unit.fit for unit in field.units()] == [1] * (len(types) // 4)


def test_likely_false_alarms_join_nothing_and_cost_no_search():
    field, vehicles = settled({}), elements(tanks(200))
    snapshot = field.hierarchy.update(10.0, vehicles._replace(existence=np.full(200, 0.1)))
    assert (units_of(snapshot), snapshot.stats[0].sweeps) == ([], 0)


def test_an_ordinary_scene_meets_no_bound():
    assert [stats.bounded for stats in settled(tanks(100)).snapshot.stats] == [0, 0, 0]


def test_a_hundred_types_and_two_hundred_templates():
    rng, types = np.random.default_rng(0), [f"type{n}" for n in range(100)]
    templates = {
        f"T{n}": dict(zip(rng.choice(types, 3, replace=False).tolist(), (2, 2, 1), strict=True))
        for n in range(200)
    }
    members = [name for slots in templates.values() for name in slots for _ in range(slots[name])]
    vehicles = {n: Vehicle(name, 60 * n + 20 * (n // 5)) for n, name in enumerate(members)}
    field = settled(vehicles, configured(types, ("platoon", 400, templates)), ticks=2)
    assert field.groups() == [(f"T{n}", list(range(5 * n, 5 * n + 5))) for n in range(200)]


def test_extreme_uncertainty_gives_finite_units():
    field, vehicles = settled({}), elements(tanks(8))
    vehicles = vehicles._replace(
        error_m=np.array([0, 0, 1e-9, 5, 5, 1e4, 1e7, 1e12]),
        speed_error=np.array([0, 0, np.inf, np.inf, 1, 1e6, np.inf, 0]),
        existence=np.array([1, 1, 0, 0, 1e-300, 1, 1, 1]),
    )
    for time in (10.0, 50.0, 1e9, 1e9 + 0.001):
        units = units_of(field.hierarchy.update(time, vehicles))
        assert units
        for unit in units:
            figures = [
                unit.lat,
                unit.lon,
                unit.error_m,
                unit.speed_mps or 0,
                unit.fit,
                unit.conflict,
            ]
            assert np.isfinite(figures).all()
