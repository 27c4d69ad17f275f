"""The ground that a look covers: a polygon in GeoJSON, WKT or WKB, checked and in degrees.

What comes out is valid on a flat map of longitude and latitude, so its users need not know of the
date line or the poles.
"""

import re
from typing import Any

import msgspec
import numpy as np
import shapely

from stream_agg._formats.problems import RecordError, shown
from stream_agg._formats.values.date_line import is_flat, region_within
from stream_agg._formats.values.grids import is_degrees, is_geographic, named_system, to_wgs84
from stream_agg._formats.values.native import native
from stream_agg._model.limits import Limits
from stream_agg._model.reports import Cause

_Polygon = list[np.ndarray]  # its outer ring and then its holes, each with a row for each corner

_WKT = re.compile(r"\s*(?:SRID=(\d{1,7});\s*)?((?:MULTI)?POLYGON(?:\b|[ZM]).*)", re.I | re.S)
_HEX = re.compile(r"0[01](?:[0-9A-F]{2})+", re.I)
_WKB_POLYGON, _WKB_MULTIPOLYGON = 3, 6
_FAULT = re.compile(r"(.+)\[(\S+) ([^\s\]]+).*")  # as GEOS words it


def read_outline(value: Any, system: str | None, limits: Limits) -> bytes:
    """Its WKB. `system` is that of the feed's positions, for a value that names none."""
    polygons, own_system = _polygons(value)
    corners = sum(len(ring) - 1 for polygon in polygons for ring in polygon)
    if corners > limits.look_corners:
        problem = f"has {corners:,} corners, more than {limits.look_corners:,}"
        raise RecordError(f"{problem} (limits.look_corners)", Cause.LIMIT)
    if not polygons or not all(polygons):
        raise RecordError("the polygon is empty")
    parts = [
        _on_the_map([_in_degrees(ring, own_system or system) for ring in polygon])
        for polygon in polygons
    ]
    whole = parts[0] if len(parts) == 1 else shapely.multipolygons(shapely.get_parts(parts))
    if len(parts) > 1 and not whole.is_valid:  # the beams of one sensor may overlap
        whole = shapely.union_all(parts)
    return bytes(shapely.to_wkb(whole, byte_order=1))


def as_geojson(outline: bytes) -> dict[str, Any]:
    return dict(msgspec.json.decode(shapely.to_geojson(shapely.from_wkb(outline))))


def _polygons(value: Any) -> tuple[list[_Polygon], str | None]:
    """With the coordinate system that the value names."""
    if isinstance(value, dict):
        return _of_geojson(value)
    if isinstance(value, str) and value.lstrip().startswith("{"):
        try:
            return _of_geojson(msgspec.json.decode(value))
        except (ValueError, RecursionError):
            raise RecordError(f"{shown(value)} is not valid JSON") from None
    if isinstance(value, str) and _HEX.fullmatch(value):
        value = bytes.fromhex(value)
    try:
        with np.errstate(all="ignore"):
            if isinstance(value, str) and (match := _WKT.fullmatch(value)):
                text = " ".join(match[2].split()).encode("ascii", "replace").decode()
                return _of_shape(shapely.from_wkt(text)), match[1] and f"EPSG:{match[1]}"
            if isinstance(value, bytes) and _holds_polygons(value):
                shape = shapely.from_wkb(value)
                code = shapely.get_srid(shape)
                return _of_shape(shape), f"EPSG:{code}" if code else None
    except (shapely.errors.ShapelyError, NotImplementedError, UnicodeError) as error:
        cause = ascii(str(error).partition(": ")[2].strip()[:100])[1:-1]
        raise RecordError(f"the polygon cannot be read: {cause}") from None
    raise RecordError(f"expected a polygon or multipolygon as GeoJSON or WKT, not {shown(value)}")


def _holds_polygons(wkb: bytes) -> bool:
    kind = int.from_bytes(wkb[1:5], "little" if wkb[:1] == b"\1" else "big")
    return (kind & 0xFFFF) % 1000 in (_WKB_POLYGON, _WKB_MULTIPOLYGON)


