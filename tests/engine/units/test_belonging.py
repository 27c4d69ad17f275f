"""Strangers, spread, what a slot says of its member, and how sure a unit is."""

import pytest

from tests.engine.units.field import Field, Vehicle, column, settled, tanks
from tests.engine.watch import Watch, row


def drive(field, types, speeds, seconds, spacing=60.0):
    """Vehicles that pass through one place, a `spacing` apart, half way through."""
    step = field.config.window.tick_s
    for second in range(0, seconds, int(step)):
        field.show(
            {
                n: Vehicle(kind, n * spacing + v * (second - seconds / 2), velocity=(v, 0.0))
                for n, (kind, v) in enumerate(zip(types, speeds, strict=True))
            }
        )
        yield [unit for unit in field.units() if unit.type]


@pytest.mark.parametrize("speeds", [(10, 10), (9, 13), (9, 10, 14, 15)])
def test_lone_trucks_on_one_road_are_no_platoon(speeds):
    assert not any(drive(Field(), ["truck"] * len(speeds), speeds, 400))


def test_trucks_that_keep_together_are_one():
    assert all(drive(Field(), ["truck"] * 5, [10] * 5, 400))


def test_a_unit_that_was_seen_together_survives_spreading_out():
    field, wide = settled(tanks(4), ticks=60), tanks(4, spacing=380)
    unit = field.unit_of(0)
    for spacing in range(60, 380, 4):
        field.show(tanks(4, spacing=spacing))
    field.show(wide, ticks=60)
    assert (field.groups(), field.unit_of(0)) == ([("tank_platoon", [0, 1, 2, 3])], unit)
    assert settled(wide, ticks=60).groups() != field.groups()


def test_an_open_slot_says_what_a_doubtful_vehicle_is():
    watch = Watch()
    watch.see(row("t", ["ifv", "ifv", "tracked", "ifv"]) | row("s", ["tracked"], north=5000), 30)
    assert (watch.vehicle("t2")["type"], watch.vehicle("t2")["belief"]) == ("ifv", 0)
    assert watch.vehicle("s0")["type"] == "tracked"


@pytest.mark.parametrize("kind", ["tank", "ifv"])
def test_an_open_slot_says_what_a_doubtful_platoon_is(kind):
    watch = Watch()
    watch.see(row("a", [kind] * 4) | row("b", ["tracked"] * 4, 450) | row("c", [kind] * 4, 900), 30)
    assert watch.above("b0")["type"] == watch.above("a0")["type"]


def test_confidence_is_high_for_a_unit_by_itself_and_low_where_a_member_could_be_anothers():
    [alone] = settled(tanks(4), ticks=30).units()
    assert alone.confidence > 0.95
    assert all(unit.confidence < 0.9 for unit in settled(tanks(7), ticks=3).units())
    [short] = settled(column(["apc"] * 3), ticks=30).units()
    assert short.fit < 0.5 < 0.9 < short.confidence


def test_two_full_units_exchange_members_that_have_changed_places():
    before = tanks(4) | tanks(4, north=250, first=4)
    field = settled(before, ticks=5)
    field.show(before | {3: before[7], 7: before[3]}, ticks=60)
    assert [members for _, members in field.groups()] == [[0, 1, 2, 7], [3, 4, 5, 6]]
