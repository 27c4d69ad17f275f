"""The kernels' sort and selection, against numpy's."""

import numba
import numpy as np

from stream_agg._engine.ordering import least, median, rising


def test_sorting_and_selection_agree_with_numpy():
    ordered = numba.njit(lambda keys: (rising(keys), least(keys, 7), median(keys)))
    rng = np.random.default_rng(1)
    for size in range(1, 70):
        keys = rng.integers(0, 12, size).astype(np.float64)
        order, heap, middle = ordered(keys)
        assert order.tolist() == np.argsort(keys, kind="stable").tolist()
        assert sorted(keys[np.unique(heap)]) == sorted(keys)[:7]
        assert keys[heap[0]] == keys[heap].max()
        assert middle == np.median(keys)
