"""What turns the number that the engine has for an entity into the one in its id.

As a rule the two are the same. They differ once this engine has taken over pictures that another
release or configuration published: see `succession`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

NO_NUMBER = -1


@dataclass(frozen=True)
class Era:
    # It says when the area began, so that one that is forgotten and returns reuses no id.
    mark: str
    # For each level, two rows: the engine's numbers, rising, and the published ones that they keep.
    kept: Mapping[str, np.ndarray] = field(default_factory=dict)
    shift: int = 0  # added to every other number, to clear all that were ever published

    def affixes(self, level: str) -> tuple[str, str]:
        return f"{level}-", f".{self.mark}"

    def shown(self, level: str, numbers: np.ndarray) -> np.ndarray:
        if level not in self.kept:
            return numbers + self.shift if self.shift else numbers
        own, published = self.kept[level]
        at = np.minimum(own.searchsorted(numbers), len(own) - 1)
        return np.where(own[at] == numbers, published[at], numbers + self.shift)

    def number_of(self, level: str, id_: str) -> int | None:
        """The engine's own. None if the id is not of this level and era."""
        start, end = self.affixes(level)
        digits = id_.removeprefix(start).removesuffix(end)
        if not (digits.isdecimal() and len(digits) < 18 and id_ == f"{start}{int(digits)}{end}"):
            return None
        own, published = self.kept.get(level, np.zeros((2, 0), np.int64))
        if len(found := own[published == int(digits)]):
            return int(found[0])
        number = int(digits) - self.shift
        return NO_NUMBER if number < 0 or number in own else number

    def state(self) -> dict[str, Any]:
        return {"kept": dict(self.kept), "shift": self.shift}
