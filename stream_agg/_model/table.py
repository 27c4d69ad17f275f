"""Reads one table of a configuration, with errors that name the place and suggest the fix."""

import difflib
import math
from collections.abc import Iterable, Mapping
from typing import Any


class ConfigError(ValueError):
    """The configuration cannot be used. The message says where, and why."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word."""
    names = list(known)
    close = difflib.get_close_matches(word.lower(), names, n=1)
    if close:
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(names[:20])}" if names else "remove it"


class Table:
    """A TOML table and its place. With `keys`, any other key is an error."""

    def __init__(self, values: Any, place: str, keys: Iterable[str] | None = None) -> None:
        self.place = place
        if not isinstance(values, Mapping):
            raise ConfigError(f"{place or 'the top level'}: expected a table, not {values!r}")
        self.values: Mapping[str, Any] = values
        if keys is not None:
            known = list(keys)
            for key in values:
                if key not in known:
                    raise self.error(key, f"unknown key; {suggestion(key, known)}")

    def path(self, key: str) -> str:
        return f"{self.place}.{key}" if self.place else key

    def error(self, key: str, problem: str) -> ConfigError:
        return ConfigError(f"{self.path(key)}: {problem}")

    def table(self, key: str, keys: Iterable[str] | None = None) -> "Table":
        return Table(self.values.get(key, {}), self.path(key), keys)

    def _value(self, key: str, default: Any) -> Any:
        if key not in self.values and default is None:
            raise self.error(key, "is required")
        return self.values.get(key, default)

    def positive(self, key: str, default: float | None = None, most: float = 1e9) -> float:
        value = self._value(key, default)
        if isinstance(value, bool) or not isinstance(value, int | float) or math.isnan(value):
            raise self.error(key, f"expected a number, not {value!r}")
        if not 0 < value <= most:
            raise self.error(key, f"must be above 0 and at most {most:g}, not {value!r}")
        return float(value)

    def count(self, key: str, default: int | None = None, most: int = 10**9) -> int:
        value = self._value(key, default)
        if isinstance(value, bool) or not isinstance(value, int) or not 1 <= value <= most:
            raise self.error(key, f"expected a whole number from 1 to {most}, not {value!r}")
        return value

    def text(self, key: str, default: str | None = None) -> str:
        value = self._value(key, default)
        if not isinstance(value, str) or not value:
            raise self.error(key, f"expected a name in quotes, not {value!r}")
        return value

    def names(self, key: str, default: Iterable[str] | None = None) -> tuple[str, ...]:
        value = self._value(key, default)
        if not isinstance(value, list | tuple) or not all(isinstance(v, str) and v for v in value):
            raise self.error(key, f'expected a list of names, such as ["a", "b"], not {value!r}')
        if len(set(value)) < len(value):
            twice = next(name for name in value if value.count(name) > 1)
            raise self.error(key, f"{twice!r} is listed twice")
        return tuple(value)
