"""A net of winding roads, and the shortest way along it."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree
from scipy.spatial import KDTree

_PIECES = 8  # straight ones, in each road between two junctions
_LOOP_SHARE = 0.6  # of the roads that the net could do without


class RoadNet:
    """Junctions stand on a rough square grid about the origin. All of them are connected."""

    def __init__(self, across: int, block_m: float, rng: np.random.Generator) -> None:
        self.width_m = (across - 1) * block_m
        steps = np.linspace(-self.width_m / 2, self.width_m / 2, across)
        junctions = (steps[:, None] + 1j * steps).ravel()
        junctions += block_m * rng.uniform(-0.3, 0.3, 2 * len(junctions)).view(complex)
        first, last = _roads(across, rng)
        share = np.arange(1, _PIECES) / _PIECES
        waves = np.sin(np.pi * np.outer([1, 2], share))
        bends = rng.normal(0, [0.08, 0.04], (len(first), 2)) @ waves
        chords = (junctions[last] - junctions[first])[:, None]
        between = junctions[first, None] + chords * (share + 1j * bends)
        self.points = np.concatenate([junctions, between.ravel()])
        inner = len(junctions) + np.arange(between.size).reshape(between.shape)
        chains = np.column_stack([first, inner, last])
        start, end = chains[:, :-1].ravel(), chains[:, 1:].ravel()
        lengths = np.abs(self.points[start] - self.points[end])
        graph = coo_array((lengths, (start, end)), shape=(len(self.points),) * 2)
        self._graph = (graph + graph.T).tocsr()
        self._tree = KDTree(np.column_stack([self.points.real, self.points.imag]))

    def nearest(self, place: complex) -> int:
        """The number of a point on a road."""
        return int(self._tree.query([place.real, place.imag])[1])

    def way(self, start: int, goal: int) -> np.ndarray:
        """The places passed, both ends included."""
        # A search of the neighbourhood nearly always does, and costs the same on a net of any size.
        for limit in (3 * abs(self.points[start] - self.points[goal]), np.inf):
            far, towards = dijkstra(self._graph, True, goal, return_predecessors=True, limit=limit)
            if far[start] < np.inf:
                break
        passed = [start]
        while passed[-1] != goal:
            passed.append(towards[passed[-1]])
        return self.points[passed]


def _roads(across: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The junctions at the ends of each road: a random tree, and some more that close loops."""
    grid = np.arange(across * across).reshape(across, across)
    first = np.concatenate([grid[:-1].ravel(), grid[:, :-1].ravel()])
    last = np.concatenate([grid[1:].ravel(), grid[:, 1:].ravel()])
    ranks = rng.permutation(len(first)) + 1
    tree = minimum_spanning_tree(coo_array((ranks, (first, last)), shape=(grid.size,) * 2).tocsr())
    built = np.isin(ranks, tree.data) | (rng.random(len(first)) < _LOOP_SHARE)
    return first[built], last[built]
