"""Strings in a form that kernels read."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_agg._compiled import kernel
from stream_agg._compiled.memory import SHORT_BYTES

NO_TEXT = -1

_NEWLINE = ord("\n")
IS_ESCAPED = np.array([byte < 32 or byte in b'"\\' for byte in range(256)])  # in JSON


class Texts(NamedTuple):
    """Text i is `data[edges[i] : edges[i + 1]]`, in UTF-8. SHORT_BYTES follow the last."""

    data: np.ndarray
    edges: np.ndarray
    plain: bool  # whether JSON escapes nothing in them


NO_TEXTS = Texts(np.zeros(0, np.uint8), np.zeros(1, np.int64), True)


def pack_texts(texts: Sequence[str]) -> Texts:
    return extended(NO_TEXTS, 0, texts)


# For the few names that come in picture after picture, as a tuple.
pack_names = lru_cache(maxsize=1024)(pack_texts)


def extended(packed: Texts, count: int, texts: Sequence[str]) -> Texts:
    """The first `count` and then these. It uses spare room, and leaves the first as they are."""
    lines = np.frombuffer("\n".join([*texts, ""]).encode(), np.uint8)
    (data, edges, plain), end, total = packed, packed.edges.item(count), count + len(texts)
    if end + len(lines) + SHORT_BYTES > len(data):
        data = np.concatenate([data[:end], np.empty(end + len(lines) + SHORT_BYTES, np.uint8)])
    if total >= len(edges):
        edges = np.concatenate([edges[: count + 1], np.empty(total, np.int64)])
    if not _close_up(lines, data, edges, count, total):
        encoded, plain = list(map(str.encode, texts)), False
        edges[count : total + 1] = np.cumsum([end, *map(len, encoded)])
        data[end : edges[total]] = np.frombuffer(b"".join(encoded), np.uint8)
    return Texts(data, edges, plain)


@kernel
def _close_up(
    lines: np.ndarray, data: np.ndarray, edges: np.ndarray, count: int, total: int
) -> bool:
    """Append the lines without their ends. Returns whether they prove to be plain."""
    end = edges[count]
    for at in range(len(lines)):
        if not IS_ESCAPED[lines[at]]:
            data[end], end = lines[at], end + 1
        elif lines[at] == _NEWLINE and count < total:
            edges[count + 1], count = end, count + 1
        else:
            return False
    return True
