"""Units that have left the window, and the new units that turn out to be they.

A unit that formed within the last window may be a remembered one that was last seen before that.
Each such pair gets log odds from type, place and parent, and an assignment settles them together.
"""

import numpy as np

from stream_agg._compiled import kernel
from stream_agg._engine.elements import Elements
from stream_agg._engine.units.energy.scene import NONE
from stream_agg._engine.units.lifecycle.assignment import assign
from stream_agg._engine.units.lifecycle.identity import CORRECTED, ESTABLISHED, NEW

MOST_REMEMBERED = 2_000  # at each level; past this, the longest unseen are forgotten

_MARGIN = np.log(4)  # over the next best answer: a new id is better than another unit's
_RETURN_ODDS = 3.0  # that a new unit of the right type is an old one, before its place counts
_LEAST_CHANCE, _SURE_TYPE = 0.2, 0.8  # of the remembered type
_HASTE, _WAIT = 4.0, 0.25  # what deciding at once costs, and over what share of a window that fades
_STRAIGHT_ON = 0.6  # the chance that it held its course, give or take
_WANDER = 0.25  # this share of the way
_ROAMING = (
    0.6  # otherwise it is anywhere within about this share of the way that it could have come
)
_LEAST_SPEED = 0.15  # which, for a halted unit, is reckoned at this share of the top speed
_SAME_PARENT, _OTHER_PARENT = 3.0, -3.0
_FORMATION = 0.4  # how far a unit strays from its place among its siblings, in spans


@kernel
def note_fixes(
    units: np.ndarray,
    parents: np.ndarray,
    position: np.ndarray,
    velocity: np.ndarray,
    speed_error: np.ndarray,
    last_seen: np.ndarray,
    time: float,
    window_s: float,
) -> None:
    """Keep how each unit was at its latest report. After that it only coasts and falls apart."""
    for row in range(len(units)):
        unit = units[row]
        if unit.priority == NEW and time - unit.born > window_s:
            unit.priority = ESTABLISHED
        if last_seen[row] > unit.seen:
            unit.seen, unit.moving = last_seen[row], speed_error[row] < np.inf
            for axis in range(3):
                unit.velocity[axis] = velocity[row, axis]
                unit.position[axis] = position[row, axis] - velocity[row, axis] * (time - unit.seen)
            if unit.template != NONE:
                unit.seen_as, unit.evident = unit.template, unit.favourite
            if parents[row] != NONE:
                unit.parent = parents[row]


def out_of_sight(
    before: np.ndarray, units: np.ndarray, members: np.ndarray, window_s: float
) -> np.ndarray:
    """The rows of the last tick's units that ended because their members are no longer seen."""
    ended = np.ones(len(before) + 1, bool)
    ended[units["former"]] = False
    fresh = (members["weight"] > 0.5) & (members["age"] < window_s / 2)
    in_sight = np.bincount(members["former"][fresh] + 1, minlength=len(before) + 1)[1:]
    faded = (2 * in_sight <= before["size"]) & (before["seen_as"] != NONE)
    worth_it = (faded | (before["priority"] == CORRECTED)) & np.isfinite(before["seen"])
    return np.flatnonzero(ended[:-1] & worth_it)


