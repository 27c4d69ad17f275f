"""Which of a record's values is its time, where the mapping does not say.

A column called "time" may hold only a time of day, or the second of the minute. A whole date and
time beats that, under whatever name.
"""

import re
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np

from stream_agg._formats.records.columns import Columns, Dialect
from stream_agg._formats.records.marks import Mark
from stream_agg._formats.records.names import (
    date_keys,
    find_sources,
    keys_named,
    plain_key,
    time_rank,
)
from stream_agg._formats.values.native import native
from stream_agg._model.mapping import FeedMapping

_DAY = (
    r"(?:\d{1,4}[-/. ]){2}\d{2,4}|\d\d?[- ][A-Za-z]{3,9}[-, ]+\d{2,4}|[A-Za-z]{3,9} \d\d?,? \d{4}"
)
_WHOLE = re.compile(
    rf"\s*(?:[A-Za-z]{{3}},? )?(?:(?:{_DAY}),?[T _]+\d\d?:\d\d|\d{{8}}T\d{{4}}|20\d{{12}}$)"
)
_ONLY_A_DAY = re.compile(rf"\s*(?:{_DAY}|(?:19|20)\d{{6}}|\d{{6}})(?:[T ]00:00:00)?\s*")
_TIME_OF_DAY = re.compile(r"\s*\d\d?:\d\d[^/]{0,20}")
_DIGITS = re.compile(r"\s*(\d{1,6})([.,]\d+)?\s*([Zz]?)\s*")
_LEAST_EPOCH_S = 1e8  # 1973, and above any date that is written as eight digits
_EPOCHS_S = 9e8, 4.2e9  # of a number that has to look like a time to be taken for one
_RECENT_EPOCHS_S = 1.4e9, 2.2e9  # the same, under a name that says nothing of time
_COUNTED = re.compile("(?:id|no|nr|num|number|key|code|seq|serial|imei|phone|hash|count|bytes)$")
# Words in a name, for the time of the observation, of its handling, and of something else.
_OBSERVED = re.compile(
    "fix|gps|gnss|observ|detect|posit|seen|measur|captur|record|sampl|device|event"
)
_TIMELY = re.compile("time|date|stamp|epoch|utc|when|(?:ed|en)at$|^ts|ts$")
_HANDLED = re.compile("receiv|server|ingest|insert|creat|updat|modif|upload|process|sent|import")
_UNRELATED = re.compile(
    "^et[ad]|expir|stale|until|valid|start|begin|^end|end(?:time|date|at)?$|first|next|due|"
    "schedul|plan|arriv|depart|birth|built|install|regist|boot|uptime"
)
_PARTS = (("year",), ("month",), ("day",), ("hour",), ("minute", "min"), ("second", "sec"))
_AGES = {
    name + suffix: seconds
    for name in ("seenpos", "positionage", "posage", "fixage", "locationage", "ageofposition")
    for suffix, seconds in (("", 1.0), ("s", 1.0), ("sec", 1.0), ("seconds", 1.0), ("ms", 1e-3))
}


def may_choose_time(mapping: FeedMapping) -> bool:
    rule = mapping.fields.get("time")
    return not (mapping.time_format or (rule and (rule.sources or rule.unit)))


def has_whole_time(record: dict[Any, Any]) -> bool:
    return bool(time_keys(record) or _in_parts(record))


def time_keys(record: dict[Any, Any]) -> list[str]:
    """The keys that hold a whole date and time, best first."""
    ranked = [
        (rank, key) for key in record if type(key) is str and (rank := _rank(key)) is not None
    ]
    return [key for rank, key in sorted(ranked) if _is_whole(key, record[key], rank[0] != 3)]


def with_best_times(records: list[dict[Any, Any]], keys: set[Any], dialect: Dialect) -> list[str]:
    """Replaces each record that has a better time than its usual one. Gives the keys of those."""
    if not may_choose_time(dialect.mapping):
        return []
    usual: list[Any] = next(
        Columns(records, keys, dialect).values("time"), (None, [None] * len(records))
    )[1]
    is_numeric = usual and set(map(type, usual)) <= {int, float}
    if is_numeric and not (_is_partial(min(usual)) or _is_partial(max(usual))):
        return []
    used: dict[str, None] = {}
    names = [source.keys[0] for source in find_sources(keys, dialect.mapping)["time"]]
    days = date_keys(keys)
    for row, (record, value) in enumerate(zip(records, usual, strict=True)):
        if not _is_partial(value):
            continue
        name = next((key for key in names if native(record.get(key)) not in (None, "")), None)
        if name is None and _has_time(record.get(Mark.AROUND), dialect.mapping):
            continue
        if better := _better_time(record, name, days):
            records[row] = record | {"time": better[1]}
            used[better[0]] = None
    for key in used:
        dialect.warnings.once(f"the time is read from {key!r}; mapping.fields.time names another")
    return list(used)


def position_ages(columns: Columns) -> np.ndarray | float:
    """How many seconds older than its record each position says that it is."""
    ages: Any = 0.0
    for name in sorted(_AGES.keys() & {plain_key(key) for key in columns.keys if type(key) is str}):
        for key in keys_named(columns.keys, name, columns.dialect.mapping):
            found = np.array([_number(record.get(key)) for record in columns.records]) * _AGES[name]
            ages = np.where((found > 0) & (found < 86_400), found, ages)
    return ages


