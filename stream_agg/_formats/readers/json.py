"""JSON: one value on each line, or documents of any layout and size."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from stream_agg._formats.problems import RecordError, malformed, shown, too_deep, too_large
from stream_agg._formats.readers.streams import lines_of
from stream_agg._formats.records.plain import decode_all, plain_json
from stream_agg._formats.records.wrappers import Records, wrapper_paths
from stream_agg._model.config import Config
from stream_agg._model.limits import Limits

_decode = msgspec.json.Decoder().decode
# It takes NaN and huge numbers, so that the rejection can name their field.
_LENIENT = json.JSONDecoder(strict=True)
_BETWEEN = re.compile(r"(?:[\s,\[\x1e]++|(?:#|//|```)[^\n]*+\n)*+")
_OPENING = re.compile(r'\{\s*"[^"\n]{0,100}"(?:\s*:\s*"Feature")?')
_MAP_START = re.compile(r'\{\s*(?:"|\Z)')
_WRAPPER_WITHIN = 2**16


def decode_json(text: str | bytes, limits: Limits) -> Any:
    """The value, or a `RecordError`."""
    if len(text) > limits.record_bytes:
        return too_large(limits)
    try:
        return _decode(text)
    except RecursionError:
        return too_deep(limits)
    except ValueError:
        pass
    try:
        return json.loads(text)
    except RecursionError:
        return too_deep(limits)
    except ValueError as error:
        return _not_json(error)


def _not_json(error: ValueError) -> RecordError:
    if not isinstance(error, json.JSONDecodeError):
        return malformed("not valid JSON")
    if error.pos >= len(error.doc.rstrip()) or error.msg.startswith("Unterminated"):
        return malformed("not valid JSON: it is cut off")
    found = shown(error.doc[error.pos : error.pos + 20])
    return malformed(f"not valid JSON: {error.msg.removesuffix(' at').lower()} at {found}")


def read_json_lines(texts: Iterable[str], config: Config) -> Iterator[Records]:
    limits = config.limits
    for first, lines in lines_of(texts, limits.record_bytes):
        if max(map(len, lines)) <= limits.record_bytes:
            values = None if config.mapping.given else decode_all(plain_json, lines)
            if values := values or decode_all(_decode, lines):
                yield Records(values, range(first, first + len(lines)))
                continue
        items, numbers = [], []
        for number, line in enumerate(lines, first):
            text = line if len(line) > limits.record_bytes else line.strip().removesuffix(",")
            if text and not text.startswith(("#", "//", "```")):
                items.append(decode_json(text, limits))
                numbers.append(number)
        yield Records(items, numbers)


def read_json_documents(texts: Iterable[str], config: Config) -> Iterator[Records]:
    scanner = _DocumentScanner(config)
    for text in texts:
        yield scanner.feed(text)
    yield scanner.feed("", last=True)


class _DocumentScanner:
    """Takes records one by one out of arrays and wrappers, and finds the next after a bad one."""

    def __init__(self, config: Config) -> None:
        self._limits = config.limits
        keys = "|".join(re.escape(path[-1]) for path in wrapper_paths(config.mapping))
        self._wrapper = re.compile(rf'"(?:{keys})"\s*:\s*\[(?=\s*[{{\]])')
        self._text, self._line = "", 1
        self._open_arrays = 0
        self._wrapped = False  # in a wrapper's list
        self._after_list = False  # in the rest of a wrapper
        self._lost = False  # after a bad record
        self._opening = ""  # how the records begin

    def feed(self, more: str, last: bool = False) -> Records:
        text = self._text = self._text + more
        items, numbers = [], []
        at = counted = 0
        while at < len(text):
            start, end, item = self._next(at, last)
            if item is not None:
                self._line += text.count("\n", counted, start)
                counted = start
                items.append(item)
                numbers.append(self._line)
            if end == at:
                break
            at = end
        self._line += text.count("\n", counted, at)
        self._text = text[at:]
        if last and self._open_arrays and not self._lost:
            items.append(malformed("not valid JSON: the file is cut off"))
            numbers.append(self._line)
        return Records(items, numbers)

    def _next(self, at: int, last: bool) -> tuple[int, int, Any]:
        """Where an item starts, where to go on, and the item if any. No step means "wait"."""
        text = self._text
        if self._after_list:
            found = self._wrapper.search(text, at)
            return self._enter(found) if found else (at, max(at, len(text) - 256), None)
        if self._lost:
            found = _MAP_START.search(text, at)
            return self._record(found.start(), last) if found else (at, len(text), None)
        between = _BETWEEN.match(text, at)
        start = between.end() if between else at
        if start > at:
            brackets = text.count("[", at, start)
            if brackets > self._limits.nesting:
                self._lost = True
                return text.find("[", at), start, too_deep(self._limits)
            self._open_arrays += brackets
            return at, start, None
        if text[at] == "]":
            self._open_arrays = max(0, self._open_arrays - 1)
            self._after_list, self._wrapped = self._wrapped, False
            return at, at + 1, None
        if text[at] == "{" and not self._open_arrays and not self._opening:
            found = self._wrapper.search(text, at, at + _WRAPPER_WITHIN)
            if found and _is_unfinished(text[at : found.start()]):
                return self._enter(found)
        return self._record(at, last)

    def _enter(self, wrapper: re.Match[str]) -> tuple[int, int, Any]:
        self._wrapped, self._after_list, self._open_arrays = True, False, 1
        return wrapper.start(), wrapper.end(), None

    def _record(self, start: int, last: bool) -> tuple[int, int, Any]:
        text, limits = self._text, self._limits
        opening = found[0] if (found := _OPENING.match(text, start)) else ""
        expected = not self._lost or (opening != "" and opening == self._opening)
        end = start + 1
        try:
            item, end = _LENIENT.raw_decode(text, start)
        except RecursionError:
            # Far on, or each of its brackets would be tried in turn.
            item, end = too_deep(limits), min(start + 500, len(text))
            if not self._opening.endswith('"Feature"'):
                self._opening = ""
        except ValueError as error:
            item = _not_json(error)
            if len(text) - start > limits.record_bytes and _may_go_on(error):
                item = too_large(limits)
            elif not last and _may_go_on(error):
                return start, start, None
            if expected:
                self._opening = self._opening or opening
        else:
            if end == len(text) and not last and not isinstance(item, dict):
                return start, start, None
            # After a bad record, a map may be only a part of it.
            whole = not self._opening.endswith('"Feature"') and isinstance(item, dict)
            if expected or (whole and len(item) > 2):
                self._lost, self._opening = False, opening or self._opening
                if end - start > limits.record_bytes:
                    return start, end, too_large(limits)
                return (
                    start,
                    end,
                    malformed("expected a report, not null") if item is None else item,
                )
            return start, start + 1, None
        self._lost = True
        return start, end, item if expected else None


def _may_go_on(error: ValueError) -> bool:
    """Whether more text could mend it: the fault lies in the last token."""
    if not isinstance(error, json.JSONDecodeError):
        return False
    at_end = len(error.doc) - error.pos < 12 and "\n" not in error.doc[error.pos :]
    return at_end or error.msg.startswith("Unterminated")


def _is_unfinished(text: str) -> bool:
    try:
        _LENIENT.raw_decode(text)
    except (ValueError, RecursionError):
        return True
    return False
