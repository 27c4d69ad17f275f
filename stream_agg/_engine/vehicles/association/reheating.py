"""Which spins are freed again. A plot in doubt takes its track's tail with it, and its rivals'.

So a whole stretch of tracks can be dealt out anew, in the light of what came after. A spin is
frozen when it is decided or old.
"""

import math

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.vehicles.motion.vectors import apart2, vector
from stream_agg._engine.vehicles.store.records import KEPT, NONE, Record, TrackStore
from stream_agg._engine.vehicles.store.tracks import detach, recount

# Chosen by search or by hand; docs/method.md says on what.
VISITS = 3  # how often a plot in doubt is reheated, at doubling intervals
_DOUBT = 0.02
_JOLT = 0.0  # a score below this is a surprise
_YOUNG = 4  # plots
_CONTENDER = 0.001  # the least value in a spin that frees that track too

_HOP = 9.0  # in variances
_HOP_MEMORY = 6  # plots
_LONGEST_TAIL = 64  # plots; an earlier one is frozen whatever its age


@lean
def hopped_back(plots: np.ndarray, plot: Record) -> bool:
    """Whether it lies far from the last plot and near an earlier one, as if of two that stand."""
    if plot.previous == NONE or plot.label:
        return False
    last, here = plots[plot.previous], vector(plot.position)
    hop2, place = apart2(here, vector(last.position)), last.previous
    for _ in range(_HOP_MEMORY if hop2 > _HOP * (plot.variance[0, 0] + last.variance[0, 0]) else 0):
        if place != NONE:
            if 9 * apart2(here, vector(plots[place].position)) < hop2:
                return True
            place = plots[place].previous
    return False


@lean
def _in_doubt(store: TrackStore, place: int) -> bool:
    plot = store.plots[place]
    young = store.tracks[plot.track].size <= _YOUNG or (plot.label != 0 and plot.previous == NONE)
    young = young and store.bases[plot.track].reports == 0
    if plot.visits > 1 and store.tracks[plot.track].size == 1:
        young = False  # nothing has followed it
    following = plot.next != NONE and store.states[plot.next].score < _JOLT
    return plot.doubt > _DOUBT or young or following or store.states[place].score < _JOLT


@lean
def _book(plot: Record, context: Record, wait: float) -> float:
    plot.visits += 1
    return context.tick + wait * (1 << plot.visits) if plot.visits < VISITS else math.inf


@lean
def _free_tail(store: TrackStore, which: int, since: float, freed: np.ndarray, count: int) -> int:
    """Detach the plots from a time on, but for those with a label."""
    place, successor = store.tracks[which].tail, NONE
    for _ in range(_LONGEST_TAIL):
        if place == NONE or store.plots[place].time < since:
            break
        plot = store.plots[place]
        if not plot.label:
            detach(store, place)
            plot.successor, successor = successor, place
            freed[count] = place
            count += 1
        place = plot.previous
    recount(store, which)
    return count


@kernel
def reheat(
    store: TrackStore, due: np.ndarray, places: np.ndarray, wait: float
) -> tuple[np.ndarray, np.ndarray]:
    """Of these plots, whose turn has come: those in doubt, and all that have been freed."""
    context, since = store.context[0], np.empty(len(store.tracks))
    hot, freed = np.empty(len(places), np.int64), np.empty(len(store.plots), np.int64)
    for which in range(len(since)):
        since[which] = math.inf
    doubtful = count = 0
    for place in places:
        plot = store.plots[place]
        due[place] = _book(plot, context, wait)
        in_doubt = _in_doubt(store, place)
        if in_doubt or hopped_back(store.plots, plot):
            hot[doubtful] = place
            doubtful += 1
        if not in_doubt:
            continue
        start = math.inf if plot.label else plot.time - plot.exclusion_s
        since[plot.track] = min(since[plot.track], start)
        for slot in range(KEPT + 1):
            rival = plot.rival if slot == KEPT else plot.spin_track[slot]
            if rival >= 0 and (slot == KEPT or plot.spin[slot] > _CONTENDER):
                since[rival] = min(since[rival], start)
    for which in range(len(since)):
        if since[which] < math.inf and store.tracks[which].alive:
            count = _free_tail(store, which, since[which], freed, count)
    return hot[:doubtful], freed[:count]
