"""A position in one value: a grid reference, a pair of coordinates, or a geometry."""

import math
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from stream_agg._formats.problems import RecordError, Warnings, shown
from stream_agg._formats.values.grids import named_system, read_mgrs, read_utm
from stream_agg._formats.values.numbers import from_base64, read_number
from stream_agg._formats.values.unknowns import NO_NUMBER

_LONGEST = 100
_WKT = re.compile(r"(?:SRID=(\d+);)? ?POINT ?Z?M? ?\( ?(\S+) ([^\s)]+)(?: [^\s)]+){0,2} ?\)", re.I)
_ISO_6709 = re.compile(r"([+-])(\d+(?:\.\d+)?)([+-])(\d+(?:\.\d+)?)(?:[+-][\d.]+)?/?")
_LABELS = re.compile(r"lat[a-z]*\W*?[:= ] ?(.+?)[,; ]+l(?:on|ng)[a-z]*\W*?[:= ] ?(.+)", re.I)
_LETTERED = re.compile(
    r"([^NSEW]+[NSEW])[,;/ ]*([^NSEW]+[NSEW])|([NSEW][^NSEW]+?)[,;/ ]*([NSEW][^NSEW]+)"
)
_HEX_WKB = re.compile(r"0[01](?:[0-9A-F]{2}){20,}", re.I)
_BASE64_WKB = re.compile(r"A[AQ][\w+/]{26,}=*", re.A)
_EXAMPLES = 'MGRS, UTM with its zone, or a latitude and a longitude such as "58.1 14.2"'


class Place(NamedTuple):
    """Not yet held to any range. In a projected system, `lat` is the northing."""

    lat: float
    lon: float
    precision_m: float = math.nan
    system: str | None = None  # where the value itself says


def read_position(
    value: Any, order: str | None, warnings: Warnings, crs: str | None = None
) -> Place | None:
    """`order` is the mapping's word on a pair of bare numbers."""
    if isinstance(value, bytes):
        return _wkb(value)
    if isinstance(value, dict):
        return _of_map(value)
    if isinstance(value, list | tuple) and len(value) in (2, 3):
        if order is None:
            raise RecordError(
                f"{shown(value)} may have the latitude or the longitude first; set "
                'mapping.fields.position.order to "lat lon" or "lon lat"'
            )
        return _pair(*value[:2]) if order == "lat lon" else _pair(value[1], value[0])
    if isinstance(value, str) and len(value) <= _LONGEST:
        text = " ".join(value.split())
        if text.lower() in NO_NUMBER:
            return None
        if place := _of_text(text, order, warnings, crs):
            return place
    raise RecordError(f"expected {_EXAMPLES}, not {shown(value)}")


def _pair(lat: Any, lon: Any) -> Place:
    return Place(read_number(lat, "lat", None, 90), read_number(lon, "lon", None, 180))


def _of_text(text: str, order: str | None, warnings: Warnings, crs: str | None) -> Place | None:
    if _HEX_WKB.fullmatch(text):
        return _wkb(bytes.fromhex(text))
    if _BASE64_WKB.fullmatch(text):
        return _wkb(from_base64(text))
    if square := read_mgrs(text):
        return Place(*square, "EPSG:4326")
    if point := read_utm(text, warnings, crs):
        return Place(*point, system="EPSG:4326")
    if match := _WKT.fullmatch(text):
        return _pair(match[3], match[2])._replace(system=match[1] and f"EPSG:{match[1]}")
    if match := _ISO_6709.fullmatch(text):
        return _pair(match[2] + "NS"[match[1] == "-"], match[4] + "EW"[match[3] == "-"])
    if text.lower().startswith("geo:"):
        text, order = re.split("[;?]", text[4:])[0], "lat lon"
    text = text.strip("()[]{} ")
    if match := _LABELS.fullmatch(text.replace('"', "")):
        return _pair(match[1], match[2])
    # An upper-case S is south, and a lower-case one after minutes is seconds.
    marked = re.sub(r"(\d ?m ?[\d.,]+) ?s", r"\1″", text).upper()
    marked = re.sub(r",(?=[NSEW](?:,|$))", "", marked)  # as NMEA has it
    if match := _LETTERED.fullmatch(marked):
        first, second = (part.strip() for part in match.groups() if part)
        return _pair(second, first) if re.search("[EW]", first) else _pair(first, second)
    for first, second in _halves(text):
        with suppress(RecordError):
            place = _pair(second, first) if order == "lon lat" else _pair(first, second)
            if order is None:
                warnings.once(
                    "two numbers in one position are read with the latitude first; "
                    'mapping.fields.position.order = "lon lat" says otherwise'
                )
            return place
    return None


def _halves(text: str) -> Iterator[tuple[str, str]]:
    """The ways to part two coordinates, surest first. A third number is a height."""
    for separator in (r"[;/|]", r", ", r" ", r","):
        parts = [part.strip() for part in re.split(separator, text)]
        # "53,3" is one number, and "12 30 45" one angle.
        with_height = len(parts) == 3 and all(re.search("[.,]", part) for part in parts[:2])
        if with_height or (len(parts) == 2 and (separator != "," or "." in text)):
            yield parts[0], parts[1]
        elif separator == " " and len(parts) in (4, 6):
            yield " ".join(parts[: len(parts) // 2]), " ".join(parts[len(parts) // 2 :])


def _of_map(value: dict[Any, Any]) -> Place:
    parts = {str(key).lower(): part for key, part in value.items()}
    if "wkb" in parts:  # as Debezium writes a geometry
        wkb, code = parts["wkb"], parts.get("srid")
        place = _pair(parts.get("y"), parts.get("x")) if wkb is None else _wkb(from_base64(wkb))
        return place._replace(system=named_system(code)) if code and code != -1 else place
    if "coordinates" in parts or "geometries" in parts:
        lon, lat = point_of(parts)
        return _pair(lat, lon)
    lat = next((parts[key] for key in ("lat", "latitude") if key in parts), None)
    lon = next((parts[key] for key in ("lon", "lng", "long", "longitude") if key in parts), None)
    if lat is None or lon is None:
        raise RecordError(f"expected {_EXAMPLES}, not {shown(value)}")
    return _pair(lat, lon)


def point_of(geometry: Any) -> tuple[Any, Any]:
    """The x and y of a GeoJSON geometry, as they are written."""
    kind = geometry.get("type") if isinstance(geometry, dict) else geometry
    point = geometry.get("coordinates") if isinstance(geometry, dict) else None
    if kind == "MultiPoint" and isinstance(point, list | tuple) and len(point) == 1:
        kind, point = "Point", point[0]
    if kind != "Point":
        raise RecordError(f"the geometry must be a Point, not {shown(kind)}")
    if not isinstance(point, list | tuple) or len(point) < 2:
        raise RecordError(f"the coordinates must be [longitude, latitude], not {shown(point)}")
    return point[0], point[1]


def _wkb(data: bytes) -> Place:
    """A point in well-known binary, as GeoParquet and PostGIS keep it."""
    with suppress(struct.error, IndexError):
        ends = "><"[data[0]]
        (kind,) = struct.unpack_from(ends + "I", data, 1)
        has_srid = bool(kind & 0x2000_0000)
        if (kind & 0xFFFF) % 1000 == 1:
            *srid, x, y = struct.unpack_from(ends + "I" * has_srid + "dd", data, 5)
            return Place(y, x, system=f"EPSG:{srid[0]}" if any(srid) else None)
    raise RecordError("the geometry must be a Point in well-known binary")
