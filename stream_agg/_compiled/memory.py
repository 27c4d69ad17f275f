"""A hint to the processor. On a large window, kernels would otherwise mostly wait for memory."""

import numpy as np


def prefetch(rows: np.ndarray, row: int, size: int) -> None:
    """Start loading the first `size` bytes of a row. It need not exist."""
