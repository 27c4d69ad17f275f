"""The order of battle as CSV: a row for each unit, each followed by its members."""

import csv
import io
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO, NamedTuple

from msgspec.structs import asdict, astuple

from stream_agg._formats.values.grids import write_mgrs
from stream_agg._formats.writers.wording import counts_in_words
from stream_agg._model.config import VEHICLE
from stream_agg._model.picture import Entity, Picture, UnseenUnit, format_time
from stream_agg._model.symbols import SYMBOL_FIELDS, Symbols

_OWN = (
    *("id", "name", "level", "type", "affiliation", "parent", "confidence", "fit"),
    *("lat", "lon", "error_m", "speed_mps", "course_deg", "last_seen"),
)
# Spreadsheets refer to columns by their place, so new ones go at the end.
_COLUMNS = (
    *("area", "time", *_OWN, "members", "mgrs", "sidc"),
    *("status", "presence", "first_seen", "halted_since"),
    *("strength", "full_strength", "by_type", "missing"),
    *("disputed", "condition", "altitude_m", "tracks"),
)
_FORMULA_STARTS = ("=", "+", "-", "@")
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")  # but for tabs and line feeds


class RowChoice(NamedTuple):
    everything: bool = False  # also vehicles, and unseen units
    min_confidence: float = 0.0
    below_confidence: float = math.inf

    def takes(self, entity: Entity) -> bool:
        chance = entity.confidence
        is_within = chance is None or self.min_confidence <= chance < self.below_confidence
        return is_within and (self.everything or entity.level != VEHICLE)


_UNITS = RowChoice()


def write_orbat(
    pictures: Iterable[Picture], symbols: Symbols, stream: BinaryIO, choice: RowChoice = _UNITS
) -> None:
    stream.write(_lines([_COLUMNS]))
    for picture in pictures:
        head = picture.area, format_time(picture.time)
        entities = _in_order(filter(choice.takes, picture.entities))
        stream.write(_lines((*head, *_cells(entity, symbols)) for entity in entities))
        if choice.everything:
            stream.write(_lines((*head, *_unseen_cells(unit, symbols)) for unit in picture.unseen))
        stream.flush()


def _cells(unit: Entity, symbols: Symbols) -> Iterator[Any]:
    yield from (getattr(unit, name) for name in _OWN)
    yield len(unit.members)
    yield write_mgrs(unit.lat, unit.lon)
    yield symbols.sidc(*(getattr(unit, name) for name in SYMBOL_FIELDS))
    yield from (unit.status, unit.presence, unit.first_seen, unit.halted_since or None)
    have, full, by_type = astuple(unit.strength) if unit.strength else (None, None, {})
    yield from (have, full, counts_in_words(by_type), counts_in_words(unit.missing or {}))
    yield from (", ".join(unit.disputed or ()), unit.condition, unit.altitude_m)
    yield ", ".join(dict.fromkeys((unit.tracks or {}).values()))


def _unseen_cells(unit: UnseenUnit, symbols: Symbols) -> Iterator[Any]:
    known = asdict(unit) | {"status": "unseen", "mgrs": write_mgrs(unit.lat, unit.lon)}
    known["sidc"] = symbols.sidc(unit.level, unit.type, unit.affiliation)
    return map(known.get, _COLUMNS[2:])


def _in_order(entities: Iterable[Entity]) -> Iterator[Entity]:
    units = {entity.id: entity for entity in entities}
    below: dict[str | None, list[Entity]] = defaultdict(list)
    for unit in sorted(units.values(), key=lambda u: (u.affiliation, u.level, len(u.id), u.id)):
        below[unit.parent if unit.parent in units else None].append(unit)
    waiting = below[None][::-1]
    while waiting:
        yield (unit := waiting.pop())
        waiting += below[unit.id][::-1]


def _lines(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_inert, row) for row in rows)
    return text.getvalue().encode(errors="replace")


def _inert(cell: Any) -> Any:
    """A spreadsheet would run a formula, quoted or not, and a terminal a control character."""
    if not isinstance(cell, str):
        return cell
    text = _CONTROL.sub("\ufffd", cell.replace("\r\n", "\n"))
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
