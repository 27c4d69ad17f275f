"""Pieces of evidence, and the conflict between them (section 2.1)."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

_MOST_CONFLICT = 1 - 1e-9  # a conflict of 1 would weigh infinitely


@dataclass(frozen=True)
class Sighting:
    """`count` things, each of one of `types`, believed with `mass`.

    `candidates` names the units that they may belong to, where anything is known of that.
    """

    types: Collection[str]
    count: int = 1
    mass: float = 0.9
    candidates: Collection[Hashable] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "types", name_set(self.types, "types"))
        if self.candidates is not None:
            object.__setattr__(self, "candidates", name_set(self.candidates, "candidates"))
        check_count(self.count, "count")
        check_mass(self.mass, "mass")


def name_set(names: Collection[Hashable], place: str) -> frozenset:
    """A plain string is one name, not a set of letters."""
    try:
        found = frozenset([names] if isinstance(names, str) else names)
    except TypeError:
        raise ValueError(f"{place}: expected a set of names, not {names!r}") from None
    if not found:
        raise ValueError(f"{place}: give at least one name")
    return found


def check_mass(mass: object, place: str) -> None:
    if not isinstance(mass, Real) or not 0 <= float(mass) <= 1:
        raise ValueError(f"{place}: expected a number from 0 to 1, not {mass!r}")


def check_count(count: object, place: str) -> None:
    if not isinstance(count, Integral) or int(count) < 1:
        raise ValueError(f"{place}: expected a whole number of at least 1, not {count!r}")


def incidence(sets: Sequence[Collection[Hashable]]) -> np.ndarray:
    """A row for each set, and a column for each name that occurs: 1 where the set holds it."""
    columns: dict[Hashable, int] = {}
    cells = [
        (row, columns.setdefault(name, len(columns)))
        for row, names in enumerate(sets)
        for name in names
    ]
    table = np.zeros((len(sets), len(columns)), np.float32)
    table[[row for row, _ in cells], [column for _, column in cells]] = 1
    return table


def disjoint(sets: Sequence[Collection[Hashable] | None]) -> np.ndarray:
    """δ of |A_i ∩ A_j|: which pairs share no name. None, or no name at all, rules nothing out."""
    table = incidence([names or () for names in sets])
    says_something = table.any(axis=1)
    return (table @ table.T == 0) & np.outer(says_something, says_something)


def weight_of_conflict(conflict: np.ndarray) -> np.ndarray:
    """−log(1 − c), so that the weights of independent conflicts add up."""
    return -np.log1p(-np.minimum(conflict, _MOST_CONFLICT))
