"""Tells a feed that has moved to another time from a few reports with wild times.

Nothing in one report can say which it is. So reports far from the clock are held here, until more
like them confirm the jump or reports on the clock refute it.
"""

from collections import Counter
from dataclasses import dataclass, field

from stream_agg._model.reports import ReportBatch

FAR_S = 7 * 86_400.0

_TO_START, _TO_JUMP, _TO_JUMP_FAR = 4, 8, 50
_REFUTING, _REFUTING_LATE = 5, 1_000
_MOST_HELD = 20_000


@dataclass
class Quarantine:
    tick_s: float
    on_clock: int = 0  # reports that were on the clock meanwhile
    at_front: int = 0  # those of them that were no stragglers
    waited_s: float = 0.0
    _runs: list[tuple[ReportBatch, range]] = field(default_factory=list)
    _times: list[float] = field(default_factory=list)
    _by_tick: Counter[float] = field(default_factory=Counter)

    def __len__(self) -> int:
        return len(self._times)

    def add(self, batch: ReportBatch, row: int) -> None:
        goes_on = self._runs and self._runs[-1][0] is batch and self._runs[-1][1].stop == row
        self._runs.append((batch, range(self._runs.pop()[1].start if goes_on else row, row + 1)))
        self._times.append(float(batch.time[row]))
        self._by_tick[self._tick_of(self._times[-1])] += 1

    def reports(self) -> list[ReportBatch]:
        return [batch.take(slice(rows.start, rows.stop)) for batch, rows in self._runs]

    @property
    def refuted(self) -> bool:
        return self.at_front >= _REFUTING or self.on_clock >= _REFUTING_LATE

    def confirmed(self, clock: float | None) -> bool:
        """Whether most of them agree, and their time is seen to run."""
        if len(self) < _TO_START:
            return False
        if len(self) >= _MOST_HELD:
            return True
        middle, agreeing, span = self._consensus()
        if clock is None:
            return agreeing >= _TO_START and span > 0
        enough = _TO_JUMP_FAR if abs(middle - clock) > FAR_S else _TO_JUMP
        return agreeing >= max(enough, self.on_clock) and span > 1.5 * self.tick_s

    def credible(self, clock: float | None) -> bool:
        """The verdict when no more reports are coming."""
        if clock is None:
            return True
        middle, agreeing, span = self._consensus()
        if agreeing < self.at_front:
            return False
        return abs(middle - clock) <= FAR_S or agreeing >= (_TO_START if span > 0 else _TO_JUMP)

    def patience_s(self, clock: float | None, length_s: float) -> float:
        """How long to wait for more in a quiet feed."""
        if clock is None:
            return self.tick_s
        middle, agreeing, _ = self._consensus()
        likely = agreeing >= _TO_START and abs(middle - clock) <= FAR_S
        return min(2 * self.tick_s, length_s) if likely else length_s

    def first_sound_time(self, length_s: float) -> float:
        """Where the clock should go: to the earliest arrival that is in line with the others."""
        middle = self._consensus()[0]
        return next(t for t in self._times if -FAR_S <= self._tick_of(t) - middle <= length_s)

    def _tick_of(self, time: float) -> float:
        return -(-time // self.tick_s) * self.tick_s

    def _consensus(self) -> tuple[float, int, float]:
        """The median tick, how many reports are near it, and how much time those span."""
        ticks, passed, middle = sorted(self._by_tick), 0, 0.0
        for middle in ticks:
            passed += self._by_tick[middle]
            # Between 1970 and a real time, take the later; between that and next year, the earlier.
            if 2 * passed > len(self) or (2 * passed == len(self) and middle > 52 * FAR_S):
                break
        near = [tick for tick in ticks if abs(tick - middle) <= FAR_S]
        return middle, sum(self._by_tick[tick] for tick in near), near[-1] - near[0]
