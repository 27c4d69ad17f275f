"""Potts mean-field annealing (Eq. 2) of the spins of one scan, with all others frozen.

Two rows of a scan are in total conflict. So the conflict c of a row with a cluster is the chance
that another row takes it, and its weight -log(1 - c) adds to the field. That chance is reckoned as
if the row itself were absent (the cavity correction); otherwise the first row to be updated scares
the others away, whichever fits best.
"""

import math

import numpy as np

from stream_agg._compiled import lean
from stream_agg._engine.vehicles.records import Record

_TEMPERATURES = (2.0, 1.0, 0.5)
_MOST_SWEEPS = 8
_EQUILIBRIUM = 0.01
_DEEPEST = 11.0


@lean
def _update(spin: Record, clusters: np.ndarray) -> float:
    """Eq. 2 for one row. Returns how far its spin moved."""
    total = 1.0
    for slot in range(spin.count):
        others = max(clusters[spin.cluster[slot]].claim - spin.pull[slot], 0.0)
        total += spin.boltzmann[slot] / (1 + others)  # 1 - c = 1 / (1 + others)
    moved = 0.0
    for slot in range(spin.count):
        cluster = clusters[spin.cluster[slot]]
        others = max(cluster.claim - spin.pull[slot], 0.0)
        free = spin.boltzmann[slot] / (1 + others)
        moved += abs(free / total - spin.value[slot])
        spin.value[slot] = free / total
        spin.pull[slot] = spin.boltzmann[slot] / max(total - free, 1.0)
        cluster.claim = others + spin.pull[slot]
    return moved


@lean
def _field_changed(spin: Record, clusters: np.ndarray) -> bool:
    """Whether the other rows' claims have changed since the spin's last update."""
    felt = 1.0
    for slot in range(spin.count):
        felt *= 1 + max(clusters[spin.cluster[slot]].claim - spin.pull[slot], 0.0)
    changed = abs(felt - spin.felt) > _EQUILIBRIUM * felt
    if changed:
        spin.felt = felt
    return changed


@lean
def anneal(spins: np.ndarray, count: int, clusters: np.ndarray) -> int:
    """Cool the first `count` spins from uniform. Returns the number of sweeps."""
    for i in range(count):
        spin = spins[i]
        # Very deep fields are raised, keeping their order, so that sums of e^(-H/T) stay exact.
        lift = max(-spin.field[0] - _DEEPEST, 0.0) if spin.count else 0.0
        for slot in range(spin.count):
            spin.field[slot] += lift - math.log1p(lift)
            spin.boltzmann[slot] = math.exp(-spin.field[slot] / (2 * _TEMPERATURES[0]))
            spin.value[slot] = 1.0 / (spin.count + 1)
            spin.pull[slot] = clusters[spin.cluster[slot]].claim = 0.0
    sweeps = 0
    for temperature in _TEMPERATURES:
        for i in range(count):
            spins[i].felt = -1.0
            for slot in range(spins[i].count):
                spins[i].boltzmann[slot] **= 2  # each temperature is half the last
        for _ in range(_MOST_SWEEPS if count > 1 else 1):
            sweeps += 1
            moved = 0.0
            for i in range(count):
                if _field_changed(spins[i], clusters):
                    moved = max(moved, _update(spins[i], clusters))
            if moved < _EQUILIBRIUM:
                break
        if temperature == 1.0:
            for i in range(count):
                for slot in range(spins[i].count):
                    spins[i].chance[slot] = spins[i].value[slot]
    return sweeps
