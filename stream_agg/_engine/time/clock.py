"""An area's clock: which reports are in time, and which ticks they close.

It answers with a stream of steps, each of which the area carries out before it asks for the next.
The steps are the same wherever the input is cut into batches.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import msgspec
import numpy as np

from stream_agg._compiled import kernel
from stream_agg._engine.checkpoint import State
from stream_agg._engine.stored_reports import reports_from_state, reports_state
from stream_agg._engine.time.devices import FAR_S, Roster, is_rollover
from stream_agg._engine.time.jumps import Quarantine, Standing
from stream_agg._model.config import Window
from stream_agg._model.picture import format_time
from stream_agg._model.reports import Cause, Rejection, ReportBatch

_PROBATION = 200  # reports, until a doubtful jump can no longer be taken back


class Begin(msgspec.Struct):
    """Start afresh at the open tick."""


class Close(msgspec.Struct):
    """Make the pictures of the ticks from `first` up to, but not with, `end`."""

    first: int
    end: int
    row: int | None


class Admit(msgspec.Struct):
    reports: ReportBatch
    lateness: np.ndarray


class Refuse(msgspec.Struct):
    rejection: Rejection
    sensor: str | None
    ahead_s: float  # of the clock


Step = Begin | Close | Admit | Refuse


class Clock:
    def __init__(self, window: Window) -> None:
        self._length, self._tick = window.length_s, window.tick_s
        self._patience = max(window.length_s, window.hold_s)  # how late a report may be
        self._window, self._roster = window, Roster()
        self.latest: float | None = None  # of the admitted reports
        self.open_tick = 0
        self.reach = -math.inf  # the furthest that reports or quiet have carried it
        self._quiet_s = 0.0
        self._probation = 0
        self.held = Quarantine(self._window)

    def time_of(self, tick: int) -> float:
        return _edges(tick, self._tick, self._length)[0]

    def tick_of(self, time: float) -> int:
        """The first tick at or after a time."""
        tick = math.ceil(time / self._tick)
        return tick + (self.time_of(tick) < time) - (self.time_of(tick - 1) >= time)

    def resume(self, time: float, shown: float) -> bool:
        """A clock that is not set takes up after the last picture, if the feed is only delayed."""
        if self.latest is not None or self.held or not shown - 2 * self._length < time <= shown:
            return False
        self.latest, self.reach, self.open_tick = time, shown, self.tick_of(shown + 1e-5)
        return True

    def wait(self, seconds: float) -> Iterator[Step]:
        """Quiet moves `reach` on. Closing the ticks behind it is up to the area."""
        if self.latest is not None:
            self._quiet_s += seconds
            self.reach = max(self.reach, self.latest + self._quiet_s)
        if self.held:
            self.held.waited_s += seconds
            if self.held.waited_s >= self.held.patience_s(self._standing()):
                before, waited_s = self.latest, self.held.waited_s
                if before is None:
                    self._probation = _PROBATION
                yield from self.finish()
                if self.latest != before:
                    yield from self.wait(waited_s)

    def finish(self) -> Iterator[Step]:
        """Decide on the held reports."""
        while self.held:
            time = self.held.verdict(self._standing())
            yield from self._refute() if time is None else self._jump(time, None)

    def _standing(self) -> Standing | None:
        if self.latest is None:
            return None
        return Standing(self.latest, self.cutoff(self.open_tick), self._roster)

    def feed(self, batch: ReportBatch, rows: Sequence[int | None]) -> Iterator[Step]:
        """`rows` are what a `Close` calls the reports."""
        start = 0
        while start < len(rows):
            time, jump_to, end = batch.time.item(start), None, start + 1
            if self.latest is None or self._is_astray(batch, start, time, self.latest):
                if not self.held:
                    self.held.began = self.latest
                self.held.add(batch, start)
                jump_to, holding = self.held.confirmed(self._standing()), True
            else:
                if holding := bool(self.held):
                    self.held.note_on_clock(at_front=time >= self.latest)
                front = self._move_on(time, 0)
                if front > self.time_of(self.open_tick):
                    first, self.open_tick = self.open_tick, self.tick_of(front)
                    yield Close(first, self.open_tick, rows[start])
                end, step = self._admit(batch, start, end if holding else len(rows), front)
                yield step
            if jump_to is not None:
                yield from self._jump(jump_to, rows[start])
            elif holding and (clock := self._standing()) and self.held.refuted(clock):
                yield from self._refute()
            start = end

    def _is_astray(self, batch: ReportBatch, row: int, time: float, latest: float) -> bool:
        """Whether a report has to be held back."""
        if time > self.reach + self._length or (self._probation and time < self.reach - FAR_S):
            return True
        # The clock may be the wrong one, so a stranger far behind it is heard out.
        roster = self._roster
        return (
            time < latest - self._patience - self._tick
            and (roster.lone or latest - roster.began <= self._length)
            and (batch.sensors[row], batch.tracks[row]) not in roster.heard
        )

    def _move_on(self, time: float, reports: int) -> float:
        """Returns the latest time."""
        self._probation = max(self._probation - reports, 0)
        if self.latest is None or time > self.latest:
            self.latest, self._quiet_s, self.reach = time, 0.0, max(self.reach, time)
        return self.latest

    def _admit(self, batch: ReportBatch, start: int, most: int, front: float) -> tuple[int, Step]:
        """A report that is on the clock, with the next that need no thought, and their end."""
        tick_time, earliest = _edges(self.open_tick, self._tick, self._patience)
        if batch.time.item(start) <= earliest:
            self._move_on(front, 1)
            return start + 1, self._rejection(batch, start, front)
        if self._probation:
            earliest = max(earliest, max(self.reach, tick_time) - FAR_S)
        bounds = earliest, min(tick_time, self.reach + self._length)
        lateness, front = _run_within(batch.time, start, most, *bounds, front)
        end = start + len(lateness)
        self._move_on(front, len(lateness))
        reports = batch if len(lateness) == len(batch.time) else batch.take(slice(start, end))
        self._roster.hear(reports, tick_time, self._length)
        return end, Admit(reports, lateness)

    def cutoff(self, tick: int) -> float:
        """A tick's window holds what is later than this."""
        return _edges(tick, self._tick, self._length)[1]

    def _rejection(self, batch: ReportBatch, row: int, clock: float) -> Refuse:
        time = float(batch.time[row])
        clock = max(clock, self.time_of(self.open_tick - 1))
        if 0 <= clock - time <= FAR_S + self._window.hold_s:
            what = "hold" if self._window.hold_s else "window"
            cause, problem = Cause.LATE, f"too late for the {self._patience:g} s {what}"
        else:
            cause, problem = Cause.WILD_TIME, "far from the times of the other reports"
        message = f"{format_time(time)} is {problem}; the area's clock is at {format_time(clock)}"
        if is_rollover(time - clock):
            message += ", 1,024 weeks away (a GPS week rollover)"
        if cause == Cause.WILD_TIME and (batch.sensors[row] or batch.tracks[row]):
            names = (("sensor", batch.sensors[row]), ("track", batch.tracks[row]))
            message += "; check the clock of " + ", ".join(f"{k} {v!r}" for k, v in names if v)
        rejection = Rejection(batch.origins[row], cause, "time", message)
        return Refuse(rejection, batch.sensors[row], time - clock)

    def _refute(self) -> Iterator[Step]:
        assert self.latest is not None
        held, self.held = self.held, Quarantine(self._window)
        self._roster.suspect(held.devices - self._roster.since((held.began or self.latest) - 1e-6))
        for batch in held.reports():
            for row in range(len(batch)):
                yield self._rejection(batch, row, self.latest)

    def _jump(self, time: float, row: int | None) -> Iterator[Step]:
        held, self.held = self.held, Quarantine(self._window)
        # Those that kept the old time meanwhile have lost, and the rest may yet follow.
        losers = self._roster.since((held.began or math.inf) - 1e-6) - held.devices
        if self.latest is None or time <= self.cutoff(self.open_tick):
            self._roster = Roster(began=time, lone=True)
            if self.latest is not None:
                self._probation = 0
            self.latest, self.reach, self._quiet_s = time, time, 0.0
            self.open_tick = self.tick_of(time)
            yield Begin()
        elif time > self.reach + FAR_S:
            self._probation = _PROBATION + len(held)
        self._roster.suspect(losers if held.at_front else ())
        self.reach = max(self.reach, time)
        for reports in held.reports():
            yield from self.feed(reports, [row] * len(reports))

    def state(self) -> State:
        held = self.held
        return {
            "latest": self.latest,
            "closed": self.time_of(self.open_tick - 1),
            "reach": self.reach,
            "quiet_s": self._quiet_s,
            "probation": self._probation,
            "held": reports_state(held.reports()),
            "held_meanwhile": [
                held.on_clock,
                held.at_front,
                held.waited_s,
                held.held_at_front,
                held.began,
            ],
            "roster": self._roster.state(),
        }

    def load(self, state: State) -> None:
        self.latest, self.reach = state["latest"], state["reach"]
        self._quiet_s, self._probation = state["quiet_s"], state["probation"]
        if self.latest is not None:
            # Times, not numbers of ticks, so that a changed `tick_s` carries on from there.
            self.open_tick = self.tick_of(max(self.latest, state["closed"] + 1e-5))
        self.held = Quarantine(self._window, *state["held_meanwhile"])
        # Version 1 kept no roster.
        self._roster = Roster.from_state(state["roster"]) if "roster" in state else Roster()
        if state["held"] is not None:
            reports = reports_from_state(state["held"])
            for row in range(len(reports)):
                self.held.add(reports, row)


@lru_cache(maxsize=1024, typed=True)
def _edges(tick: int, tick_s: float, length_s: float) -> tuple[float, float]:
    """A tick's time and its cutoff. Rounding is slow, and all areas ask the same."""
    time = round(tick * tick_s, 6)
    return time, round(time - length_s, 6)


@kernel
def _run_within(
    times: np.ndarray, start: int, most: int, after: float, until: float, front: float
) -> tuple[np.ndarray, float]:
    """The lateness of the row `start` and of the next that lie within bounds, and the new front."""
    end = start + 1
    while end < most and after < times[end] <= until:
        end += 1
    lateness = np.empty(end - start)
    for row in range(start, end):
        front = max(front, times[row])
        lateness[row - start] = front - times[row]
    return lateness, front
