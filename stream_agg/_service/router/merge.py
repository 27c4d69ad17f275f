"""Merges the partitions of the reports topic by report time, so that none races ahead.

The order depends only on the records in view, so a router that starts again finds the same one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_agg._compiled import inner, kernel

_WITNESSES = 64  # how many of the next records say whether a time is wild


class Lookahead(NamedTuple):
    """The next records of one partition. One with no good report has the time -inf."""

    time: np.ndarray
    areas: Sequence[str | None]
    timestamp: np.ndarray
    offset: np.ndarray
    allowed: int  # how many may go; the rest only show what is coming


def merge_order(views: Sequence[Lookahead], window_s: float) -> np.ndarray:
    """The records that go now, in order, as indices into all views laid end to end."""
    sizes = [len(view.time) for view in views]
    starts = np.concatenate(([0], np.cumsum(sizes)))
    stops = starts[:-1] + [view.allowed for view in views]
    if np.count_nonzero(sizes) <= 1:
        return np.arange(sum(view.allowed for view in views))
    names = [area for view in views for area in view.areas]
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    area = np.fromiter(map(numbers.__getitem__, names), np.int64, len(names))
    time = np.concatenate([view.time for view in views])
    counts = np.bincount(area)
    median = time[np.lexsort((time, area))[np.cumsum(counts) - 1 - counts // 2]]
    # Equal times go in the order of sending, as far as that can be told.
    ties = np.concatenate([(view.offset, view.timestamp) for view in views], axis=1)
    following, first = np.empty_like(area), np.full((len(views), len(numbers)), -1, np.int64)
    _link_areas(area, starts, following, first)
    key = time.copy()
    _let_wild_times_go(time, area, following, median, window_s, key)
    rank = np.empty_like(area)
    rank[np.lexsort((*ties, key))] = np.arange(len(area))
    order = np.empty_like(area)
    return order[: _merge(rank, area, following, first, starts[:-1].copy(), starts, stops, order)]


def compile_merge() -> None:
    view = Lookahead(np.zeros(1), [""], np.zeros(1, np.int64), np.zeros(1, np.int64), 1)
    merge_order([view, view], 1.0)


@kernel
def _link_areas(
    area: np.ndarray, starts: np.ndarray, following: np.ndarray, first: np.ndarray
) -> None:
    """Chain each area's records within each partition. -1 ends a chain."""
    for partition in range(len(first)):
        for record in range(starts[partition + 1] - 1, starts[partition] - 1, -1):
            following[record] = first[partition, area[record]]
            first[partition, area[record]] = record


@kernel
def _let_wild_times_go(
    time: np.ndarray,
    area: np.ndarray,
    following: np.ndarray,
    median: np.ndarray,
    window_s: float,
    key: np.ndarray,
) -> None:
    """Waiting for its turn, a report from next year would make all behind it late."""
    for record in range(len(time)):
        usual = median[area[record]]
        asked, against, witness = 0, 0, following[record]
        while time[record] > usual and witness >= 0 and asked < _WITNESSES:
            far_behind = time[witness] < time[record] - window_s
            against += far_behind and abs(time[witness] - usual) < time[record] - usual
            asked, witness = asked + 1, following[witness]
        if 2 * against > asked:
            key[record] = -np.inf


@kernel
def _merge(
    rank: np.ndarray,
    area: np.ndarray,
    following: np.ndarray,
    first: np.ndarray,
    heads: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    order: np.ndarray,
) -> int:
    for count in range(len(order)):
        chosen, best = -1, 0
        for partition in range(len(heads)):
            head = heads[partition]
            if head < starts[partition + 1] and (chosen < 0 or rank[head] < best):
                # Areas have clocks of their own, so the earliest head may have to wait as well.
                turn = rank[head] + len(order) * _must_wait(head, rank, area, first)
                if chosen < 0 or turn < best:
                    chosen, best = partition, turn
        head = heads[chosen]
        if head >= stops[chosen]:
            return count
        order[count] = head
        first[chosen, area[head]] = following[head]
        heads[chosen] += 1
    return len(order)


@inner
def _must_wait(head: int, rank: np.ndarray, area: np.ndarray, first: np.ndarray) -> bool:
    """Whether its area's next record in another partition is earlier."""
    for partition in range(len(first)):
        other = first[partition, area[head]]
        if other >= 0 and rank[other] < rank[head]:
            return True
    return False
