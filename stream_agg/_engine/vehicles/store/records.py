"""The arrays that hold an area's window. Kernels read them as records.

A plot is one report of one vehicle. A track is a list of plots in time order. A label is a sensor's
own name for an object: the `track` field of a report. A score is a log likelihood ratio, "one
vehicle" against "all false alarms", so a weight of conflict is its negative.

Every filter state is a pure function of its track's plots, so checkpoints need not hold states.
"""

from typing import Any, NamedTuple

import numpy as np

Record = Any  # one element of a record array, which numba passes by reference

NONE = -1
MODES = 4  # standing still, then three levels of process noise
STILL = 0
MOMENTS = 14  # of a Gaussian over position and velocity in the plane
KEPT = 3  # states of a spin that last from tick to tick
MEMORY_SLOTS = 24
FLOWS = 48
SIDE, CONDITION = range(2)  # topics, on each of which a report says one of
SAYINGS = 4  # so many things, of which the first is nothing
GRADE_EDGES = (0.1, 0.3, 0.5, 0.7, 0.9)  # between the grades of a detector's scores
GRADES, LAST_WEAK = len(GRADE_EDGES) + 2, 3  # grade 0 is no score
RINGS = 6  # around a plot, in which its second plots are counted
USUAL_STILL = 0.2  # the share of new vehicles that stand; chosen by search
ANONYMOUS = 0  # the sensor index of reports that name none

NO_VELOCITY, FULL_VELOCITY, SPEED_ONLY, COURSE_ONLY, RADIAL_ONLY = range(5)

# Who reported it, and of what. A plot and its node both have these.
SOURCE = [
    ("time", "f8"),  # when it was measured, as far as is known
    ("stamp", "f8"),
    ("label", "i8"),  # a hash of its sensor and that sensor's name for it, or 0
    ("sensor", "i4"),
    ("kind", "i4"),  # its type evidence, in the evidence table
    ("count", "i2"),  # of its report; over 1 only from a version 1 checkpoint
    ("affiliation", "i1"),
    ("condition", "i1"),
    ("grade", "i1"),
]
# A plot's place in its track, with all that is read on a walk along it or over the whole window.
# Plots and states are too large for that: the processor would mostly wait for memory.
NODE = np.dtype(
    [
        *SOURCE,
        ("live", "i1"),
        ("visits", "i1"),  # how often it has been reheated
        ("previous", "i4"),
        ("next", "i4"),
        ("track", "i4"),  # NONE while its spin is free
        ("doubt", "f4"),  # the chance that its spin gives to other tracks
        ("serial", "i8"),  # the vehicle that it was last published in
        # From its state
        ("score", "f8"),
        ("number", "i4"),
        ("hard", "f4"),  # the weight of the hardest mode
    ],
    align=True,
)
# As reported. NaN where not given.
SINCE_VERSION_4 = (
    *("radial_mps", "sensor_lat", "sensor_lon", "altitude_m", "altitude_error_m", "existence"),
)
STATED = (
    *("lat", "lon", "error_m", "error_minor_m", "error_bearing_deg", "speed_mps", "course_deg"),
    *SINCE_VERSION_4,
)
# Worked out from those by `expect`, with what had been learned at the time.
_EXPECTED = [
    ("velocity_given", "i1"),
    ("position", "f8", 3),  # Earth-centred, less its sensor's offset
    ("variance", "f8", (2, 2)),  # [still, moving][along the axis, across it]
    ("east", "f8", 3),
    ("north", "f8", 3),
    ("axis", "f8", 2),  # of the error ellipse, as east and north
    ("velocity", "f8", 2),  # a unit vector for COURSE_ONLY, and for RADIAL_ONLY the line of sight
    ("time_variance", "f8"),  # of its stamp, which blurs a moving vehicle along its path
    ("vagueness", "f8"),  # the largest variance, with that blur at a usual speed
    ("velocity_variance", "f8", 2),  # still, moving
    ("process_noise", "f8"),
    ("speed2", "f8"),  # the variance, on each axis, of an unknown vehicle's velocity
    ("flow", "f8", 2),  # the velocity of the traffic around it,
    ("flow_variance", "f8"),
    ("flow_share", "f8"),  # and the chance that a new vehicle here goes with that
    ("still", "f8"),  # the chance that a new vehicle stands
    ("log_clutter", "f8"),
    ("log_birth", "f8"),
    ("coincidence", "f8"),  # with no sensor: the odds on two reports of a vehicle at one time
    ("usual_gap", "f8"),
    ("gap_shape", "f8"),
    ("hit_weight", "f8"),  # how much more a plot says, and a silence, than if plots came at random
    ("miss_weight", "f8"),
    ("stray_velocity", "f8"),  # the density of its velocity, were it a false alarm
    ("exclusion_s", "f8"),  # plots of its sensor that are this near in time are of its scan
]
# How the neighbours of its track moved since the track's last plot.
GUIDE = np.dtype(
    [
        ("share", "f8"),  # the chance that it moved with them
        ("unguided", "f8"),  # the chance that it went its own way
        ("span", "f8"),  # seconds
        ("drift", "f8", 3),  # their displacement ÷ span
        ("variance", "f8"),  # of that displacement, for this track
        ("velocity", "f8", 3),  # at the end
        ("velocity_variance", "f8"),
    ],
    align=True,
)
_SPIN = [
    ("spin", "f8", KEPT),  # V at temperature 1, for the likeliest tracks
    ("spin_track", "i4", KEPT),
    ("rival", "i4"),  # the best track that it is not in
    ("home", "i4"),  # while free: the track that it was in,
    ("successor", "i4"),  # and the plot that came after it there
    ("frozen_s", "f8"),  # how long ago the very same fix was first reported
]
PLOT = np.dtype(
    [
        *SOURCE,
        *_EXPECTED,
        ("scan", "i8"),  # a hash of its sensor and scan, or 0
        ("artefacts", "f8"),  # the density of clutter and second plots here, beyond the usual
        ("guide", GUIDE),
        *_SPIN,
        *((name, "f8") for name in STATED),
    ],
    align=True,
)

