"""Earth-centred vectors as tuples, which kernels keep in registers. Their parts may be lanes."""

import math

import numpy as np

from stream_agg._compiled import lean
from stream_agg._model.geo import ECCENTRICITY2, EQUATOR_M

Vector = tuple[float, float, float]


@lean
def vector(values: np.ndarray) -> Vector:
    return np.float64(values[0]), np.float64(values[1]), np.float64(values[2])


@lean
def put(target: np.ndarray, a: Vector) -> None:
    target[0], target[1], target[2] = a


@lean
def along(a: Vector, b: Vector, times: float) -> Vector:
    """a + times · b"""
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@lean
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@lean
def scaled(a: Vector, times: float) -> Vector:
    return times * a[0], times * a[1], times * a[2]


@lean
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@lean
def apart2(a: Vector, b: Vector) -> float:
    x, y, z = a[0] - b[0], a[1] - b[1], a[2] - b[2]
    return x * x + y * y + z * z


@lean
def earth_frame(lat: float, lon: float) -> tuple[Vector, Vector, Vector]:
    """`to_cartesian` and `east_and_north` of one point."""
    phi, lam = math.radians(lat), math.radians(lon)
    sin, cos, sin_lon, cos_lon = math.sin(phi), math.cos(phi), math.sin(lam), math.cos(lam)
    normal = EQUATOR_M / math.sqrt(1 - ECCENTRICITY2 * sin * sin)
    point = normal * cos * cos_lon, normal * cos * sin_lon, normal * (1 - ECCENTRICITY2) * sin
    return point, (-sin_lon, cos_lon, 0.0), (-sin * cos_lon, -sin * sin_lon, cos)
