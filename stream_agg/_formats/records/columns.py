"""Reads one field of many records at a time.

A column of clean values is converted in one step. Any other is read value by value, with the same
result for its clean values, so that a record never depends on its neighbours.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from stream_agg._formats.problems import RecordError, Warnings, shown
from stream_agg._formats.records.marks import Mark
from stream_agg._formats.records.names import (
    FieldSource,
    date_keys,
    find_sources,
    hemisphere_keys,
    plain_key,
    split_unit,
)
from stream_agg._formats.values.native import native
from stream_agg._formats.values.numbers import hemisphere, read_number
from stream_agg._formats.values.texts import clean_texts, read_text
from stream_agg._formats.values.times import TimeReader, epoch_seconds
from stream_agg._formats.values.unknowns import NO_NAME, NO_NUMBER, marks_unknown
from stream_agg._model.limits import Limits
from stream_agg._model.mapping import (
    ALTITUDES_M,
    LARGEST_BEARING_ERROR_DEG,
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
    "error_minor_m": (5e-324, LARGEST_ERROR_M, f"above 0 and at most {LARGEST_ERROR_M:,.0f}"),
    "error_bearing_deg": (-180, 360, "from 0 to 360"),
    "mass": (0, 1, "from 0 to 1"),
    "count": (1, math.inf, "a whole number from 1"),
    "radial_mps": (-1e5, 1e5, "from -100,000 to 100,000"),
    "sensor_lat": (-90, 90, "from -90 to 90"),
    "sensor_lon": (-180, 180, "from -180 to 180"),
    "detects": (0, 1, "from 0 to 1"),
    "min_speed_mps": (0, 1e5, "from 0 to 100,000"),
    "range_m": (0, 1e7, "from 0 to 10,000,000"),
    "bearing_deg": (-180, 360, "from 0 to 360"),
    "bearing_error_deg": (5e-324, LARGEST_BEARING_ERROR_DEG, "above 0 and at most 90"),
    "altitude_m": (*ALTITUDES_M, "from -12,000 to 100,000"),
    "altitude_error_m": (5e-324, LARGEST_ERROR_M, f"above 0 and at most {LARGEST_ERROR_M:,.0f}"),
    "existence": (0, 1, "from 0 to 1"),
}
_AIS_NAME = re.compile("cog|courseoverground|sog|mmsi")
_BARE = re.compile(r"(?!.*[A-Za-z]\s*$)[\s+-]*\d[^eE]*")
_FORMATTED = re.compile(r"[\d.,]+[eE][+-]?\d+|\d\d?[.,\s]\d{3}[.,]\d+")  # by a spreadsheet
_PADDED = re.compile(r"0\d{3,4}(?:[.,]\d+)?")
_NUMBER_TYPES = {int, float, type(None)}
_NOT_PLAIN_NUMBER = re.compile(r"[^\d.+eE-]", re.ASCII)
_NUMBER_LIKE = re.compile(r"(?!(?:19|20)\d{12}$)[\d.,' \u00a0\u202f]+(?:[eE][+-]?\d+)?|-[\d.]+")
_TIME_OF_DAY = re.compile(r"\s*\d\d?:\d\d[\d:.,]*\s*[A-Za-z. ]*(?:[+-][\d:]+)?\s*")
_SPREADSHEET_EPOCH_S = 25_569 * 86_400


# The first fault of each refused row, and the field that has it.
Faults = dict[int, tuple[str | None, RecordError]]


@dataclass
class Dialect:
    """How a feed writes its values."""

    mapping: FeedMapping
    limits: Limits
    warnings: Warnings
    times: TimeReader
    max_speed_mps: float
    # A file settles these from its first records.
    decimal: str | None
    hemispheres: Mapping[str, Any] | None = None  # the key of the letters beside each coordinate
    track_is_course: bool | None = None
    not_tracks: frozenset[str] = frozenset()  # keys that only look like a vehicle's name


class Columns:
    """The fields of some records. A bad value costs its row only if the row needs it."""

    def __init__(self, records: list[dict[Any, Any]], keys: set[Any], dialect: Dialect) -> None:
        self.records, self.keys, self.dialect = records, keys, dialect
        self.sources = find_sources(keys, dialect.mapping, keys_around(records, keys))
        self.refused: Faults = {}
        self.left_out: set[str] = set()  # the fields that had a bad value

    def part(self, rows: Iterable[int]) -> "Columns":
        """Of some rows, for a field that means nothing in the others."""
        return Columns([self.records[row] for row in rows], self.keys, self.dialect)

    def numbers(self, field: str, unbounded: np.ndarray | None = None) -> np.ndarray:
        """In the field's own unit, and but for `unbounded` rows its range. NaN for none."""
        column = np.full(len(self.records), np.nan)
        for source, values in self.values(field):
            found = self._read_numbers(field, source, values, unbounded)
            column = np.where(np.isnan(found), column, found)
        return column + 0.0  # -0 and 0 must give the same derived id

    def texts(self, field: str) -> list[Any]:
        limits = self.dialect.limits
        return self.objects(
            field, lambda value: read_text(value, limits), lambda all: clean_texts(all, limits)
        )

    def names(self, field: str) -> list[str | None]:
        """Texts that tell things apart, which a word for "unknown" does not."""
        texts = self.texts(field)
        blanks = () if self._rule(field).literal else NO_NAME.intersection(texts)
        if blanks:
            self._say_unknown(field, shown(min(blanks)))
        return [text if text and text not in blanks else None for text in texts]

    def objects(
        self,
        field: str,
        read: Callable[[Any], Any],
        read_all: Callable[[list[Any]], list[Any] | None] = lambda _: None,
    ) -> list[Any]:
        """`read` of each value; something false where there is none."""
        column = None
        for source, values in self.values(field):
            found = read_all(values)
            if found is None:
                found = self._each(field, source, values, read)
            column = (
                found if column is None else [a or b for a, b in zip(column, found, strict=True)]
            )
        return column or [None] * len(self.records)

    def values(self, field: str) -> Iterator[tuple[FieldSource, list[Any]]]:
        """Each source's values, without those that a better source has, or that mean unknown."""
        mapping = self.dialect.mapping
        unknown = (*self._rule(field).unknown, *mapping.unknown)
        taken = None
        for source in self.sources[field]:
            values = source.pull(self.records)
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
                    self.fault(row, field, source, fault)
        return found

    def fault(
        self, row: int, field: str, source: FieldSource, fault: RecordError, needed: bool = False
    ) -> None:
        name = field if str(source) == field else f"{field} ({shown(str(source))})"
        # A feed's own `scan`, `level`, `condition` or `name` may be anything, of any length.
        is_free = field in ("scan", "level", "condition", "name")
        past_limit = fault.cause == Cause.LIMIT and not is_free
        if needed or past_limit or field in REQUIRED_FIELDS:
            self.refuse(row, name, fault.with_traceback(None))
        else:
            self.left_out.add(field)
            self.dialect.warnings.once(
                f"{name} is left out where it does not fit: {fault.message}; "
                f"mapping.fields.{field} says how to read it",
                (field, source),
            )

    def refuse(self, row: int, field: str | None, fault: RecordError) -> None:
        self.refused.setdefault(row, (field, fault))

    def require(self, field: str, numbers: np.ndarray, exempt: list[int] | None = None) -> None:
        missing = np.isnan(numbers)
        missing[exempt or []] = False
        for row in np.flatnonzero(missing).tolist():
            if row in self.refused:
                continue
            record, problem = self.records[row], "is missing"
            sources = find_sources(record, self.dialect.mapping)
            if field != "time" and sources["position"] and not sources[field]:
                self.refuse(row, "position", RecordError(problem))
            elif sources[field]:
                problem += ", or NaN"
            else:
                keys = [key for key in record if not isinstance(key, Mark)]
                problem += f" among {shown(keys)}; name it in mapping.fields.{field}"
                if any(isinstance(record[key], dict | list) for key in keys):
                    problem += ", or name the place of the reports in mapping.records"
            self.refuse(row, field, RecordError(problem))

    def _rule(self, field: str) -> FieldRule:
        return self.dialect.mapping.fields.get(field, FieldRule())

    def _say_unknown(self, field: str, value: str) -> None:
        self.dialect.warnings.once(
            f"{field}: {value} is read as unknown; "
            f"mapping.fields.{field}.unknown = [] takes it as it is",
            ("unknown", field),
        )

    def _read_numbers(
        self, field: str, source: FieldSource, values: list[Any], unbounded: np.ndarray | None
    ) -> np.ndarray:
        rule = self._rule(field)
        low, high, allowed = _RANGES[field]
        times, divisor = UNITS[field][source.unit] if source.unit else (1, 1)
        converted: list[Any] = []
        letters = self._hemispheres(field, values)
        if letters and source.unit in (None, "degrees"):
            # As one text, since the letter also says that 5806.5 is degrees and minutes.
            values = list(map(_with_letter, values, letters))
        raw = None if field == "time" and self.dialect.mapping.time_format else self._clean(values)
        if raw is None:
            most = (self.dialect.limits.count if field == "count" else high) * divisor / times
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
            elif source.unit == "ddmm":
                degrees, minutes = np.divmod(np.abs(raw), 100)
                numbers = np.sign(raw) * np.where(minutes >= 60, np.inf, degrees + minutes / 60)
            for row, number in converted:
                numbers[row] = number
            if letters:
                numbers = np.where(np.isin(letters, ["S", "W"]), -np.abs(numbers), numbers)
            if not rule.literal:
                self._blank_unknown(field, source, values, raw, numbers)
            if source.assumed and np.count_nonzero(~np.isnan(numbers)) > len(converted):
                self.dialect.warnings.once(
                    f"{shown(str(source))} is read as {source.unit}; "
                    f"mapping.fields.{field}.unit names another unit"
                )
            wrong = (numbers < low) | (numbers > high)
            if unbounded is not None:
                wrong &= ~unbounded
            if field == "count":
                wrong |= (numbers % 1 > 0) | (numbers > self.dialect.limits.count)
        for row in np.flatnonzero(wrong).tolist():
            fault = RecordError(f"must be {allowed}, not {shown(values[row])}")
            if field in ("lat", "lon") and abs(numbers[row]) > 360:
                fault.message += f"; see mapping.crs and mapping.fields.{field}.unit"
            if field == "count" and numbers[row] > (most := self.dialect.limits.count):
                problem = f"{shown(values[row])} is more than {most:,} (limits.count)"
                fault = RecordError(problem, Cause.LIMIT)
            self.fault(row, field, source, fault)
        numbers[wrong] = np.nan
        return numbers

    def _hemispheres(self, field: str, values: list[Any]) -> list[str]:
        """Each row's letter from a column of its own, if there is such a column."""
        if field not in ("lat", "lon"):
            return []
        keys = sign_keys(self.keys, field, self.dialect)
        letters = [
            next(filter(None, (hemisphere(record.get(key), field) for key in keys)), "")
            for record in (self.records if keys else ())
        ]
        for row, letter in enumerate(letters):
            if letter in ("N", "E") and str(values[row]).lstrip().startswith("-"):
                letters[row] = ""
                self.dialect.warnings.once(f"a negative {field} keeps its sign beside {letter}")
        first = values[0] if values and not (keys or self._rule(field).unit) else None
        if isinstance(first, str) and _PADDED.fullmatch(first):
            self.dialect.warnings.once(
                f"{field}: {shown(first)} has no hemisphere letter, so it is read as degrees; "
                f'mapping.fields.{field}.unit = "ddmm" reads degrees and minutes',
                ("padded", field),
            )
        return letters

    def _blank_unknown(
        self,
        field: str,
        source: FieldSource,
        values: list[Any],
        raw: np.ndarray,
        numbers: np.ndarray,
    ) -> None:
        marks = marks_unknown(field, raw, numbers, self.dialect.max_speed_mps)
        if field == "course_deg" and source.unit in (None, "degrees"):
            marks = raw == -1
            # In AIS a course is from 0 to under 360. Elsewhere 360 is north, and -90 is west.
            if plain_key(str(source)) != "coursedeg":
                for row in np.flatnonzero((raw >= 360) | (raw < 0)).tolist():
                    names = (key for key in (*source.steps, *self.records[row]) if type(key) is str)
                    marks[row] |= any(_AIS_NAME.match(plain_key(name)) for name in names)
        if marks.any():
            self._say_unknown(field, shown(values[int(marks.argmax())]))
            numbers[marks] = np.nan

    def _clean(self, values: list[Any]) -> np.ndarray | None:
        """The whole column at once, if it holds only plain numbers and gaps."""
        kinds = set(map(type, values))
        try:
            if kinds <= _NUMBER_TYPES:
                numbers = np.array(values, dtype=np.float64)
                gaps = values.count(None) if type(None) in kinds else 0
            elif kinds == {str} and self.dialect.decimal != ",":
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
            if value.strip().lower() in NO_NUMBER:
                return None
            value, unit = split_unit(value, field)
            if unit:
                times, divisor = UNITS[field][unit]
                return _Converted((self._number(value, field, most) or 0) * times / divisor)
        if field == "time":
            return self._time(value)
        return _finite(
            read_number(value, field.removeprefix("sensor_"), self.dialect.decimal, most)
        )

    def _time(self, value: Any) -> float:
        dialect = self.dialect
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
        for key in date_keys(self.keys):
            values = [
                f"{_day(record[key])} {value}"
                if isinstance(value, str)
                and native(record.get(key))
                and _TIME_OF_DAY.fullmatch(value)
                else value
                for record, value in zip(self.records, values, strict=True)
            ]
        return values


def keys_around(records: list[dict[Any, Any]], keys: Iterable[Any]) -> set[Any]:
    if Mark.AROUND not in keys:
        return set()
    return set().union(*{id(r.get(Mark.AROUND)): r.get(Mark.AROUND, ()) for r in records}.values())


def sign_keys(keys: Iterable[Any], field: str, dialect: Dialect) -> list[Any]:
    """The keys that may hold a coordinate's hemisphere."""
    beside = [dialect.hemispheres[field]] if dialect.hemispheres else []
    return list(dict.fromkeys([*hemisphere_keys(keys, field), *beside]))


def _with_letter(value: Any, letter: str) -> Any:
    if letter and _FORMATTED.fullmatch(str(value)):
        with suppress(RecordError):
            value = f"{read_number(value, '', None, math.inf):.10f}"
    return f"{value}{letter}" if letter and _BARE.fullmatch(str(value)) else value


def _day(value: Any) -> Any:
    value = native(value)
    return value.date() if isinstance(value, datetime) else value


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
