"""Sorts a sweep's plots into the groups whose spins anneal together.

A group is a scan, or a part of a large one that lies far from the rest. Such parts share no track,
and each stays in the processor's cache from its first step to its last.
"""

import math

import numpy as np

from stream_agg._compiled import inner, lean
from stream_agg._engine.hashing import HashTable, empty_table, file_under, first_entry
from stream_agg._engine.ordering import root_of
from stream_agg._engine.vehicles.association.exclusion import same_scan
from stream_agg._engine.vehicles.motion.vectors import dot, minus, vector
from stream_agg._engine.vehicles.store.records import NONE, Record

_FITS_IN_CACHE = 300  # plots
_SPACINGS, _GAPS, _SIGMAS = 4.0, 4.0, 20.0  # parts are further apart than all of these


@inner
def by_scan(
    plots: np.ndarray, places: np.ndarray, sensors: int, context: Record
) -> tuple[np.ndarray, np.ndarray, int]:
    """The plots group by group, a number for each one's group, and the size of the largest."""
    count, largest, start, vagueness = len(places), 0, 0, 0.0
    opened, firsts = np.empty(sensors, np.int64), np.empty(count, np.int64)
    ordered, scans = np.empty(count, np.int64), np.empty(count, np.int64)
    sizes = np.empty(count, np.int64)
    for sensor in range(sensors):
        opened[sensor] = NONE
    for i in range(count):
        plot, sizes[i] = plots[places[i]], 0
        first = opened[plot.sensor]
        if first == NONE or not same_scan(plots[places[first]], plot):
            first = opened[plot.sensor] = i
        firsts[i], vagueness = first, max(vagueness, plot.vagueness)
    if count > _FITS_IN_CACHE:
        far = max(_SPACINGS / math.sqrt(context.density), _SIGMAS * math.sqrt(vagueness))
        _part(plots, places, firsts, max(far, _GAPS * context.usual_gap * context.max_speed))
    for i in range(count):
        sizes[firsts[i]] += 1
    for i in range(count):
        largest = max(largest, sizes[i])
        sizes[i], start = start, start + sizes[i]  # from here on, where the group's next plot goes
    for i in range(count):
        ordered[sizes[firsts[i]]], scans[sizes[firsts[i]]] = places[i], firsts[i]
        sizes[firsts[i]] += 1
    return ordered, scans, largest


@inner
def _part(plots: np.ndarray, places: np.ndarray, firsts: np.ndarray, far: float) -> None:
    """From the first plot of each one's scan to that of its part: squares that touch are joined."""
    squares, origin = empty_table(len(places)), plots[places[0]]
    for i in range(len(places)):
        offset, scan = minus(vector(plots[places[i]].position), vector(origin.position)), firsts[i]
        x = math.floor(dot(offset, vector(origin.east)) / far + 0.5)
        y = math.floor(dot(offset, vector(origin.north)) / far + 0.5)
        firsts[i] = _first_in(squares, _key(x, y, scan, len(places)))
        if firsts[i] != NONE:
            continue
        firsts[i] = i
        for side in range(9):
            other = _first_in(squares, _key(x + side % 3 - 1, y + side // 3 - 1, scan, len(places)))
            if other != NONE:
                one, other = root_of(firsts, i), root_of(firsts, other)
                firsts[max(one, other)] = min(one, other)
        file_under(squares, _key(x, y, scan, len(places)), i)
    for i in range(len(places)):
        firsts[i] = root_of(firsts, i)


@lean
def _key(x: int, y: int, scan: int, scans: int) -> int:
    """Far squares may share one, which only joins two parts. Scans never do."""
    return ((x & 0xFFFF) << 16 | y & 0xFFFF) * scans + scan


@lean
def _first_in(squares: HashTable, key: int) -> int:
    at = first_entry(squares, key)
    while at != NONE and squares.entries[at].key != key:
        at = squares.entries[at].next
    return NONE if at == NONE else squares.entries[at].row
