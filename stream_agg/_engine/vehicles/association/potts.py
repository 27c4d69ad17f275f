"""Potts mean-field annealing (Eq. 2) of the spins of one scan, from where they last stood.

Two plots of a scan are in total conflict. So the conflict c of a plot with a track is the chance
that another plot takes it, and its weight −log(1 − c) adds to the field. That chance is reckoned as
if the plot itself were absent (the cavity correction, which makes this belief propagation).
Otherwise the first plot to be updated scares the others away, whichever fits best.
"""

import math

import numpy as np

from stream_agg._compiled import lean
from stream_agg._engine.vehicles.store.records import Record

_HOTTEST = 2.0
_TEMPERATURES = 3  # each half the last
_MOST_SWEEPS = 12
_EQUILIBRIUM = 0.01
_DEEPEST = 11.0


@lean
def _update(spin: Record, links: np.ndarray, tracks: np.ndarray) -> float:
    """Eq. 2 for one plot: V = exp(−H / T) · (1 − c), normalised. Returns how far it moved."""
    total = 1.0
    for at in range(spin.first, spin.end):
        others = max(tracks[links[at].track].claim - links[at].pull, 0.0)
        total += links[at].boltzmann / (1 + others)  # 1 − c = 1 / (1 + others)
    moved = 0.0
    for at in range(spin.first, spin.end):
        link, track = links[at], tracks[links[at].track]
        others = max(track.claim - link.pull, 0.0)
        free = link.boltzmann / (1 + others)
        moved += abs(free / total - link.value)
        link.value, link.pull = free / total, link.boltzmann / max(total - free, 1.0)
        track.claim = others + link.pull
    return moved


@lean
def _field_changed(spin: Record, links: np.ndarray, tracks: np.ndarray) -> bool:
    """Whether the other plots' claims have changed since the spin's last update."""
    felt = 1.0
    for at in range(spin.first, spin.end):
        felt *= 1 + max(tracks[links[at].track].claim - links[at].pull, 0.0)
    changed = abs(felt - spin.felt) > _EQUILIBRIUM * felt
    if changed:
        spin.felt = felt
    return changed


@lean
def _begin(spin: Record, links: np.ndarray, tracks: np.ndarray) -> None:
    # Very deep fields are raised, keeping their order, so that sums of e^(−H/T) stay exact.
    lift = 0.0
    for at in range(spin.first, spin.end):
        lift = max(lift, -links[at].field - _DEEPEST)
    for at in range(spin.first, spin.end):
        link = links[at]
        link.boltzmann = math.exp(-(link.field + lift - math.log1p(lift)) / (2 * _HOTTEST))
        # The warm start: a spin claims each track with the odds that it last gave it.
        link.pull = min(link.value / (1.01 - link.value), link.boltzmann**2)
        tracks[link.track].claim += link.pull


@lean
def anneal(spins: np.ndarray, count: int, links: np.ndarray, tracks: np.ndarray) -> int:
    """Cool the first `count` spins from their links' values. Returns the number of sweeps."""
    used = spins[count - 1].end
    for at in range(used):
        tracks[links[at].track].claim = 0.0
    for i in range(count):
        _begin(spins[i], links, tracks)
    sweeps = 0
    for _ in range(_TEMPERATURES):
        for at in range(used):
            links[at].boltzmann **= 2
        for i in range(count):
            spins[i].felt = -1.0
        for _ in range(_MOST_SWEEPS if count > 1 else 1):
            sweeps += 1
            moved = 0.0
            for i in range(count):
                if _field_changed(spins[i], links, tracks):
                    moved = max(moved, _update(spins[i], links, tracks))
            if moved < _EQUILIBRIUM:
                break
    return sweeps
