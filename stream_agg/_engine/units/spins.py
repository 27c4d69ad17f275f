"""Steps 1 to 5 on a patch: Potts mean field, the cores, their templates, and the reclustering.

Beside its K clusters each element has one more state, being alone, at a fixed cost.
"""

from typing import NamedTuple

import numpy as np

from stream_agg._compiled import inner, lean
from stream_agg._engine.units.appraise import best_template, template_cost
from stream_agg._engine.units.patch import Patch
from stream_agg._engine.units.scene import NONE, Bench, Scene
from stream_agg._method.matching import NO_SLOT

MOST_CLUSTERS = 16
_COOLING = 0.6
_COLDEST = 0.1
_FROZEN = 0.99


class Spins(NamedTuple):
    spin: np.ndarray  # V, by cluster and element
    load: np.ndarray  # Σ_j J_ij V_ja, by cluster and element
    coupling: np.ndarray  # J, with the conflict between types added
    totals: np.ndarray  # by cluster: its MASS and CONFLICT, and one element's FIELD
    core: np.ndarray  # each element's cluster if it is in a core, or NONE
    slot: np.ndarray  # by cluster and element: the kind of slot that it would take there
    gain: np.ndarray  # and what that would save
    room: np.ndarray  # AC of Eq. 8, by cluster and kind of slot


MASS, CONFLICT, FIELD = 0, 1, 2


@inner
def new_spins(size: int, kinds: int) -> Spins:
    shape = (MOST_CLUSTERS, size)
    return Spins(
        np.empty(shape),
        np.empty(shape),
        np.empty((size, size)),
        np.empty((MOST_CLUSTERS, 3)),
        np.empty(size, np.int64),
        np.empty(shape, np.int64),
        np.empty(shape),
        np.empty((MOST_CLUSTERS, kinds + 1)),
    )


@lean
def couple(scene: Scene, patch: Patch, spins: Spins, count: int, suits: np.ndarray) -> float:
    """Add to J the conflict of two elements about their unit's template.

    Returns the number of units that so many elements of these types would make.
    """
    settings, expected = scene.settings[0], 0.0
    for k in range(count):
        votes, sizes = 1e-9, 1e-9 * 4
        for t in range(len(scene.templates)):
            template = scene.templates[t]
            suits[k, t] = np.inf
            for c in range(template.start, template.start + template.kinds):
                misfit = scene.misfit[patch.rows[k], scene.slots[c].type]
                suits[k, t] = min(suits[k, t], misfit)
                if misfit < 1:
                    vote = scene.slots[c].count / template.size
                    votes, sizes = votes + vote, sizes + vote * template.size
        expected += scene.members[patch.rows[k]].weight * votes / sizes
        for m in range(k + 1):
            clash = settings.kin if m < k and settings.templates_count else 0.0
            for t in range(len(scene.templates)):
                clash = min(clash, suits[k, t] + suits[m, t])
            spins.coupling[k, m] = spins.coupling[m, k] = patch.conflict[k, m] + clash
    return expected


@lean
def _set_spin(spins: Spins, count: int, a: int, k: int, weight: float, value: float) -> None:
    change = weight * (value - spins.spin[a, k])
    spins.spin[a, k] = value
    spins.totals[a, MASS] += change
    spins.totals[a, CONFLICT] += change * spins.load[a, k]
    for m in range(count):
        spins.load[a, m] += change * spins.coupling[k, m]


@lean
def _fields(spins: Spins, clusters: int, k: int, weight: float) -> None:
    """H of Eq. 3 and 4: what element k adds to each cluster's conflict per unit of mass."""
    for a in range(clusters):
        own = weight * spins.spin[a, k]
        mass = max(spins.totals[a, MASS] - own, 1e-6)
        conflict = max(spins.totals[a, CONFLICT] - own * spins.load[a, k], 0.0)
        spins.totals[a, FIELD] = max(spins.load[a, k] - conflict / mass, 0.0) / (mass + weight)


@lean
def start_spins(
    scene: Scene, patch: Patch, spins: Spins, count: int, clusters: int, start: np.ndarray
) -> None:
    """Put each element in the cluster that `start` gives it, or in none."""
    for a in range(clusters):
        spins.totals[a, MASS] = spins.totals[a, CONFLICT] = 0.0
        for k in range(count):
            spins.spin[a, k] = spins.load[a, k] = 0.0
    for k in range(count):
        spins.core[k] = NONE
        if start[k] != NONE:
            _set_spin(spins, count, start[k], k, scene.members[patch.rows[k]].weight, 1.0)


