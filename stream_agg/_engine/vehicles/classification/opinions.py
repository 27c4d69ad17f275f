"""A vehicle's side and condition, from what each sensor keeps saying of it, and its disputes.

A sensor holds an opinion when it has given it in a good part of its latest reports, so a slip is
none. Where two sides are held, the side is disputed. Silence about a side says nothing, but a
sensor that has called a vehicle a wreck takes that back by no longer saying so.
"""

import math

import numpy as np

from stream_agg._compiled import lean
from stream_agg._engine.standing import SIDE_DISPUTED, TYPE_DISPUTED
from stream_agg._engine.vehicles.store.records import (
    CONDITION,
    NONE,
    SAYINGS,
    SIDE,
    Record,
    TrackStore,
)

# By hand
_DISSENT = 5.0  # the weight of conflict of n reports against a track's side is this × ln(1 + n)
_FADE = 0.88  # of a saying, at each later report of its sensor; a side fades only in the past
_HELD = 0.36  # a share of a sensor's reports,
_RUN = 4  # or so many on end, which are a change of mind
_OUTLIVED = 0.98  # the same as _FADE, at each report of another sensor that contradicts it
_FORGOTTEN = 0.3
_TYPE_DISSENT, _TYPE_ASSENT = 4, 3  # reports against the type, beyond so many for each one for it
_LEADS = 0.55  # the share of a disputed type that stays with the majority


@lean
def side_score(friend: float, hostile: float, neutral: float) -> float:
    """Of a track with so many reports of each side. A sensor that dissents will do so again."""
    dissent = friend + hostile + neutral - max(friend, hostile, neutral)
    return -_DISSENT * math.log1p(dissent) if dissent > 0 else 0.0


@lean
def _said(track: Record, side: int) -> float:
    return track.sides[side] + track.past_weight[SIDE, side]


@lean
def score_of_sides(track: Record, more: int) -> float:
    """With one more report, of this side. One of side 0 changes nothing."""
    friend, hostile = _said(track, 1) + int(more == 1), _said(track, 2) + int(more == 2)
    return side_score(friend, hostile, _said(track, 3) + int(more == 3))


@lean
def side_gain(track: Record, side: int) -> float:
    return score_of_sides(track, side) - score_of_sides(track, 0) if side else 0.0


@lean
def leading_side(track: Record) -> int:
    best, most = 0, 0.0
    for side in range(1, SAYINGS):
        if _said(track, side) > most:
            best, most = side, _said(track, side)
    return best


@lean
def forget_sayings(track: Record) -> None:
    for saying in range(SAYINGS):
        track.sides[saying] = 0
        for topic in range(2):
            track.past_weight[topic, saying], track.past_sensor[topic, saying] = 0.0, NONE
    track.affiliation = track.conditioned = 0


@lean
def merge_sayings(track: Record, other: Record) -> None:
    """Move the other track's past to this one."""
    for topic in range(2):
        for saying in range(SAYINGS):
            if other.past_weight[topic, saying] > track.past_weight[topic, saying]:
                track.past_weight[topic, saying] = other.past_weight[topic, saying]
                track.past_sensor[topic, saying] = other.past_sensor[topic, saying]
    track.conditioned |= other.conditioned
    forget_sayings(other)


@lean
def remember_sayings(track: Record, node: Record, moving: bool) -> None:
    """The plot leaves the window. Each saying is kept under the last sensor that gave it."""
    if node.affiliation:
        before = score_of_sides(track, 0)
        track.sides[node.affiliation] -= 1
        _remember(track, SIDE, int(node.affiliation), node.sensor)
        track.score += score_of_sides(track, 0) - before
    if node.condition or track.conditioned:
        track.conditioned = 1
        if node.condition or _has_told(track, node.sensor):
            _remember(track, CONDITION, int(node.condition), node.sensor)
        for condition in range(2, SAYINGS if moving else 0):
            track.past_weight[CONDITION, condition] *= _FADE  # wrecks and decoys do not drive


@lean
def _has_told(track: Record, sensor: int) -> bool:
    told = False
    for condition in range(1, SAYINGS):
        told |= track.past_sensor[CONDITION, condition] == sensor
    return told


