"""Lays the simulator's plane over the Earth, keeping distance and bearing from the origin."""

from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.polygon import orient

from stream_agg._model import geo

Origin = tuple[float, float]

EARTH_RADIUS_M = 6_371_000.0
# An edge is straight in degrees for its reader. One this long strays about a metre from ours.
_LONGEST_EDGE_M = 5_000


def on_earth(origin: Origin, plane: np.ndarray) -> np.ndarray:
    """Earth-centred metres."""
    lat, lon = np.array([origin]).T
    east, north = geo.east_and_north(lat, lon)
    angle = np.abs(plane)[:, None] / EARTH_RADIUS_M
    level = plane.real[:, None] * east + plane.imag[:, None] * north
    drop = EARTH_RADIUS_M * (np.cos(angle) - 1) * np.cross(east, north)
    return geo.to_cartesian(lat, lon) + np.sinc(angle / np.pi) * level + drop


def in_degrees(origin: Origin, plane: np.ndarray) -> np.ndarray:
    """Rows of latitude and longitude, to about a centimetre."""
    return np.column_stack(geo.to_degrees(on_earth(origin, plane))).round(7)


def as_geojson(origin: Origin, region: shapely.Geometry) -> dict[str, Any]:
    """As RFC 7946 asks: outer rings anticlockwise, and cut in two at the date line."""

    def unbroken(corners: np.ndarray) -> np.ndarray:
        lat, lon = in_degrees(origin, corners[:, 0] + 1j * corners[:, 1]).T
        return np.column_stack([lon - 360 * np.round((lon - origin[1]) / 360), lat])

    shape = shapely.transform(shapely.segmentize(region, _LONGEST_EDGE_M), unbroken)
    west, _, east, _ = shape.bounds
    pieces = [shape]
    if west < -180 or east > 180 or not shape.is_valid:
        shape, world = shapely.make_valid(shape), shapely.box(-180, -90, 180, 90)
        turned = (translate(shape, turn) for turn in (-360, 0, 360))
        pieces = [shapely.intersection(piece, world, grid_size=1e-7) for piece in turned]
    polygons = [
        [shapely.get_coordinates(ring).tolist() for ring in shapely.get_rings(orient(part))]
        for part in shapely.get_parts(pieces)
        if part.area
    ]
    if len(polygons) == 1:
        return {"type": "Polygon", "coordinates": polygons[0]}
    return {"type": "MultiPolygon", "coordinates": polygons}
