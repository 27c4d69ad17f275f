"""Reads one field of many records at a time.

A column of clean values is converted in one step. Any other is read value by value, with the same
result for its clean values, so that a record never depends on its neighbours.
"""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_agg._formats.problems import RecordError, Warnings, shown
from stream_agg._formats.records.names import FieldSource, date_keys, find_sources, split_unit
from stream_agg._formats.values.numbers import read_number
from stream_agg._formats.values.texts import clean_texts, read_text
from stream_agg._formats.values.times import TimeReader, epoch_seconds
from stream_agg._model.limits import Limits
from stream_agg._model.mapping import (
    LARGEST_ERROR_M,
    REQUIRED_FIELDS,
    UNITS,
    FeedMapping,
    FieldRule,
)
from stream_agg._model.reports import Cause

_RANGES = {
    "time": (-2_208_988_800.0, 1e11, "between the years 1900 and 5000"),
    "lat": (-90, 90, "from -90 to 90"),
    "lon": (-180, 180, "from -180 to 180"),
    "error_m": (5e-324, LARGEST_ERROR_M, f"above 0 and at most {LARGEST_ERROR_M:,.0f}"),
    "speed_mps": (0, 1e5, "from 0 to 100,000"),
    "course_deg": (-180, 360, "from 0 to 360"),
    "mass": (0, 1, "from 0 to 1"),
    "count": (1, math.inf, "a whole number from 1"),
}
_NO_NUMBER = frozenset(("", "-", "--", "—", "?", "n/a", "#n/a", "na", "null", "none", "unknown"))
_NUMBER_TYPES = {int, float, type(None)}
_NOT_PLAIN_NUMBER = re.compile(r"[^\d.+eE-]", re.ASCII)
_NUMBER_LIKE = re.compile(r"(?!(?:19|20)\d{12}$)[\d.,' \u00a0\u202f]+(?:[eE][+-]?\d+)?|-[\d.]+")
_TIME_OF_DAY = re.compile(r"\s*\d\d?:\d\d[\d:.,]*\s*[A-Za-z. ]*(?:[+-][\d:]+)?\s*")
_SPREADSHEET_EPOCH_S = 25_569 * 86_400


@dataclass
class Dialect:
    """How a feed writes its values."""

    mapping: FeedMapping
    limits: Limits
    warnings: Warnings
    times: TimeReader
    decimal: str | None


