"""MGRS, UTM and other coordinate systems to WGS 84. Their libraries load on first use."""

import json
import math
import re
import warnings
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_agg._formats.problems import RecordError, Warnings, shown
from stream_agg._model.mapping import crs_code

_BANDS = "CDEFGHJKLMNPQRSTUVWX"
_BAND_SLACK_DEG = 0.5  # a square may straddle the edge of its band
_MGRS = re.compile(r"(\d\d?[C-HJ-NP-X]|[ABYZ])([A-HJ-NP-Z]{2})((?:\d\d){0,5})")
_ZONE = r"(?:UTM)? ?(?:ZONE|Z)? ?(?P<zone>\d\d?) ?(?P<band>NORTH|SOUTH|[C-HJ-NP-X])"
_METRES = (
    r"(?:E ?)?(?P<east>0?\d{6}(?:\.\d+)?) ?M? ?E?[ /]?(?:N ?)?(?P<north>\d{1,8}(?:\.\d+)?) ?M? ?N?"
)
_UTM = (re.compile(f"{_ZONE}[ /]?{_METRES}"), re.compile(f"{_METRES} {_ZONE}"))
UNSTATED = "unstated"  # the system of a file which says that it does not know
_DEGREE_SYSTEMS = {"EPSG:4326", "EPSG:4979", "OGC:CRS84", "OGC:CRS84H"}


_LONGEST_DEFINITION = 20_000
# A parameter that is text names a grid file, and PROJ's own language could name any.
_NAMES_FILES = re.compile(r'"value":"|PROJ[ -]|\+\w+=')


class _Definition(str):
    """PROJJSON that has been found to name no file."""


def read_mgrs(text: str) -> tuple[float, float, float] | None:
    """The middle of the square, and its side in metres. None if it is not MGRS."""
    words = text.upper().removeprefix("MGRS").replace("-", " ").strip(": ").split()
    match = _MGRS.fullmatch("".join(words))
    if not match or not (match[3] or match[1][0].isdigit()):
        return None
    digits = len(match[3]) // 2
    if len(words) > 1 and words[-1].isdigit() and len(words[-1]) not in (digits, 2 * digits):
        raise RecordError(f"the easting and northing of {shown(text)} differ in length")
    import mgrs

    try:
        with warnings.catch_warnings(action="ignore"):  # of the band, which is checked below
            lat, lon = mgrs.MGRS().toLatLon(match[0])
    except Exception:  # The class of its error differs between releases.
        raise RecordError(f"{shown(text)} names no square of MGRS") from None
    if match[1][-1] in _BANDS:
        _check_band(text, match[1][-1], lat, _BAND_SLACK_DEG + (not digits))
    return lat, lon, 10.0 ** (5 - digits)


def write_mgrs(lat: float, lon: float) -> str:
    """To the metre, as in "33V VD 69627 17497"."""
    import mgrs

    with warnings.catch_warnings(action="ignore"):
        text = mgrs.MGRS().toMGRS(lat, lon).strip()
    return f"{text[:-12]} {text[-12:-10]} {text[-10:-5]} {text[-5:]}"


def read_utm(
    text: str, said: Warnings, crs: str | None = None, near_lat: float | None = None
) -> tuple[float, float] | None:
    """The zone's letter is a band of latitude or a hemisphere. None if it is not UTM.

    The feed's `crs`, or a latitude nearby, settles which is meant by S.
    """
    words = " ".join(re.sub(r"[,;:]", " ", text.upper()).split())
    match = _UTM[0].fullmatch(words) or _UTM[1].fullmatch(words)
    if not match:
        return None
    zone, band = int(match["zone"]), match["band"]
    east, north = float(match["east"]), float(match["north"])
    if not (1 <= zone <= 60 and east >= 1e5 and north <= 1e7):
        raise RecordError(f"{shown(text)} is outside UTM's zones")
    if band == "S" and _means_south(zone, north, _middle_lat(crs) if crs else near_lat, said):
        band = "SOUTH"
    south = band == "SOUTH" or band < "N"
    lon, lat = _transformer(f"EPSG:{32_600 + 100 * south + zone}").transform(east, north)
    if band not in ("N", "NORTH", "SOUTH"):
        _check_band(text, band, lat, _BAND_SLACK_DEG)
    return lat, lon


