"""Steps 3 and 6: what a cluster's members cost under each template, and how well they fit."""

import numpy as np

from stream_agg._compiled import lean
from stream_agg._engine.units.costs import MISSING
from stream_agg._engine.units.scene import NONE, Bench, Scene, opposed
from stream_agg._method.matching import match_slots


@lean
def template_cost(scene: Scene, bench: Bench, count: int, index: int, limit: float) -> float:
    """The cost of empty slots, surplus members and doubtful types for the first `count` rows.

    The bench is left holding each member's slot. A cost above `limit` may be understated, though
    never to below `limit`, and then the slots are not worked out.
    """
    template = scene.templates[index]
    base = scene.rarity[index] + MISSING * template.size
    hope = 0.0
    for k in range(count):
        i = bench.rows[k]
        member = scene.members[i]
        base += member.surplus
        best = 0.0
        for c in range(template.kinds):
            misfit = scene.misfit[i, scene.slots[template.start + c].type]
            bench.cost[k, c] = member.claim * (misfit - MISSING) - member.surplus
            best = min(best, bench.cost[k, c])
        hope += best
    if base + hope >= limit:
        return base + hope
    for c in range(template.kinds):
        bench.columns[c].room = scene.slots[template.start + c].count
    return base + match_slots(bench.cost, count, template.kinds, bench.columns, bench.chosen)


@lean
def best_template(scene: Scene, bench: Bench, count: int) -> tuple[int, float]:
    """The cheapest template for the first `count` rows, or NONE if none beats having none."""
    best, least = NONE, 0.0
    for k in range(count):
        least += scene.members[bench.rows[k]].untyped
    for index in range(len(scene.templates)):
        cost = template_cost(scene, bench, count, index, least)
        if cost < least:
            best, least = index, cost
    return best, least


@lean
def cluster_cost(scene: Scene, bench: Bench, count: int, conflict: float) -> tuple[float, float]:
    """One cluster's share of the energy, and the template's part of that.

    `conflict` is the weighted sum of J over its pairs.
    """
    if count <= 1:
        return scene.members[bench.rows[0]].alone if count else 0.0, 0.0
    mass, side = 0.0, 0
    for k in range(count):
        member = scene.members[bench.rows[k]]
        if opposed(side, member.side):
            return np.inf, np.inf
        mass, side = mass + member.weight, max(side, member.side)
    misfit = best_template(scene, bench, count)[1] if scene.settings[0].templates_count else 0.0
    return scene.settings[0].unit + conflict / mass + misfit, misfit  # dividing as in Eq. 4


@lean
def fit(scene: Scene, bench: Bench, count: int, index: int) -> float:
    """π of Eq. 19. As in the paper, a member supports a slot's type only if it is of that type."""
    template = scene.templates[index]
    worst = 1.0
    for c in range(template.kinds):
        slot = scene.slots[template.start + c]
        support = 0
        for k in range(count):
            support += scene.members[bench.rows[k]].type == slot.type
        worst = min(worst, min(support, slot.count) / max(support, slot.count))  # Eq. 20, 21
    return (worst + min(count, template.size) / max(count, template.size)) / 2  # Eq. 22