class Columns:
    """The fields of some records. `refused` keeps the first fault of each row."""

    def __init__(self, records: list[dict[Any, Any]], keys: set[Any], dialect: Dialect) -> None:
        self._records, self._keys, self._dialect = records, keys, dialect
        self.sources = find_sources(keys, dialect.mapping)
        self.refused: dict[int, tuple[str | None, RecordError]] = {}

    def numbers(self, field: str) -> np.ndarray:
        """In the field's own unit and range; NaN where there is none."""
        column = np.full(len(self._records), np.nan)
        for source, values in self._values(field):
            found = self._read_numbers(field, source, values)
            column = np.where(np.isnan(found), column, found)
        return column + 0.0  # -0 and 0 must give the same derived id

    def texts(self, field: str) -> list[Any]:
        limits = self._dialect.limits
        return self.objects(
            field, lambda value: read_text(value, limits), lambda all: clean_texts(all, limits)
        )

    def objects(
        self,
        field: str,
        read: Callable[[Any], Any],
        read_all: Callable[[list[Any]], list[Any] | None] = lambda _: None,
    ) -> list[Any]:
        """`read` of each value; something false where there is none."""
        column = None
        for source, values in self._values(field):
            found = read_all(values)
            if found is None:
                found = self._each(field, source, values, read)
            column = (
                found if column is None else [a or b for a, b in zip(column, found, strict=True)]
            )
        return column or [None] * len(self._records)

    def _values(self, field: str) -> Iterator[tuple[FieldSource, list[Any]]]:
        """Each source's values, without those that a better source has, or that mean unknown."""
        mapping = self._dialect.mapping
        unknown = (*mapping.fields.get(field, FieldRule()).unknown, *mapping.unknown)
        taken = None
        for source in self.sources[field]:
            values = source.pull(self._records)
            if len(self.sources[field]) > 1:
                had = taken or [False] * len(values)
                taken = [
                    old or value not in (None, "") for old, value in zip(had, values, strict=True)
                ]
                values = [None if old else value for old, value in zip(had, values, strict=True)]
            if unknown:
                words = {_word(value) for value in unknown}
                values = [None if _word(value) in words else value for value in values]
            yield source, values

    def _each(
        self, field: str, source: FieldSource, values: list[Any], read: Callable[[Any], Any]
    ) -> list[Any]:
        found: list[Any] = [None] * len(values)
        for row, value in enumerate(values):
            if value is not None and value != "":
                try:
                    found[row] = read(value)
                except RecordError as fault:
                    self._refuse(row, field, source, fault.with_traceback(None))
        return found

    def _refuse(self, row: int, field: str, source: FieldSource, fault: RecordError) -> None:
        if source.guessed and field not in REQUIRED_FIELDS and fault.cause != Cause.LIMIT:
            # It may be a field of the feed's own that only shares a common name.
            self._dialect.warnings.once(
                f"{shown(str(source))} is read as {field}, and left out where it does not fit "
                f"({fault.message}); mapping.fields.{field} says how to read it",
                (field, source),
            )
        else:
            name = field if str(source) == field else f"{field} ({shown(str(source))})"
            self.refused.setdefault(row, (name, fault))

    def _read_numbers(self, field: str, source: FieldSource, values: list[Any]) -> np.ndarray:
        rule = self._dialect.mapping.fields.get(field, FieldRule())
        low, high, allowed = _RANGES[field]
        times, divisor = UNITS[field][source.unit] if source.unit else (1, 1)
        converted: list[Any] = []
        raw = None if field == "time" and self._dialect.mapping.time_format else self._clean(values)
        if raw is None:
            most = (self._dialect.limits.count if field == "count" else high) * divisor / times
            if field == "time":
                values = self._with_dates(values)
            found = self._each(field, source, values, lambda v: self._number(v, field, most))
            converted = [(row, v) for row, v in enumerate(found) if type(v) is _Converted]
            raw = np.array(found, dtype=np.float64)
        raw[(raw >= rule.unknown_from) & np.isfinite(raw)] = np.nan
        with np.errstate(over="ignore", invalid="ignore"):
            numbers = raw * times / divisor
            if source.unit == "spreadsheet_days":
                numbers = np.round(numbers - _SPREADSHEET_EPOCH_S, 3)
            elif field == "time" and not source.unit:
                numbers = epoch_seconds(numbers)
            for row, number in converted:
                numbers[row] = number
            wrong = (numbers < low) | (numbers > high)
            if field == "count":
                wrong |= (numbers % 1 > 0) | (numbers > self._dialect.limits.count)
        for row in np.flatnonzero(wrong).tolist():
            fault = RecordError(f"must be {allowed}, not {shown(values[row])}")
            if field == "count" and numbers[row] > (most := self._dialect.limits.count):
                problem = f"{shown(values[row])} is more than {most:,} (limits.count)"
                fault = RecordError(problem, Cause.LIMIT)
            self._refuse(row, field, source, fault)
        numbers[wrong] = np.nan
        return numbers

    def _clean(self, values: list[Any]) -> np.ndarray | None:
        """The whole column at once, if it holds only plain numbers and gaps."""
        kinds = set(map(type, values))
        try:
            if kinds <= _NUMBER_TYPES:
                numbers = np.array(values, dtype=np.float64)
                gaps = values.count(None) if type(None) in kinds else 0
            elif kinds == {str} and self._dialect.decimal != ",":
                if _NOT_PLAIN_NUMBER.search("".join(values)) or max(map(len, values)) > 64:
                    return None
                numbers = np.array([float(value or "nan") for value in values])
                gaps = values.count("")
            else:
                return None
        except (ValueError, OverflowError):
            return None
        # The range is that of times written as 20260528202845.
        odd = ~np.isfinite(numbers) | ((numbers >= 1.9e13) & (numbers < 2.1e13))
        return numbers if np.count_nonzero(odd) == gaps else None

    def _number(self, value: Any, field: str, most: float) -> float | None:
        if isinstance(value, str):
            if value.strip().lower() in _NO_NUMBER:
                return None
            value, unit = split_unit(value, field)
            if unit:
                times, divisor = UNITS[field][unit]
                return _Converted((self._number(value, field, most) or 0) * times / divisor)
        if field == "time":
            return self._time(value)
        return _finite(read_number(value, field, self._dialect.decimal, most))

    def _time(self, value: Any) -> float:
        dialect = self._dialect
        patterned = dialect.mapping.time_format
        if type(value) is int and (patterned or 1.9e13 <= value < 2.1e13) and abs(value) < 1e20:
            value = str(value)
        if not isinstance(value, str) and hasattr(value, "__float__"):
            return _finite(read_number(value, "time", None, math.inf))
        if isinstance(value, str) and _NUMBER_LIKE.fullmatch(value.strip()):
            if patterned:
                with suppress(RecordError):
                    return _Converted(dialect.times.read(value))
            with suppress(RecordError):
                return _finite(read_number(value, "time", dialect.decimal, math.inf))
        return _Converted(dialect.times.read(value))

    def _with_dates(self, values: list[Any]) -> list[Any]:
        """Joins a time of day to the date in a column of its own."""
        for key in date_keys(self._keys):
            values = [
                f"{record[key]} {value}"
                if isinstance(value, str) and record.get(key) and _TIME_OF_DAY.fullmatch(value)
                else value
                for record, value in zip(self._records, values, strict=True)
            ]
        return values


class _Converted(float):
    """A date, or a number that stated its own unit, so that no other unit applies."""


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise RecordError(
            f"expected a finite number, not {'NaN' if math.isnan(number) else number}"
        )
    return number


def _word(value: Any) -> Any:
    """Equal for -1, "-1.0" and "-1,0", and for "N/A" and "n/a"."""
    if not isinstance(value, str | int | float) or isinstance(value, bool):
        return None
    try:
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (ValueError, OverflowError):
        return value.strip().casefold() if isinstance(value, str) else None
    return "nan" if math.isnan(number) else number
