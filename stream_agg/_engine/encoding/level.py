"""One level's entities: the fields that vehicles and units share, and the bytes of each."""

import math
from collections import namedtuple
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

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
    put_time,
)
from stream_agg._engine.encoding.texts import NO_TEXT, Texts, Vocabulary
from stream_agg._model.geo import ECCENTRICITY2
from stream_agg._model.picture import ENTITY_CODECS, Entity
from stream_agg._model.reports import AFFILIATIONS

# Every vocabulary starts with the fields' names, so this is the index of each.
_FIELDS = Entity.__struct_fields__
FieldKeys = namedtuple("FieldKeys", _FIELDS)  # type: ignore[misc]
KEY: Any = FieldKeys(*range(len(_FIELDS)))

# A level's records start with these. The integers are indices into its vocabulary.
SHARED_FIELDS = [
    *((name, "i8") for name in ("id", "level", "type", "parent", "affiliation")),
    *((name, "f8") for name in ("error", "speed_error", "last_seen", "conflict")),
    ("position", "f8", 3),
    ("velocity", "f8", 3),
    ("end", "i8"),  # where its bytes end on the page
]

_USUAL_BYTES = 1024  # of an entity; a page that proves too small is written again


class Parents(NamedTuple):
    ids: list[str]  # of the level above
    rows: np.ndarray  # each entity's index into those, or −1


def describe(
    layout: np.dtype, elements: Elements, level: str, ids: list[str], parents: Parents
) -> tuple[np.ndarray, Vocabulary]:
    """A record for each, with all its shared fields but `type` and `conflict`."""
    rows, words = np.zeros(len(ids), layout), Vocabulary(_FIELDS)
    rows["id"], rows["level"] = words.add(ids) + np.arange(len(ids)), words.add([level])
    rows["parent"] = np.where(parents.rows < 0, NO_TEXT, words.add(parents.ids) + parents.rows)
    rows["affiliation"] = words.add(AFFILIATIONS) + elements.affiliation
    rows["position"], rows["velocity"] = elements.position, elements.velocity
    rows["error"], rows["speed_error"] = elements.error_m, elements.speed_error
    rows["last_seen"] = elements.last_seen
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
    lat, lon, speed, course = _on_the_map(row.position, row.velocity)
    # Adding 0 turns −0 into 0.
    put_number_field(page, words, KEY.lat, np.rint(lat * 1e7) / 1e7 + 0.0, 7)
    put_number_field(page, words, KEY.lon, np.rint(lon * 1e7) / 1e7 + 0.0, 7)
    put_number_field(page, words, KEY.error_m, row.error, 2)
    speed = speed if math.isfinite(row.speed_error) else math.nan
    course = np.rint(course * 10) / 10 % 360 if np.rint(speed * 100) > 0 else math.nan
    _put_if_known(page, words, KEY.speed_mps, speed, 2)
    _put_if_known(page, words, KEY.course_deg, course, 1)
    put_text_field(page, words, KEY.affiliation, row.affiliation)
    put_key(page, words, KEY.last_seen)
    put_time(page, row.last_seen)
    put_number_field(page, words, KEY.conflict, row.conflict, 3)


@lean
def _on_the_map(position: np.ndarray, velocity: np.ndarray) -> tuple[float, float, float, float]:
    """`to_degrees` and `speed_and_course` of one entity."""
    phi = math.atan2(position[2], (1 - ECCENTRICITY2) * math.hypot(position[0], position[1]))
    lam = math.atan2(position[1], position[0])
    outward = math.cos(lam) * velocity[0] + math.sin(lam) * velocity[1]
    east = math.cos(lam) * velocity[1] - math.sin(lam) * velocity[0]
    north = math.cos(phi) * velocity[2] - math.sin(phi) * outward
    course = math.degrees(math.atan2(east, north)) % 360
    return math.degrees(phi), math.degrees(lam), math.hypot(east, north), course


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
        self._types, self._words = np.zeros(0, np.int64), Vocabulary()
        self._opened: dict[int, Entity] = {}

    def write(
        self,
        ids: list[str],
        rows: np.ndarray,
        words: Vocabulary,
        parts: int,
        kernel: Callable[[Page], None],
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
        self._types, self._words = rows["type"], words

    def written_types(self, rows: np.ndarray) -> list[str | None]:
        return [None if at == NO_TEXT else self._words[at] for at in self._types[rows].tolist()]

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
