"""One mode's update on a plot, with the likelihood of its position and of its velocity."""

import math

from stream_agg._compiled import lean
from stream_agg._engine.vehicles.motion.kalman import (
    Gaussian,
    observe_position,
    observe_velocity,
    student,
)
from stream_agg._engine.vehicles.store.records import FULL_VELOCITY, SPEED_ONLY, Record

# Chosen by search: a stated velocity that is this seldom junk cannot break a track by itself.
_JUNK_VELOCITY = 0.0017


@lean
def _smeared(g: Gaussian, plot: Record) -> tuple[float, float, float, float]:
    """The axis and variances of R + σₜ² · E[v vᵀ]: the plot's ellipse, for an unsure time."""
    cos, sin, minor, blur = plot.axis[0], plot.axis[1], plot.variance[1, 1], plot.time_variance
    excess = plot.variance[1, 0] - minor
    xx = excess * cos * cos + blur * (g.u * g.u + abs(g.uu))
    yy = excess * sin * sin + blur * (g.v * g.v + abs(g.vv))
    xy = excess * cos * sin + blur * (g.u * g.v + g.uv)
    mean, apart = 0.5 * (xx + yy), math.hypot(0.5 * (xx - yy), xy)
    angle = 0.5 * math.atan2(2 * xy, xx - yy)
    return math.cos(angle), math.sin(angle), minor + mean + apart, minor + max(mean - apart, 0.0)


@lean
def take_position(g: Gaussian, plot: Record, moving: int) -> tuple[Gaussian, float, float]:
    """The plot is the origin. Returns the posterior, the density, and the surprise or -1."""
    cos, sin = plot.axis[0], plot.axis[1]
    major, minor = plot.variance[moving, 0], plot.variance[moving, 1]
    if moving and plot.time_variance > 0:
        cos, sin, major, minor = _smeared(g, plot)
    g, first, along = observe_position(g, cos, sin, major)
    g, second, across = observe_position(g, -sin, cos, minor)
    variance = math.sqrt(along * across)
    # An innovation only tells of the sensor where the sensor's noise is much of it.
    surprise = first + second if 16 * major * minor > along * across else -1.0
    return g, student(first + second, 1.0) / variance, surprise


@lean
def take_velocity(g: Gaussian, plot: Record, moving: int) -> tuple[Gaussian, float, float]:
    """Returns the posterior, the likelihood over a false alarm's, and the surprise or -1."""
    noise, u, v = plot.velocity_variance[moving], plot.velocity[0], plot.velocity[1]
    surprise = -1.0
    if plot.velocity_given == FULL_VELOCITY:
        after, first, east = observe_velocity(g, 1.0, 0.0, u, noise)
        after, second, north = observe_velocity(after, 0.0, 1.0, v, noise)
        ratio = student(first + second, 1.0) / (math.sqrt(east * north) * plot.stray_velocity)
        surprise = first + second if 16 * noise * noise > east * north else -1.0
    else:
        speed, unsure = math.hypot(g.u, g.v), 0.5 * abs(g.uu + g.vv)
        width = math.sqrt(2 * math.pi * (unsure + noise))
        if plot.velocity_given == SPEED_ONLY:
            miss = math.hypot(u, v) - math.sqrt(speed * speed + unsure)
            ratio = student(miss * miss, unsure + noise) * width * 3 * math.sqrt(plot.speed2)
            # Until the heading is known, a speed says nothing of the mean.
            known = speed * speed > unsure
            cos, sin = (g.u / speed, g.v / speed) if known else (0.0, 0.0)
            after, _, _ = observe_velocity(g, cos, sin, speed + miss, noise)
        else:
            ahead = max(g.u * u + g.v * v, 0.0)
            ratio = student(max(speed * speed - ahead * ahead, 0.0), unsure + noise)
            ratio *= width * (width + 2 * math.pi * ahead)
            after, _, _ = observe_velocity(g, -v, u, 0.0, noise)
            if ahead * ahead < unsure:
                # It goes forwards: the moments of a half normal.
                forwards = ahead + 1.25 * math.sqrt(unsure)
                after, _, _ = observe_velocity(after, u, v, forwards, 0.57 * unsure + noise)
    return after, ratio + _JUNK_VELOCITY, surprise
