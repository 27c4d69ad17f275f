"""What the plots show before they are in any track, so that no mistake of the engine can feed it:
how thickly vehicles stand, and when each sensor looks."""

import math
from typing import NamedTuple

import numpy as np

_SAMPLES = 8
_NEAREST = 14  # vehicles that a density is measured over; chosen by search
_AROUND = 60  # plots that a place's looks are read from

# In revisits: gaps within a look end at the first, and those between looks lie between the others.
_WITHIN, _EARLY, _LATE = 0.2, 0.7, 1.3
_EXCLUSION = 0.4
_MOST_IRREGULAR = 0.15
_LEAST_DUTY = 0.15  # the share of the time that must pass in regular gaps


class Looks(NamedTuple):
    revisit_s: float
    exclusion_s: float


def spread_over(count: int, samples: int) -> np.ndarray:
    """Some indices below `count`, at even steps."""
    taken = min(count, samples)
    return (2 * np.arange(taken) + 1) * count // (2 * max(taken, 1))


def vehicle_density(times: np.ndarray, positions: np.ndarray, context: np.void) -> float:
    """Vehicles on a square metre, around a typical one. A usual gap holds one plot of each."""
    ages = times.max() - times
    gaps = min(max(ages.max() / context["usual_gap"], 1.0), 2.0)
    recent = positions[ages <= 2 * context["usual_gap"]]
    apart2 = ((recent[spread_over(len(recent), _SAMPLES), None] - recent) ** 2).sum(axis=2)
    nearest, farthest2 = int(_NEAREST * gaps), (context["max_speed"] * context["length"] / 2) ** 2
    radius2 = np.full(len(apart2), farthest2)
    if len(recent) > nearest:
        radius2 = np.clip(np.partition(apart2, nearest, axis=1)[:, nearest], 1e-6, farthest2)
    within = np.maximum(np.minimum((apart2 <= radius2[:, None]).sum(axis=1), nearest) / gaps, 1)
    return float(np.exp(np.log(within / (math.pi * radius2)).mean()))


def longest_scan(scans: np.ndarray, stamps: np.ndarray) -> float:
    """The longest time that one given scan spans."""
    order = np.lexsort((stamps, scans))
    starts = np.flatnonzero(np.append(True, np.diff(scans[order]) != 0))
    return float((np.maximum.reduceat(stamps[order], starts) - stamps[order][starts]).max())


def find_looks(plots: np.ndarray, places: np.ndarray, speed2: float) -> Looks | None:
    """One sensor's revisit, or None if it keeps none.

    A scanning sensor looks at a place at regular times. So the stamps of the plots near a place
    come in bunches, with a void between them, however long the whole sweep takes.
    """
    stamps, positions = plots["stamp"][places], plots["position"][places]
    around = []
    for at in spread_over(len(places), _SAMPLES):
        apart2 = ((positions - positions[at]) ** 2).sum(axis=1)
        apart2 += 0.25 * speed2 * (stamps - stamps[at]) ** 2
        near = (
            np.argpartition(apart2, _AROUND)[:_AROUND]
            if len(places) > _AROUND
            else np.arange(len(places))
        )
        around.append(np.sort(near))
    gaps = np.sort(np.concatenate([np.diff(np.sort(stamps[near])) for near in around]))
    revisit = _revisit(gaps)
    if revisit is None:
        return None
    within = gaps[gaps < _WITHIN * revisit]
    if np.count_nonzero(within) <= 0.05 * len(gaps):
        return Looks(revisit, 0.0)
    repeats = np.mean([_repeated(plots[places[near]], _WITHIN * revisit) for near in around])
    return Looks(revisit, _EXCLUSION * revisit * (repeats < 0.8))


def _revisit(gaps: np.ndarray) -> float | None:
    """The shortest gap that is common and has a void below it. `gaps` are sorted."""
    passed = np.append(0.0, gaps.cumsum())
    void, early, late = (np.searchsorted(gaps, part * gaps) for part in (_WITHIN, _EARLY, _LATE))
    regular = passed[late] - passed[early] > _LEAST_DUTY * passed[-1]
    regular &= (early - void <= _MOST_IRREGULAR * (late - early)) & (
        2 * (late - early) >= len(gaps) - late
    )
    if not regular.any():
        return None
    first = int(regular.argmax())
    return float(np.median(gaps[early[first] : late[first]]))


def _repeated(plots: np.ndarray, within_s: float) -> float:
    """The share of plots with a twin in their bunch, as in a burst of frames."""
    lag = np.abs(plots["stamp"][:, None] - plots["stamp"])
    offset = plots["position"][:, None] - plots["position"]
    east, north = ((offset * plots[name]).sum(axis=2) for name in ("east", "north"))
    (cos, sin), (major, minor) = plots["axis"].T, plots["variance"][:, 1].T
    miss2 = (cos * east + sin * north) ** 2 / major + (cos * north - sin * east) ** 2 / minor
    return float(((lag > 0) & (lag < within_s) & (miss2 < 8)).any(axis=1).mean())
