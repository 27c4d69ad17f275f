"""The elements of one level at one tick, with what each would cost in each role."""

import math
from typing import NamedTuple

import numpy as np

from stream_agg._compiled import inner, kernel, lean
from stream_agg._engine.units.energy.costs import (
    ALONE,
    FAINT,
    MISFIT,
    MOST_MISFIT,
    PRIOR_WEIGHT,
    SURPLUS,
    UNTYPED,
)
from stream_agg._engine.units.energy.trails import MARKS
from stream_agg._method.matching import COLUMN

NONE = -1

_USUAL_LONERS = 0.1
_LEAST_WEIGHT = 0.02
_LEAST_CLAIM = 0.4  # enough that a rarely seen member still counts towards the size of a template
_LONGEST_ODDS = math.exp(-MOST_MISFIT / MISFIT)
_TIE = 0.999

MEMBER = np.dtype(
    [
        ("serial", "i8"),
        ("side", "i8"),  # its affiliation; 0 is unknown
        ("type", "i8"),  # NONE unless one type is likelier than all others
        ("weight", "f8"),  # the chance that it is real
        ("claim", "f8"),  # that, or less if it has few reports: how well it fills a slot
        ("vx", "f8"),
        ("vy", "f8"),
        ("vz", "f8"),
        ("speed_variance", "f8"),
        ("alone", "f8"),  # its cost in no unit
        ("untyped", "f8"),  # its cost in a unit with no template
        ("surplus", "f8"),  # its cost in a unit whose template has no slot for it
        # A cluster is a linked list through `next`, from its `leader`.
        ("leader", "i8"),
        ("next", "i8"),
        ("unit", "i8"),  # its unit's row, or NONE
        ("former", "i8"),  # the same at the last tick
        ("known", "i8"),  # whether it was there at the last tick
        # Of its cluster, and kept up to date in the leader:
        ("conflict", "f8"),  # the weighted sum of J over its pairs
        ("searched", "f8"),  # its lowest cost since it was last searched
        ("calm", "i8"),  # how many searches in a row have left it as it is
        ("due", "i8"),  # the ticks until the next
    ]
)

# What a level has learned: running sums of weight. After these comes one for each template.
LONERS, SEEN, FIRST_TEMPLATE = 0, 1, 2


class Scene(NamedTuple):
    settings: np.ndarray
    templates: np.ndarray
    slots: np.ndarray
    members: np.ndarray  # MEMBER
    marks: np.ndarray
    recency: np.ndarray
    misfit: np.ndarray  # (n, types): the weight of conflict between an element and a type's slot
    prior_cost: np.ndarray  # each template's own cost


class SlotTable(NamedTuple):
    """Room to lay one cluster's members out against one template's slots."""

    rows: np.ndarray  # the members
    cost: np.ndarray
    columns: np.ndarray
    chosen: np.ndarray


@lean
def opposed(side: int, other: int) -> bool:
    return side != 0 and other != 0 and side != other


@inner
def new_slot_table(members: int, kinds: int) -> SlotTable:
    return SlotTable(
        np.empty(members, np.int64),
        np.empty((members, kinds + 1)),
        np.empty(kinds + 1, COLUMN),
        np.empty(members, np.int64),
    )


@kernel
def set_scene(
    counts: np.ndarray,
    times: np.ndarray,
    window_s: float,
    serial: np.ndarray,
    velocity: np.ndarray,
    speed_error: np.ndarray,
    types: np.ndarray,
    existence: np.ndarray,
    affiliation: np.ndarray,
    reports: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The `members`, `recency`, `misfit` and `prior_cost` of a `Scene`."""
    recency = np.empty((MARKS, 2))
    for mark in range(MARKS):
        gap = times[mark - 1] - times[mark]
        recency[mark, 0] = math.exp((times[mark] - times[0]) / window_s)
        recency[mark, 1] = 1 / (gap * gap)

    # Each share starts from a few imagined sightings, and has a floor, so that none runs away.
    prior_cost, commonest = np.empty(len(counts) - FIRST_TEMPLATE), 0.0
    for t in range(len(prior_cost)):
        commonest = max(commonest, counts[FIRST_TEMPLATE + t])
    for t in range(len(prior_cost)):
        share = (counts[FIRST_TEMPLATE + t] + 0.1 * commonest + 2) / (1.1 * commonest + 2)
        prior_cost[t] = -PRIOR_WEIGHT * math.log(share)
    share = (counts[LONERS] + 0.02 * counts[SEEN] + 5 * _USUAL_LONERS) / (counts[SEEN] + 5)
    alone = ALONE - PRIOR_WEIGHT * math.log(share / _USUAL_LONERS)

    count, kinds = types.shape
    members, misfit, usual_reports = np.empty(count, MEMBER), np.empty((count, kinds)), 1e-9
    for i in range(count):
        usual_reports += reports[i] / count
    for i in range(count):
        likeliest, top, second, total = NONE, 0.0, 0.0, 0.0
        for t in range(kinds):
            total += types[i, t]
            if types[i, t] > top:
                likeliest, top, second = t, types[i, t], top
            elif types[i, t] > second:
                second = types[i, t]
        # What the probabilities leave over is the chance of being none of the types.
        best = max(top, 1 - total)
        for t in range(kinds):
            odds = types[i, t] / best
            misfit[i, t] = -MISFIT * math.log(odds) if odds > _LONGEST_ODDS else MOST_MISFIT
        member, weight = members[i], min(max(existence[i], _LEAST_WEIGHT), 1.0)
        member.serial, member.side, member.weight = serial[i], affiliation[i], weight
        member.type = likeliest if _TIE * top > second and top == best else NONE
        member.claim = weight * min(max(reports[i] / (FAINT * usual_reports), _LEAST_CLAIM), 1.0)
        moving = speed_error[i] < np.inf
        member.vx = velocity[i, 0] if moving else 0.0
        member.vy = velocity[i, 1] if moving else 0.0
        member.vz = velocity[i, 2] if moving else 0.0
        member.speed_variance = speed_error[i] * speed_error[i]
        # The more types it rules out, the less likely it is to suit a slot by chance.
        member.alone = weight * (alone + math.log(max(top * kinds, 1.0)))
        member.untyped = weight * UNTYPED
        member.surplus = weight * member.claim * SURPLUS
    return members, recency, misfit, prior_cost
