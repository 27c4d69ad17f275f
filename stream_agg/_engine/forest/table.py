"""The standing table: a row for each vehicle, which outlives its reports.

A row's whereabouts are four hypotheses, each with a weight, a centre and a variance on each axis:
it stands HERE, where it was last seen; it is ON_COURSE from there; it is ROAMING some other way; or
it has SETTLED somewhere else. Rows are kept by rising serial.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_agg._engine.standing import DAMAGED, HALTING, SIDE_DISPUTED, TRAITS, reach_of, span_of
from stream_agg._model.config import Config

NONE = -1
HERE, ON_COURSE, ROAMING, SETTLED = range(4)
HYPOTHESES = 4
JUST_SEEN = 0.3  # in windows: a shorter silence is only a miss or two
MARKS = 12  # of a path; each is a position and a time
KIN = 2  # the levels of unit whose members halt and march together

_USUAL_SPEED = 0.4  # in top speeds

# What the latest reports of a vehicle say
FIX = [
    ("track", "i8"),  # the serial of the track that they are in, or 0
    ("label", "i8"),
    ("side", "i8"),
    ("traits", TRAITS),
    ("real", "f8"),  # the chance that it is a vehicle, and no false alarm or double
    ("confidence", "f8"),
    ("glimpsed", "?"),  # there has been only one
    ("last_seen", "f8"),
    ("place", "f8", 3),
    ("variance", "f8"),
    ("velocity", "f8", 3),
    ("speed_error", "f8"),  # infinite where nothing is known of the velocity
]
# Where and when the first of them was
START = [("first_seen", "f8"), ("start", "f8", 3), ("start_variance", "f8")]
WHEREABOUTS = [
    ("time", "f8"),  # that they hold for
    ("weight", "f8", HYPOTHESES),
    ("centre", "f8", (HYPOTHESES, 3)),
    ("spread", "f8", HYPOTHESES),
    ("drift", "f8", 3),  # the velocity while ROAMING: that of its unit, if that is known
    ("crossing", "f8"),  # the share of ROAMING that is across a radar's line of sight
    ("halting", "f8"),  # how much likelier than usual it is to halt just here
    ("vanished", "?"),  # from under a sensor that would have seen it drive on
    ("unmissed", "f8"),  # the chance that cameras would have been as silent, were it HERE
]
_REST = [
    ("serial", "i8"),
    ("kin", "i8", KIN),  # the serials of its platoon and its company at the last tick, or NONE
    ("room", "?"),  # it is in a platoon, and that is in no company or in one that lacks some
    ("motion", "i1"),
    ("halted_since", "f8"),
    ("shown", "?"),
    ("fresh", "?"),  # it has had a report in this tick
    ("link", "i8"),  # the serial of the older row that it is taken for, for now; or 0
    ("linked_at", "f8"),
    ("path", "f8", (MARKS, 4)),  # oldest first; the time of an unused mark is −∞
]


@lru_cache(maxsize=16)
def row_type(types: int) -> np.dtype:
    """`types` is how plausible each type is by its track, and `past_types` by all before that."""
    beliefs = [("types", "f8", (types,)), ("past_types", "f8", (types,))]
    return np.dtype([*FIX, *START, *WHEREABOUTS, *_REST, *beliefs], align=True)


def new_rows(count: int, types: int) -> np.ndarray:
    rows = np.zeros(count, row_type(types))
    rows["kin"], rows["halted_since"], rows["path"][..., 3] = NONE, np.nan, -np.inf
    rows["types"] = rows["past_types"] = 1.0
    rows["traits"]["altitude_m"] = np.nan
    return rows


def recall(rows: np.ndarray, at: np.ndarray, older: np.ndarray) -> None:
    """Fill in what the latest reports of these rows leave unsaid, from what others said."""
    traits, before, sides = rows["traits"][at], older["traits"], rows["side"][at]
    unsaid = (sides == 0) & (traits["disputed"] & SIDE_DISPUTED == 0)
    rows["side"][at] = np.where(unsaid, older["side"], sides)
    traits["disputed"] |= np.where(unsaid, before["disputed"] & SIDE_DISPUTED, 0)
    # Wrecks and decoys do not drive.
    stands = ~(length(rows["velocity"][at]) > 2 * rows["speed_error"][at])
    unsaid = (traits["condition"] == 0) & ~traits["conditioned"]
    unsaid &= stands | (before["condition"] == DAMAGED)
    traits["condition"][unsaid] = before["condition"][unsaid]
    rows["traits"][at] = traits


def copy_fields(to: np.ndarray, rows: np.ndarray, source: np.ndarray, fields: list) -> None:
    for name, *_ in fields:
        to[name][rows] = source[name]


def length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(length2(vectors))


def length2(vectors: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", vectors, vectors)


class Yardsticks(NamedTuple):
    """Every number in this folder is in these, so that one set serves tanks and ships alike."""

    window_s: float
    span_m: float  # of the lowest unit
    kin_spans_m: tuple[float, ...]
    reach_m: float
    max_speed: float

    @classmethod
    def of(cls, config: Config) -> "Yardsticks":
        spans = tuple(float(level.span_m) for level in config.levels[:KIN])
        window_s, max_speed = config.window.length_s, config.vehicles.max_speed_mps
        return cls(window_s, span_of(config), spans, reach_of(config), max_speed)

    @property
    def usual_speed(self) -> float:
        return _USUAL_SPEED * self.max_speed

    @property
    def halting_speed(self) -> float:
        return HALTING * self.max_speed
