"""WGS 84 to and from Earth-centred metres, where the date line and the poles are not special."""

import numpy as np

EQUATOR_M = 6_378_137.0
ECCENTRICITY2 = 6.69437999014e-3


def to_cartesian(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Points on the ellipsoid, shape (n, 3)."""
    phi, lam = np.radians(lat), np.radians(lon)
    normal = EQUATOR_M / np.sqrt(1 - ECCENTRICITY2 * np.sin(phi) ** 2)
    ring = normal * np.cos(phi)
    height = normal * (1 - ECCENTRICITY2) * np.sin(phi)
    return np.stack([ring * np.cos(lam), ring * np.sin(lam), height], axis=1)


def to_degrees(position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Latitude and longitude of points on or near the ellipsoid."""
    x, y, z = position.T
    lat = np.arctan2(z, (1 - ECCENTRICITY2) * np.hypot(x, y))
    return np.degrees(lat), np.degrees(np.arctan2(y, x))


def east_and_north(lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The local unit vectors, each of shape (n, 3)."""
    phi, lam = np.radians(lat), np.radians(lon)
    east = np.stack([-np.sin(lam), np.cos(lam), np.zeros_like(lam)], axis=1)
    north = np.stack([-np.sin(phi) * np.cos(lam), -np.sin(phi) * np.sin(lam), np.cos(phi)], axis=1)
    return east, north


def speed_and_course(
    lat: np.ndarray, lon: np.ndarray, velocity: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Metres a second, and degrees clockwise from true north."""
    east, north = ((axis * velocity).sum(axis=1) for axis in east_and_north(lat, lon))
    return np.hypot(east, north), np.degrees(np.arctan2(east, north)) % 360
