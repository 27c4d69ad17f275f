"""Steps 1, 4 and 5 on a patch: Potts mean field, first without the templates and then with them.

Beside its K clusters each element has one more state, being alone, at a fixed cost.
"""

from typing import NamedTuple

import numpy as np

from stream_agg._compiled import inner, lean
from stream_agg._engine.units.energy.costs import CLASH, PLAUSIBLE
from stream_agg._engine.units.energy.scene import NONE, Scene
from stream_agg._engine.units.search.patch import Patch
from stream_agg._method.matching import NO_SLOT

MOST_CLUSTERS = 16
_ROW = 0.01
_HOTTEST = 1.0
_COOLING = 0.6
_COLDEST = 0.1  # as a share of the first temperature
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
    suits: np.ndarray  # by element and template: its least misfit to any of the slots


MASS, CONFLICT, FIELD = 0, 1, 2


@inner
def new_spins(size: int, kinds: int, templates: int) -> Spins:
    shape = (MOST_CLUSTERS, size)
    return Spins(
        np.empty(shape),
        np.empty(shape),
        np.empty((size, size)),
        np.empty((MOST_CLUSTERS, 3)),
        np.empty(size, np.int64),
        np.empty(shape, np.int64),
        np.empty(shape),
        np.empty((MOST_CLUSTERS, kinds)),
        np.empty((size, templates)),
    )


@lean
def couple(scene: Scene, patch: Patch, spins: Spins, count: int) -> tuple[float, float]:
    """Add to J the conflict of two elements about their unit's template.

    Returns the number of units that so many elements of these types would make, and the harmonic
    mean of J, which stands in for the critical temperature.
    """
    settings, suits, expected, closeness = scene.settings[0], spins.suits, 0.0, 0.0
    for k in range(count):
        votes, sizes = 1e-9, 1e-9 * 4
        for t in range(len(scene.templates)):
            template = scene.templates[t]
            suits[k, t] = np.inf
            for c in range(template.start, template.start + template.kinds):
                misfit = scene.misfit[patch.rows[k], scene.slots[c].type]
                suits[k, t] = min(suits[k, t], misfit)
                if misfit < PLAUSIBLE and not template.proxy:
                    vote = scene.slots[c].count / template.most
                    usual = 0.5 * (template.size + template.most)
                    votes, sizes = votes + vote, sizes + vote * usual
            if scene.members[patch.rows[k]].report != NONE:
                suits[k, t] = scene.reported[scene.members[patch.rows[k]].report, t]
        expected += scene.members[patch.rows[k]].weight * votes / sizes
        for m in range(k + 1):
            clash = CLASH if m < k and settings.templates_count else 0.0
            for t in range(len(scene.templates)):
                clash = min(clash, suits[k, t] + suits[m, t])
            # Things reported at one point are put in a row, or nothing could part them.
            coupling = patch.conflict[k, m] + clash + _ROW * ((k - m) / count) ** 2
            spins.coupling[k, m] = spins.coupling[m, k] = coupling
            closeness += 1 / (coupling + 0.1 * _ROW) if m < k else 0.0
    return expected, count * (count - 1) / 2 / closeness


@lean
def _set_spin(spins: Spins, count: int, a: int, k: int, weight: float, value: float) -> None:
    change = weight * (value - spins.spin[a, k])
    spins.spin[a, k] = value
    spins.totals[a, MASS] += change
    spins.totals[a, CONFLICT] += change * spins.load[a, k]
    for m in range(count):
        spins.load[a, m] += change * spins.coupling[k, m]


@lean
def set_fields(spins: Spins, clusters: int, k: int, weight: float) -> None:
    """H of Eq. 3 and 4: what element k adds to each cluster's conflict per unit of mass."""
    for a in range(clusters):
        own = weight * spins.spin[a, k]
        mass = max(spins.totals[a, MASS] - own, 1e-6)
        conflict = max(spins.totals[a, CONFLICT] - own * spins.load[a, k], 0.0)
        spins.totals[a, FIELD] = max(spins.load[a, k] * mass - conflict, 0.0) / (
            mass * (mass + weight)
        )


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
    spread: float,
    refined: bool,
) -> int:
    """Step 1, or with `refined` steps 4 and 5. Returns the number of sweeps."""
    hottest = _HOTTEST if refined else min(_HOTTEST, spread / 2)
    sweeps, totals, temperature = 0, spins.totals, hottest
    while True:
        moved, undecided, surest, surest_in, certainty = 0.0, 0, NONE, NONE, _FROZEN
        coldness = 1 / temperature
        for k in range(count):
            if spins.core[k] != NONE:
                continue
            member = scene.members[patch.rows[k]]
            set_fields(spins, clusters, k, member.weight)
            alone = member.alone / member.weight
            least = alone
            for a in range(clusters):
                if refined and totals[a, FIELD] < alone + 8:
                    totals[a, FIELD] += _template_field(scene, patch, spins, count, a, k)
                least = min(least, totals[a, FIELD])
            total = np.exp((least - alone) * coldness)
            for a in range(clusters):  # Eq. 2
                excess = (totals[a, FIELD] - least) * coldness
                totals[a, FIELD] = 0.0 if excess >= 6 else np.exp(-excess) if excess else 1.0
                total += totals[a, FIELD]
            share = 1 / total
            for a in range(clusters):
                value = totals[a, FIELD] * share
                undecided += 1 - _FROZEN < value < _FROZEN
                if refined and value > certainty and _has_room(spins, a, spins.slot[a, k]):
                    surest, surest_in, certainty = k, a, value
                if abs(value - spins.spin[a, k]) > 0.003:
                    moved += abs(value - spins.spin[a, k])
                    _set_spin(spins, count, a, k, member.weight, value)
        sweeps += 1
        if surest != NONE:  # Figure 3: promotion to the core
            spins.core[surest] = surest_in
            spins.room[surest_in, spins.slot[surest_in, surest]] -= 1
        if temperature < _COLDEST * hottest or (undecided == 0 and moved < 0.05):
            return sweeps
        if moved < 0.03 * count or sweeps % 3 == 0:
            temperature *= _COOLING


@lean
def _has_room(spins: Spins, a: int, slot: int) -> bool:
    return slot != NO_SLOT and spins.room[a, slot] >= 1


@lean
def belief_against(scene: Scene, patch: Patch, spins: Spins, count: int, a: int, k: int) -> float:
    """Step 4: the belief that an element outside the cores is not of cluster a (Eq. 16)."""
    weight, slot = scene.members[patch.rows[k]].weight, spins.slot[a, k]
    wanted = 1.0  # SNC of Eq. 13, in the mean field
    for m in range(count):
        if m != k and spins.core[m] == NONE and spins.slot[a, m] == slot:
            wanted += spins.spin[a, m] * min(scene.members[patch.rows[m]].weight / weight, 1)
    return max(wanted - spins.room[a, slot], 0.0) / wanted


@lean
def _template_field(scene: Scene, patch: Patch, spins: Spins, count: int, a: int, k: int) -> float:
    """The template's interaction with an element outside the core (Eq. 17)."""
    member, slot = scene.members[patch.rows[k]], spins.slot[a, k]
    if slot == NO_SLOT:
        return -spins.gain[a, k] / member.weight
    against = belief_against(scene, patch, spins, count, a, k)
    # Scaled and capped, so that an even chance of losing the slot costs as much as having none.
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
