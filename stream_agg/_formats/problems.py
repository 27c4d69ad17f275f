"""What can go wrong with input: a refused record, a useless file, or something worth a warning."""

import reprlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

from stream_agg._model.limits import Limits
from stream_agg._model.reports import Cause, Rejection

_MOST_WARNINGS = 1_000

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 60
_SHORT.maxlevel = 2


class InputError(Exception):
    """A whole file cannot be read."""


class RecordError(Exception):
    """Why one record is refused. A reader may also hand one on in the record's place."""

    def __init__(self, message: str, cause: Cause = Cause.INVALID) -> None:
        self.message, self.cause = message, cause


class Skipped(RecordError):
    """A record that is sound, and of no concern to us. It is neither a report nor a rejection."""


def malformed(message: str) -> RecordError:
    return RecordError(message, Cause.MALFORMED)


def too_large(limits: Limits) -> RecordError:
    return RecordError(
        f"larger than {limits.record_bytes:,} bytes (limits.record_bytes)", Cause.LIMIT
    )


def too_deep(limits: Limits) -> RecordError:
    return RecordError(f"nested more than {limits.nesting} deep (limits.nesting)", Cause.LIMIT)


@contextmanager
def needing(extra: str) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise InputError(
            f"{extra.title()} needs an extra: pip install 'stream-agg[{extra}]'"
        ) from None


def shown(value: Any) -> str:
    """A user's value, short and with no control characters."""
    try:
        return _SHORT.repr(value)
    except ValueError:  # Python will not print an integer of thousands of digits.
        return "a huge number"


def describe(rejection: Rejection) -> str:
    """One line with the place, the field and the cause."""
    field = f"{rejection.field}: " if rejection.field else ""
    return f"{rejection.origin}: {field}{rejection.message}"


class Warnings:
    """Passes each warning on once, and only so many in all."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._said: set[Hashable] = set()

    def once(self, message: str, subject: Hashable = None) -> None:
        subject = subject or message
        if subject not in self._said and len(self._said) <= _MOST_WARNINGS:
            self._said.add(subject)
            self._warn(message if len(self._said) <= _MOST_WARNINGS else "no more warnings follow")


def short(error: Exception) -> str:
    """A library's own words, on one line and with no control characters."""
    return ascii(str(error).partition("\n")[0][:150] or type(error).__name__)[1:-1]
