"""Strings in a form that kernels read."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from stream_agg._compiled import kernel

NO_TEXT = -1

_PADDING = 16  # a text of up to this many bytes is copied with whatever follows it
_NEWLINE = ord("\n")
IS_ESCAPED = np.array([byte < 32 or byte in b'"\\' for byte in range(256)])  # in JSON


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
    data = np.frombuffer(bytearray("\n".join([*texts, " " * _PADDING]), "utf-8"), np.uint8)
    edges, plain = _close_up(data, len(texts))
    if plain:
        data = data[: len(data) - len(texts)]
    else:
        encoded = list(map(str.encode, texts))
        edges = np.cumsum([0, *map(len, encoded)])
        data = np.frombuffer(bytearray().join([*encoded, bytes(_PADDING)]), np.uint8)
    return Texts(data, by_eights(data), edges, plain)


@kernel
def _close_up(lines: np.ndarray, count: int) -> tuple[np.ndarray, bool]:
    """Take out the ends of so many lines. Returns their edges, if they prove to be plain."""
    edges, found = np.zeros(count + 1, np.int64), 0
    for at in range(len(lines)):
        if not IS_ESCAPED[lines[at]]:
            lines[at - found] = lines[at]
        elif lines[at] == _NEWLINE and found < count:
            edges[found + 1], found = at - found, found + 1
        else:
            return edges, False
    return edges, True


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
