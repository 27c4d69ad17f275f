"""Where the pictures come from, as far as the page is concerned."""

import math
import time
from dataclasses import dataclass
from typing import Any, Literal

from stream_agg._web.store import ShownArea

State = Literal["starting", "compiling", "running", "unreachable", "ended"]

_STALE_TICKS = 3
_LEAST_STALE_S = 5.0


@dataclass
class MapSource:
    """The page sets `paused`, `speed` and `rewind`; whatever makes the pictures sets `state`."""

    kind: Literal["simulation", "recording", "kafka"]
    tick_s: float
    state: State = "starting"
    problem: str | None = None  # in words, for the page to show
    speed: float = 1.0
    paused: bool = False
    can_rewind: bool = False
    rewind: bool = False
    resumed: float = -math.inf  # when the pace last changed: a pause makes no picture stale

    def describe(self) -> dict[str, Any]:
        return {
            "source": self.kind,
            "state": self.state,
            "problem": self.problem,
            "tick_s": self.tick_s,
            "speed": self.speed,
            "paused": self.paused,
            "can_rewind": self.can_rewind,
        }

    def freshness(self, area: ShownArea) -> dict[str, Any]:
        """How old the area's picture is, and whether a newer one is overdue."""
        now = time.monotonic()
        live = self.kind == "kafka"
        tick_s = area.tick_s if live and area.tick_s < math.inf else self.tick_s
        # A pipe may be a live feed, which no setting can hurry.
        speed = self.speed if self.can_rewind else min(self.speed, 1.0)
        patience = max(_STALE_TICKS * tick_s / speed, _LEAST_STALE_S)
        # A simulation or a recording has a clock of its own, which says nothing of age.
        age = time.time() - area.picture.time if live else now - area.arrived
        behind = live and age > 2 * patience
        # A first picture may have lain in the topic for long before it arrived here.
        left_over = behind and area.tick_s == math.inf
        overdue = left_over or now - max(area.arrived, self.resumed) > patience
        expected = self.state != "ended" and not self.paused
        return {"age_s": round(age, 1), "stale": expected and overdue, "behind": behind}
