"""The little that is kept of an area once it is forgotten, or begins again.

It is enough that no id is given twice, and that a picture that goes back in time can say so.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass

import numpy as np


@dataclass
class Bygone:
    shown: float = -math.inf  # the time of its last picture
    # The earliest and the latest time at which it has begun, and how often it has between them
    earliest: float = math.inf
    latest: float = -math.inf
    returns: int = 0

    def next_era(self, time: float) -> str:
        """The mark for the ids of an area that begins at this tick."""
        again = self.earliest <= time <= self.latest
        self.earliest, self.latest = min(time, self.earliest), max(time, self.latest)
        self.returns += again
        return np.base_repr(round(1000 * time), 36).lower() + (f"_{self.returns}" if again else "")


class Bygones:
    """Those of the areas that were forgotten last."""

    def __init__(self, most: int, state: Mapping[str, Sequence] | None = None) -> None:
        self._most = most
        self._areas = {area: Bygone(*saved) for area, saved in (state or {}).items()}

    def keep(self, area: str, bygone: Bygone) -> None:
        self._areas[area] = bygone
        if len(self._areas) > self._most:
            del self._areas[next(iter(self._areas))]

    def take(self, area: str) -> Bygone:
        return self._areas.pop(area, None) or Bygone()

    def state(self) -> dict[str, tuple]:
        return {area: astuple(bygone) for area, bygone in self._areas.items()}
