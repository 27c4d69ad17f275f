"""Keeps what a reheating did only where conflict fell. A pass forwards in time can also do harm.

Tracks that passed plots to each other are judged together, and apart from all others.
"""

import math

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.ordering import root_of
from stream_agg._engine.vehicles.association.coupling import set_guide
from stream_agg._engine.vehicles.motion.arrivals import silence
from stream_agg._engine.vehicles.store.records import GUIDE, NONE, TrackStore
from stream_agg._engine.vehicles.store.tracks import attach, detach, recount, worth

_MARGIN = -1.2  # chosen by search. Guides are only a pseudo-likelihood, so a small loss may pass

# A freed plot, as it stood.
FORMER = np.dtype(
    [("place", "i8"), ("track", "i8"), ("previous", "i8"), ("guide", GUIDE)], align=True
)


@lean
def _judged_worth(store: TrackStore, which: int) -> float:
    """Minus the track's weight of conflict."""
    track = store.tracks[which]
    if track.size == 0:
        return 0.0
    quiet = silence(store.states[track.tail], store.plots[track.tail], store.context[0].judged_at)
    return worth(track.score + quiet)


@lean
def note_worth(store: TrackStore, which: int) -> None:
    """Call it before a reheating changes a track."""
    if math.isnan(store.tracks[which].former_worth):
        store.tracks[which].former_worth = _judged_worth(store, which)


@kernel
def undo_losses(store: TrackStore, formers: np.ndarray) -> None:
    """`formers` are in time order."""
    count = store.context[0].track_end
    gains, parents, mixed = np.empty(count), np.empty(count, np.int64), np.empty(count, np.int64)
    for which in range(count):
        before, gains[which] = store.tracks[which].former_worth, 0.0
        parents[which], mixed[which] = which, 0
        if store.tracks[which].alive and not math.isnan(before):
            gains[which] = _judged_worth(store, which) - before
    _undo(store, formers, gains, parents, mixed)
    for former in formers:
        plot = store.plots[former.place]
        plot.home = plot.successor = NONE
        store.context[0].unrest += int(store.nodes[former.place].previous != former.previous)


@lean
def _undo(
    store: TrackStore,
    formers: np.ndarray,
    gains: np.ndarray,
    parents: np.ndarray,
    mixed: np.ndarray,
) -> None:
    """The last two are a union-find, in which each track is its own parent and none is mixed."""
    plots, nodes = store.plots, store.nodes
    for former in formers:
        one, other = root_of(parents, former.track), root_of(parents, nodes[former.place].track)
        if one != other:
            parents[other] = one
            gains[one] += gains[other]
            mixed[one] = 1
    for former in formers:
        node, root = nodes[former.place], root_of(parents, former.track)
        if mixed[root] and node.track != former.track:
            node.doubt = max(node.doubt, 1 / (1 + math.exp(min(abs(gains[root]), 50.0))))
            plots[former.place].rival = former.track if gains[root] > _MARGIN else node.track
        if mixed[root] and gains[root] <= _MARGIN:
            detach(store, former.place)
    for which in range(len(parents)):
        root = root_of(parents, which)
        if mixed[root] and gains[root] <= _MARGIN:
            recount(store, which)
    for former in formers:
        if nodes[former.place].track < 0:
            set_guide(plots[former.place].guide, former.guide)
            attach(store, former.track, former.place, False)
