"""How many vehicles each unit has, all the way down, and how many its template gives it."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_agg._compiled import kernel
from stream_agg._engine.units.energy.scene import NONE
from stream_agg._engine.units.energy.tables import LevelSpec
from stream_agg._engine.units.level import Grouping

_REAL = 0.5


class Strengths(NamedTuple):
    names: tuple[str, ...]  # the vehicles' types and classes
    counts: np.ndarray  # (units, names + 1); the last column is for vehicles of no type
    full: np.ndarray  # by template


def strengths(
    specs: Sequence[LevelSpec],
    levels: Sequence[Grouping],
    types: np.ndarray,
    names: tuple[str, ...],
) -> Iterator[Strengths]:
    """For each level. `types` has each vehicle's index into `names`, or NONE."""
    counts = np.zeros((len(types), len(names) + 1), np.int64)
    counts[np.arange(len(types)), types] = 1
    for depth, (full, level) in enumerate(zip(_full(tuple(specs)), levels, strict=True)):
        least = 0.0 if depth else _REAL
        counts = _add_up(counts, level.state.members, len(level.numbers), least)
        yield Strengths(names, counts, full)


@lru_cache(maxsize=64)
def _full(specs: tuple[LevelSpec, ...]) -> list[np.ndarray]:
    found, below = [], dict.fromkeys(specs[0].types if specs else (), 1)
    for spec in specs:
        sizes = [sum(below[name] * count for name, count in slots) for slots in spec.slots]
        below = dict(zip(spec.templates, sizes, strict=True))
        found.append(np.array(sizes, np.int64))
    return found


@kernel
def _add_up(counts: np.ndarray, members: np.ndarray, units: int, least: float) -> np.ndarray:
    total = np.zeros((units, counts.shape[1]), np.int64)
    for i in range(min(len(counts), len(members))):
        if members[i].unit != NONE and members[i].weight >= least:
            for column in range(counts.shape[1]):
                total[members[i].unit, column] += counts[i, column]
    return total
