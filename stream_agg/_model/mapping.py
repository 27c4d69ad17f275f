"""The `[mapping]` table: how a feed's own records become reports."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from stream_agg._model.reports import AFFILIATIONS, sensor_key
from stream_agg._model.table import Table, suggestion

NUMBER_FIELDS = (
    *("time", "lat", "lon", "error_m", "speed_mps", "course_deg", "mass", "count"),
    *("error_minor_m", "error_bearing_deg"),
    *("radial_mps", "sensor_lat", "sensor_lon", "detects", "min_speed_mps"),
    *("range_m", "bearing_deg", "bearing_error_deg", "altitude_m", "altitude_error_m", "existence"),
)
FIELDS = (
    *NUMBER_FIELDS,
    *("id", "area", "sensor", "track", "types", "evidence", "affiliation"),
    *("position", "scan", "level", "track_kind", "coverage", "condition", "name"),
)
REQUIRED_FIELDS = ("time", "lat", "lon")
ALTITUDES_M = (-12_000, 100_000)
LARGEST_ERROR_M = 1e6
LARGEST_BEARING_ERROR_DEG = 90

# Each unit as (multiplier, divisor): dividing by 1000 is exact where multiplying by 0.001 is not.
_ANGLES = {"degrees": (1, 1), "radians": (180, math.pi)}
_BEARINGS = {**_ANGLES, "mils": (360, 6400)}
_LENGTHS = {"m": (1, 1), "km": (1000, 1), "ft": (0.3048, 1), "nmi": (1852, 1)}
_COORDINATES = {**_ANGLES, "e7": (1, 10**7), "ddmm": (1, 1)}
_SPEEDS = {
    "m/s": (1, 1),
    "km/h": (1000, 3600),
    "knots": (1852, 3600),
    "mph": (1609.344, 3600),
    "ft/s": (0.3048, 1),
}
UNITS: Mapping[str, Mapping[str, tuple[float, float]]] = {
    "time": {
        "s": (1, 1),
        "ms": (1, 10**3),
        "us": (1, 10**6),
        "ns": (1, 10**9),
        "spreadsheet_days": (86_400, 1),
    },
    **dict.fromkeys(("lat", "lon", "sensor_lat", "sensor_lon"), _COORDINATES),
    **dict.fromkeys(("error_m", "error_minor_m", "range_m"), _LENGTHS),
    **dict.fromkeys(("altitude_m", "altitude_error_m"), _LENGTHS),
    **dict.fromkeys(("course_deg", "error_bearing_deg"), _BEARINGS),
    **dict.fromkeys(("bearing_deg", "bearing_error_deg"), _BEARINGS),
    **dict.fromkeys(("speed_mps", "radial_mps", "min_speed_mps"), _SPEEDS),
    **{name: {"percent": (1, 100)} for name in ("mass", "detects", "existence")},
}

_KEYS = (
    *("encoding", "delimiter", "decimal", "columns", "records", "unknown"),
    *("date_order", "time_zone", "time_format", "crs", "declination_deg", "unit_level"),
    *("fields", "types", "affiliations", "defaults", "sensors", "schema", "message", "ce_percent"),
)
# EPSG:3857 and its like, also as OGC's URNs and addresses spell them.
_CRS = re.compile(
    r"(?:.*[:/=])?(EPSG|ESRI|OGC)[:/ ]+(?:[\d.]+[:/])?(\w{4,7})|(CRS:?84|WGS ?84)|(\d{4,6})",
    re.ASCII,
)
_SENSOR_PLACE = {"sensor_lat": 90, "sensor_lon": 180}
_SENSOR_ERRORS = {"error_m": LARGEST_ERROR_M, "bearing_error_deg": LARGEST_BEARING_ERROR_DEG}
_SENSOR_KEYS = ("area", *_SENSOR_ERRORS, "types", "mass", "trust", "affiliation", *_SENSOR_PLACE)


@dataclass(frozen=True)
class FieldRule:
    sources: tuple[str, ...] = ()  # several are joined: a date and a time, or the parts of UTM
    ignored: bool = False
    unit: str | None = None
    unknown: tuple[str | float, ...] = ()
    unknown_from: float = math.inf
    literal: bool = False  # `unknown = []`: no value means "unknown", not even the usual ones
    order: str | None = None  # of a position's two numbers


@dataclass(frozen=True)
class Defaults:
    """What holds for a sensor's reports where they do not say."""

    area: str | None = None
    error_m: float = math.nan
    types: tuple[str, ...] = ()
    mass: float | None = None
    trust: float = 1.0
    affiliation: str = "unknown"
    sensor_lat: float = math.nan
    sensor_lon: float = math.nan
    bearing_error_deg: float = math.nan


