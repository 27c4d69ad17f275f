"""Writes on a plot what follows from its report and from all that has been learned so far."""

import math

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.vehicles.motion.flow import expect_flow
from stream_agg._engine.vehicles.motion.kalman import student
from stream_agg._engine.vehicles.motion.reach import learned_noise
from stream_agg._engine.vehicles.motion.vectors import (
    Vector,
    along,
    dot,
    earth_frame,
    minus,
    put,
    vector,
)
from stream_agg._engine.vehicles.store.records import (
    COURSE_ONLY,
    FULL_VELOCITY,
    NO_VELOCITY,
    RADIAL_ONLY,
    SPEED_ONLY,
    Record,
)

# Chosen by search or by hand; docs/method.md says on what.
_CROWDING = 4.0  # how much closer than usual the vehicles stand when a feed begins
_FIRST_LIFETIME = 4.0  # windows
_MOST_LIFETIME = 40.0
_TRUE_BIRTHS = 0.8
_CLUTTER = 1.0  # how thickly false alarms lie, over the density of vehicles × their share
_FIRST_FALSE_SHARE = 0.05
_FIRST_WEIGHT = 20.0  # reports that the first guess counts for
_LEAST_FALSE_SHARE = 0.002
_MOST_FALSE_SHARE = 2.0
_SCORE_WEIGHT = 10.0  # reports that a detector's own score counts for
_SUREST_SCORE = 0.995
_VELOCITY_ERROR = 0.05  # the first guess, in top speeds
_RESOLVED = 100.0  # in stated variances: the least area that one vehicle is taken to have

_REGULARITY = 0.95  # how far looks are taken to be alike and independent
_MOST_DETECTION = 0.85
_LONGEST_FREEZE = 0.75  # windows
_LEAST_ERROR_M = 1e-3
_LEAST_COINCIDENCE = 1e-4


@lean
def stated_velocity(plot: Record) -> int:
    if plot.frozen_s > 0:
        return NO_VELOCITY
    if plot.speed_mps == 0 or not math.isnan(plot.speed_mps + plot.course_deg):
        return FULL_VELOCITY
    if not math.isnan(plot.radial_mps + plot.sensor_lat):
        return RADIAL_ONLY
    if math.isnan(plot.speed_mps):
        return NO_VELOCITY if math.isnan(plot.course_deg) else COURSE_ONLY
    return SPEED_ONLY


@lean
def pivot_of(plot: Record, otherwise: Vector) -> Vector:
    """Where its sensor stood."""
    if math.isnan(plot.sensor_lat):
        return otherwise
    return earth_frame(plot.sensor_lat, plot.sensor_lon)[0]


@lean
def turned_back(x: float, y: float, rotation: float, stretch: float) -> tuple[float, float]:
    """Where a thing is that a sensor with these faults puts at (x, y) from itself."""
    scale = math.exp(-stretch)
    cos, sin = scale * math.cos(rotation), scale * math.sin(rotation)
    return x * cos - y * sin, y * cos + x * sin


@lean
def _place(plot: Record, sensor: Record, context: Record) -> None:
    stated, east, north = earth_frame(plot.lat, plot.lon)
    off_east, off_north = sensor.offset[0], sensor.offset[1]
    if sensor.rotation != 0 or sensor.stretch != 0:
        arm = minus(stated, pivot_of(plot, vector(sensor.pivot)))
        x, y = turned_back(dot(arm, east), dot(arm, north), sensor.rotation, sensor.stretch)
        off_east, off_north = off_east + dot(arm, east) - x, off_north + dot(arm, north) - y
    put(plot.position, along(along(stated, east, -off_east), north, -off_north))
    put(plot.east, east)
    put(plot.north, north)
    # A fix that stays frozen for long is of a vehicle that has stopped, whatever its speed says.
    delay = plot.frozen_s if plot.frozen_s < _LONGEST_FREEZE * context.length else 0.0
    plot.time = plot.stamp - sensor.clock_offset - delay
    plot.velocity_given = NO_VELOCITY if sensor.discounted else stated_velocity(plot)
    speed = 1.0 if math.isnan(plot.speed_mps) else plot.speed_mps * math.exp(sensor.log_speed_unit)
    course = 0.0 if math.isnan(plot.course_deg) else math.radians(plot.course_deg)
    plot.velocity[0], plot.velocity[1] = speed * math.sin(course), speed * math.cos(course)
    if stated_velocity(plot) == RADIAL_ONLY:
        sight = minus(stated, earth_frame(plot.sensor_lat, plot.sensor_lon)[0])
        x, y = dot(sight, east), dot(sight, north)
        # Straight below the sensor this is (0, 0), which measures nothing.
        length = math.sqrt(x * x + y * y) + _LEAST_ERROR_M
        plot.velocity[0], plot.velocity[1] = x / length, y / length


