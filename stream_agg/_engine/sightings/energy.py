"""The weight of conflict of an arrangement: a sum over its formations and their groups.

Every term is a −log likelihood, so differences in energy are log odds.
"""

import math
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stream_agg._engine.sightings.makeup import MakeUps
from stream_agg._engine.sightings.motion import COLUMNS, ESTIMATE_COLUMNS, MotionModel, follow
from stream_agg._engine.sightings.records import Formation, Group, Look, Spot, accounts_of, sides_of

IMPOSSIBLE = 1e4  # finite, as spins must be
LARGEST_FORMATION = 16  # groups: a battalion that keeps its order

_OUT_OF_VIEW = 0.03  # the chance that a sighting is a group's first, or its last
_ROOM = 20  # formations stand about this many spreads apart
_USUAL_FORMATION = 3.0  # groups. At 6, platoons that dash and halt were counted half again
_LONERS = 0.3  # of formations
_SHARED_NAME = 12.0  # what it costs to put one of an observer's tracks in two groups
_RENAMED = 6.0  # and to put two of them in one
_UNLIKE = 3.0
_NO_ESTIMATES = np.zeros((0, ESTIMATE_COLUMNS))


def motion_cost(rows: np.ndarray, sizes: np.ndarray, parameters: np.ndarray) -> float:
    return follow(rows, sizes, parameters, 0.0, _NO_ESTIMATES)


class Revisits(NamedTuple):
    """The gaps between a group's sightings: log-normal, but for a share that come at any time."""

    usual_s: float
    scatter: float
    irregular: float

    def density(self, gap: float) -> float:
        gap = max(gap, 1e-6 * self.usual_s)
        z = math.log(gap / self.usual_s) / self.scatter
        regular = math.exp(-z * z / 2) / (gap * self.scatter * math.sqrt(2 * math.pi))
        # A Lomax tail, so that a group can come back after many usual gaps.
        any_time = 2 / self.usual_s / (1 + gap / self.usual_s) ** 3
        return (1 - self.irregular) * regular + self.irregular * any_time

    def outlasts(self, gap: float) -> float:
        if gap <= 0:
            return 1.0
        regular = math.erfc(math.log(gap / self.usual_s) / self.scatter / math.sqrt(2)) / 2
        return (1 - self.irregular) * regular + self.irregular / (1 + gap / self.usual_s) ** 2

    def silence(self, gap: float) -> float:
        """The chance of no sighting for this long, at either end of a group's time in view."""
        return self.outlasts(gap) + _OUT_OF_VIEW


class SightingEnergy:
    """The energy at one tick. Sightings from `began` until `heard_until` should have arrived."""

    def __init__(
        self,
        make_ups: MakeUps,
        motion: MotionModel,
        revisits: Revisits,
        began: float,
        heard_until: float,
    ) -> None:
        self.motion, self.make_ups, self.revisits = motion, make_ups, revisits
        self._began, self.heard_until = began, heard_until
        self._parameters = np.array(motion)
        self._gap_cost = cache(lambda gap: -math.log(revisits.density(gap)))
        self._silence_cost = cache(lambda gap: -math.log(revisits.silence(gap)))
        self._accounts = cache(accounts_of)
        self._side, self._looks = cache(sides_of), cache(_looks_of)
        self._groups: dict[Group, float] = {}
        self._rows = cache(lambda group: b"".join([spot.row for spot in group]))
        self._formations: dict[Formation, float] = {(): 0.0}

    @property
    def work(self) -> int:
        return len(self._formations) + len(self._groups)

    def of_group(self, group: Group) -> float:
        """All that does not depend on where it was: make-up, timing and exclusion."""
        cost = self._groups.get(group)
        if cost is None:
            cost = self._groups[group] = self._group_cost(group) if group else 0.0
        return cost

    def of_formation(self, formation: Formation) -> float:
        cost = self._formations.get(formation)
        if cost is None:
            cost = sum(map(self.of_group, formation))
            sides = set().union(*map(self._side, formation))
            if len(sides) > 1 or len(formation) > LARGEST_FORMATION:
                cost += IMPOSSIBLE
            if cost < IMPOSSIBLE / 2:
                cost += self._founding(formation) + self.of_motion(formation)
            self._formations[formation] = cost
        return cost

    def alike(self, one: Group, other: Group, within: float = _UNLIKE) -> bool:
        """Whether their make-ups leave room for their being one group."""
        return self.make_ups.unlikeness(self._accounts(one), self._accounts(other)) < within

    def so_far(self, formation: Formation, time: float) -> float:
        """As `of_formation`, had no sighting after this time arrived yet."""
        silence, cost = self._silence_cost, self.of_formation(formation)
        for group in formation:
            last = group[-1].time
            cost += silence(time - last) - silence(self.heard_until - last)
        return cost

    def of_motion(self, formation: Formation) -> float:
        return self._follow(formation, 0.0, _NO_ESTIMATES)

    def estimates(self, formation: Formation, time: float) -> np.ndarray:
        out = np.empty((len(formation), ESTIMATE_COLUMNS))
        self._follow(formation, time, out)
        return out

    def still_there(self, group: Group) -> float:
        """The chance that a group's silence is only a gap."""
        waiting = self.revisits.outlasts(self.heard_until - group[-1].time)
        return waiting * (1 + _OUT_OF_VIEW) / (waiting + _OUT_OF_VIEW)

    def _follow(self, formation: Formation, time: float, out: np.ndarray) -> float:
        # Joining bytes takes a fraction of the time that joining arrays does.
        rows = np.ndarray(
            (sum(sizes := [*map(len, formation)]), COLUMNS),
            float,
            bytearray().join(map(self._rows, formation)),
        )
        return follow(rows, np.array(sizes), self._parameters, time, out)

    def _founding(self, formation: Formation) -> float:
        """Formations lie anywhere, and their sizes are Poisson, with more of one."""
        size = len(formation)
        sizes = _USUAL_FORMATION**size * math.exp(-_USUAL_FORMATION) + _LONERS * (size == 1)
        cost = 2 * math.log(_ROOM * self.motion.spread) - math.log(sizes)
        # A group pays for going unseen, but settled sightings may have been its own.
        began = max([self._began, *(group[0].time for group in formation if group[0].settled)])
        return cost + sum([self._silence_cost(group[0].time - began) for group in formation])

    def _group_cost(self, group: Group) -> float:
        if self._seen_apart(group):
            return IMPOSSIBLE
        revisits = self.revisits
        cost = self.make_ups.conflict(self._accounts(group)) + math.log(revisits.usual_s)
        for before, after in pairwise(group):
            cost += self._gap_cost(after.time - before.time)
        cost += self._silence_cost(self.heard_until - group[-1].time)
        names = {(spot.sensor, spot.track) for spot in group if spot.track is not None}
        if not names:
            return cost
        renamed = len(names) - len({sensor for sensor, _ in names})
        return cost + _SHARED_NAME * len(names) + _RENAMED * renamed

    def _seen_apart(self, group: Group) -> bool:
        """Whether one observer saw two of these at once, settled ones included."""
        looks = [*map(self._looks, group)]
        return len(frozenset().union(*looks)) < sum(map(len, looks))


def _looks_of(spot: Spot) -> frozenset[Look]:
    return frozenset(look for each in (*spot.settled, spot) for look in each.looks)
