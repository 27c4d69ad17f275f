"""Ids last, and events say what happened."""

import numpy as np

from tests.engine.units.field import (
    GROUND,
    Field,
    Vehicle,
    column,
    configured,
    settled,
    tank_company,
    tanks,
    units_of,
)

WALKERS = configured(["tank"], ("platoon", 400, {f"of_{n}": {"tank": n} for n in (2, 3, 4, 5)}))


def test_a_unit_is_formed_once_and_lost_once():
    field = Field()
    assert field.show(tanks(4), ticks=10) == [("formed", "platoon-1.e", [])]
    assert field.show({}, ticks=2) == [("lost", "platoon-1.e", [])]
    assert field.show(tanks(4, east=50_000)) == [("formed", "platoon-2.e", [])]


def test_a_unit_that_loses_vehicles_keeps_its_id():
    field = settled(tanks(4))
    assert field.show(tanks(2), ticks=5) == []
    [unit] = field.units()
    assert (unit.id, unit.missing, unit.fit) == ("platoon-1.e", {"tank": 2}, 0.5)
    assert field.show(tanks(1)) == [("lost", "platoon-1.e", [])]


def test_a_unit_whose_members_turn_out_otherwise_is_retyped():
    field = settled(tanks(4))
    assert field.show(column(["ifv"] * 4), ticks=3) == [("retyped", "platoon-1.e", [])]
    assert field.units()[0].type == "mechanised_platoon"


def test_the_larger_part_keeps_the_id_through_a_split_and_a_merger():
    together = tanks(5, spacing=40)
    field = settled(together, WALKERS)
    apart = tanks(2, east=-2000) | tanks(3, east=80, first=2, spacing=40)
    retyped = ("retyped", "platoon-1.e", [])
    assert field.show(apart, ticks=5) == [("split", "platoon-1.e", ["platoon-2.e"]), retyped]
    assert field.unit_of(4) == "platoon-1.e"
    assert field.show(together, ticks=100) == [("merged", "platoon-1.e", ["platoon-2.e"]), retyped]


def test_a_platoon_that_changes_company_is_named_by_both():
    stay = {n: one for n, one in tank_company().items() if n < 8}
    stay |= {n: one for n, one in tank_company(north=5000, first=12).items() if n < 20}
    field = settled(stay | tanks(4, east=800, first=8), ticks=24)
    parent = {unit.id: unit.parent for unit in field.units()}
    mover, old, new = field.unit_of(8), parent[field.unit_of(0)], parent[field.unit_of(12)]
    events = []
    for north in range(0, 5000, 50):
        events += field.show(stay | tanks(4, east=800, north=north, first=8, velocity=(0.0, 10.0)))
    events += field.show(stay | tanks(4, east=800, north=5000, first=8), ticks=24)
    assert events == [("split", old, [mover]), ("merged", new, [mover])]


def test_noise_does_not_make_the_picture_flicker():
    rng, field, events = np.random.default_rng(0), Field(), []
    places = [60 * n + 25 * (n // 4) for n in range(12)]
    for _ in range(100):
        noise = rng.normal(0, 8, (12, 2))
        events += field.show({n: Vehicle("tank", *noise[n] + (places[n], 0)) for n in range(12)})
    assert [kind for kind, _, _ in events] == ["formed"] * 4


def test_events_account_for_every_id():
    rng, field, alive, ever, kinds = np.random.default_rng(2), Field(), set(), set(), set()
    places = rng.uniform(0, 2500, (80, 2))
    types = rng.choice(GROUND.vehicles.types[:3], 80).tolist()
    for tick in range(60):
        places += rng.normal(0, 60, places.shape)
        present = range(tick // 2, 50 + tick // 2)
        for kind, unit, others in field.show({n: Vehicle(types[n], *places[n]) for n in present}):
            peers = {other for other in others if other.split("-")[0] == unit.split("-")[0]}
            born = {"formed": {unit}, "split": peers}.get(kind, set())
            ended = {"lost": {unit}, "merged": peers}.get(kind, set())
            regained = {event.id for event in field.snapshot.events if event.regained}
            assert born & ever == born & regained and born.isdisjoint(alive)
            assert {unit, *ended} <= alive | born
            alive, ever, kinds = (alive | born) - ended, ever | born, kinds | {kind}
        assert alive == {unit.id for unit in units_of(field.snapshot)}
    assert kinds == {"formed", "retyped", "split", "merged", "lost"}
