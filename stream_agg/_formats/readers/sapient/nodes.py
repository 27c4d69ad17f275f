"""What a node has said of itself, in its registration and its status reports."""

import json
import math
from typing import Any, NamedTuple

import msgspec

from stream_agg._formats.problems import RecordError
from stream_agg._formats.readers.sapient.fields import (
    LOCATION_SYSTEMS,
    NORTHS,
    POLAR_SYSTEMS,
    Message,
    choice,
    find,
    is_choice,
    listed,
    parts_of,
)
from stream_agg._formats.records.names import plain_key
from stream_agg._formats.values.numbers import read_number
from stream_agg._formats.values.texts import read_text
from stream_agg._model.limits import Limits

_METRES = {"m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1000.0, "kilometres": 1000.0}
_DEFAULT_MODE = 3, "DEFAULT"
_MOST_MODES = 32
_LONGEST_REGIONS = 2**15  # characters; longer ones count once, and are not remembered


class Conventions(msgspec.Struct, omit_defaults=True):
    """What holds for positions that do not state it."""

    system: str | None = None
    polar_system: str | None = None
    north: str | None = None
    zone: str | None = None
    errors_m: tuple[float, float] | None = None  # one sigma, at the node and at its greatest range


class Altitude(NamedTuple):
    metres: float
    error_m: float | None


class NodeFacts(msgspec.Struct, omit_defaults=True):
    modes: dict[str, Conventions] = {}  # of detections; the usual one is first
    of_status: dict[str, Conventions] = {}  # by the field of a status report
    mode: str | None = None
    reach_m: float | None = None
    altitude: Altitude | None = None
    regions: str = ""  # in JSON, as it sent them: those that it sees, and those that are hidden
    detects: float | None = None
    is_blind: bool = False

    def last_regions(self) -> list[list[Message]]:
        return list(json.loads(self.regions)) if self.regions else [[], []]

    def keep_regions(self, view: list[Message], hidden: list[Message]) -> None:
        text = json.dumps([view, hidden], default=str, skipkeys=True, separators=(",", ":"))
        self.regions = text if view and len(text) <= _LONGEST_REGIONS else ""


class SapientNode(msgspec.Struct):
    """It is stored as a list. Release 0.1.0 has the first four, and can read no more."""

    lat: float | None = None
    lon: float | None = None
    zone: str | None = None
    speed_unit: str | None = None
    facts: NodeFacts = msgspec.field(default_factory=NodeFacts)

    def state(self) -> list[Any]:
        facts = msgspec.to_builtins(self.facts)
        return [self.lat, self.lon, self.zone, self.speed_unit, *[facts] * bool(facts)]

    @classmethod
    def from_state(cls, state: list[Any]) -> "SapientNode":
        lat, lon, zone, speed_unit, *facts = state
        return cls(
            lat, lon, zone, speed_unit, msgspec.convert(facts[0] if facts else {}, NodeFacts)
        )

    def conventions(self, field: str | None = None) -> Conventions:
        """Those of a field of its status, or else of its detections."""
        modes = self.facts.modes
        usual = modes.get(self.facts.mode or "") or next(iter(modes.values()), Conventions())
        return self.facts.of_status.get(field or "", usual)

    def error_m(self, range_m: float | None) -> float | None:
        """The registered error of a detection so far away."""
        if not (errors := self.conventions().errors_m):
            return None
        (near, far), reach_m = errors, self.facts.reach_m
        return (
            near + (far - near) * min(range_m / reach_m, 1) if range_m and reach_m else max(errors)
        )


def registered_modes(registration: Message, limits: Limits) -> dict[str, Conventions]:
    modes = listed(registration.get("modedefinition"))[:_MOST_MODES]
    modes.sort(key=lambda mode: not is_choice(mode.get("modetype"), *_DEFAULT_MODE))
    found = {
        mode_name(mode.get("modename"), limits): _conventions(
            mode.get("detectiondefinition"), limits
        )
        for mode in modes
    }
    return found if any(each != Conventions() for each in found.values()) else {}


def registered_for_status(registration: Message, limits: Limits) -> dict[str, Conventions]:
    stated = parts_of(registration.get("statusdefinition"))
    return {
        field: _conventions(stated[f"{field}definition"], limits)
        for field in ("location", "fieldofview", "coverage", "obscuration")
        if f"{field}definition" in stated
    }


def mode_name(value: Any, limits: Limits) -> str:
    return str(value or "")[: limits.text_length].casefold()


def _conventions(definition: Any, limits: Limits) -> Conventions:
    place = find(definition, "locationtype") or definition
    zone = find(place, "zone")
    return Conventions(
        choice(find(place, "locationunits"), LOCATION_SYSTEMS),
        choice(find(place, "rangebearingunits"), POLAR_SYSTEMS),
        choice(find(place, "rangebearingdatum"), NORTHS),
        read_text(zone, limits) if zone else None,
        _errors(find(definition, "geometricerror")),
    )


def _errors(stated: Any) -> tuple[float, float] | None:
    """The standard leaves the names of the values to each maker, so only their sizes are read."""
    sizes = []
    for error in listed(stated):
        for value in listed(error.get("performancevalue")):
            unit = plain_key(str(value.get("units") or error.get("units") or "m")[:20])
            try:
                size = read_number(value.get("unitvalue"), "", ".", math.inf)
            except RecordError:
                continue
            if 0 < (size := size * _METRES.get(unit, 0)) <= 1e6:
                sizes.append(size)
    return (min(sizes), max(sizes)) if sizes else None
