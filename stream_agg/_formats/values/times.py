"""Dates and times in their ordinary spellings. Nothing is guessed from today's date."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any

import numpy as np
from msgpack import Timestamp

from stream_agg._formats.problems import RecordError, Warnings, shown
from stream_agg._model.mapping import FeedMapping

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
# Abbreviations such as CST, IST and BST name several zones, so they need mapping.time_zone.
_ZONE_HOURS = {
    **{"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2},
    **{"eest": 3, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9},
}
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d|\d{8}T\d{4}")
_CLOCK = re.compile(
    r"(?:(?<=\d)[t_])?(?<![\d:])(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?\s*(?:(?P<half>[ap])\.?\s?m\b\.?)?"
    r"\s*(?P<zone>[a-z]{1,4}(?![a-z]))?\s*(?P<offset>[+-]\d\d?(?::?\d\d)?(?!\d))?"
)
_DOTTED_CLOCK = re.compile(r"(?<=[ t])(\d\d?)[.-](\d\d)[.-](\d\d)(?=([.,]\d+)?z?$)")
_DATE_TIME_GROUP = re.compile(r"(\d\d)(\d\d)(\d\d)(\d\d)? ?([a-ik-z]) ?([a-z]{3}) ?(\d\d|\d{4})")
_ZONE_LETTERS = "yxwvutsrqponzabcdefghiklm"  # of a date-time group, from UTC-12 to UTC+12
_FILLER = re.compile(r"\(.*\)|\[.*\]|\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|at|of)\b")
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b")
_SLASHED = re.compile(r"\s*(\d\d?)[/-](\d\d?)[/-]\d\d")
# Go writes the offset, then the zone's name or the offset again, then its monotonic clock.
_AFTER_OFFSET = re.compile(r"(?<=[+-]\d{4}) (?:[a-z]{1,5}|[+-]\d\d(?:\d\d)?)(?: m=[+-][\d.]+)?$")
_NAME_AFTER_OFFSET = re.compile(r"(?<=[+-]\d\d:\d\d) [a-z_/]+$")
_LONGEST = 100
_LATE_S = 900  # a longer step back, in the hour that comes twice, is its second pass


def epoch_seconds(numbers: np.ndarray) -> np.ndarray:
    """Seconds, milliseconds, microseconds or nanoseconds since 1970, told apart by size."""
    return numbers / np.select([numbers < 1e11, numbers < 1e14, numbers < 1e17], [1, 1e3, 1e6], 1e9)


class TimeReader:
    """With `in_order`, the times follow one another, as in a file."""

    def __init__(self, mapping: FeedMapping, warnings: Warnings, in_order: bool = False) -> None:
        self._in_order, self._previous = in_order, -math.inf
        self._order = mapping.date_order
        self._zone = mapping.time_zone
        self._format = mapping.time_format
        self._warnings = warnings

    def learn_order(self, values: Iterable[Any]) -> None:
        """A file that has 28/05 in it also means the day first in 01/06."""
        if self._order:
            return
        found = (_SLASHED.match(value) for value in set(filter(_is_text, values)))
        pairs = [(int(match[1]), int(match[2])) for match in found if match]
        day_first, month_first = (any(p[i] > 12 >= p[1 - i] for p in pairs) for i in (0, 1))
        if day_first != month_first:
            self._order = "dmy" if day_first else "mdy"

    def read(self, value: Any) -> float:
        """Epoch seconds of anything but a plain number."""
        if isinstance(value, Timestamp):
            return float(value.to_unix_nano() / 10**9)
        try:
            moment = value if isinstance(value, datetime) else self._parse(value)
            if moment.tzinfo is None:
                if self._zone is None:
                    self._warnings.once(
                        "times with no zone are read as UTC; mapping.time_zone names another"
                    )
                return self._local(moment)
            return moment.timestamp()
        except (ValueError, OverflowError):
            raise RecordError(
                f"{shown(value)} is not a date with a time of day; write it as "
                "2026-05-28T20:28:45Z or in epoch seconds, or set mapping.time_format"
            ) from None

    def _local(self, moment: datetime) -> float:
        """When the clocks go back, an hour of local time comes twice."""
        naive = datetime.combine(moment.date(), moment.time(), self._zone or UTC)
        time = naive.replace(fold=0).timestamp()
        if self._zone and (again := naive.replace(fold=1).timestamp()) > time:
            rule = "until the file's times step back" if self._in_order else "always"
            self._warnings.once(
                f"a local time that comes twice is read as the first, {rule}; "
                "a time with its offset leaves no doubt"
            )
            if time < self._previous - _LATE_S <= again:
                time = again
        if self._in_order:
            self._previous = time
        return time

    def _parse(self, value: Any) -> datetime:
        if not isinstance(value, str) or len(value) > _LONGEST:
            raise ValueError
        text = value.strip()
        try:
            if self._format:
                return datetime.strptime(text, self._format)
        except ValueError:
            pass  # Another feed on the same topic may write its times in the usual way.
        try:
            if _ISO.match(text):
                return datetime.fromisoformat(text)
        except ValueError:
            pass
        return self._parse_freely(" ".join(text.lower().split()))

    def _parse_freely(self, text: str) -> datetime:
        if group := _DATE_TIME_GROUP.fullmatch(text):
            day_text, hours = (
                f"{group[1]} {group[6]} {group[7]}",
                _ZONE_LETTERS.index(group[5]) - 12,
            )
            text = f"{day_text} {group[2]}:{group[3]}:{group[4] or '00'}{hours:+03}"
        elif len(text) == 14 and text.isdigit():
            text = f"{text[:8]} {text[8:10]}:{text[10:12]}:{text[12:]}"
        elif ":" not in text:
            text = _DOTTED_CLOCK.sub(r"\1:\2:\3", text)
        text = re.sub(r"(?<=/\d{4}):", " ", _FILLER.sub(" ", text))
        text = _NAME_AFTER_OFFSET.sub("", _AFTER_OFFSET.sub("", text))
        clock = _CLOCK.search(text)
        if not clock:
            raise ValueError
        hour, second = int(clock["hour"]), int(clock["second"] or 0)
        if second > 60 or (clock["half"] and hour > 12):
            raise ValueError
        if clock["half"]:
            hour = hour % 12 + 12 * (clock["half"] == "p")
        zone, rest = clock["zone"], text[clock.end() :]
        if zone and _month(zone):
            zone, rest = None, f"{zone} {rest}"
        year, month, day = self._date(f"{text[: clock.start()]} {rest}".strip())
        zone_info = self._zone_of(zone, clock["offset"])
        # Added, since a leap second is no valid datetime.
        seconds = timedelta(0, second, int((clock["fraction"] or "").ljust(6, "0")[:6]))
        return datetime(year, month, day, hour, int(clock["minute"]), tzinfo=zone_info) + seconds

    def _zone_of(self, name: str | None, offset: str | None) -> tzinfo | None:
        if offset:
            digits = offset[1:].replace(":", "")
            hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
            return timezone(timedelta(hours=hours, minutes=minutes) * int(offset[0] + "1"))
        if name in _ZONE_HOURS:
            return timezone(timedelta(hours=_ZONE_HOURS[name]))
        if name and self._zone is None:
            raise RecordError(f"the zone {name.upper()!r} is ambiguous; set mapping.time_zone")
        return None

    def _date(self, text: str) -> tuple[int, int, int]:
        if len(text) == 8 and text.isdigit():
            return int(text[:4]), int(text[4:6]), int(text[6:])
        parts = re.findall(r"\d+|[a-z]+", _ORDINAL.sub("", text))
        first, second, third = parts
        if _month(first):
            order = "mdy"
        elif len(first) == 4 or (self._order == "ymd" and len(third) < 4):
            order = "ymd"
        elif _month(second):
            order = "dmy"
        else:
            order = self._order or _order_of(text, int(first), int(second), third)
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        if len(year) not in (2, 4):
            raise ValueError
        century = 0 if len(year) == 4 else 1900 if int(year) > 68 else 2000
        return century + int(year), _month(month) or int(month), int(day)


def _order_of(text: str, first: int, second: int, year: str) -> str:
    if "." in text or first == second or first > 12 >= second:
        if len(year) == 4 or "-" not in text:
            return "dmy"
    elif second > 12 >= first and (len(year) == 4 or "-" not in text):
        return "mdy"
    elif min(first, second) > 12:
        raise ValueError
    raise RecordError(
        f"the order of day and month in {shown(text)} is ambiguous; "
        'set mapping.date_order to "dmy", "mdy" or "ymd"'
    )


def _month(word: str) -> int:
    """1 to 12, or 0."""
    named = (i for i, name in enumerate(_MONTHS, 1) if len(word) > 2 and name.startswith(word))
    return 0 if word.isdigit() else next(named, 0)


def _is_text(value: Any) -> bool:
    return isinstance(value, str)
