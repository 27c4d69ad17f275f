"""Instructions on memory that numba has no words for. instructions.py compiles them."""

import numpy as np

SHORT_BYTES = 32


def prefetch(rows: np.ndarray, row: int, size: int) -> None:
    """Start loading the first `size` bytes of a row. It need not exist."""


def copy_short(target: np.ndarray, at: int, source: np.ndarray, start: int) -> None:
    """SHORT_BYTES in one step. Neither end is checked."""
    target[at : at + SHORT_BYTES] = source[start : start + SHORT_BYTES]
