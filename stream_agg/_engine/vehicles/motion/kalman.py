"""The constant-velocity Kalman filter in a plane, on values that stay in registers."""

import math
from typing import NamedTuple

import numpy as np

from stream_agg._compiled import lean

_TAIL = 14.0  # Student's degrees of freedom, so that one bad fix does not start a new vehicle


class Gaussian(NamedTuple):
    """The mean of position (x, y) and velocity (u, v), and the upper half of its covariance P."""

    x: float
    y: float
    u: float
    v: float
    xx: float
    xy: float
    yy: float
    xu: float
    xv: float
    yu: float
    yv: float
    uu: float
    uv: float
    vv: float


@lean
def load(m: np.ndarray, i: int) -> Gaussian:
    wide = np.float64
    return Gaussian(
        wide(m[i, 0]), wide(m[i, 1]), wide(m[i, 2]), wide(m[i, 3]),
        wide(m[i, 4]), wide(m[i, 5]), wide(m[i, 6]),
        wide(m[i, 7]), wide(m[i, 8]), wide(m[i, 9]), wide(m[i, 10]),
        wide(m[i, 11]), wide(m[i, 12]), wide(m[i, 13]),
    )  # fmt: skip


@lean
def save(m: np.ndarray, i: int, g: Gaussian) -> None:
    m[i, 0], m[i, 1], m[i, 2], m[i, 3] = g.x, g.y, g.u, g.v
    m[i, 4], m[i, 5], m[i, 6] = g.xx, g.xy, g.yy
    m[i, 7], m[i, 8], m[i, 9], m[i, 10] = g.xu, g.xv, g.yu, g.yv
    m[i, 11], m[i, 12], m[i, 13] = g.uu, g.uv, g.vv


@lean
def student(distance2: float, variance: float) -> float:
    """Student's t in the plane. The power is (_TAIL + 2) / 2."""
    falloff = 1.0 / (1.0 + distance2 / (variance * _TAIL))
    falloff *= falloff
    falloff *= falloff
    return falloff * falloff / (2 * math.pi * variance)


@lean
def mix(a: Gaussian, b: Gaussian, share: float) -> Gaussian:
    """The moments of (1 − share) · a + share · b."""
    x, y, u, v = b.x - a.x, b.y - a.y, b.u - a.u, b.v - a.v
    keep = 1 - share
    # P = keep · Pa + share · (Pb + keep · d dᵀ), where d is the difference of the means
    return Gaussian(
        a.x + share * x, a.y + share * y, a.u + share * u, a.v + share * v,
        keep * a.xx + share * (b.xx + keep * x * x),
        keep * a.xy + share * (b.xy + keep * x * y),
        keep * a.yy + share * (b.yy + keep * y * y),
        keep * a.xu + share * (b.xu + keep * x * u),
        keep * a.xv + share * (b.xv + keep * x * v),
        keep * a.yu + share * (b.yu + keep * y * u),
        keep * a.yv + share * (b.yv + keep * y * v),
        keep * a.uu + share * (b.uu + keep * u * u),
        keep * a.uv + share * (b.uv + keep * u * v),
        keep * a.vv + share * (b.vv + keep * v * v),
    )  # fmt: skip


@lean
def _turn(a: float, b: float, c: float, d: float, cos: float, sin: float) -> tuple[float, ...]:
    """R M Rᵀ, for M = [[a, b], [c, d]] and the rotation R."""
    p, q, r, s = cos * a - sin * c, cos * b - sin * d, sin * a + cos * c, sin * b + cos * d
    return p * cos - q * sin, p * sin + q * cos, r * cos - s * sin, r * sin + s * cos


