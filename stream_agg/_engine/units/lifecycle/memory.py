"""Units that have left the window, and the new units that turn out to be they.

A unit that formed within the last window may be a remembered one that was last seen before that.
Each such pair gets log odds from type, place and parent, and an assignment settles them together.
The numbers were tuned on simulated forces whose companies go out of sight for minutes.
"""

from typing import NamedTuple

import numpy as np

from stream_agg._compiled import kernel
from stream_agg._engine.elements import Elements
from stream_agg._engine.units.energy.scene import NONE, Scene
from stream_agg._engine.units.energy.trails import MARKS, VARIANCE
from stream_agg._engine.units.lifecycle.assignment import leads
from stream_agg._engine.units.lifecycle.identity import CORRECTED, ESTABLISHED, NEW

MOST_REMEMBERED = 2_000  # at each level; past this, the longest unseen are forgotten

_MARGIN = np.log(3)  # over the next best answer: a new id is better than another unit's
# That a new unit of the right type is an old one, before its place counts
_LEAST_RETURN_ODDS, _MOST_RETURN_ODDS = 1.0, 10.0
_FATES = 10  # how many units' fates those odds are learned from
_LEAST_CHANCE, _SURE_TYPE = 0.1, 0.9  # of the remembered type
_WAIT = 0.35  # in windows: how long a new unit may wait for reports that say which it is
_UNDECIDED = 0.7  # in windows: how long it waits for one answer to be clearly the best
_SLACK = 0.25  # in spans: how far its middle may be from where it is reckoned to be
_HASTE = 6.0  # what deciding at once costs a unit of doubtful type; it fades over the wait
_IN_SIGHT = 0.2  # in windows: how far most members' reports may lag the unit's latest
_STRAIGHT_ON = 0.4  # the chance that it held its course, give or take each of
_WANDER = 0.05, 0.2  # these shares of the way
_ROAMING = 0.7  # otherwise it is within about this share of the way that it could have come
_LEAST_SPEED = 0.25  # which, for a halted unit, is reckoned at this share of the top speed
_SAME_WAY = 4.0  # the log odds against its now heading the opposite way, if it held its course
_SMALLEST_SCENE = 5.0  # in spans
_REGAINED_PARENT, _STANDING_PARENT = 3.0, 1.0  # for the same parent, and against another
_FORMATION = 0.3  # how far a unit strays from its place among its siblings, in spans


class UnitParents(NamedTuple):
    """For each unit of a level."""

    number: np.ndarray  # or NONE
    say: np.ndarray  # the log odds that it lends to its former members, and takes from others'
    pending: np.ndarray  # whether it may yet prove to be a remembered unit


def parents_of(count: int, rows: np.ndarray, hosts: np.ndarray) -> UnitParents:
    """`rows` are those of the units' parents in `hosts`."""
    regained = hosts["regained"] > 0
    say = np.where(regained, _REGAINED_PARENT, _STANDING_PARENT * (hosts["priority"] != NEW))
    rows = rows[:count] if len(hosts) else np.full(count, NONE)
    return UnitParents(
        np.append(hosts["number"], NONE)[rows],
        np.append(say, 0.0)[rows],
        np.append(hosts["pending"] > 0, False)[rows],
    )


@kernel
def note_fixes(
    members: np.ndarray,
    units: np.ndarray,
    as_members: np.ndarray,
    hosts: np.ndarray,
    position: np.ndarray,
    velocity: np.ndarray,
    speed_error: np.ndarray,
    last_seen: np.ndarray,
    time: float,
    window_s: float,
) -> None:
    """Keep how each unit was when most of it was last seen. After that it only falls apart.

    The level above has the units `as_members` of its `hosts`, if it has any.
    """
    for row in range(len(units)):
        unit = units[row]
        if time - unit.born > window_s:
            unit.priority, unit.regained = max(unit.priority, ESTABLISHED), 0
        lagging, i = 0, unit.leader
        while i != NONE:
            lagging += int(members[i].age > time - last_seen[row] + _IN_SIGHT * window_s)
            i = members[i].next
        if last_seen[row] <= unit.seen or (2 * lagging >= unit.size and unit.seen > -np.inf):
            continue
        unit.seen, unit.moving, speed = last_seen[row], speed_error[row] < np.inf, 0.0
        for axis in range(3):
            unit.velocity[axis] = velocity[row, axis]
            unit.position[axis] = position[row, axis] - velocity[row, axis] * (time - unit.seen)
            speed += velocity[row, axis] ** 2
        for axis in range(3 if speed > (2 * speed_error[row]) ** 2 else 0):
            unit.ahead[axis] = velocity[row, axis] / np.sqrt(speed)
        if unit.template != NONE:
            unit.seen_as, unit.evident = unit.template, unit.favourite
        if len(hosts) and as_members[row].unit != NONE:
            unit.parent = hosts[as_members[row].unit].number


