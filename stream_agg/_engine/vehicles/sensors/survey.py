"""What a review needs to know of one sensor, from two passes over the window."""

import math
from typing import NamedTuple

import numpy as np

from stream_agg._compiled import inner, kernel, lean
from stream_agg._compiled.memory import prefetch
from stream_agg._engine.ordering import least, spread
from stream_agg._engine.vehicles.association.index import CONFIRMED
from stream_agg._engine.vehicles.motion.vectors import apart2, vector
from stream_agg._engine.vehicles.sensors.scene import find_looks
from stream_agg._engine.vehicles.store.records import AHEAD, NONE, SPOT_SIZE
from stream_agg._engine.vehicles.store.window import PlotWindow

LEAST_PLOTS = 8
# Bounds on the work
_PATCHES, _PATCH = 3, 1_000  # plots
_JUDGED = 4_000


class Survey(NamedTuple):
    every: np.ndarray  # all the sensor's plots
    sample: np.ndarray  # the whole window, or the plots around three of the sensor's
    own: np.ndarray  # the sample's plots of this sensor,
    linked: np.ndarray  # those of them that are not alone in a track, so less likely false,
    above: np.ndarray  # and those of sharper sensors, and of the reference
    log_variances: np.ndarray  # each sensor's mean; infinite where it has too few plots
    revisit_s: float  # 0 if it keeps none
    exclusion_s: float
    shared: float  # the share of `own` that is in tracks of `above`
    poor: float  # the share of its plots that are ill explained
    states_motion: bool
    states_speed: bool  # above 0


def survey(window: PlotWindow, sensor: int, reference: int) -> Survey | None:
    """None if it has too few plots."""
    held = window.plots, window.nodes, window.tracks, window.stamps
    found = Survey(*_survey(*held, window.context, len(window.sensors), sensor, reference))
    return found if found.log_variances[sensor] < math.inf else None


@kernel
def _survey(
    plots: np.ndarray,
    nodes: np.ndarray,
    tracks: np.ndarray,
    stamps: np.ndarray,
    context: np.ndarray,
    sensors: int,
    sensor: int,
    reference: int,
) -> tuple:
    # Time and place again, side by side: the sensor's own plots, and all.
    spots, own_spots = np.empty((len(stamps), 3)), np.empty((len(stamps), 4))
    live, own = np.empty(len(stamps), np.int64), np.empty(len(stamps), np.int64)
    log_variances, counts = np.empty(sensors), np.empty(sensors)
    for other in range(sensors):
        log_variances[other] = counts[other] = 0.0
    size, count, latest, area, log_variance = 0, 0, -math.inf, 1.0, 0.0
    for place in range(len(stamps)):
        if stamps[place] < math.inf:
            prefetch(plots, place + 2 * AHEAD, SPOT_SIZE)
            plot = plots[place]
            if plot.variance[1, 0] * plot.variance[1, 1] != area:  # as a rule it is the last one's
                area = plot.variance[1, 0] * plot.variance[1, 1]
                log_variance = 0.5 * math.log(area)
            log_variances[plot.sensor] += log_variance
            counts[plot.sensor] += 1
            for axis in range(3):
                spots[size, axis] = own_spots[count, axis] = plot.position[axis]
            live[size], own[count], own_spots[count, 3], size = place, place, plot.stamp, size + 1
            if plot.sensor == sensor:
                count, latest = count + 1, max(latest, plot.time)
    for other in range(sensors):
        mean = log_variances[other] / counts[other]
        log_variances[other] = mean if counts[other] >= LEAST_PLOTS else math.inf
    if count < LEAST_PLOTS:
        size = count = 0
    own, own_spots = own[:count], own_spots[:count]
    revisit_s, exclusion_s = find_looks(plots, own, own_spots, context[0])
    sample = _sample(live[:size], spots, own_spots)
    mine, linked, above = _sides(nodes, tracks, sample, log_variances, sensor, reference)
    poor, motion, speed = _judge(plots, nodes, tracks, own, latest)
    shared = _shared(nodes, len(tracks), mine, above)
    looks = revisit_s, exclusion_s
    return (own, sample, mine, linked, above, log_variances, *looks, shared, poor, motion, speed)


@inner
def _sample(live: np.ndarray, spots: np.ndarray, own_spots: np.ndarray) -> np.ndarray:
    if len(live) <= _PATCHES * _PATCH:
        return live
    distances, chosen, count = np.empty(len(live)), np.empty(len(live), np.int64), 0
    for i in range(len(live)):
        chosen[i] = 0
    for patch in range(_PATCHES):
        centre = vector(own_spots[spread(patch, _PATCHES, len(own_spots))])
        for i in range(len(live)):
            distances[i] = apart2((spots[i, 0], spots[i, 1], spots[i, 2]), centre)
        for i in least(distances, _PATCH):
            chosen[i] = 1
    for i in range(len(live)):
        if chosen[i]:
            chosen[count], count = live[i], count + 1
    return chosen[:count]


@inner
def _sides(
    nodes: np.ndarray,
    tracks: np.ndarray,
    sample: np.ndarray,
    log_variances: np.ndarray,
    sensor: int,
    reference: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    own, linked = np.empty(len(sample), np.int64), np.empty(len(sample), np.int64)
    above, owns, links, aboves = np.empty(len(sample), np.int64), 0, 0, 0
    grade = -math.inf if sensor == reference else np.rint(2 * log_variances[sensor])
    for place in sample:
        node = nodes[place]
        other = -math.inf if node.sensor == reference else np.rint(2 * log_variances[node.sensor])
        if node.sensor == sensor:
            own[owns], linked[links] = place, place
            owns, links = owns + 1, links + int(tracks[node.track].size > 1)
        elif other < grade or (other == grade and node.sensor < sensor):
            above[aboves], aboves = place, aboves + 1
    return own[:owns], linked[:links], above[:aboves]


@lean
def _judge(
    plots: np.ndarray, nodes: np.ndarray, tracks: np.ndarray, own: np.ndarray, latest: float
) -> tuple[float, bool, bool]:
    """The latest plots have had no chance to be confirmed, and known artefacts need none."""
    settled, poor, motion, speed, taken = 0, 0, False, False, min(len(own), _JUDGED)
    for i in range(taken):
        place = own[spread(i, taken, len(own))]
        plot, node = plots[place], nodes[place]
        motion |= not (math.isnan(plot.speed_mps) and math.isnan(plot.course_deg))
        motion |= not math.isnan(plot.radial_mps)
        speed |= plot.speed_mps > 0
        if plot.time < latest and not (plot.artefacts > 0 and tracks[node.track].score < CONFIRMED):
            jolted = node.previous != NONE and node.score < 0
            settled, poor = settled + 1, poor + int(jolted or tracks[node.track].score < CONFIRMED)
    return poor / max(settled, 1), motion, speed


@inner
def _shared(nodes: np.ndarray, tracks: int, own: np.ndarray, above: np.ndarray) -> float:
    mine, theirs = np.empty(tracks), np.empty(tracks)
    for which in range(tracks):
        mine[which] = theirs[which] = 0.0
    for place in own:
        mine[nodes[place].track] += 1
    for place in above:
        theirs[nodes[place].track] += 1
    shared = linked = 0.0
    for which in range(tracks):
        if mine[which] and theirs[which] > 0.3 * mine[which] * len(above) / len(own):
            shared += mine[which]
        if mine[which] + theirs[which] > 1:
            linked += mine[which]
    return shared / max(linked, 1.0)
