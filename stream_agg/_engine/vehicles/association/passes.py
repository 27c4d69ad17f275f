"""The passes that bring a window's plots into tracks: a tick's, and one from nothing."""

import numpy as np

from stream_agg._engine.vehicles.association.acceptance import undo_losses
from stream_agg._engine.vehicles.association.moves import rearrange
from stream_agg._engine.vehicles.association.reheating import reheat
from stream_agg._engine.vehicles.association.sweep import sweep
from stream_agg._engine.vehicles.store.records import NONE, TrackStore
from stream_agg._engine.vehicles.store.window import PlotWindow

NO_PLOTS = np.zeros(0, np.int64)


def settle(window: PlotWindow, new: np.ndarray, due: np.ndarray) -> None:
    """Anneal again those of the due plots that are still in doubt, and then the new ones."""
    hot, store = NO_PLOTS, window.store
    if len(due):
        hot, places, formers = reheat(store, window.due, due, len(new))
        if len(places):
            store = _with_room(window, store, len(places))
            sweep(store, window.sensors, places)
            undo_losses(store, formers)
    # A plot may start a track, and then be parted from it with the rest of its label.
    store = _with_room(window, store, 2 * len(new) + len(hot))
    if len(new):
        sweep(store, window.sensors, new)
    rearrange(store, hot, new)


def _with_room(window: PlotWindow, store: TrackStore, more_tracks: int) -> TrackStore:
    window.reserve_tracks(window.context[0]["track_end"] + more_tracks)
    return store if store.tracks is window.tracks else window.store


def recluster(window: PlotWindow, reheats: int, keep_past: bool = True) -> None:
    """Forget every spin, and anneal the whole window. What tracks had before it may be kept."""
    places, plots, nodes, tracks = window.live, window.plots, window.nodes, window.tracks
    if not keep_past:
        window.bases["reports"] = 0
    tracks["alive"] &= window.bases["reports"] > 0
    tracks["head"] = tracks["tail"] = NONE
    tracks["size"] = tracks["labelled"] = 0
    tracks["score"], window.types[:] = tracks["past_score"], window.past_types
    nodes["track"] = plots["spin_track"] = plots["home"] = plots["successor"] = NONE
    plots["guide"]["span"] = 0.0
    visits, due = nodes["visits"].copy(), window.due.copy()
    settle(window, places, NO_PLOTS)
    for turn in range(reheats):
        nodes["visits"] = turn
        settle(window, NO_PLOTS, places)
    nodes["visits"], window.due[:] = visits, due


def total_worth(window: PlotWindow) -> float:
    """Minus the weight of conflict of the whole window."""
    return float(np.logaddexp(window.tracks["score"][window.tracks["alive"] > 0], 0).sum())
