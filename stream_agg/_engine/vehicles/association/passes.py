"""The passes that bring a window's plots into tracks: a tick's, and one from nothing."""

import numpy as np

from stream_agg._engine.vehicles.association.acceptance import FORMER, track_worths, undo_losses
from stream_agg._engine.vehicles.association.moves import rearrange
from stream_agg._engine.vehicles.association.reheating import reheat
from stream_agg._engine.vehicles.association.sweep import CLASHED, sweep
from stream_agg._engine.vehicles.sensors.expectation import expect_all
from stream_agg._engine.vehicles.store.records import NONE
from stream_agg._engine.vehicles.store.tracks import close_tick
from stream_agg._engine.vehicles.store.window import PlotWindow

NO_PLOTS = np.zeros(0, np.int64)

# Chosen by search: how long it takes for more reports to say whether a choice was right.
_WAIT_GAPS = 1.1
_WAIT_WINDOWS = 0.075


def wait_s(window: PlotWindow) -> float:
    context = window.context[0]
    return float(min(_WAIT_GAPS * context["usual_gap"], _WAIT_WINDOWS * context["length"]))


def settle(window: PlotWindow, new: np.ndarray, due: np.ndarray) -> None:
    """Anneal again those of the due plots that are still in doubt, and then the new ones."""
    hot = NO_PLOTS
    if len(due):
        context = window.context[0]
        hot = _reheat(window, due, context["now"] - context["tick_s"] * bool(len(new)))
    if len(new):
        _anneal(window, new, NO_PLOTS)
        hot = np.concatenate([hot, new[window.plots["rival"][new] == CLASHED]])
    if len(hot):
        window.reserve_tracks(window.track_count + len(hot))
        scratch = np.empty((2, window.size), np.int64), np.empty((1, window.types.shape[1]))
        rearrange(window.store, window.in_time_order(hot), *scratch)
    close_tick(window.store, NO_PLOTS)


def _anneal(window: PlotWindow, free: np.ndarray, labelled: np.ndarray) -> None:
    expect_all(window.plots, free, window.sensors, window.context)
    window.reserve_tracks(window.track_count + len(free) + 8)
    sweep(window.store, np.concatenate([free, labelled]), len(window.sensors))


def _reheat(window: PlotWindow, due: np.ndarray, now: float) -> np.ndarray:
    """Returns the plots that were in doubt. Every plot up to `now` is in a track."""
    before, plots = _worths(window, now), window.plots
    hot, free = reheat(window.store, window.due, due, wait_s(window))
    free, labelled = window.in_time_order(np.sort(free)), hot[plots["label"][hot] != 0]
    if len(free) + len(labelled):
        formers = np.empty(len(free), FORMER)
        formers["place"], formers["track"] = free, plots["home"][free]
        formers["guide"], plots["guide"]["span"][free] = plots["guide"][free], 0.0
        _anneal(window, free, labelled)
        gains = _worths(window, now)
        gains[: len(before)] -= before
        undo_losses(window.store, formers, gains, np.arange(len(gains)), np.zeros(len(gains), bool))
        plots["home"][free] = plots["successor"][free] = NONE
    return hot


def _worths(window: PlotWindow, now: float) -> np.ndarray:
    worths = np.empty(len(window.tracks))
    track_worths(window.store, now, worths)
    return worths


def recluster(window: PlotWindow, reheats: int, keep_past: bool = True) -> None:
    """Forget every spin, and anneal the whole window. What tracks had before it may be kept."""
    places, plots, tracks = window.live, window.plots, window.tracks
    if not keep_past:
        window.bases["reports"] = 0
    tracks["alive"] &= window.bases["reports"] > 0
    tracks["head"] = tracks["tail"] = NONE
    tracks["size"] = tracks["labelled"] = 0
    tracks["score"], window.types[:] = tracks["past_score"], window.past_types
    plots["track"] = plots["spin_track"] = plots["home"] = plots["successor"] = NONE
    plots["guide"]["span"] = 0.0
    visits, due = plots["visits"].copy(), window.due.copy()
    settle(window, places, NO_PLOTS)
    for turn in range(reheats):
        plots["visits"] = turn
        settle(window, NO_PLOTS, places)
    plots["visits"], window.due[:] = visits, due


def total_worth(window: PlotWindow) -> float:
    """Minus the weight of conflict of the whole window."""
    return float(np.logaddexp(window.tracks["score"][window.tracks["alive"] > 0], 0).sum())
