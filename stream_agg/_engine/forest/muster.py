"""Vehicles are conserved: which held unit a group of new rows is, and who in it is who.

Vehicles that travel together share one chance of being at their place, so it is counted once for
each unit that a group draws on. Their number and make-up then decide. The answer is worked out
afresh in every tick while the group is young, as more of it comes into view.

Scores are log likelihoods, over those of members that are scattered about a unit as is usual.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream_agg._engine.forest.claims import USUAL
from stream_agg._engine.forest.likelihood import STRANGERS, beliefs
from stream_agg._engine.forest.linking import NO_PAIRS, Pairs
from stream_agg._engine.forest.table import HERE, NONE, ON_COURSE, Yardsticks, length, length2

_STRANGE_UNITS = 0.0007  # unknown units that turn up in a square span, while all are unknown
_LEAST_NOVELTY = 0.1
_SIBLINGS = 0.6  # the same beside a unit whose parent has room for more
_LINKAGE = 1.25  # in spans: the gap that parts two groups
_VELOCITY_SAY = 0.2  # in windows
_LARGEST_GROUP = 96
_RECENT = 0.4  # windows
_RIVALS = 5  # units that a group is tried against

_ANYWHERE = 0.5  # the chance that a member is anywhere in its unit, whatever its own place was
_EACH_MATCH = 1.1
_WORST_MISFIT, _MISFIT = -2.5, 1.2
_SPARE = -1.0  # a passer-by among them, or a member that was not known
_ABSENT, _MOST_ABSENT = -0.35, 8  # a member that has not come with them
_DIVIDED = -6.0  # a unit that is in two places
_STEADY = 0.3  # for the link of the last tick
_TOGETHER = 0.5  # how much it counts that a member is near the rest of its platoon


class _Group(NamedTuple):
    rows: np.ndarray  # whose links are open
    known: np.ndarray  # the rows among them that are past doubt
    claims: np.ndarray


class _Offer(NamedTuple):
    """The older rows that a group may draw on, as columns."""

    older: np.ndarray
    unit: np.ndarray  # each column's, numbered from 0
    gains: np.ndarray  # over being spare, for each of the group's rows
    fees: np.ndarray  # for each unit: the log of the chance that it is at the group's place
    absent: np.ndarray  # and what each member costs that has not come


class _Choice(NamedTuple):
    score: float
    left: np.ndarray
    right: np.ndarray


class Muster:
    """One tick's. `pairs` are the rows of the `claims`, which are all still possible."""

    def __init__(
        self, rows: np.ndarray, pairs: Pairs, claims: np.ndarray, novelty: float, scales: Yardsticks
    ) -> None:
        self._rows, (self._newer, self._older) = rows, pairs
        self._scales, self._time = scales, rows["time"].max()
        self._strange_units = _STRANGE_UNITS * max(novelty, _LEAST_NOVELTY)
        kin = rows["kin"]
        unit = np.where(kin[:, -1] != NONE, kin[:, -1], kin[:, 0])
        unit = np.where(unit != NONE, unit, -rows["serial"])
        self._unit = np.unique(unit, return_inverse=True)[1]
        self._shared, self._gains = claims["shared"], self._gains_of(claims)
        self._open, self._free = np.zeros(len(rows), bool), np.ones(len(rows), bool)
        self._open[self._newer] = True
        self._moving = rows["weight"][:, ON_COURSE, None] * rows["velocity"]
        self._place = rows["place"] + (self._time - rows["last_seen"])[:, None] * self._moving
        self._recent = rows["last_seen"] > self._time - _RECENT * scales.window_s
        # What is new may itself have filled the room.
        newcomers = np.isin(self._unit, self._unit[self._open & (rows["link"] == 0)])
        roomy = rows["room"] | (newcomers & (kin[:, -1] != NONE))
        self._roomy = np.flatnonzero(roomy & ~self._open & ~self._recent)
        # Which units are known to be where, by members that are past doubt or already dealt out
        self._witnesses = self._recent & ~self._open
        self._witnessed = self._unit.copy()

    def _gains_of(self, claims: np.ndarray) -> np.ndarray:
        rows, types = self._rows, beliefs(self._rows)
        types = types / types.max(axis=1, keepdims=True)
        misfit = np.log((types[self._newer] * types[self._older]).max(axis=1))
        gains = _EACH_MATCH - _SPARE + _MISFIT * misfit.clip(_WORST_MISFIT)
        gains += np.log(np.minimum(claims["own"], 10.0) + _ANYWHERE * rows["real"][self._older])
        return (gains + _STEADY * (rows["link"][self._newer] == claims["older"])).clip(0.0)

    def links(self) -> Pairs:
        groups, found = list(self._groups()), [NO_PAIRS]
        first = [self._choose(group) for group in groups]
        drawn_on = np.zeros(len(self._rows), bool)
        for index in np.argsort([-choice.score for choice in first], kind="stable").tolist():
            _, newer, older = first[index]
            if drawn_on[self._unit[older]].any():
                _, newer, older = self._choose(groups[index])
            found.append((newer, older))
            self._free[older], drawn_on[self._unit[older]] = False, True
            self._witnesses[newer], self._witnessed[newer] = True, self._unit[older]
        newer, older = map(np.concatenate, zip(*found, strict=True))
        return newer, older

    def _groups(self) -> Iterator[_Group]:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components
        from scipy.spatial import KDTree

        rows, scales = np.flatnonzero(self._open | self._recent), self._scales
        state = np.hstack([self._place, _VELOCITY_SAY * scales.window_s * self._moving])[rows]
        near = KDTree(state).query_pairs(_LINKAGE * scales.span_m, output_type="ndarray")
        links = coo_array((np.ones(len(near)), near.T), (len(rows), len(rows)))
        labels = np.full(len(self._rows), NONE)
        labels[rows] = connected_components(links, directed=False)[1]
        order = np.lexsort((self._newer, labels[self._newer]))
        found, starts = np.unique(labels[self._newer[order]], return_index=True)
        for label, claims in zip(found, np.split(order, starts[1:]), strict=True):
            known = rows[(labels[rows] == label) & ~self._open[rows]]
            own, place = np.unique(self._newer[claims], return_inverse=True)
            for start in range(0, len(own), _LARGEST_GROUP):
                part = claims[(place >= start) & (place < start + _LARGEST_GROUP)]
                older = self._older[part]
                part = part[(labels[older] != label) | ~self._open[older]]
                yield _Group(own[start : start + _LARGEST_GROUP], known, part)

    def _choose(self, group: _Group) -> _Choice:
        """Draws on one unit after another, for as long as that helps. The score is the gain."""
        count, claims = len(group.rows), group.claims[self._free[self._older[group.claims]]]
        if not len(claims):
            return _Choice(0.0, *NO_PAIRS)
        offer, new_unit = self._offer(group, claims), self._new_unit(group.rows)
        alone = max(count * math.log(STRANGERS / USUAL), new_unit)
        best, drawn = _Choice(alone, *NO_PAIRS), np.zeros(len(offer.fees), bool)
        most = np.minimum(
            np.bincount(offer.unit, offer.gains.max(axis=0)), count * offer.gains.max()
        )
        rivals = np.argsort(-offer.fees - most, kind="stable")[: _RIVALS + count // 4].tolist()
        while rivals:
            winner, earlier = None, best.score if drawn.any() else max(_SPARE * count, new_unit)
            for unit in rivals:
                if earlier + offer.fees[unit] + most[unit] > best.score:
                    drawn[unit] = True
                    choice, drawn[unit] = _deal(offer, drawn, new_unit), False
                    if choice.score > best.score:
                        best, winner = choice, unit
            if winner is None:
                break
            drawn[winner] = True
            rivals.remove(winner)
        if len(best.left) > 2:
            best = self._keep_platoons_together(group.rows, offer, best)
        return _Choice(best.score - alone, group.rows[best.left], offer.older[best.right])

    def _offer(self, group: _Group, claims: np.ndarray) -> _Offer:
        older, column = np.unique(self._older[claims], return_inverse=True)
        units, unit = np.unique(self._unit[older], return_inverse=True)
        gains = np.zeros((len(group.rows), len(older)))
        gains[group.rows.searchsorted(self._newer[claims]), column] = self._gains[claims]
        chance = np.bincount(unit[column], self._shared[claims]) / np.bincount(unit[column])
        with_them = (self._unit[group.known, None] == units).sum(axis=0)
        fees = np.log(np.minimum(chance + 0.25 * with_them**2, 1.0))

        witnesses = np.flatnonzero(self._witnesses)
        theirs = self._witnessed[witnesses, None] == units
        placed = (theirs * (2 - ~self._open[witnesses, None])).sum(axis=0) > 1
        if placed.any():
            apart = length(self._place[witnesses, None] - self._place[group.rows]).min(axis=1)
            apart = np.where(theirs, apart[:, None], np.inf).min(axis=0)
            far = np.minimum(apart / (4 * self._scales.span_m), 1.0)
            fees += _DIVIDED * far**2 * (placed & (with_them < 2))
        # In time the rest of a unit should show itself.
        age = self._time - self._rows["first_seen"][group.rows].min()
        grown = 0.5 + 0.5 * min(age / self._scales.window_s, 1.0)
        return _Offer(older, unit, gains, fees, _ABSENT * grown * ~placed)

    def _new_unit(self, group: np.ndarray) -> float:
        """The score of a unit that was not known. Its likeliest place is beside its siblings."""
        rows, density = self._rows, self._strange_units
        if len(self._roomy) and len(group) > 1:
            apart2 = length2(self._place[self._roomy] - self._place[group].mean(axis=0))
            near = np.exp(-0.5 * apart2 / (self._scales.kin_spans_m[-1] / 3) ** 2)
            still = rows["weight"][group, HERE].mean()
            density += _SIBLINGS * still * (near * rows["weight"][self._roomy, HERE] ** 2).max()
        return math.log(density / USUAL)

    def _keep_platoons_together(self, group: np.ndarray, offer: _Offer, choice: _Choice) -> _Choice:
        """Like vehicles are interchangeable, so deal them out again by where their platoons are."""
        offered = np.flatnonzero(np.isin(offer.unit, offer.unit[choice.right]))
        rows, newer = self._rows[offer.older[offered]], group[choice.left]
        gains, place = offer.gains[np.ix_(choice.left, offered)], self._place[newer]
        expected = place.mean(axis=0) + _turned(rows, self._rows["velocity"][newer].mean(axis=0))
        platoons = np.unique(rows["kin"][:, 0], return_inverse=True)[1]
        for _ in range(3):
            apart = np.log1p(length2(place[:, None] - expected) / (0.3 * self._scales.span_m) ** 2)
            left, right = _best_pairs((gains > 0) * (gains + _TOGETHER * (apart.max() - apart)))
            mates = platoons[:, None] == platoons[right]
            some = mates.any(axis=1)
            expected[some] = mates[some] @ place[left] / mates[some].sum(axis=1, keepdims=True)
        return _Choice(choice.score, choice.left[left], offered[right])


def _deal(offer: _Offer, drawn: np.ndarray, new_unit: float) -> _Choice:
    offered = np.flatnonzero(drawn[offer.unit])
    left, right = _best_pairs(offer.gains[:, offered])
    right, count = offered[right], len(drawn)
    absent = np.bincount(offer.unit, minlength=count)
    absent -= np.bincount(offer.unit[right], minlength=count)
    score = offer.gains[left, right].sum() + _SPARE * len(left)
    score += (offer.fees + offer.absent * np.minimum(absent, _MOST_ABSENT)) @ drawn
    each, spare = (
        _SPARE if len(left) > 1 else math.log(STRANGERS / USUAL),
        len(offer.gains) - len(left),
    )
    return _Choice(
        float(score + (max(each * spare, min(new_unit, 0.0)) if spare else 0.0)), left, right
    )


def _best_pairs(gains: np.ndarray) -> Pairs:
    from scipy.optimize import linear_sum_assignment

    left, right = linear_sum_assignment(gains, maximize=True)
    good = gains[left, right] > 0
    return left[good], right[good]


def _turned(unit: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """Each member's place in its unit. A column keeps its order when it turns."""
    heading = unit["velocity"].mean(axis=0)
    place = unit["place"] + (unit["last_seen"].mean() - unit["last_seen"])[:, None] * heading
    offsets, speeds = place - place.mean(axis=0), length(heading) * length(velocity)
    return np.outer(offsets @ heading, velocity) / speeds if speeds > 1e-6 else offsets
