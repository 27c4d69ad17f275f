"""The Potts coupling between neighbours: links that imply the same motion attract.

Neighbours are taken to share one unknown shift s. Summing it out couples their spins. Each of their
links proposes a value of s, whose weight is

    W(s) = p(s) · Π_j [ 1 − ρ + ρ · (unseen_j + Σ_b V_jb · N(d_jb − s) / p(d_jb)) ]

where j is a neighbour, ρ the chance that it keeps station, b one of its links with spin V and shift
d, and p the density under its own filter. A track's own links take no part, so that nothing votes
for itself. The shift that suits a link best becomes its guide, which the filter then weighs.
"""

import math

import numpy as np

from stream_agg._compiled import lean
from stream_agg._engine.vehicles.association.field import set_field
from stream_agg._engine.vehicles.association.index import TrackIndex
from stream_agg._engine.vehicles.association.neighbours import find_neighbours, list_shifts
from stream_agg._engine.vehicles.association.proposals import Ballot, propose, support_of_none
from stream_agg._engine.vehicles.motion.imm import HARD, guide_gain
from stream_agg._engine.vehicles.motion.kalman import student
from stream_agg._engine.vehicles.motion.vectors import (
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
_FOLLOWS = 0.72  # the chance that the track moved with neighbours that agree
_MISSED = 1.5  # the odds on a miss, times how much denser than usual vehicles are in a column
_LEAD = 7.0  # by how much a link must lead, for its track to need no neighbours
_EXPECTED = 0.5  # and the least share of the peak density that it must have
_CALM_LEAD, _CALM_EXPECTED = 2.0, 0.01  # the same in a calm area,
_MANOEUVRING = 0.15  # unless the track's hardest mode has this weight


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
    none = support_of_none(ballot, count)
    made = propose(ballot, count, none)
    while at != NONE:
        link = links[at]
        at, plot = link.next, store.plots[spins[link.spin].place]
        if link.earlier == earlier and plot.time > state.time:
            _guide(link, plot, state, time, ballot, made, none)
            set_guide(plot.guide, link.guide)
            link.gain += guide_gain(state, plot, link.unguided)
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
