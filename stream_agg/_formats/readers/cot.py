"""Cursor on Target events as records."""

import re
from collections.abc import Iterable, Iterator
from typing import Any
from xml.etree import ElementTree

from stream_agg._formats.problems import RecordError, Warnings, malformed, too_deep, too_large
from stream_agg._formats.records.marks import Mark
from stream_agg._formats.records.wrappers import Records
from stream_agg._model.limits import Limits

_MARKUP = re.compile(r"<event[\s>/]|</event\s*>|<!(?:DOCTYPE|ENTITY)", re.I)
_SIDES = {"f": "friend", "a": "friend", "n": "neutral"} | dict.fromkeys("hsjk", "hostile")
# Senders write 9999999, or six nines, for an error that they do not know.
_UNKNOWN_FROM = 999_999


def read_cot(texts: Iterable[str], limits: Limits, warnings: Warnings) -> Iterator[Records]:
    scanner = _EventScanner(limits, warnings)
    for text in texts:
        yield scanner.feed(text)
    yield scanner.feed("", last=True)


def decode_cot(text: str, limits: Limits, warnings: Warnings) -> Any:
    """The records of one message, or a `RecordError`."""
    if not _MARKUP.search(text):
        return malformed("XML, but no Cursor on Target event")
    return _EventScanner(limits, warnings).feed(text, last=True).items


class _EventScanner:
    """Only the text from <event to </event> reaches the parser, so no entity is ever defined."""

    def __init__(self, limits: Limits, warnings: Warnings) -> None:
        self._limits, self._warnings = limits, warnings
        self._text, self._line = "", 1
        self._after_definition = False

    def feed(self, more: str, last: bool = False) -> Records:
        text = self._text + more
        found: list[tuple[int, Any]] = []
        start, done = None, 0
        for mark in _MARKUP.finditer(text):
            if self._after_definition and start is None:
                # The definitions were those of some other document, which has ended.
                self._after_definition = "</" not in text[done : mark.start()]
            kind, done = mark[0][1], mark.end()
            if start is not None and not self._after_definition:
                item = self._event(text[start:done]) if kind == "/" else _cut_off()
                found.append((start, item))
            if kind == "!" and not self._after_definition:
                problem = "XML with a DOCTYPE or entity definitions is not read"
                found.append((mark.start(), malformed(problem)))
            if kind == "!" or start is not None:
                self._after_definition = kind == "!"
            start = mark.start() if kind in "eE" else None
        if start is not None and (last or len(text) - start > self._limits.record_bytes):
            if not self._after_definition:
                found.append((start, _cut_off() if last else too_large(self._limits)))
            start, self._after_definition = None, False
        if start is None and "</" in text[done:]:
            self._after_definition = False
        keep = max(done, len(text) - 16) if start is None else start
        items, numbers, counted = [], [], 0
        for at, item in found:
            self._line += text.count("\n", counted, at)
            counted = at
            if item is not None:
                items.append(item)
                numbers.append(self._line)
        self._line += text.count("\n", counted, keep)
        self._text = text[keep:]
        return Records(items, numbers)

    def _event(self, text: str) -> Any:
        if len(text) > self._limits.record_bytes:
            return too_large(self._limits)
        try:
            event = _as_map(ElementTree.fromstring(text), self._limits, 1)
        except (ElementTree.ParseError, ValueError) as error:
            return malformed(f"not valid XML: {str(error).partition(':')[0]}")
        except RecordError as fault:
            return fault.with_traceback(None)
        kind = str(event.get("type", "a-u-G")).partition(";")[0]
        if not kind.startswith("a-"):
            self._warnings.once(
                "Cursor on Target events that are no sightings (chat, pings, deletes) are skipped"
            )
            return None
        point, detail = _child(event, "point"), _child(event, "detail")
        motion, link = _child(detail, "track"), _child(detail, "link")
        producer = link.get("uid") if link.get("relation") == "p-p" else None
        return {
            "event": event,
            "time": event.get("time"),
            "lat": point.get("lat"),
            "lon": point.get("lon"),
            "track": event.get("uid"),
            "types": kind,
            "affiliation": _SIDES.get(kind[2:3]),
            # These names state their unit, so a unit that is mapped for another feed passes by.
            "accuracy_m": _known(point.get("ce"), 5e-324),
            "speed_m_s": _known(motion.get("speed"), 0),
            "course_degrees": _known(motion.get("course"), 0),
            Mark.SENDER: str(producer or "cot")[: self._limits.text_length].strip() or "cot",
        }


def _cut_off() -> RecordError:
    return malformed("not valid XML: the event is cut off")


def _as_map(element: ElementTree.Element, limits: Limits, depth: int) -> dict[str, Any]:
    """Attributes, the first child of each name, and `text`."""
    if depth > min(limits.nesting, 200):
        raise too_deep(limits)
    children = {child.tag: _as_map(child, limits, depth + 1) for child in reversed(element)}
    return {"text": element.text, **element.attrib, **children}


def _child(parent: dict[str, Any], name: str) -> dict[str, Any]:
    child = parent.get(name)
    return child if isinstance(child, dict) else {}


def _known(text: Any, least: float) -> float | None:
    try:
        number = float(text)
    except (TypeError, ValueError):
        return None
    return number if least <= number < _UNKNOWN_FROM else None
