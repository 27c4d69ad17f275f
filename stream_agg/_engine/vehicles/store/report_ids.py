"""The report id of each plot, kept so that a picture can hold them all without touching any."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class ReportIds:
    """Ids stay in the array that they arrived in. A place holds a running number into those."""

    numbers: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    _arrivals: dict[int, np.ndarray] = field(default_factory=dict)  # by their first number
    _in_use: dict[int, int] = field(default_factory=dict)
    _next: int = 0

    def put(self, places: np.ndarray, ids: np.ndarray) -> None:
        self.numbers[places] = self._next + np.arange(len(ids))
        self._arrivals[self._next], self._in_use[self._next] = ids, len(ids)
        self._next += len(ids)

    def at(self, places: np.ndarray) -> list[str]:
        if not len(places):
            return []
        firsts = np.array(list(self._arrivals))
        numbers = self.numbers[places]
        which = np.searchsorted(firsts, numbers, "right") - 1
        starts = np.cumsum([0, *map(len, self._arrivals.values())])
        everything = np.concatenate(list(self._arrivals.values()))
        return everything[numbers - firsts[which] + starts[which]].tolist()

    def release(self, places: np.ndarray) -> list[str]:
        """Forget these places' ids, and return them in any order."""
        numbers, found = np.sort(self.numbers[places]), []
        firsts = list(self._arrivals)
        edges = [*np.searchsorted(numbers, firsts).tolist(), len(numbers)]
        for first, start, end in zip(firsts, edges, edges[1:], strict=False):
            if end > start:
                found += self._arrivals[first][numbers[start:end] - first].tolist()
                self._in_use[first] -= end - start
                if not self._in_use[first]:
                    del self._arrivals[first], self._in_use[first]
        return found

    def frozen(self) -> "ReportIds":
        """A copy to read from, whatever happens to this one."""
        return ReportIds(self.numbers.copy(), dict(self._arrivals))

    def followed_by(self, ids: list[str]) -> "ReportIds":
        """A copy to read from, with these ids at the places after its last."""
        first = max((start + len(own) for start, own in self._arrivals.items()), default=0)
        numbers = np.append(self.numbers, first + np.arange(len(ids)))
        return ReportIds(numbers, {**self._arrivals, first: np.array(ids, object)})
