"""The constant-velocity Kalman filter in a plane, for four modes at once and in registers."""

import math
from typing import NamedTuple

import numpy as np

from stream_agg._compiled import inlined, lean
from stream_agg._compiled.lanes import Lanes, larger, read, root, summed, write

_TAIL = 14.0  # Student's degrees of freedom, so that one bad fix does not start a new vehicle


class Gaussian(NamedTuple):
    """The mean of position (x, y) and velocity (u, v), and the upper half of its covariance P."""

    x: Lanes
    y: Lanes
    u: Lanes
    v: Lanes
    xx: Lanes
    xy: Lanes
    yy: Lanes
    xu: Lanes
    xv: Lanes
    yu: Lanes
    yv: Lanes
    uu: Lanes
    uv: Lanes
    vv: Lanes


Column = tuple[Lanes, Lanes, Lanes, Lanes]  # over x, y, u and v
Symmetric = tuple[Lanes, Lanes, Lanes]  # the upper half of a 2 × 2 matrix


@inlined
def load(m: np.ndarray) -> Gaussian:
    return Gaussian(
        read(m, 0), read(m, 1), read(m, 2), read(m, 3), read(m, 4), read(m, 5), read(m, 6),
        read(m, 7), read(m, 8), read(m, 9), read(m, 10), read(m, 11), read(m, 12), read(m, 13),
    )  # fmt: skip


@inlined
def save(m: np.ndarray, g: Gaussian) -> None:
    for row in range(len(g)):
        write(m, row, g[row])


@lean
def student(distance2: Lanes, variance: Lanes) -> Lanes:
    """Student's t in the plane, of lanes or of numbers. The power is (_TAIL + 2) / 2."""
    inverse = 1.0 / (_TAIL * variance + distance2)
    falloff = _TAIL * variance * inverse
    square = falloff * falloff
    return (square * square) * (square * falloff) * inverse * (_TAIL / (2 * math.pi))


@inlined
def mix(a: Gaussian, b: Gaussian, share: Lanes) -> Gaussian:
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


@inlined
def blended(g: Gaussian, w: Lanes) -> Gaussian:
    """The moments of all modes together, in every lane. The weights sum to 1."""
    mean_x, mean_y = summed(w * g.x), summed(w * g.y)
    mean_u, mean_v = summed(w * g.u), summed(w * g.v)
    x, y, u, v = g.x - mean_x, g.y - mean_y, g.u - mean_u, g.v - mean_v
    return Gaussian(
        mean_x, mean_y, mean_u, mean_v,
        summed(w * (g.xx + x * x)), summed(w * (g.xy + x * y)), summed(w * (g.yy + y * y)),
        summed(w * (g.xu + x * u)), summed(w * (g.xv + x * v)),
        summed(w * (g.yu + y * u)), summed(w * (g.yv + y * v)),
        summed(w * (g.uu + u * u)), summed(w * (g.uv + u * v)), summed(w * (g.vv + v * v)),
    )  # fmt: skip


@inlined
def _turn(a: Lanes, b: Lanes, c: Lanes, d: Lanes, cos: float, sin: float) -> Column:
    """R M Rᵀ, for M = [[a, b], [c, d]] and the rotation R."""
    p, q, r, s = cos * a - sin * c, cos * b - sin * d, sin * a + cos * c, sin * b + cos * d
    return p * cos - q * sin, p * sin + q * cos, r * cos - s * sin, r * sin + s * cos


@inlined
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


@inlined
def predict(g: Gaussian, dt: Lanes, noise: Symmetric) -> Gaussian:
    """x ← F x and P ← F P Fᵀ + Q, for white acceleration of this density."""
    # Q = q · [[dt³/3, dt²/2], [dt²/2, dt]]
    (qx, qxy, qy), cube, square = noise, dt * dt * dt * (1 / 3), 0.5 * dt * dt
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


