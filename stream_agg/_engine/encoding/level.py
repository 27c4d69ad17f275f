"""One level's entities: the fields that vehicles and units share, and the bytes of each."""

import math
from collections import namedtuple
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from stream_agg._compiled import lean
from stream_agg._engine.elements import Elements
from stream_agg._engine.encoding.names import EntityNames
from stream_agg._engine.encoding.page import (
    Page,
    begin,
    end_list,
    end_map,
    end_record,
    new_page,
    put_key,
    put_null,
    put_number,
    put_text,
    put_time,
)
from stream_agg._engine.encoding.texts import NO_TEXT, Texts, pack_texts
from stream_agg._engine.standing import SIDE_DISPUTED, TYPE_DISPUTED
from stream_agg._model.geo import ECCENTRICITY2
from stream_agg._model.picture import ENTITY_CODECS, Entity, Strength
from stream_agg._model.reports import AFFILIATIONS, CONDITIONS

# Every vocabulary starts with the fields' names, so this is the index of each.
_FIELDS = (*Entity.__struct_fields__, *Strength.__struct_fields__)
FieldKeys = namedtuple("FieldKeys", _FIELDS)  # type: ignore[misc]
KEY: Any = FieldKeys(*range(len(_FIELDS)))

_FIRST_AFFILIATION = len(_FIELDS)
_FIRST_CONDITION = _FIRST_AFFILIATION + len(AFFILIATIONS)
_SEEN = _FIRST_CONDITION + len(CONDITIONS)
_LEVEL = _SEEN + 2
FIRST_TYPE = _LEVEL + 1

_USUAL_BYTES = 1024  # of an entity; a page that proves too small is written again


@lru_cache(maxsize=64)
def vocabulary(level: str, types: tuple[str, ...]) -> Texts:
    return pack_texts([*_FIELDS, *AFFILIATIONS, *CONDITIONS, "seen", "held", level, *types])


class Lineage(NamedTuple):
    """Who a level's entities are, and whose."""

    ids: Texts
    parent_ids: Texts
    parents: np.ndarray  # each entity's index into those, or NO_TEXT; empty at the top
    standing: np.ndarray  # STANDING


@lean
def begin_entity(page: Page, words: Texts, lineage: Lineage, row: int, type_: int) -> None:
    """Its fields before `members`. `type_` counts from FIRST_TYPE, or is NO_TEXT."""
    begin(page)
    put_key(page, words, KEY.id)
    put_text(page, lineage.ids, row)
    put_text_field(page, words, KEY.level, _LEVEL)
    put_text_field(page, words, KEY.type, NO_TEXT if type_ == NO_TEXT else FIRST_TYPE + type_)


@lean
def put_standing(page: Page, words: Texts, standing: Any) -> None:
    """Its fields from `status` to `halted_since`."""
    put_text_field(page, words, KEY.status, _SEEN + int(standing.held))
    put_number_field(page, words, KEY.presence, standing.presence, 2)
    put_key(page, words, KEY.first_seen)
    put_time(page, standing.first_seen)
    put_key(page, words, KEY.halted_since)
    if math.isnan(standing.halted_since):
        put_null(page)
    else:
        put_time(page, standing.halted_since)


@lean
def put_traits(page: Page, words: Texts, standing: Any) -> None:
    """Those of its fields from `disputed` to `altitude_m` that it has."""
    if standing.disputed:
        begin_field(page, words, KEY.disputed)
        if standing.disputed & SIDE_DISPUTED:
            put_text(page, words, KEY.affiliation)
        if standing.disputed & TYPE_DISPUTED:
            put_text(page, words, KEY.type)
        end_list(page)
    if standing.condition:
        put_text_field(page, words, KEY.condition, _FIRST_CONDITION + standing.condition - 1)
    if not math.isnan(standing.altitude_m):
        altitude_m = np.rint(standing.altitude_m * 10) / 10 + 0.0
        put_number_field(page, words, KEY.altitude_m, altitude_m, 1)


@lean
def end_entity(page: Page, start: int, spans: np.ndarray, row: int) -> None:
    end_map(page)
    spans[row, 0], spans[row, 1] = start, end_record(page)


