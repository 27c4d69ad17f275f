"""The shifts that a track's neighbours may all have made, each with its weight W (coupling.py)."""

import math
from typing import NamedTuple

import numpy as np

from stream_agg._compiled import inlined, inner, lean
from stream_agg._compiled.lanes import WIDTH, Lanes, lane, lanes, larger, read, write
from stream_agg._engine.vehicles.association.links import CANDIDATES
from stream_agg._engine.vehicles.association.neighbours import MOST_NEIGHBOURS, NEIGHBOUR, SHIFT
from stream_agg._engine.vehicles.motion.kalman import student
from stream_agg._engine.vehicles.motion.vectors import Vector, along, apart2, put, scaled, vector

# Chosen by search or by hand; docs/method.md says on what.
_KEEPS_STATION = 0.85  # ρ
_POOLED = 0.5  # the part of a neighbour's velocity variance that averaging does not remove

_MOST_PROPOSALS = 16


class Ballot(NamedTuple):
    neighbours: np.ndarray  # NEIGHBOUR
    shifts: np.ndarray  # SHIFT
    proposals: np.ndarray  # SHIFT, each with W as its chance
    seeds: np.ndarray  # the shifts that are being refined, one in each lane


@inner
def empty_ballot() -> Ballot:
    return Ballot(
        np.empty(MOST_NEIGHBOURS + 1, NEIGHBOUR),
        np.empty(MOST_NEIGHBOURS * CANDIDATES, SHIFT),
        np.empty(_MOST_PROPOSALS, SHIFT),
        np.empty(WIDTH, np.int64),
    )


@inlined
def _support(ballot: Ballot, count: int, shift: Vector, unsure: Lanes) -> Lanes:
    """The product in W(s). Notes each shift's odds of being the one that its neighbour made."""
    product = lanes(1.0, 1.0, 1.0, 1.0)
    for j in range(count):
        neighbour = ballot.neighbours[j]
        total = 0 * unsure + (1 - _KEEPS_STATION * (1 - neighbour.unseen))
        for b in range(neighbour.first, neighbour.end):
            entry = ballot.shifts[b]
            near = student(apart2(shift, vector(entry.shift)), entry.variance + unsure)
            match = near * (_KEEPS_STATION * entry.chance / entry.density)
            write(entry.match, 0, match)
            total = total + match
        write(neighbour.matches, 0, total)
        product = product * total
    return product


@lean
def support_of_none(ballot: Ballot, count: int) -> float:
    product = 1.0
    for j in range(count):
        product *= 1 - _KEEPS_STATION * (1 - ballot.neighbours[j].unseen)
    return product


@lean
def _is_proposed(proposals: np.ndarray, made: int, shift: Vector, variance: float) -> bool:
    near = False
    for h in range(made):
        near |= apart2(vector(proposals[h].shift), shift) < 2 * variance
    return near


@inlined
def _seeds(ballot: Ballot) -> tuple[Vector, Lanes]:
    shifts, seeds = ballot.shifts, ballot.seeds
    a, b, c, d = shifts[seeds[0]], shifts[seeds[1]], shifts[seeds[2]], shifts[seeds[3]]
    x = lanes(a.shift[0], b.shift[0], c.shift[0], d.shift[0])
    y = lanes(a.shift[1], b.shift[1], c.shift[1], d.shift[1])
    z = lanes(a.shift[2], b.shift[2], c.shift[2], d.shift[2])
    return (x, y, z), lanes(a.variance, b.variance, c.variance, d.variance)


@inlined
def _one(vectors: Vector, which: int) -> Vector:
    return lane(vectors[0], which), lane(vectors[1], which), lane(vectors[2], which)


@lean
def _refine(ballot: Ballot, count: int, seeded: int, made: int, none: float) -> int:
    """One step of expectation-maximisation from each seed, and Laplace's estimate of ∫ W(s) ds.

    Adds those that are new to the proposals, and returns how many there are then.
    """
    start, variance = _seeds(ballot)
    _support(ballot, count, start, variance)
    no = 0 * variance
    shift = velocity = (no, no, no)
    precision = density = unsure = parting = matched = no + 1e-200
    for j in range(count):
        neighbour = ballot.neighbours[j]
        share = 1 / read(neighbour.matches, 0)
        for b in range(neighbour.first, neighbour.end):
            entry = ballot.shifts[b]
            match = read(entry.match, 0) * share
            weight = match * (1 / entry.variance)
            shift = along(shift, vector(entry.shift), weight)
            velocity = along(velocity, vector(entry.velocity), weight)
            precision, matched = precision + weight, matched + match
            density = density + match * entry.density
            unsure = unsure + weight * entry.velocity_variance
            parting = parting + weight * entry.parting
    mean, pooled = 1 / precision, 1 / larger(matched, 1.0)
    shift, velocity, variance = scaled(shift, mean), scaled(velocity, mean), matched * pooled * mean
    unsure = unsure * mean * (_POOLED + (1 - _POOLED) * pooled)
    support = larger(_support(ballot, count, shift, no) - none, 0.0)
    chance = density / matched * support * (2 * math.pi) * variance
    for i in range(seeded):
        seed, own = ballot.shifts[ballot.seeds[i]], _one(shift, i)
        if made == _MOST_PROPOSALS or _is_proposed(ballot.proposals, made, own, seed.variance / 2):
            continue
        if not _is_proposed(ballot.proposals, made, vector(seed.shift), seed.variance):
            proposal, made = ballot.proposals[made], made + 1
            put(proposal.shift, own)
            put(proposal.velocity, _one(velocity, i))
            proposal.variance, proposal.parting = lane(variance, i), lane(parting * mean, i)
            proposal.velocity_variance, proposal.chance = lane(unsure, i), lane(chance, i)
    return made


@lean
def propose(ballot: Ballot, count: int, none: float) -> int:
    """From the shifts of so many neighbours. Returns how many proposals it made."""
    made, seeded, end = 0, 0, ballot.neighbours[count - 1].end
    for i in range(WIDTH):
        ballot.seeds[i] = 0
    for b in range(end):
        seed = ballot.shifts[b]
        ballot.seeds[seeded] = b
        seeded += int(not _is_proposed(ballot.proposals, made, vector(seed.shift), seed.variance))
        if made < _MOST_PROPOSALS and (seeded == WIDTH or (seeded and b == end - 1)):
            made = _refine(ballot, count, seeded, made, none)
        seeded %= WIDTH
    return made
