"""Keeps what a reheating did only where conflict fell. A pass forwards in time can also do harm.

Tracks that passed plots to each other are judged together, and apart from all others.
"""

import math

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.vehicles.association.coupling import set_guide
from stream_agg._engine.vehicles.motion.arrivals import silence
from stream_agg._engine.vehicles.store.records import GUIDE, TrackStore
from stream_agg._engine.vehicles.store.tracks import attach, detach, recount, worth

_MARGIN = -1.2  # chosen by search. Guides are only a pseudo-likelihood, so a small loss may pass

# A freed plot, as it stood.
FORMER = np.dtype([("place", "i8"), ("track", "i8"), ("guide", GUIDE)], align=True)


@kernel
def track_worths(store: TrackStore, now: float, worths: np.ndarray) -> None:
    """Minus the weight of conflict of each track, whose silence counts up to `now`."""
    for which in range(len(worths)):
        track, worths[which] = store.tracks[which], 0.0
        if track.alive and track.size:
            quiet = silence(store.states[track.tail], store.plots[track.tail], now)
            worths[which] = worth(track.score + quiet)


@lean
def _root(parents: np.ndarray, which: int) -> int:
    while parents[which] != which:
        parents[which] = parents[parents[which]]
        which = parents[which]
    return which


@kernel
def undo_losses(
    store: TrackStore,
    formers: np.ndarray,
    gains: np.ndarray,
    parents: np.ndarray,
    mixed: np.ndarray,
) -> None:
    """`formers` are in time order, and `gains` are in each track's worth.

    The last two are room for a union-find: each track is its own parent, and none is mixed.
    """
    plots = store.plots
    for former in formers:
        one, other = _root(parents, former.track), _root(parents, plots[former.place].track)
        if one != other:
            parents[other] = one
            gains[one] += gains[other]
            mixed[one] = True
    for former in formers:
        plot, root = plots[former.place], _root(parents, former.track)
        if mixed[root] and plot.track != former.track:
            plot.doubt = max(plot.doubt, 1 / (1 + math.exp(min(abs(gains[root]), 50.0))))
            plot.rival = former.track if gains[root] > _MARGIN else plot.track
        if mixed[root] and gains[root] <= _MARGIN:
            detach(store, former.place)
    for which in range(len(parents)):
        root = _root(parents, which)
        if mixed[root] and gains[root] <= _MARGIN:
            recount(store, which)
    for former in formers:
        if plots[former.place].track < 0:
            set_guide(plots[former.place].guide, former.guide)
            attach(store, former.track, former.place)
