"""SAPIENT (BSI Flex 335) messages in protobuf's JSON form, in either spelling of their keys.

Only a detection is a report. A node's status and registration say how to read its detections.
"""

import math
from dataclasses import astuple, dataclass
from typing import Any

from stream_agg._formats.problems import RecordError, Warnings, shown, too_deep
from stream_agg._formats.records.marks import Mark
from stream_agg._formats.records.names import plain_key
from stream_agg._formats.records.shapes import is_deeper
from stream_agg._formats.values.evidence import SUBCLASS
from stream_agg._formats.values.grids import read_utm, travel
from stream_agg._formats.values.numbers import read_number
from stream_agg._formats.values.texts import read_text
from stream_agg._model.config import Config
from stream_agg._model.reports import DEFAULT_MASS

_BODIES = {
    *("detectionReport", "detection_report", "statusReport", "status_report", "registration"),
    *("registrationAck", "registration_ack", "task", "taskAck", "task_ack"),
    *("alert", "alertAck", "alert_ack", "error"),
}
SAPIENT_KEYS = ("nodeId", "node_id", "detectionReport", "detection_report")

# Each enumeration by its number. A name ends in the same words.
_LOCATION_SYSTEMS = {1: "LAT_LNG_DEG_M", 2: "LAT_LNG_RAD_M", 5: "UTM_M"}
_POLAR_SYSTEMS = {1: "DEGREES_M", 2: "RADIANS_M", 3: "DEGREES_KM", 4: "RADIANS_KM"}
_NORTHS = {1: "TRUE", 2: "MAGNETIC", 3: "GRID", 4: "PLATFORM"}
_SPEED_UNITS = {1: "MS", 2: "KPH"}
# A column's name that states the unit, or leaves it to the mapping.
_SPEED_KEYS = {"MS": "speed_m_s", "KPH": "speed_kph", None: "speed"}

_METRES_IN_A_DEGREE = 111_320
_LARGEST_ERROR_DEG = 0.05  # over 5 km, so a larger number is in metres
_MOST_NODES = 10_000

Message = dict[str, Any]


@dataclass
class _SapientNode:
    lat: float | None = None
    lon: float | None = None
    zone: str | None = None
    speed_unit: str | None = None


class SapientReader:
    def __init__(self, config: Config, warnings: Warnings) -> None:
        self._limits, self._warnings = config.limits, warnings
        self._declination_deg = config.mapping.declination_deg
        self._nodes: dict[str, _SapientNode] = {}
        self.seen = False

    def state(self) -> dict[str, Any]:
        return {name: astuple(node) for name, node in self._nodes.items()}

    def load(self, state: dict[str, Any]) -> None:
        self._nodes = {name: _SapientNode(*node) for name, node in state.items()}

    def read(self, value: dict[Any, Any]) -> dict[Any, Any] | None:
        """The record of a detection, None for another message, and anything else as it is."""
        if not any(isinstance(value[key], dict) for key in _BODIES.intersection(value)):
            return value
        if is_deeper(value, self._limits.nesting):
            raise too_deep(self._limits)
        message = _parts(value)
        self.seen = True
        name = read_text(message.get("nodeid", ""), self._limits)
        if "detectionreport" in message:
            found = self._detection(_parts(message["detectionreport"]), name)
            return found and value | found | {"time": message.get("timestamp")}
        place = _parts(_parts(message.get("statusreport")).get("nodelocation"))
        if place:
            lat, lon, _ = self._location(place, self._nodes.get(name, _SapientNode()))
            node = self._remembered(name)
            node.lat, node.lon = lat, lon
        elif "registration" in message:
            zone = _find(message["registration"], "zone")
            unit = _choice(_find(message["registration"], "eastnorthrateunits"), _SPEED_UNITS)
            node = self._remembered(name)
            node.zone, node.speed_unit = zone and read_text(zone, self._limits), unit
        return None

    def _remembered(self, name: str) -> _SapientNode:
        """The node that has been silent longest makes room."""
        node = self._nodes[name] = self._nodes.pop(name, _SapientNode())
        if len(self._nodes) > _MOST_NODES:
            del self._nodes[next(iter(self._nodes))]
        return node

    def _detection(self, detection: Message, name: str) -> dict[Any, Any] | None:
        if "lost" in str(detection.get("state", "")).lower():
            return None
        node = self._nodes.get(name, _SapientNode())
        if "location" in detection:
            lat, lon, errors = self._location(_parts(detection["location"]), node)
        elif "rangebearing" in detection:
            lat, lon, errors = self._polar(_parts(detection["rangebearing"]), node, name)
        else:
            raise RecordError("the detection has neither a location nor a range and bearing")
        record: dict[Any, Any] = {
            "lat": lat,
            "lon": lon,
            "id": detection.get("reportid"),
            "sensor": name,
            "track": detection.get("objectid"),
            Mark.SYSTEM: "EPSG:4326",
            **errors,
        }
        if claims := _claims(detection.get("classification"), "", 1.0):
            record["evidence"] = [{"types": [path], "mass": mass} for path, mass in claims]
        if velocity := _parts(detection.get("enuvelocity")):
            east, north = _optional(velocity, "eastrate"), _optional(velocity, "northrate")
            if east is None or north is None:
                self._warnings.once("a velocity without both eastRate and northRate is left out")
            else:
                record[_SPEED_KEYS[node.speed_unit]] = math.hypot(east, north)
                if east or north:
                    record["course_degrees"] = math.degrees(math.atan2(east, north)) % 360 % 360
        return record

    def _location(self, place: Message, node: _SapientNode) -> tuple[float, float, Message]:
        x, y = _required(place, "x", "location"), _required(place, "y", "location")
        system = _choice(place.get("coordinatesystem"), _LOCATION_SYSTEMS)
        if system is None:
            system = "UTM_M" if abs(x) > 1000 else "LAT_LNG_DEG_M"
            self._warnings.once(
                f"a location with no coordinateSystem is read as {system}, by the size of its "
                "numbers; paths in [mapping.fields] read it another way"
            )
        east, north = _optional(place, "xerror"), _optional(place, "yerror")
        if system == "UTM_M":
            zone = place.get("utmzone") or node.zone
            if not zone:
                raise RecordError("location: UTM needs utmZone, or the node's registration first")
            point = read_utm(f"{zone} {x:.3f} {y:.3f}", self._warnings)
            if point is None:
                raise RecordError(f"location: {x:g}, {y:g} in zone {shown(zone)} is not UTM")
            return *point, _ellipse(north, east, 0)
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
        return lat, lon, _ellipse(north, east, 0)

    def _polar(self, polar: Message, node: _SapientNode, name: str) -> tuple[float, float, Message]:
        azimuth = _required(polar, "azimuth", "rangeBearing")
        distance = _required(polar, "range", "rangeBearing")
        if node.lat is None or node.lon is None:
            raise RecordError(
                f"rangeBearing: no status report has said yet where node {shown(name)} is"
            )
        system = _choice(polar.get("coordinatesystem"), _POLAR_SYSTEMS)
        north = _choice(polar.get("datum"), _NORTHS)
        if not (system and north):
            self._warnings.once(
                "a range and bearing that does not say is read in metres, and in degrees from true "
                "north; its coordinateSystem and datum say otherwise"
            )
        to_degrees = 180 / math.pi if system and system.startswith("RADIANS") else 1
        to_metres = 1000 if system and system.endswith("KM") else 1
        bearing = azimuth * to_degrees + self._from_true_north(north, node.lat, node.lon)
        # The range is along the line of sight.
        elevation = math.radians((_optional(polar, "elevation") or 0) * to_degrees % 360)
        ground_m = distance * to_metres * abs(math.cos(elevation))
        if not (0 <= ground_m <= 1e7 and abs(bearing) <= 720):
            raise RecordError(f"rangeBearing: {distance:g} at {azimuth:g} is out of range")
        along, across = _optional(polar, "rangeerror"), _optional(polar, "azimutherror")
        along, across = along and along * to_metres, across and across * to_degrees
        errors = _ellipse(along, across and ground_m * math.radians(across), bearing % 360)
        return *travel(node.lat, node.lon, bearing, ground_m), errors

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


