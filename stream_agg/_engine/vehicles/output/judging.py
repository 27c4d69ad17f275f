"""Which tracks are shown as vehicles, and under which ids."""

import numpy as np

from stream_agg._engine.vehicles.store.records import NONE
from stream_agg._engine.vehicles.store.window import PlotWindow

_SCANNER_PLOTS = 30  # recent ones, which with a revisit tell a scanning sensor from a person
_CONFIRMING = 3  # plots of a scanning sensor that make a vehicle
_BEYOND_DOUBT = 0.98  # an existence at which two will do
_SPIKE = 2  # plots


def scanning(sensors: np.ndarray) -> np.ndarray:
    return (sensors["revisit_s"] > 0) & (sensors["true"] + sensors["false"] > _SCANNER_PLOTS)


def to_show(summaries: np.ndarray, min_reports: int | None) -> np.ndarray:
    sizes, labels = summaries["end"] - summaries["start"], summaries["label"]
    believed = (summaries["existence"] > 0.5) | summaries["vouched"]
    if min_reports is None:
        confirmed = (sizes >= _CONFIRMING) | (summaries["serial"] != NONE) | summaries["vouched"]
        confirmed |= (sizes > 1) & (summaries["existence"] > _BEYOND_DOUBT)
        shown = summaries["sighted"] | (believed & confirmed)
    else:
        shown = (believed | (min_reports == 1)) & (sizes >= min_reports)
    return shown & ~_spikes(summaries, sizes) if labels.any() else shown


def _spikes(summaries: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Tracks of a few wild fixes, whose label has a much longer track elsewhere."""
    labels = summaries["label"]
    order = np.lexsort((-sizes, labels))
    longest = order[np.searchsorted(labels[order], labels)]
    came_back = summaries["last_seen"][longest] > summaries["last_seen"]
    few = (sizes <= _SPIKE) | (came_back & (4 * sizes <= sizes[longest]))
    return (labels != 0) & (sizes < sizes[longest]) & few


def name_tracks(
    window: PlotWindow,
    tracks: np.ndarray,
    summaries: np.ndarray,
    members: np.ndarray,
    shown: np.ndarray,
    next_serial: int,
) -> int:
    """An id goes to the track that holds most of its reports. Returns the next free serial."""
    serials = summaries["serial"].copy()
    order = np.lexsort((-summaries["votes"], serials))
    serials[order[1:][np.diff(serials[order]) == 0]] = NONE
    nameless = np.flatnonzero((serials == NONE) & shown)
    serials[nameless] = next_serial + np.arange(len(nameless))
    window.tracks["serial"][tracks] = serials
    borne = np.repeat(serials, summaries["end"] - summaries["start"])
    changed = np.flatnonzero(borne != members["serial"])
    window.plots["serial"][members["place"][changed]] = borne[changed]
    return next_serial + len(nameless)
