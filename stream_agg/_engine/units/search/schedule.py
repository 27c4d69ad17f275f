"""One level's clusters at one tick: the last tick's, improved where something has changed.

A cluster is searched when it is new, has lost a member, or has grown dearer; and otherwise after a
rest that doubles each time nothing better is found. A search anneals its patch from a few starts,
with one cluster more and one fewer, if the cluster is in any doubt. It then tries small moves.
"""

from typing import Any

import numpy as np

from stream_agg._compiled import inner, lean
from stream_agg._engine.units.energy.conflict import compare
from stream_agg._engine.units.energy.costs import GHOST, MARGIN, OVERRULE
from stream_agg._engine.units.energy.scene import NONE, Scene, SlotTable, new_slot_table
from stream_agg._engine.units.energy.template_fit import cluster_cost
from stream_agg._engine.units.search.cores import choose_cores
from stream_agg._engine.units.search.moves import adopt, best_move, price
from stream_agg._engine.units.search.patch import (
    Patch,
    fill_patch,
    gather,
    is_entangled,
    new_grid,
    new_patch,
)
from stream_agg._engine.units.search.spins import (
    MOST_CLUSTERS,
    Spins,
    anneal,
    couple,
    harden,
    new_spins,
    start_spins,
)

_ALARM = 1.0  # a rise in a cluster's cost that brings its search forward
_POOR = 1.0  # a template cost that leaves a cluster in doubt
_LONGEST_REST, _LONGEST_REST_IN_DOUBT = 5, 3  # ticks, as powers of 2
_UNRIVALLED = 0.05  # with lower odds on all small moves together, the rest grows fourfold
_SEARCHES_PER_ELEMENT = 2  # the bound on a tick's work
_RUSH = 300  # clusters that are due in one tick, as when a large feed begins
_MOST_MOVES = 8

_STANDING, _AFRESH, _ONE_FEWER, _ONE_MORE = range(4)  # where the spins start


@inner
def search(scene: Scene, passes: int) -> tuple[int, int]:
    """Relink `scene.members`. Returns the sweeps made, and how often a bound cut the work short."""
    settings, members = scene.settings[0], scene.members
    size = min(settings.patch, len(members))
    table, due = new_slot_table(size, settings.kinds), 0
    for i in range(len(members)):
        if members[i].leader == i and members[i].next != NONE:
            cost = _standing_cost(scene, table, i)
            if cost > members[i].searched + _ALARM:
                members[i].due = members[i].calm = 0
            members[i].searched = min(members[i].searched, cost)
        due += int(_is_due(members, i))
    if not due:
        return 0, 0

    patch, spins = new_patch(size), new_spins(size, settings.kinds, len(scene.templates))
    grid, trial = new_grid(scene.marks, settings.span), np.empty(size, np.int64)
    sweeps, bounded, allowance = 0, 0, _SEARCHES_PER_ELEMENT * len(members) + 16
    for turn in range(passes * len(members)):
        focus = turn % len(members)
        head = members[focus]
        if not _is_due(members, focus):
            continue
        if allowance <= 0:
            return sweeps, bounded + 1
        count, crowded = gather(scene, grid, patch.rows, focus)
        bounded, allowance = bounded + crowded, allowance - 1 - count * count // 1000
        fill_patch(scene, patch, count)
        misfit = 0.0
        for k in range(count - 1, -1, -1):
            if patch.label[k] == k:
                patch.cost[k], misfit = price(scene, table, patch, count, patch.label, k, np.inf)
        if head.next == NONE:
            # It is looked at on every tick, in case another has come near, but annealed ever less.
            doubtful = head.calm & (head.calm - 1) == 0
        else:
            strained = head.calm == 0 and head.searched > 0
            doubtful = strained or misfit > _POOR or is_entangled(patch, count)
        if doubtful and count > 2:
            expected, spread = couple(scene, patch, spins, count)
            for start in range(4):
                if not _is_its_turn(start, head, due > _RUSH):
                    continue
                clusters = _propose(scene, patch, spins, count, start, expected, trial)
                start_spins(scene, patch, spins, count, clusters, trial)
                for refined in range(1 + settings.templates_move if clusters else 0):
                    if refined:
                        choose_cores(scene, table, patch, spins, count, clusters, trial)
                    sweeps += anneal(scene, patch, spins, count, clusters, spread, refined == 1)
                    harden(spins, count, clusters, trial)
                    adopt(scene, table, patch, count, trial, MARGIN + refined * OVERRULE)
        for _ in range(_MOST_MOVES):
            found, head.rivals = best_move(scene, table, patch, count, trial)
            if not (found and adopt(scene, table, patch, count, trial, MARGIN)):
                break
        rest = min(head.calm, _LONGEST_REST_IN_DOUBT if doubtful else _LONGEST_REST)
        if head.rivals < _UNRIVALLED:
            rest = min(2 * head.calm + 2, _LONGEST_REST)
        head.due = 1 << rest if head.next != NONE else 1
        head.calm, head.searched = head.calm + 1, patch.cost[0]
        _write_back(scene, patch, count)
    return sweeps, bounded


