"""Cursor on Target events as records."""

import re
from collections.abc import Iterable, Iterator
from typing import Any
from xml.etree import ElementTree

from stream_agg._formats.problems import RecordError, Warnings, malformed, too_deep, too_large
from stream_agg._formats.records.marks import Mark
from stream_agg._formats.records.shapes import Records
from stream_agg._model.config import VEHICLE
from stream_agg._model.limits import Limits
from stream_agg._model.reports import BY_COT, MARKER, SHARED
from stream_agg._model.symbols import ECHELONS

_MARKUP = re.compile(
    r"<(?P<open>(?:[\w.-]{1,50}:)?event)[\s>/]|</(?P<close>(?:[\w.-]{1,50}:)?event)\s*>"
    r"|<!(?P<definition>DOCTYPE|ENTITY)|(?P<quote><!--|<!\[CDATA\[)",
    re.I,
)
_REST_OF_TAG = re.compile(r"""(?:[^<>"']++|"[^<"]*+"|'[^<']*+')*+>""")
_QUOTE_ENDS = {"<!--": "-->", "<![CDATA[": "]]>"}
_PREFIX = re.compile(r"[<\s]([A-Za-z_][\w.-]{0,50}):[A-Za-z_][\w.-]*[\s=>/]")
_DELETE = "t-x-d-d"
# The letter of the echelon in a 2525C code.
_ECHELON_LETTERS = dict(zip("ABCDEFGHIJK", range(11, 24), strict=False)) | {
    "I": 21,
    "J": 22,
    "K": 23,
}
_ECHELON_NAMES = {int(mark): name for name, mark in reversed(ECHELONS.items()) if mark != "00"}
# Release 0.1.0 wrote an entity's level only here.
_OWN_REMARKS = re.compile(r"([^:;]+): [^;]+; (?:members|reports) \d")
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
    if not any(mark["open"] or mark["definition"] for mark in _MARKUP.finditer(text)):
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
        start, tag, done, waits, inner = None, "", 0, None, 0
        unclosed: set[str] = set()
        while mark := _MARKUP.search(text, done):
            if mark["quote"]:
                closer = _QUOTE_ENDS[mark["quote"].upper()]
                end = -1 if closer in unclosed else text.find(closer, mark.end())
                if end < 0 and not last and len(text) - mark.start() <= self._limits.record_bytes:
                    waits = mark.start()
                    break
                # One that never ends was cut off, and hides nothing.
                unclosed.update([closer] * (end < 0))
                done = mark.end() if end < 0 else end + len(closer)
                continue
            if self._after_definition and start is None:
                # The definitions were those of some other document, which has ended.
                self._after_definition = "</" not in text[done : mark.start()]
            name, done = (mark["open"] or mark["close"] or "").lower(), mark.end()
            if start is not None and name and name != tag and (":" in name or mark["close"]):
                continue  # of another namespace, inside the event
            rest = _REST_OF_TAG.match(text, done - 1) if mark["open"] else None
            is_empty = bool(rest and rest[0].endswith("/>"))
            if (
                start is not None
                and mark["open"]
                and not (rest or last or text.find("<", done) >= 0)
            ):
                break
            # A detail may hold any element. One with a uid is the next event, after a cut.
            if start is not None and ((rest and "uid" not in rest[0]) or (mark["close"] and inner)):
                inner += -1 if mark["close"] else not is_empty
                continue
            if start is not None and not self._after_definition:
                items = self._event(text[start:done]) if mark["close"] else [_cut_off()]
                found += [(start, item) for item in items]
            if mark["definition"] and not self._after_definition:
                problem = "XML with a DOCTYPE or entity definitions is not read"
                found.append((mark.start(), malformed(problem)))
            if mark["definition"] or start is not None:
                self._after_definition = bool(mark["definition"])
            start, tag, inner = mark.start() if mark["open"] else None, name, 0
            if rest and is_empty and not self._after_definition:
                found += [(mark.start(), item) for item in self._event(mark[0][:-1] + rest[0])]
                start, done = None, rest.end()
        if start is not None and (last or len(text) - start > self._limits.record_bytes):
            if not self._after_definition:
                found.append((start, _cut_off() if last else too_large(self._limits)))
            start, self._after_definition = None, False
        if start is None and "</" in text[done:waits]:
            self._after_definition = False
        keep = next(at for at in (start, waits, max(done, len(text) - 64)) if at is not None)
        items, numbers, counted = [], [], 0
        for at, item in found:
            self._line += text.count("\n", counted, at)
            counted = at
            items.append(item)
            numbers.append(self._line)
        self._line += text.count("\n", counted, keep)
        self._text = text[keep:]
        return Records(items, numbers)

    def _event(self, text: str) -> list[Any]:
        if len(text) > self._limits.record_bytes:
            return [too_large(self._limits)]
        try:
            element = _parse(text)
            namespace = element.tag.removesuffix(element.tag.rpartition("}")[2])
            event = _as_map(element, namespace, self._limits, 1)
        except (ElementTree.ParseError, ValueError) as error:
            return [malformed(f"not valid XML: {str(error).partition(':')[0]}")]
        except RecordError as fault:
            return [fault.with_traceback(None)]
        links = [
            link.attrib
            for detail in element
            for link in (detail if detail.tag.removeprefix(namespace) == "detail" else ())
            if link.tag.removeprefix(namespace) == "link" and link.get("uid", "").strip()
        ]
        kind = str(event.get("type", "a-u-G")).partition(";")[0]
        if kind.startswith("a-"):
            return [self._sighting(event, kind, links)]
        if kind == _DELETE:
            # With no link it is only a ping. A link to its producer says who deletes.
            delete = {"correction": "retract", "time": event.get("time"), "by": BY_COT}
            gone = (
                link["uid"] for link in links if link.get("relation") != "p-p" or len(links) < 2
            )
            return [delete | {"track": uid, "track_kind": SHARED} for uid in gone]
        self._warnings.once(
            "Cursor on Target events that are no sightings (chat, pings) are skipped"
        )
        return []

    def _sighting(self, event: dict[str, Any], kind: str, links: list[dict[str, str]]) -> Any:
        point, detail = _child(event, "point"), _child(event, "detail")
        motion = _child(detail, "track")
        producer = next((link["uid"] for link in links if link.get("relation") == "p-p"), "cot")
        # A device that reports itself has a unit's type, and may have its place set by hand.
        is_device = "takv" in detail or "__group" in detail
        by_hand = str(event.get("how")).startswith("h") and not is_device
        is_unit = kind[4:7] == "G-U"
        return {
            "event": event,
            "time": event.get("time"),
            "lat": point.get("lat"),
            "lon": point.get("lon"),
            "track": event.get("uid"),
            "track_kind": MARKER if by_hand else SHARED,
            "types": kind,
            "level": VEHICLE if is_device and is_unit else _level(event, detail, is_unit),
            "affiliation": _SIDES.get(kind[2:3]),
            # These names state their unit, so a unit that is mapped for another feed passes by.
            "accuracy_m": _known(point.get("ce"), 5e-324),
            "speed_m_s": _known(motion.get("speed"), 0),
            "course_degrees": _known(motion.get("course"), 0),
            Mark.SENDER: producer.strip()[: self._limits.text_length],
            Mark.SYSTEM: "EPSG:4326",
        }


