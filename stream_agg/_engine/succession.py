"""Gives an engine's entities the ids under which another engine last published the same things.

After a crash, the reports since the last checkpoint are gone over again. Another release or
configuration names what it finds in them in its own way. So the two last pictures are compared:
vehicles by their reports, units by their members, and what has neither by its place.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from stream_agg._engine.elements import entity_ids
from stream_agg._engine.era import Era
from stream_agg._model.config import VEHICLE, Config
from stream_agg._model.geo import to_cartesian
from stream_agg._model.picture import Entity, Event, Picture, UnseenUnit

_Thing = Entity | UnseenUnit
_ID = re.compile(r".*-(\d{1,15})\.(-?\w+)", re.DOTALL)
_SIGMAS = 3
_SPARE_NUMBERS = 10_000  # for the ids that came and went between the checkpoint and the crash


def succeed(era: Era, ours: Picture, theirs: Picture, config: Config) -> tuple[Era, list[Event]]:
    """The era in which `ours` has the ids of `theirs`, and the news for whoever saw only that."""
    reach_m = {VEHICLE: _SIGMAS * config.vehicles.error_m}
    reach_m |= {level.name: level.span_m for level in config.levels}
    own, published = _by_level(ours), _by_level(theirs)
    # An area may have begun again since its last picture, which then says nothing of this era.
    numbers = {t.id: era.number_of(level, t.id) for level in own for t in own[level]}
    if None in numbers.values():
        return era, []
    same: dict[str, str] = {}
    kept, mark = {}, era.mark
    for level, reach in reach_m.items():
        same |= (pairs := _pairs(own[level], published[level], same, reach))
        if pairs:
            rows = sorted((numbers[a], _parts(b)[0]) for a, b in pairs.items())
            kept[level], mark = np.array(rows, np.int64).T.copy(), _parts(min(pairs.values()))[1]
    everything = chain(*own.values(), *published.values())
    highest = max((_parts(thing.id)[0] for thing in everything), default=0)
    era = Era(mark, kept, (max(highest, era.shift) // _SPARE_NUMBERS + 2) * _SPARE_NUMBERS)
    now = {
        entity_ids(unit.level, np.array([numbers[unit.id]]), era)[0]: unit
        for unit in ours.entities
        if unit.level != VEHICLE
    }
    return era, list(_news(now, theirs, reach_m))


def _parts(id_: str) -> tuple[int, str]:
    """Its number and its era's mark."""
    if not (match := _ID.fullmatch(id_)):
        raise ValueError(f"{id_!r} is no id of ours")
    return int(match[1]), match[2]


def _by_level(picture: Picture) -> dict[str, list[_Thing]]:
    found: dict[str, list[_Thing]] = defaultdict(list)
    things: list[_Thing] = [*picture.entities, *picture.unseen]
    for thing in things:
        found[thing.level].append(thing)
    return found


def _pairs(
    ours: list[_Thing], theirs: list[_Thing], below: dict[str, str], reach_m: float
) -> dict[str, str]:
    """Their id for each of ours that has one. `below` has the same for the lower levels."""
    own, published = _Whereabouts(ours, reach_m), _Whereabouts(theirs, reach_m)
    pairs: dict[int, int] = {}
    taken: set[int] = set()

    def take(candidates: Iterable[tuple[Any, int, int]]) -> None:
        for _, a, b in sorted(candidates):
            if a not in pairs and b not in taken:
                pairs[a] = b
                taken.add(b)

    holders = defaultdict(list)
    for b, thing in enumerate(theirs):
        for part in _makeup(thing, None):
            holders[part].append(b)
    shared = Counter(
        (a, b) for a, thing in enumerate(ours) for p in _makeup(thing, below) for b in holders[p]
    )
    take(
        ((-count, ours[a].id != theirs[b].id, math.dist(own.at[a], published.at[b])), a, b)
        for (a, b), count in shared.items()
    )
    rows = {thing.id: b for b, thing in enumerate(theirs)}
    namesakes = ((a, rows[thing.id]) for a, thing in enumerate(ours) if thing.id in rows)
    take((0, a, b) for a, b in namesakes if own.gaps(a, published, np.array([b]))[0] <= 1)
    free = np.array([b for b in range(len(theirs)) if b not in taken], np.int64)
    near = []
    for a in set(range(len(ours))) - pairs.keys():
        gaps = own.gaps(a, published, free)
        near += [(gaps[at], a, int(free[at])) for at in np.flatnonzero(gaps <= 1)]
    take(near)
    return {ours[a].id: theirs[b].id for a, b in pairs.items()}


def _makeup(thing: _Thing, below: dict[str, str] | None) -> list[str]:
    """The ids of what lies under it; with `below`, as the other picture has them."""
    if not isinstance(thing, Entity):
        return []
    members = thing.members
    if below is not None and thing.level != VEHICLE:
        members = [below[member] for member in members if member in below]
    return [*members, *(thing.reports or ())]


class _Whereabouts:
    def __init__(self, things: list[_Thing], reach_m: float) -> None:
        self.at = to_cartesian(*np.array([(t.lat, t.lon) for t in things]).reshape(-1, 2).T)
        errors = np.array([t.error_m if isinstance(t, Entity) else 0.0 for t in things])
        self._reach_m = np.maximum(_SIGMAS * errors, reach_m)
        self._sides = np.array([t.affiliation for t in things], str)

    def gaps(self, row: int, other: "_Whereabouts", rows: np.ndarray) -> np.ndarray:
        """As shares of the furthest that one thing's two places can lie apart."""
        metres = np.linalg.norm(other.at[rows] - self.at[row], axis=1)
        side, sides = self._sides[row], other._sides[rows]
        agree = (sides == side) | (sides == "unknown") | (side == "unknown")
        reach_m = np.maximum(other._reach_m[rows], self._reach_m[row])
        return np.where(agree, metres / reach_m, np.inf)


def _news(now: dict[str, Entity], theirs: Picture, levels: Iterable[str]) -> Iterator[Event]:
    # The units of a level that is gone were reported lost when the checkpoint was opened.
    known = set(levels) - {VEHICLE}
    before = {unit.id: unit for unit in theirs.entities if unit.level in known}
    unseen = {unit.id for unit in theirs.unseen}
    for id_, unit in now.items():
        if id_ not in before:
            yield Event("formed", id_, [], regained=id_ in unseen)
        elif unit.type != before[id_].type:
            yield Event("retyped", id_, [], was=before[id_].type)
    yield from (Event("lost", id_, []) for id_ in before if id_ not in now)
