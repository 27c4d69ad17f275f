"""One level's entities: the fields that vehicles and units share, and the bytes of each."""

import math
from collections import namedtuple
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from stream_agg._compiled import lean
from stream_agg._engine.elements import Elements
from stream_agg._engine.encoding.page import (
    Page,
    begin,
    new_page,
    put_key,
    put_null,
    put_number,
    put_text,
)
from stream_agg._engine.encoding.texts import NO_TEXT, Texts, Vocabulary
from stream_agg._model.geo import speed_and_course, to_degrees
from stream_agg._model.picture import ENTITY_CODECS, Entity, format_time
from stream_agg._model.reports import AFFILIATIONS

# Every vocabulary starts with the fields' names, so this is the index of each.
_FIELDS = Entity.__struct_fields__
FieldKeys = namedtuple("FieldKeys", _FIELDS)  # type: ignore[misc]
KEY: Any = FieldKeys(*range(len(_FIELDS)))

# A level's records start with these. The integers are indices into its vocabulary.
SHARED_FIELDS = [
    *((name, "i8") for name in ("id", "level", "type", "parent", "affiliation", "last_seen")),
    *((name, "f8") for name in ("lat", "lon", "error", "speed", "course", "conflict")),
    ("end", "i8"),  # where its bytes end on the page
]

_USUAL_BYTES = 1024  # of an entity; a page that proves too small is written again


def describe(
    layout: np.dtype, elements: Elements, level: str, ids: list[str], parents: list[str | None]
) -> tuple[np.ndarray, Vocabulary]:
    """A record for each, with all its shared fields but `type` and `conflict`."""
    rows, words = np.zeros(len(ids), layout), Vocabulary(_FIELDS)
    rows["id"], rows["level"] = words.add(ids) + np.arange(len(ids)), words.add([level])
    rows["parent"] = words.look_up(parents, str)
    rows["affiliation"] = words.add(AFFILIATIONS) + elements.affiliation
    rows["last_seen"] = words.look_up(elements.last_seen.tolist(), format_time)
    lat, lon = to_degrees(elements.position)
    speed, course = speed_and_course(lat, lon, elements.velocity)
    speed = np.where(np.isfinite(elements.speed_error), speed.round(2), np.nan)
    rows["lat"], rows["lon"] = lat.round(7) + 0.0, lon.round(7) + 0.0
    rows["error"], rows["speed"] = elements.error_m, speed
    rows["course"] = np.where(speed > 0, course.round(1) % 360, np.nan)
    return rows, words


@lean
def begin_entity(page: Page, words: Texts, row: Any) -> None:
    """Its fields before `members`."""
    begin(page)
    put_text_field(page, words, KEY.id, row.id)
    put_text_field(page, words, KEY.level, row.level)
    put_text_field(page, words, KEY.type, row.type)


@lean
def put_description(page: Page, words: Texts, row: Any) -> None:
    """Its fields between `members` and `alternatives`."""
    put_text_field(page, words, KEY.parent, row.parent)
    put_number_field(page, words, KEY.lat, row.lat, 7)
    put_number_field(page, words, KEY.lon, row.lon, 7)
    put_number_field(page, words, KEY.error_m, row.error, 2)
    _put_if_known(page, words, KEY.speed_mps, row.speed, 2)
    _put_if_known(page, words, KEY.course_deg, row.course, 1)
    put_text_field(page, words, KEY.affiliation, row.affiliation)
    put_text_field(page, words, KEY.last_seen, row.last_seen)
    put_number_field(page, words, KEY.conflict, row.conflict, 3)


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

    def __init__(self, encoding: str) -> None:
        self._encoding = encoding
        self._ids: list[str] = []
        self._values: list[bytes] = []
        self._opened: dict[int, Entity] = {}

    def write(
        self, ids: list[str], rows: np.ndarray, parts: int, kernel: Callable[[Page], None]
    ) -> None:
        """The kernel writes every row and notes its `end`. They have so many members in all."""
        size = _USUAL_BYTES * len(ids) + 64 * parts
        while True:
            kernel(page := new_page(size, self._encoding == "json"))
            if not page.cursor["full"][0]:
                break
            size *= 4
        edges = [0, *rows["end"].tolist()]
        data = page.data[: edges[-1]].tobytes()
        self._ids, self._values = ids, [data[start:end] for start, end in pairwise(edges)]

    def __len__(self) -> int:
        return len(self._ids)

    def __getitem__(self, row: int) -> Entity:
        if row not in self._opened:
            self._opened[row] = ENTITY_CODECS[self._encoding].decode(self._values[row])
        return self._opened[row]

    def items(self) -> Iterator[tuple[str, bytes]]:
        """Each id, and its entity's bytes."""
        for row, entity in self._opened.items():
            self._values[row] = ENTITY_CODECS[self._encoding].encode(entity)
        return zip(self._ids, self._values, strict=True)
