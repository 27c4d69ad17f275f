"""A detection is a report, and a status report with a field of view is a look.

A node's registration and status also say how to read what it sends later.
"""

import math
from typing import Any

from stream_agg._formats.problems import RecordError, Warnings, too_deep
from stream_agg._formats.readers.sapient.fields import (
    SPEED_UNITS,
    Message,
    choice,
    find,
    is_choice,
    listed,
    optional,
    parts_of,
)
from stream_agg._formats.readers.sapient.nodes import (
    SapientNode,
    mode_name,
    registered_for_status,
    registered_modes,
)
from stream_agg._formats.readers.sapient.places import PlaceReader
from stream_agg._formats.records.marks import Mark
from stream_agg._formats.records.shapes import is_deeper
from stream_agg._formats.values.evidence import SUBCLASS
from stream_agg._formats.values.grids import metres_between
from stream_agg._formats.values.texts import read_text
from stream_agg._model.config import Config
from stream_agg._model.reports import DEFAULT_MASS

_BODIES = {
    *("detectionReport", "detection_report", "statusReport", "status_report", "registration"),
    *("registrationAck", "registration_ack", "task", "taskAck", "task_ack"),
    *("alert", "alertAck", "alert_ack", "error"),
}
SAPIENT_KEYS = ("nodeId", "node_id", "detectionReport", "detection_report")

# A column's name that states the unit, or leaves it to the mapping.
_SPEED_KEYS = {"MS": "speed_m_s", "KPH": "speed_kph", None: "speed"}

_MOST_NODES = 10_000
# Of a status report, each by its number and its name.
_UNCHANGED, _GOODBYE, _FAILED = (2, "UNCHANGED"), (5, "GOODBYE"), (3, "SYSTEM_ERROR")
_CHANCE_OF_DETECTION, _NOT_DETECTING = (9, "PD"), (11, "NOT_DETECTING")