@lean
def _noise(plot: Record, sensor: Record, context: Record) -> float:
    """Returns the stated variance, as the geometric mean of the two axes."""
    error = context.error_m if math.isnan(plot.error_m) else plot.error_m
    major = minor = max(error, _LEAST_ERROR_M) ** 2
    east, north = 1.0, 0.0
    if not math.isnan(plot.error_minor_m + plot.error_bearing_deg):
        minor, bearing = max(plot.error_minor_m, _LEAST_ERROR_M) ** 2, plot.error_bearing_deg
        east, north = math.sin(math.radians(bearing)), math.cos(math.radians(bearing))
        if minor > major:
            major, minor, east, north = minor, major, north, -east
    plot.axis[0], plot.axis[1] = east, north
    for moving in range(2):
        scale = math.exp(sensor.log_noise[0, moving])
        plot.variance[moving, 0], plot.variance[moving, 1] = scale * major, scale * minor
        first_guess = (_VELOCITY_ERROR * context.max_speed) ** 2
        plot.velocity_variance[moving] = first_guess * math.exp(sensor.log_noise[1, moving])
    plot.time_variance = sensor.time_variance
    plot.vagueness = plot.variance[1, 0] + 2 * context.speed2 * sensor.time_variance
    return math.sqrt(major * minor)


@lean
def _stray_velocity(plot: Record, sensor: Record) -> float:
    """Student's t with ν = 2. A sensor that always says 0 earns nothing by saying so."""
    if plot.velocity_given == RADIAL_ONLY:
        return 1 / (math.sqrt(8 * plot.speed2) * (1 + plot.radial_mps**2 / 2 / plot.speed2) ** 1.5)
    speed2 = plot.velocity[0] ** 2 + plot.velocity[1] ** 2
    broad = 1 / (2 * math.pi * plot.speed2 * (1 + speed2 / (2 * plot.speed2)) ** 2)
    return broad + sensor.zero_speeds**4 * student(speed2, plot.velocity_variance[0])


@lean
def _false_odds(plot: Record, sensor: Record) -> float:
    """A detector's score is believed until its plots of that grade have shown what it is worth."""
    if plot.grade:
        score = min(max(plot.existence, 1 - _SUREST_SCORE), _SUREST_SCORE)
        false, true = sensor.graded[plot.grade, 0], sensor.graded[plot.grade, 1]
        odds = (false + _SCORE_WEIGHT * (1 - score)) / (true + _SCORE_WEIGHT * score)
        return max(odds, _LEAST_FALSE_SHARE)
    odds = (sensor.false + _FIRST_FALSE_SHARE * _FIRST_WEIGHT) / (sensor.true + _FIRST_WEIGHT)
    return min(max(odds, _LEAST_FALSE_SHARE), _MOST_FALSE_SHARE)


@lean
def expect(plot: Record, sensor: Record, context: Record) -> None:
    _place(plot, sensor, context)
    variance = _noise(plot, sensor, context)
    plot.process_noise = learned_noise(context)
    plot.speed2, plot.usual_gap, plot.still = context.speed2, context.usual_gap, context.still
    plot.gap_shape, plot.coincidence = context.gap_shape, context.coincidence + _LEAST_COINCIDENCE
    expect_flow(plot, context)
    plot.stray_velocity = _stray_velocity(plot, sensor)
    # Where most looks miss, they are far from independent.
    detection = min(_REGULARITY * context.detection**2, _MOST_DETECTION) + 1e-6
    plot.hit_weight = 1 / (1 - detection) if sensor.revisit_s > 0 else 1.0
    plot.miss_weight = -math.log1p(-detection) / detection
    plot.exclusion_s = context.longest_scan if plot.scan else sensor.exclusion_s

    density = min(context.density, 1 / (_RESOLVED * variance))
    clutter = _CLUTTER * density * _false_odds(plot, sensor) / context.usual_gap
    plot.log_clutter = math.log(clutter + plot.artefacts)
    # When a feed begins, every vehicle in it is new.
    unseen = math.exp(-max(plot.stamp - context.began, 0.0) / (2 * context.usual_gap))
    births = (context.births + 1) / (context.lived_s + _FIRST_LIFETIME * context.length)
    # A broken track looks like a birth too, so only a part counts, or it would feed on itself.
    births = max(_TRUE_BIRTHS * births, 1 / (_MOST_LIFETIME * context.length))
    births = min(births, 1 / context.length) + _CROWDING * unseen / context.usual_gap
    plot.log_birth = math.log(density * births)


@kernel
def expect_all(
    plots: np.ndarray, places: np.ndarray, sensors: np.ndarray, context: np.ndarray
) -> None:
    for place in places:
        expect(plots[place], sensors[plots[place].sensor], context[0])