@inlined
def jolt(g: Gaussian, variance: Lanes) -> Gaussian:
    """After a sudden change of velocity, of this variance on each axis."""
    return Gaussian(
        g.x, g.y, g.u, g.v, g.xx, g.xy, g.yy, g.xu, g.xv, g.yu, g.yv,
        g.uu + variance, g.uv, g.vv + variance,
    )  # fmt: skip


@inlined
def _correct(
    g: Gaussian, a: Column, b: Column, s: Symmetric, least: Lanes, miss: tuple[Lanes, Lanes]
) -> tuple[Gaussian, Lanes, Lanes]:
    """Kalman's update on two numbers, given P Hᵀ = [a b], S = H P Hᵀ + R and the least det S.

    Returns the posterior, the innovation² in sigmas, and det S.
    """
    (ax, ay, au, av), (bx, by, bu, bv), (one, two) = a, b, miss
    determinant = larger(abs(s[0] * s[2] - s[1] * s[1]), least)
    inverse = 1 / determinant
    p, q, r = s[2] * inverse, -s[1] * inverse, s[0] * inverse
    # K = P Hᵀ S⁻¹ = [k m];  x ← x + K · innovation;  P ← P − K H P
    kx, ky, ku, kv = ax * p + bx * q, ay * p + by * q, au * p + bu * q, av * p + bv * q
    mx, my, mu, mv = ax * q + bx * r, ay * q + by * r, au * q + bu * r, av * q + bv * r
    after = Gaussian(
        g.x + (kx * one + mx * two), g.y + (ky * one + my * two),
        g.u + (ku * one + mu * two), g.v + (kv * one + mv * two),
        g.xx - (kx * ax + mx * bx), g.xy - (kx * ay + mx * by), g.yy - (ky * ay + my * by),
        g.xu - (kx * au + mx * bu), g.xv - (kx * av + mx * bv),
        g.yu - (ky * au + my * bu), g.yv - (ky * av + my * bv),
        g.uu - (ku * au + mu * bu), g.uv - (ku * av + mu * bv), g.vv - (kv * av + mv * bv),
    )  # fmt: skip
    return after, abs(p * one * one + 2 * q * one * two + r * two * two), determinant


@inlined
def observe_position(g: Gaussian, noise: Symmetric, least: Lanes) -> tuple[Gaussian, Lanes, Lanes]:
    """Measure the origin. `least` is the determinant of the noise. Returns as `_correct`."""
    s = abs(g.xx) + noise[0], g.xy + noise[1], abs(g.yy) + noise[2]
    return _correct(g, (g.xx, g.xy, g.xu, g.xv), (g.xy, g.yy, g.yu, g.yv), s, least, (-g.x, -g.y))


@inlined
def observe_velocity(
    g: Gaussian, u: float, v: float, noise: Lanes
) -> tuple[Gaussian, Lanes, Lanes]:
    s, miss = (abs(g.uu) + noise, g.uv, abs(g.vv) + noise), (u - g.u, v - g.v)
    return _correct(g, (g.xu, g.yu, g.uu, g.uv), (g.xv, g.yv, g.uv, g.vv), s, noise * noise, miss)


@lean
def observe_speed(g: Gaussian, cos: Lanes, sin: Lanes, measured: Lanes, noise: Lanes) -> Gaussian:
    """Measure the velocity along one direction. A direction of (0, 0) measures nothing."""
    x, y = cos * g.xu + sin * g.xv, cos * g.yu + sin * g.yv
    u, v = cos * g.uu + sin * g.uv, cos * g.uv + sin * g.vv
    variance, no = abs(cos * u + sin * v) + noise, 0 * noise
    miss = measured - cos * g.u - sin * g.v, no
    return _correct(g, (x, y, u, v), (no, no, no, no), (variance, no, no + 1), noise, miss)[0]


@inlined
def density_of(distance2: Lanes, determinant: Lanes) -> Lanes:
    """Of an innovation, from what `_correct` returns."""
    return student(distance2, 1.0) / root(determinant)
