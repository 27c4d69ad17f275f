"""How well the place of a new row suits each older one, and that one's unit.

A claim is worked out once, when the row appears. Later silence is no evidence against an older row
whose reports the new one is getting.
"""

import numpy as np

from stream_agg._engine.forest.likelihood import columns, place_densities
from stream_agg._engine.forest.linking import with_earlier
from stream_agg._engine.forest.table import Yardsticks

USUAL = 0.16  # members of a unit in a square span; claims are densities over this

_UNIT_BLUR = 0.6  # in spans: a unit's place is known no better from one member's
_CANDIDATES = 64  # for each new row, by each hypothesis
_NEGLIGIBLE = 1e-7

# The two rows are named by their serials.
CLAIM = np.dtype([("newer", "i8"), ("older", "i8"), ("own", "f8"), ("shared", "f8")])


def claims_of(
    rows: np.ndarray, newer: np.ndarray, trust: np.ndarray, scales: Yardsticks
) -> np.ndarray:
    left, right = with_earlier(rows, newer, _CANDIDATES)
    new, old, claims = columns(rows, left), columns(rows, right), np.zeros(len(left), CLAIM)
    claims["newer"], claims["older"] = rows["serial"][left], rows["serial"][right]
    for name, blur in (("own", 0.0), ("shared", _UNIT_BLUR * scales.span_m)):
        as_it_was, otherwise = place_densities(new, old, blur, scales)
        claims[name] = (as_it_was + otherwise) * trust[right] * scales.span_m**2 / USUAL
    return claims[claims["shared"] > _NEGLIGIBLE]
