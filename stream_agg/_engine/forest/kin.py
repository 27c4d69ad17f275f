"""A unit's members vouch for each other: those that are seen say where the rest are."""

from typing import NamedTuple

import numpy as np

from stream_agg._engine.forest.table import (
    HERE,
    NONE,
    ON_COURSE,
    ROAMING,
    SETTLED,
    Yardsticks,
    length,
    length2,
)
from stream_agg._engine.forest.whereabouts import likeliest

_SCATTER = 0.25  # of members about the middle of their unit, in spans
_APART = 0.7  # in spans: one that is further from those seen is not with them
_CONVINCING = 0.4  # the share of a unit that must be seen, to speak for the rest
_LOYAL = 0.9  # the chance that the rest are then with it


class Families(NamedTuple):
    """The units of one level, numbered from 0. A last number stands for no unit."""

    of: np.ndarray  # each row's
    units: int

    @classmethod
    def at(cls, rows: np.ndarray, level: int) -> "Families":
        serials = rows["kin"][:, level]
        known = np.unique(serials[serials != NONE])
        return cls(np.where(serials == NONE, len(known), known.searchsorted(serials)), len(known))

    def total(self, values: np.ndarray) -> np.ndarray:
        """For each row, the sum over its unit; 0 where it has none."""
        if values.ndim > 1:
            return np.stack([self.total(column) for column in values.T], axis=1)
        sums = np.bincount(self.of, values, self.units + 1)
        sums[self.units] = 0
        return sums[self.of]


def follow(rows: np.ndarray, fresh: np.ndarray, scales: Yardsticks) -> np.ndarray:
    """`fresh` are the witnesses. Returns the rows whose unit is seen to stand, and to march."""
    vouched, settled = np.zeros((2, len(rows)), bool), fresh.copy()
    if not fresh.any() or fresh.all():
        return vouched
    everyone = np.arange(len(rows))
    place = rows["centre"][everyone, likeliest(rows, scales)]
    moving = rows["weight"][:, ON_COURSE]
    for level, span_m in enumerate(scales.kin_spans_m):
        families, say = Families.at(rows, level), fresh * rows["real"]
        seen = families.total(say)
        mean = (say / np.maximum(seen, 1e-9))[:, None]
        # A lone witness may be a passer-by that was taken for a member.
        share = (seen - 1) / (_CONVINCING * np.maximum(families.total(rows["real"]), 1.0))
        newest = families.total(mean[:, 0] * rows["last_seen"])
        which = np.flatnonzero(~settled & (share > 0) & (newest > rows["last_seen"]))
        if not len(which):
            continue
        middle = families.total(mean * place)
        scatter2 = families.total(mean[:, 0] * length2(place - middle))[which]
        velocity = families.total(mean * moving[:, None] * rows["velocity"])[which]
        on_the_move = families.total(mean[:, 0] * moving)[which]
        share, middle = _LOYAL * np.minimum(share[which], 1.0), middle[which]
        spread = (_SCATTER * span_m) ** 2 + 0.5 * scatter2
        settled[which] = True

        own = rows[which]
        towards = own["centre"][:, HERE] - middle
        near = length(towards) < _APART * span_m + np.sqrt(scatter2 + own["spread"][:, HERE])
        coming = np.einsum("ij,ij->i", towards, velocity) > 0
        coming &= length(towards) < 2 * span_m
        stays, left = near & (on_the_move < 0.5), ~near & ~coming
        astray = length(own["centre"][:, ON_COURSE] - middle) > _APART * span_m + np.sqrt(scatter2)
        weight = own["weight"]
        leaving = weight[:, [HERE, ON_COURSE]] * (share * [left, astray]).T
        weight[:, [HERE, ON_COURSE]] -= leaving
        elsewhere = weight[:, ROAMING] + weight[:, SETTLED] + leaving.sum(axis=1)
        back = elsewhere * share * stays
        weight[:, HERE] += back
        weight[:, ROAMING] = (elsewhere - back) * on_the_move
        weight[:, SETTLED] = (elsewhere - back) * (1 - on_the_move)
        rows["weight"][which], rows["drift"][which] = weight, velocity
        for hypothesis in (ROAMING, SETTLED):
            rows["centre"][which, hypothesis], rows["spread"][which, hypothesis] = middle, spread
        vouched[:, which] = on_the_move < 0.5, (on_the_move >= 0.5) & (share > 0.5 * _LOYAL)
    return vouched
