"""Numbers for the things that reports repeat: sensors, and kinds of type evidence."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from stream_agg._model.config import Vehicles
from stream_agg._model.reports import Evidence

FOCAL_SETS = 8  # of a longer list, the lightest go to "anything" when belief is reckoned
# Even a mass of 1 leaves this much, or one wrong call would make a weight of conflict infinite.
_LEAST_PLAUSIBILITY = 1e-3
_FIRST_KINDS = 16


def grown(array: np.ndarray, length: int, make: Callable[..., np.ndarray] = np.zeros) -> np.ndarray:
    larger = make((length, *array.shape[1:]), array.dtype)
    # As bytes, records are copied at once rather than field by field.
    if array.dtype.names and len(array):
        larger[: len(array)].view(np.uint8)[:] = array.view(np.uint8)
    elif len(array):
        larger[: len(array)] = array
    return larger


class Numbering:
    """Gives each value a small number, and takes back the numbers that nothing uses any more."""

    def __init__(self, values: Sequence[Any]) -> None:
        """Number 0 is for good; at any other, None marks a free number."""
        self.values = list(values)
        self._numbers = {v: i for i, v in enumerate(self.values) if i == 0 or v is not None}
        self._free = [i for i in range(len(self.values) - 1, 0, -1) if self.values[i] is None]

    def known(self, values: Sequence[Hashable]) -> np.ndarray | None:
        """Each value's number, if all have one."""
        try:
            return np.fromiter(map(self._numbers.__getitem__, values), np.int64, len(values))
        except KeyError:
            return None

    def number(self, values: Sequence[Hashable]) -> tuple[np.ndarray, list[int]]:
        """Each value's number, and the numbers that are new."""
        if (numbers := self.known(values)) is not None:
            return numbers, []
        new = []
        for value in dict.fromkeys(values):
            if value not in self._numbers:
                if not self._free:
                    self._free.append(len(self.values))
                    self.values.append(None)
                new.append(self._free.pop())
                self._numbers[value], self.values[new[-1]] = new[-1], value
        return np.fromiter(map(self._numbers.__getitem__, values), np.int64, len(values)), new

    def __len__(self) -> int:
        return len(self._numbers)

    def keep_only(self, used: Iterable[int]) -> None:
        kept = {0, *used}
        Numbering.__init__(self, [v if i in kept else None for i, v in enumerate(self.values)])


class EvidenceTable:
    """Each kind of evidence as arrays over the configured types. Kind 0 says nothing."""

    def __init__(self, vehicles: Vehicles, kinds: Sequence[Evidence | None] = ((),)) -> None:
        self._frame = tuple(vehicles.types), tuple(vehicles.classes.items())
        self.kinds = Numbering(kinds)
        room, types = max(len(kinds), _FIRST_KINDS), len(vehicles.types)
        self.contours, self.masses = np.zeros((room, types)), np.zeros((room, FOCAL_SETS))
        self.sets = np.zeros((room, FOCAL_SETS, types), np.bool_)
        self.sizes = np.zeros((room, FOCAL_SETS), np.int64)
        for number, evidence in enumerate(kinds):
            self._fill(number, evidence or ())

    def number(self, evidence: Sequence[Evidence]) -> np.ndarray:
        if (numbers := self.kinds.known(evidence)) is not None:
            return numbers
        ever_used = len(self.kinds.values)
        numbers, new = self.kinds.number(list(map(_rounded, evidence)))
        room = len(self.contours)
        # Earlier pictures may yet read what a number used to mean, so that too takes new arrays.
        if len(self.kinds.values) > room or min(new, default=ever_used) < ever_used:
            room = room if len(self.kinds.values) <= room else 2 * len(self.kinds.values)
            self.contours, self.masses = grown(self.contours, room), grown(self.masses, room)
            self.sets, self.sizes = grown(self.sets, room), grown(self.sizes, room)
        for number in new:
            self._fill(number, self.kinds.values[number])
        return numbers

    def _fill(self, number: int, evidence: Evidence) -> None:
        rows = _as_arrays(evidence, *self._frame)
        self.contours[number], self.masses[number], self.sets[number], self.sizes[number] = rows


@lru_cache(maxsize=4096)
def _rounded(evidence: Evidence) -> Evidence:
    """As beliefs are, or a classifier would make a new kind of every report."""
    rounded = tuple((names, round(mass, 3)) for names, mass in evidence)
    return evidence if rounded == evidence else rounded  # the same object is quicker to find


@lru_cache(maxsize=4096)
def _as_arrays(
    evidence: Evidence, types: tuple[str, ...], classes: tuple[tuple[str, tuple[str, ...]], ...]
) -> tuple[np.ndarray, ...]:
    """One kind's row of each array of the table."""
    members_of = {name: (name,) for name in types} | dict(classes)
    masses, sets = np.zeros(FOCAL_SETS), np.zeros((FOCAL_SETS, len(types)), np.bool_)
    known = [e for e in evidence if e[0] and all(name in members_of for name in e[0])]
    contour = np.full(len(types), 1.0 - sum(mass for _, mass in known))
    for slot, (names, mass) in enumerate(sorted(known, key=lambda entry: -entry[1])):
        members = list({types.index(member) for name in names for member in members_of[name]})
        contour[members] += mass
        if slot < FOCAL_SETS:
            masses[slot], sets[slot, members] = mass, True
    contour = np.maximum(contour, _LEAST_PLAUSIBILITY)
    return contour / contour.mean(), masses, sets, sets.sum(axis=1)
