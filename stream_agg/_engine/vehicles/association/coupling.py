"""The Potts coupling between neighbours: links that imply the same motion attract.

Neighbours are taken to share one unknown shift s. Summing it out couples their spins. Each of their
links proposes a value of s, whose weight is

    W(s) = p(s) · Π_j [ 1 − ρ + ρ · (unseen_j + Σ_b V_jb · N(d_jb − s) / p(d_jb)) ]

where j is a neighbour, ρ the chance that it keeps station, b one of its links with spin V and shift
d, and p the density under its own filter. A track's own links take no part, so that nothing votes
for itself. The shift that suits a link best becomes its guide, which the filter then weighs.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_agg._compiled import inner, lean
from stream_agg._engine.vehicles.association.field import set_field
from stream_agg._engine.vehicles.association.index import TrackIndex
from stream_agg._engine.vehicles.association.links import CANDIDATES
from stream_agg._engine.vehicles.association.neighbours import (
    MOST_NEIGHBOURS,
    NEIGHBOUR,
    SHIFT,
    find_neighbours,
    list_shifts,
)
from stream_agg._engine.vehicles.motion.imm import HARD, advance
from stream_agg._engine.vehicles.motion.kalman import student
from stream_agg._engine.vehicles.motion.vectors import (
    Vector,
    along,
    apart2,
    minus,
    put,
    scaled,
    vector,
)
from stream_agg._engine.vehicles.store.records import NONE, Record, TrackStore
from stream_agg._engine.vehicles.store.tracks import state_at

# Chosen by search or by hand; docs/method.md says on what.
_KEEPS_STATION = 0.85  # ρ
_FOLLOWS = 0.72  # the chance that the track moved with neighbours that agree
_POOLED = 0.5  # the part of a neighbour's velocity variance that averaging does not remove
_MISSED = 1.5  # the odds on a miss, times how much denser than usual vehicles are in a column
_LEAD = 7.0  # by how much a link must lead, for its track to need no neighbours
_EXPECTED = 0.5  # and the least share of the peak density that it must have
_CALM_LEAD, _CALM_EXPECTED = 2.0, 0.01  # the same in a calm area,
_MANOEUVRING = 0.15  # unless the track's hardest mode has this weight

_MOST_PROPOSALS = 16


class Ballot(NamedTuple):
    neighbours: np.ndarray  # NEIGHBOUR
    shifts: np.ndarray  # SHIFT
    proposals: np.ndarray  # SHIFT, each with W as its chance


@inner
def empty_ballot() -> Ballot:
    shifts = np.empty(MOST_NEIGHBOURS * CANDIDATES, SHIFT)
    return Ballot(
        np.empty(MOST_NEIGHBOURS + 1, NEIGHBOUR), shifts, np.empty(_MOST_PROPOSALS, SHIFT)
    )


@lean
def _support(ballot: Ballot, count: int, shift: Vector, unsure: float) -> float:
    """The product in W(s). Notes each shift's chance of being the one that its neighbour made."""
    product = 1.0
    for j in range(count):
        neighbour = ballot.neighbours[j]
        total = 1 - _KEEPS_STATION * (1 - neighbour.unseen)
        for b in range(neighbour.first, neighbour.end):
            entry = ballot.shifts[b]
            near = student(apart2(vector(entry.shift), shift), entry.variance + unsure)
            entry.match = _KEEPS_STATION * entry.chance * near / entry.density
            total += entry.match
        for b in range(neighbour.first, neighbour.end):
            ballot.shifts[b].match /= total
        product *= total
    return product


@lean
def _refine(ballot: Ballot, count: int, seed: Record, proposal: Record) -> None:
    """One step of expectation-maximisation from a seed, and Laplace's estimate of ∫ W(s) ds."""
    _support(ballot, count, vector(seed.shift), seed.variance)
    shift = velocity = (0.0, 0.0, 0.0)
    precision = density = unsure = parting = matched = 1e-200
    for b in range(ballot.neighbours[count - 1].end):
        entry = ballot.shifts[b]
        weight = entry.match / entry.variance
        shift = along(shift, vector(entry.shift), weight)
        velocity = along(velocity, vector(entry.velocity), weight)
        precision, matched = precision + weight, matched + entry.match
        density += entry.match * entry.density
        unsure += weight * entry.velocity_variance
        parting += weight * entry.parting
    shift, matched_once = scaled(shift, 1 / precision), max(matched, 1.0)
    put(proposal.shift, shift)
    put(proposal.velocity, scaled(velocity, 1 / precision))
    proposal.variance, proposal.parting = min(matched, 1.0) / precision, parting / precision
    proposal.velocity_variance = unsure / precision * (_POOLED + (1 - _POOLED) / matched_once)
    support = _support(ballot, count, shift, 0.0) - _support_of_none(ballot, count)
    proposal.chance = density / matched * max(support, 0.0) * 2 * math.pi * proposal.variance


@lean
def _support_of_none(ballot: Ballot, count: int) -> float:
    product = 1.0
    for j in range(count):
        product *= 1 - _KEEPS_STATION * (1 - ballot.neighbours[j].unseen)
    return product


@lean
def _is_proposed(proposals: np.ndarray, made: int, shift: Vector, variance: float) -> bool:
    for h in range(made):  # noqa: SIM110 (numba has no generators)
        if apart2(vector(proposals[h].shift), shift) < 2 * variance:
            return True
    return False