@dataclass(frozen=True)
class FeedMapping:
    given: bool = False
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    columns: tuple[str, ...] = ()
    records: str | None = None
    unknown: tuple[str | float, ...] = ()
    date_order: str | None = None
    time_zone: tzinfo | None = None
    time_format: str | None = None
    fields: Mapping[str, FieldRule] = field(default_factory=dict)
    types: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    affiliations: Mapping[str, str] = field(default_factory=dict)
    sensor: str | None = None
    defaults: Defaults = Defaults()
    sensors: Mapping[str, Defaults] = field(default_factory=dict)
    crs: str | None = None
    declination_deg: float | None = None
    unit_level: str | None = None
    schema: str | None = None  # a file, for Avro or protobuf that no registry describes
    message: str | None = None  # of that file's protobuf messages
    ce_percent: float | None = None  # of the fixes that lie within Cursor on Target's `ce`
    feed: str | None = None  # whose ids are kept apart from those of other feeds

    def defaults_of(self, sensor: str | None) -> Defaults:
        if not (sensor and self.sensors):
            return self.defaults
        return self.sensors.get(sensor) or self._by_key.get(sensor_key(sensor), self.defaults)

    @cached_property
    def _by_key(self) -> dict[str, Defaults]:
        return {sensor_key(name): found for name, found in self.sensors.items()}


def crs_code(name: str) -> str | None:
    """A coordinate system's name as AUTHORITY:CODE."""
    match = _CRS.fullmatch(name.strip().upper())
    if not match:
        return None
    return "OGC:CRS84" if match[3] else f"{match[1] or 'EPSG'}:{match[2] or match[4]}"


def read_mapping(
    root: Table, types: Collection[str], templates: Mapping[str, Collection[str]]
) -> FeedMapping:
    """`types` includes the classes; `templates` has each level's template names."""
    named = [*types, *(name for names in templates.values() for name in names)]
    for name in root.table("mapping").values:
        if name in FIELDS and name != "types":
            raise root.table("mapping").error(name, "unknown key; put it under [mapping.fields]")
    table = root.table("mapping", _KEYS)
    fields, aliases = table.table("fields", FIELDS), table.table("types")
    sides, sensors = table.table("affiliations"), table.table("sensors")
    common = table.table("defaults", ("sensor", *_SENSOR_KEYS))
    defaults = _read_defaults(common, Defaults(), types)
    return FeedMapping(
        given=bool(table.values),
        encoding=_read_encoding(table),
        delimiter=_read_delimiter(table),
        decimal=_choice(table, "decimal", (".", ",")),
        columns=table.names("columns", ()),
        records=_text(table, "records"),
        unknown=_read_unknown(table),
        date_order=_choice(table, "date_order", ("dmy", "mdy", "ymd")),
        time_zone=_read_zone(table),
        time_format=_read_time_format(table),
        fields={name: _read_rule(fields, name) for name in fields.values},
        types={name: _read_types(aliases, name, named) for name in aliases.values},
        affiliations={name: _choice(sides, name, AFFILIATIONS) or "" for name in sides.values},
        sensor=_text(common, "sensor"),
        defaults=defaults,
        sensors={
            name: _read_defaults(sensors.table(name, _SENSOR_KEYS), defaults, types)
            for name in sensors.values
        },
        crs=_read_crs(table),
        declination_deg=_read_declination(table),
        unit_level=_choice(table, "unit_level", templates),
        schema=_text(table, "schema"),
        message=_text(table, "message"),
        ce_percent=_read_ce_percent(table),
    )


def _text(table: Table, key: str) -> str | None:
    return table.text(key) if key in table.values else None


def _choice(table: Table, key: str, choices: Collection[str]) -> str | None:
    word = _text(table, key)
    if word is not None and word not in choices:
        raise table.error(key, f"expected one of {', '.join(map(repr, choices))}, not {word!r}")
    return word


def _names(table: Table, key: str) -> tuple[str, ...]:
    return (table.text(key),) if isinstance(table.values[key], str) else table.names(key)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _read_rule(fields: Table, name: str) -> FieldRule:
    if fields.values[name] is False and name not in REQUIRED_FIELDS:
        return FieldRule(ignored=True)
    if not isinstance(fields.values[name], Mapping):
        return FieldRule(_read_sources(fields, name, name))
    keys = ["from", "unknown", *["unit"] * (name in UNITS), *["order"] * (name == "position")]
    table = fields.table(name, keys + ["unknown_from"] * (name in NUMBER_FIELDS))
    unknown_from = table.values.get("unknown_from", math.inf)
    if not _is_number(unknown_from) or math.isnan(unknown_from):
        raise table.error("unknown_from", f"expected a number, not {unknown_from!r}")
    return FieldRule(
        sources=_read_sources(table, "from", name) if "from" in table.values else (),
        unit=_choice(table, "unit", UNITS.get(name, ())),
        unknown=_read_unknown(table),
        unknown_from=unknown_from,
        literal="unknown" in table.values and not table.values["unknown"],
        order=_choice(table, "order", ("lat lon", "lon lat")),
    )


