"""Vehicles that drop out of a unit weaken it, and make no new unit however close they stand."""

from typing import Any

import numpy as np

from stream_agg._compiled import inner, lean
from stream_agg._engine.units.energy.scene import NONE, Scene

_GOING = 0.2  # the least speed of the part that goes on, in the level's unit of speed
_SURE = 0.9  # the least confidence; a track that stops dead or darts off is often only a slip
_LAGGING = 0.3  # the share of that part's speed, below which a member has dropped out


@inner
def note_stragglers(scene: Scene, before: np.ndarray) -> None:
    """`before` are the last tick's units."""
    members, least = scene.members, _GOING * scene.settings[0].speed
    pace, going, leader = np.zeros(len(before)), np.zeros(len(before)), np.empty(len(before))
    for i in range(len(members)):
        member, speed = members[i], _speed(members[i])
        member.left_behind *= speed <= member.left_behind and not member.attached
        goes = speed > least and speed * speed > member.speed_variance
        if goes and member.former != NONE and member.confidence > _SURE:
            pace[member.former] += speed
            going[member.former] += 1
            leader[member.former] = member.leader
    for i in range(len(members)):
        member, old = members[i], members[i].former
        if old == NONE or going[old] < 2 or before[old].template == NONE:
            continue
        slow = _LAGGING * pace[old] / going[old]
        stands = _speed(member) ** 2 + member.speed_variance < slow**2
        if stands and member.leader != leader[old] and member.confidence > _SURE:
            member.left_behind = slow


@lean
def _speed(member: Any) -> float:
    return np.sqrt(member.vx**2 + member.vy**2 + member.vz**2)


@lean
def are_stragglers(members: np.ndarray, leader: int) -> bool:
    """Whether most of a cluster are, and no correction or report of the whole speaks for it."""
    balance, i = 0, leader
    while i != NONE and members[i].report == NONE and not members[i].attached:
        balance, i = balance + (1 if members[i].left_behind else -1), members[i].next
    return i == NONE and balance > 0 and members[leader].next != NONE
