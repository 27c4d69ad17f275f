"""The modes' update on a plot, with the likelihood of its position and of its velocity."""

import math

from stream_agg._compiled import inlined, lean
from stream_agg._compiled.lanes import Lanes, larger, root, where
from stream_agg._engine.vehicles.motion.kalman import (
    Gaussian,
    Symmetric,
    density_of,
    observe_position,
    observe_speed,
    observe_velocity,
    student,
)
from stream_agg._engine.vehicles.store.records import FULL_VELOCITY, RADIAL_ONLY, SPEED_ONLY, Record

# Chosen by search: a stated velocity that is this seldom junk cannot break a track by itself.
_JUNK_VELOCITY = 0.0017
_ONE_AXIS = 1.96  # a surprise on one axis passes the bar of learning as often as one on two
# By hand
_CLIMB = 0.25  # one sigma, in top speeds
_ALTITUDE_ERROR_M = 50.0  # where none is stated: the ellipsoid and the sea often differ by as much
_PLACEHOLDER_ERROR_M = 3_000.0  # of an altitude of just 0 with no error, which often means unknown
_JUNK_ALTITUDE = 1e-6


@inlined
def take_altitude(
    before: Record, plot: Record, context: Record, first: bool, dt: float, after: Record
) -> float:
    """A random walk of its own. Returns a likelihood of at most 1, as most things are level."""
    mean, variance = before.altitude_m, 0.0 if first else before.altitude_variance
    if variance > 0:
        variance += (_CLIMB * context.max_speed * dt) ** 2
    likelihood = 1.0
    if not math.isnan(plot.altitude_m):
        noise = plot.altitude_error_m**2 + 1e-6
        if math.isnan(noise):
            noise = (_ALTITUDE_ERROR_M if plot.altitude_m else _PLACEHOLDER_ERROR_M) ** 2
        if variance > 0:
            miss, gain = plot.altitude_m - mean, variance / (variance + noise)
            likelihood = max(math.exp(-0.5 * miss * miss / (variance + noise)), _JUNK_ALTITUDE)
            mean, variance = mean + gain * miss, gain * noise
        else:
            mean, variance = plot.altitude_m, noise
    after.altitude_m, after.altitude_variance = mean if variance > 0 else 0.0, variance
    return likelihood


@inlined
def ellipse(plot: Record, moving: Lanes) -> tuple[Symmetric, Lanes]:
    """The plot's covariance and its determinant. `moving` is 1 or 0 for each mode."""
    cos, sin = plot.axis[0], plot.axis[1]
    major = where(moving, plot.variance[1, 0], plot.variance[0, 0])
    minor = where(moving, plot.variance[1, 1], plot.variance[0, 1])
    excess = major - minor
    covariance = minor + excess * (cos * cos), excess * (cos * sin), minor + excess * (sin * sin)
    return covariance, major * minor


@inlined
def take_position(g: Gaussian, plot: Record, moving: Lanes) -> tuple[Gaussian, Lanes, Lanes]:
    """The plot is the origin. Returns the posterior, the density, and the surprise or -1."""
    (xx, xy, yy), least = ellipse(plot, moving)
    if plot.time_variance > 0:
        # R + σₜ² · E[v vᵀ]: an unsure time smears the ellipse along the path.
        blur = plot.time_variance
        xx, yy = xx + blur * (g.u * g.u + abs(g.uu)), yy + blur * (g.v * g.v + abs(g.vv))
        xy = xy + blur * (g.u * g.v + g.uv)
        least = larger(xx * yy - xy * xy, least)
    g, distance2, determinant = observe_position(g, (xx, xy, yy), least)
    # An innovation only tells of the sensor where the sensor's noise is much of it.
    return g, density_of(distance2, determinant), where(16 * least > determinant, distance2, -1.0)


@inlined
def take_velocity(g: Gaussian, plot: Record, moving: Lanes) -> tuple[Gaussian, Lanes, Lanes]:
    """Returns the posterior, the likelihood over a false alarm's, and the surprise or -1."""
    noise = where(moving, plot.velocity_variance[1], plot.velocity_variance[0])
    if plot.velocity_given == RADIAL_ONLY:
        return _take_radial(g, plot, noise)
    if plot.velocity_given != FULL_VELOCITY:
        g, ratio = _take_half_a_velocity(g, plot, noise)
        return g, ratio + _JUNK_VELOCITY, 0 * noise - 1
    g, distance2, determinant = observe_velocity(g, plot.velocity[0], plot.velocity[1], noise)
    ratio = density_of(distance2, determinant) * (1 / plot.stray_velocity)
    return g, ratio + _JUNK_VELOCITY, where(16 * noise * noise > determinant, distance2, -1.0)


@lean
def _take_radial(g: Gaussian, plot: Record, noise: Lanes) -> tuple[Gaussian, Lanes, Lanes]:
    no = 0 * noise
    cos, sin, measured = no + plot.velocity[0], no + plot.velocity[1], no + plot.radial_mps
    # H = [cos sin] on the velocity;  S = H P Hᵀ + R
    variance = abs(cos * cos * g.uu + 2 * cos * sin * g.uv + sin * sin * g.vv) + noise
    miss = measured - cos * g.u - sin * g.v
    density = student(miss * miss, variance) * root(2 * math.pi * variance)
    surprise = where(4 * noise > variance, _ONE_AXIS * miss * miss / variance, -1.0)
    ratio = density * (1 / plot.stray_velocity) + _JUNK_VELOCITY
    return observe_speed(g, cos, sin, measured, noise), ratio, surprise


@lean
def _take_half_a_velocity(g: Gaussian, plot: Record, noise: Lanes) -> tuple[Gaussian, Lanes]:
    no = 0 * noise
    u, v = no + plot.velocity[0], no + plot.velocity[1]
    speed2, unsure = g.u * g.u + g.v * g.v, 0.5 * abs(g.uu + g.vv)
    width = root(2 * math.pi * (unsure + noise))
    if plot.velocity_given == SPEED_ONLY:
        speed, miss = root(speed2), root(u * u + v * v) - root(speed2 + unsure)
        ratio = student(miss * miss, unsure + noise) * width * (3 * math.sqrt(plot.speed2))
        # Until the heading is known, a speed says nothing of the mean.
        scale = where(speed2 > unsure, 1 / speed, 0.0)
        return observe_speed(g, g.u * scale, g.v * scale, speed + miss, noise), ratio
    ahead = larger(g.u * u + g.v * v, 0.0)
    ratio = student(larger(speed2 - ahead * ahead, 0.0), unsure + noise)
    # It goes forwards: the moments of a half normal.
    vague, forwards = where(unsure > ahead * ahead, 1.0, 0.0), ahead + 1.25 * root(unsure)
    g = observe_speed(g, -v, u, no, noise)
    g = observe_speed(g, vague * u, vague * v, forwards, 0.57 * unsure + noise)
    return g, ratio * width * (width + 2 * math.pi * ahead)