def _parts(value: Any) -> Message:
    items = value.items() if isinstance(value, dict) else ()
    return {
        plain_key(key[:100]): part for key, part in items if type(key) is str and part is not None
    }


def _find(value: Any, name: str) -> Any:
    """The first field of this name, at any depth."""
    parts = _parts(value)
    inner = value if isinstance(value, list) else parts.values()
    return parts.get(name) or next(filter(None, (_find(part, name) for part in inner)), None)


def _optional(message: Message, name: str) -> float | None:
    try:
        number = read_number(message.get(name), name, ".", math.inf)
    except RecordError:
        return None
    return number if abs(number) < 1e100 else None


def _required(message: Message, name: str, place: str) -> float:
    if (number := _optional(message, name)) is None:
        problem = f"is no number: {shown(message[name])}" if name in message else "is missing"
        raise RecordError(f"{place}: {name} {problem}")
    return number


def _choice(value: Any, choices: dict[int, str]) -> str | None:
    """None if it is absent or unspecified."""
    text = str(value or 0).upper() if isinstance(value, str | int | None) else "?"
    if text == "0" or text.endswith("UNSPECIFIED"):
        return None
    for number, name in choices.items():
        if text == str(number) or f"_{text}".endswith(f"_{name}"):
            return name
    raise RecordError(f"expected one of {', '.join(choices.values())}, not {shown(value)}")


def _ellipse(along: float | None, across: float | None, bearing: float) -> Message:
    """Under names that state their unit, so that one mapped for another feed passes by."""
    sigmas = [sigma for sigma in (along, across) if sigma and sigma > 0]
    if len(set(sigmas)) < 2:
        return {"accuracy_m": sigmas[0]} if sigmas else {}
    bearing = (bearing + 90 * (sigmas[1] > sigmas[0])) % 180
    return {"accuracy_m": max(sigmas), "error_minor_m": min(sigmas), "error_bearing_deg": bearing}


def _claims(classes: Any, above: str, mass: float) -> list[tuple[str, float]]:
    """Each class shares its mass among its subclasses, and keeps what they leave."""
    entries = list(map(_parts, classes if isinstance(classes, list) else [classes]))
    entries = [entry for entry in entries if isinstance(entry.get("type"), str)]
    shares = [_optional(entry, "confidence") for entry in entries]
    stated = math.fsum(share for share in shares if share and 0 < share <= 1)
    # Siblings need not sum to 1. Those that state nothing share what is left.
    unstated = sum(share is None or not 0 <= share <= 1 for share in shares)
    claims: list[tuple[str, float]] = []
    for entry, share in zip(entries, shares, strict=True):
        below = entry.get("subclass")
        if share is None or not 0 <= share <= 1:
            share = max(0, (1 if above or below else DEFAULT_MASS) - stated) / unstated
        path, own = above + entry["type"], mass * share / max(1, stated)
        finer = _claims(below, path + SUBCLASS, own) if below else []
        rest = own - math.fsum(part for _, part in finer)
        claims += [*finer, (path, rest)] if rest > 1e-9 else finer
    return claims
