"""Type names as a feed writes them, to evidence in the configuration's names."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import msgspec

from stream_agg._formats.problems import RecordError, Warnings, shown
from stream_agg._formats.records.names import plain_name
from stream_agg._formats.values.numbers import read_number
from stream_agg._formats.values.texts import read_text
from stream_agg._model.config import VEHICLE, Config
from stream_agg._model.mapping import FeedMapping
from stream_agg._model.reports import DEFAULT_MASS, Cause, Evidence
from stream_agg._model.table import suggestion

_MOST_NAMES = 10_000
_ROUNDING = 1e-6
_NO_TYPE = {"", "unknown", "unk", "none", "null", "na", "any"}
_SEPARATOR = re.compile(r"[|;,/]| or ", re.I)
_COT_TYPE = re.compile(r"a-[a-z.]-([A-Z](?:-\w+)*)")


class EvidenceReader:
    """With `verbatim`, names that the mapping does not know and absent masses are left alone."""

    def __init__(
        self, config: Config, mapping: FeedMapping, warnings: Warnings, verbatim: bool
    ) -> None:
        self._limits, self._warnings, self._verbatim = config.limits, warnings, verbatim
        self._classes = config.vehicles.classes
        self._known = [*config.vehicles.types, *self._classes]
        own = {} if verbatim else {name: (name,) for name in self._known}
        self._exact = {**own, **mapping.types}
        self._loose = {plain_name(name): names for name, names in self._exact.items()}
        self._loose.pop("", None)
        unnamed = config.symbols.cot_type(VEHICLE, None, "unknown")
        codes = {name: config.symbols.cot_type(VEHICLE, name, "unknown") for name in self._known}
        self._cot = {name: code[4:] + "-" for name, code in codes.items() if code != unnamed}
        self._unnamed_cot = unnamed[4:] + "-"
        self._meaning = lru_cache(maxsize=4096)(self._find_meaning)
        self.of_names = lru_cache(maxsize=8192)(self._of_names)
        self.of_plain = lru_cache(maxsize=8192)(self._of_plain)

    def names(self, value: Any) -> tuple[str, ...]:
        """A `types` value as a tuple of the feed's own names."""
        if isinstance(value, str) and value.lstrip().startswith("["):
            value = [name.strip(" '\"") for name in value.strip(" []").split(",")]
        if isinstance(value, dict):
            raise RecordError(f"expected a list of type names, not {shown(value)}")
        items = value if isinstance(value, list | tuple | set | frozenset) else [value]
        if len(items) > _MOST_NAMES:
            raise RecordError(f"lists more than {_MOST_NAMES:,} types", Cause.LIMIT)
        return tuple(filter(None, (read_text(item, self._limits) for item in items)))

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
        return self._of_names(self.names(types), mass, 1.0)

    def _find_meaning(self, name: str) -> tuple[str, ...]:
        """The types and classes that a name stands for; none if it could be anything."""
        for names in (self._exact.get(name), self._loose.get(plain_name(name))):
            if names is not None:
                return names
        if plain_name(name) in _NO_TYPE and not self._verbatim:
            return ()
        if code := _COT_TYPE.match(name):
            meant = self._cot_meaning(code[1] + "-")
            if meant is not None:
                return meant
        elif len(parts := _SEPARATOR.split(name)) > 1:
            words = [part.strip() for part in parts if part.strip()]
            if any(plain_name(word) in self._loose for word in words):
                return _any_of([self._meaning(word) for word in words])
        if self._verbatim:
            return (name,)
        self._warnings.once(
            f"unknown type {shown(name)} counts as untyped; {suggestion(name, self._known)} "
            "(or give it an alias in [mapping.types])",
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


def _any_of(meanings: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
    """A choice that includes "anything" is anything."""
    return tuple(sorted({name for names in meanings for name in names})) if all(meanings) else ()
