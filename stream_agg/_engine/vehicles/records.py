"""The arrays that hold an area's window. Kernels read them as records.

A row is one vehicle of one report. A cluster is a chain of rows in time order. A score is a log
likelihood ratio, "one vehicle" against "all false alarms", so a weight of conflict is its negative.
"""

from typing import Any, NamedTuple

import numpy as np

Record = Any  # one element of a record array, which numba passes by reference

NONE = -1
MODES = 4  # standing still, then three degrees of agility
STILL = 0
BLEND = MODES  # where a state keeps the moments of all its modes together
TRACK_SLOTS = 6  # how many sensors' own tracks one cluster tells apart
MEMORY_SLOTS = 24
ANONYMOUS = 0  # the sensor index of reports that name none

NO_VELOCITY, FULL_VELOCITY, SPEED_ONLY, COURSE_ONLY = range(4)

# What every tick reads of every row comes first, in one cache line.
ROW = np.dtype(
    [
        ("time", "f8"),  # the stamp, less what its sensor's clock is off by
        ("stamp", "f8"),
        ("serial", "i8"),  # the vehicle that it was last published in
        ("previous", "i4"),
        ("next", "i4"),
        ("cluster", "i4"),  # its spin is frozen on this one
        ("sensor", "i4"),
        ("kind", "i4"),  # its type evidence, in the evidence table
        ("rival", "i4"),
        ("live", "i1"),
        ("visits", "i1"),
        ("affiliation", "i1"),
        ("velocity_given", "i1"),
        ("doubt", "f4"),
        ("scan", "i8"),  # rows with the same scan and stamp are different vehicles
        ("track", "i8"),  # a hash of the sensor's own name for it, or 0
        ("position", "f8", 3),
        ("velocity", "f8", 3),  # for COURSE_ONLY a unit vector; for SPEED_ONLY any such vector
        # What had been learned when it arrived. Fixing it here makes every state a pure function
        # of the chain, so checkpoints need not hold states.
        ("position_variance", "f8", 2),  # still, moving
        ("velocity_variance", "f8", 2),
        ("agility", "f8"),
        ("log_clutter", "f8"),
        ("log_birth", "f4"),
        ("coincidence", "f4"),  # with no sensor: the odds on two reports of a vehicle at one time
        ("usual_gap", "f4"),
        ("gap_shape", "f4"),
    ],
    align=True,
)

# A row again, beside the others of its cluster, so that reading them needs no walk along a chain.
MEMBER = np.dtype(
    [
        ("stamp", "f8"),
        ("serial", "i8"),
        ("place", "i4"),
        ("sensor", "i4"),
        ("kind", "i4"),
        ("seen", "?"),
    ],
    align=True,
)

# The motion filter just after a row.
STATE = np.dtype(
    [
        ("time", "f8"),
        ("score", "f8"),  # of this row alone, given those before it
        ("reports", "f8"),  # with `exposure`, a fading count that gives the report rate
        ("exposure", "f8"),
        ("last_gap", "f8"),
        ("agility", "f8"),
        ("mean", "f8", (MODES + 1, 6)),  # position, velocity
        ("covariance", "f8", (MODES + 1, 3)),  # pp, pv, vv: the same on every axis
        ("weight", "f8", MODES),
        ("surprise", "f8", 2),  # squared innovations in sigmas: position, velocity; or -1
    ],
    align=True,
)

CLUSTER = np.dtype(
    [
        ("centre", "f8", 3),  # the ball under which the index holds it
        ("radius", "f8"),
        ("looked_at", "i8"),
        ("alive", "i8"),
        ("head", "i8"),
        ("tail", "i8"),
        ("size", "i8"),
        ("affiliation", "i8"),
        ("score", "f8"),  # all but the silence since its last row
        ("past_score", "f8"),  # of rows that left the window
        ("claim", "f8"),  # the pull of one scan's spins, while they anneal
        ("stale", "i8"),  # its states need running again
        ("changes", "i8"),  # rows that came or went since it was last worked out afresh
        ("serial", "i8"),
        ("tracks", "i8"),
        ("track_sensor", "i8", TRACK_SLOTS),
        ("track", "i8", TRACK_SLOTS),
    ],
    align=True,
)

# Type evidence of rows that left the window: how often each sensor said each thing.
TALLY = np.dtype([("sensor", "i8"), ("kind", "i8"), ("count", "f8")], align=True)

CONTEXT = np.dtype(
    [
        ("max_speed", "f8"),
        ("dwell", "f8"),  # how long a mode of motion lasts
        ("length", "f8"),
        ("tick", "f8"),
        ("now", "f8"),  # every row up to here has had its turn, so silence counts up to here
        ("free_from", "i8"),
        ("search", "i8"),
        ("sweeps", "i8"),
        ("bounded", "i8"),
    ],
    align=True,
)


class Store(NamedTuple):
    rows: np.ndarray  # ROW
    states: np.ndarray  # STATE, one for each row
    clusters: np.ndarray  # CLUSTER
    bases: np.ndarray  # STATE after each cluster's rows that left the window
    types: np.ndarray  # (clusters, types): plausibility from all its rows, summing to 1
    past_types: np.ndarray  # the same from those that left the window
    contours: np.ndarray  # (kinds, types): each kind's plausibility of each type, over its mean
    scratch: np.ndarray  # STATE: one to work in, and one that stays empty
    context: np.ndarray  # CONTEXT, one
