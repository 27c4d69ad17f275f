"""What every tick teaches about the sensors and the vehicles, in small and bounded steps.

These figures come from the engine's own tracks, so its mistakes feed them. The dangerous direction,
more noise, has a ceiling that only a trial can raise (review.py).
"""

import math

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.vehicles.association.index import CONFIRMED
from stream_agg._engine.vehicles.motion.arrivals import silence
from stream_agg._engine.vehicles.motion.imm import HARD
from stream_agg._engine.vehicles.motion.vectors import dot, vector
from stream_agg._engine.vehicles.store.records import (
    ANONYMOUS,
    GRADES,
    NONE,
    STILL,
    USUAL_STILL,
    Record,
    TrackStore,
)
from stream_agg._engine.vehicles.store.tracks import is_vouched_for, prefetch_further_tail

# Noise is set so that this share of squared innovations passes the bar, as for a Gaussian.
_BAR_SHARE = 0.2
_BAR = 3.219  # −2 ln(0.2)

# Chosen by search or by hand; docs/method.md says on what.
FREE_RISE = 0.4  # how far the log of a position variance may rise with no trial
_DISTRUST = 0.08  # the further share past the bar that it takes to rise above the stated error
_LEAST_LOG_NOISE = -4.6
_LEAST_LOG_VELOCITY_NOISE = -9.2
_MOST_LOG_VELOCITY_NOISE = 3.2
_LEAST_LOG_PROCESS_NOISE = -2.3
_MOST_LOG_PROCESS_NOISE = 3.0
_HARD_TARGET = 0.045  # the hardest mode's share; reports that say nothing leave it at 0.03
_PACE = 1.4
_LEAST_DETECTION = 0.2
_FIRST_DETECTION = 0.7  # with no track to tell; any less, and a dense column may never form one
_INERTIA = 6.0
_SPEED_WIDTH = 0.75  # `speed2`, over the mean square speed of the vehicles that move
_RIPE = 0.25  # in windows: the age at which what came after a plot has arrived
_FIRST_GAPS = 3  # in which a feed's vehicles are first seen, and not born
_CERTAIN = 25.0  # a score that no silence can bring into doubt
_SPEEDS = 30  # that the share of zeros rests on
_LEAST_SPEED = 0.1  # in top speeds
_MOST_SPEED = 0.5


@lean
def _learn_noise(sensor: Record, counts: np.ndarray, which: int) -> None:
    for part in range(2):
        for moving in range(2):
            seen, past_bar = counts[which, part, moving, 0], counts[which, part, moving, 1]
            noise = sensor.log_noise[part, moving]
            sensor.innovations += 0.0 if part else seen
            # Mixing up neighbours looks like noise too, and more noise mixes up more.
            share = _BAR_SHARE + min(max(noise, 0.0), _DISTRUST)
            noise += 2.0 * (past_bar - share * seen) / (seen + 50)
            least = _LEAST_LOG_VELOCITY_NOISE if part else _LEAST_LOG_NOISE
            most = _MOST_LOG_VELOCITY_NOISE if part else sensor.noise_ceiling + FREE_RISE
            sensor.log_noise[part, moving] = min(max(noise, least), most)


@lean
def _learn_from_new(store: TrackStore, places: np.ndarray, counts: np.ndarray) -> None:
    """From plots in tracks that are surely real: innovations, modes, and reports at one time."""
    context = store.context[0]
    apart = at_once = hard = target = 0.0
    for place in places:
        node, state = store.nodes[place], store.states[place]
        if store.tracks[node.track].score < CONFIRMED or state.reports < 3:
            continue
        if node.sensor == ANONYMOUS:
            apart, at_once = apart + (state.last_gap > 0), at_once + (state.last_gap == 0)
        moving = 0 if state.weight[STILL] > 0.5 else 1
        for part in range(2):
            if state.surprise[part] >= 0:
                counts[node.sensor, part, moving, 0] += 1
                counts[node.sensor, part, moving, 1] += state.surprise[part] > _BAR
        hard, target = hard + state.weight[HARD], target + _HARD_TARGET
    context.coincidence += (at_once - context.coincidence * (apart + at_once)) / (
        apart + at_once + 20
    )
    # The ladder of modes moves up while its top is much used. The likeliest level would not do:
    # on a sparse feed wrong links raise it, and it then makes more of them.
    level = context.log_process_noise + _PACE * (hard - target) / (hard + target + _INERTIA)
    context.log_process_noise = min(max(level, _LEAST_LOG_PROCESS_NOISE), _MOST_LOG_PROCESS_NOISE)


@lean
def existence(store: TrackStore, which: int) -> float:
    """The chance that a track is a vehicle, and not all false alarms."""
    track = store.tracks[which]
    if track.score > _CERTAIN:
        return 1.0
    quiet = silence(store.states[track.tail], store.plots[track.tail], store.context[0].now)
    return 1 / (1 + math.exp(min(-track.score - quiet, 50.0)))


