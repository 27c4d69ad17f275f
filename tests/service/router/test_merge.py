import random

import numpy as np
import pytest

from stream_agg._service.router.merge import Lookahead, merge_order


def merged(*partitions, allowed=None):
    """Each partition is a list of (area, time)."""
    views = [
        Lookahead(
            np.array([time for _, time in records], float),
            [area for area, _ in records],
            np.zeros(len(records), np.int64),
            np.arange(len(records)),
            allowed or len(records),
        )
        for records in partitions
    ]
    everything = [record for records in partitions for record in records]
    return [everything[index] for index in merge_order(views, 60.0)]


@pytest.mark.parametrize("seed", range(20))
def test_every_area_comes_out_in_time_order_whatever_its_clock(seed):
    chance = random.Random(seed)
    clocks = {area: chance.choice([0, 500, 3e8]) for area in "abcd"}
    partitions = [[] for _ in range(chance.randint(2, 5))]
    for _ in range(40):
        area, partition = chance.choice("abcd"), chance.choice(partitions)
        for _ in range(chance.randint(1, 30)):
            clocks[area] += chance.uniform(0.1, 5)
            partition.append((area, clocks[area]))
    order = merged(*partitions)
    assert len(order) == sum(map(len, partitions))
    for area in clocks:
        times = [time for name, time in order if name == area]
        assert times == sorted(times)


@pytest.mark.parametrize("wild", [0, 2e9])
@pytest.mark.parametrize(("place", "count"), [(0, 1), (0, 5), (20, 9), (49, 1), (50, 5)])
def test_wild_times_hold_up_no_partition(wild, place, count):
    even, odd = ([("a", 1e9 + 10 * i) for i in range(start, 100, 2)] for start in (0, 1))
    even[place:place] = [("a", wild)] * count
    times = [time for _, time in merged(even, odd) if time != wild]
    assert times == [1e9 + 10 * i for i in range(100)]


def test_the_merge_stops_where_a_partition_may_give_no_more():
    dense, sparse = [("a", t) for t in range(10)], [("a", 0.5), ("a", 100)]
    assert [time for _, time in merged(dense, sparse, allowed=3)] == [0, 0.5, 1, 2]
