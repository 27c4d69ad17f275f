"""Finds where a record keeps each field: by the mapping, the field's own name, or a common one."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from stream_agg._model.mapping import FIELDS, UNITS, FeedMapping, FieldRule

# Marks a record that a mapping has made, so that none is applied to it again.
MAPPED = "stream_agg"

_COMMON = {
    "time": "time timestamp datetime eventtime observedat observed basedatetime utc epoch ts date",
    "lat": "lat latitude",
    "lon": "lon longitude lng long",
    "error_m": "error accuracy positionerror",
    "speed_mps": "speed sog groundspeed speedoverground",
    "course_deg": "course cog courseoverground heading",
    "mass": "mass confidence",
    "count": "count quantity",
    "id": "id reportid",
    "area": "area",
    "sensor": "sensor sensorid sensorname observer",
    "track": "track trackid tracknumber",
    "types": "types type vehicletype class classification",
    "evidence": "evidence",
    "affiliation": "affiliation side",
}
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
_WITH_UNIT = re.compile(r"([^:]*\d)\s*([%°]|[A-Za-z/]+)\s*")
_LONGEST = 200


@dataclass(frozen=True)
class FieldSource:
    """A place in a record. Several keys mean a date and a time of day."""

    keys: tuple[str, ...]
    steps: tuple[str, ...] = ()  # the way on, into nested values
    unit: str | None = None
    guessed: bool = False  # neither the mapping nor the field's own name says that it is meant

    def __str__(self) -> str:
        return ".".join([" + ".join(self.keys), *self.steps])

    def pull(self, records: Sequence[dict[Any, Any]]) -> list[Any]:
        key = self.keys[0]
        if len(self.keys) > 1:
            parts = ([record.get(key) for key in self.keys] for record in records)
            return [" ".join(map(str, part)) if all(part) else None for part in parts]
        values = [record.get(key) for record in records]
        for step in self.steps:
            values = [_step(value, step) for value in values]
        return values


def plain_name(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def split_unit(text: str, field: str) -> tuple[str, str | None]:
    """A value such as "12 kn" as its number and its unit."""
    match = _WITH_UNIT.fullmatch(text) if len(text) <= _LONGEST else None
    if match:
        word = {"%": "percent", "°": "degrees"}.get(match[2]) or plain_name(match[2])
        for unit in UNITS.get(field, ()):
            if word in (plain_name(unit), *_SUFFIXES.get(unit, ())):
                return match[1], unit
    return text, None


def _step(value: Any, step: str) -> Any:
    if isinstance(value, dict):
        if step in value:
            return value[step]
        return next((v for k, v in value.items() if str(k).lower() == step.lower()), None)
    if isinstance(value, list | tuple) and step.isdecimal() and int(step) < len(value):
        return value[int(step)]
    return None


def _known_names() -> dict[str, tuple[str, int, str | None]]:
    known: dict[str, tuple[str, int, str | None]] = {}
    for field, names in _COMMON.items():
        for rank, name in enumerate(names.split()):
            for unit in UNITS.get(field, ()):
                for suffix in (plain_name(unit), *_SUFFIXES.get(unit, ())):
                    known[name + suffix] = field, rank, unit
            if field == "time":
                known[name + "utc"] = field, rank, None
            known[name] = field, rank, None
    return known | {plain_name(field): (field, -1, None) for field in FIELDS}


_KNOWN = _known_names()
_plain_key = lru_cache(maxsize=4096)(plain_name)


def find_sources(keys: Iterable[Any], mapping: FeedMapping) -> dict[str, list[FieldSource]]:
    """Each field's sources among `keys`, best first. A record uses the first that it has."""
    spellings: dict[str, list[str]] = {}
    for key in sorted(key for key in keys if isinstance(key, str) and len(key) <= _LONGEST):
        spellings.setdefault(_plain_key(key), []).append(key)
    taken = {_plain_key(name) for rule in mapping.fields.values() for name in rule.sources}
    ranked: dict[str, list[tuple[int, FieldSource]]] = {field: [] for field in FIELDS}
    for name in spellings.keys() & _KNOWN.keys() - taken:
        field, rank, unit = _KNOWN[name]
        rule = mapping.fields.get(field, FieldRule())
        if rule.ignored or (rule.sources and rank >= 0):
            continue
        # Beside a mapped source, the field's own name belongs to a feed that needs no mapping.
        unit = unit or (None if rule.sources else rule.unit)
        for key in spellings[name]:
            source = FieldSource((key,), unit=unit, guessed=rank >= 0)
            ranked[field].append((-2 if key == field else rank, source))
    found = {
        field: [source for _, source in sorted(pairs, key=lambda pair: (pair[0], pair[1].keys))]
        for field, pairs in ranked.items()
    }
    for field, rule in mapping.fields.items():
        found[field][:0] = _mapped_sources(rule, spellings)
    return found


def _mapped_sources(rule: FieldRule, spellings: dict[str, list[str]]) -> list[FieldSource]:
    def spelt(name: str) -> list[str]:
        return sorted(spellings.get(_plain_key(name), []), key=lambda key: key != name)

    if len(rule.sources) != 1:
        keys = tuple(key for name in rule.sources for key in spelt(name)[:1])
        return (
            [FieldSource(keys, unit=rule.unit)] if keys and len(keys) == len(rule.sources) else []
        )
    name = rule.sources[0]
    head, *steps = re.sub(r"\[(\d+)\]", r".\1", name).split(".")
    nested = [FieldSource((key,), tuple(steps), rule.unit) for key in spelt(head) if steps]
    return [FieldSource((key,), unit=rule.unit) for key in spelt(name)] + nested


def date_keys(keys: Iterable[Any]) -> list[str]:
    """The keys that may hold the date of a time that is only a time of day."""
    texts = (key for key in keys if isinstance(key, str) and len(key) <= _LONGEST)
    return sorted(key for key in texts if _plain_key(key) in ("date", "dateutc", "day"))
