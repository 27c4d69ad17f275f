"""Changes to a patch's clusters, each kept only where it lowers the energy."""

import numpy as np

from stream_agg._compiled import lean
from stream_agg._engine.units.energy.costs import OVERRULE
from stream_agg._engine.units.energy.scene import NONE, Scene, SlotTable
from stream_agg._engine.units.energy.template_fit import cluster_cost
from stream_agg._engine.units.search.patch import Patch

_WORTH_PRICING = 2.0  # an exchange that adds more conflict than this is no rival
_HOPELESS = 12.0  # a move that loses this much adds nothing to the odds of the rivals


@lean
def price(
    scene: Scene,
    table: SlotTable,
    patch: Patch,
    count: int,
    labels: np.ndarray,
    label: int,
    limit: float,
) -> tuple[float, float]:
    """The `cluster_cost` of the elements that carry `label`."""
    size, conflict = 0, 0.0
    for k in range(count):
        if labels[k] == label:
            weight = scene.members[patch.rows[k]].weight
            for m in range(size):
                other = scene.members[table.rows[m]].weight
                conflict += weight * other * patch.conflict[k, table.chosen[m]]
            table.rows[size], table.chosen[size] = patch.rows[k], k
            size += 1
    return cluster_cost(scene, table, size, conflict, limit)


@lean
def adopt(
    scene: Scene,
    table: SlotTable,
    patch: Patch,
    count: int,
    proposal: np.ndarray,
    margin: float,
) -> bool:
    """Take the parts of a proposal that beat the standing clusters. NONE in it means alone.

    A part is a set of elements that both answers cluster among themselves. It is judged by itself,
    so that a gain in one corner of the patch is not lost to a slip in another.
    """
    label, fresh, part, costs = patch.label, patch.spare[0], patch.spare[1], patch.new_cost
    for k in range(count):
        fresh[k], part[k] = k, label[k]
        if proposal[k] != NONE:
            fresh[k] = 0
            while proposal[fresh[k]] != proposal[k]:
                fresh[k] += 1
    for k in range(count):
        low, high = min(part[k], part[fresh[k]]), max(part[k], part[fresh[k]])
        if low != high:
            for m in range(count):
                if part[m] == high:
                    part[m] = low
    changed = False
    for first in range(count):
        if part[first] != first:
            continue
        differs, standing = False, 0.0
        for k in range(first, count):
            if part[k] == first:
                differs |= fresh[k] != label[k]
                member = scene.members[patch.rows[k]]
                if member.former != NONE and fresh[k] != label[k]:
                    standing = max(standing, member.weight)
        if not differs:
            continue
        gain = -1e-6 - standing * margin
        for k in range(first, count):
            if part[k] == first:
                if label[k] == k:
                    gain += patch.cost[k]
                if fresh[k] == k:
                    costs[k] = price(scene, table, patch, count, fresh, k, np.inf)[0]
                    gain -= costs[k]
        if gain > 0:
            changed = True
            for k in range(first, count):
                if part[k] == first:
                    label[k], patch.cost[k] = fresh[k], costs[k]
    return changed


@lean
def best_move(
    scene: Scene, table: SlotTable, patch: Patch, count: int, trial: np.ndarray
) -> tuple[bool, float]:
    """Leave in `trial` the best small change that touches the first cluster, if there is one.

    A member leaves, a lone element joins, two change places, or two clusters merge. Where templates
    move members, one may also cross to another unit: step 5 at zero temperature. Also returns the
    summed odds of all these changes against the cluster as it is.
    """
    settings, label = scene.settings[0], patch.label
    for k in range(count):
        trial[k] = label[k]
    most, best_mover, best_target, best_partner = 1e-6, NONE, NONE, NONE
    rivals = 0.0
    for k in range(count):
        home, member = label[k], scene.members[patch.rows[k]]
        left = np.nan
        for target in range(count + 1):
            away = target == count
            if away:
                if home != 0:
                    continue
            elif label[target] != target or target == home or (home != 0 and target != 0):
                continue
            pull, size, company = 0.0, 0, 0
            for m in range(count):
                company += label[m] == home
                if label[m] == target:
                    pull, size = pull + patch.conflict[k, m], size + 1
            if away and company == 1:
                continue
            if pull > size * (2 * member.alone / member.weight + settings.missing):
                continue
            if company > 1 and size > 1 and not settings.templates_move:
                continue
            if left != left:
                trial[k] = NONE
                left = price(scene, table, patch, count, trial, home, np.inf)[0]
            trial[k] = target
            gain = patch.cost[home] - left + (0.0 if away else patch.cost[target])
            gain -= price(scene, table, patch, count, trial, target, gain + _HOPELESS)[0]
            rivals += member.claim * np.exp(min(gain, 2.0))
            gain -= OVERRULE if company > 1 and size > 1 else 0.0
            trial[k] = home
            if gain > most:
                most, best_mover, best_target, best_partner = gain, k, target, NONE
    for other in range(1, count):
        if label[other] == other:
            for k in range(count):
                trial[k] = 0 if label[k] == other else label[k]
            gain = patch.cost[0] + patch.cost[other]
            gain -= price(scene, table, patch, count, trial, 0, gain + _HOPELESS)[0]
            rivals += np.exp(min(gain, 2.0))
            if gain > most:
                most, best_mover, best_partner = gain, NONE, other
    one, other, gain, odds = _best_exchange(scene, table, patch, count, trial)
    rivals += odds
    if gain > most:
        trial[one], trial[other] = label[other], 0
        return True, rivals
    for k in range(count):
        trial[k] = best_target if k == best_mover else 0 if label[k] == best_partner else label[k]
    return most > 1e-6, rivals


@lean
def _best_exchange(
    scene: Scene, table: SlotTable, patch: Patch, count: int, trial: np.ndarray
) -> tuple[int, int, float, float]:
    """A member of the first cluster, one of another unit, their gain, and all exchanges' odds.

    Between two full units no single move pays. `trial` is left with the standing labels.
    """
    label, conflict, size = patch.label, patch.conflict, 0
    for k in range(count):
        trial[k] = label[k]
        size += int(label[k] == 0)
    one, other, most, odds = NONE, NONE, 0.0, 0.0
    for m in range(count if size > 1 else 0):
        theirs, their_size, m_here, m_there = label[m], 0, 0.0, 0.0
        for j in range(count):
            their_size += int(label[j] == theirs)
            m_here += conflict[m, j] if label[j] == 0 else 0.0
            m_there += conflict[m, j] if label[j] == theirs else 0.0
        for k in range(count if theirs != 0 and their_size > 1 else 0):
            if label[k] != 0:
                continue
            k_here, k_there = 0.0, 0.0
            for j in range(count):
                k_here += conflict[k, j] if label[j] == 0 else 0.0
                k_there += conflict[k, j] if label[j] == theirs else 0.0
            added = (m_here - conflict[k, m] - k_here) / size
            added += (k_there - conflict[k, m] - m_there) / their_size
            if added > (_WORTH_PRICING if scene.settings[0].templates_move else 0.0):
                continue
            trial[k], trial[m] = theirs, 0
            gain = patch.cost[0] - price(scene, table, patch, count, trial, 0, np.inf)[0]
            gain += patch.cost[theirs] - price(scene, table, patch, count, trial, theirs, np.inf)[0]
            trial[k], trial[m] = 0, theirs
            odds += np.exp(min(gain, 2.0))
            gain -= OVERRULE if added > 0 else 0.0
            if gain > most:
                one, other, most = k, m, gain
    return one, other, most, odds
