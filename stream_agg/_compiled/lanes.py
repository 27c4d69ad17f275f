"""Four numbers that the processor works on at once. LLVM does not find such code by itself.

Lanes take `+ - * /`, `abs` and `>`, with each other or with a number. `+=` is left out: in plain
Python, where lanes are an array, it would change every alias. instructions.py compiles all this.
"""

from typing import Any

import numpy as np

Lanes = Any
WIDTH = 4


def lanes(a: float, b: float, c: float, d: float) -> Lanes:
    return np.array([a, b, c, d], np.float64)


def lane(values: Lanes, which: int) -> float:
    return values[which]


def read(rows: np.ndarray, row: int) -> Lanes:
    """From a contiguous array of floats, taken four at a time. The row is not checked."""
    return rows.reshape(-1, WIDTH)[row].astype(np.float64)


def write(rows: np.ndarray, row: int, values: Lanes) -> None:
    rows.reshape(-1, WIDTH)[row] = values


def summed(values: Lanes) -> Lanes:
    """The sum, in every lane."""
    return np.full(WIDTH, total(values))


def total(values: Lanes) -> float:
    return (values[0] + values[1]) + (values[2] + values[3])


def root(values: Lanes) -> Lanes:
    return np.sqrt(values)


def larger(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a > b, a, b)


def where(condition: Lanes, a: Lanes, b: Lanes) -> Lanes:
    return np.where(condition, a, b)
