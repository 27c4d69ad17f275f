"""What the plots show before they are in any track, so that no mistake of the engine can feed it:
how thickly vehicles stand, and when each sensor looks."""

import math

import numpy as np

from stream_agg._compiled import inner, kernel, lean
from stream_agg._engine.ordering import least, rising, spread
from stream_agg._engine.vehicles.motion.vectors import apart2, dot, minus, vector
from stream_agg._engine.vehicles.store.records import Record

_SAMPLES = 8
_NEAREST = 14  # vehicles that a density is measured over; chosen by search
_AROUND = 60  # plots that a place's looks are read from

# In revisits: gaps within a look end at the first, and those between looks lie between the others.
_WITHIN, _EARLY, _LATE = 0.2, 0.7, 1.3
_EXCLUSION = 0.4
_BRIEF = 0.1  # windows
_MOST_IRREGULAR = 0.15
_LEAST_DUTY = 0.15  # the share of the time that must pass in regular gaps


@kernel
def vehicle_density(plots: np.ndarray, stamps: np.ndarray, context: np.ndarray) -> float:
    """Vehicles on a square metre, around a typical one. A usual gap holds one plot of each."""
    usual_gap, first, last = context[0].usual_gap, math.inf, -math.inf
    for place in range(len(stamps)):
        if stamps[place] < math.inf:
            first, last = min(first, plots[place].time), max(last, plots[place].time)
    recent, count = np.empty(len(stamps), np.int64), 0
    for place in range(len(stamps)):
        if stamps[place] < math.inf and last - plots[place].time <= 2 * usual_gap:
            recent[count], count = place, count + 1
    gaps, samples = min(max((last - first) / usual_gap, 1.0), 2.0), min(count, _SAMPLES)
    nearest, farthest2 = int(_NEAREST * gaps), (context[0].max_speed * context[0].length / 2) ** 2
    distances, total = np.empty(count), 0.0
    for sample in range(samples):
        centre = vector(plots[recent[spread(sample, samples, count)]].position)
        for i in range(count):
            distances[i] = apart2(vector(plots[recent[i]].position), centre)
        near, radius2, within = least(distances, nearest + 1), farthest2, 0
        if count > nearest:
            radius2 = min(max(distances[near[0]], 1e-6), farthest2)
        for i in near:
            within += int(distances[i] <= radius2)
        total += math.log(max(min(within, nearest) / gaps, 1.0) / (math.pi * radius2))
    return math.exp(total / samples)


def longest_scan(scans: np.ndarray, stamps: np.ndarray) -> float:
    """The longest time that one given scan spans."""
    order = np.lexsort((stamps, scans))
    starts = np.flatnonzero(np.append(True, np.diff(scans[order]) != 0))
    return float((np.maximum.reduceat(stamps[order], starts) - stamps[order][starts]).max())


@inner
def find_looks(
    plots: np.ndarray, places: np.ndarray, spots: np.ndarray, context: Record
) -> tuple[float, float]:
    """One sensor's revisit and exclusion, or 0. `spots` holds its plots' positions and stamps.

    A scanning sensor looks at a place at regular times. So the stamps of the plots near a place
    come in bunches, with a void between them, however long the whole sweep takes.
    """
    if not len(places):
        return 0.0, 0.0
    revisit, exclusion, span = _looks_around(plots, places, spots, context.speed2)
    if not revisit and span < _BRIEF * context.length:
        # In a car park, all the plots nearest to one in place and time are of its own look.
        revisit, exclusion, span = _looks_around(plots, places, spots, 0.0)
    return revisit, exclusion


@inner
def _looks_around(
    plots: np.ndarray, places: np.ndarray, spots: np.ndarray, speed2: float
) -> tuple[float, float, float]:
    """Also returns the mean time that the plots around a place span."""
    samples, size = _SAMPLES if len(places) > _AROUND else 1, min(len(places), _AROUND)
    around, gaps = np.empty((samples, size), np.int64), np.empty(samples * (size - 1))
    distances, stamps = np.empty(len(places)), np.empty(size)
    for sample in range(samples):
        at = spread(sample, samples, len(places))
        centre = vector(spots[at])
        for i in range(len(places)):
            distances[i] = apart2((spots[i, 0], spots[i, 1], spots[i, 2]), centre)
            distances[i] += 0.25 * speed2 * (spots[i, 3] - spots[at, 3]) ** 2
        near = least(distances, size)
        for i in range(size):
            around[sample, i], stamps[i] = places[near[i]], spots[near[i], 3]
        order = rising(stamps)
        for i in range(size - 1):
            gaps[sample * (size - 1) + i] = stamps[order[i + 1]] - stamps[order[i]]
    revisit, within, repeats, span = _revisit(gaps), 0, 0.0, 0.0
    for gap in gaps:
        within, span = within + int(0 < gap < _WITHIN * revisit), span + gap / samples
    if within <= 0.05 * len(gaps):
        return revisit, 0.0, span
    for sample in range(samples):
        repeats += _repeated(plots, around[sample], _WITHIN * revisit) / samples
    return revisit, _EXCLUSION * revisit if repeats < 0.8 else 0.0, span


@inner
def _revisit(unsorted: np.ndarray) -> float:
    """The shortest gap that is common and has a void below it, or 0."""
    order, count = rising(unsorted), len(unsorted)
    gaps, passed = np.empty(count), np.empty(count + 1)
    passed[0] = 0.0
    for i in range(count):
        gaps[i] = unsorted[order[i]]
        passed[i + 1] = passed[i] + gaps[i]
    void = early = late = 0
    for gap in gaps:
        void, early = _first_from(gaps, void, _WITHIN * gap), _first_from(gaps, early, _EARLY * gap)
        late = _first_from(gaps, late, _LATE * gap)
        common = passed[late] - passed[early] > _LEAST_DUTY * passed[count]
        regular = early - void <= _MOST_IRREGULAR * (late - early)
        if common and regular and 2 * (late - early) >= count - late:
            return 0.5 * (gaps[(early + late - 1) // 2] + gaps[(early + late) // 2])
    return 0.0


@lean
def _first_from(gaps: np.ndarray, at: int, bound: float) -> int:
    while at < len(gaps) and gaps[at] < bound:
        at += 1
    return at


@lean
def _repeated(plots: np.ndarray, places: np.ndarray, within_s: float) -> float:
    """The share of plots with a twin in their bunch, as in a burst of frames."""
    twinned = 0
    for place in places:
        for other in places:
            twin = plots[other]
            if 0 < abs(plots[place].stamp - twin.stamp) < within_s:
                offset = minus(vector(plots[place].position), vector(twin.position))
                east, north = dot(offset, vector(twin.east)), dot(offset, vector(twin.north))
                major = twin.axis[0] * east + twin.axis[1] * north
                minor = twin.axis[0] * north - twin.axis[1] * east
                if major**2 / twin.variance[1, 0] + minor**2 / twin.variance[1, 1] < 8:
                    twinned += 1
                    break
    return twinned / len(places)
