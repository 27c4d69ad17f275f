"""The parts of the service that need no broker."""

import random
import time
from types import SimpleNamespace

import numpy as np
import pytest
from aiokafka.producer.transaction_manager import TransactionManager

from stream_agg._model.config import load_config
from stream_agg._service import clients  # noqa: F401  (it applies the fixes)
from stream_agg._service.assignor import Share, share_out
from stream_agg._service.merge import View, merge_order
from stream_agg._service.pacing import Pace
from stream_agg._service.pulses import Pulses


def merged(*partitions, allowed=None):
    """Each partition is a list of (area, time)."""
    views = [
        View(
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


def test_work_is_shared_evenly_and_stays_put():
    chance, shares = random.Random(0), {"first": Share()}
    for step in range(200):
        if len(shares) > 1 and chance.random() < 0.5:
            del shares[chance.choice(sorted(shares))]
        else:
            shares[f"worker-{step}"] = Share()
        before, shares = shares, share_out(shares, 6)
        sizes = [len(share.partitions) for share in shares.values()]
        assert sorted(p for share in shares.values() for p in share.partitions) == list(range(6))
        assert max(sizes) - min(sizes) <= 1
        assert sum(share.routes for share in shares.values()) == 1
        for member, share in shares.items():
            old, new = set(before[member].partitions), set(share.partitions)
            assert old <= new or new <= old


def test_only_time_spent_caught_up_is_quiet(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    pulses = Pulses(load_config(), SimpleNamespace(idle_after_s=10), 2)
    pulses.owe({"p": 100})

    def after(seconds, position):
        now[0] += seconds
        partitions, pulse = pulses.take({"p": position}, lambda: {"p": 100})
        return [(partition, pulse.seconds) for partition in partitions]

    assert after(600, 99) == []
    assert after(600, 100) == [(0, 2), (1, 2)]
    assert after(0.5, 100) == []
    assert after(0.5, 100) == [(0, 1), (1, 1)]
    for _ in range(1000):
        after(1, 100)
    pulses.heard([1])
    assert after(1, 100) == [(1, 1)]


def test_pace_waits_for_neither_late_nor_wild_times():
    times = [0, 1e9, 1e9 + 10, 1e9 + 4, 2e9, 1e9 + 12, 1e9 + 20]
    assert Pace(2).due(["a"] * 7, times) == [0, 0, 5, 5, 5, 5, 9]
    assert Pace(1).due("abab", [0, 1e9, 3, 1e9 + 3]) == [0, 0, 3, 3]


def test_sequence_numbers_wrap_as_kafkas_do():
    producer = SimpleNamespace(_sequence_numbers={"p": 2**31 - 2})
    TransactionManager.increment_sequence_number(producer, "p", 5)
    assert producer._sequence_numbers["p"] == 3
