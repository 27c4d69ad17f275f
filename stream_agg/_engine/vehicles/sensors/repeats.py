"""Finds frozen fixes: a moving vehicle's last position and velocity, sent again under a new time.

Such a plot is the old measurement, so it counts at the old time.
"""

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.vehicles.association.index import HashTable, file_under, first_entry
from stream_agg._engine.vehicles.store.records import NONE, Record


@lean
def _key(plot: Record) -> int:
    return int(plot.lat * 1e8) * 31 + int(plot.lon * 1e8)


@lean
def _repeats(plot: Record, earlier: Record) -> bool:
    same_source = plot.sensor == earlier.sensor and plot.label == earlier.label
    same_fix = plot.lat == earlier.lat and plot.lon == earlier.lon
    return same_source and same_fix and plot.speed_mps == earlier.speed_mps


@kernel
def date_repeats(plots: np.ndarray, live: np.ndarray, moving: np.ndarray, table: HashTable) -> None:
    """Set `frozen_s` of the new plots that say they are `moving`. The table is empty."""
    for place in moving:
        file_under(table, _key(plots[place]), place)
    for place in live:
        earlier = plots[place]
        at = first_entry(table, _key(earlier)) if earlier.speed_mps > 0 else NONE
        while at != NONE:
            plot, at = plots[table.entries[at].track], table.entries[at].next
            if plot.stamp > earlier.stamp and _repeats(plot, earlier):
                plot.frozen_s = max(plot.frozen_s, plot.stamp - earlier.stamp + earlier.frozen_s)
