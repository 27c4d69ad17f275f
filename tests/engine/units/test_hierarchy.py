"""Which units are made, and what they say of themselves."""

import numpy as np
import pytest

from stream_agg._engine.units.energy.variant import Variant
from tests.engine.units.field import (
    Field,
    Vehicle,
    column,
    configured,
    parents_of,
    settled,
    tank_company,
    tanks,
    units_of,
)


def test_a_unit_tells_its_slots_and_its_fit():
    [unit] = settled(column(["tank", "tank", "truck", "tank"])).units()
    ids = [f"vehicle-{n}.e" for n in range(4)]
    assert (unit.type, unit.members, unit.fit) == ("tank_platoon", ids, (3 / 4 + 4 / 4) / 2)
    assert unit.filled == {"tank": [ids[0], ids[1], ids[3]]}
    assert (unit.missing, unit.surplus) == ({"tank": 1}, [ids[2]])
    assert unit.core == unit.filled["tank"]
    figures = [other.fit for other in unit.alternatives]
    assert len(figures) == 3
    assert figures == sorted(figures, reverse=True)
    assert "tank_platoon" not in [other.type for other in unit.alternatives]


def test_a_unit_is_at_the_middle_of_its_members_and_moves_with_them():
    vehicles = tanks(4, east=-90, side="hostile", velocity=(5.0, 0.0))
    [unit] = settled(vehicles).units()
    assert (unit.lat, unit.lon, unit.speed_mps, unit.course_deg) == (57, 14.5, 5, 90)
    assert (unit.affiliation, unit.error_m) == ("hostile", 2.5)


def test_conflict_grows_as_the_members_spread():
    close, wide = (settled(tanks(4, spacing=spacing)).units()[0] for spacing in (30, 120))
    assert 0 < close.conflict < wide.conflict < 1


def test_a_member_between_two_units_is_not_in_the_core():
    vehicles = tanks(3) | {3: Vehicle("tank", 240)} | tanks(4, east=340, first=4, spacing=45)
    first, _ = sorted(settled(vehicles).units(), key=lambda unit: unit.members)
    assert len(first.members) == 4
    assert first.core == first.members[:3]


def test_a_neighbour_of_another_kind_takes_nobody_out_of_the_core():
    units = settled(tanks(4) | column(["ifv"] * 4, east=30, first=4)).units()
    assert [len(unit.core) for unit in units] == [4, 4]


def test_every_level_is_built_and_parents_agree():
    field = settled(tank_company() | tank_company(north=2000, first=12))
    by_id = {unit.id: unit for unit in units_of(field.snapshot)}
    [battalion] = field.units("battalion")
    assert (battalion.type, battalion.missing) == ("tank_battalion", {"mechanised_company": 1})
    assert [by_id[member].type for member in battalion.members] == ["tank_company"] * 2
    for unit in field.units() + field.units("company"):
        assert unit.id in by_id[unit.parent].members
    assert parents_of(field.snapshot) == [field.unit_of(serial) for serial in range(24)]
    assert [(stats.level, stats.entities) for stats in field.snapshot.stats] == [
        ("platoon", 6),
        ("company", 2),
        ("battalion", 1),
    ]


@pytest.mark.parametrize(
    "types",
    [["command"] * 4, ["tank", "howitzer", "recon", "ifv"], ["tank", "recon"], ["tank"]],
    ids=["no such template", "one of each", "an odd pair", "alone"],
)
def test_what_fits_no_template_stays_unclassified(types):
    assert not any(unit.type for unit in settled(column(types), ticks=3).units())


def test_a_fit_below_the_threshold_leaves_the_unit_without_a_type():
    [unit] = settled(column(["howitzer"] * 3)).units()
    assert (unit.type, unit.fit, unit.missing) == (None, 0.25, {})
    assert unit.alternatives[0].type == "artillery_platoon"


@pytest.mark.parametrize("seed", range(10))
def test_known_affiliations_never_share_a_unit(seed):
    rng, field = np.random.default_rng(seed), Field()
    for _ in range(4):
        sides = rng.choice(["friend", "hostile", "neutral", "unknown"], 30).tolist()
        field.show({n: Vehicle("tank", 20 * n, side=side) for n, side in enumerate(sides)})
        side_of = {f"vehicle-{n}.e": side for n, side in enumerate(sides)}
        assert field.units()
        for unit in units_of(field.snapshot):
            known = {side_of[member] for member in unit.members} - {"unknown"}
            assert known <= {unit.affiliation}
            side_of[unit.id] = unit.affiliation