def _means_south(zone: int, north: float, near_lat: float | None, said: Warnings) -> bool:
    # Band S lies from 32 to 40 degrees north, so any other northing means the hemisphere.
    if not 3.54e6 <= north <= 4.44e6:
        return True
    if near_lat:
        return near_lat < 0
    # Here the band is open ocean, and the hemisphere has Patagonia and the Falklands.
    south = 19 <= zone <= 24 and north > 3.7e6
    other = f'"{zone} north"' if south else f'"{zone} south"'
    taken = "the southern hemisphere" if south else "band S, in the north"
    said.once(
        f"the UTM zone {zone}S is read as {taken}; for the other, write {other} or set mapping.crs",
        "zone S",
    )
    return south


@lru_cache(maxsize=16)
def _middle_lat(system: str) -> float | None:
    from pyproj import CRS

    area = _find_transformer(system) and CRS(system).area_of_use
    return (area.south + area.north) / 2 if area else None


def _check_band(text: str, band: str, lat: float, slack: float) -> None:
    low = -80 + 8 * _BANDS.index(band)
    if not low - slack <= lat <= low + (12 if band == "X" else 8) + slack:
        raise RecordError(f"{shown(text)} comes to latitude {lat:.1f}, outside its band {band}")


def named_system(crs: Any) -> str:
    """The code of a GeoJSON `crs` member, of PROJJSON, or of a name. Else the name as it is.

    PROJJSON with no code stands for itself.
    """
    if isinstance(crs, dict):
        parts = crs.get("properties", crs.get("id"))
        if isinstance(parts, dict):
            code = f"{parts.get('authority', 'EPSG')}:{parts['code']}" if "code" in parts else None
            crs = parts.get("name") or code or parts.get("href")
        elif definition := _definition(crs):
            return definition
        else:
            crs = crs.get("name")
    name = str(crs)[:200] if isinstance(crs, str | int) else "one with no name"
    return crs_code(name) or name


def _definition(projjson: dict[Any, Any]) -> str | None:
    if not str(projjson.get("type")).endswith("CRS"):
        return None
    try:
        text = json.dumps(projjson, separators=(",", ":"))
    except (TypeError, ValueError, RecursionError):
        return None
    return (
        _Definition(text)
        if len(text) <= _LONGEST_DEFINITION and not _NAMES_FILES.search(text)
        else None
    )


def is_degrees(system: str) -> bool:
    return system in _DEGREE_SYSTEMS


def is_geographic(system: str) -> bool:
    return bool(_transformer(system).source_crs.is_geographic)


def to_wgs84(system: str, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Latitudes and longitudes of eastings and northings; infinite where there are none."""
    lon, lat = _transformer(system).transform(np.asarray(x).tolist(), np.asarray(y).tolist())
    return np.array(lat), np.array(lon)


def _transformer(system: str) -> Any:
    if system == UNSTATED:
        raise RecordError("the file says that its coordinate system is unknown; set mapping.crs")
    if (found := _find_transformer(system)) is None:
        raise RecordError(
            f"the coordinate system {shown(system)} is not known; name one such as EPSG:3857"
        )
    return found


@lru_cache(maxsize=256, typed=True)
def _find_transformer(system: str) -> Any:
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    if crs_code(system) != system and not isinstance(system, _Definition):
        return None
    try:
        source = CRS(system)
        if not (source.is_projected or source.is_geographic):
            return None
        return Transformer.from_crs(source, "EPSG:4326", always_xy=True)
    except ProjError:
        return None


def travel(lat: float, lon: float, bearing_deg: float, metres: float) -> tuple[float, float]:
    """Where a geodesic ends."""
    lon, lat, _ = _earth().fwd(lon, lat, bearing_deg, metres)
    return lat, lon


@lru_cache(maxsize=1)
def _earth() -> Any:
    from pyproj import Geod

    return Geod(ellps="WGS84")


def metres_between(lat: float, lon: float, other_lat: float, other_lon: float) -> float:
    """Near enough for two places that one sensor can see."""
    east = ((other_lon - lon + 180) % 360 - 180) * math.cos(math.radians((lat + other_lat) / 2))
    return 111_200 * math.hypot(other_lat - lat, east)
