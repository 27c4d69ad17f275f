"""The ids of one level's entities, as `entity_ids` makes them, but with no Python objects."""

from typing import NamedTuple

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._compiled.memory import SHORT_BYTES
from stream_agg._engine.encoding.page import put_digits
from stream_agg._engine.encoding.texts import Texts, pack_names
from stream_agg._engine.era import Era
from stream_agg._engine.ordering import rising

_MOST_DIGITS = 16
_TENS = 10 ** np.arange(_MOST_DIGITS + 1)


class EntityNames(NamedTuple):
    prefix: str
    numbers: np.ndarray
    suffix: str
    texts: Texts
    order: np.ndarray  # the rows, by rising id


def name_entities(level: str, numbers: np.ndarray, era: Era) -> EntityNames:
    prefix, suffix = affixes = era.affixes(level)
    numbers = np.ascontiguousarray(era.shown(level, numbers))
    return EntityNames(prefix, numbers, suffix, *_spell(pack_names(affixes), numbers))


@kernel
def _spell(affixes: Texts, numbers: np.ndarray) -> tuple[Texts, np.ndarray]:
    data = np.empty(len(numbers) * (affixes.edges[2] + _MOST_DIGITS) + SHORT_BYTES, np.uint8)
    edges, keys = np.empty(len(numbers) + 1, np.int64), np.empty(len(numbers), np.int64)
    edges[0] = 0
    for row in range(len(numbers)):
        start = _copy(affixes, 0, data, edges[row])
        end = put_digits(data, start, numbers[row], 1)
        edges[row + 1] = _copy(affixes, 1, data, end)
        # The suffix starts below any digit, so "1" comes before "10", and that before "2".
        keys[row] = numbers[row] * _TENS[_MOST_DIGITS - (end - start)] * _MOST_DIGITS + end - start
    return Texts(data, edges, affixes.plain), rising(keys)


@lean
def _copy(texts: Texts, index: int, data: np.ndarray, at: int) -> int:
    for i in range(texts.edges[index], texts.edges[index + 1]):
        data[at], at = texts.data[i], at + 1
    return at