def regain(
    unseen: np.ndarray,
    units: np.ndarray,
    now: Elements,
    parents: np.ndarray,
    settled_parents: np.ndarray,
    time: float,
    window_s: float,
    span_m: float,
    max_speed: float,
) -> np.ndarray:
    """Give new units the numbers of those that they are, and return the rest of `unseen`.

    `parents` has the number of each unit's parent, and `settled_parents` whether that is old.
    """
    rows = np.flatnonzero((units["priority"] == NEW) & (now.existence > 0.5))
    if not len(rows):
        return unseen
    new = Elements(*(column[rows] for column in now))
    chances = np.column_stack([new.types, 1 - new.types.sum(axis=1)])
    typed = chances[:, unseen["evident"]]
    odds = np.log(_RETURN_ODDS * typed + 1e-9) + _by_place(unseen, new, time, span_m, max_speed)
    odds[typed < _LEAST_CHANCE] = -np.inf
    # While its type is in doubt, the next reports are worth waiting for.
    young = np.maximum(1 - (time - units["born"][rows, None]) / (_WAIT * window_s), 0)
    odds -= _HASTE * young * (typed < _SURE_TYPE)
    side = new.affiliation[:, None]
    odds[(side != unseen["side"]) & (side * unseen["side"] > 0)] = -np.inf
    odds[units["born"][rows, None] <= unseen["seen"]] = -np.inf

    parent, had_one = parents[rows], unseen["parent"] != NONE
    same = (parent[:, None] == unseen["parent"]) & had_one
    odds[settled_parents[rows, None] & had_one & ~same] += _OTHER_PARENT
    odds[same] += _SAME_PARENT
    for number, kind in set(unseen[same.any(axis=0)][["parent", "evident"]].tolist()):
        there = np.flatnonzero((unseen["parent"] == number) & (unseen["evident"] == kind))
        here = np.flatnonzero((parent == number) & (chances[:, kind] >= _LEAST_CHANCE))
        if len(there) > 1 and len(here) > 1:
            motion = new.position[here], new.velocity[here]
            odds[np.ix_(here, there)] += _by_formation(unseen[there], *motion, span_m)

    pairs = assign(odds, _MARGIN)
    for row, old in pairs:
        unit = units[rows[row]]
        unit["number"], unit["priority"], unit["source"] = unseen["number"][old], ESTABLISHED, NONE
    return np.delete(unseen, [old for _, old in pairs]) if pairs else unseen


def _by_place(
    unseen: np.ndarray, new: Elements, time: float, span_m: float, max_speed: float
) -> np.ndarray:
    """The log of the density of each new unit's place, over an even one within reach."""
    away, slack = time - unseen["seen"], span_m / 2 + np.minimum(new.error_m, span_m)[:, None]
    speed = np.maximum(np.linalg.norm(unseen["velocity"], axis=1), _LEAST_SPEED * max_speed)
    speed[unseen["moving"] == 0] = max_speed / 2
    moved = new.position[:, None] - unseen["position"]
    distance = np.linalg.norm(moved, axis=2)
    off_course = np.linalg.norm(moved - away[:, None] * unseen["velocity"], axis=2)
    density = np.full(distance.shape, 1e-300)
    for chance, miss, share in (
        (_STRAIGHT_ON, off_course, _WANDER),
        (1 - _STRAIGHT_ON, distance, _ROAMING),
    ):
        sigma = slack + share * speed * away
        density += chance * np.exp(-0.5 * (miss / sigma) ** 2) / (2 * sigma**2)
    reach = 2 * slack + max_speed * away
    return np.where(distance <= reach, np.log(density * reach**2), -np.inf)


def _by_formation(
    unseen: np.ndarray, position: np.ndarray, velocity: np.ndarray, span_m: float
) -> np.ndarray:
    """The log likelihood that siblings keep their places, each measured from the middle of them."""
    away = unseen["seen"].max() - unseen["seen"]
    then = unseen["position"] + away[:, None] * unseen["velocity"]
    up, then, now = (
        then[0] / np.linalg.norm(then[0]),
        then - then.mean(axis=0),
        position - position.mean(axis=0),
    )
    old, new = unseen["velocity"].mean(axis=0), velocity.mean(axis=0)
    if _is_under_way(unseen["velocity"], span_m, up) and _is_under_way(velocity, span_m, up):
        then, now = _along_and_across(then, old, up), _along_and_across(now, new, up)
    # The middles only agree if all have come back.
    sigma = _FORMATION * span_m * (1 if len(unseen) == len(position) else 3)
    misses = ((now[:, None] - then) ** 2).sum(axis=2) / (2 * sigma**2)
    return -(misses - misses.min(axis=1, keepdims=True))


def _is_under_way(velocity: np.ndarray, span_m: float, up: np.ndarray) -> bool:
    return bool(
        np.linalg.norm(np.cross(up, velocity.mean(axis=0)))
        > max(velocity.std(axis=0).sum(), span_m / 500)
    )


def _along_and_across(offsets: np.ndarray, velocity: np.ndarray, up: np.ndarray) -> np.ndarray:
    ahead = velocity / np.linalg.norm(velocity)
    return offsets @ np.array([ahead, np.cross(up, ahead)]).T