def out_of_sight(
    before: np.ndarray, units: np.ndarray, members: np.ndarray, time: float, window_s: float
) -> np.ndarray:
    """The rows of the last tick's units that ended because their members are no longer seen."""
    ended = np.ones(len(before) + 1, bool)
    ended[units["former"]] = False
    fresh = (members["weight"] > 0.5) & (members["age"] < window_s / 2)
    in_sight = np.bincount(members["former"][fresh] + 1, minlength=len(before) + 1)[1:]
    faded = (2 * in_sight <= before["size"]) & (before["seen_as"] != NONE)
    # One that came and went at once, with reports still fresh, was a slip of the level below.
    faded &= (time - before["seen"] > window_s / 2) | (time - before["born"] > window_s / 2)
    worth_it = (faded | (before["priority"] == CORRECTED)) & np.isfinite(before["seen"])
    return np.flatnonzero(ended[:-1] & worth_it)


def learn_fates(forgotten: float, count: int, came_back: bool) -> float:
    kept = (1 - 1 / _FATES) ** count
    return kept * forgotten + (1 - kept) * (not came_back)


def regain(
    unseen: np.ndarray,
    scene: Scene,
    units: np.ndarray,
    now: Elements,
    parents: UnitParents,
    forgotten: float,
    time: float,
    window_s: float,
    max_speed: float,
) -> np.ndarray:
    """Give new units the numbers of those that they are, and return the rest of `unseen`.

    Those that may yet prove to be one of the rest are marked as `pending`. `forgotten` is the
    share of remembered units that never come back: most, where things only pass through.
    """
    rows = np.flatnonzero((units["priority"] == NEW) & (now.existence > 0.5))
    if not len(rows):
        return unseen
    new, span_m = Elements(*(column[rows] for column in now)), float(scene.settings["span"][0])
    chances = np.column_stack([new.types, 1 - new.types.sum(axis=1)])
    typed = chances[:, unseen["evident"]]
    return_odds = max(_MOST_RETURN_ODDS * (1 - forgotten) ** 4, _LEAST_RETURN_ODDS)
    known = np.concatenate([now.position, unseen["position"]])
    scene_m = max(2 * np.sqrt(known.var(axis=0).sum()), _SMALLEST_SCENE * span_m)
    odds = np.log(return_odds * typed + 1e-9)
    odds += _by_place(unseen, new, time, span_m, scene_m, max_speed)
    side = new.affiliation[:, None]
    odds[(side != unseen["side"]) & (side * unseen["side"] > 0)] = -np.inf
    odds[units["born"][rows, None] <= unseen["seen"]] = -np.inf
    odds[_regrouped(scene, units)[rows, None] & (unseen["priority"] != CORRECTED)] = -np.inf
    parent, had_one = parents.number[rows], unseen["parent"] != NONE
    possible = (odds + _STANDING_PARENT * had_one > _MARGIN).any(axis=1)

    odds[typed < _LEAST_CHANCE] = -np.inf
    same = (parent[:, None] == unseen["parent"]) & had_one
    odds += parents.say[rows, None] * np.where(same, 1, -1) * had_one
    for number, kind in set(unseen[same.any(axis=0)][["parent", "evident"]].tolist()):
        there = np.flatnonzero((unseen["parent"] == number) & (unseen["evident"] == kind))
        here = np.flatnonzero((parent == number) & (chances[:, kind] >= _LEAST_CHANCE))
        if len(there) > 1 and len(here) > 1:
            motion = new.position[here], new.velocity[here]
            odds[np.ix_(here, there)] += _by_formation(unseen[there], *motion, span_m)

    # While its type or its parent is in doubt, the next reports are worth waiting for.
    young = np.maximum(1 - (time - units["born"][rows]) / (_WAIT * window_s), 0)
    waiting = parents.pending[rows]
    doubtful = (typed < _SURE_TYPE) | (new.confidence[:, None] < _SURE_TYPE)
    # In the end the likelier of two like units will do.
    undecided = np.maximum(1 - (time - units["born"][rows]) / (_UNDECIDED * window_s), 0)
    pairs = [
        (row, old)
        for row, old, lead in leads(odds)
        if lead > _MARGIN * undecided[row] + _HASTE * young[row] * doubtful[row, old]
        and odds[row, old] > _MARGIN
        and not waiting[row]
    ]
    units["pending"][rows] = possible & ((young > 0) | waiting)
    for row, old in pairs:
        unit = units[rows[row]]
        unit["number"], unit["priority"], unit["source"] = unseen["number"][old], ESTABLISHED, NONE
        unit["regained"], unit["pending"], unit["first_seen"] = 1, 0, unseen["first_seen"][old]
    return np.delete(unseen, [old for _, old in pairs]) if pairs else unseen


