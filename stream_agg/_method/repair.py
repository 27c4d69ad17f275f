"""What annealing leaves undone: one subject in two clusters, while two others share one."""

import numpy as np

_ROUNDING = 1e-10


def repair(coupling: np.ndarray, labels: np.ndarray, k: int) -> tuple[np.ndarray, float]:
    """Better labels and their energy (Eq. 1).

    Each cluster in turn is dealt out among the others, and begun again with the element that is in
    most conflict. No single spin can make that move. It is kept if the energy falls.
    """
    best = _Partition(coupling, labels, np.eye(k)[:, labels] @ coupling)
    best.descend()
    cluster, failures = 0, 0
    while failures < k and best.conflicts().sum() > _ROUNDING:
        trial = _Partition(coupling, best.labels.copy(), best.load.copy())
        for i in (trial.labels == cluster).nonzero()[0]:
            trial.move_away(i)
        trial.move(int(best.conflicts().argmax()), cluster)
        trial.descend()
        if trial.conflicts().sum() < best.conflicts().sum() - _ROUNDING:
            best, failures = trial, 0
        else:
            failures += 1
        cluster = (cluster + 1) % k
    return best.labels, float(coupling[best.labels[:, None] == best.labels].sum() / 2)


class _Partition:
    def __init__(self, coupling: np.ndarray, labels: np.ndarray, load: np.ndarray) -> None:
        self.coupling, self.labels = coupling, labels
        self.load = load  # by cluster and element: the sum of J with that cluster's members

    def conflicts(self) -> np.ndarray:
        return self.load[self.labels, np.arange(len(self.labels))]

    def move(self, i: int, cluster: int) -> None:
        self.load[self.labels[i]] -= self.coupling[i]
        self.load[cluster] += self.coupling[i]
        self.labels[i] = cluster

    def move_away(self, i: int) -> None:
        elsewhere = self.load[:, i].copy()
        elsewhere[self.labels[i]] = np.inf
        self.move(i, int(elsewhere.argmin()))

    def descend(self) -> None:
        """Move single elements while that lowers the energy."""
        while (gains := self.conflicts() - self.load.min(axis=0)).max() > _ROUNDING:
            self.move_away(int(gains.argmax()))
