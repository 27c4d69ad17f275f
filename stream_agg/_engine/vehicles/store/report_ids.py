"""The report id of each plot, kept so that a picture can hold them all without touching any."""

from bisect import bisect_left
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain

import numpy as np

from stream_agg._engine.encoding.texts import Texts, join_texts, pack_texts


@dataclass
class _IdArrival:
    ids: list[str]

    @cached_property
    def packed(self) -> Texts:
        """Made once, for all the pictures that show them."""
        return pack_texts(self.ids)


@dataclass
class ReportIds:
    """Ids stay in the list that they arrived in. A place holds a running number into those."""

    numbers: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    _arrivals: dict[int, _IdArrival] = field(default_factory=dict)  # by their first number
    _in_use: dict[int, int] = field(default_factory=dict)
    _next: int = 0

    def add(self, ids: list[str]) -> int:
        """Returns the number of the first. The others' follow."""
        first, self._next = self._next, self._next + len(ids)
        self._arrivals[first], self._in_use[first] = _IdArrival(ids), len(ids)
        return first

    def at(self, places: np.ndarray) -> list[str]:
        if not len(places):
            return []
        everything = list(chain.from_iterable(each.ids for each in self._arrivals.values()))
        return [everything[index] for index in self._indices(self.numbers[places]).tolist()]

    def packed(self) -> tuple[Texts, np.ndarray]:
        """Every id, and the index among them of each place's, if it has one."""
        texts = join_texts([each.packed for each in self._arrivals.values()])
        return texts, self._indices(self.numbers)

    def _indices(self, numbers: np.ndarray) -> np.ndarray:
        """Into all arrivals, end to end."""
        firsts = np.array(list(self._arrivals))
        starts = np.cumsum([0, *(len(arrival.ids) for arrival in self._arrivals.values())])
        shifts = starts[:-1] - firsts
        if (shifts == shifts[0]).all():
            return numbers + shifts[0]
        return numbers + shifts[np.searchsorted(firsts, numbers, "right") - 1]

    def release(self, numbered: np.ndarray) -> list[str]:
        """Forget the ids with these numbers, which are sorted in place, and return them."""
        numbered.sort()
        numbers, start = numbered.tolist(), 0
        found: list[str] = []
        emptied = []
        for first, arrival in self._arrivals.items():
            ids, end = arrival.ids, bisect_left(numbers, first + len(arrival.ids), start)
            whole = end - start == len(ids)
            found += ids if whole else [ids[number - first] for number in numbers[start:end]]
            self._in_use[first] -= end - start
            if not self._in_use[first]:
                emptied.append(first)
            if (start := end) == len(numbers):
                break
        for first in emptied:
            del self._arrivals[first], self._in_use[first]
        return found

    def frozen(self) -> "ReportIds":
        """A copy to read from, whatever happens to this one."""
        return ReportIds(self.numbers.copy(), self._arrivals.copy())

    def followed_by(self, ids: list[str]) -> "ReportIds":
        """A copy to read from, with these ids at the places after its last."""
        first = max((start + len(own.ids) for start, own in self._arrivals.items()), default=0)
        numbers = np.append(self.numbers, first + np.arange(len(ids)))
        return ReportIds(numbers, {**self._arrivals, first: _IdArrival(ids)})