@lean
def _learn_from_tracks(store: TrackStore) -> bool:
    """How often vehicles are reported, and how fast they go. Returns whether any track told."""
    context = store.context[0]
    count = rates = rates2 = movers = standing = speeds2 = 0.0
    for which in range(context.track_end):
        prefetch_further_tail(store, which)
        track = store.tracks[which]
        if not track.alive or track.size < 3 or existence(store, which) < 0.9:
            continue
        state = store.states[track.tail]
        first = store.nodes[track.head].time
        if state.time > first:
            # A bunch of plots and then silence is no rate: it may be neighbours in one sweep.
            rate = (track.size - 1) / max(state.time - first, 0.6 * (context.now - first))
            count, rates, rates2 = count + 1, rates + rate, rates2 + rate * rate
        movers, standing = movers + 1 - state.weight[STILL], standing + state.weight[STILL]
        speeds2 += min(dot(vector(state.velocity), vector(state.velocity)), context.max_speed**2)
    if count:
        context.usual_gap = count / rates
        # A gamma's shape is mean² / variance. A few vehicles cannot show that all are alike.
        spread = (max(rates2 * context.usual_gap**2 - count, 0.0) + 2) / (count + 1)
        context.gap_shape = min(max(1 / spread, 0.3), 10.0)
    else:
        context.usual_gap = min(2 * context.usual_gap, context.length)  # too short, and none forms
    speed = math.sqrt(_SPEED_WIDTH * speeds2 / (movers + 1e-9)) / context.max_speed
    speed2 = (min(max(speed, _LEAST_SPEED), _MOST_SPEED) * context.max_speed) ** 2
    context.speed2 += (speed2 - context.speed2) * movers / (movers + 50)
    # Only a trial raises this, as a column that seems to stand would confirm itself.
    context.still = max(min(context.still, (standing + 1) / (standing + movers + 1)), USUAL_STILL)
    return count > 0


@lean
def _learn_detection(sensors: np.ndarray, context: Record, tracked: bool) -> None:
    """Plots of a vehicle in a second, over looks in a second."""
    looks = scanned = total = 1e-9
    for sensor in sensors:
        total += sensor.true
        if sensor.revisit_s > 0 and sensor.last_heard > context.tick - context.length:
            looks, scanned = looks + 1 / sensor.revisit_s, scanned + sensor.true
    if looks > 1e-9:  # or, until tracks show the gap, each plot would be cheaper as a new vehicle
        least = _LEAST_DETECTION if tracked else _FIRST_DETECTION
        context.usual_gap = min(context.usual_gap, 1 / (least * looks))
    share = scanned / total
    context.detection = share * min(share / (context.usual_gap * looks), 1.0) * int(looks > 1e-9)


@lean
def hear(sensor: Record, context: Record, stamp: float, speed_mps: float) -> None:
    """Note that a sensor has had a turn in this tick."""
    tick, context.began = context.tick, min(context.began, stamp)
    if sensor.turns == 0:
        sensor.first_heard, sensor.last_seen = tick, stamp
    elif sensor.last_heard < tick:
        # An outage is not a turn, though a slower rate soon shows.
        turn = tick - sensor.last_heard
        turn = min(turn, 3 * sensor.usual_turn) if sensor.turns > 1 else turn
        sensor.usual_turn += (turn - sensor.usual_turn) / min(sensor.turns, 8)
    if speed_mps >= 0:
        sensor.speeds = min(sensor.speeds + 1, _SPEEDS)
        sensor.zero_speeds += (int(speed_mps == 0) - sensor.zero_speeds) / sensor.speeds
    sensor.turns += sensor.turns == 0 or sensor.last_heard < tick
    sensor.last_heard, sensor.last_seen = tick, max(sensor.last_seen, stamp)


@kernel
def learn(store: TrackStore, sensors: np.ndarray, stamps: np.ndarray, new: np.ndarray) -> None:
    context, counts = store.context[0], np.zeros((len(sensors), 2, 2, 2))
    _learn_from_new(store, new, counts)
    _learn_detection(sensors, context, _learn_from_tracks(store))
    fade = 1 - 0.5 * context.tick_s / context.length
    for which in range(len(sensors)):
        _learn_noise(sensors[which], counts, which)
        sensors[which].true *= fade
        sensors[which].false *= fade
        for grade in range(1, GRADES):
            sensors[which].graded[grade, 0] *= fade
            sensors[which].graded[grade, 1] *= fade
    context.births, context.lived_s = fade * context.births, fade * context.lived_s
    for place in range(len(stamps)):
        if 0 <= context.tick - stamps[place] - _RIPE * context.length < context.tick_s:
            _learn_from_ripe(store, sensors, store.nodes[place])
    for place in new:
        if context.tick - stamps[place] - _RIPE * context.length >= context.tick_s:
            _learn_from_ripe(store, sensors, store.nodes[place])


@lean
def _learn_from_ripe(store: TrackStore, sensors: np.ndarray, node: Record) -> None:
    """The plot is old enough to have been confirmed, if it ever will be."""
    context = store.context[0]
    real = 1.0 if is_vouched_for(store.nodes, node) else existence(store, node.track)
    sensors[node.sensor].true += real
    sensors[node.sensor].false += 1 - real
    if node.grade:
        sensors[node.sensor].graded[node.grade, 0] += 1 - real
        sensors[node.sensor].graded[node.grade, 1] += real
    if node.stamp > context.began + _FIRST_GAPS * context.usual_gap:
        first = node.previous == NONE and store.bases[node.track].reports == 0
        context.births += real * int(first)
        context.lived_s += real * context.usual_gap
