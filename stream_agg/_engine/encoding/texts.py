"""Strings in a form that kernels read."""

from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

NO_TEXT = -1

_PADDING = 16  # a text of up to this many bytes is copied with whatever follows it
_ESCAPED = bytes([*range(32), *b'"\\'])


class Texts(NamedTuple):
    """Text i is `data[edges[i] : edges[i + 1]]`, in UTF-8."""

    data: np.ndarray
    eights: np.ndarray  # `by_eights` of the data
    edges: np.ndarray
    plain: bool  # whether JSON escapes nothing in them


def by_eights(data: np.ndarray) -> np.ndarray:
    """A view whose item i is the eight bytes from byte i on, to copy them in one step."""
    return np.ndarray(len(data) - 7, np.uint64, data, 0, (1,))


def pack_texts(texts: Sequence[str]) -> Texts:
    whole = "".join(texts)
    sizes = map(len, texts if whole.isascii() else map(str.encode, texts))
    edges = np.fromiter(accumulate(sizes, initial=0), np.int64, len(texts) + 1)
    encoded = whole.encode()
    data = np.frombuffer(bytearray(encoded + bytes(_PADDING)), np.uint8)
    return Texts(data, by_eights(data), edges, encoded.translate(None, _ESCAPED) == encoded)


def join_texts(parts: Sequence[Texts]) -> Texts:
    edges, size = [np.zeros(1, np.int64)], 0
    for part in parts:
        edges.append(part.edges[1:] + size)
        size += len(part.data) - _PADDING
    pieces = (part.data[:-_PADDING] for part in parts)
    data = np.concatenate([*pieces, np.zeros(_PADDING, np.uint8)])
    return Texts(data, by_eights(data), np.concatenate(edges), all(part.plain for part in parts))


class Vocabulary(list[str]):
    """Texts that are being gathered for a kernel, which knows each by its index."""

    def add(self, texts: Iterable[str]) -> int:
        """The index of the first."""
        first = len(self)
        self.extend(texts)
        return first
