"""Locations, ranges and bearings, and regions, in WGS 84."""

import math
import re
from typing import NamedTuple

from stream_agg._formats.problems import RecordError, Warnings, shown
from stream_agg._formats.readers.sapient.fields import (
    LOCATION_SYSTEMS,
    NORTHS,
    POLAR_SYSTEMS,
    Message,
    choice,
    is_choice,
    listed,
    optional,
    parts_of,
    required,
)
from stream_agg._formats.readers.sapient.nodes import Altitude, Conventions, SapientNode
from stream_agg._formats.values.grids import is_geographic, read_utm, to_wgs84, travel
from stream_agg._model.mapping import FeedMapping

_METRES_IN_A_DEGREE = 111_320
_LARGEST_ERROR_DEG = 0.05  # over 5 km, so a larger number is in metres
_GEOID, _GEOID_SPREAD_M = (2, "WGS84_G"), 30.0  # about the ellipsoid, over the whole Earth


class Fix(NamedTuple):
    lat: float
    lon: float
    errors: Message
    altitude: Altitude | None


class _Pointing(NamedTuple):
    """A range and bearing in metres and true degrees, and what turns its other numbers so."""

    lat: float
    lon: float
    bearing: float
    range_m: float
    to_degrees: float
    to_metres: float


class PlaceReader:
    def __init__(self, mapping: FeedMapping, warnings: Warnings) -> None:
        self._declination_deg, self._crs = mapping.declination_deg, mapping.crs
        self._warnings = warnings

    def location(self, place: Message, node: SapientNode, usual: Conventions) -> Fix:
        x, y = required(place, "x", "location"), required(place, "y", "location")
        system = choice(place.get("coordinatesystem"), LOCATION_SYSTEMS) or usual.system
        if system is None:
            system = "UTM_M" if abs(x) > 1000 else "LAT_LNG_DEG_M"
            self._warnings.once(
                f"a location with no coordinateSystem is read as {system}, by the size of its "
                "numbers; paths in [mapping.fields] read it another way"
            )
        east, north = optional(place, "xerror"), optional(place, "yerror")
        if system == "UTM_M":
            zone = place.get("utmzone") or usual.zone or node.zone
            return Fix(*self._of_utm(x, y, zone, node), _ellipse(north, east, 0), _altitude(place))
        to_degrees = 1 if system == "LAT_LNG_DEG_M" else 180 / math.pi
        lat, lon = y * to_degrees, x * to_degrees
        if abs(lat) > 90 or abs(lon) > 180:
            raise RecordError(f"location: x {x:g} and y {y:g} are no longitude and latitude")
        if east or north:
            is_angle = max(east or 0, north or 0) * to_degrees <= _LARGEST_ERROR_DEG
            self._warnings.once(
                f"xError and yError are read as {'angles, like x and y' if is_angle else 'metres'}"
                ", by their size; mapping.fields.error_m names another source and unit"
            )
            if is_angle:
                metres = to_degrees * _METRES_IN_A_DEGREE
                east, north = (
                    east and east * metres * math.cos(math.radians(lat)),
                    north and north * metres,
                )
        return Fix(lat, lon, _ellipse(north, east, 0), _altitude(place))

    def _of_utm(self, x: float, y: float, zone: object, node: SapientNode) -> tuple[float, float]:
        if not zone and self._crs and not is_geographic(self._crs):
            (lat,), (lon,) = to_wgs84(self._crs, [x], [y])
            point = (float(lat), float(lon)) if math.isfinite(lat + lon) else None
        elif not zone:
            raise RecordError(
                "location: UTM needs utmZone, the node's registration first, or mapping.crs"
            )
        else:
            # The standard's example is 30N, which lies nowhere near band N: it is a hemisphere.
            south = re.fullmatch(r"\s*(\d+)\s*[Ss]\s*", str(zone))
            if south and (node.lat or 0) <= 0 and not self._crs:
                zone = f"{south[1]} south"
            point = read_utm(f"{zone} {x:.3f} {y:.3f}", self._warnings, self._crs, node.lat)
        if point is None:
            raise RecordError(
                f"location: {x:g}, {y:g} in zone {shown(zone or self._crs)} is not UTM"
            )
        return point

    def polar(self, polar: Message, node: SapientNode, name: str) -> Fix:
        required(polar, "azimuth", "rangeBearing")
        lat, lon, bearing, range_m, to_degrees, to_metres = self._pointing(
            polar, node, name, node.conventions()
        )
        # The range is along the line of sight.
        elevation = math.radians((optional(polar, "elevation") or 0) * to_degrees % 360)
        ground_m = range_m * abs(math.cos(elevation))
        along, across = optional(polar, "rangeerror"), optional(polar, "azimutherror")
        along, across = along and along * to_metres, across and across * to_degrees
        errors = _ellipse(along, across and ground_m * math.radians(across), bearing % 360)
        base, altitude = node.facts.altitude, None
        if base and "elevation" in polar:
            spread = (optional(polar, "elevationerror") or 0) * math.radians(to_degrees) * ground_m
            error_m = math.hypot(base.error_m or 0, spread) or None
            altitude = Altitude(base.metres + range_m * math.sin(elevation), error_m)
        return Fix(*travel(lat, lon, bearing, ground_m), errors, altitude)

    def line(self, polar: Message, node: SapientNode, name: str) -> Message:
        """The fields of a bearing that has no range."""
        required(polar, "azimuth", "rangeBearing")
        at = self._pointing(polar | {"range": 0}, node, name, node.conventions())
        error = (optional(polar, "azimutherror") or 0) * at.to_degrees
        return {"bearing_deg": at.bearing % 360, "bearing_error_deg": error or None}

    def region(
        self, region: Message, node: SapientNode, name: str, field: str
    ) -> list[tuple[float, float]]:
        """Its ring. A cone is a wedge, as nothing says how high the node is above the ground."""
        from stream_agg._formats.values.footprints import Beam, wedge

        usual = node.conventions(field)
        if "rangebearing" not in region:
            corners = listed(parts_of(region.get("locationlist")).get("locations"))
            fixes = [self.location(corner, node, usual) for corner in corners]
            return [(fix.lon, fix.lat) for fix in fixes]
        cone = parts_of(region["rangebearing"])
        if field == "obscuration" and "range" not in cone and node.facts.reach_m:
            cone = cone | {"range": 1.1 * node.facts.reach_m / self._scales(cone, usual)[1]}
        at = self._pointing(cone, node, name, usual)
        width = required(cone, "horizontalextent", "rangeBearing")
        # The standard has extents in degrees, but senders also follow the cone's own unit.
        width *= at.to_degrees if width <= 2 * math.pi + 0.01 else 1
        if width < 360:
            required(cone, "azimuth", "rangeBearing")
        elevation = ((optional(cone, "elevation") or 0) * at.to_degrees + 180) % 360 - 180
        height = (optional(cone, "verticalextent") or 180) * at.to_degrees
        if field != "obscuration" and elevation > height / 2:
            return []  # it sees only sky
        return [(x, y) for x, y in wedge(Beam(at.lat, at.lon, at.bearing, width, at.range_m))]

    def _scales(self, polar: Message, usual: Conventions) -> tuple[float, float]:
        """To degrees, and to metres."""
        system = choice(polar.get("coordinatesystem"), POLAR_SYSTEMS) or usual.polar_system or ""
        return 180 / math.pi if "RADIANS" in system else 1, 1000 if system.endswith("KM") else 1

    def _pointing(
        self, polar: Message, node: SapientNode, name: str, usual: Conventions
    ) -> _Pointing:
        azimuth, distance = (
            optional(polar, "azimuth") or 0,
            required(polar, "range", "rangeBearing"),
        )
        if node.lat is None or node.lon is None:
            raise RecordError(
                f"rangeBearing: no status report has said yet where node {shown(name)} is"
            )
        north = choice(polar.get("datum"), NORTHS) or usual.north
        if not (
            north and (choice(polar.get("coordinatesystem"), POLAR_SYSTEMS) or usual.polar_system)
        ):
            self._warnings.once(
                "a range and bearing that does not say is read in metres, and in degrees from true "
                "north; its coordinateSystem and datum, or the node's registration, say otherwise"
            )
        to_degrees, to_metres = self._scales(polar, usual)
        bearing = azimuth * to_degrees + self._from_true_north(north, node.lat, node.lon)
        if not (0 <= distance * to_metres <= 1e7 and abs(bearing) <= 720):
            raise RecordError(f"rangeBearing: {distance:g} at {azimuth:g} is out of range")
        return _Pointing(node.lat, node.lon, bearing, distance * to_metres, to_degrees, to_metres)

    def _from_true_north(self, north: str | None, lat: float, lon: float) -> float:
        if north == "PLATFORM":
            raise RecordError(
                "rangeBearing: a bearing from the platform's heading cannot be placed"
            )
        if north == "GRID":
            # UTM's convergence: the distance from the zone's middle, times the sine of latitude.
            return (lon % 6 - 3) * math.sin(math.radians(lat))
        if north == "MAGNETIC" and self._declination_deg is None:
            self._warnings.once(
                "magnetic bearings are read as true ones; mapping.declination_deg turns them"
            )
        return (self._declination_deg or 0) if north == "MAGNETIC" else 0


def _altitude(place: Message) -> Altitude | None:
    """A sender that has none often writes 0."""
    if not (metres := optional(place, "z")):
        return None
    error_m = optional(place, "zerror") or None
    if is_choice(place.get("datum"), *_GEOID):
        error_m = math.hypot(error_m or 0, _GEOID_SPREAD_M)
    return Altitude(metres, error_m)


def _ellipse(along: float | None, across: float | None, bearing: float) -> Message:
    """Under names that state their unit, so that one mapped for another feed passes by."""
    sigmas = [sigma for sigma in (along, across) if sigma and sigma > 0]
    if len(set(sigmas)) < 2:
        return {"accuracy_m": sigmas[0]} if sigmas else {}
    bearing = (bearing + 90 * (sigmas[1] > sigmas[0])) % 180
    return {"accuracy_m": max(sigmas), "error_minor_m": min(sigmas), "error_bearing_deg": bearing}
