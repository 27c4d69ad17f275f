"""Cheap bounds on where a track can be, for gating."""

import math

from stream_agg._compiled import lean
from stream_agg._engine.vehicles.motion.imm import HARD_NOISE, HARD_PRIOR, MEAN_NOISE
from stream_agg._engine.vehicles.motion.kalman import student
from stream_agg._engine.vehicles.motion.vectors import along, apart2, dot, minus, vector
from stream_agg._engine.vehicles.store.records import FULL_VELOCITY, RADIAL_ONLY, STILL, Record

_SWERVE = 3.0  # sigmas of the hardest manoeuvre that the gate holds; chosen by search
_UNDER_WAY = 8.0  # sigmas


@lean
def is_under_way(state: Record) -> bool:
    """Whether it has lately gone further than errors could make it seem to."""
    trend = vector(state.trend)
    return dot(trend, trend) * state.trend_s**2 > _UNDER_WAY**2 * state.spread[0]


@lean
def learned_noise(context: Record) -> float:
    return context.process_noise * math.exp(context.log_process_noise)


@lean
def spread_after(state: Record, process_noise: float, context: Record, dt: float) -> float:
    """The variance of the blended position on each axis, `dt` later (or earlier)."""
    span, usual = abs(dt), MEAN_NOISE * process_noise
    switch = span / (span + context.dwell)
    noise = (1 - switch) * state.process_noise + switch * usual
    # pp + 2 dt pv + dt² vv + q |dt|³ / 3
    spread = state.spread[0] + dt * (2 * state.spread[1] + dt * state.spread[2])
    return abs(spread) + noise * span**3 / 3


@lean
def swerve(process_noise: float, dt: float) -> float:
    """How far from its course the hardest manoeuvre takes a vehicle."""
    return _SWERVE * math.sqrt(HARD_NOISE * process_noise * abs(dt) ** 3 / 3)


@lean
def within_reach(distance2: float, dt: float, variance: float, context: Record) -> bool:
    """Whether a vehicle can cover the distance at all, with room for error."""
    return distance2 <= (1.5 * context.max_speed * abs(dt) + 6 * math.sqrt(variance)) ** 2


@lean
def _in_ellipse(plot: Record, x: float, y: float, spread: float) -> float:
    major, minor = plot.variance[1, 0] + spread, plot.variance[1, 1] + spread
    return student(x * x / major + y * y / minor, 1.0) / math.sqrt(major * minor)


@lean
def rough_likelihood(state: Record, plot: Record, context: Record) -> float:
    """A cheap stand-in for `advance` that ranks candidates; 0 outside the gate."""
    dt = plot.time - state.time
    span, velocity = abs(dt), vector(state.velocity)
    direct = minus(vector(plot.position), vector(state.position))
    miss = along(direct, velocity, -dt)
    spread, major = spread_after(state, plot.process_noise, context, dt), plot.variance[1, 0]
    smear = plot.time_variance * (dot(velocity, velocity) + state.spread[2])
    spread += smear
    if dot(miss, miss) > 25 * (spread + major) + swerve(plot.process_noise, dt) ** 2:
        return 0.0
    if not within_reach(dot(direct, direct), dt, major + smear + state.spread[0], context):
        return 0.0
    east, north, cos, sin = vector(plot.east), vector(plot.north), plot.axis[0], plot.axis[1]
    x, y = dot(miss, east), dot(miss, north)
    x, y = cos * x + sin * y, cos * y - sin * x
    hard_noise = HARD_NOISE * plot.process_noise * span
    usual = _in_ellipse(plot, x, y, spread)
    hard = HARD_PRIOR * _in_ellipse(plot, x, y, spread + hard_noise * span * span / 3)
    still = state.weight[STILL] * context.dwell / (span + context.dwell)
    still *= student(apart2(vector(plot.position), vector(state.origin)), 2 * major)
    if plot.velocity_given == FULL_VELOCITY or plot.velocity_given == RADIAL_ONLY:
        u, v = plot.velocity[0], plot.velocity[1]
        change2 = (u - dot(velocity, east)) ** 2 + (v - dot(velocity, north)) ** 2
        if plot.velocity_given == RADIAL_ONLY:
            change2 = (plot.radial_mps - u * dot(velocity, east) - v * dot(velocity, north)) ** 2
            u, v = plot.radial_mps, 0.0
        noise = plot.velocity_variance[1] + state.spread[2] + state.process_noise * span
        usual *= student(change2, noise)
        hard *= student(change2, noise + hard_noise)
        still *= student(u * u + v * v, plot.velocity_variance[0])
    return usual + hard + still
