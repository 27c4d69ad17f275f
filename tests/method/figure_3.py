"""The paper's Figure 3 in plain numpy, as the reference for the compiled code.

It differs from the figure as the product does: rows are renormalised after the noise is added.
"""

import numpy as np

EPSILON, TAU, GAMMA = 0.001, 0.9, 0.5
ALPHA = {8: 1e-6, 10: 3e-7, 11: 3e-8}


def figure_3(J, K, rng, cores=None, template_J=None):
    """V as (N, K). `cores[i]` is a cluster or -1; `template_J(cores)` gives Eq. 17 as (K, N)."""
    N, alpha = len(J), ALPHA.get(K, 0.0)
    cores = np.full(N, -1) if cores is None else cores.copy()
    eigenvalues = np.linalg.eigvalsh(J + alpha - GAMMA * np.eye(N))
    T = max(-eigenvalues.min(), eigenvalues.max()) / K
    V = 1 / K + EPSILON * rng.random((K, N)).T
    V /= V.sum(axis=1, keepdims=True)
    for i in np.flatnonzero(cores >= 0):
        V[i] = np.eye(K)[cores[i]]
    while True:
        while True:
            before, noise = V.copy(), EPSILON * rng.random((K, N)).T
            G = K / N * V.sum(axis=0)
            for i in range(N):
                if cores[i] >= 0:
                    continue
                template = template_J(cores)[:, i] if template_J else 0.0
                H = ((J[i] + alpha) @ V + template + alpha - GAMMA * V[i]) / G
                weights = np.exp(-(H - H.min()) / T)
                V[i] = weights / weights.sum() + noise[i]
                V[i] /= V[i].sum()
                if template_J and V[i].max() >= 0.99:
                    cores[i] = V[i].argmax()
                    V[i] = np.eye(K)[cores[i]]
            if np.abs(V - before).sum() / N <= 0.01:
                break
        T *= TAU
        if (V**2).sum() / N >= 0.99:
            return V