# A plot again, beside the others of its track, so that reading them needs no walk along the list.
MEMBER = np.dtype(
    [
        ("stamp", "f8"),
        ("label", "i8"),
        ("place", "i4"),
        ("sensor", "i4"),
        ("kind", "i4"),
        ("count", "i4"),
    ],
    align=True,
)

# The motion filter just after a plot.
STATE = np.dtype(
    [
        ("time", "f8"),
        ("score", "f8"),  # of this plot alone, given those before it
        ("number", "i8"),  # one more than the state before
        ("weight", "f8", MODES),
        ("reports", "f8"),  # with `exposure`, a fading count that gives the report rate
        ("exposure", "f8"),
        ("last_gap", "f8"),
        ("position", "f8", 3),  # of the blend, Earth-centred
        ("velocity", "f8", 3),
        ("spread", "f8", 3),  # the blend's pp, pv and vv, as the mean of the two axes
        ("process_noise", "f8"),  # the blend's
        ("trend", "f4", 3),  # its mean velocity, with a fading memory
        ("trend_s", "f4"),  # how far back that goes
        ("density", "f8"),  # of the plot's position, with no guide
        ("unguided", "f8"),  # the likelihood of the whole plot, with no guide
        ("surprise", "f8", 2),  # squared innovations in sigmas: position, velocity; or -1
        ("altitude_m", "f8"),
        ("altitude_variance", "f8"),  # 0 until a plot has given one
        # The modes lie in the plot's own plane, and so need only single precision.
        ("origin", "f8", 3),
        ("east", "f8", 3),
        ("moments", "f4", (MOMENTS, MODES)),
    ],
    align=True,
)

# In bytes, for `prefetch`. The outline of a state is what comes before its modes.
NODE_SIZE, PLOT_SIZE, STATE_SIZE = NODE.itemsize, PLOT.itemsize, STATE.itemsize
SPOT_SIZE = PLOT.fields["east"][1]  # type: ignore[index]
OUTLINE_SIZE = STATE.fields["density"][1]  # type: ignore[index]
AHEAD = 6  # how many turns of a loop before it is needed that something is fetched

TRACK = np.dtype(
    [
        ("centre", "f8", 3),  # the ball under which the index holds it
        ("radius", "f8"),
        ("looked_at", "i8"),
        ("alive", "i8"),
        ("head", "i8"),
        ("tail", "i8"),
        ("size", "i8"),
        ("labelled", "i8"),  # how many of its plots have a label
        ("affiliation", "i8"),  # the side that most of its plots give
        ("sides", "i4", SAYINGS),  # how many give each
        ("score", "f8"),  # all but the silence since its last plot
        ("past_score", "f8"),  # of plots that left the window
        ("stale", "i8"),  # its states need running again
        ("changes", "i8"),  # plots that came or went since it was last worked out afresh
        ("serial", "i8"),
        # While one scan anneals
        ("claim", "f8"),  # the pull of its spins
        ("first_link", "i8"),
        ("taken_by", "i8"),
        # While one sweep lasts
        ("former_worth", "f8"),  # NaN until a reheating touches it
        # While one tick lasts
        ("hull", "f8"),  # the variance that its hidden parts add to where it is
        ("hidden", "i1"),  # it is such a part, of another track's vehicle
        # Of plots that left the window
        ("travelled", "i1"),
        ("conditioned", "i1"),  # any gave a condition
        ("past_sensor", "i4", (2, SAYINGS)),  # by topic: who last said each thing,
        ("past_weight", "f8", (2, SAYINGS)),  # and a fading count of it
    ],
    align=True,
)

# Type evidence of plots that left the window: how often each sensor said each thing.
TALLY = np.dtype([("sensor", "i8"), ("kind", "i8"), ("count", "f8")], align=True)
USUAL_MEMORY_SIZE = 8 * TALLY.itemsize

