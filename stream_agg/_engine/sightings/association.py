"""The groups of one area from tick to tick: new sightings join them, and old ones settle."""

import math
from collections.abc import Iterable, Iterator

from stream_agg._engine.sightings import learning
from stream_agg._engine.sightings.arrangement import Arrangement, Neighbourhood
from stream_agg._engine.sightings.energy import SightingEnergy
from stream_agg._engine.sightings.makeup import MakeUps
from stream_agg._engine.sightings.moves import revise
from stream_agg._engine.sightings.records import (
    SETTLED_ACCOUNTS,
    Formation,
    Group,
    Spot,
    as_formation,
    as_group,
    by_order,
    sides_of,
    with_settled,
)
from stream_agg._engine.sightings.rewind import rewind
from stream_agg._engine.sightings.spins import place
from stream_agg._model.config import Config

_REVISABLE, _MOST_REVISABLE = 6, 10  # of a group's sightings; the more while they are in the window
_DELAYS = 20  # sightings, over which their delay is averaged
_SILENT_GAPS = 5  # a group that has left the window is forgotten after this many usual gaps
_LEARN_EVERY = 6  # sightings
_WORK_IN_A_SECOND = 1_000  # energies; about a tenth of that second
_LEAST_WORK = 5_000


class Association:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.make_ups = MakeUps(config)
        self.motion = self.first_motion = learning.first_motion(config)
        self.revisits = learning.first_revisits(config)
        self.formations: list[Formation] = []
        self.began = 0.0
        self.delay = 0.0  # how long a sighting usually takes to arrive
        self.unlearned = 0

    def groups(self) -> Iterator[Group]:
        return (group for formation in self.formations for group in formation)

    def energy(self, time: float) -> SightingEnergy:
        return SightingEnergy(
            self.make_ups, self.motion, self.revisits, self.began, time - self.delay
        )

    def spots(self) -> Iterator[Spot]:
        return (spot for group in self.groups() for spot in with_settled(group))

    def update(self, time: float, new: list[Spot], cold: bool) -> int:
        """Place the new sightings. Returns how many groups the bound on work left unrevised."""
        new = sorted(new, key=by_order)
        for spot in new:
            self.delay += (time - spot.time - self.delay) / _DELAYS
        self.unlearned += len(new)
        if cold:
            new = sorted([*new, *(s for s in self.spots() if s.reports is not None)], key=by_order)
            self.formations = []
            for spot in new:
                spot.settled, spot.doubts = [], []
        changed = [group[-1] for group in self.groups() if group[-1].unrevised]
        if not new and not changed:
            return 0
        if not self.formations:
            self.began = new[0].time
        for spot in (*new, *changed):
            spot.unrevised = False
        arrangement = Arrangement(self.formations, self.energy(time))
        nearby = Neighbourhood(arrangement, new)
        work = max(round(_WORK_IN_A_SECOND * self._config.window.tick_s), _LEAST_WORK)
        placed = [moved for spot in new for moved in place(arrangement, nearby, spot, work // 2)]
        unrevised = revise(arrangement, nearby, [*changed, *placed], work)
        unrevised += revise(arrangement, nearby, rewind(arrangement, nearby, new, work), work)
        self.formations = _tidied(arrangement.formations)
        if self.unlearned >= _LEARN_EVERY:
            self._learn(time)
        return unrevised

    def amend(self, spot: Spot) -> None:
        """A sighting has been retold, or has no account left. Its group will be revised."""
        formations: list[Formation] = []
        for formation in self.formations:
            if any(spot in with_settled(group) for group in formation):
                opposed = len(set().union(*map(sides_of, formation))) > 1
                leaves = opposed or not spot.account.size
                formation = as_formation(_amended(group, spot, leaves) for group in formation)
                if opposed:
                    formations.append(((spot,),))
                    spot.unrevised = True
            formations.append(formation)
        self.formations = _tidied(formations)

    def settle(self, cutoff: float) -> None:
        """Fold each group's old sightings into the next, and forget groups that are long silent."""
        window = self._config.window
        silence = min(_SILENT_GAPS * self.revisits.usual_s - window.length_s, window.memory_s)
        formations = (
            as_formation(
                _settled(group, cutoff)
                for group in formation
                if group[-1].time > cutoff - max(silence, 0)
            )
            for formation in self.formations
        )
        self.formations = _tidied(formations)

    def _learn(self, time: float) -> None:
        self.unlearned = 0
        self.motion = learning.learn_motion(self.motion, self.first_motion, self.formations)
        self.revisits = learning.learn_revisits(
            self.revisits, learning.first_revisits(self._config), self.formations, time - self.delay
        )


def _tidied(formations: Iterable[Formation]) -> list[Formation]:
    return sorted(filter(None, formations), key=lambda each: each[0][0].order)


def _amended(group: Group, spot: Spot, leaves: bool) -> Group:
    spots = with_settled(group)
    if spot not in spots:
        return group
    if leaves:
        for each in spots:
            each.settled = []
        group = _settled(as_group(each for each in spots if each is not spot), -math.inf)
    if group:
        group[-1].unrevised = True
    return group


def _settled(group: Group, cutoff: float) -> Group:
    while len(group) > _MOST_REVISABLE or (len(group) > _REVISABLE and group[0].time <= cutoff):
        oldest, heir = group[:2]
        heir.settled = sorted([*oldest.settled, oldest, *heir.settled], key=by_order)
        oldest.settled, oldest.doubts, group = [], [], group[1:]
    for spot in group:
        spot.settled[:-SETTLED_ACCOUNTS] = [
            old for old in spot.settled[:-SETTLED_ACCOUNTS] if old.reports is not None
        ]
    return group
