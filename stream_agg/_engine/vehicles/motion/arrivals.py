"""When a vehicle is expected to be reported next. Silence is evidence.

Reports come at a rate of the vehicle's own, with a gamma prior from the other vehicles. So a busy
track attracts reports, and a string of false alarms pays for the reports that it never got.

A scanning sensor says more than reports at random would. Each look hits with chance P or misses,
which is the same formula with a hit weighed by 1 / (1 − P), and time by −log(1 − P) / P.
"""

import math

from stream_agg._compiled import lean
from stream_agg._engine.vehicles.store.records import ANONYMOUS, Record

# Chosen by search or by hand; docs/method.md says on what.
_FADE = 0.9  # a rate rests on about ten gaps
_HIDDEN = 0.03  # the chance of a spell out of sight
_SPELL = 6.0  # its scale, in gaps
_GONE = 0.008  # the chance that a report was the vehicle's last
_REGULAR = 0.3  # the chance that a beacon's gap is its last one again
_JITTER = 0.05  # by how much it then differs


@lean
def gap_density(state: Record, plot: Record, gap: float) -> float:
    """The density, per second, of the next report coming after this gap."""
    shape = plot.gap_shape + state.reports - 1
    scale = plot.gap_shape * plot.usual_gap + state.exposure
    spell = _SPELL * scale / shape
    density = shape / scale * (1 + plot.miss_weight * gap / scale) ** (-shape - 1)
    density *= (1 - _HIDDEN) * plot.hit_weight
    density += _HIDDEN / (spell * (1 + gap / spell) ** 2)
    if plot.sensor != ANONYMOUS:
        return density
    # With no sensor it is often a beacon, which keeps a beat and seldom reports twice at once.
    if gap == 0:
        return density * plot.coincidence
    if state.last_gap > 0:
        width = _JITTER * state.last_gap
        beat = 0.5 / width * (1 + ((gap - state.last_gap) / width) ** 2) ** -1.5
        density += _REGULAR * (beat - density)
    return density


@lean
def count_gap(before: Record, gap: float, after: Record) -> None:
    first = before.reports == 0
    after.exposure = 0.0 if first else _FADE * before.exposure + gap
    after.reports = 1.0 if first else 2 + _FADE * (before.reports - 1)
    after.last_gap, after.number = gap, 0 if first else before.number + 1


@lean
def silence(state: Record, plot: Record, now: float) -> float:
    """The log of the chance that nothing has been heard since `state`."""
    gap = now - state.time
    if gap <= 0 or state.reports == 0:
        return 0.0
    shape = plot.gap_shape + state.reports - 1
    scale = plot.gap_shape * plot.usual_gap + state.exposure
    waiting = (1 - _HIDDEN - _GONE) * (1 + plot.miss_weight * gap / scale) ** -shape
    return math.log(waiting + _HIDDEN / (1 + gap * shape / (_SPELL * scale)) + _GONE)
