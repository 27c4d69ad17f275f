"""How many vehicles each unit has, all the way down, and how many its template gives it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stream_agg._compiled import kernel
from stream_agg._engine.standing import REAL
from stream_agg._engine.units.energy.scene import NONE
from stream_agg._engine.units.level import Grouping
from stream_agg._engine.units.output.explanation import explain
from stream_agg._method.matching import NO_SLOT

_NOTHING = np.zeros(0, np.int64)


class Strengths(NamedTuple):
    names: tuple[str, ...]  # the vehicles' types and classes
    counts: np.ndarray  # (units, names + 1); the last column is for vehicles of no type
    full: np.ndarray  # NONE for a unit with no template
    explanation: tuple  # what `explain` returns


def strengths(
    levels: Sequence[Grouping], types: np.ndarray, names: tuple[str, ...]
) -> Iterator[Strengths]:
    """For each level. `types` has each vehicle's index into `names`, or NONE."""
    counts, full, kinds = np.zeros((len(types), len(names) + 1), np.int64), _NOTHING, _NOTHING
    counts[np.arange(len(types)), types] = 1
    for depth, level in enumerate(levels):
        scene, (members, units, _) = level.scene, level.state
        explanation = explain(scene, units) if len(units) else (_NOTHING,)
        counts = _add_up(counts, members, len(units), 0.0 if depth else REAL)
        parts = members, explanation[0], full, kinds
        full = _full(units, *parts, scene.templates, scene.slots, scene.choices)
        kinds = units["template"].copy()
        yield Strengths(names, counts, full, explanation)


@kernel
def _full(
    units: np.ndarray,
    members: np.ndarray,
    held: np.ndarray,
    their_full: np.ndarray,
    kinds: np.ndarray,
    templates: np.ndarray,
    slots: np.ndarray,
    choices: np.ndarray,
) -> np.ndarray:
    """A range counts as the nearest number in it. `held` is each member's row of slots, and
    `their_full` and `kinds` are the members' own, unless they are vehicles."""
    full, single = np.full(len(units), NONE), choices.shape[1]
    for row in range(len(units)):
        if units[row].template == NONE:
            continue
        template, total, i = templates[units[row].template], 0, units[row].leader
        for c in range(template.start, template.start + template.kinds):
            total += slots[c].count * slots[c].vehicles * (slots[c].empty > 0)
        while i != NONE:
            if held[i] != NO_SLOT:
                slot = slots[template.start + held[i]]
                own, kind = slot.vehicles, kinds[i] if i < len(kinds) else NONE
                chosen = kind != NONE and slot.type >= single and choices[slot.type - single, kind]
                own = their_full[i] if chosen or kind == slot.type else own
                total += own - slot.vehicles * (slot.empty > 0)
            i = members[i].next
        full[row] = total
    return full


@kernel
def _add_up(counts: np.ndarray, members: np.ndarray, units: int, least: float) -> np.ndarray:
    total = np.zeros((units, counts.shape[1]), np.int64)
    for i in range(min(len(counts), len(members))):
        if members[i].unit != NONE and members[i].weight >= least:
            for column in range(counts.shape[1]):
                total[members[i].unit, column] += counts[i, column]
    return total
