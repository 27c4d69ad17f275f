"""Pictures as Cursor on Target events."""

import re
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, tostring

from stream_agg._formats.writers.wording import counts_in_words
from stream_agg._model.config import VEHICLE, Config, of_area
from stream_agg._model.picture import Entity, Picture, format_time
from stream_agg._model.symbols import SYMBOL_FIELDS

_UNKNOWN = "9999999.0"
_LEAST_STALE_S = 30.0
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class CotWriter:
    """Remembers what it has shown of each area, so that it can delete what has gone."""

    def __init__(self, config: Config, stale_s: float | None = None) -> None:
        self._symbols, self._stale_s = config.symbols, stale_s
        self._config = config
        self._shown: dict[str, tuple[float, dict[str, str]]] = {}

    def events(self, picture: Picture, now: float | None = None) -> list[bytes]:
        """Deletes first, then an event for each entity. `now` replaces the picture's time."""
        before, shown = self._shown.pop(picture.area, (picture.time, {}))
        kinds = {
            entity.id: self._symbols.cot_type(entity.level, entity.type, entity.affiliation)
            for entity in picture.entities
        }
        if kinds:
            self._shown[picture.area] = picture.time, kinds
        # The pictures may come from a configuration with longer ticks than ours.
        tick_s = max(of_area(self._config, picture.area).window.tick_s, picture.time - before)
        time = picture.time if now is None else now
        stale = time + (self._stale_s or min(max(_LEAST_STALE_S, 3 * tick_s), 86_400))
        start = format_time(time)
        times = {"time": start, "start": start, "stale": format_time(stale)}
        events = [
            _delete(_uid(picture.area, name), kind, times)
            for name, kind in shown.items()
            if name not in kinds
        ]
        for entity in picture.entities:
            sidc = self._symbols.sidc(*(getattr(entity, name) for name in SYMBOL_FIELDS))
            events.append(_sighting(entity, picture.area, kinds, sidc, times))
        texts = (tostring(event, encoding="unicode") for event in events)
        return [_NOT_XML.sub("\ufffd", text).replace("\n", "&#10;").encode() for text in texts]


def _uid(area: str, name: str) -> str:
    # The area's own full stops are escaped, so that no two entities share a uid.
    return f"stream-agg.{quote(area, safe='').replace('.', '%2E')}.{quote(name, safe='')}"


def _event(uid: str, kind: str, times: dict[str, str], **point: str) -> tuple[Element, Element]:
    event = Element("event", {"version": "2.0", "uid": uid, "type": kind, "how": "m-f", **times})
    SubElement(event, "point", {**point, "hae": point.get("hae", _UNKNOWN), "le": _UNKNOWN})
    return event, SubElement(event, "detail")


def _delete(uid: str, kind: str, times: dict[str, str]) -> Element:
    event, detail = _event(uid, "t-x-d-d", times, lat="0.0", lon="0.0", ce=_UNKNOWN)
    SubElement(detail, "link", uid=uid, type=kind, relation="none")
    # Without this, ATAK only marks the item as stale.
    SubElement(detail, "__forcedelete")
    return event


def _sighting(
    entity: Entity, area: str, kinds: dict[str, str], sidc: str, times: dict[str, str]
) -> Element:
    # The schema's decimals have no exponent.
    point = {"lat": f"{entity.lat:.8f}", "lon": f"{entity.lon:.8f}", "ce": f"{entity.error_m:.2f}"}
    if entity.altitude_m is not None:
        point["hae"] = f"{entity.altitude_m:.2f}"
    event, detail = _event(_uid(area, entity.id), kinds[entity.id], times, **point)
    name = entity.name or f"{entity.type or entity.level} {entity.id}"
    # A type cannot say that it is a wreck or a decoy, and many clients ignore the symbol code.
    SubElement(
        detail, "contact", callsign=f"{name} ({entity.condition})" if entity.condition else name
    )
    # Always, or a client goes on showing the last speed that it had. With no course it is at rest.
    speed = 0 if entity.course_deg is None else entity.speed_mps or 0
    course = round(entity.course_deg or 0, 1) % 360
    SubElement(detail, "track", course=f"{course:.1f}", speed=f"{speed:.2f}")
    # A type has no echelon. The symbol code has, and our own element has the level by its name.
    SubElement(detail, "__milsym", id=sidc)
    SubElement(detail, "stream-agg", _own_attributes(entity))
    if entity.status == "held":
        event.set("how", "m-p")  # predicted, and not fused from reports
    if entity.parent is not None and entity.parent in kinds:
        # Only upwards, since links must not form a cycle.
        uid = _uid(area, entity.parent)
        SubElement(detail, "link", uid=uid, type=kinds[entity.parent], relation="p")
    SubElement(detail, "remarks").text = _remarks(entity)
    return event


def _own_attributes(entity: Entity) -> dict[str, str]:
    found = {
        "level": entity.level,
        "confidence": entity.confidence,
        "status": entity.status,
        "presence": entity.presence,
        "first_seen": entity.first_seen,
        "halted_since": entity.halted_since or None,
        "strength": entity.strength.have if entity.strength else None,
        "full_strength": entity.strength.full if entity.strength else None,
        "condition": entity.condition,
        "disputed": " ".join(entity.disputed or ()) or None,
    }
    return {
        name: f"{value:.3f}" if name in ("confidence", "presence") else str(value)
        for name, value in found.items()
        if value is not None
    }


def _remarks(entity: Entity) -> str:
    members = "reports" if entity.level == VEHICLE else "members"
    facts = [f"{entity.level}: {entity.type or 'unclassified'}", f"{members} {len(entity.members)}"]
    for name in (
        "confidence",
        "presence",
        "existence",
        "belief",
        "plausibility",
        "fit",
        "conflict",
    ):
        if (figure := getattr(entity, name)) is not None:
            facts.append(f"{name} {figure:.2f}")
    if entity.name:
        facts.append(f"name {entity.name}")
    if strength := entity.strength:
        of_full = "" if strength.full is None else f" of {strength.full}"
        types = f" ({counts_in_words(strength.by_type)})" if strength.by_type else ""
        facts.append(f"strength {strength.have}{of_full}{types}")
    if entity.missing:
        facts.append(f"missing {counts_in_words(entity.missing)}")
    if entity.condition:
        facts.append(entity.condition)
    if entity.disputed:
        facts.append(f"{' and '.join(entity.disputed)} disputed")
    if entity.halted_since:
        facts.append(f"halted since {entity.halted_since}")
    if entity.status == "held":
        facts.append("held")
    return "; ".join([*facts, f"last seen {entity.last_seen}"])
