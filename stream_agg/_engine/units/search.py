"""One level's clusters at one tick: the last tick's, improved wherever something has changed."""

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.units.appraise import cluster_cost
from stream_agg._engine.units.moves import adopt, best_move, price
from stream_agg._engine.units.patch import Patch, fill_patch, gather, new_grid, new_patch
from stream_agg._engine.units.scene import NONE, Bench, Scene, new_bench
from stream_agg._engine.units.spins import (
    MOST_CLUSTERS,
    Spins,
    anneal,
    choose_cores,
    couple,
    harden,
    new_spins,
    start_spins,
)
from stream_agg._engine.units.trails import pair_conflict

_SEARCHES_PER_ELEMENT = 2

# The starts that are tried for a patch.
_AFRESH, _STANDING, _ONE_FEWER, _ONE_MORE = range(4)


@kernel
def search(scene: Scene, passes: int) -> tuple[int, int]:
    """Relink `scene.members`. Returns the sweeps made, and how often a bound cut the work short."""
    settings, members = scene.settings[0], scene.members
    size = min(settings.patch, len(members))
    bench, patch = new_bench(size, settings.kinds), new_patch(size)
    spins = new_spins(size, settings.kinds)
    grid = new_grid(scene.marks, settings.reach * settings.span)
    spare, costs = np.empty((3, size), np.int64), np.empty(size)
    suits = np.empty((size, len(scene.templates)))
    trial = spare[2]

    for i in range(len(members)):
        if members[i].leader == i and members[i].next != NONE:
            cost = _standing_cost(scene, bench, i)
            if cost > members[i].searched + settings.alarm:
                members[i].due = members[i].wait = 0
            members[i].searched = min(members[i].searched, cost)

    sweeps, bounded, allowance = 0, 0, _SEARCHES_PER_ELEMENT * len(members) + 16
    for _ in range(passes):
        for focus in range(len(members)):
            head = members[focus]
            if head.leader != focus or head.due > 0:
                continue
            if allowance <= 0:
                return sweeps, bounded + 1
            count, crowded = gather(scene, grid, patch.rows, focus)
            bounded += crowded
            allowance -= 1 + count * count // 1000
            fill_patch(scene, patch, count)
            alone, poor = 0, False
            for k in range(count):
                if patch.label[k] == k:
                    patch.cost[k] = price(scene, bench, patch, count, patch.label, k)
                    alone += members[patch.rows[k]].next == NONE
                if k == 0:
                    poor = head.next == NONE or bench.misfit[0] > settings.poor
            tense = head.next != NONE and head.wait == 0 and head.searched > 0
            routine = head.wait < settings.x3 and head.wait > 0
            changed = False
            if count > 2 and (poor or tense) and not routine:
                expected = couple(scene, patch, spins, count, suits)
                for start in range(4):
                    if not int(settings.starts) >> start & 1 and not (start == 0 and alone > 2):
                        continue
                    clusters = _propose(scene, patch, spins, count, start, expected, trial)
                    if clusters == 0:
                        continue
                    start_spins(scene, patch, spins, count, clusters, trial)
                    for refined in range(1 + settings.templates_move):
                        if refined:
                            choose_cores(scene, bench, patch, spins, count, clusters, trial)
                        sweeps += anneal(
                            scene, patch, spins, count, clusters, settings.hot, refined
                        )
                        harden(spins, count, clusters, trial)
                        adopt(scene, bench, patch, count, trial, spare, costs)
            for _ in range(count):
                if not best_move(scene, bench, patch, count, trial):
                    break
                if not adopt(scene, bench, patch, count, trial, spare, costs):
                    break
            _write_back(scene, patch, count, poor)
    return sweeps, bounded


@lean
def _standing_cost(scene: Scene, bench: Bench, leader: int) -> float:
    members, count, conflict, i = scene.members, 0, 0.0, leader
    while i != NONE:
        for k in range(count):
            j = bench.rows[k]
            weight = members[i].weight * members[j].weight
            conflict += weight * pair_conflict(
                scene.settings[0], scene.marks, scene.recency, members, i, j
            )
        bench.rows[count] = i
        count += 1
        i = members[i].next
    members[leader].conflict = conflict
    return cluster_cost(scene, bench, count, conflict)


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
    # A new cluster starts at the element that is furthest from any that is placed.
    while clusters < wanted:
        seed, furthest = 0, -1.0
        for k in range(count):
            if start == _AFRESH or label[k] == 0:
                nearest = 1e9 if start == _AFRESH else 0.0
                for m in range(count):
                    if start != _AFRESH:
                        nearest += spins.coupling[k, m] if label[m] == 0 else 0.0
                    elif trial[m] != NONE:
                        nearest = min(nearest, spins.coupling[k, m])
                nearest *= scene.members[patch.rows[k]].weight
                if nearest > furthest + 1e-6:
                    seed, furthest = k, nearest
        trial[seed] = clusters
        clusters += 1
    return clusters


@lean
def _write_back(scene: Scene, patch: Patch, count: int, poor: bool) -> None:
    """Relink the members. A cluster that changed is due again; the focus, if it did not, rests."""
    settings, members = scene.settings[0], scene.members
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
            if first == 0:
                head = members[leader]
                longest = settings.poor_wait if poor else settings.good_wait
                head.wait = min(max(2 * head.wait, 1), int(longest))
                head.due = (
                    head.wait if head.next != NONE else min(head.wait, int(settings.lone_wait))
                )
                head.searched = patch.cost[0]
            continue
        # Chains run by rising row, so that sums do not depend on how a cluster was found.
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
        head.due, head.wait, head.searched, head.conflict = 0, 0, 0.0, conflict
