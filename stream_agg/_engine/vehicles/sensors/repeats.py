"""Finds frozen fixes: a moving vehicle's last position and velocity, sent again under a new time.

Such a plot is the old measurement, so it counts at the old time.
"""

import numpy as np

from stream_agg._compiled import inner, lean
from stream_agg._engine.hashing import bucket_of
from stream_agg._engine.vehicles.store.records import NONE, Record

_MOVING = 0.05  # in top speeds; a parked vehicle often states a little
_SPARSE = 32  # buckets for each new plot, so that few old ones have to be read


def fix_keys(plots: np.ndarray) -> np.ndarray:
    """As `fix_key`, for many."""
    return (plots["lat"] * 1e8).astype(np.int64) * 31 + (plots["lon"] * 1e8).astype(np.int64)


@lean
def fix_key(plot: Record) -> int:
    return int(plot.lat * 1e8) * 31 + int(plot.lon * 1e8)


@lean
def _repeats(plot: Record, earlier: Record) -> bool:
    same_source = plot.sensor == earlier.sensor and plot.label == earlier.label
    same_fix = plot.lat == earlier.lat and plot.lon == earlier.lon
    return same_source and same_fix and plot.speed_mps == earlier.speed_mps


@inner
def date_repeats(
    plots: np.ndarray, stamps: np.ndarray, fixes: np.ndarray, new: np.ndarray, max_speed: float
) -> None:
    """Set `frozen_s` of the new plots that say they are moving. `fixes` holds each plot's key."""
    buckets = 1
    while buckets < _SPARSE * len(new):
        buckets *= 2
    first, following, moving = np.empty(buckets, np.int32), np.empty(len(new), np.int64), False
    for bucket in range(buckets):
        first[bucket] = NONE
    for i in range(len(new)):
        if plots[new[i]].speed_mps > _MOVING * max_speed:
            bucket, moving = bucket_of(fixes[new[i]], buckets), True
            following[i], first[bucket] = first[bucket], i
    for place in range(len(stamps) if moving else 0):
        at = int(first[bucket_of(fixes[place], buckets)])
        while at != NONE:
            later, at = new[at], following[at]
            if fixes[later] == fixes[place] and stamps[later] > stamps[place]:
                plot, earlier = plots[later], plots[place]
                if _repeats(plot, earlier):
                    since = plot.stamp - earlier.stamp
                    plot.frozen_s = max(plot.frozen_s, since + earlier.frozen_s)
