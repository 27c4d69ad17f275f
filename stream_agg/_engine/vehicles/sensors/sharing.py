"""Errors that repeat, and so do not average out.

Plots that scatter less than their stated error are not that sharp. An upstream tracker, a long hull
or a camera's own drift puts one error into all of them, and that is the rest of what was stated.
"""

import math

import numpy as np

from stream_agg._compiled import lean
from stream_agg._engine.vehicles.store.records import NONE, Record, TrackStore

_PLAINLY_LESS = 0.7  # of the stated variance; a sound sensor's learned scatter stays above this
_RECENT = 6  # plots, on which a track's place mostly rests


@lean
def shared_part(sensor: Record) -> float:
    """Of a plot's stated variance."""
    scatter = math.exp(min(sensor.log_noise[0, 0], sensor.log_noise[0, 1]))
    return max(1 - (scatter / _PLAINLY_LESS) ** 2, 0.0)


@lean
def shared_variance(store: TrackStore, sensors: np.ndarray, track: Record) -> float:
    """That of its latest plots, each with the weight that the filter gives it."""
    total, weights, place = 0.0, 0.0, track.tail
    for _ in range(_RECENT):
        if place != NONE:
            plot, place = store.plots[place], store.nodes[place].previous
            sensor, variance = sensors[plot.sensor], plot.variance[1, 1]
            # The configured error is only a guess, which the scatter has put right.
            if not math.isnan(plot.error_m):
                total += shared_part(sensor) * math.exp(-sensor.log_noise[0, 1])
            weights += 1 / variance
    return total / weights