@lean
def put_description(
    page: Page, words: Texts, lineage: Lineage, elements: Elements, row: int, conflict: float
) -> None:
    """Its fields between `members` and `alternatives`."""
    put_key(page, words, KEY.parent)
    if row < len(lineage.parents) and lineage.parents[row] != NO_TEXT:
        put_text(page, lineage.parent_ids, lineage.parents[row])
    else:
        put_null(page)
    lat, lon, speed, course = _on_the_map(elements.position[row], elements.velocity[row])
    # Adding 0 turns −0 into 0.
    put_number_field(page, words, KEY.lat, np.rint(lat * 1e7) / 1e7 + 0.0, 7)
    put_number_field(page, words, KEY.lon, np.rint(lon * 1e7) / 1e7 + 0.0, 7)
    put_number_field(page, words, KEY.error_m, elements.error_m[row], 2)
    speed = speed if math.isfinite(elements.speed_error[row]) else math.nan
    course = course if np.rint(course * 10) != 3600 else 0.0
    course = course if np.rint(speed * 100) > 0 else math.nan
    _put_if_known(page, words, KEY.speed_mps, speed, 2)
    _put_if_known(page, words, KEY.course_deg, course, 1)
    put_text_field(page, words, KEY.affiliation, _FIRST_AFFILIATION + elements.affiliation[row])
    put_key(page, words, KEY.last_seen)
    put_time(page, elements.last_seen[row])
    put_number_field(page, words, KEY.conflict, conflict, 3)


@lean
def _on_the_map(position: np.ndarray, velocity: np.ndarray) -> tuple[float, float, float, float]:
    """`to_degrees` and `speed_and_course` of one entity."""
    x, y, z = position[0], position[1], position[2]
    ring = math.sqrt(x * x + y * y)
    flat = (1 - ECCENTRICITY2) * ring
    cos_lon, sin_lon = (x / ring, y / ring) if ring else (1.0, 0.0)
    outward = cos_lon * velocity[0] + sin_lon * velocity[1]
    east = cos_lon * velocity[1] - sin_lon * velocity[0]
    north = (flat * velocity[2] - z * outward) / math.sqrt(flat * flat + z * z)
    lat, lon = math.degrees(math.atan2(z, flat)), math.degrees(math.atan2(y, x))
    course = math.degrees(math.atan2(east, north))
    return lat, lon, math.sqrt(east * east + north * north), course + 360 * int(course < 0)


@lean
def put_text_field(page: Page, words: Texts, key: int, text: int) -> None:
    put_key(page, words, key)
    if text == NO_TEXT:
        put_null(page)
    else:
        put_text(page, words, text)


@lean
def put_number_field(page: Page, words: Texts, key: int, value: float, decimals: int) -> None:
    put_key(page, words, key)
    put_number(page, value, decimals)


@lean
def _put_if_known(page: Page, words: Texts, key: int, value: float, decimals: int) -> None:
    if math.isnan(value):
        put_text_field(page, words, key, NO_TEXT)
    else:
        put_number_field(page, words, key, value, decimals)


@lean
def begin_field(page: Page, words: Texts, key: int) -> None:
    """One that holds a list or a map."""
    put_key(page, words, key)
    begin(page)


class EncodedLevel:
    """The few entities that need more work are decoded by indexing, and may then be changed."""

    def __init__(self, names: EntityNames, encoding: str) -> None:
        self._names, self._encoding, self._codec = names, encoding, ENTITY_CODECS[encoding]
        self.prefix = names.prefix
        self._opened: dict[int, Entity] = {}

    def write(self, parts: int, kernel: Callable[..., bool], *tables: Any) -> None:
        """The entities have so many members in all.

        After the tables, the kernel gets the order of the rows, a place to note where each lies,
        and a page. It returns whether they fitted.
        """
        order, json = self._names.order, self._encoding == "json"
        size = _USUAL_BYTES * len(order) + 64 * parts
        self._spans = np.zeros((len(self._names.numbers), 2), int)
        while not kernel(*tables, order, self._spans, page := new_page(size, json)):
            size *= 4
        self._data = page.data.data[: self._spans.item(order.item(-1), 1)]

    def __len__(self) -> int:
        return len(self._names.order)

    def __contains__(self, row: int) -> bool:
        """Whether it is shown."""
        return bool(self._spans[row, 1])

    def __getitem__(self, row: int) -> Entity:
        if row not in self._opened:
            start, end = self._spans[row].tolist()
            self._opened[row] = self._codec.decode(self._data[start:end])
        return self._opened[row]

    def keys(self, start: str) -> list[bytes]:
        prefix, numbers, suffix, _, order = self._names
        form = f"{(start + prefix).replace('%', '%%')}%d{suffix}".encode()
        return [form % number for number in numbers[order].tolist()]

    def values(self) -> list[bytes]:
        data, order = self._data.tobytes(), self._names.order
        values = [
            data[start:end] for start, end in zip(*self._spans[order].T.tolist(), strict=True)
        ]
        for row, entity in self._opened.items():
            values[(order == row).argmax()] = self._codec.encode(entity)
        return values

    def pieces(self) -> Iterator[bytes | memoryview]:
        at = 0
        for (start, end), row in sorted((self._spans[row].tolist(), row) for row in self._opened):
            yield from (self._data[at:start], self._codec.encode(self._opened[row]))
            at = end
        yield self._data[at:]