def test_units_that_drive_through_each_other_stay_apart():
    field = Field()
    for shift in range(-1000, 1000, 40):
        eastward = tanks(3, east=shift, velocity=(8.0, 0.0))
        westward = tanks(4, east=-shift, north=15, first=3, velocity=(-8.0, 0.0))
        assert field.show(eastward | westward) == [] or shift < -500 or shift > 500
        assert [members for _, members in field.groups()] == [[0, 1, 2], [3, 4, 5, 6]]


def test_units_once_seen_apart_stay_so_when_they_close_up():
    apart, closed = (tanks(3) | tanks(4, east=east, first=3) for east in (900, 170))
    field = settled(apart, ticks=24)
    field.show(closed, ticks=24)
    assert [members for _, members in field.groups()] == [[0, 1, 2], [3, 4, 5, 6]]
    assert [members for _, members in settled(closed | {3: Vehicle("tank", 150)}).groups()] == [
        [0, 1, 2, 3],
        [4, 5, 6],
    ]


def test_steps_2_to_5_move_a_vehicle_that_distance_misplaces():
    vehicles = (
        tanks(4, spacing=40) | {4: Vehicle("tank", 200)} | tanks(3, east=400, first=5, spacing=40)
    )
    sizes = {
        variant: [len(members) for _, members in settled(vehicles, variant=variant).groups()]
        for variant in Variant
    }
    assert sizes == {
        Variant.DISTANCE: [5, 3],
        Variant.TEMPLATES: [5, 3],
        Variant.SEVEN_STEPS: [4, 4],
    }


def test_templates_choose_the_number_of_units():
    vehicles = tanks(12, spacing=25)
    assert len(settled(vehicles, variant=Variant.DISTANCE).units()) < 3
    assert [unit.fit for unit in settled(vehicles, variant=Variant.TEMPLATES).units()] == [1] * 3


def test_a_template_of_one_makes_a_unit_of_one():
    config = configured(["command", "tank"], ("platoon", 400, {"post": {"command": 1}}))
    vehicles = {0: Vehicle("command", 0), 1: Vehicle("tank", 5000)}
    assert settled(vehicles, config).groups() == [("post", [0])]


@pytest.mark.parametrize("size", [12, 30, 80])
def test_large_templates_are_filled(size):
    config = configured(["truck"], ("platoon", 60 * size, {"convoy": {"truck": size}}))
    vehicles = column(["truck"] * size) | column(
        ["truck"] * (size - 1), east=100 * size, first=size
    )
    field = settled(vehicles, config, ticks=3)
    assert field.groups() == [
        ("convoy", list(range(size))),
        ("convoy", list(range(size, 2 * size - 1))),
    ]


def test_no_levels_make_no_units():
    snapshot = settled(tanks(4), configured(["tank"])).snapshot
    assert (units_of(snapshot), snapshot.stats, snapshot.events) == ([], [], [])
    assert parents_of(snapshot) == [None] * 4


@pytest.mark.parametrize("origin", [(0.0, 180.0), (-89.99, 30.0), (35.0, -100.0)])
def test_the_place_on_earth_changes_nothing(origin):
    rng = np.random.default_rng(1)
    kinds = rng.choice(["tank", "ifv", "truck"], 60).tolist()
    vehicles = {n: Vehicle(kind, *rng.uniform(0, 1500, 2)) for n, kind in enumerate(kinds)}
    here, there = settled(vehicles, ticks=3), settled(vehicles, ticks=3, origin=origin)
    assert here.groups() == there.groups()
    assert here.groups("company") == there.groups("company")


def test_a_warm_start_saves_sweeps_and_gives_the_same_units():
    warm, cold = (settled(tank_company(), ticks=5, cold=cold) for cold in (False, True))
    assert warm.groups() == cold.groups()
    assert warm.snapshot.stats[0].sweeps == 0 < cold.snapshot.stats[0].sweeps
    assert cold.snapshot.events == []
