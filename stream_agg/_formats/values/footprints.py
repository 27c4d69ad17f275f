"""The ground that a sensor sees, from where it stands and how it points.

A ring is a list of (longitude, latitude). The ground is taken to be level.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from pyproj import Geod

from stream_agg._formats.problems import RecordError

Ring = Sequence[Sequence[float]]

_EARTH = Geod(ellps="WGS84")
_ARC_STEP_DEG = 5
_FARTHEST_M = 1e6
_LEAST_DIP_DEG = 1.0  # a camera that looks down less than this is level
_FARTHEST_IN_RANGES = 3  # beyond which a tilted camera's pixels are too coarse to count on
_FRAME_EDGE_POINTS = 8


class Beam(NamedTuple):
    lat: float
    lon: float
    azimuth_deg: float  # of its middle, from true north
    width_deg: float  # in all
    range_m: float


def wedge(beam: Beam) -> Ring:
    width = min(beam.width_deg, 360)
    turns = np.linspace(-width / 2, width / 2, int(np.ceil(width / _ARC_STEP_DEG)) + 1)
    arc = _placed(beam, turns, np.full(len(turns), beam.range_m))
    return arc[:-1] if width == 360 else [(beam.lon, beam.lat), *arc]


def camera_footprint(
    beam: Beam, elevation_deg: float, height_deg: float | None, roll_deg: float
) -> Ring:
    """The frame on the ground, where the range is that to its middle. A level one sees a wedge.

    That range and the tilt give the height above the ground, which an altitude would not.
    """
    dip = np.radians(-((elevation_deg + 180) % 360 - 180))
    if dip < np.radians(_LEAST_DIP_DEG) or not height_deg or max(beam.width_deg, height_deg) >= 170:
        sees_only_sky = height_deg and np.degrees(-dip) > height_deg / 2
        return [] if sees_only_sky else wedge(beam)
    along = np.linspace(-1, 1, _FRAME_EDGE_POINTS, endpoint=False)
    frame = np.concatenate([(along + 1j) * (-1j) ** side for side in range(4)])
    half_width, half_height = np.tan(np.radians([beam.width_deg, height_deg]) / 2)
    frame = (frame.real * half_width + 1j * frame.imag * half_height) * np.exp(
        -1j * np.radians(roll_deg)
    )
    right, up = frame.real, frame.imag
    ahead, down = np.cos(dip) + up * np.sin(dip), np.sin(dip) - up * np.cos(dip)
    ground_m = beam.range_m * np.sin(dip) * np.hypot(ahead, right) / np.maximum(down, 1e-9)
    turns = np.degrees(np.arctan2(right, ahead))
    return _placed(beam, turns, np.minimum(ground_m, _FARTHEST_IN_RANGES * beam.range_m))


def _placed(beam: Beam, turns_deg: np.ndarray, metres: np.ndarray) -> Ring:
    if not (0 < beam.range_m <= _FARTHEST_M and beam.width_deg > 0 and abs(beam.lat) <= 90):
        raise RecordError(f"a beam {beam.width_deg:g}° wide and {beam.range_m:g} m long is unsound")
    lon, lat = np.full(len(metres), beam.lon), np.full(len(metres), beam.lat)
    lon, lat, _ = _EARTH.fwd(lon, lat, beam.azimuth_deg + turns_deg, metres)
    return list(zip(lon.tolist(), lat.tolist(), strict=True))


def as_coverage(seen: Sequence[Ring], blind: Sequence[Ring]) -> dict[str, Any] | None:
    """What is seen and not blind, as GeoJSON. None if that is nothing."""
    seen = [ring for ring in seen if len(ring) > 2]
    if not seen:
        return None
    middle = seen[0][0][0]

    def region(rings: Sequence[Ring]) -> Any:
        # Longitudes run on past the date line, where the reader of outlines cuts them.
        shapes = [
            shapely.Polygon([(lon + 360 * round((middle - lon) / 360), lat) for lon, lat in ring])
            for ring in rings
            if len(ring) > 2
        ]
        return (
            shapely.union_all(_polygons(shapely.make_valid(shapes)))
            if shapes
            else shapely.Polygon()
        )

    whole = region(seen)
    # Two edges that were meant to be one leave a sliver.
    parts = [p for p in _polygons(whole.difference(region(blind))) if p.area > 1e-4 * whole.area]
    shape = parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)
    return dict(shape.__geo_interface__) if parts else None


def _polygons(shapes: Any) -> list[Any]:
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return [part for part in parts if part.geom_type == "Polygon"]