@lean
def reframe(g: Gaussian, x: float, y: float, cos: float, sin: float) -> Gaussian:
    """In another plane, where the old origin is at (x, y) and the old east points (cos, sin)."""
    xx, xy, yy, xu, xv, yu, yv, uu, uv, vv = g[4:]
    if abs(sin) > 0.01:  # near a pole
        xx, xy, _, yy = _turn(xx, xy, xy, yy, cos, sin)
        xu, xv, yu, yv = _turn(xu, xv, yu, yv, cos, sin)
        uu, uv, _, vv = _turn(uu, uv, uv, vv, cos, sin)
    return Gaussian(
        x + cos * g.x - sin * g.y, y + sin * g.x + cos * g.y,
        cos * g.u - sin * g.v, sin * g.u + cos * g.v,
        xx, xy, yy, xu, xv, yu, yv, uu, uv, vv,
    )  # fmt: skip


@lean
def predict(g: Gaussian, dt: float, qx: float, qxy: float, qy: float) -> Gaussian:
    """x ← F x and P ← F P Fᵀ + Q, for white acceleration of density [[qx, qxy], [qxy, qy]]."""
    # Q = q · [[dt³/3, dt²/2], [dt²/2, dt]]
    cube, square = dt * dt * dt / 3, dt * dt / 2
    return Gaussian(
        g.x + dt * g.u, g.y + dt * g.v, g.u, g.v,
        g.xx + dt * (2 * g.xu + dt * g.uu) + qx * cube,
        g.xy + dt * (g.xv + g.yu + dt * g.uv) + qxy * cube,
        g.yy + dt * (2 * g.yv + dt * g.vv) + qy * cube,
        g.xu + dt * g.uu + qx * square,
        g.xv + dt * g.uv + qxy * square,
        g.yu + dt * g.uv + qxy * square,
        g.yv + dt * g.vv + qy * square,
        g.uu + qx * dt, g.uv + qxy * dt, g.vv + qy * dt,
    )  # fmt: skip


@lean
def jolt(g: Gaussian, variance: float) -> Gaussian:
    """After a sudden change of velocity, of this variance on each axis."""
    return Gaussian(
        g.x, g.y, g.u, g.v, g.xx, g.xy, g.yy, g.xu, g.xv, g.yu, g.yv,
        g.uu + variance, g.uv, g.vv + variance,
    )  # fmt: skip


@lean
def _correct(
    g: Gaussian, x: float, y: float, u: float, v: float, innovation: float, variance: float
) -> Gaussian:
    """Kalman's update on one number, given P hᵀ = (x, y, u, v) and S = h P hᵀ + r."""
    # K = P hᵀ / S;  x ← x + K · innovation;  P ← P − K h P
    inverse = 1 / variance
    kx, ky, ku, kv = x * inverse, y * inverse, u * inverse, v * inverse
    return Gaussian(
        g.x + kx * innovation, g.y + ky * innovation, g.u + ku * innovation, g.v + kv * innovation,
        g.xx - kx * x, g.xy - kx * y, g.yy - ky * y,
        g.xu - kx * u, g.xv - kx * v, g.yu - ky * u, g.yv - ky * v,
        g.uu - ku * u, g.uv - ku * v, g.vv - kv * v,
    )  # fmt: skip


@lean
def observe_position(
    g: Gaussian, cos: float, sin: float, noise: float
) -> tuple[Gaussian, float, float]:
    """Measure 0 along a direction. Returns the posterior, innovation² ÷ S, and S."""
    x, y = cos * g.xx + sin * g.xy, cos * g.xy + sin * g.yy
    u, v = cos * g.xu + sin * g.yu, cos * g.xv + sin * g.yv
    innovation, variance = -cos * g.x - sin * g.y, abs(cos * x + sin * y) + noise
    return _correct(g, x, y, u, v, innovation, variance), innovation**2 / variance, variance


@lean
def observe_velocity(
    g: Gaussian, cos: float, sin: float, measured: float, noise: float
) -> tuple[Gaussian, float, float]:
    """Measure the velocity along a direction. Returns as `observe_position`."""
    x, y = cos * g.xu + sin * g.xv, cos * g.yu + sin * g.yv
    u, v = cos * g.uu + sin * g.uv, cos * g.uv + sin * g.vv
    innovation, variance = measured - cos * g.u - sin * g.v, abs(cos * u + sin * v) + noise
    return _correct(g, x, y, u, v, innovation, variance), innovation**2 / variance, variance
