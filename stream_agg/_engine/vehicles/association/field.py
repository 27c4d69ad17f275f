"""The field H of Eq. 3 on one plot: the weight of conflict of joining each nearby track."""

import math

import numpy as np

from stream_agg._compiled import lean
from stream_agg._compiled.memory import prefetch
from stream_agg._engine.vehicles.association.exclusion import other_label, scan_taken
from stream_agg._engine.vehicles.association.index import GATE, TrackIndex, find_near
from stream_agg._engine.vehicles.association.links import CANDIDATES
from stream_agg._engine.vehicles.classification.opinions import side_gain
from stream_agg._engine.vehicles.motion.arrivals import silence
from stream_agg._engine.vehicles.motion.imm import advance, score_alone
from stream_agg._engine.vehicles.motion.reach import rough_likelihood
from stream_agg._engine.vehicles.motion.vectors import put, vector
from stream_agg._engine.vehicles.store.records import NONE, STATE_SIZE, Record, TrackStore
from stream_agg._engine.vehicles.store.tracks import (
    agreement,
    is_empty,
    nearest_state,
    plot_after,
    plot_before,
    prefetch_tail,
    state_at,
    worth,
)

# Chosen by search or by hand; docs/method.md says on what.
LOOKAHEAD = 4  # later plots that a link is judged on; the filter has forgotten it by then
_FORESIGHT = 1.1
_HOPELESS = 8.0  # how far behind the best rough score a candidate is dropped
_LEAST_GAIN = -6.0
_SUCCESSOR_DOUBT = 0.04  # the chance that the plots that followed a plot were another vehicle's


@lean
def gate(store: TrackStore, index: TrackIndex, spin: Record, links: np.ndarray) -> None:
    """List the likeliest tracks by a rough field, best first. The plot may be in one already."""
    plot, context, own = store.plots[spin.place], store.context[0], store.nodes[spin.place].track
    slack = max(GATE * math.sqrt(plot.vagueness) - index.slab[0].margin, 0.0)
    spin.end, last = spin.first, spin.first + CANDIDATES
    count = find_near(store, index, vector(plot.position), slack)
    for found in range(count):
        prefetch_tail(store, index.near[found], STATE_SIZE)
        prefetch(store.types, index.near[found], 1)
    for found in range(count):
        which = index.near[found]
        track = store.tracks[which]
        if which == own:
            continue
        earlier = plot_before(store.nodes, track, plot.time)
        likelihood = rough_likelihood(nearest_state(store, which, earlier), plot, context)
        if likelihood == 0 or scan_taken(store, track, earlier, plot):
            continue
        free = own == NONE
        if free and plot.label and track.labelled and other_label(store.nodes, track.tail, plot):
            continue
        likelihood *= agreement(store.types, which, store.contours, plot.kind)
        field = -math.log(likelihood) - min(track.score, 0.0) - side_gain(track, plot.affiliation)
        at = spin.end
        while at > spin.first and (field, which) < (links[at - 1].field, links[at - 1].track):
            if at < last:
                links[at].field, links[at].track = links[at - 1].field, links[at - 1].track
            at -= 1
        if at < last:
            links[at].field, links[at].track = field, which
            spin.end = min(spin.end + 1, last)


@lean
def _hindsight(store: TrackStore, which: int, state: Record, plot: Record, kind: int) -> float:
    """The score of the plots that followed this one last time, were they to follow `state`.

    Their types are weighed against those of a track, if one is given, and of a kind of evidence.
    """
    work, contours, score = store.scratch[0], store.contours, 0.0
    place = plot.successor
    for _ in range(LOOKAHEAD):
        if place != NONE:
            score += advance(state, store.plots[place], store.context[0], work)
            state, place = work, store.plots[place].successor
    before = after = 0.0
    for name in range(contours.shape[1]):
        chance = contours[kind, name] * (1.0 if which == NONE else store.types[which, name])
        before += chance
        place = plot.successor
        for _ in range(2 * LOOKAHEAD):
            if place != NONE:
                chance *= contours[store.plots[place].kind, name]
                place = store.plots[place].successor
        after += chance
    return score + math.log(after / before)


