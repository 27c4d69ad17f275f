"""Holds the picture against one sensor's looks, and that sensor against the others.

A sensor that sees 100 things in every look supports neither 600 vehicles nor none. Where the count
is far out, all that was learned is in doubt, for it was learned from that picture. So a fresh start
is tried, from the first guesses and from the way in which the plots drift as a whole: a car park
stands, and an evenly spaced column moves though each look lies on the last.
"""

import math

import numpy as np

from stream_agg._engine.vehicles.association.passes import recluster
from stream_agg._engine.vehicles.sensors.census import close_pairs, fates_of
from stream_agg._engine.vehicles.sensors.survey import LEAST_PLOTS, Survey
from stream_agg._engine.vehicles.store.records import ANONYMOUS, USUAL_STILL
from stream_agg._engine.vehicles.store.window import PlotWindow

SOUND, LOOKALIKE, BESIDE, OVERCOUNTED = range(4)  # what a review can find and not mend

# By hand
_MISCOUNT = 0.25  # a sensor that misses one vehicle in five reaches this with a true picture
_SLIGHT_MISCOUNT = 0.05
_BORNE_OUT = 0.6  # the share of its plots in other sensors' vehicles at which it merely misses some
_MENDED = 0.5  # the part of a miscount that a fresh start may leave
_MOSTLY_STILL = 0.95
_CALM = -2.0  # a log of the process noise
_DRIFTING = 0.05  # in top speeds
_AT_A_PLOT, _OVERCOUNT = 3.0, 2.0  # sigmas, and vehicles there for each plot
_BESIDE = 2.0  # in mean spacings
_ALIKE = 0.1  # velocities, as a squared difference over `speed2`
_LEAST_BESIDE, _BESIDE_SHARE = 4, 0.25  # vehicles
_CONFIRMING = 3  # plots


def _shown(fates: np.ndarray) -> np.ndarray:
    return (fates["real"] > 0.5) & (fates["kin"] + fates["others"] >= _CONFIRMING)


def _between_looks(window: PlotWindow, sensor: int, own: np.ndarray) -> float:
    """Its revisit; or the mean, if it looks at odd times and stamps each look alike; or 0."""
    if revisit_s := window.sensors["revisit_s"][sensor]:
        return float(revisit_s)
    stamps = np.unique(window.stamps[own])
    looks = sensor != ANONYMOUS and 1 < len(stamps) <= len(own) / LEAST_PLOTS
    return float(np.ptp(stamps)) / (len(stamps) - 1) if looks else 0.0


def _miscount(window: PlotWindow, own: np.ndarray, fates: np.ndarray, revisit_s: float) -> float:
    """The log of the vehicles for each plot of a look, plus the share of the plots in none."""
    shown, looks = _shown(fates), np.ptp(window.stamps[own]) / revisit_s + 1
    vehicles = (1 / fates["kin"][shown]).sum()
    return math.log(max(vehicles * looks / max(shown.sum(), 1), 1.0)) + 1 - shown.mean()


def try_a_fresh_start(window: PlotWindow, sensor: int, found: Survey, fates: np.ndarray) -> bool:
    """Returns whether it was made. The window must then be clustered again, with no past."""
    record, context = window.sensors[sensor], window.context[0]
    revisit_s, age = (
        _between_looks(window, sensor, found.every),
        context["tick"] - record["first_heard"],
    )
    if not revisit_s or record["fresh_at"] > context["tick"]:
        return False
    if (_shown(fates) & (fates["others"] > 0)).mean() > _BORNE_OUT:
        return False
    miscount = _miscount(window, found.every, fates, revisit_s)
    if miscount < _MISCOUNT and not _slips_through(window, found, miscount):
        return False
    record["fresh_at"] = context["tick"] + min(age, 4 * context["length"]) * (
        age > context["length"]
    )
    bar = _MENDED * _miscount(window, found.own, fates_of(window.store, found.own), revisit_s)
    best, own = None, found.sample.searchsorted(found.own)
    whole = _drift(window, found.every)[0]
    moves = _DRIFTING < np.linalg.norm(whole) / context["max_speed"] < 1
    for drift in [np.zeros(3), whole][: 1 + moves]:
        trial = window.sample(found.sample)
        _start_afresh(trial, sensor, revisit_s, drift)
        recluster(trial, 1)
        if (miscount := _miscount(trial, own, fates_of(trial.store, own), revisit_s)) < bar:
            best, bar = drift, miscount
    if best is not None:
        _start_afresh(window, sensor, revisit_s, best)
    return best is not None


