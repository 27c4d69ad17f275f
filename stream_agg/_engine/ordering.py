"""Sorting and selection for kernels. numba's own take seconds to compile."""

import math

import numpy as np

from stream_agg._compiled import inner, lean


@inner
def rising(keys: np.ndarray) -> np.ndarray:
    """The rows by rising key, and equal ones as they came: a merge sort."""
    count, width = len(keys), 1
    order, merged = np.empty(count, np.int64), np.empty(count, np.int64)
    for row in range(count):
        order[row] = row
    while width < count:
        left = 0
        while left < count:
            _merge(keys, order, merged, left, width)
            left += 2 * width
        order, merged, width = merged, order, 2 * width
    return order


@lean
def _merge(keys: np.ndarray, order: np.ndarray, merged: np.ndarray, left: int, width: int) -> None:
    right = middle = min(left + width, len(order))
    end = min(middle + width, len(order))
    at = left
    if middle < end and keys[order[middle]] < keys[order[middle - 1]]:
        while left < middle and right < end:
            # With no branch, which the processor could not foresee.
            one, other = order[left], order[right]
            swap = int(keys[other] < keys[one])
            merged[at] = one + swap * (other - one)
            at, left, right = at + 1, left + 1 - swap, right + swap
    for i in range(left, middle):
        merged[at + i - left] = order[i]
    for i in range(right, end):
        merged[i] = order[i]


@inner
def least(keys: np.ndarray, count: int) -> np.ndarray:
    """The rows of the least keys, so many at most, in a heap with the greatest of them first."""
    heap = np.empty(min(count, len(keys)), np.int64)
    for row in range(len(heap)):
        at = row
        while at and keys[heap[(at - 1) // 2]] <= keys[row]:
            heap[at], at = heap[(at - 1) // 2], (at - 1) // 2
        heap[at] = row
    bound = keys[heap[0]] if len(heap) else -math.inf
    for row in range(len(heap), len(keys)):
        if keys[row] < bound:
            at = 0
            while 2 * at + 1 < len(heap):
                child = 2 * at + 1
                child += int(child + 1 < len(heap) and keys[heap[child + 1]] > keys[heap[child]])
                if keys[heap[child]] <= keys[row]:
                    break
                heap[at], at = heap[child], child
            heap[at] = row
            bound = keys[heap[0]]
    return heap


@lean
def spread(index: int, taken: int, count: int) -> int:
    """One of `taken` indices at even steps below `count`."""
    return (2 * index + 1) * count // (2 * taken)


@inner
def median(values: np.ndarray) -> float:
    order = rising(values)
    return 0.5 * (values[order[(len(order) - 1) // 2]] + values[order[len(order) // 2]])


@lean
def root_of(parents: np.ndarray, which: int) -> int:
    """In a union-find."""
    while parents[which] != which:
        parents[which] = parents[parents[which]]
        which = parents[which]
    return which
