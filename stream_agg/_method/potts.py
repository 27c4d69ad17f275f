"""Steps 1 and 5: Potts mean-field annealing (Figure 3)."""

from collections.abc import Callable, Collection, Hashable, Iterable

import numpy as np

from stream_agg._compiled import kernel
from stream_agg._method.evidence import (
    check_count,
    check_mass,
    disjoint,
    name_set,
    weight_of_conflict,
)
from stream_agg._method.repair import repair

FREE = -1  # in the core of no cluster

_NOISE = 0.001  # ε
_COOLING = 0.9  # τ
_SELF_COUPLING = 0.5  # γ
_BALANCE = {8: 1e-6, 10: 3e-7, 11: 3e-8}  # α, by K
_FROZEN = 0.99
_SETTLED = 0.01
_MOST_SWEEPS_A_TEMPERATURE = 30
_COLDEST = 1e-4
_RUNS = 4


def cluster(
    evidence: Iterable[tuple[Collection[Hashable], float]], k: int, seed: int = 0
) -> list[int]:
    """Step 1: sort evidence into `k` clusters with as little conflict as can be found.

    Each piece of evidence is `(set of names, mass)`. Two that share no name conflict by the
    product of their masses. The result has a label from 0 to `k` − 1 for each.
    """
    sets, masses = [], []
    for index, piece in enumerate(evidence):
        try:
            names, mass = piece
        except (TypeError, ValueError):
            raise ValueError(f"evidence[{index}]: expected (names, mass), not {piece!r}") from None
        sets.append(name_set(names, f"evidence[{index}]"))
        check_mass(mass, f"evidence[{index}] mass")
        masses.append(float(mass))
    check_count(k, "k")
    coupling = weight_of_conflict(np.outer(masses, masses) * disjoint(sets))
    return least_conflict(coupling, k, np.random.default_rng(seed)).tolist()


def least_conflict(coupling: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """The best labels of a few runs, stopping at no conflict.

    The first run is the paper's. The rest leave out G of Eq. 4, which finds other answers.
    """
    count = len(coupling)
    best, least = np.zeros(count, np.int64), np.inf
    if count <= k or k == 1:
        return np.arange(count) % k
    for run in range(_RUNS):
        labels = anneal(coupling, k, rng, normalised=run == 0).argmax(axis=0)
        labels, energy = repair(coupling, labels, k)
        if energy < least:
            best, least = labels, energy
        if least == 0:
            break
    return best


def anneal(
    coupling: np.ndarray,
    k: int,
    rng: np.random.Generator,
    *,
    normalised: bool = True,
    cores: np.ndarray | None = None,
    interactions: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Figure 3. Returns the spins V, a row for each cluster.

    For step 5, `cores` holds each element's core or FREE, and `interactions` gives J of Eq. 17 for
    given cores. It is asked again whenever an element is promoted.
    """
    count = len(coupling)
    cores = np.full(count, FREE) if cores is None else cores.copy()
    balance = _BALANCE.get(k, 0.0)
    matrix = coupling + balance - _SELF_COUPLING * np.eye(count)
    temperature = np.abs(np.linalg.eigvalsh(matrix)).max() / k
    noise = _NOISE * min(1.0, 10 / k)  # any more, and spins over many clusters could not freeze
    spins = 1 / k + noise * rng.random((k, count))
    spins /= spins.sum(axis=0)
    spins[:, cores != FREE] = np.eye(k)[:, cores[cores != FREE]]
    load = spins @ matrix
    bias = balance + (interactions(cores) if interactions else np.zeros((k, count)))
    while True:
        for _ in range(_MOST_SWEEPS_A_TEMPERATURE):
            mass = np.maximum(k * spins.mean(axis=1), 1e-9) if normalised else np.ones(k)  # Eq. 4
            jitter = noise * rng.random((k, count))
            start, change = 0, 0.0
            while start < count:
                start, moved, promoted = _sweep(
                    matrix, load, bias, mass, jitter, spins, cores, temperature, start,
                    interactions is not None,
                )  # fmt: skip
                change += moved
                if promoted and interactions:
                    bias = balance + interactions(cores)
            if change <= _SETTLED * count:
                break
        temperature *= _COOLING
        if (spins**2).sum() >= _FROZEN * count or temperature < _COLDEST:
            return spins


@kernel
def _sweep(
    matrix: np.ndarray,
    load: np.ndarray,
    bias: np.ndarray,
    mass: np.ndarray,
    jitter: np.ndarray,
    spins: np.ndarray,
    cores: np.ndarray,
    temperature: float,
    start: int,
    promote: bool,
) -> tuple[int, float, bool]:
    """Update one element after another, up to a promotion. `load` is kept at spins @ matrix."""
    k, count = spins.shape
    fresh, change = np.empty(k), 0.0
    for i in range(start, count):
        if cores[i] != FREE:
            continue
        least, total, noisy = np.inf, 0.0, 1.0
        for a in range(k):
            fresh[a] = (load[a, i] + bias[a, i]) / mass[a]  # Eq. 18
            least = min(least, fresh[a])
        for a in range(k):
            fresh[a] = np.exp((least - fresh[a]) / temperature)  # Eq. 2
            total += fresh[a]
            noisy += jitter[a, i]
        for a in range(k):
            fresh[a] = (fresh[a] / total + jitter[a, i]) / noisy
            if promote and fresh[a] >= _FROZEN:
                cores[i] = a
        for a in range(k):
            value = fresh[a] if cores[i] == FREE else 1.0 * (cores[i] == a)
            step = value - spins[a, i]
            spins[a, i] = value
            change += abs(step)
            row, couplings = load[a], matrix[i]
            for j in range(count):
                row[j] += step * couplings[j]
        if cores[i] != FREE:
            return i + 1, change, True
    return count, change, False
