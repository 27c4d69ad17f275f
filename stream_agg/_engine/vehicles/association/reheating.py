"""Which spins are freed again. A plot in doubt takes its track's tail with it, and its rivals'.

So a whole stretch of tracks can be dealt out anew, in the light of what came after. A spin is
frozen when it is decided or old.
"""

import math

import numpy as np

from stream_agg._compiled import inner, kernel, lean
from stream_agg._compiled.memory import prefetch
from stream_agg._engine.ordering import rising
from stream_agg._engine.vehicles.association.acceptance import FORMER, note_worth
from stream_agg._engine.vehicles.association.coupling import set_guide
from stream_agg._engine.vehicles.motion.vectors import apart2, vector
from stream_agg._engine.vehicles.store.records import (
    AHEAD,
    KEPT,
    NODE_SIZE,
    NONE,
    SPOT_SIZE,
    Record,
    TrackStore,
)
from stream_agg._engine.vehicles.store.tracks import detach, in_time_order, recount_all

# Chosen by search or by hand; docs/method.md says on what.
VISITS = 3  # how often a plot in doubt is reheated, at doubling intervals
_WAIT_GAPS = 1.1
_WAIT_WINDOWS = 0.075
_DOUBT = 0.02
_CALM_DOUBT = 0.35  # the same in a calm area
_CALM, _RESTLESS = 0.003, 0.007  # shares of an area's plots that reheating moves
_UNREST_MEMORY = 0.25  # windows
_YOUNG_MEMORY = 4_000  # plots
_FIRST_UNREST = 5.0  # plots, so that a few cannot show an area to be calm
_JOLT = 0.0  # a score below this is a surprise
_YOUNG = 4  # plots
_YOUNG_DOUBT = 0.4  # at a first visit
_CONTENDER = 0.001  # the least value in a spin that frees that track too

_HOP = 9.0  # in variances
_HOP_MEMORY = 6  # plots
_UNDER_WAY = 3.0  # in hops², the distance from an earlier plot that ends the search,
_STEADY = 0.1  # in a calm area, if the hardest mode has less weight than this
_LONGEST_TAIL = 64  # plots; an earlier one is frozen whatever its age


@lean
def judge_calm(context: Record) -> None:
    """Where second thoughts seldom change anything, less doubt is worth the work."""
    fade = math.exp(-context.tick_s / (_UNREST_MEMORY * context.length))
    if context.tick - context.began < context.length:
        # First guesses are often put right. A large area has plots enough to forget that sooner.
        fade = min(fade, _YOUNG_MEMORY / (context.taken + 1))
    context.unrest, context.taken = fade * context.unrest, fade * context.taken
    share = (context.unrest + _FIRST_UNREST) / (context.taken + 1)
    context.calm = min(max(math.log(_RESTLESS / share) / math.log(_RESTLESS / _CALM), 0.0), 1.0)


@lean
def hopped_back(store: TrackStore, place: int) -> bool:
    """Whether it lies far from the last plot and near an earlier one, as if of two that stand."""
    plot, node = store.plots[place], store.nodes[place]
    earlier = node.previous
    if earlier == NONE or node.label:
        return False
    last, here = store.plots[earlier], vector(plot.position)
    hop2 = apart2(here, vector(last.position))
    steady = node.hard < _STEADY * store.context[0].calm
    for _ in range(_HOP_MEMORY if hop2 > _HOP * (plot.variance[0, 0] + last.variance[0, 0]) else 0):
        earlier = store.nodes[earlier].previous
        if earlier == NONE:
            break
        away2 = apart2(here, vector(store.plots[earlier].position))
        if 9 * away2 < hop2 or (steady and away2 > _UNDER_WAY * hop2):
            return away2 < hop2
    return False


@lean
def _unease(store: TrackStore, node: Record) -> float:
    """The doubt in its spin, or more if it or the next was a surprise, or its track is young."""
    size, surprise = store.tracks[node.track].size, node.score < _JOLT
    first = node.previous == NONE and store.bases[node.track].reports == 0
    if (surprise and not first) or (node.next != NONE and store.nodes[node.next].score < _JOLT):
        return 1.0
    young = size <= _YOUNG and store.bases[node.track].reports == 0
    if first and size > 1 and (young or surprise or node.label != 0):
        return 1.0  # a new vehicle may be an old one that was lost
    if (young and (size > 1 or node.visits == 1)) or (first and surprise):
        return max(node.doubt, _YOUNG_DOUBT / node.visits**2)
    return node.doubt