@lean
def _without(store: TrackStore, spin: Record, links: np.ndarray) -> float:
    """The best that the plot's successors can do if it is a false alarm."""
    plot = store.plots[spin.place]
    best = _hindsight(store, NONE, store.scratch[1], plot, 0)
    for at in range(spin.first, spin.end):
        which = links[at].track
        if at == spin.first or which == plot.home:
            track = store.tracks[which]
            if plot_before(store.nodes, track, plot.time) == track.tail:
                score = _hindsight(store, which, state_at(store, which, track.tail), plot, 0)
                best = max(best, score + min(track.score, 0.0))
    return best


@lean
def _tempered(gain: float) -> float:
    return math.log(_SUCCESSOR_DOUBT + (1 - _SUCCESSOR_DOUBT) * math.exp(min(gain, 50.0)))


@lean
def _foresight(state: Record, plot: Record) -> float:
    """A second plot is hard to predict, but a new track would only put that cost off."""
    if state.reports != 1:
        return 0.0
    spread = state.spread[2] * (plot.time - state.time) ** 2
    return _FORESIGHT * math.log1p(spread / (4 * (plot.vagueness + state.spread[0])))


@lean
def _weigh(store: TrackStore, spin: Record, link: Record, without: float) -> None:
    """How much the track's score would rise with the plot in it, and what the score is now."""
    which, context, work = link.track, store.context[0], store.scratch[0]
    track, plot = store.tracks[which], store.plots[spin.place]
    link.earlier = plot_before(store.nodes, track, plot.time)
    if spin.ready_after == NONE and link.earlier == track.tail != NONE and not track.labelled:
        # The first link is nearly always the one chosen, and then its state is kept.
        spin.ready_after, work = link.earlier, store.states[spin.place]
    gain = advance(state_at(store, which, link.earlier), plot, context, work)
    link.density, link.unguided, link.velocity_variance = (
        work.density,
        work.unguided,
        work.spread[2],
    )
    put(link.velocity, vector(work.velocity))
    gain += math.log(agreement(store.types, which, store.contours, plot.kind))
    gain += side_gain(track, plot.affiliation)
    quiet = silence(state_at(store, which, track.tail), plot, plot.time)
    later = plot_after(store.nodes, track, link.earlier)
    if later == NONE:
        gain -= quiet
        if plot.successor != NONE and gain > _LEAST_GAIN:
            gain += _tempered(_hindsight(store, which, work, plot, plot.kind) - without)
        elif plot.successor == NONE:
            gain += _foresight(state_at(store, which, link.earlier), plot)
    for _ in range(LOOKAHEAD):
        if later != NONE:
            gain += advance(work, store.plots[later], context, work) - store.nodes[later].score
            later = store.nodes[later].next
    link.gain, link.score, link.guide.span = gain, track.score + quiet, 0.0


@lean
def set_field(link: Record, spin: Record) -> None:
    link.field = spin.alone - (worth(link.score + link.gain) - worth(link.score))


@lean
def weigh_links(store: TrackStore, spin: Record, links: np.ndarray, number: int) -> None:
    """Replace the rough fields with true ones, and drop the hopeless."""
    plot, work, listed = store.plots[spin.place], store.scratch[0], spin.end
    spin.rival = spin.ready_after = NONE
    if listed == spin.first:
        return
    if plot.successor == NONE:
        without, alone = 0.0, score_alone(plot, store.context[0])
    else:
        without = _without(store, spin, links)
        alone = advance(store.scratch[1], plot, store.context[0], work)
        alone += _tempered(_hindsight(store, NONE, work, plot, plot.kind) - without)
    spin.alone, spin.end, cutoff = worth(alone), spin.first, links[spin.first].field + _HOPELESS
    for at in range(spin.first, listed):
        which, link = links[at].track, links[spin.end]
        hopeful = links[at].field <= cutoff and not is_empty(store, which)
        link.spin, link.track = number, which
        if hopeful:
            _weigh(store, spin, link, without)
        # Two likely false alarms lose next to nothing by sharing a track, and gain nothing.
        if hopeful and link.gain > (_LEAST_GAIN if link.score > 0 else -1.0):
            set_field(link, spin)
            spin.end += 1
        elif spin.rival == NONE and store.tracks[which].size > 1:
            spin.rival = which
