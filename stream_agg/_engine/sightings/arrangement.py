"""Which sighting is in which group and formation, and what a change to that would cost."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from stream_agg._engine.sightings.energy import SightingEnergy
from stream_agg._engine.sightings.motion import (
    ESTIMATE_COLUMNS,
    POSITION,
    SPEED_ERROR,
    TIME,
    VARIANCE,
    VELOCITY,
)
from stream_agg._engine.sightings.records import Formation, Group, Spot, as_formation

_NEIGHBOURS = 8
_GATE = 25.0  # squared sigmas


class Rewrite(NamedTuple):
    """Each of some groups gives way to others in its formation. `apart` make a new formation."""

    edits: dict[Group, tuple[Group, ...]]
    apart: tuple[Group, ...] = ()

    def parts(self) -> list[Group]:
        return [part for parts in (*self.edits.values(), self.apart) for part in parts if part]

    def births(self) -> int:
        return max(len(self.parts()) - len(self.edits), 0)


class Arrangement:
    def __init__(self, formations: Iterable[Formation], energy: SightingEnergy) -> None:
        self.energy = energy
        self.formations: dict[Formation, None] = {}
        self.formation_of: dict[Group, Formation] = {}
        self.group_of: dict[Spot, Group] = {}
        self.replace([], list(formations))

    def outcome(self, rewrite: Rewrite) -> tuple[list[Formation], list[Formation]]:
        """The formations that go, and those that come."""
        edits = rewrite.edits
        old = list(dict.fromkeys(map(self.formation_of.__getitem__, edits)))
        new = [
            as_formation([part for group in formation for part in edits.get(group, (group,))])
            for formation in old
        ]
        return old, [*new, as_formation(rewrite.apart)] if rewrite.apart else new

    def cost(self, rewrite: Rewrite) -> float:
        old, new = self.outcome(rewrite)
        return sum(map(self.energy.of_formation, new)) - sum(map(self.energy.of_formation, old))

    def cost_without_motion(self, rewrite: Rewrite) -> float:
        of_group = self.energy.of_group
        cost = sum(map(of_group, rewrite.apart))
        for group, parts in rewrite.edits.items():
            cost += sum(map(of_group, parts)) - of_group(group)
        return cost

    def apply(self, rewrite: Rewrite) -> tuple[list[Formation], list[Formation]]:
        old, new = self.outcome(rewrite)
        self.replace(old, new)
        return old, new

    def replace(self, old: list[Formation], new: list[Formation]) -> None:
        for formation in filter(None, old):
            del self.formations[formation]
            for group in formation:
                del self.formation_of[group]
                for spot in group:
                    del self.group_of[spot]
        for formation in filter(None, new):
            self.formations[formation] = None
            for group in formation:
                self.formation_of[group] = formation
                self.group_of.update(dict.fromkeys(group, group))


class Neighbourhood:
    """Finds the groups that could be near a sighting, from the last sighting of each."""

    def __init__(self, arrangement: Arrangement, new: list[Spot]) -> None:
        self._arrangement, energy = arrangement, arrangement.energy
        self._spots = [group[-1] for each in arrangement.formations for group in each] + new
        unknown = np.zeros((len(new), ESTIMATE_COLUMNS))
        unknown[:, SPEED_ERROR] = energy.motion.speed
        known = [energy.estimates(each, -np.inf) for each in arrangement.formations]
        estimates = np.concatenate([*known, unknown])
        self._rows = np.array([spot.row for spot in self._spots])
        self._velocity = estimates[:, VELOCITY]
        self._speed_variance = estimates[:, SPEED_ERROR] ** 2 + 0.25 * (self._velocity**2).sum(
            axis=1
        )
        self._speed_variance += (0.25 * energy.motion.speed) ** 2
        self._named = {(s.sensor, s.track): s for s in self._spots[::-1] if s.track is not None}
        self._found: dict[Spot, list[Spot]] = {}

    def groups_near(self, spot: Spot) -> list[Group]:
        """The likeliest first."""
        groups: dict[Group, None] = {}
        for other in self._spots_near(spot):
            if group := self._arrangement.group_of.get(other):
                groups[group] = None
                if len(groups) == _NEIGHBOURS:
                    break
        return list(groups)

    def _spots_near(self, spot: Spot) -> Iterator[Spot]:
        if spot.track is not None and (spot.sensor, spot.track) in self._named:
            yield self._named[spot.sensor, spot.track]
        if spot not in self._found:
            rows, where = self._rows, slice(POSITION, POSITION + 3)
            gap = spot.time - rows[:, TIME]
            miss = rows[:, where] + gap[:, None] * self._velocity - spot.row[where]
            variance = gap**2 * self._speed_variance + rows[:, VARIANCE] + spot.row[VARIANCE]
            variance += 0.5 * self._arrangement.energy.motion.spread**2
            distance = (miss**2).sum(axis=1) / variance
            near = np.flatnonzero(distance < _GATE)
            cost = distance[near] / 2 + np.log(variance[near])
            picks = near[np.argsort(cost, kind="stable")[: 8 * _NEIGHBOURS]]
            self._found[spot] = [self._spots[i] for i in picks.tolist()]
        yield from self._found[spot]
