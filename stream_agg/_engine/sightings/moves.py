"""Changes that no single spin can make, and the doubt that the rejected ones leave."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import accumulate, chain, compress
from operator import itemgetter

import numpy as np

from stream_agg._engine.sightings.arrangement import Arrangement, Neighbourhood, Rewrite
from stream_agg._engine.sightings.energy import LARGEST_FORMATION
from stream_agg._engine.sightings.motion import POSITION, TIME
from stream_agg._engine.sightings.records import Doubt, Group, Spot, as_group

# The bounds on the search are set so that hardly a winning move was lost on simulated feeds.
_DEPTH = 8  # sightings, back from the last
_BIRTH = 1.0  # a move that makes a new group may cost this much more
_BAD, _BAD_RUN = 18.0, 3  # so many exchanges in a row that cost this much end a search
_HOPELESS = 7.0  # in make-up and timing alone: motion is not asked
_NEGLIGIBLE = 8.0  # a rival that costs this much leaves no doubt
_GAIN = 1e-3

_Rivals = list[tuple[float, Rewrite]]


def revise(arrangement: Arrangement, nearby: Neighbourhood, new: list[Spot], work: int) -> int:
    """Improve the groups that have changed. Returns how many the work did not reach."""
    waiting, done = deque(new), set()
    while waiting and arrangement.energy.work < work:
        group = arrangement.group_of[waiting.popleft()]
        formation = arrangement.formation_of[group]
        if (group, formation) in done:
            continue
        done.add((group, formation))
        near = dict.fromkeys([*formation, *nearby.groups_near(group[-1])])
        others = [other for other in near if other != group]
        rivals = {other: _trades(arrangement, group, other) for other in others}
        rivals[()] = _weigh(arrangement, _departures(arrangement, group, others))
        cost, best = min(chain(*rivals.values()), key=itemgetter(0), default=(0.0, Rewrite({})))
        if cost < -_GAIN:
            arrangement.apply(best)
            waiting.extend(part[-1] for part in best.parts())
        else:
            _note_doubts(group, rivals)
    return len({arrangement.group_of[spot] for spot in waiting})


def _weigh(arrangement: Arrangement, rewrites: Iterator[Rewrite]) -> _Rivals:
    return [
        (arrangement.cost(rewrite), rewrite)
        for rewrite in rewrites
        if arrangement.cost_without_motion(rewrite) < _HOPELESS + _BIRTH * rewrite.births()
    ]


def _departures(arrangement: Arrangement, group: Group, others: list[Group]) -> Iterator[Rewrite]:
    """A group leaves its formation, brings it into another, or comes apart."""
    formation = arrangement.formation_of[group]
    if len(formation) > 1:
        yield Rewrite({group: ()}, (group,))
    for other in {arrangement.formation_of[g]: g for g in others if g not in formation}.values():
        yield Rewrite({group: (), other: (other, group)})
        if len(formation) > 1:
            yield Rewrite({**dict.fromkeys(formation, ()), other: (other, *formation)})
    for head, tail in _exchanges(group, ()):
        if len(formation) < LARGEST_FORMATION:
            yield Rewrite({group: (head, tail)})
        if len(head) <= 2 or len(tail) <= 2:
            yield Rewrite({group: (head,)}, (tail,))
    for parts in dict.fromkeys(_interleavings(group)):
        if all(parts):
            yield Rewrite({group: parts})


def _interleavings(group: Group) -> Iterator[tuple[Group, Group]]:
    """Two groups that were taken for one are seen by turns, on either side of its path."""
    if len(group) >= 4:
        yield group[::2], group[1::2]
        rows = np.array([spot.row for spot in group])
        rows -= rows.mean(axis=0)
        time, position = rows[:, TIME], rows[:, POSITION : POSITION + 3]
        miss = position - np.outer(time, time @ position / max(time @ time, 1e-9))
        for axis in (miss[(miss**2).sum(axis=1).argmax()], miss[-1]):
            side = miss @ axis > 0
            yield tuple(compress(group, side == side[0])), tuple(compress(group, side != side[0]))


def _trades(arrangement: Arrangement, group: Group, other: Group) -> _Rivals:
    """The latest exchanges first. Older ones were weighed before, so a bad run ends the search."""
    alike, bad = arrangement.energy.alike, 0
    found: _Rivals = []
    if alike(group, other) or alike(group[-1:], other) or alike(group, other[-1:]):
        together = other in arrangement.formation_of[group]
        for one, two in _exchanges(group, other):
            pairs = [(one, two)] if together else [(one, two), (two, one)]
            own = _weigh(arrangement, (Rewrite({group: (a,), other: (b,)}) for a, b in pairs))
            found += own
            if own:
                bad = bad + 1 if min(cost for cost, _ in own) > _BAD else 0
            if bad == _BAD_RUN:
                break
    return found


def _exchanges(group: Group, other: Group) -> list[tuple[Group, Group]]:
    """Two groups merged, or with their tails or one or two sightings exchanged."""
    both = as_group(group + other)
    found: dict[frozenset[Group], tuple[Group, Group]] = {frozenset((both, ())): (both, ())}
    before = [0, *accumulate(spot in group for spot in both)]
    for start in reversed(range(max(len(both) - _DEPTH, 0), len(both))):
        for end in (start + 1, min(start + 2, len(both)), len(both)):
            a, b, c, d = before[start], before[end], start - before[start], end - before[end]
            if end == len(both) or (b - a < 2 and d - c < 2):
                pair = group[:a] + other[c:d] + group[b:], other[:c] + group[a:b] + other[d:]
                found.setdefault(frozenset(pair), pair)
    found.pop(frozenset((group, other)), None)
    return list(found.values())


def _note_doubts(group: Group, rivals: dict[Group, _Rivals]) -> None:
    group[-1].doubts = [d for other, own in rivals.items() for d in _doubts(group, other, own)]
    serials = {spot.order[1] for spot in group}
    for other in filter(None, rivals):
        kept = [doubt for doubt in other[-1].doubts if doubt.partner not in serials]
        other[-1].doubts = kept + _doubts(other, group, rivals[other])


def _doubts(group: Group, partner: Group, rivals: _Rivals) -> list[Doubt]:
    odds: dict[float, float] = {}
    for cost, rewrite in rivals:
        if cost < _NEGLIGIBLE:
            heir = next(part for part in rewrite.parts() if group[-1] in part)
            if differences := set(group).symmetric_difference(heir):
                time = max(spot.time for spot in differences)
                odds[time] = odds.get(time, 0.0) + math.exp(-cost)
    return [Doubt(partner[-1].order[1] if partner else 0, *pair) for pair in odds.items()]
