"""Type names as a feed writes them, to evidence in the configuration's names."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import msgspec

from stream_agg._formats.problems import RecordError, Warnings, shown
from stream_agg._formats.values.native import native
from stream_agg._formats.values.numbers import read_number
from stream_agg._formats.values.texts import plain_name, read_text
from stream_agg._model.config import VEHICLE, Config, Level
from stream_agg._model.reports import DEFAULT_MASS, Cause, Evidence
from stream_agg._model.table import suggestion

_MOST_NAMES = 10_000
_ROUNDING = 1e-6
_NO_TYPE = {"", "unknown", "unk", "none", "null", "na", "any"}
_SEPARATOR = re.compile(r"[|;,/]| or ", re.I)
_COT_TYPE = re.compile(r"a-[a-z.]-([A-Z](?:-\w+)*)")


# Parts a class from its subclass, as in "Land Vehicle > tank".
SUBCLASS = " > "


def cot_code(name: str) -> str | None:
    """What follows the side in a Cursor on Target type, ending in a hyphen."""
    match = _COT_TYPE.match(name)
    return match and match[1] + "-"


class EvidenceReader:
    """The types of vehicles, or the templates of a `level`.

    With `verbatim`, names that the mapping does not know and absent masses are left alone.
    """

    def __init__(
        self, config: Config, warnings: Warnings, verbatim: bool, level: Level | None = None
    ) -> None:
        self._limits, self._warnings, self._verbatim = config.limits, warnings, verbatim
        self._classes = {} if level else config.vehicles.classes
        self._known = list(level.templates) if level else [*config.vehicles.types, *self._classes]
        self._level = level.name if level else VEHICLE
        self._levels_of = {name: each.name for each in config.levels for name in each.templates}
        own: dict[str, tuple[str, ...]] = (
            {} if verbatim else {name: (name,) for name in self._known}
        )
        aliases = {
            alias: kept
            for alias, names in config.mapping.types.items()
            if (kept := tuple(name for name in names if name in self._known)) or not names
        }
        self._exact = {**own, **aliases}
        # Of a platoon, "tank" means a tank_platoon.
        ending = plain_name(level.name) if level else ""
        self._loose = {_loose(name).removesuffix(ending): names for name, names in own.items()}
        self._loose |= {_loose(name): names for name, names in self._exact.items()}
        self._loose.pop("", None)
        unnamed = config.symbols.cot_type(self._level, None, "unknown")
        codes = {name: config.symbols.cot_type(self._level, name, "") for name in self._known}
        self._cot = {name: code[4:] + "-" for name, code in codes.items() if code != unnamed}
        self._unnamed_cot = unnamed[4:] + "-"
        # Where its types move, as Cursor on Target's letters; none if their symbols do not say.
        self.dimensions = {code[0] for code in self._cot.values()}
        self._meaning = lru_cache(maxsize=4096)(self._find_meaning)
        self.of_names = lru_cache(maxsize=8192)(self._of_names)
        self.of_plain = lru_cache(maxsize=8192)(self._of_plain)

    def names(self, value: Any) -> tuple[str, ...]:
        """A `types` value as a tuple of the feed's own names."""
        value = native(value)
        if isinstance(value, str) and value.lstrip().startswith("["):
            # numpy prints an array with no commas.
            listed = re.split(r",|(?<=') (?=')", value.strip(" []"))
            value = [name.strip(" '\"") for name in listed]
        if isinstance(value, dict):
            raise RecordError(f"expected a list of type names, not {shown(value)}")
        items = value if isinstance(value, list | tuple | set | frozenset) else [value]
        if len(items) > _MOST_NAMES:
            raise RecordError(f"lists more than {_MOST_NAMES:,} types", Cause.LIMIT)
        given = (item for item in map(native, items) if item is not None)
        return tuple(filter(None, (read_text(item, self._limits) for item in given)))

    def knows(self, name: str) -> bool:
        code = cot_code(name)
        by_code = code is not None and self._cot_meaning(code) is not None
        return by_code or name in self._exact or _loose(name) in self._loose

    def claims(self, value: Any) -> Evidence:
        """An `evidence` value, still in the feed's own names."""
        if isinstance(value, str):
            try:
                value = msgspec.json.decode(value.replace("'", '"') if '"' not in value else value)
            except (ValueError, RecursionError):
                raise RecordError(
                    f"expected a list of {{types, mass}}, not {shown(value)}"
                ) from None
        items = value if isinstance(value, list | tuple) else [value]
        if len(items) > _MOST_NAMES:
            raise RecordError(f"has more than {_MOST_NAMES:,} entries", Cause.LIMIT)
        claims = []
        for item in items:
            parts = {str(k).lower(): v for k, v in item.items()} if isinstance(item, dict) else {}
            types = parts.get("types", parts.get("type"))
            if types is None or parts.get("mass") is None:
                raise RecordError(f"each entry needs types and mass, not {shown(item)}")
            mass = read_number(parts["mass"], "mass", None, 1)
            if not 0 <= mass <= 1:
                raise RecordError(f"a mass must be from 0 to 1, not {shown(parts['mass'])}")
            claims.append((self.names(types), mass))
        total = math.fsum(mass for _, mass in claims)
        if total > 1 + _ROUNDING:
            raise RecordError(f"the masses sum to {total:g}, which is more than 1")
        return tuple(claims)

    def resolve(self, claims: Evidence, trust: float) -> Evidence:
        """Shafer's discounting: what a sensor is not trusted for goes to "anything"."""
        resolved = []
        for names, mass in claims:
            if math.isnan(mass) and not (self._verbatim and trust == 1):
                mass = DEFAULT_MASS
            meant = _any_of([self._meaning(name) for name in names])
            if meant and mass * trust != 0:
                resolved.append((meant, mass * trust))
        return tuple(resolved)

    def _of_names(
        self, names: tuple[str, ...] | None, mass: float | None, trust: float
    ) -> Evidence:
        return self.resolve(((names or (), math.nan if mass is None else mass),), trust)

    def _of_plain(self, types: tuple[str, ...], mass: float | None) -> Evidence:
        names = self.names(types)
        if any(cot_code(name) and not self.knows(name) for name in names):
            raise RecordError("it may be no vehicle")
        return self._of_names(names, mass, 1.0)

    def _find_meaning(self, name: str) -> tuple[str, ...]:
        """The types and classes that a name stands for; none if it could be anything."""
        for names in (self._exact.get(name), self._loose.get(_loose(name))):
            if names is not None:
                return names
        if plain_name(name) in _NO_TYPE and not self._verbatim:
            return ()
        if code := cot_code(name):
            meant = self._cot_meaning(code)
            if meant is not None:
                return meant
        elif SUBCLASS in name and not self._verbatim:
            finest_first = name.split(SUBCLASS)[::-1]
            return self._meaning(next(filter(self.knows, finest_first), finest_first[0]))
        elif len(parts := _SEPARATOR.split(name)) > 1:
            words = [part.strip() for part in parts if part.strip()]
            if any(_loose(word) in self._loose for word in words):
                return _any_of([self._meaning(word) for word in words])
        if self._verbatim:
            return (name,)
        hint = f"{suggestion(name, self._known)} (or give it an alias in [mapping.types])"
        if name in self._levels_of:
            hint = f"a report of such a unit needs the level {self._levels_of[name]!r}"
        of_level = "" if self._level == VEHICLE else f" of a {self._level}"
        self._warnings.once(
            f"unknown type {shown(name)}{of_level} counts as untyped; {hint}",
            ("type", plain_name(name)),
        )
        return ()

    def _cot_meaning(self, code: str) -> tuple[str, ...] | None:
        """The longest code that it begins with; failing that, every type that lies under it."""
        above = [known for known in self._exact if code.startswith(known + "-") and "-" in known]
        if above:
            return self._exact[max(above, key=len)]
        if self._verbatim:
            return None
        types = {name: known for name, known in self._cot.items() if name not in self._classes}
        longest = max((known for known in types.values() if code.startswith(known)), default=None)
        if longest:
            return tuple(name for name, known in types.items() if known == longest)
        if self._unnamed_cot.startswith(code):
            return ()
        return tuple(name for name, known in self._cot.items() if known.startswith(code)) or None


def _loose(name: str) -> str:
    return plain_name(name).replace("ized", "ised")


def _any_of(meanings: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
    """A choice that includes "anything" is anything."""
    return tuple(sorted({name for names in meanings for name in names})) if all(meanings) else ()