@lean
def wait_s(context: Record) -> float:
    """How long it takes for more reports to say whether a choice was right."""
    return min(_WAIT_GAPS * context.usual_gap, _WAIT_WINDOWS * context.length)


@lean
def _book(node: Record, context: Record) -> float:
    context.taken += int(node.visits == 0)
    node.visits += 1
    return context.tick + wait_s(context) * (1 << node.visits) if node.visits < VISITS else math.inf


@lean
def _free_tail(store: TrackStore, which: int, since: float, freed: np.ndarray, count: int) -> int:
    """Detach the plots from a time on, but for those with a label. The track must be recounted."""
    place, successor = store.tracks[which].tail, NONE
    note_worth(store, which)
    for _ in range(_LONGEST_TAIL):
        if place == NONE or store.nodes[place].time < since:
            break
        node = store.nodes[place]
        if not node.label:
            detach(store, place)
            store.plots[place].successor, successor = successor, place
            freed[count] = place
            count += 1
        place = node.previous
    return count


@inner
def _formers(store: TrackStore, freed: np.ndarray) -> np.ndarray:
    """In time order, and then in that of memory. Their guides are taken from the plots."""
    keys, places = np.empty(len(freed)), np.empty(len(freed), np.int64)
    for i in range(len(freed)):
        keys[i] = freed[i]
    order, formers = rising(keys), np.empty(len(freed), FORMER)
    for i in range(len(freed)):
        places[i] = freed[order[i]]
    places = in_time_order(store.nodes, places)
    for i in range(len(freed)):
        plot, node, former = store.plots[places[i]], store.nodes[places[i]], formers[i]
        former.place, former.track, former.previous = places[i], plot.home, node.previous
        set_guide(former.guide, plot.guide)
        plot.guide.span = 0.0
    return formers


@lean
def _prefetch_visit(store: TrackStore, places: np.ndarray, i: int) -> None:
    """What `hopped_back` reads, as far as each link of the chain has come in."""
    far, near = places[min(i + 2 * AHEAD, len(places) - 1)], places[min(i + AHEAD, len(places) - 1)]
    prefetch(store.nodes, far, NODE_SIZE)
    prefetch(store.plots, far, SPOT_SIZE)
    prefetch(store.nodes, store.nodes[near].previous, NODE_SIZE)
    prefetch(store.plots, store.nodes[near].previous, SPOT_SIZE)


@kernel
def reheat(
    store: TrackStore, due: np.ndarray, places: np.ndarray, waiting: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Visit plots whose turn has come, while so many new ones are still in no track.

    Returns those in doubt, those to be swept, and how the freed ones among these stood.
    """
    context, since = store.context[0], np.empty(store.context[0].track_end)
    context.judged_at = context.now - (context.tick_s if waiting else 0.0)
    hot, freed = np.empty(len(places), np.int64), np.empty(len(store.plots), np.int64)
    for which in range(len(since)):
        since[which], store.tracks[which].former_worth = math.inf, math.nan
    doubtful = count = 0
    bar = _DOUBT * (_CALM_DOUBT / _DOUBT) ** context.calm
    for i in range(len(places)):
        _prefetch_visit(store, places, i)
        place = places[i]
        plot, node = store.plots[place], store.nodes[place]
        due[place] = _book(node, context)
        unease = _unease(store, node)
        in_doubt = unease > bar
        if in_doubt or hopped_back(store, place):
            hot[doubtful] = place
            doubtful += 1
        elif unease < (bar - _DOUBT) / 2:
            due[place] = math.inf
        if not in_doubt:
            continue
        start = math.inf if plot.label else plot.time - plot.exclusion_s
        since[node.track] = min(since[node.track], start)
        for slot in range(KEPT + 1):
            rival = plot.rival if slot == KEPT else plot.spin_track[slot]
            if 0 <= rival < len(since) and (slot == KEPT or plot.spin[slot] > _CONTENDER):
                since[rival] = min(since[rival], start)
    shortened, cut = np.empty(len(since), np.int64), 0
    for which in range(len(since)):
        if since[which] < math.inf and store.tracks[which].alive:
            count = _free_tail(store, which, since[which], freed, count)
            shortened[cut], cut = which, cut + 1
    recount_all(store, shortened[:cut])
    formers = _formers(store, freed[:count])
    for i in range(count):
        freed[i] = formers[i].place
    for place in hot[:doubtful]:
        if store.plots[place].label:
            freed[count], count = place, count + 1
    return hot[:doubtful], freed[:count], formers