@lean
def _is_due(members: np.ndarray, i: int) -> bool:
    head = members[i]
    return head.leader == i and head.due <= 0 and (head.next != NONE or head.weight >= GHOST)


@lean
def _is_its_turn(start: int, head: Any, rushed: bool) -> bool:
    """A first search tries every start, unless many wait. After that they take turns."""
    if head.calm > 0:
        return start == head.calm % 4
    return start == _AFRESH or not rushed


@lean
def _standing_cost(scene: Scene, table: SlotTable, leader: int) -> float:
    members, count, conflict, i = scene.members, 0, 0.0, leader
    while i != NONE:
        for k in range(count):
            one, other = members[i], members[table.rows[k]]
            pair, pace, drift, passing = compare(scene, i, table.rows[k])
            conflict += one.weight * other.weight * pair
            if one.report == NONE and other.report == NONE:
                _note_mate(one, other.weight, pace, drift, passing)
                _note_mate(other, one.weight, pace, drift, passing)
        table.rows[count] = i
        count += 1
        i = members[i].next
    members[leader].conflict = conflict
    return cluster_cost(scene, table, count, conflict, np.inf)[0]


@lean
def _note_mate(member: Any, weight: float, pace: float, drift: float, passing: float) -> None:
    member.mates += weight
    member.held += weight * (1 - passing) / (1 + passing)
    member.pace += weight * pace
    member.drift += weight * drift


@lean
def _propose(
    scene: Scene,
    patch: Patch,
    spins: Spins,
    count: int,
    start: int,
    expected: float,
    trial: np.ndarray,
) -> int:
    """Leave first spins in `trial`, and return their number of clusters."""
    label, clusters = patch.label, 0
    for k in range(count):
        trial[k] = NONE
    if start != _AFRESH:
        for k in range(count):
            first = label[k]
            if first != k and (first != 0 or start != _ONE_FEWER):
                if trial[first] == NONE and clusters < MOST_CLUSTERS - 1:
                    trial[first] = clusters
                    clusters += 1
                trial[k] = trial[first]
    wanted = clusters + (start == _ONE_MORE)
    if start == _AFRESH:
        wanted = min(max(int(expected + 0.7), 1), MOST_CLUSTERS)
    # Afresh, the first seed differs from search to search, and each next is the furthest from all
    # before it. One more is the member of the first cluster that is furthest from the rest.
    while clusters < wanted:
        seed, furthest = 5 * scene.members[patch.rows[0]].calm % count, 0.0
        for k in range(count if clusters or start == _ONE_MORE else 0):
            nearest, total = np.inf, 0.0
            for m in range(count):
                if trial[m] != NONE:
                    nearest = min(nearest, spins.coupling[k, m])
                total += spins.coupling[k, m] if label[k] == label[m] == 0 else 0.0
            distance = nearest if start == _AFRESH else total + (k == 0) * 1e-3
            distance *= scene.members[patch.rows[k]].weight
            if distance > furthest + 1e-6:
                seed, furthest = k, distance
        trial[seed] = clusters
        clusters += 1
    return clusters


@lean
def _write_back(scene: Scene, patch: Patch, count: int) -> None:
    """Relink the members of each cluster that changed, and make it due for a search."""
    members = scene.members
    for first in range(count):
        if patch.label[first] != first:
            continue
        leader, last, same = patch.rows[first], NONE, True
        for k in range(count - 1, first - 1, -1):
            if patch.label[k] == first:
                same &= (
                    members[patch.rows[k]].leader == leader and members[patch.rows[k]].next == last
                )
                last = patch.rows[k]
        if same:
            continue
        # Lists run by rising row, so that sums do not depend on how a cluster was found.
        leader, above, conflict = NONE, len(members), 0.0
        while True:
            highest = NONE
            for k in range(first, count):
                if patch.label[k] == first and patch.rows[k] < above:
                    highest = max(highest, patch.rows[k])
            if highest == NONE:
                break
            members[highest].next, leader, above = leader, highest, highest
        for k in range(first, count):
            if patch.label[k] == first:
                member = members[patch.rows[k]]
                member.leader = leader
                for m in range(first, k):
                    if patch.label[m] == first:
                        conflict += (
                            member.weight * members[patch.rows[m]].weight * patch.conflict[k, m]
                        )
        head = members[leader]
        head.due, head.calm, head.searched, head.conflict = 0, 0, 0.0, conflict
        head.rivals = 1.0