@lean
def _propose(ballot: Ballot, count: int) -> int:
    made = 0
    for b in range(ballot.neighbours[count - 1].end):
        seed, proposals = ballot.shifts[b], ballot.proposals
        if made < _MOST_PROPOSALS and not _is_proposed(
            proposals, made, vector(seed.shift), seed.variance
        ):
            _refine(ballot, count, seed, proposals[made])
            made += not _is_proposed(
                proposals, made, vector(proposals[made].shift), seed.variance / 2
            )
    return made


@lean
def _guide(
    link: Record, plot: Record, state: Record, time: float, ballot: Ballot, made: int, none: float
) -> None:
    """Give the link the proposal that suits it best."""
    span, total, best, most = time - state.time, none, 0, -1.0
    moved = minus(vector(plot.position), vector(state.position))
    for h in range(made):
        proposal = ballot.proposals[h]
        shift = along(vector(proposal.shift), vector(proposal.velocity), plot.time - time)
        variance = proposal.variance + proposal.parting * span * span
        variance += state.spread[0] + plot.variance[1, 0]
        fit = proposal.chance * student(apart2(moved, shift), variance)
        total += proposal.chance
        if fit > most:
            best, most = h, fit
    proposal, guide = ballot.proposals[best], link.guide
    guide.share = _FOLLOWS * proposal.chance / total
    guide.unguided = 1 - _FOLLOWS * (1 - none / total)
    guide.span, guide.variance = span, proposal.variance + proposal.parting * span * span
    guide.velocity_variance = proposal.velocity_variance + proposal.parting
    put(guide.drift, scaled(vector(proposal.shift), 1 / span))
    put(guide.velocity, vector(proposal.velocity))


@lean
def set_guide(target: Record, guide: Record) -> None:
    target.span = guide.span
    if guide.span > 0:
        target.share, target.unguided, target.variance = guide.share, guide.unguided, guide.variance
        target.velocity_variance = guide.velocity_variance
        put(target.drift, vector(guide.drift))
        put(target.velocity, vector(guide.velocity))


@lean
def _best_link(links: np.ndarray, first: int) -> int:
    best = at = first
    while at != NONE:
        best = at if links[at].field < links[best].field else best
        at = links[at].next
    return best


@lean
def _vote(links: np.ndarray, first: int, context: Record) -> None:
    """Weigh one track's links against each other, and against its having been missed.

    A missed track still has links, to its neighbours' plots. So the best must beat such a plot.
    """
    best = links[_best_link(links, first)]
    total = _MISSED * context.density / (best.density + 1e-200) + math.exp(min(best.field, 200.0))
    for counted in range(2):
        at = first
        while at != NONE:
            odds = math.exp(best.field - links[at].field)
            total += 0.0 if counted else odds
            links[at].vote, at = odds / total, links[at].next


@lean
def _is_clear(store: TrackStore, spins: np.ndarray, links: np.ndarray, first: int) -> bool:
    """Whether the track has one good link, unsurprising, and neither it nor its plot another."""
    best, at = _best_link(links, first), first
    link, spin, calm = links[best], spins[links[best].spin], store.context[0].calm
    if state_at(store, link.track, link.earlier).weight[HARD] > _MANOEUVRING:
        calm = 0.0
    lead = _LEAD + calm * (_CALM_LEAD - _LEAD)
    least = _EXPECTED + calm * (_CALM_EXPECTED - _EXPECTED)
    rival = 0.0
    for other in range(spin.first, spin.end):
        rival = rival if other == best else min(rival, links[other].field)
    peak = 1 / (4 * math.pi * store.plots[spin.place].variance[1, 0])
    if rival < link.field + lead or link.density < least * peak:
        return False
    while at != NONE:
        if at != best and links[at].field < link.field + lead:
            return False
        at = links[at].next
    return True


@lean
def _couple_track(
    store: TrackStore,
    index: TrackIndex,
    which: int,
    spins: np.ndarray,
    links: np.ndarray,
    ballot: Ballot,
) -> None:
    at = store.tracks[which].first_link
    earlier, time = links[at].earlier, store.plots[spins[links[at].spin].place].time
    state = state_at(store, which, earlier)
    if state.reports == 0 or time <= state.time or _is_clear(store, spins, links, at):
        return
    count, end = find_neighbours(store, index, which, state, time, ballot.neighbours), 0
    for j in range(count):
        ballot.neighbours[j].first = end
        list_shifts(store, ballot.neighbours[j], state.time, time, spins, links, ballot.shifts)
        end = ballot.neighbours[j].end
    if end == 0:
        return
    made, none = _propose(ballot, count), _support_of_none(ballot, count)
    while at != NONE:
        link = links[at]
        at, plot = link.next, store.plots[spins[link.spin].place]
        if link.earlier == earlier:
            _guide(link, plot, state, time, ballot, made, none)
            set_guide(plot.guide, link.guide)
            link.gain += advance(state, plot, store.context[0], store.scratch[0]) - link.own_score
            plot.guide.span = 0.0
            set_field(link, spins[link.spin])


@lean
def couple(
    store: TrackStore,
    index: TrackIndex,
    spins: np.ndarray,
    links: np.ndarray,
    used: int,
    ballot: Ballot,
) -> None:
    """Add the neighbours' votes to the fields of a scan's links, which are listed by track."""
    for at in range(used):
        if store.tracks[links[at].track].first_link == at:
            _vote(links, at, store.context[0])
    for at in range(used):
        if store.tracks[links[at].track].first_link == at:
            _couple_track(store, index, links[at].track, spins, links, ballot)
