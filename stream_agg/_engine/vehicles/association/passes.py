"""The passes that bring a window's plots into tracks: a tick's, and one from nothing."""

import numpy as np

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
    """Anneal the new plots together with those of the due ones that are still in doubt."""
    hot = free = NO_PLOTS
    if len(due):
        hot, free = reheat(window.store, window.due, due, wait_s(window))
    plots, free = window.plots, np.sort(np.concatenate([free, new]))
    vouched = hot[plots["label"][hot] != 0]
    if len(free) + len(vouched):
        expect_all(plots, free, window.sensors, window.context)
        window.reserve_tracks(window.track_count + len(free) + len(hot) + 8)
        sweep(window.store, np.concatenate([free, vouched]), len(window.sensors))
        plots["home"][free] = plots["successor"][free] = NONE
        hot = np.concatenate([hot, free[plots["rival"][free] == CLASHED]])
    if len(hot):
        window.reserve_tracks(window.track_count + len(hot))
        scratch = np.empty((2, window.size), np.int64), np.empty((1, window.types.shape[1]))
        rearrange(window.store, window.in_time_order(hot), *scratch)
    close_tick(window.store, NO_PLOTS)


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
