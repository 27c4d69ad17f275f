"""Tells a feed that has moved to another time from devices with wrong clocks, and from wild times.

Nothing in one report can say which it is. So reports far from the clock are held here. The clock
goes to them if its own devices have moved there, if those have fallen silent, or if the held ones
outvote them while it is still in doubt. Otherwise reports on the clock refute them.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from stream_agg._engine.time.devices import FAR_S, Device, Roster, is_rollover, outvotes
from stream_agg._model.config import Window
from stream_agg._model.reports import ReportBatch

_TO_START, _TO_JUMP, _TO_JUMP_FAR = 4, 8, 50
_REFUTING, _REFUTING_LATE = 5, 1_000
_MOST_HELD = 20_000
_JUDGED_EVERY = 64  # reports, since a verdict costs in proportion to what is held
_SUSPECT_WINDOWS = 10  # of silence, before a device that was wrong may have the clock


class Standing(NamedTuple):
    """The clock that held reports are judged against."""

    time: float
    cutoff: float
    roster: Roster


class _Cluster(NamedTuple):
    """Held reports with no gap of a window between their times."""

    first: float  # tick
    last: float
    reports: int
    devices: set[Device]


@dataclass
class Quarantine:
    window: Window
    on_clock: int = 0  # reports that were on the clock meanwhile
    at_front: int = 0  # those of them that were no stragglers
    waited_s: float = 0.0
    held_at_front: int = 0  # how many were held when the last of those came
    began: float | None = None  # the clock, when the first was held
    devices: set[Device] = field(default_factory=set)
    _runs: list[tuple[ReportBatch, range]] = field(default_factory=list)
    _times: list[float] = field(default_factory=list)
    _by_tick: Counter[float] = field(default_factory=Counter)
    _devices_by_tick: dict[float, set[Device]] = field(default_factory=lambda: defaultdict(set))

    def __len__(self) -> int:
        return len(self._times)

    def add(self, batch: ReportBatch, row: int) -> None:
        goes_on = self._runs and self._runs[-1][0] is batch and self._runs[-1][1].stop == row
        self._runs.append((batch, range(self._runs.pop()[1].start if goes_on else row, row + 1)))
        self._times.append(float(batch.time[row]))
        tick, device = self._tick_of(self._times[-1]), (batch.sensors[row], batch.tracks[row])
        self._by_tick[tick] += 1
        self._devices_by_tick[tick].add(device)
        self.devices.add(device)

    def note_on_clock(self, at_front: bool) -> None:
        self.on_clock += 1
        if at_front:
            self.at_front, self.held_at_front = self.at_front + 1, len(self)

    def reports(self) -> list[ReportBatch]:
        return [batch.take(slice(rows.start, rows.stop)) for batch, rows in self._runs]

    def refuted(self, clock: Standing) -> bool:
        if self.on_clock >= _REFUTING_LATE or len(self) >= _MOST_HELD:
            return True
        if self.at_front < _REFUTING:
            return False
        # Strangers get a window in which to show that they are more.
        roster = clock.roster
        strangers = any(d not in roster.heard and d not in roster.suspects for d in self.devices)
        in_time = self.began is not None and clock.time - self.began < self.window.length_s
        return not (strangers and in_time and self._in_doubt(clock, self._times[0]))

    def confirmed(self, clock: Standing | None) -> float | None:
        """Where the clock should go, once most of them agree and their time is seen to run."""
        count, new_tick = len(self), self._by_tick[self._tick_of(self._times[-1])] == 1
        due = count <= _JUDGED_EVERY or new_tick or not count % _JUDGED_EVERY
        full = count >= _MOST_HELD
        if count < _TO_START or not (due or full):
            return None
        middle, agreeing, span = self._consensus(clock)
        if clock is None:
            return self._start() if full or (agreeing >= _TO_START and span > 0) else None
        if (time := self._by_vote(clock)) is not None:
            return time
        enough = _TO_JUMP_FAR if abs(middle - clock.time) > FAR_S else _TO_JUMP
        runs = agreeing >= max(enough, self.on_clock) and span > 1.5 * self.window.tick_s
        if not (runs or full) or not self._may_go(clock, middle):
            return None
        taken = self._moved(clock) or self._outlasted(clock, middle) or (full and not self.at_front)
        return self._first_sound_time(clock) if taken else None

    def verdict(self, clock: Standing | None) -> float | None:
        """Where the clock should go, if anywhere, when no more reports are coming."""
        if clock is None:
            return self._start()
        if (time := self._by_vote(clock)) is not None:
            return time
        middle, agreeing, span = self._consensus(clock)
        enough = abs(middle - clock.time) <= FAR_S or agreeing >= (_TO_START if span else _TO_JUMP)
        if agreeing < self.at_front or not enough or not self._may_go(clock, middle):
            return None
        unopposed = not self.at_front and middle > clock.cutoff and not self._all_suspect(clock)
        taken = unopposed or self._moved(clock) or self._outlasted(clock, middle)
        return self._first_sound_time(clock) if taken else None

    def patience_s(self, clock: Standing | None) -> float:
        """How long to wait for more in a quiet feed."""
        if clock is None:
            return self.window.tick_s
        middle, agreeing, _ = self._consensus(clock)
        likely = agreeing >= _TO_START and abs(middle - clock.time) <= FAR_S and self._moved(clock)
        return min(2 * self.window.tick_s, self.window.length_s) if likely else self.window.length_s

    def _moved(self, clock: Standing) -> bool:
        """Whether most of the clock's own devices are here."""
        own = clock.roster.since(clock.cutoff)
        return 2 * len(own & self.devices) > len(own) if own else not self._all_suspect(clock)

    def _outlasted(self, clock: Standing, middle: float) -> bool:
        """Whether their time has run for a window with no word from the clock's devices."""
        alone = [t for t in self._times[self.held_at_front :] if self._near(t, middle, clock)]
        windows = _SUSPECT_WINDOWS if self._all_suspect(clock) else 1
        return bool(alone) and max(alone) - min(alone) >= windows * self.window.length_s

    def _all_suspect(self, clock: Standing) -> bool:
        return self.devices <= clock.roster.suspects.keys()

    def _is_young(self, clock: Standing) -> bool:
        return (self.began or clock.time) - clock.roster.began <= self.window.length_s

    def _may_go(self, clock: Standing, time: float) -> bool:
        """Behind an old clock and within a week of it, reports are merely late."""
        return time > clock.cutoff or time < clock.time - FAR_S or self._is_young(clock)

    def _in_doubt(self, clock: Standing, time: float) -> bool:
        return self._is_young(clock) or clock.roster.lone or is_rollover(time - clock.time)

    def _by_vote(self, clock: Standing) -> float | None:
        own = clock.roster.since(clock.cutoff)
        ran_s = clock.time - (self.began or clock.time)
        for cluster in self._clusters():
            span = cluster.last - cluster.first
            least = 2 if is_rollover(cluster.last - clock.time) else _TO_START
            if cluster.reports < least or not span or not self._in_doubt(clock, cluster.last):
                continue
            if not self._may_go(clock, cluster.last):
                # Not a backlog, which runs faster than the clock, nor a trickle of late reports.
                in_step = self.at_front >= 3 and span / 2 <= ran_s <= 2 * span
                if not in_step or cluster.reports < self.on_clock:
                    continue
            # Unopposed, those ahead may follow on earlier ones that the clock must not pass over.
            elif cluster.last > clock.cutoff and not self.at_front:
                continue
            strangers = cluster.devices - own
            if own and strangers and outvotes(cluster.last, strangers, clock.time, own):
                return self._first_in(cluster)
        return None

    def _start(self) -> float:
        """The time of most reports, unless other devices that speak meanwhile outvote it."""
        time, clusters = self._first_sound_time(None), self._clusters()
        chosen = next(c for c in clusters if c.first <= self._tick_of(time) <= c.last)
        for rival in clusters:
            # Receivers that give no names count as one device, but a rollover tells them apart.
            apart = rival.devices.isdisjoint(chosen.devices) or is_rollover(rival.last - time)
            if rival.first == rival.last or not apart:
                continue
            after = self._times[self._times.index(self._first_in(rival)) :]
            opposed = any(chosen.first <= self._tick_of(t) <= chosen.last for t in after)
            if (opposed or abs(rival.first - time) > FAR_S) and outvotes(
                rival.last, rival.devices, chosen.last, chosen.devices
            ):
                chosen, time = rival, self._first_in(rival)
        return time

    def _first_in(self, cluster: _Cluster) -> float:
        return next(t for t in self._times if cluster.first <= self._tick_of(t) <= cluster.last)

    def _first_sound_time(self, clock: Standing | None) -> float:
        """The earliest arrival that is in line with the others."""
        middle = self._consensus(clock)[0]
        ticks = ((time, self._tick_of(time)) for time in self._times)
        return next(
            time
            for time, tick in ticks
            if self._near(tick, middle, clock) and tick - middle <= self.window.length_s
        )

    def _tick_of(self, time: float) -> float:
        return -(-time // self.window.tick_s) * self.window.tick_s

    def _near(self, time: float, middle: float, clock: Standing | None) -> bool:
        same_side = clock is None or (time > clock.cutoff) == (middle > clock.cutoff)
        return same_side and abs(time - middle) <= FAR_S

    def _clusters(self) -> list[_Cluster]:
        groups: list[list[float]] = []
        for tick in sorted(self._by_tick):
            if groups and tick - groups[-1][-1] <= self.window.length_s:
                groups[-1].append(tick)
            else:
                groups.append([tick])
        return [
            _Cluster(
                ticks[0],
                ticks[-1],
                sum(self._by_tick[tick] for tick in ticks),
                set().union(*(self._devices_by_tick[tick] for tick in ticks)),
            )
            for ticks in groups
        ]

    def _consensus(self, clock: Standing | None) -> tuple[float, int, float]:
        """The median tick, how many reports are near it, and how much time those span."""
        ticks, passed, middle = sorted(self._by_tick), 0, 0.0
        for middle in ticks:
            passed += self._by_tick[middle]
            # Between 1970 and a real time, take the later; between that and next year, the earlier.
            if 2 * passed > len(self) or (2 * passed == len(self) and middle > 52 * FAR_S):
                break
        near = [tick for tick in ticks if self._near(tick, middle, clock)]
        return middle, sum(self._by_tick[tick] for tick in near), near[-1] - near[0]
