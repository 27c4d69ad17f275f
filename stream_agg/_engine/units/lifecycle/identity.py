"""Which clusters go on from the last tick, and which units keep their ids."""

import numpy as np

from stream_agg._compiled import inner, kernel
from stream_agg._engine.units.energy.scene import NONE, opposed

UNIT = np.dtype(
    [
        ("serial", "i8"),
        ("leader", "i8"),
        ("size", "i8"),
        ("former", "i8"),  # its own row at the last tick, or NONE if it is new
        ("source", "i8"),  # the last tick's unit that most of it was in, or NONE
        ("template", "i8"),  # NONE where it is unclassified
        ("favourite", "i8"),  # its best template, even if that fits too badly
        ("fit", "f8"),
        ("conflict", "f8"),
    ]
)


@inner
def nones(count: int) -> np.ndarray:
    rows = np.empty(count, np.int64)
    for i in range(count):
        rows[i] = NONE
    return rows


@kernel
def carry_over(
    members: np.ndarray, before: np.ndarray, units: np.ndarray, largest: int, warm: bool
) -> None:
    """Link each element into the cluster that it was in, if `warm`, and note its former unit."""
    last, size, side = nones(len(units)), nones(len(units)), nones(len(units))
    old = 0
    for i in range(len(members)):
        member = members[i]
        while old < len(before) and before[old].serial < member.serial:
            old += 1
        member.known = old < len(before) and before[old].serial == member.serial
        member.leader, member.next, member.unit, member.former = i, NONE, NONE, NONE
        member.conflict, member.searched, member.due, member.calm = 0.0, 0.0, 0, 0
        if not member.known:
            continue
        unit = member.former = before[old].unit
        if not warm:
            continue
        if unit != NONE:
            if last[unit] == NONE:
                size[unit], side[unit] = 0, 0
            elif size[unit] == largest or opposed(member.side, side[unit]):
                continue
            else:
                member.leader, members[last[unit]].next = members[last[unit]].leader, i
            last[unit], size[unit], side[unit] = i, size[unit] + 1, max(side[unit], member.side)
        member.searched, member.calm = before[old].searched, before[old].calm
        member.due = before[old].due - 1
    for i in range(len(members)):
        unit = members[i].former
        if warm and unit != NONE and size[unit] != units[unit].size:
            members[i].due = members[i].calm = 0


@inner
def name_units(
    members: np.ndarray, is_unit: np.ndarray, before: np.ndarray, next_serial: int
) -> tuple[np.ndarray, np.ndarray]:
    """The units by rising serial, and for each former unit the row that got most of it, or NONE.

    A unit's id goes to the cluster with most of its members. Where several ids meet in one
    cluster, the largest share wins, and then the oldest.
    """
    successor, source, keeps = nones(len(before)), nones(len(members)), nones(len(members))
    share, overlap = np.empty(len(before)), np.empty(len(before))
    for old in range(len(before)):
        share[old] = overlap[old] = 0.0
    count = 0
    for leader in range(len(members)):
        if is_unit[leader] == NONE:
            continue
        count += 1
        i, mass = leader, 0.0
        while i != NONE:
            mass += members[i].weight
            if members[i].former != NONE:
                share[members[i].former] += members[i].weight
            i = members[i].next
        i, most = leader, 0.499 * mass
        while i != NONE:
            old = members[i].former
            if old != NONE:
                if share[old] > overlap[old]:
                    successor[old], overlap[old] = leader, share[old]
                if share[old] > most:
                    source[leader], most = old, share[old]
                share[old] = 0.0
            i = members[i].next
    for old in range(len(before)):
        leader = successor[old]
        if leader != NONE and (
            keeps[leader] == NONE or overlap[old] > overlap[keeps[leader]] + 0.5
        ):
            keeps[leader] = old

    units, row = np.empty(count, UNIT), 0
    for place in range(len(before) + len(members)):
        old = place if place < len(before) else NONE
        leader = successor[old] if old != NONE else place - len(before)
        if leader == NONE or is_unit[leader] == NONE or keeps[leader] != old:
            continue
        unit = units[row]
        unit.leader, unit.former, unit.source = leader, old, source[leader]
        unit.serial = before[old].serial if old != NONE else next_serial
        unit.template = before[old].template if old != NONE else NONE
        unit.favourite = before[old].favourite if old != NONE else NONE
        next_serial += old == NONE
        i, head = leader, members[leader]
        while i != NONE:
            member = members[i]
            member.unit = row
            member.searched, member.due, member.calm = head.searched, head.due, head.calm
            i = member.next
        row += 1
    for old in range(len(before)):
        if successor[old] != NONE:
            successor[old] = members[successor[old]].unit
    return units, successor
