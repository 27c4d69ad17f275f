"""New rows that are plainly older ones, seen again: by their label, or just where those should be.

These links are made at once and for good. `muster` decides the rest.
"""

import numpy as np

from stream_agg._engine.forest.likelihood import (
    STRANGERS,
    beliefs,
    columns,
    density,
    place_densities,
    possible,
    same_side,
    type_odds,
)
from stream_agg._engine.forest.paths import places_at
from stream_agg._engine.forest.table import Yardsticks, length2

_PLAIN = 0.6  # vehicles in a square span: a lower density is for the whole group to decide
_SAME_LABEL = 50.0  # log odds
_CANDIDATES = 12  # for each new row, by each hypothesis

Pairs = tuple[np.ndarray, np.ndarray]  # newer rows, and the older row of each
NO_PAIRS = np.zeros(0, np.int64), np.zeros(0, np.int64)


def nearest(places: np.ndarray, guesses: np.ndarray, most: int = _CANDIDATES) -> Pairs:
    """Each place with the rows whose guesses, of each kind, are nearest to it."""
    count = len(guesses)
    if count <= guesses.shape[1] * most:
        return np.divmod(np.arange(len(places) * count), count)
    from scipy.spatial import KDTree  # scipy is slow to import, and most feeds never need it

    found = [KDTree(guess).query(places, most)[1] for guess in guesses.swapaxes(0, 1)]
    return np.divmod(np.unique(np.hstack(found) + count * np.arange(len(places))[:, None]), count)


def with_earlier(rows: np.ndarray, newer: np.ndarray, most: int = _CANDIDATES) -> Pairs:
    """Each of these rows, with the nearest that were last seen before it was first."""
    older = np.flatnonzero(rows["last_seen"] < rows["first_seen"][newer].max(initial=-np.inf))
    if not len(older):
        return NO_PAIRS
    left, right = nearest(rows["start"][newer], rows["centre"][older], most)
    earlier = rows["last_seen"][older[right]] < rows["first_seen"][newer[left]]
    return newer[left[earlier]], older[right[earlier]]


def _assign(new: np.ndarray, old: np.ndarray, gain: np.ndarray) -> Pairs:
    """The pairs with the greatest sum of gains, of those listed. Any row may stay unpaired."""
    new, old, gain = new[gain > 0], old[gain > 0], gain[gain > 0]
    (news, left), (olds, right) = (np.unique(side, return_inverse=True) for side in (new, old))
    if len(news) == len(olds) == len(gain):
        return new, old
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    alone, top = np.arange(len(news)), gain.max() + 1
    costs = np.append(top - gain, np.full(len(news), top))
    ends = np.append(left, alone), np.append(right, len(olds) + alone)
    left, right = min_weight_full_bipartite_matching(csr_array((costs, ends)))
    return news[left[right < len(olds)]], olds[right[right < len(olds)]]


def unchained(newer: np.ndarray, older: np.ndarray) -> Pairs:
    """A row that is the older of one pair waits for the next tick to be the newer of another."""
    free = ~np.isin(newer, older)
    return newer[free], older[free]


def by_label(rows: np.ndarray, scales: Yardsticks) -> Pairs:
    labelled = np.flatnonzero(rows["label"])
    order = labelled[np.lexsort((rows["first_seen"][labelled], rows["label"][labelled]))]
    same = rows["label"][order[1:]] == rows["label"][order[:-1]]
    newer, older = order[1:][same], order[:-1][same]
    allowed = possible(columns(rows, newer), columns(rows, older), scales)
    return unchained(newer[allowed], older[allowed])


def in_place(
    rows: np.ndarray, newer: np.ndarray, lasting_labels: bool, scales: Yardsticks
) -> Pairs:
    left, right = with_earlier(rows, newer)
    new, old, types = columns(rows, left), columns(rows, right), beliefs(rows)
    odds = place_densities(new, old, 0.0, scales)[0] * type_odds(types[left], types[right])
    if lasting_labels:
        odds[(new["label"] != 0) & (old["label"] != 0)] = 0.0
    return unchained(*_assign(left, right, np.log(odds * scales.span_m**2 / _PLAIN + 1e-300)))


def at_their_time(
    rows: np.ndarray, late: np.ndarray, time: float, scales: Yardsticks
) -> tuple[Pairs, np.ndarray]:
    """Pairs late fixes of one time with rows that have been seen since. Also says which of the
    fixes lie among vehicles that were on the move, and so are long gone from there."""
    known = np.flatnonzero((rows["first_seen"] <= time) & (rows["last_seen"] >= time))
    if not len(known):
        return NO_PAIRS, np.zeros(len(late), bool)
    places, variances, speed = places_at(rows[known], time)
    left, right = nearest(late["place"], places)
    apart2 = length2(late["place"][left, None] - places[right])
    variance = variances[right] + late["variance"][left, None] + (0.25 * scales.reach_m) ** 2
    odds = density(apart2, variance) @ np.array([0.8, 0.1, 0.1])
    odds += 0.1 * density(apart2.min(axis=1), (0.5 * scales.span_m) ** 2)
    odds *= type_odds(beliefs(late)[left], beliefs(rows)[known[right]])
    odds *= same_side(late["side"][left], rows["side"][known[right]])
    gain, label = np.log(odds * scales.span_m**2 / STRANGERS + 1e-300), late["label"][left]
    gain += _SAME_LABEL * ((label != 0) & (label == rows["label"][known[right]]))
    passing = (apart2[:, 0] < scales.span_m**2) & (speed[right] > 2 * scales.halting_speed)
    newer, older = _assign(left, right, gain)
    return (newer, known[older]), np.bincount(left, passing, len(late)) > 1
