"""Two rows that prove to be one vehicle become one row, under the serial that was given first."""

import numpy as np

from stream_agg._engine.forest import paths
from stream_agg._engine.forest.fixes import MOST_REAL, softened
from stream_agg._engine.forest.table import (
    FIX,
    START,
    WHEREABOUTS,
    Yardsticks,
    copy_fields,
    length,
    recall,
)
from stream_agg._engine.forest.whereabouts import predict, start_from_fix

_MIXED_UP = 0.03  # the least plausibility of a type, for one that may be its neighbour


def merged(
    rows: np.ndarray, newer: np.ndarray, older: np.ndarray, halt_s: float, scales: Yardsticks
) -> np.ndarray:
    if not len(newer):
        return rows
    new, old, kept = rows[newer], rows[older], np.minimum(newer, older)
    both, everyone = rows[kept], np.arange(len(kept))
    copy_fields(both, everyone, new, [*FIX, *WHEREABOUTS, ("types",), ("fresh",)])
    copy_fields(both, everyone, old, [*START, ("link",), ("linked_at",)])
    moved = length(new["place"] - old["place"]) > 0.5 * scales.reach_m
    past = softened(old["types"] * old["past_types"])
    past[moved] = np.maximum(past[moved], _MIXED_UP)
    both["past_types"], both["path"] = past * new["past_types"], paths.joined(old, new)
    both["real"] = np.minimum(1 - (1 - new["real"]) * (1 - old["real"]), MOST_REAL)
    both["glimpsed"] = False
    recall(both, everyone, old)
    unknown = np.isinf(both["speed_error"])
    both["halted_since"][unknown & moved] = np.nan
    if len(stood := both[unknown & ~moved]):  # it is where it was, so it has stood there
        stood["speed_error"] = 0.0
        start_from_fix(stood, scales)
        predict(stood, new["time"].max(), halt_s, scales)
        both[unknown & ~moved] = stood
    gone = np.maximum(newer, older)
    rows = np.delete(rows, gone)
    rows[kept - np.sort(gone).searchsorted(kept)] = both
    return rows
