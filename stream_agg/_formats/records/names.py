"""Finds where a record keeps each field: by the mapping, the field's own name, or a common one."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Any

import msgspec

from stream_agg._formats.records.marks import Mark
from stream_agg._formats.values.native import native, native_values
from stream_agg._formats.values.texts import plain_name
from stream_agg._model.mapping import FIELDS, UNITS, FeedMapping, FieldRule

_COMMON = {
    "time": "time timestamp datetime eventtime observedat observed basedatetime utc epoch ts dtg "
    "date now",
    "lat": "lat latitude gpslatitude latitudens",
    "lon": "lon longitude lng long gpslongitude longitudeew",
    "position": "geometry mgrs utm grid gridref gridreference latlon latlong latlng coordinates "
    "coords location pos gps geom wkt thegeom geog wkb",
    "error_m": "error accuracy positionerror",
    "speed_mps": "speed sog groundspeed speedoverground gs",
    "course_deg": "course cog courseoverground truetrack trackangle trackmadegood trk coursetrue "
    "gpscourse heading hdg trueheading headingtrue gpsheading hdgtrue compass "
    "directionoftravel",
    "mass": "mass confidence",
    "count": "count quantity",
    "id": "id reportid",
    "sensor": "sensor sensorid sensorname observer",
    "track": "track trackid tracknumber mmsi icao24",
    "types": "types type vehicletype class classification",
    "affiliation": "affiliation side",
    "range_m": "range groundrange distance",
    "bearing_deg": "bearing azimuth",
    "bearing_error_deg": "bearingerror azimutherror",
    "altitude_m": "hae",
    "existence": "existence detectionconfidence",
}
# What plainly names a vehicle, or the tracker in it. Some may name a sensor instead.
_VEHICLES = (
    "vehicle veh target asset bus truck car van taxi tram train ship vessel boat aircraft flight "
    "tracker device drone uav entity tag"
)
_OF_A_VEHICLE = "id identifier uuid no nr num number ref code key serial name label"
NAMES_OF_VEHICLES = (
    *(thing + word for thing in _VEHICLES.split() for word in _OF_A_VEHICLE.split()),
    *("vin", "imei", "icao", "icaoaddress", "tailnumber", "licenseplate", "licenceplate"),
    *("numberplate", "plate", "vehicle", "vessel", "tracker", "device", "primarykey"),
    *("registration", "registrationnumber", "regno", "fleetnumber", "fleetno", "hullnumber"),
    *("asset", "veh", "hexident"),
)
# Only with mapping.crs do these say where something is.
_PROJECTED = {"northing": "lat", "y": "lat", "easting": "lon", "x": "lon"}
_UTM_COLUMNS = (
    ("utmzone", "zone"),
    ("zoneletter", "band", "hemisphere"),
    ("easting",),
    ("northing",),
)
# Seafarers and aviators have these in knots.
_IN_KNOTS = ("sog", "speedoverground", "gs")
# How a column's name may spell its unit, beside the unit's own name.
_SUFFIXES = {
    "s": ["sec", "seconds"],
    "ms": ["millis", "milliseconds"],
    "degrees": ["deg", "dd"],
    "radians": ["rad"],
    "m": ["metres", "meters"],
    "ft": ["feet"],
    "m/s": ["mps"],
    "km/h": ["kph", "kmph"],
    "knots": ["kn", "kt", "kts"],
    "percent": ["pct"],
}
# What a document may say for all its records with no mapping. Its id, count or type are its own.
_SHARED_FIELDS = ("time", "area", "sensor", "scan", "track")
_SHARED_BY_OWN_NAME = ("error_m", "affiliation", "types")
_SIGN = r"(?:hemi?|hemisphere|dir|direction|ref|card|cardinal|sign|ind|indicator)"
_HEMISPHERE_KEYS = {
    field: re.compile(
        rf"(?:gps)?(?:{name})?(?:{pair}){_SIGN}?(?:{name})?|(?:gps)?(?:{name})(?:{_SIGN}|h|d)"
        rf"|{_SIGN}(?:{name})|hemisphere"
    )
    for field, name, pair in (
        ("lat", "lat|latitude", "ns|sn|nors|northsouth"),
        ("lon", "lon|long|lng|longitude", "ew|we|eorw|eastwest"),
    )
}
_WITH_UNIT = re.compile(r"([^:]*\d)\s*([%°]|[A-Za-z/]+)\s*")
_DATE_NAMES = ("date", "dateutc", "day", "utcdate", "gpsdate", "localdate", "fixdate")
_LONGEST = 200


@dataclass(frozen=True)
class FieldSource:
    """A place in a record. The values of several keys are joined, as a date and a time of day."""

    keys: tuple[str, ...]
    steps: tuple[str, ...] = ()  # the way on, into nested values
    unit: str | None = None
    guessed: bool = False  # neither the mapping nor the field's own name says that it is meant
    assumed: bool = False  # nothing states the unit
    around: bool = False  # it is in the document around the record

    def __str__(self) -> str:
        return ".".join([" + ".join(self.keys), *self.steps])

    def pull(self, records: Sequence[dict[Any, Any]]) -> list[Any]:
        if self.around:
            records = [record.get(Mark.AROUND, {}) for record in records]
        key = self.keys[0]
        if len(self.keys) > 1:
            parts = ([native(record.get(key)) for key in self.keys] for record in records)
            return [None if None in p or "" in p else " ".join(map(_written, p)) for p in parts]
        values = [record.get(key) for record in records]
        for step in self.steps:
            values = [step_into(value, step) for value in values]
        return native_values(values)


plain_key = lru_cache(maxsize=4096)(plain_name)


def _written(value: Any) -> str:
    whole = isinstance(value, float) and value.is_integer()
    return str(int(value) if whole else value) if isinstance(value, str | int | float) else "?"


def split_unit(text: str, field: str) -> tuple[str, str | None]:
    """A value such as "12 kn" as its number and its unit."""
    match = _WITH_UNIT.fullmatch(text) if len(text) <= _LONGEST else None
    if match:
        word = {"%": "percent", "°": "degrees"}.get(match[2]) or plain_name(match[2])
        for unit in UNITS.get(field, ()):
            if word in (plain_name(unit), *_SUFFIXES.get(unit, ())):
                return match[1], unit
    return text, None


def path_steps(path: str) -> list[str]:
    """`a.b[0]` as a, b and 0."""
    return re.sub(r"\[(\d+)\]", r".\1", path.replace("[]", "")).removeprefix(".").split(".")


def step_into(value: Any, step: str) -> Any:
    """A member of a map or a list, which may be JSON inside a string."""
    if isinstance(value, str) and value.lstrip().startswith(("{", "[")):
        try:
            value = msgspec.json.decode(value)
        except (ValueError, RecursionError):
            return None
    value = native(value)
    if isinstance(value, dict):
        if step in value:
            return value[step]
        return next((v for k, v in value.items() if str(k).lower() == step.lower()), None)
    if isinstance(value, list | tuple) and step.isdecimal() and int(step) < len(value):
        return value[int(step)]
    return None


def time_rank(name: str) -> int | None:
    """Among the usual names of a time, of which the best is lowest."""
    field, rank, _ = _KNOWN.get(name, ("", 0, None))
    return rank if field == "time" else None


def _known_names() -> dict[str, tuple[str, int, str | None]]:
    known: dict[str, tuple[str, int, str | None]] = {"trackdeg": ("course_deg", 3, "degrees")}
    for field, names in _COMMON.items():
        for rank, name in enumerate(names.split()):
            for unit in UNITS.get(field, ()):
                for suffix in (plain_name(unit), *_SUFFIXES.get(unit, ())):
                    known[name + suffix] = field, rank, unit
            if field == "time":
                known[name + "utc"] = field, rank, None
            known[name] = field, rank, None
    # A bare altitude is as often in feet as in metres.
    for name, unit in product(("altitude", "alt"), ("m", "ft")):
        known |= {name + end: ("altitude_m", 1, unit) for end in (unit, *_SUFFIXES[unit])}
    known |= {name: ("track", rank, None) for rank, name in enumerate(NAMES_OF_VEHICLES, 10)}
    return known | {plain_name(field): (field, -1, None) for field in FIELDS}


_KNOWN = _known_names()
_KNOWN_PROJECTED = _KNOWN | {name: (field, 9, None) for name, field in _PROJECTED.items()}


def find_sources(
    keys: Iterable[Any], mapping: FeedMapping, around: Iterable[Any] = ()
) -> dict[str, list[FieldSource]]:
    """Each field's sources among `keys`, best first. A record uses the first that it has.

    `around` has the keys of the documents around the records, which come last.
    """
    spellings: dict[str, list[str]] = {}
    for key in _texts(keys):
        spellings.setdefault(plain_key(key), []).append(key)
    known = _KNOWN_PROJECTED if mapping.crs else _KNOWN
    ranked: dict[str, list[tuple[int, FieldSource]]] = {field: [] for field in FIELDS}
    for name in spellings.keys() & known.keys() - _taken(mapping):
        field, rank, unit = known[name]
        rule = mapping.fields.get(field, FieldRule())
        if rule.ignored or (rule.sources and rank >= 0):
            continue
        # Beside a mapped source, the field's own name belongs to a feed that needs no mapping.
        unit = unit or (None if rule.sources else rule.unit)
        for key in spellings[name]:
            source = _with_unit(FieldSource((key,), unit=unit, guessed=rank >= 0), field)
            ranked[field].append((-2 if key == field else rank, source))
    found = {
        field: [source for _, source in sorted(pairs, key=lambda pair: (pair[0], pair[1].keys))]
        for field, pairs in ranked.items()
    }
    for field, rule in mapping.fields.items():
        found[field][:0] = [_with_unit(s, field) for s in _mapped_sources(rule, spellings)]
    if not mapping.crs and "position" not in mapping.fields:
        found["position"] += _utm_sources(spellings)
    if around:
        for field, sources in find_sources(around, mapping).items():
            found[field] += [replace(s, around=True) for s in sources if _shared(field, s, mapping)]
    return found


def _texts(keys: Iterable[Any]) -> list[str]:
    return sorted(key for key in keys if isinstance(key, str) and len(key) <= _LONGEST)


def _taken(mapping: FeedMapping) -> set[str]:
    """A mapped column serves only its field. So does a position that a path leads into."""
    names = [name for rule in mapping.fields.values() for name in rule.sources]
    heads = {plain_key(path_steps(name)[0]) for name in names}
    return {*map(plain_key, names), *heads.intersection(["position"])}


def _with_unit(source: FieldSource, field: str) -> FieldSource:
    """With the unit that its name states or suggests, if the mapping gives none."""
    name = plain_key((source.steps or source.keys)[-1])
    named_field, rank, unit = _KNOWN.get(name, (field, 0, None))
    has_doubt = field in ("speed_mps", "error_m", "range_m")
    if source.unit or not has_doubt or (named_field, rank) == (field, -1):
        return source
    if unit and named_field == field:
        return replace(source, unit=unit)
    if field != "speed_mps":
        return replace(source, unit="m", assumed=True) if source.guessed else source
    return replace(source, unit="knots" if name in _IN_KNOTS else "m/s", assumed=True)


def _shared(field: str, source: FieldSource, mapping: FeedMapping) -> bool:
    if mapping.fields.get(field, FieldRule()).sources and plain_key(str(source)) != plain_key(
        field
    ):
        # A place in the document under the records' own name for it is that of their sensor.
        return field not in ("lat", "lon", "position") or bool(source.steps)
    return field in _SHARED_FIELDS or (field in _SHARED_BY_OWN_NAME and not source.guessed)


def _mapped_sources(rule: FieldRule, spellings: dict[str, list[str]]) -> list[FieldSource]:
    def spelt(name: str) -> list[str]:
        return sorted(spellings.get(plain_key(name), []), key=lambda key: key != name)

    if len(rule.sources) != 1:
        keys = tuple(key for name in rule.sources for key in spelt(name)[:1])
        whole = keys and len(keys) == len(rule.sources)
        return [FieldSource(keys, unit=rule.unit)] if whole else []
    name = rule.sources[0]
    head, *steps = path_steps(name)
    nested = [FieldSource((key,), tuple(steps), rule.unit) for key in spelt(head) if steps]
    # "[1][0]" is no other spelling of the column "10".
    flat = [] if steps and head.isdecimal() else spelt(name)
    return [FieldSource((key,), unit=rule.unit) for key in flat] + nested


def _utm_sources(spellings: dict[str, list[str]]) -> list[FieldSource]:
    zone, band, east, north = (
        [spellings[name][0] for base in names for name in (base, f"utm{base}") if name in spellings]
        for names in _UTM_COLUMNS
    )
    keys = (*zone[:1], *band[:1], *east[:1], *north[:1])
    return [FieldSource(keys, guessed=True)] if zone and east and north else []


def missing_fields(names: Iterable[Any], mapping: FeedMapping) -> list[str]:
    """The required fields that a table with these columns lacks."""
    sources = find_sources(names, mapping)
    placed = sources["position"] or sources["coverage"] or keys_named(names, "correction", mapping)
    # A bare "bearing" alone is more often the course, beside a position that was not found.
    is_polar = sources["range_m"] or sources["sensor_lat"]
    placed = placed or [each for each in sources["bearing_deg"] if is_polar or not each.guessed]
    return [
        field for field in (["time"] if placed else ["time", "lat", "lon"]) if not sources[field]
    ]


def keys_named(keys: Iterable[Any], name: str, mapping: FeedMapping) -> list[str]:
    """The spellings of a plain name among `keys`, unless the mapping has a use for it."""
    found = [key for key in _texts(keys) if plain_key(key) == name]
    return found if found and name not in _taken(mapping) else []


def hemisphere_keys(keys: Iterable[Any], field: str) -> list[str]:
    return [key for key in _texts(keys) if _HEMISPHERE_KEYS[field].fullmatch(plain_key(key))]


def date_keys(keys: Iterable[Any]) -> list[str]:
    """The keys that may hold the date of a time that is only a time of day."""
    return [key for key in _texts(keys) if plain_key(key) in _DATE_NAMES]
