"""Which clusters go on from the last tick, and which units keep their ids."""

import numpy as np

from stream_agg._compiled import inner
from stream_agg._engine.units.energy.scene import NONE, opposed

UNIT = np.dtype(
    [
        ("serial", "i8"),  # rises with age, as the level above needs
        ("number", "i8"),  # in its id: its serial, or that of the unit that it turned out to be
        ("pending", "i8"),  # whether it may yet turn out to be a remembered unit
        ("regained", "i8"),  # whether it has, within the last window
        ("priority", "i8"),  # where ids meet, the highest goes on
        ("born", "f8"),
        ("first_seen", "f8"),  # the first report under it
        ("leader", "i8"),
        ("size", "i8"),
        ("former", "i8"),  # its own row at the last tick, or NONE if it is new
        ("source", "i8"),  # the last tick's unit that most of it was in, or NONE
        ("template", "i8"),  # NONE where it is unclassified
        ("favourite", "i8"),  # its best template, even if that fits too badly
        ("forced", "i8"),  # the template that a correction gives it, or NONE
        ("fit", "f8"),
        ("conflict", "f8"),
        ("right", "f8"),  # the chance that its members are the right ones
        ("chance", "f8"),  # and that its template is
        ("evidence", "f8"),  # the most that the second can be, for what is known of their types
        ("side", "i8"),
        # As it was at its latest report
        ("seen", "f8"),
        ("position", "f8", 3),
        ("velocity", "f8", 3),
        ("ahead", "f8", 3),  # the way that it last went; zero if it has never moved
        ("moving", "i8"),  # whether the velocity is known
        ("seen_as", "i8"),  # its template
        ("evident", "i8"),  # the same, by the reports alone
        ("parent", "i8"),  # that unit's number, or NONE
        ("until", "f8"),  # when it is forgotten, once it is unseen
    ]
)

NEW, ESTABLISHED, CORRECTED = range(3)  # priorities


@inner
def nones(count: int) -> np.ndarray:
    rows = np.empty(count, np.int64)
    for i in range(count):
        rows[i] = NONE
    return rows


@inner
def carry_over(
    members: np.ndarray, before: np.ndarray, units: np.ndarray, largest: int, warm: bool
) -> None:
    """Link the elements that share a home into a cluster; if not `warm`, only corrected ones."""
    last, size, side = nones(len(units)), nones(len(units)), nones(len(units))
    for i in range(len(members)):
        member, unit = members[i], members[i].home
        member.leader, member.next, member.unit, member.forced = i, NONE, NONE, NONE
        member.conflict, member.searched, member.due, member.calm = 0.0, 0.0, 0, 0
        member.mates = member.held = member.pace = member.drift = 0.0
        member.kin, member.rivals = 0, 1.0
        if not warm and (unit == NONE or units[unit].priority != CORRECTED):
            continue
        if unit != NONE:
            if last[unit] == NONE:
                size[unit], side[unit] = 0, 0
            elif size[unit] == largest or opposed(member.side, side[unit]):
                member.home, member.attached = NONE, 0
                continue
            else:
                member.leader, members[last[unit]].next = members[last[unit]].leader, i
            last[unit], size[unit], side[unit] = i, size[unit] + 1, max(side[unit], member.side)
        if warm and member.known != NONE and unit == member.former:
            old = before[member.known]
            member.searched, member.rivals = old.searched, old.rivals
            member.calm, member.due = old.calm, old.due - 1
    for i in range(len(members)):
        member, unit = members[i], members[i].home
        if unit != NONE and last[unit] != NONE:
            member.kin, member.forced = size[unit], units[unit].forced
            if size[unit] != units[unit].size:
                member.due = member.calm = 0


@inner
def name_units(
    members: np.ndarray, is_unit: np.ndarray, before: np.ndarray, next_serial: int, time: float
) -> tuple[np.ndarray, np.ndarray]:
    """The units by rising serial, and for each former unit the row that got most of it, or NONE.

    A unit's id goes to the cluster with most of its members. Where several ids meet in one
    cluster, the highest priority wins, then the largest share, and then the oldest.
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
            if members[i].home != NONE:
                share[members[i].home] += members[i].weight + members[i].attached * len(members)
            i = members[i].next
        i, most = leader, 0.499 * mass
        while i != NONE:
            old = members[i].home
            if old != NONE:
                if share[old] > overlap[old]:
                    successor[old], overlap[old] = leader, share[old]
                if share[old] > most:
                    source[leader], most = old, share[old]
                share[old] = 0.0
            i = members[i].next
    for old in range(len(before)):
        leader = successor[old]
        if leader == NONE:
            continue
        rival = keeps[leader]
        ahead = 1 if rival == NONE else before[old].priority - before[rival].priority
        if ahead > 0 or (ahead == 0 and overlap[old] > overlap[rival] + 0.5):
            keeps[leader] = old

    units, row = np.empty(count, UNIT), 0
    for place in range(len(before) + len(members)):
        old = place if place < len(before) else NONE
        leader = successor[old] if old != NONE else place - len(before)
        if leader == NONE or is_unit[leader] == NONE or keeps[leader] != old:
            continue
        unit = units[row]
        if old != NONE:
            units[row] = before[old]
        else:
            unit.serial = unit.number = next_serial
            unit.template = unit.favourite = unit.forced = NONE
            unit.priority, unit.born, unit.regained = NEW, time, 0
            unit.seen_as = unit.evident = unit.parent = NONE
            unit.seen, unit.until, unit.first_seen, unit.moving = -np.inf, np.inf, np.inf, 0
            for axis in range(3):
                unit.position[axis] = unit.velocity[axis] = unit.ahead[axis] = 0.0
            next_serial += 1
        unit.leader, unit.former, unit.source, unit.pending = leader, old, source[leader], 0
        i, head = leader, members[leader]
        while i != NONE:
            member = members[i]
            member.unit = row
            member.searched, member.due, member.calm = head.searched, head.due, head.calm
            member.rivals = head.rivals
            i = member.next
        row += 1
    for old in range(len(before)):
        if successor[old] != NONE:
            successor[old] = members[successor[old]].unit
    return units, successor
