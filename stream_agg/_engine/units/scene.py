"""The elements of one level at one tick, with what each would cost in each role."""

from typing import NamedTuple

import numpy as np

from stream_agg._compiled import inner, kernel
from stream_agg._engine.units.trails import MARKS
from stream_agg._method.matching import COLUMN

NONE = -1

MEMBER = np.dtype(
    [
        ("serial", "i8"),
        ("side", "i8"),  # its affiliation; 0 is unknown
        ("type", "i8"),  # NONE unless one type is likelier than all others
        ("weight", "f8"),  # the chance that it is real
        ("vx", "f8"),
        ("vy", "f8"),
        ("vz", "f8"),
        ("speed_variance", "f8"),
        ("alone", "f8"),  # its cost in no unit
        ("untyped", "f8"),  # its cost in a unit with no template
        ("surplus", "f8"),  # its cost in a unit whose template has no slot for it
        # A cluster is a chain through `next`, from its `leader`.
        ("leader", "i8"),
        ("next", "i8"),
        ("unit", "i8"),  # its unit's row, or NONE
        ("former", "i8"),  # the same at the last tick
        ("known", "i8"),  # whether it was there at the last tick
        # Of its cluster: the cost when last searched, and the ticks until the next search.
        ("conflict", "f8"),
        ("searched", "f8"),
        ("due", "i8"),
        ("wait", "i8"),
    ]
)

# What a level has learned: running sums of weight. After these comes one for each template.
ALONE, SEEN, FIRST_TEMPLATE = 0, 1, 2


class Scene(NamedTuple):
    settings: np.ndarray
    templates: np.ndarray
    slots: np.ndarray
    members: np.ndarray  # MEMBER
    marks: np.ndarray
    recency: np.ndarray
    misfit: np.ndarray  # (n, types): the weight of conflict between an element and a type's slot
    rarity: np.ndarray  # each template's own cost


class Bench(NamedTuple):
    """Room to lay one cluster's members out against one template's slots."""

    rows: np.ndarray  # the members
    cost: np.ndarray
    columns: np.ndarray
    chosen: np.ndarray
    misfit: np.ndarray


@inner
def new_bench(members: int, kinds: int) -> Bench:
    return Bench(
        np.empty(members, np.int64),
        np.empty((members, kinds + 1)),
        np.empty(kinds + 1, COLUMN),
        np.empty(members, np.int64),
        np.empty(1),
    )


@kernel
def set_scene(
    all_settings: np.ndarray,
    habits: np.ndarray,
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
    """The `members`, `recency`, `misfit` and `rarity` of a `Scene`."""
    settings = all_settings[0]
    recency = np.empty((MARKS, 2))
    for mark in range(MARKS):
        recency[mark, 0] = np.exp((times[mark] - times[0]) / (settings.memory * window_s))
        recency[mark, 1] = 1 / (times[mark - 1] - times[mark]) ** 2

    rarity = np.empty(len(habits) - FIRST_TEMPLATE)
    commonest = 0.0
    for t in range(len(rarity)):
        commonest = max(commonest, habits[FIRST_TEMPLATE + t])
    for t in range(len(rarity)):
        share = (habits[FIRST_TEMPLATE + t] + 0.1 * commonest + 2) / (1.1 * commonest + 2)
        rarity[t] = -settings.habit * np.log(share)
    alone = settings.alone - settings.learn_alone * np.log(
        (habits[ALONE] + 0.02 * habits[SEEN] + 0.5) / (habits[SEEN] + 5) / 0.1
    )

    count, kinds = types.shape
    usual = 0.0
    for i in range(count):
        usual += reports[i] / count
    members = np.empty(count, MEMBER)
    misfit = np.empty((count, kinds))
    for i in range(count):
        member = members[i]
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
            ratio = types[i, t] / best
            misfit[i, t] = (
                -settings.misfit * np.log(ratio) if ratio > 1e-5 else 12 * settings.misfit
            )
        # The more types it rules out, the less likely it is to suit a slot by chance.
        telling = settings.telling * np.log(max(top * kinds, 1.0))
        weight = min(max(existence[i] * min(1.0, reports[i] / usual / settings.few), 0.02), 1.0)
        member.serial, member.side, member.weight = serial[i], affiliation[i], weight
        member.type = likeliest if top > 1.01 * second and top == best else NONE
        moving = speed_error[i] < np.inf
        member.vx = velocity[i, 0] if moving else 0.0
        member.vy = velocity[i, 1] if moving else 0.0
        member.vz = velocity[i, 2] if moving else 0.0
        member.speed_variance = speed_error[i] * speed_error[i]
        member.alone = weight * (alone + telling)
        member.untyped = weight * (settings.untyped + settings.x1 * telling)
        member.surplus = weight ** (1 + settings.faint) * (settings.surplus + settings.x2 * telling)
    return members, recency, misfit, rarity
