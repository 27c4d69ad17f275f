"""Strings in a form that kernels read."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

NO_TEXT = -1


class Texts(NamedTuple):
    """Text i is `data[edges[i] : edges[i + 1]]`, in UTF-8."""

    data: np.ndarray
    edges: np.ndarray


def pack_texts(texts: Sequence[str]) -> Texts:
    whole = "".join(texts)
    sizes = map(len, texts if whole.isascii() else map(str.encode, texts))
    edges = np.zeros(len(texts) + 1, np.int64)
    np.fromiter(sizes, np.int64, len(texts)).cumsum(out=edges[1:])
    return Texts(np.frombuffer(bytearray(whole, "utf-8"), np.uint8), edges)


def join_texts(parts: Sequence[Texts]) -> Texts:
    edges, size = [np.zeros(1, np.int64)], 0
    for part in parts:
        edges.append(part.edges[1:] + size)
        size += len(part.data)
    data = np.concatenate([np.zeros(0, np.uint8), *(part.data for part in parts)])
    return Texts(data, np.concatenate(edges))


class Vocabulary(list[str]):
    """Texts that are being gathered for a kernel, which knows each by its index."""

    def add(self, texts: Iterable[str]) -> int:
        """The index of the first."""
        first = len(self)
        self.extend(texts)
        return first
