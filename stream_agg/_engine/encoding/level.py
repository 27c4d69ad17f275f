"""One level's entities: the fields that vehicles and units share, and the bytes of each."""

import math
from bisect import bisect_left
from collections import namedtuple
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from stream_agg._compiled import lean
from stream_agg._engine.elements import Elements
from stream_agg._engine.encoding.page import (
    Page,
    begin,
    end_map,
    end_record,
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
    ("begin", "i8"),  # where its bytes are on the page
    ("end", "i8"),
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
    row.begin = page.cursor[0].at
    begin(page)
    put_text_field(page, words, KEY.id, row.id)
    put_text_field(page, words, KEY.level, row.level)
    put_text_field(page, words, KEY.type, row.type)


@lean
def end_entity(page: Page, row: Any) -> None:
    end_map(page)
    row.end = end_record(page)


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
    course = course if np.rint(course * 10) != 3600 else 0.0
    course = course if np.rint(speed * 100) > 0 else math.nan
    _put_if_known(page, words, KEY.speed_mps, speed, 2)
    _put_if_known(page, words, KEY.course_deg, course, 1)
    put_text_field(page, words, KEY.affiliation, row.affiliation)
    put_key(page, words, KEY.last_seen)
    put_time(page, row.last_seen)
    put_number_field(page, words, KEY.conflict, row.conflict, 3)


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

    def __init__(self, encoding: str) -> None:
        self._encoding, self._codec = encoding, ENTITY_CODECS[encoding]
        self.ids: list[str] = []  # rising, which is how they lie on the page
        self._opened: dict[int, Entity] = {}

    def write(
        self,
        ids: list[str],
        rows: np.ndarray,
        words: Vocabulary,
        parts: int,
        kernel: Callable[[np.ndarray, Page], None],
    ) -> None:
        """The kernel writes the rows in a given order. They have so many members in all."""
        size, order = (
            _USUAL_BYTES * len(ids) + 64 * parts,
            sorted(range(len(ids)), key=ids.__getitem__),
        )
        self._order = np.array(order)
        while True:
            kernel(self._order, page := new_page(size, self._encoding == "json"))
            if not page.cursor["full"][0]:
                break
            size *= 4
        self.ids, self._data = [ids[row] for row in order], page.data.data
        self._rows, self._words = rows, words

    def written_types(self, rows: np.ndarray) -> list[str | None]:
        types = self._rows["type"][rows].tolist() if len(rows) else []
        return [None if at == NO_TEXT else self._words[at] for at in types]

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, row: int) -> Entity:
        if row not in self._opened:
            begin, end = self._span(row)
            self._opened[row] = self._codec.decode(self._data[begin:end])
        return self._opened[row]

    def _span(self, row: int) -> tuple[int, int]:
        return self._rows["begin"].item(row), self._rows["end"].item(row)

    def values(self) -> list[bytes]:
        begins, ends = (self._rows[name][self._order].tolist() for name in ("begin", "end"))
        data = self._data[: ends[-1]].tobytes()
        values = [data[begin:end] for begin, end in zip(begins, ends, strict=True)]
        for row, entity in self._opened.items():
            values[bisect_left(begins, self._span(row)[0])] = self._codec.encode(entity)
        return values

    def pieces(self) -> Iterator[bytes | memoryview]:
        at = 0
        for (start, end), row in sorted((self._span(row), row) for row in self._opened):
            yield from (self._data[at:start], self._codec.encode(self._opened[row]))
            at = end
        yield self._data[at : self._span(self._order.item(-1))[1]]
