"""The passes that bring a window's plots into tracks: a tick's, and one from nothing."""

import numpy as np

from stream_agg._compiled import kernel
from stream_agg._engine.vehicles.association.acceptance import undo_losses
from stream_agg._engine.vehicles.association.moves import rearrange
from stream_agg._engine.vehicles.association.reheating import reheat
from stream_agg._engine.vehicles.association.sweep import sweep
from stream_agg._engine.vehicles.classification.opinions import leading_side, score_of_sides
from stream_agg._engine.vehicles.store.records import KEPT, NONE, SAYINGS, TrackStore
from stream_agg._engine.vehicles.store.window import PlotWindow

NO_PLOTS = np.zeros(0, np.int64)


def settle(window: PlotWindow, new: np.ndarray, due: np.ndarray) -> None:
    """Anneal again those of the due plots that are still in doubt, and then the new ones."""
    hot = NO_PLOTS
    if len(due):
        hot, places, formers = reheat(window.store, window.due, due, len(new))
        if len(places):
            store = window.store_with_room(len(places))
            sweep(store, window.sensors, places)
            undo_losses(store, formers)
    # A plot may start a track, and then be parted from it with the rest of its label.
    store = window.store_with_room(2 * len(new) + len(hot))
    if len(new):
        sweep(store, window.sensors, new)
    rearrange(store, hot, new)


def recluster(window: PlotWindow, reheats: int, keep_past: bool = True) -> None:
    """Forget every spin, and anneal the whole window. What tracks had before it may be kept."""
    _forget_spins(window.store, keep_past)
    places, visits = window.live, window.nodes["visits"]
    kept = visits.copy(), window.due.copy()
    settle(window, places, NO_PLOTS)
    for turn in range(reheats):
        visits[:] = turn
        settle(window, NO_PLOTS, places)
    visits[:], window.due[:] = kept


@kernel
def _forget_spins(store: TrackStore, keep_past: bool) -> None:
    for which in range(store.context[0].track_end):
        track, base = store.tracks[which], store.bases[which]
        base.reports *= keep_past
        track.alive &= base.reports > 0
        track.head = track.tail = NONE
        track.size, track.labelled, track.score = 0, 0, track.past_score
        for side in range(SAYINGS):
            track.sides[side] = 0
        track.score += score_of_sides(track, 0)
        track.affiliation = leading_side(track)
        for name in range(store.types.shape[1]):
            store.types[which, name] = store.past_types[which, name]
    for place in range(len(store.nodes)):
        plot = store.plots[place]
        if store.nodes[place].live:
            store.nodes[place].track = plot.home = plot.successor = NONE
            plot.guide.span = 0.0
            for slot in range(KEPT):
                plot.spin_track[slot] = NONE


def total_worth(window: PlotWindow) -> float:
    """Minus the weight of conflict of the whole window."""
    return float(np.logaddexp(window.tracks["score"][window.tracks["alive"] > 0], 0).sum())