def _regrouped(scene: Scene, units: np.ndarray) -> np.ndarray:
    """Whether most of each unit's members have been in sight for over a window."""
    old = scene.members["unit"][np.isfinite(scene.marks[:, MARKS // 2 + 2, VARIANCE])]
    return 2 * np.bincount(old + 1, minlength=len(units) + 1)[1:] > units["size"]


def _by_place(
    unseen: np.ndarray, new: Elements, time: float, span_m: float, scene_m: float, max_speed: float
) -> np.ndarray:
    """The log of the density of each new unit's place and heading, over that for a newcomer.

    A newcomer may be anywhere within reach, or within the radius `scene_m` if that is less.
    """
    away, slack = time - unseen["seen"], _SLACK * span_m + np.minimum(new.error_m, span_m)[:, None]
    speed = np.maximum(np.linalg.norm(unseen["velocity"], axis=1), _LEAST_SPEED * max_speed)
    speed[unseen["moving"] == 0] = max_speed / 2
    moved = new.position[:, None] - unseen["position"]
    distance = np.linalg.norm(moved, axis=2)
    off_course = np.linalg.norm(moved - away[:, None] * unseen["velocity"], axis=2)
    density = np.full(distance.shape, 1e-300)
    pace = np.linalg.norm(new.velocity, axis=1, keepdims=True)
    turn = new.velocity @ unseen["ahead"].T / np.hypot(pace, 2 * new.speed_error[:, None] + 1e-9)
    for chance, miss, share in (
        *((_STRAIGHT_ON * np.exp(_SAME_WAY * np.minimum(turn, 0)), off_course, w) for w in _WANDER),
        ((1 - 2 * _STRAIGHT_ON) * np.exp(_SAME_WAY / 2 * np.minimum(turn, 0)), distance, _ROAMING),
    ):
        sigma = slack + share * speed * away
        density += chance * np.exp(-0.5 * (miss / sigma) ** 2) / (2 * sigma**2)
    reach = 2 * slack + max_speed * away
    return np.where(distance <= reach, np.log(density * np.minimum(reach, scene_m) ** 2), -np.inf)


def _by_formation(
    unseen: np.ndarray, position: np.ndarray, velocity: np.ndarray, span_m: float
) -> np.ndarray:
    """The log likelihood that siblings keep their places, each measured from the middle of them."""
    away = unseen["seen"].max() - unseen["seen"]
    then = unseen["position"] + away[:, None] * unseen["velocity"].mean(axis=0)
    up = then[0] / np.linalg.norm(then[0])
    then, now = then - then.mean(axis=0), position - position.mean(axis=0)
    old, new = unseen["ahead"].mean(axis=0), velocity.mean(axis=0)
    if np.linalg.norm(old) > 0.5 and np.linalg.norm(new) > velocity.std(axis=0).sum() + 1e-3:
        then, now = _along_and_across(then, old, up), _along_and_across(now, new, up)
    # The middles only agree if all have come back.
    sigma = _FORMATION * span_m * (1 if len(unseen) == len(position) else 3)
    misses = ((now[:, None] - then) ** 2).sum(axis=2) / (2 * sigma**2)
    return -(misses - misses.min(axis=1, keepdims=True))


def _along_and_across(offsets: np.ndarray, velocity: np.ndarray, up: np.ndarray) -> np.ndarray:
    ahead = velocity / np.linalg.norm(velocity)
    return offsets @ np.array([ahead, np.cross(up, ahead)]).T
