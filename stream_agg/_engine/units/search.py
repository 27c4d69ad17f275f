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

_PASSES = 6
_SEARCHES_PER_ELEMENT = 2

# The starts that are tried for a patch.
_AFRESH, _STANDING, _ONE_FEWER, _ONE_MORE = range(4)


@kernel
def search(scene: Scene) -> tuple[int, int]:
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
        if members[i].leader == i and members[i].next != NONE and members[i].due > 0:
            if abs(_standing_cost(scene, bench, i) - members[i].searched) > settings.alarm:
                members[i].due = members[i].wait = 0

    sweeps, bounded, allowance = 0, 0, _SEARCHES_PER_ELEMENT * len(members) + 16
    for _ in range(_PASSES):
        for focus in range(len(members)):
            if members[focus].leader != focus or members[focus].due > 0:
                continue
            if allowance <= 0:
                return sweeps, bounded + 1
            count, crowded = gather(scene, grid, patch.rows, focus)
            bounded += crowded
            allowance -= 1 + count * count // 1000
            fill_patch(scene, patch, count)
            for k in range(count):
                if patch.label[k] == k:
                    patch.cost[k] = price(scene, bench, patch, count, patch.label, k)
            if count > 2:
                expected = couple(scene, patch, spins, count, suits)
                for start in range(4):
                    clusters = _propose(scene, patch, spins, count, start, expected, trial)
                    if clusters == 0:
                        continue
                    start_spins(scene, patch, spins, count, clusters, trial)
                    sweeps += anneal(scene, patch, spins, count, clusters, settings.hot, False)
                    harden(spins, count, clusters, trial)
                    adopt(scene, bench, patch, count, trial, spare, costs)
                    if settings.templates_move:
                        choose_cores(scene, bench, patch, spins, count, clusters, trial)
                        sweeps += anneal(scene, patch, spins, count, clusters, settings.hot, True)
                        harden(spins, count, clusters, trial)
                        adopt(scene, bench, patch, count, trial, spare, costs)
            for _ in range(count):
                if not best_move(scene, bench, patch, count, trial):
                    break
                if not adopt(scene, bench, patch, count, trial, spare, costs):
                    break
            _write_back(scene, patch, count)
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
def _write_back(scene: Scene, patch: Patch, count: int) -> None:
    """Relink the members. A cluster that changed is due again; the focus, if it did not, rests."""
    settings, members = scene.settings[0], scene.members
    for first in range(count):
        if patch.label[first] != first:
            continue
        leader, last, same = patch.rows[first], NONE, True
        for k in range(count - 1, first - 1, -1):
            if patch.label[k] == first:
                member = members[patch.rows[k]]
                same &= member.leader == leader and member.next == last
                member.leader, member.next = leader, last
                last = patch.rows[k]
        head = members[leader]
        if not same:
            head.due = head.wait = 0
        elif first == 0:
            longest = settings.poor_wait if head.next != NONE else 1
            head.due = head.wait = min(max(2 * head.wait, 1), int(longest))
            head.searched = patch.cost[0]
