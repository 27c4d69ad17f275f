"""What the engine hands back: pictures, refusals, and the figures that operators watch."""

from collections.abc import Callable
from dataclasses import dataclass, field

import msgspec
import numpy as np

from stream_agg._model.picture import Picture
from stream_agg._model.reports import Rejection


class LevelStats(msgspec.Struct, frozen=True, gc=False):
    level: str
    entities: int
    sweeps: int
    mean_conflict: float
    mean_fit: float | None  # None for vehicles, and where no unit has a type
    bounded: int  # how often a bound on the work cut a search short
    held: int = 0  # of the entities, those with no report in the window


class Tick:
    """Like a picture's entities, `levels` may be a function, which is called on first use."""

    def __init__(
        self,
        picture: Picture,
        levels: list[LevelStats] | Callable[[], list[LevelStats]],
        window_reports: int,
        closed_by: int | None,
    ) -> None:
        self.picture, self._levels, self.window_reports = picture, levels, window_reports
        self.closed_by = closed_by  # the row of the pushed batch that brought it about

    @property
    def levels(self) -> list[LevelStats]:
        source = self._levels
        self._levels = levels = source() if callable(source) else source
        return levels


@dataclass
class Outcome:
    ticks: list[Tick] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    accepted: int = 0
    duplicates: int = 0
    # For each report that was in time, how many seconds it lay behind its area's clock.
    lateness: list[np.ndarray] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)  # things to say to the user, each once

    @property
    def pictures(self) -> list[Picture]:
        return [tick.picture for tick in self.ticks]

    def add(self, tick: Tick) -> None:
        self.ticks.append(tick)

    def extend(self, other: "Outcome") -> None:
        for tick in other.ticks:
            self.add(tick)
        self.rejections += other.rejections
        self.accepted += other.accepted
        self.duplicates += other.duplicates
        self.lateness += other.lateness
        self.notices += other.notices


@dataclass
class LatestOutcome(Outcome):
    """Lets each tick go at its area's next, whose arrays then reuse memory that is in the cache."""

    latest: dict[str, Tick] = field(default_factory=dict)
    count: int = 0  # of all the ticks

    def add(self, tick: Tick) -> None:
        self.latest[tick.picture.area] = tick
        self.ticks, self.count = [tick], self.count + 1
