"""Holds stated speeds and courses against the positions, with no filter in between."""

import math

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.vehicles.association.index import CONFIRMED
from stream_agg._engine.vehicles.motion.vectors import along, apart2, dot, minus, scaled, vector
from stream_agg._engine.vehicles.sensors.expectation import stated_velocity
from stream_agg._engine.vehicles.store.records import (
    COURSE_ONLY,
    FULL_VELOCITY,
    NO_VELOCITY,
    NONE,
    RADIAL_ONLY,
    SPEED_ONLY,
    Record,
    TrackStore,
)

UNTESTED, STANDING, BORNE_OUT, CONTRADICTED = range(4)

_LEAST_STEPS = 3
_SIGMAS = 4.0
_TOLERANCE = 0.3  # of the distance. Knots for metres a second are off by 0.49


@lean
def _test(store: TrackStore, track: Record, sensor: int) -> int:
    """Compare how far one sensor's plots of a track moved with how far it said that they would."""
    moved = said = (0.0, 0.0, 0.0)
    steps = kind = 0
    later, place, variance = NONE, track.tail, 0.0
    while place != NONE:
        plot = store.plots[place]
        if plot.sensor == sensor and stated_velocity(plot) != NO_VELOCITY:
            if later == NONE:
                kind, later, variance = stated_velocity(plot), place, plot.vagueness
            elif stated_velocity(plot) == kind:
                after = store.plots[later]
                step, half = (
                    minus(vector(after.position), vector(plot.position)),
                    after.time - plot.time,
                )
                for end in (plot, after):
                    way = scaled(vector(end.east), end.velocity[0])
                    way = along(way, vector(end.north), end.velocity[1])
                    radial = kind == RADIAL_ONLY
                    said = along(said, way, 0.5 * half * (end.radial_mps if radial else 1.0))
                    moved = along(moved, scaled(way, dot(way, step)) if radial else step, 0.5)
                steps, later = steps + 1, place
        place = store.nodes[place].previous
    if steps < _LEAST_STEPS:
        return UNTESTED
    noise = _SIGMAS * math.sqrt(variance + store.plots[later].vagueness)
    distance, claimed = math.sqrt(dot(moved, moved)), math.sqrt(dot(said, said))
    if kind == COURSE_ONLY:
        said, claimed = scaled(said, distance / (claimed + 1e-200)), distance
    miss = math.sqrt(apart2(moved, said))
    if kind == SPEED_ONLY:
        # A winding road is longer than the way across, so only a gross excess counts.
        miss = max(distance - claimed, 0.5 * claimed - distance)
    if miss > noise + _TOLERANCE * max(distance, claimed):
        return CONTRADICTED
    return BORNE_OUT if kind != FULL_VELOCITY or distance > noise else STANDING


@kernel
def check_velocities(store: TrackStore, sensors: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Test these plots' tracks, and count the verdicts for each sensor.

    One device among many may be at fault. A track with a label can be judged by itself, so its
    velocities are left out for as long as they are contradicted.
    """
    verdicts, context = np.zeros((len(sensors), 4), np.int64), store.context[0]
    context.search += 1
    for place in places:
        plot = store.plots[place]
        track = store.tracks[store.nodes[place].track]
        if track.looked_at == context.search or stated_velocity(plot) == NO_VELOCITY:
            continue
        track.looked_at = context.search
        if not plot.label and track.score < CONFIRMED:
            continue
        verdict = _test(store, track, plot.sensor)
        verdicts[plot.sensor, verdict] += 1
        at = track.head if plot.label and not sensors[plot.sensor].discounted else NONE
        while at != NONE:
            other = store.plots[at]
            given = NO_VELOCITY if verdict == CONTRADICTED else stated_velocity(other)
            if other.label == plot.label and other.velocity_given != given:
                other.velocity_given, track.stale = given, 1
            at = store.nodes[at].next
    return verdicts