@lean
def _remember(track: Record, topic: int, said: int, sensor: int) -> None:
    for saying in range(SAYINGS):
        if track.past_sensor[topic, saying] == sensor:
            track.past_weight[topic, saying] *= _FADE
        elif said:
            track.past_weight[topic, saying] *= _FADE if saying == said else _OUTLIVED
    track.past_weight[topic, said] += 1
    track.past_sensor[topic, said] = sensor


@lean
def _saying(node: Record, topic: int) -> int:
    return int(node.affiliation if topic == SIDE else node.condition)


@lean
def _share_of(nodes: np.ndarray, track: Record, topic: int, said: int, sensor: int) -> float:
    """The fading share of a sensor's reports that say this."""
    given = total = 0.0
    fade, run = _FADE if topic == CONDITION else 1.0, 0
    for saying in range(SAYINGS):
        if track.past_sensor[topic, saying] == sensor:
            weight = track.past_weight[topic, saying]
            given, total = given + weight * int(saying == said), total + weight
    place = track.head
    while place != NONE:
        node = nodes[place]
        if node.sensor == sensor and (topic == CONDITION or node.affiliation != 0):
            says = int(_saying(node, topic) == said)
            given, total, run = fade * given + says, fade * total + 1, says * (run + 1)
        place = node.next
    return 1.0 if run >= _RUN else given / total if given > _FORGOTTEN else 0.0


@lean
def _support(nodes: np.ndarray, track: Record, topic: int, said: int) -> float:
    """The share of the sensor that says this most."""
    asked = int(track.past_sensor[topic, said])
    most, place = _share_of(nodes, track, topic, said, asked), track.head
    while place != NONE and most < 1:
        node = nodes[place]
        if _saying(node, topic) == said and node.sensor != asked:
            asked = int(node.sensor)
            most = max(most, _share_of(nodes, track, topic, said, asked))
        place = node.next
    return most


@lean
def judge_side(nodes: np.ndarray, track: Record, traits: Record) -> int:
    """Returns the side to publish, which is unknown if it is disputed."""
    if score_of_sides(track, 0) == 0:
        return leading_side(track)
    held = count = 0
    for side in range(1, SAYINGS):
        if _said(track, side) > 0 and _support(nodes, track, SIDE, side) > _HELD:
            held, count = side, count + 1
    if count != 1:
        traits.disputed |= SIDE_DISPUTED
    return held if count == 1 else 0


@lean
def judge_condition(nodes: np.ndarray, track: Record) -> int:
    """Of those that are held, the worse: what was damaged may since have been destroyed."""
    for condition in range(SAYINGS - 1, 0, -1):
        if _support(nodes, track, CONDITION, condition) > _HELD:
            return condition
    return 0


@lean
def judge_type_dispute(
    store: TrackStore, members: np.ndarray, types: np.ndarray, tally: np.ndarray, traits: Record
) -> None:
    """If a sensor keeps contradicting the likeliest type, its own view gets a share of `types`.

    `tally` has a zero for each sensor, before and after.
    """
    contours, leader, dissenter, most = store.contours, 0, NONE, 0
    for name in range(len(types)):
        leader = name if types[name] > types[leader] else leader
    for member in members:
        fit = contours[member.kind, leader]
        tally[member.sensor] += int(fit < 0.9) - _TYPE_ASSENT * int(fit > 1.0)
    for member in members:
        if tally[member.sensor] > most:
            dissenter, most = int(member.sensor), tally[member.sensor]
        tally[member.sensor] = 0
    if most < _TYPE_DISSENT:
        return
    traits.disputed |= TYPE_DISPUTED
    total = 0.0
    for name in range(len(types)):
        total += _view(contours, members, dissenter, name)
    for name in range(len(types)):
        view = _view(contours, members, dissenter, name) / total
        types[name] = _LEADS * types[name] + (1 - _LEADS) * view


@lean
def _view(contours: np.ndarray, members: np.ndarray, sensor: int, name: int) -> float:
    """How plausible one sensor finds a type, were its mean report given a few times."""
    total = 0.0
    for member in members:
        total += contours[member.kind, name] * int(member.sensor == sensor)
    return total**_TYPE_DISSENT
