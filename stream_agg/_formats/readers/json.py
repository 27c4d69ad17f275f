"""JSON: one value on each line, or documents of any layout and size."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import msgspec

from stream_agg._formats.problems import RecordError, malformed, shown, too_deep, too_large
from stream_agg._formats.readers.streams import blocks_of
from stream_agg._formats.records.names import path_steps
from stream_agg._formats.records.plain import AlikeLines, decode_all, plain_json
from stream_agg._formats.records.shapes import LIST_KEYS, Enclosed, Records, holds_maps, is_deeper
from stream_agg._formats.values.grids import is_degrees, named_system
from stream_agg._model.config import Config
from stream_agg._model.limits import Limits

_decode = msgspec.json.Decoder().decode
# It takes NaN and huge numbers, so that the rejection can name their field.
_LENIENT = json.JSONDecoder(strict=True)
# A bracket before a plain value starts a row, and any other a list of records.
_ROW = r"""\[\s*+(?:[\dtfn-]|"[^{\[])"""
_UNDECIDED = re.compile(r"""\[\s*+"?\Z""")
_STARTS: dict[type, re.Pattern[str]] = {list: re.compile(_ROW), str: re.compile(r'"\{\s*\\"')}
_STRINGS = re.compile(r'"(?:[^"\\]|\\.)*+"')
# Stands for the list that is being read, in the rest of its document.
_HOLE = "\0"
_BETWEEN = re.compile(rf"(?:[\s,\x1e]++|(?!{_ROW}|{_UNDECIDED.pattern})\[|(?:#|//|```)[^\n]*+\n)*+")
_OPENING = re.compile(r'\{\s*"[^"\n]{0,100}"(?:\s*:\s*"Feature")?')
_MAP_START = re.compile(r'\{\s*(?:"|\Z)')
_WRAPPER_WITHIN = 2**16
_WORTH_SCANNING = 2**14  # characters
_FIRST_PAUSE = 2  # blocks, so that a small file needs no kernel


@dataclass
class ScannedRecords(Records):
    """Its items are only the examples."""

    lines: AlikeLines
    in_full: Callable[[], Records]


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
    first, pause, next_pause = 1, _FIRST_PAUSE, 1
    for block in blocks_of(texts, config.limits.record_bytes):
        pause, lines = pause - 1, None
        if pause < 0 and len(block) >= _WORTH_SCANNING and not config.mapping.given:
            lines = _find_alike(block, config.limits)
            # A feed that does not lend itself is tried ever less often.
            pause, next_pause = (0, 1) if lines else (next_pause, 2 * next_pause)
        numbers = range(first, first + (len(lines.ids) if lines else block.count("\n") + 1))
        in_full = partial(_decode_lines, block, numbers, config)
        yield ScannedRecords(lines.examples, numbers, lines, in_full) if lines else in_full()
        first = numbers.stop


def _find_alike(block: str, limits: Limits) -> AlikeLines | None:
    from stream_agg._formats.readers.skeletons import find_alike

    return find_alike(block.encode(), limits)


def _decode_lines(block: str, all_numbers: range, config: Config) -> Records:
    limits, lines = config.limits, block.split("\n")
    if max(map(len, lines)) <= limits.record_bytes:
        values = None if config.mapping.given else decode_all(plain_json, lines)
        if values := values or decode_all(_decode, lines):
            return Records(values, all_numbers)
    items, numbers = [], []
    for number, line in zip(all_numbers, lines, strict=True):
        text = line if len(line) > limits.record_bytes else line.strip().removesuffix(",")
        if text and not text.startswith(("#", "//", "```")):
            items.append(decode_json(text, limits))
            numbers.append(number)
    return Records(items, numbers)


def read_json_documents(texts: Iterable[str], config: Config) -> Iterator[Records]:
    scanner = _DocumentScanner(config)
    for text in texts:
        yield scanner.feed(text)
    yield scanner.feed("", last=True)


class _DocumentScanner:
    """Takes records one by one out of arrays and documents, and finds the next after a bad one.

    A document may say something of its records after their list, so they wait for its end, as far
    as limits.record_bytes.
    """

    def __init__(self, config: Config) -> None:
        self._limits = config.limits
        mapped = path_steps(config.mapping.records)[-1:] if config.mapping.records else []
        self._keys = {*mapped, *LIST_KEYS}
        lists = [rf'"(?:{"|".join(LIST_KEYS)})"\s*:\s*\[(?=\s*[{{\]])']
        lists += [rf'"{re.escape(key)}"\s*:\s*\[(?=\s*(?:[{{\[\]]|"\{{))' for key in mapped]
        self._wrapper = re.compile("|".join(lists))
        self._text, self._line = "", 1
        self._open_arrays = 0
        self._head = ""  # of the document whose list this is, up to the list's bracket
        self._around: dict[Any, Any] = {}  # what that head says
        self._waiting, self._waited = Records([], []), 0
        self._out = Records([], [])
        self._after_list = False  # in the rest of a document
        self._lost = False  # after a bad record
        self._opening = ""  # how the records begin
        self._like: Any = None  # the last record, if it was a row or a string

    def feed(self, more: str, last: bool = False) -> Records:
        text = self._text = self._text + more
        self._out = Records([], [])
        at = counted = 0
        while at < len(text):
            start, end, item = self._next(at, last)
            if item is not None:
                self._line += text.count("\n", counted, start)
                counted = start
                self._waited += end - start
                self._add(self._waiting if self._head else self._out, item, self._line)
                if self._head and self._waited > self._limits.record_bytes:
                    self._release(self._around)
            if end == at:
                break
            at = end
        self._line += text.count("\n", counted, at)
        self._text = text[at:]
        if last:
            self._release(self._around)
            if self._open_arrays and not self._lost:
                self._add(self._out, malformed("not valid JSON: the file is cut off"), self._line)
        return self._out

    @staticmethod
    def _add(records: Any, item: Any, line: int) -> None:
        records.items.append(item)
        records.numbers.append(line)

    def _release(self, around: dict[Any, Any]) -> None:
        for item, line in zip(self._waiting.items, self._waiting.numbers, strict=True):
            self._add(self._out, Enclosed(item, around), line)
        self._waiting = Records([], [])

    def _next(self, at: int, last: bool) -> tuple[int, int, Any]:
        """Where an item starts, where to go on, and the item if any. No step means "wait"."""
        text = self._text
        if self._after_list and self._head:
            return at, self._finish_document(at, last), None
        if self._after_list:
            found = self._wrapper.search(text, at)
            if found:
                return self._enter("{" + found[0], found)
            return at, max(at, len(text) - 256), None
        if self._lost:
            starts = _STARTS.get(type(self._like), _MAP_START)
            found = starts.search(text, at)
            if found:
                return self._record(found.start(), last)
            return at, len(text) if starts is _MAP_START else max(at, len(text) - 8), None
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
            self._after_list = bool(self._head) and not self._open_arrays
            return at, at + 1, None
        if not last and _UNDECIDED.match(text, at) and len(text) - at < _WRAPPER_WITHIN:
            return at, at, None
        if text[at] == "[" and (_UNDECIDED.match(text, at) or self._starts_with_junk(at)):
            self._open_arrays += 1
            return at, at + 1, None
        if text[at] == "{" and not self._open_arrays and not self._opening:
            found = self._wrapper.search(text, at, at + _WRAPPER_WITHIN)
            if found and _is_unfinished(text[at : found.start()]):
                return self._enter(text[at : found.end()], found)
        return self._record(at, last)

    def _starts_with_junk(self, at: int) -> bool:
        """Whether this is the outermost list, with a bad first item, and so no row."""
        return not self._open_arrays and bool(re.match(r"\[[^,]*,\s*\{", self._text[at : at + 200]))

    def _enter(self, head: str, wrapper: re.Match[str]) -> tuple[int, int, Any]:
        self._head, self._after_list, self._open_arrays, self._waited = head, False, 1, 0
        closers: list[str] = []
        for mark in re.findall(r"[\[\]{}]", _STRINGS.sub("", head)):
            closers = [{"[": "]", "{": "}"}[mark], *closers] if mark in "[{" else closers[1:]
        document = decode_json(head + json.dumps(_HOLE) + "".join(closers), self._limits)
        found = (around for items, around in self._lists(document) if items == [_HOLE])
        self._around = next(found, {})
        return wrapper.start(), wrapper.end(), None

    def _finish_document(self, at: int, last: bool) -> int:
        """Reads what follows the list, and returns where to go on."""
        head, size = f"{self._head}{json.dumps(_HOLE)}]", 1024
        while True:
            tail = self._text[at : at + size]
            try:
                document, end = _LENIENT.raw_decode(head + tail)
                break
            except (ValueError, RecursionError) as error:
                unfinished = isinstance(error, ValueError) and _may_go_on(error)
                if unfinished and len(tail) == size:
                    size *= 16
                elif unfinished and not last and len(tail) <= self._limits.record_bytes:
                    return at
                else:
                    # Only the next list can be told from here on.
                    self._release(self._around)
                    self._head = ""
                    return at + 1
        for items, around in self._lists(document):
            if items != [_HOLE]:
                for item in items:
                    self._add(self._out, Enclosed(item, around), self._line)
                continue
            crs = around.get("crs") if "crs" not in self._around else None
            if (
                crs
                and self._waited > self._limits.record_bytes
                and not is_degrees(named_system(crs))
            ):
                problem = (
                    f"the crs, {named_system(crs)}, comes too long after the features to count"
                )
                self._add(self._out, malformed(f"{problem}; set mapping.crs"), self._line)
            self._release(around)
        self._release(self._around)
        self._head, self._after_list, self._opening, self._like = "", False, "", None
        return at + end - len(head)

    def _lists(self, document: Any) -> Iterator[tuple[list[Any], dict[Any, Any]]]:
        """Each list of records in a document, with the fields of the maps that it lies in."""
        if is_deeper(document, self._limits.nesting):
            return
        stack: list[tuple[Any, dict[Any, Any]]] = [(document, {})]
        while stack:
            value, around = stack.pop()
            if isinstance(value, dict):
                lists = {key for key in self._keys & value.keys() if isinstance(value[key], list)}
                around = around | {
                    k: v for k, v in value.items() if k not in lists and not holds_maps(v)
                }
                for key in (key for key in value if key in lists):
                    if key not in LIST_KEYS or value[key] == [_HOLE] or holds_maps(value[key]):
                        yield value[key], around
                value = [part for key, part in value.items() if key not in lists]
            if isinstance(value, list):
                stack += [(part, around) for part in reversed(value)]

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
            alike = isinstance(item, str) or (
                type(item) is type(self._like) is list and len(item) == len(self._like)
            )
            if expected or alike or (whole and (len(item) > 2 or self._keys & item.keys())):
                self._lost, self._opening = False, opening or self._opening
                is_json = isinstance(item, str) and item.startswith("{")
                self._like = item if is_json or isinstance(item, list) else None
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