def _level(event: dict[str, Any], detail: dict[str, Any], is_unit: bool) -> str | None:
    """A type has no echelon, but our own events and a client's symbol code do."""
    if level := _child(detail, "stream-agg").get("level"):
        return str(level)
    own = _OWN_REMARKS.match(str(_child(detail, "remarks").get("text")))
    if own and str(event.get("uid")).startswith("stream-agg."):
        return own[1]
    code = str(_child(detail, "__milsym").get("id") or _child(detail, "__milicon").get("id"))
    is_numeric = len(code) >= 20 and code.isascii() and code.isdigit()
    mark = int(code[8:10]) if is_numeric else _ECHELON_LETTERS.get(code[11:12].upper(), 0)
    return _ECHELON_NAMES.get(mark) if is_unit else None


def _cut_off() -> RecordError:
    return malformed("not valid XML: the event is cut off")


def _parse(text: str) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError:
        # Its prefixes may be declared on an element around it.
        prefixes = set(_PREFIX.findall(text)) - {"xml", "xmlns"}
        declared = "".join(f' xmlns:{prefix}="prefix:{prefix}"' for prefix in prefixes)
        return ElementTree.fromstring(f"<around{declared}>{text}</around>")[0]


def _as_map(
    element: ElementTree.Element, namespace: str, limits: Limits, depth: int
) -> dict[str, Any]:
    """Attributes, the first child of each name, and `text`. Other namespaces stay in the names."""
    if depth > min(limits.nesting, 200):
        raise too_deep(limits)
    children = {
        child.tag.removeprefix(namespace): _as_map(child, namespace, limits, depth + 1)
        for child in reversed(element)
    }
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