def _read_sources(table: Table, key: str, name: str) -> tuple[str, ...]:
    several = name in ("time", "position") and isinstance(table.values[key], list | tuple)
    return table.names(key) if several else (table.text(key),)


def _read_unknown(table: Table) -> tuple[str | float, ...]:
    values = table.values.get("unknown", ())
    if not isinstance(values, list | tuple) or not all(
        isinstance(value, str) or _is_number(value) for value in values
    ):
        raise table.error("unknown", f'expected a list, such as [-1, "none"], not {values!r}')
    return tuple(values)


def _read_types(table: Table, key: str, known: Collection[str]) -> tuple[str, ...]:
    names = _names(table, key)
    for name in names:
        if name not in known:
            raise table.error(key, f"unknown type {name!r}; {suggestion(name, known)}")
    return names


def _read_defaults(table: Table, base: Defaults, types: Collection[str]) -> Defaults:
    found: dict[str, Any] = {}
    for key, value in table.values.items():
        if key == "area":
            found[key] = table.text(key)
        elif key in _SENSOR_ERRORS:
            found[key] = table.positive(key, most=_SENSOR_ERRORS[key])
        elif key == "types":
            found[key] = _read_types(table, key, types)
        elif key == "affiliation":
            found[key] = _choice(table, key, AFFILIATIONS)
        elif key in ("mass", "trust"):
            if not _is_number(value) or not 0 <= value <= 1:
                raise table.error(key, f"expected a number from 0 to 1, not {value!r}")
            found[key] = float(value)
        elif most := _SENSOR_PLACE.get(key):
            if not _is_number(value) or not -most <= value <= most:
                raise table.error(key, f"expected degrees from -{most} to {most}, not {value!r}")
            if not _SENSOR_PLACE.keys() <= table.values.keys():
                raise table.error(key, "a position needs both sensor_lat and sensor_lon")
            found[key] = float(value)
    return replace(base, **found)


def _read_encoding(table: Table) -> str | None:
    name = _text(table, "encoding")
    try:
        b"text".decode(name or "ascii", "replace")
    except (LookupError, ValueError):
        problem = f'unknown encoding {name!r}; name one such as "cp1251" or "shift_jis"'
        raise table.error("encoding", problem) from None
    return name


def _read_delimiter(table: Table) -> str | None:
    delimiter = _text(table, "delimiter")
    if delimiter and (len(delimiter) > 1 or delimiter in '"\r\n'):
        problem = f'expected one character, such as ";" or "\\t", not {delimiter!r}'
        raise table.error("delimiter", problem)
    return delimiter


def _read_crs(table: Table) -> str | None:
    name = _text(table, "crs")
    if name is not None and crs_code(name) is None:
        raise table.error("crs", f'expected a code such as "EPSG:32633", not {name!r}')
    return name and crs_code(name)


def _read_declination(table: Table) -> float | None:
    degrees = table.values.get("declination_deg")
    if degrees is not None and not (_is_number(degrees) and -180 <= degrees <= 180):
        raise table.error("declination_deg", f"expected -180 to 180, not {degrees!r}")
    return degrees


def _read_ce_percent(table: Table) -> float | None:
    percent = table.values.get("ce_percent")
    if percent is not None and not (_is_number(percent) and 1 <= percent < 100):
        raise table.error("ce_percent", f"expected 1 to under 100, such as 90, not {percent!r}")
    return percent


def _read_zone(table: Table) -> tzinfo | None:
    name = _text(table, "time_zone")
    if name is None:
        return None
    try:
        if name == "UTC" or name[0] in "+-":
            return datetime.strptime(name.replace("UTC", "Z"), "%z").tzinfo
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        close = [zone for zone in sorted(available_timezones()) if name.lower() in zone.lower()]
        example = close[0] if close else "Europe/Oslo"
        problem = f'unknown zone {name!r}; write it as "{example}" or "+02:00"'
        raise table.error("time_zone", problem) from None


def _read_time_format(table: Table) -> str | None:
    pattern = _text(table, "time_format")
    if pattern is None:
        return None
    moment = datetime(2024, 5, 28, tzinfo=UTC)
    try:
        whole = datetime.strptime(moment.strftime(pattern), pattern).date() == moment.date()
    except (ValueError, re.error):
        whole = False
    if not whole:
        problem = f'expected a pattern with a whole date, such as "%d%m%Y %H%M%S", not {pattern!r}'
        raise table.error("time_format", problem)
    return pattern