def _slips_through(window: PlotWindow, found: Survey, miscount: float) -> bool:
    """Whether the plots drift otherwise than their tracks go, by more than misses explain."""
    own = found.every
    if miscount < _SLIGHT_MISCOUNT or len(own) > len(found.own):
        return False
    drift, variance = _drift(window, own)
    slip = drift - window.states["velocity"][own].mean(axis=0)
    return bool(
        slip @ slip > 9 * miscount * variance + (_DRIFTING * window.context["max_speed"][0]) ** 2
    )


def _drift(window: PlotWindow, own: np.ndarray) -> tuple[np.ndarray, float]:
    """The velocity of the plots' middle, and its variance were each look a sample by itself."""
    times, position = window.stamps[own] - window.stamps[own].mean(), window.plots["position"][own]
    position, span2 = position - position.mean(axis=0), times @ times + 1e-9
    return times @ position / span2, float((position**2).sum() / len(own) / span2)


def _start_afresh(window: PlotWindow, sensor: int, revisit_s: float, drift: np.ndarray) -> None:
    record, context = window.sensors[sensor], window.context[0]
    for name in ("log_noise", "noise_ceiling", "time_variance", "false", "graded"):
        record[name] = 0.0
    context["usual_gap"] = min(context["usual_gap"], revisit_s)
    context["births"], context["gap_shape"], context["detection"] = 0.0, 10.0, 0.9
    context["log_process_noise"], context["settled"] = _CALM, -math.inf
    context["still"], context["flows"] = (USUAL_STILL, 1) if drift.any() else (_MOSTLY_STILL, 0)
    flow = context["flow"][0]
    flow["position"] = window.plots["position"][window.live].mean(axis=0)
    flow["velocity"], flow["support"], flow["agreement"] = drift, 1.0, 1.0


def _at_present(window: PlotWindow, tracks: np.ndarray, time: float) -> tuple[np.ndarray, ...]:
    states = window.states[window.tracks["tail"][tracks]]
    ahead = (time - states["time"])[:, None]
    return states["position"] + ahead * states["velocity"], states["velocity"].copy()


def _sole_tracks(fates: np.ndarray) -> np.ndarray:
    return np.unique(fates["track"][_shown(fates) & (fates["others"] == 0)])


def overcount(window: PlotWindow, sensor: int, found: Survey, fates: np.ndarray) -> float:
    """How many of its vehicles stand at each plot of its last look, if that is too many."""
    revisit_s, stamps = _between_looks(window, sensor, found.every), window.stamps[found.every]
    if not revisit_s or _miscount(window, found.every, fates, revisit_s) < math.log(_OVERCOUNT):
        return 0.0
    plots = window.plots[found.every[stamps > stamps.max() - 0.9 * revisit_s]]
    sole = np.unique(fates["track"][(fates["real"] > 0.5) & (fates["others"] == 0)])
    places = _at_present(window, sole, plots["time"].mean())[0]
    reach_m = _AT_A_PLOT * math.sqrt(np.median(plots["vagueness"]))
    near = len(set(close_pairs(places, plots["position"].copy(), reach_m)[0].tolist()))
    return near / len(plots) if near > _OVERCOUNT * len(plots) + _LEAST_BESIDE else 0.0


def share_beside(window: PlotWindow, found: Survey) -> float:
    """The share of its vehicles that no other sensor sees, beside like ones that it does not."""
    context, tracks, mine = window.context[0], window.tracks, fates_of(window.store, found.own)
    ours, theirs = _sole_tracks(mine), _sole_tracks(fates_of(window.store, found.above))
    (here, our_way), (there, their_way) = (
        _at_present(window, own, context["now"]) for own in (ours, theirs)
    )
    rows, at, _ = close_pairs(here, there, _BESIDE / math.sqrt(context["density"]))
    one, other = ours[rows], theirs[at]
    alike = ((our_way[rows] - their_way[at]) ** 2).sum(axis=1) < _ALIKE * context["speed2"]
    alike &= (window.types[one] * window.types[other]).mean(axis=1) > 0.5 / window.types.shape[
        1
    ] ** 2
    sides = tracks["affiliation"][[one, other]]
    alike &= (sides[0] == sides[1]) | (sides.min(axis=0) == 0)
    count = min(len(set(one[alike].tolist())), len(set(other[alike].tolist())))
    share = count / max(len(set(mine["track"][_shown(mine)].tolist())), 1)
    return share if count >= _LEAST_BESIDE and share > _BESIDE_SHARE else 0.0
