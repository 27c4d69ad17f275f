"""Cursor on Target events as records."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any
from xml.etree import ElementTree

from stream_agg._formats.problems import RecordError, Warnings, malformed, too_deep, too_large
from stream_agg._formats.readers.own_output import is_own_uid, note_own_output
from stream_agg._formats.records.marks import Mark
from stream_agg._formats.records.shapes import Records
from stream_agg._model.config import VEHICLE, Config
from stream_agg._model.limits import Limits
from stream_agg._model.mapping import ALTITUDES_M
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
_DELETE, _AIM_POINT = "t-x-d-d", "b-m-p-s-p-i"
# The letter of the echelon in a 2525C code.
_ECHELON_LETTERS = dict(zip("ABCDEFGHIJK", range(11, 24), strict=False)) | {
    "I": 21,
    "J": 22,
    "K": 23,
}
_ECHELON_NAMES = {int(mark): name for name, mark in reversed(ECHELONS.items()) if mark != "00"}
# By the status in a 2525D code, or in a 2525C one.
_CONDITIONS = dict.fromkeys("3D", "damaged") | dict.fromkeys("4X", "destroyed")
_SIDES = {"f": "friend", "a": "friend", "n": "neutral"} | dict.fromkeys("hsjk", "hostile")
# Senders write 9999999, or six nines, for an error that they do not know.
_UNKNOWN_FROM = 999_999


def read_cot(texts: Iterable[str], events: "EventReader") -> Iterator[Records]:
    scanner = _EventScanner(events)
    for text in texts:
        yield scanner.feed(text)
    yield scanner.feed("", last=True)


def decode_cot(text: str, events: "EventReader") -> Any:
    """The records of one message, or a `RecordError`."""
    if not any(mark["open"] or mark["definition"] for mark in _MARKUP.finditer(text)):
        return malformed("XML, but no Cursor on Target event")
    return _EventScanner(events).feed(text, last=True).items


class _EventScanner:
    """Only the text from <event to </event> reaches the parser, so no entity is ever defined."""

    def __init__(self, events: "EventReader") -> None:
        self._limits, self._event = events.limits, events.read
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


class EventReader:
    def __init__(self, config: Config, warnings: Warnings) -> None:
        self.limits, self._warnings = config.limits, warnings
        # A share p of normal errors in a plane lie within sqrt(-2 ln(1 - p)) sigmas.
        percent = config.mapping.ce_percent
        self._sigmas_in_ce = math.sqrt(-2 * math.log1p(-percent / 100)) if percent else 1.0

    def read(self, text: str) -> list[Any]:
        """The records of one event: a sighting, a look, both, or retractions."""
        if len(text) > self.limits.record_bytes:
            return [too_large(self.limits)]
        try:
            element = _parse(text)
            namespace = element.tag.removesuffix(element.tag.rpartition("}")[2])
            event = _as_map(element, namespace, self.limits, 1)
        except (ElementTree.ParseError, ValueError) as error:
            return [malformed(f"not valid XML: {str(error).partition(':')[0]}")]
        except RecordError as fault:
            return [fault.with_traceback(None)]
        detail = _child(event, "detail")
        if is_own_uid(event.get("uid")) or "stream-agg" in detail:
            note_own_output(self._warnings)
            return []
        links = [
            link.attrib
            for part in element
            for link in (part if part.tag.removeprefix(namespace) == "detail" else ())
            if link.tag.removeprefix(namespace) == "link" and link.get("uid", "").strip()
        ]
        kind = str(event.get("type", "a-u-G")).partition(";")[0]
        if kind == _DELETE:
            # Without this it is a ping, or a server's word that a client has dropped off.
            return _retractions(event, links) if "__forcedelete" in detail else []
        records = [self._sighting(event, kind, links)] if kind.startswith("a-") else []
        if "sensor" in detail and kind != _AIM_POINT:
            records += self._look(event, _child(detail, "sensor"))
        elif not records:
            self._warnings.once(
                "Cursor on Target events that are no sightings (chat, pings) are skipped"
            )
        return records

    def _sighting(self, event: dict[str, Any], kind: str, links: list[dict[str, str]]) -> Any:
        point, detail = _child(event, "point"), _child(event, "detail")
        motion = _child(detail, "track")
        producer = next((link["uid"] for link in links if link.get("relation") == "p-p"), None)
        # A device that reports itself has a unit's type, and may have its place set by hand.
        is_device = "takv" in detail or "__group" in detail
        by_hand = str(event.get("how")).startswith("h") and not is_device
        is_unit = kind[4:7] == "G-U"
        ce = _known(point.get("ce"), 5e-324)
        return {
            "event": event,
            "time": event.get("time"),
            "lat": point.get("lat"),
            "lon": point.get("lon"),
            "track": event.get("uid"),
            "track_kind": MARKER if by_hand else SHARED,
            "types": kind,
            "level": (VEHICLE if is_device else _echelon(detail)) if is_unit else None,
            "affiliation": _SIDES.get(kind[2:3]),
            # These names state their unit, so a unit that is mapped for another feed passes by.
            "accuracy_m": ce and ce / self._sigmas_in_ce,
            "speed_m_s": _known(motion.get("speed"), 0),
            "course_degrees": _known(motion.get("course"), 0),
            # A sender that has no height often writes 0.
            "hae_m": _known(point.get("hae"), ALTITUDES_M[0]) or None,
            "altitude_error_m": _known(point.get("le"), 5e-324),
            "condition": _condition(detail),
            "name": _child(detail, "contact").get("callsign"),
            Mark.SENDER: (producer or "cot").strip()[: self.limits.text_length],
            Mark.SYSTEM: "EPSG:4326",
        }

    def _look(self, event: dict[str, Any], sensor: dict[str, Any]) -> list[Any]:
        """The event's own uid is the sensor's, as in the links of what that sensor produces."""
        from stream_agg._formats.values.footprints import Beam, as_coverage, camera_footprint

        point = _child(event, "point")
        lat, lon = _known(point.get("lat"), -90), _known(point.get("lon"), -180)
        azimuth, elevation = (_known(sensor.get(name), -360) for name in ("azimuth", "elevation"))
        fov, vfov, range_m = (_known(sensor.get(name), 1e-6) for name in ("fov", "vfov", "range"))
        try:
            if lat is None or lon is None or azimuth is None or not fov or not range_m:
                raise RecordError("it needs a point, and the sensor's azimuth, fov and range")
            beam = Beam(lat, lon, azimuth, fov, range_m)
            roll = _known(sensor.get("roll"), -360) or 0
            coverage = as_coverage([camera_footprint(beam, elevation or 0, vfov, roll)], [])
        except RecordError as fault:
            self._warnings.once(f"a sensor's event makes no look: {fault.message}", "cot look")
            return []
        look = {"event": event, "time": event.get("time"), "coverage": coverage}
        uid = str(event.get("uid", "")).strip()[: self.limits.text_length] or "cot"
        stands = {"sensor_lat": lat, "sensor_lon": lon}
        return [look | stands | {Mark.SENDER: uid, Mark.SYSTEM: "EPSG:4326"}] if coverage else []


def _retractions(event: dict[str, Any], links: list[dict[str, str]]) -> list[Any]:
    """A link to its producer says who deletes."""
    delete = {"correction": "retract", "time": event.get("time"), "by": BY_COT}
    gone = (link["uid"] for link in links if link.get("relation") != "p-p" or len(links) < 2)
    return [delete | {"track": uid, "track_kind": SHARED} for uid in gone if not is_own_uid(uid)]


def _symbol_code(detail: dict[str, Any]) -> tuple[str, bool]:
    """A client's own, and whether it is numeric. It says things that a type cannot."""
    code = str(_child(detail, "__milsym").get("id") or _child(detail, "__milicon").get("id") or "")
    return code, len(code) >= 20 and code.isascii() and code.isdigit()


def _condition(detail: dict[str, Any]) -> str | None:
    code, is_numeric = _symbol_code(detail)
    if is_numeric and int(code[7]) % 2:
        return "decoy"
    return _CONDITIONS.get(code[6] if is_numeric else code[3:4].upper())


def _echelon(detail: dict[str, Any]) -> str | None:
    code, is_numeric = _symbol_code(detail)
    mark = int(code[8:10]) if is_numeric else _ECHELON_LETTERS.get(code[11:12].upper(), 0)
    return _ECHELON_NAMES.get(mark)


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