class SapientReader:
    def __init__(self, config: Config, warnings: Warnings) -> None:
        self._limits, self._warnings = config.limits, warnings
        self._places = PlaceReader(config.mapping, warnings)
        self._nodes: dict[str, SapientNode] = {}
        self.seen = False

    def state(self) -> dict[str, Any]:
        return {name: node.state() for name, node in self._nodes.items()}

    def load(self, state: dict[str, Any]) -> None:
        self._nodes = {name: SapientNode.from_state(node) for name, node in state.items()}

    def read(self, value: dict[Any, Any]) -> dict[Any, Any] | None:
        """The record of a detection or a look, None for another message, and all else as it is."""
        if not any(isinstance(value[key], dict) for key in _BODIES.intersection(value)):
            return value
        if is_deeper(value, self._limits.nesting):
            raise too_deep(self._limits)
        message, found = parts_of(value), None
        self.seen = True
        name = read_text(message.get("nodeid", ""), self._limits)
        if "detectionreport" in message:
            found = self._detection(parts_of(message["detectionreport"]), name)
        elif "statusreport" in message:
            found = self._status(parts_of(message["statusreport"]), name)
        elif "registration" in message:
            self._register(parts_of(message["registration"]), name)
        common = {"time": message.get("timestamp"), "sensor": name, Mark.SYSTEM: "EPSG:4326"}
        return found and value | found | common

    def _remembered(self, name: str) -> SapientNode:
        """The node that has been silent longest makes room."""
        node = self._nodes[name] = self._nodes.pop(name, SapientNode())
        if len(self._nodes) > _MOST_NODES:
            del self._nodes[next(iter(self._nodes))]
        return node

    def _register(self, registration: Message, name: str) -> None:
        zone, node = find(registration, "zone"), self._remembered(name)
        node.zone = read_text(zone, self._limits) if zone else None
        node.speed_unit = choice(find(registration, "eastnorthrateunits"), SPEED_UNITS)
        node.facts.modes = registered_modes(registration, self._limits)
        node.facts.of_status = registered_for_status(registration, self._limits)

    def _status(self, status: Message, name: str) -> dict[Any, Any] | None:
        node = self._remembered(name)
        facts = node.facts
        if facts.modes and "mode" in status:
            facts.mode = mode_name(status["mode"], self._limits)
        if place := parts_of(status.get("nodelocation")):
            fix = self._places.location(place, node, node.conventions("location"))
            node.lat, node.lon, _, facts.altitude = fix
        if not is_choice(status.get("info"), *_UNCHANGED):
            facts.regions, facts.detects, facts.is_blind = "", None, False
        view, hidden = facts.last_regions()
        view = listed(status.get("fieldofview")) or view
        hidden = listed(status.get("obscuration")) or hidden
        for entry in listed(status.get("status")) if view else ():
            facts.is_blind |= is_choice(entry.get("statustype"), *_NOT_DETECTING)
            if is_choice(entry.get("statustype"), *_CHANCE_OF_DETECTION):
                chance = optional(entry, "statusvalue")
                facts.detects = chance if chance is not None and 0 <= chance <= 1 else None
        if is_choice(status.get("system"), *_GOODBYE):
            view = []
        facts.keep_regions(view, hidden)
        if not view or facts.is_blind or is_choice(status.get("system"), *_FAILED):
            return None
        return self._look(node, name, view, hidden)

    def _look(
        self, node: SapientNode, name: str, view: list[Message], hidden: list[Message]
    ) -> dict[Any, Any] | None:
        from stream_agg._formats.values.footprints import as_coverage  # shapely is slow to load

        facts = node.facts
        try:
            seen = [self._places.region(each, node, name, "fieldofview") for each in view]
            if node.lat is not None and node.lon is not None and any(seen):
                corners = (corner for ring in seen for corner in ring)
                facts.reach_m = max(metres_between(node.lat, node.lon, y, x) for x, y in corners)
            blind = [self._places.region(each, node, name, "obscuration") for each in hidden]
        except RecordError as fault:
            self._warnings.once(f"a status report makes no look: {fault.message}", "sapient look")
            return None
        if not (coverage := as_coverage(seen, blind)):
            return None
        stands = {"sensor_lat": node.lat, "sensor_lon": node.lon}
        return {"coverage": coverage, "detects": facts.detects, **stands}

    def _detection(self, detection: Message, name: str) -> dict[Any, Any] | None:
        if "lost" in str(detection.get("state", "")).lower():
            return None
        node = self._nodes.get(name) or SapientNode()
        record: dict[Any, Any] = {
            **self._whereabouts(detection, node, name),
            "id": detection.get("reportid"),
            "track": detection.get("objectid"),
            "existence": detection.get("detectionconfidence"),
            "sensor_lat": node.lat,
            "sensor_lon": node.lon,
        }
        if claims := _claims(detection.get("classification"), "", 1.0):
            record["evidence"] = [{"types": [path], "mass": mass} for path, mass in claims]
        if velocity := parts_of(detection.get("enuvelocity")):
            east, north = optional(velocity, "eastrate"), optional(velocity, "northrate")
            if east is None or north is None:
                self._warnings.once("a velocity without both eastRate and northRate is left out")
            else:
                record[_SPEED_KEYS[node.speed_unit]] = math.hypot(east, north)
                if east or north:
                    record["course_degrees"] = math.degrees(math.atan2(east, north)) % 360 % 360
        return record

    def _whereabouts(self, detection: Message, node: SapientNode, name: str) -> Message:
        if "location" in detection:
            fix = self._places.location(parts_of(detection["location"]), node, node.conventions())
        elif "rangebearing" not in detection:
            raise RecordError("the detection has neither a location nor a range and bearing")
        elif "range" in (polar := parts_of(detection["rangebearing"])):
            fix = self._places.polar(polar, node, name)
        else:
            return self._places.line(polar, node, name)
        found = {"lat": fix.lat, "lon": fix.lon, **fix.errors}
        if fix.altitude:
            found["hae_m"], found["altitude_error_m"] = fix.altitude
        if not fix.errors and node.conventions().errors_m:
            placed = node.lat is not None and node.lon is not None
            range_m = metres_between(node.lat or 0, node.lon or 0, fix.lat, fix.lon)
            found["accuracy_m"] = node.error_m(range_m if placed else None)
        return found


def _claims(classes: Any, above: str, mass: float) -> list[tuple[str, float]]:
    """Each class shares its mass among its subclasses, and keeps what they leave."""
    entries = list(map(parts_of, classes if isinstance(classes, list) else [classes]))
    entries = [entry for entry in entries if isinstance(entry.get("type"), str)]
    shares = [optional(entry, "confidence") for entry in entries]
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
