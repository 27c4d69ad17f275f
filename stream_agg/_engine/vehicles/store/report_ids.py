"""The report id of each plot, kept so that a picture can hold them all without touching any."""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_agg._engine.encoding.texts import NO_TEXTS, Texts, extended

_SPARE = 256  # ids
_packing = threading.Lock()


class _IdLog:
    """It only ever grows, so what a picture refers to stays where it is."""

    def __init__(self, ids: list[str]) -> None:
        self.ids = ids
        self._packed, self._count = NO_TEXTS, 0

    def packed(self) -> Texts:
        """Each is packed once, for all the pictures that show it, on whichever thread asks."""
        with _packing:
            if new := self.ids[self._count :]:
                self._packed = extended(self._packed, self._count, new)
                self._count += len(new)
            return self._packed

    def followed_by(self, ids: list[str]) -> "_IdLog":
        """Another log, which need not pack this one's ids again. For the thread that adds them."""
        other, (data, edges, plain) = _IdLog(self.ids + ids), self.packed()
        other._packed, other._count = Texts(data.copy(), edges.copy(), plain), len(self.ids)
        return other


class FrozenIds(NamedTuple):
    log: _IdLog
    numbers: np.ndarray  # each place's index in the log

    def followed_by(self, ids: list[str]) -> "FrozenIds":
        """With these ids at the places after its last."""
        log = self.log.followed_by(ids)
        more = np.arange(len(log.ids) - len(ids), len(log.ids), dtype=np.int32)
        return FrozenIds(log, np.append(self.numbers, more))


class ReportIds:
    def __init__(self) -> None:
        self.numbers = np.zeros(0, np.int32)  # each place's index in the log
        self._log = _IdLog([])

    def add(self, ids: Sequence[str]) -> int:
        """Returns the number of the first. The others' follow."""
        log = self._log.ids
        log += ids
        return len(log) - len(ids)

    def at(self, places: np.ndarray) -> list[str]:
        log = self._log.ids
        return [log[number] for number in self.numbers[places].tolist()]

    def is_mostly_unused(self, in_use: int) -> bool:
        return len(self._log.ids) > 3 * in_use + _SPARE

    def keep_only(self, places: np.ndarray) -> None:
        self._log = _IdLog(self.at(places))
        self.numbers[places] = np.arange(len(places))

    def frozen(self) -> FrozenIds:
        """A copy to read from, whatever happens to this one."""
        return FrozenIds(self._log, self.numbers.copy())
