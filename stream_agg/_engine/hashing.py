"""Hashing for kernels, and a table that lists rows under whole-number keys."""

from typing import NamedTuple

import numpy as np

from stream_agg._compiled import inner, lean

_END = -1
_ENTRY = np.dtype([("key", "i8"), ("row", "i4"), ("next", "i4")])


@lean
def bucket_of(key: int, buckets: int) -> int:
    """The number of buckets is a power of 2."""
    return ((key * 0x2545F4914F6CDD1D) >> 32) & (buckets - 1)


class HashTable(NamedTuple):
    buckets: np.ndarray  # the last one holds the number of entries
    entries: np.ndarray


@inner
def empty_table(room: int) -> HashTable:
    size = 1
    while size <= room // 4:
        size *= 2
    table = HashTable(np.empty(size + 1, np.int32), np.empty(room, _ENTRY))
    table.buckets[size] = 1
    clear(table)
    return table


@lean
def clear(table: HashTable) -> None:
    last = len(table.buckets) - 1
    for bucket in range(last if table.buckets[last] else 0):
        table.buckets[bucket] = _END
    table.buckets[last] = 0


@lean
def first_entry(table: HashTable, key: int) -> int:
    """Of a chain that ends in -1, and that may hold other keys too."""
    return table.buckets[bucket_of(key, len(table.buckets) - 1)]


@lean
def file_under(table: HashTable, key: int, row: int) -> None:
    """A full table takes no more."""
    last = len(table.buckets) - 1
    count = table.buckets[last]
    if count < len(table.entries):
        bucket, entry = bucket_of(key, last), table.entries[count]
        entry.key, entry.row, entry.next = key, row, table.buckets[bucket]
        table.buckets[bucket], table.buckets[last] = count, count + 1
