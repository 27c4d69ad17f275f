"""Saving and restoring, under the same configuration and under a changed one."""

import numpy as np
import pytest

from stream_agg._engine import checkpoint
from stream_agg._engine.units.hierarchy import Hierarchy
from tests.engine.units.field import (
    Field,
    Vehicle,
    configured,
    parents_of,
    settled,
    tank_company,
    units_of,
)

PLATOON = ("platoon", 400, {"tank_platoon": {"tank": 4}})
COMPANY = ("company", 1500, {"tank_company": {"tank_platoon": 3}})


def restored(field, config=None):
    copy = Field(config or field.config)
    with checkpoint.decoded(checkpoint.encode({"units": field.hierarchy.state()})) as state:
        copy.hierarchy, notes = Hierarchy.from_state(copy.config, "e", state["units"])
    copy.time = field.time
    return copy, notes


def told(snapshot):
    return units_of(snapshot), snapshot.events, parents_of(snapshot)


@pytest.mark.parametrize("seed", range(3))
def test_restoring_at_every_tick_changes_nothing(seed):
    rng, steady, restless = np.random.default_rng(seed), Field(), Field()
    places = rng.uniform(0, 2000, (70, 2))
    types = rng.choice(["tank", "ifv", "apc", "truck"], 70).tolist()
    for tick in range(40):
        places += rng.normal(0, 25, places.shape)
        vehicles = {n: Vehicle(types[n], *places[n]) for n in range(tick // 2, 50 + tick // 2)}
        steady.show(vehicles)
        restless.show(vehicles)
        assert told(restless.snapshot) == told(steady.snapshot)
        assert restless.snapshot.stats == steady.snapshot.stats
        restless, notes = restored(restless)
        assert notes == []


def test_a_snapshot_is_untouched_by_later_ticks():
    field, twin = settled(tank_company()), settled(tank_company())
    early = field.snapshot
    field.show(tank_company(north=900, first=6), ticks=3)
    assert told(early) == told(twin.snapshot)


def test_units_keep_their_ids_when_templates_change():
    field = settled(tank_company(), configured(["tank"], PLATOON, COMPANY))
    platoon = ("platoon", 400, {"pair": {"ifv": 2}, "tank_platoon": {"tank": 5}})
    copy, notes = restored(field, configured(["ifv", "tank"], platoon, COMPANY))
    assert notes == ["level 'platoon' changed; its units keep their ids and are checked"]
    assert copy.show(tank_company()) == []
    assert [(unit.id, unit.missing) for unit in copy.units()] == [
        (unit.id, {"tank": 1}) for unit in field.units()
    ]


def test_a_unit_too_large_for_the_new_templates_is_broken_up():
    field = settled(
        tank_company() | tank_company(100, 12) | tank_company(200, 24),
        configured(["tank"], ("platoon", 3000, {"herd": {"tank": 36}})),
    )
    assert len(field.units()) == 1
    copy, _ = restored(field, configured(["tank"], PLATOON))
    copy.show(tank_company() | tank_company(100, 12) | tank_company(200, 24), ticks=3)
    assert [unit.fit for unit in copy.units()] == [1] * 9


def test_a_level_that_goes_and_comes_back_uses_new_ids():
    field = settled(tank_company(), configured(["tank"], PLATOON, COMPANY))
    [company] = field.units("company")
    fewer, notes = restored(field, configured(["tank"], PLATOON))
    assert notes == ["level 'company' was removed or moved; its units are dropped"]
    assert fewer.show(tank_company()) == [("lost", company.id, [])]

    again, notes = restored(fewer, field.config)
    assert notes == ["level 'company' starts afresh"]
    [(kind, name, _)] = again.show(tank_company())
    assert (kind, name != company.id) == ("formed", True)