def _better_time(
    record: dict[Any, Any], name: str | None, days: list[str]
) -> tuple[str, Any] | None:
    value = native(record.get(name))
    if not _is_partial(value):
        return None
    day = next((key for key in days if _is_a_day(record.get(key))), None)
    if day and name != day and isinstance(value, str) and _TIME_OF_DAY.fullmatch(value):
        return None  # the two are joined as they are
    if parts := _in_parts(record):
        return parts
    record = _flattened(record)
    whole = time_keys(record)
    if _number(value) >= _LEAST_EPOCH_S:  # it may be a time long ago, and the other of its import
        whole = [key for key in whole if (_rank(key) or (3, 0)) < (3, 0)]
    if day and not (whole and time_rank(plain_key(whole[0])) is not None):
        others = (key for key in record if type(key) is str and "time" in plain_key(key))
        for key in [name] if name and name != day else others:
            if clock := _as_clock(native(record[key])):
                return f"{day} + {key}", f"{_as_day(native(record[day]))} {clock}"
    return (whole[0], record[whole[0]]) if whole else None


def _in_parts(record: dict[Any, Any]) -> tuple[str, str] | None:
    """A column for each of the year, the month and so on."""
    keys = {plain_key(key[:20]): key for key in record if type(key) is str}
    found = [next((keys[name] for name in names if name in keys), None) for names in _PARTS]
    *whole, second = numbers = [_number(record.get(key)) for key in found]
    if not all(0 <= number < 10_000 for number in numbers):
        return None
    text = "{:.0f}-{:02.0f}-{:02.0f} {:02.0f}:{:02.0f}".format(*whole)
    return " + ".join(map(str, found)), f"{text}:{second:09.6f}"


def _flattened(record: dict[Any, Any]) -> dict[Any, Any]:
    """With what lies one level down, such as meta.time_utc, unless its map is of something else."""
    return record | {
        f"{key}.{inner}": value
        for key, part in record.items()
        if type(key) is str and isinstance(part, dict) and _rank(key)
        for inner, value in part.items()
    }


@lru_cache(maxsize=4096)
def _rank(key: str) -> tuple[int, int] | None:
    """0 is a usual name, 3 says nothing of time, and None is the time of something else."""
    name = plain_key(key[:200])
    if (usual := time_rank(name)) is not None:
        return 0, usual
    if _UNRELATED.search(name):
        return None
    if _HANDLED.search(name):
        return 4, 0
    return (
        (1 if _OBSERVED.search(name) else 2, 0)
        if _TIMELY.search(name) or name == "lastseen"
        else (3, 0)
    )


def _has_time(around: Any, mapping: FeedMapping) -> bool:
    return bool(around and find_sources(around, mapping)["time"])


def _is_partial(value: Any) -> bool:
    """Whether it is missing, a number such as a device's uptime, a day, or a time of day."""
    if (number := _number(value)) == number:
        return not (_is_epoch(number, _EPOCHS_S) or _WHOLE.match(f"{number:.0f}"))
    if not isinstance(value, str) or _WHOLE.match(value):
        return value is None
    patterns = _DIGITS, _ONLY_A_DAY, _TIME_OF_DAY
    return not value.strip() or any(pattern.fullmatch(value) for pattern in patterns)


def _is_epoch(number: float, span_s: tuple[float, float]) -> bool:
    return any(span_s[0] < number / 1000**power < span_s[1] for power in range(4))


def _is_whole(key: str, value: Any, is_timely: bool) -> bool:
    value = native(value)
    if isinstance(value, datetime) or (isinstance(value, str) and _WHOLE.match(value)):
        return True
    fits = _is_epoch(_number(value), _EPOCHS_S if is_timely else _RECENT_EPOCHS_S)
    return fits and (is_timely or not _COUNTED.search(plain_key(key[:200])))


def _is_a_day(value: Any) -> bool:
    value = native(value)
    readable = isinstance(value, str | datetime) or (type(value) is int and abs(value) < 1e8)
    return readable and bool(_ONLY_A_DAY.fullmatch(str(value)))


def _as_day(value: Any) -> str:
    """Six digits get hyphens, under which the order of day, month and year has to be stated."""
    text = re.sub("[T ]00:00:00", "", str(value)).strip()
    return f"{text[:2]}-{text[2:4]}-{text[4:]}" if len(text) == 6 and text.isdigit() else text


def _as_clock(value: Any) -> str | None:
    """HHMMSS, whose first zeros a number has lost, or HHMM in text."""
    if isinstance(value, str) and _TIME_OF_DAY.fullmatch(value):
        return value
    if not isinstance(value, str | int | float) or not (found := _DIGITS.fullmatch(str(value))):
        return None
    is_short = isinstance(value, str) and len(found[1]) == 4 and not found[2]
    digits = found[1] + "00" if is_short else found[1].zfill(6)
    return f"{digits[:2]}:{digits[2:4]}:{digits[4:]}{found[2] or ''}{found[3]}"


def _number(value: Any) -> float:
    try:
        return float(value.replace(",", ".") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        return np.nan