def _of_shape(shape: Any) -> list[_Polygon]:
    return [
        [_ring(shapely.get_coordinates(ring)) for ring in shapely.get_rings(part)]
        for part in shapely.get_parts(shape)
    ]


def _of_geojson(value: dict[Any, Any]) -> tuple[list[_Polygon], str | None]:
    geometry = native(value.get("geometry")) if value.get("type") == "Feature" else value
    kind = native(geometry.get("type")) if isinstance(geometry, dict) else geometry
    if not isinstance(geometry, dict) or kind not in ("Polygon", "MultiPolygon"):
        raise RecordError(f"the geometry must be a Polygon or a MultiPolygon, not {shown(kind)}")
    coordinates = geometry.get("coordinates")
    polygons = [coordinates] if kind == "Polygon" else _items(coordinates)
    crs = native(geometry.get("crs")) or native(value.get("crs"))
    rings = [[_ring(ring) for ring in _items(polygon)] for polygon in polygons]
    return rings, named_system(crs) if crs else None


def _items(value: Any) -> list[Any] | tuple[Any, ...]:
    value = native(value)
    if not isinstance(value, list | tuple):
        raise RecordError(f"expected a list of rings, not {shown(value)}")
    return value


def _ring(corners: Any) -> np.ndarray:
    """Closed, and without heights."""
    try:
        ring = np.array([(corner[0], corner[1]) for corner in corners])
        if ring.dtype.kind == "U" and not any(isinstance(corner, str) for corner in corners):
            ring = ring.astype(float)
    except (TypeError, ValueError, LookupError):
        ring = np.array(None)
    if ring.dtype.kind not in "fiu" or (ring.ndim != 2 and ring.size):
        raise RecordError(f"a ring must be a list of [longitude, latitude], not {shown(corners)}")
    if not np.isfinite(ring).all():
        raise RecordError("a corner is not a finite number")
    if len(ring) and ring[0].tolist() != ring[-1].tolist():
        ring = np.concatenate([ring, ring[:1]])
    if len(ring) < 4:
        raise RecordError(f"a ring needs three corners or more, not {max(len(ring) - 1, 0)}")
    return ring + 0.0


def _in_degrees(ring: np.ndarray, system: str | None) -> np.ndarray:
    # GeoJSON is often in degrees even where the feed's positions are in metres.
    if system and not is_degrees(system) and (is_geographic(system) or _off_globe(ring).any()):
        lat, lon = to_wgs84(system, ring[:, 0], ring[:, 1])
        if not np.isfinite([lat, lon]).all():
            raise RecordError(f"it lies outside the coordinate system {shown(system)}")
        ring = np.stack([lon, lat], axis=1)
    if (off := _off_globe(ring)).any():
        lon, lat = ring[off.argmax()]
        raise RecordError(f"the corner at longitude {lon:g} and latitude {lat:g} is off the globe")
    return ring


def _off_globe(ring: np.ndarray) -> np.ndarray:
    """Longitudes may run on past the date line."""
    return np.asarray((np.abs(ring) > (360, 90)).any(axis=1))


def _on_the_map(rings: _Polygon) -> Any:
    if all(map(is_flat, rings)):
        return _sound(shapely.polygons(rings[0], [*map(shapely.linearrings, rings[1:])] or None))
    shell, *holes = (region_within(ring, _sound) for ring in rings)
    if not all(hole.difference(shell).area <= 1e-9 * hole.area for hole in holes):
        raise RecordError("the polygon is unsound: hole lies outside shell")
    region = shell.difference(shapely.union_all(holes)) if holes else shell
    if not region.area:
        raise RecordError("the polygon is empty")
    # An edge of over 180 degrees would be taken the other way round when it is next read.
    return shapely.segmentize(region, 90)


def _sound(polygon: Any) -> Any:
    reason = shapely.is_valid_reason(polygon)
    if reason == "Valid Geometry":
        return polygon
    if not polygon.convex_hull.area:
        raise RecordError("the polygon has no area")
    if match := _FAULT.fullmatch(reason):
        lon = (float(match[2]) + 180) % 360 - 180
        reason = f"{match[1]} at longitude {lon:.8g} and latitude {float(match[3]):.8g}"
    raise RecordError(f"the polygon is unsound: {reason.lower()}")
