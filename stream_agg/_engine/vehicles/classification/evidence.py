"""Numbers for the things that reports repeat: sensors, and kinds of type evidence."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from stream_agg._model.config import Vehicles
from stream_agg._model.reports import Evidence

FOCAL_SETS = 8  # of a longer list, the lightest go to "anything" when belief is reckoned
# Even a mass of 1 leaves this much, or one wrong call would make a weight of conflict infinite.
_LEAST_PLAUSIBILITY = 1e-3


def grown(array: np.ndarray, length: int) -> np.ndarray:
    larger = np.zeros((length, *array.shape[1:]), array.dtype)
    # As bytes, records are copied at once rather than field by field.
    plain = np.uint8 if array.dtype.names else array.dtype
    larger.view(plain)[: len(array.view(plain))] = array.view(plain)
    return larger


class Numbering:
    """Gives each value a small number, and takes back the numbers that nothing uses any more."""

    def __init__(self, values: Sequence[Any]) -> None:
        """Number 0 is for good; at any other, None marks a free number."""
        self.values = list(values)
        self._numbers = {v: i for i, v in enumerate(self.values) if i == 0 or v is not None}
        self._free = [i for i in range(len(self.values) - 1, 0, -1) if self.values[i] is None]

    def number(self, values: Sequence[Hashable]) -> tuple[np.ndarray, list[int]]:
        """Each value's number, and the numbers that are new."""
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
        position = {name: i for i, name in enumerate(vehicles.types)}
        self._members = {name: [i] for name, i in position.items()}
        for name, members in vehicles.classes.items():
            self._members[name] = [position[member] for member in members]
        self.kinds = Numbering(kinds)
        self.contours = np.ones((len(kinds), len(position)))
        self.masses = np.zeros((len(kinds), FOCAL_SETS))
        self.sets = np.zeros((len(kinds), FOCAL_SETS, len(position)), np.bool_)
        self.sizes = np.zeros((len(kinds), FOCAL_SETS), np.int64)
        for number, evidence in enumerate(kinds):
            self._fill(number, evidence or ())

    def number(self, evidence: Sequence[Evidence]) -> np.ndarray:
        # Masses are rounded as beliefs are, or a classifier would make a new kind of every report.
        rounded = {
            given: tuple((names, round(mass, 3)) for names, mass in given)
            for given in dict.fromkeys(evidence)
        }
        exact = all(given == kind for given, kind in rounded.items())
        numbers, new = self.kinds.number(evidence if exact else [rounded[e] for e in evidence])
        if len(self.kinds.values) > len(self.contours):
            room = 2 * len(self.kinds.values)
            self.contours, self.masses = grown(self.contours, room), grown(self.masses, room)
            self.sets, self.sizes = grown(self.sets, room), grown(self.sizes, room)
        for number in new:
            self._fill(number, self.kinds.values[number])
        return numbers

    def _fill(self, number: int, evidence: Evidence) -> None:
        self.masses[number], self.sets[number] = 0, False
        known = [e for e in evidence if e[0] and all(name in self._members for name in e[0])]
        contour = np.full(self.contours.shape[1], 1 - sum(mass for _, mass in known))
        for slot, (names, mass) in enumerate(sorted(known, key=lambda entry: -entry[1])):
            members = list({member for name in names for member in self._members[name]})
            contour[members] += mass
            if slot < FOCAL_SETS:
                self.masses[number, slot], self.sets[number, slot, members] = mass, True
        self.sizes[number] = self.sets[number].sum(axis=1)
        contour = np.maximum(contour, _LEAST_PLAUSIBILITY)
        self.contours[number] = contour / contour.mean()