@lean
def anneal(
    scene: Scene,
    patch: Patch,
    spins: Spins,
    count: int,
    clusters: int,
    temperature: float,
    refined: bool,
) -> int:
    """Step 1, or with `refined` steps 4 and 5. Returns the number of sweeps."""
    sweeps, totals = 0, spins.totals
    while True:
        moved, undecided, surest, surest_in, certainty = 0.0, 0, NONE, NONE, _FROZEN
        for k in range(count):
            if spins.core[k] != NONE:
                continue
            member = scene.members[patch.rows[k]]
            _fields(spins, clusters, k, member.weight)
            alone = member.alone / member.weight
            least = alone
            for a in range(clusters):
                if refined and totals[a, FIELD] < alone + 8:
                    totals[a, FIELD] += _template_field(scene, patch, spins, count, a, k)
                least = min(least, totals[a, FIELD])
            total = np.exp((least - alone) / temperature)
            for a in range(clusters):  # Eq. 2
                excess = (totals[a, FIELD] - least) / temperature
                totals[a, FIELD] = np.exp(-excess) if excess < 6 else 0.0
                total += totals[a, FIELD]
            for a in range(clusters):
                value = totals[a, FIELD] / total
                undecided += 1 - _FROZEN < value < _FROZEN
                if value > certainty and spins.room[a, spins.slot[a, k] if refined else 0] >= 1:
                    surest, surest_in, certainty = k, a, value
                if abs(value - spins.spin[a, k]) > 0.003:
                    moved += abs(value - spins.spin[a, k])
                    _set_spin(spins, count, a, k, member.weight, value)
        sweeps += 1
        if refined and surest != NONE:  # Figure 3: promotion to the core
            spins.core[surest] = surest_in
            spins.room[surest_in, spins.slot[surest_in, surest]] -= 1
        if temperature < _COLDEST or (undecided == 0 and moved < 0.05):
            return sweeps
        if moved < 0.03 * count or sweeps % 3 == 0:
            temperature *= _COOLING


@lean
def _template_field(scene: Scene, patch: Patch, spins: Spins, count: int, a: int, k: int) -> float:
    """Step 4: the template's interaction with an element outside the core (Eq. 16, 17)."""
    member, slot = scene.members[patch.rows[k]], spins.slot[a, k]
    if slot == NO_SLOT:
        return -spins.gain[a, k] / member.weight
    wanted = 1.0  # SNC of Eq. 13, in the mean field
    for m in range(count):
        if m != k and spins.core[m] == NONE and spins.slot[a, m] == slot:
            wanted += spins.spin[a, m] * min(scene.members[patch.rows[m]].weight / member.weight, 1)
    against = max(wanted - spins.room[a, slot], 0.0) / wanted
    # Scaled so that an even chance of losing the slot costs as much as having none, and capped there.
    lost = 1.0 if against >= 0.5 else -np.log2(1 - against)
    return (member.surplus - (1 - lost) * spins.gain[a, k]) / member.weight


@lean
def harden(spins: Spins, count: int, clusters: int, result: np.ndarray) -> None:
    """Each element's likeliest cluster, or NONE if it is likelier to be alone."""
    for k in range(count):
        result[k], most = NONE, 1.0
        for a in range(clusters):
            most -= spins.spin[a, k]
        for a in range(clusters):
            if spins.spin[a, k] > most:
                result[k], most = a, spins.spin[a, k]


@lean
def credibility(spins: Spins, clusters: int, k: int, own: int, weight: float) -> float:
    """Eq. 5, with plausibilities exp(−H) scaled so that the greatest is 1."""
    _fields(spins, clusters, k, weight)
    least, total = np.inf, 0.0
    for a in range(clusters):
        least = min(least, spins.totals[a, FIELD])
    for a in range(clusters):
        total += np.exp(least - spins.totals[a, FIELD])
    return np.exp(2 * (least - spins.totals[own, FIELD])) / total


@lean
def choose_cores(
    scene: Scene,
    bench: Bench,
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
                bench.rows[size] = patch.rows[k]
                size += 1
        best, _ = best_template(scene, bench, size)
        if best == NONE:
            for k in range(count):
                spins.slot[a, k], spins.gain[a, k] = NO_SLOT, -scene.members[patch.rows[k]].untyped
            spins.room[a, NO_SLOT] = 0
            continue
        template_cost(scene, bench, size, best, np.inf)
        template = scene.templates[best]
        spins.room[a, NO_SLOT] = 0
        for c in range(template.kinds):
            spins.room[a, c] = scene.slots[template.start + c].count
        size = 0
        for k in range(count):
            member = scene.members[patch.rows[k]]
            slot, gain = NO_SLOT, 0.0
            for c in range(template.kinds):
                misfit = scene.misfit[patch.rows[k], scene.slots[template.start + c].type]
                saved = member.surplus + member.weight * (template.missing - misfit)
                if saved > gain:
                    slot, gain = c, saved
            if placed[k] == a:
                held = bench.chosen[size]
                size += 1
                sure = credibility(spins, clusters, k, a, member.weight) * member.weight
                if held != NO_SLOT:
                    slot = held
                    if sure > scene.settings[0].core:
                        spins.core[k] = a
                        spins.room[a, held] -= 1
            spins.slot[a, k], spins.gain[a, k] = slot, -member.surplus if slot == NO_SLOT else gain
