"""Steps 2 and 3 on a patch: each cluster's core, and the template that the rest is judged by."""

import numpy as np

from stream_agg._compiled import lean
from stream_agg._engine.units.energy.scene import NONE, Scene, SlotTable
from stream_agg._engine.units.energy.template_fit import best_template, template_cost
from stream_agg._engine.units.search.patch import Patch
from stream_agg._engine.units.search.spins import FIELD, Spins, set_fields
from stream_agg._method.matching import NO_SLOT

CREDIBLE = 0.6


@lean
def credibility(spins: Spins, clusters: int, k: int, own: int, weight: float) -> float:
    """Eq. 5, with plausibilities exp(−H) scaled so that the greatest is 1."""
    set_fields(spins, clusters, k, weight)
    least, total = np.inf, 0.0
    for a in range(clusters):
        least = min(least, spins.totals[a, FIELD])
    for a in range(clusters):
        total += np.exp(least - spins.totals[a, FIELD])
    return np.exp(2 * (least - spins.totals[own, FIELD])) / total


@lean
def choose_cores(
    scene: Scene,
    table: SlotTable,
    patch: Patch,
    spins: Spins,
    count: int,
    clusters: int,
    placed: np.ndarray,
) -> None:
    """Steps 2 and 3: each cluster's template, and as its core the credible members with a slot."""
    for a in range(clusters):
        size = 0
        for k in range(count):
            if placed[k] == a:
                table.rows[size] = patch.rows[k]
                size += 1
        best, _ = best_template(scene, table, size)
        if best == NONE:
            for k in range(count):
                spins.slot[a, k], spins.gain[a, k] = NO_SLOT, -scene.members[patch.rows[k]].untyped
            continue
        template_cost(scene, table, size, best)
        template = scene.templates[best]
        for c in range(template.kinds):
            spins.room[a, c] = scene.slots[template.start + c].count
        size = 0
        for k in range(count):
            member = scene.members[patch.rows[k]]
            slot, gain = NO_SLOT, 0.0
            for c in range(template.kinds):
                place = scene.slots[template.start + c]
                misfit = scene.misfit[patch.rows[k], place.type]
                saved = member.surplus + member.claim * (place.empty - misfit)
                if saved > gain:
                    slot, gain = c, saved
            if placed[k] == a:
                held = table.chosen[size]
                size += 1
                sure = credibility(spins, clusters, k, a, member.weight) * member.weight
                if held != NO_SLOT:
                    slot = held
                    if sure > CREDIBLE:
                        spins.core[k] = a
                        spins.room[a, held] -= 1
            spins.slot[a, k], spins.gain[a, k] = slot, -member.surplus if slot == NO_SLOT else gain