SENSOR = np.dtype(
    [
        # Logs of the true variance over the first guess: position, velocity; each still, moving.
        ("log_noise", "f8", (2, 2)),
        ("time_variance", "f8"),  # of its stamps, if they are rounded or set on arrival
        ("noise_ceiling", "f8"),  # how far a trial has let the first of those rise
        ("false", "f8"),  # fading counts of its false alarms and true reports
        ("true", "f8"),
        ("graded", "f8", (GRADES, 2)),  # the same two, for each grade of score
        ("echoes", "f8", RINGS),  # second plots in each ring, for each true one
        ("innovations", "f8"),  # how many its noise has been learned from
        ("speeds", "f8"),  # how many it has stated, up to a bound
        ("zero_speeds", "f8"),  # the share of those that are exactly 0
        ("clock_offset", "f8"),
        ("offset", "f8", 2),  # east, north
        ("rotation", "f8"),  # clockwise, in radians,
        ("stretch", "f8"),  # and the log of a factor on its ranges: both about its own place,
        ("pivot", "f8", 3),  # or about this one if its reports give none
        ("compared", "i8"),  # bits: its offset, clock and rotation have been held against another's
        ("fault", "i8"),  # what the last review could not mend,
        ("fault_size", "f8"),  # and a figure for the user
        ("fresh_at", "f8"),  # when a fresh start may next be tried
        ("revisit_s", "f8"),  # 0 unless it looks at regular times
        ("exclusion_s", "f8"),  # 0 unless a look gives plots with different stamps
        ("irregular", "i8"),  # reviews on end that found no revisit
        ("log_speed_unit", "f8"),  # of what its speeds seem to be in, in metres a second
        ("discounted", "i8"),  # its speeds and courses are left out
        ("told", "i8"),  # the user has heard that some of them are
        ("last_seen", "f8"),  # its latest stamp
        ("turns", "i8"),  # ticks in which reports came from it
        ("first_heard", "f8"),  # the first and the last of those
        ("last_heard", "f8"),
        ("usual_turn", "f8"),  # the time between them
        ("review_at", "f8"),
        ("search_at", "f8"),  # when a costly search may next be made
        ("searches", "i8"),
        ("audit_at", "f8"),  # the same for one that nothing calls for
    ],
    align=True,
)

# What has been learned of the area as a whole.
LEARNED = (
    "began",
    "usual_gap",
    "gap_shape",
    "detection",  # the share of the scanning sensors' looks that see a vehicle
    "births",  # a fading count of new vehicles,
    "lived_s",  # and of the seconds that vehicles were watched
    "coincidence",
    "log_process_noise",
    "speed2",
    "still",  # the share of new vehicles that stand
    "density",  # vehicles on a square metre, near a vehicle
    "longest_scan",
    "review_at",
    "unrest",  # a fading count of plots that a reheating moved,
    "taken",  # and of all that had their first visit
    "settled",  # the log of the process noise below which the window is clustered again
)
# A proven track, as a sample of the traffic.
FLOW = np.dtype(
    [
        ("position", "f8", 3),
        ("velocity", "f8", 3),
        ("weight", "f8"),
        ("support", "f8"),  # the weight of those near it that move alike
        ("agreement", "f8"),  # the same, over that of all near it
    ],
    align=True,
)
CONTEXT = np.dtype(
    [
        ("max_speed", "f8"),
        ("error_m", "f8"),
        ("process_noise", "f8"),
        ("dwell", "f8"),  # how long a mode of motion lasts
        ("length", "f8"),
        ("tick_s", "f8"),
        *((name, "f8") for name in LEARNED),
        ("tick", "f8"),
        ("present", "f8"),  # the tick, on the corrected clocks
        ("now", "f8"),  # every plot up to here has had its turn, so silence counts up to here
        ("judged_at", "f8"),  # the same for the worths that a reheating is judged by
        ("flow", FLOW, FLOWS),
        ("flows", "i8"),
        ("free_from", "i8"),
        ("track_end", "i8"),  # no track from here on is alive
        ("search", "i8"),
        ("sweeps", "i8"),
        ("bounded", "i8"),
        ("calm", "f8"),  # from 0 to 1: how seldom reheating has changed anything
    ],
    align=True,
)


class TrackStore(NamedTuple):
    plots: np.ndarray  # PLOT
    nodes: np.ndarray  # NODE, one for each plot
    states: np.ndarray  # STATE, one for each plot
    tracks: np.ndarray  # TRACK
    bases: np.ndarray  # STATE after each track's plots that left the window
    types: np.ndarray  # (tracks, types): plausibility from all its plots, summing to 1
    past_types: np.ndarray  # the same from those that left the window
    contours: np.ndarray  # (kinds, types): each kind's plausibility of each type, over its mean
    scratch: np.ndarray  # STATE: one to work in, and one that stays empty
    context: np.ndarray  # CONTEXT, one
