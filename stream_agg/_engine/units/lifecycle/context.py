"""A level informs the one below: the slots that a unit has open say what a doubtful member is."""

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.units.energy.costs import MISFIT, MOST_MISFIT, RETYPE
from stream_agg._engine.units.energy.scene import NONE, Scene, SlotTable, new_slot_table, set_floors
from stream_agg._engine.units.energy.template_fit import best_template, fit, lay_out, template_cost
from stream_agg._engine.units.lifecycle.confidence import type_right

_LIKELY = 0.6  # what a type needs, given the slots, to displace a unit's own
_OPEN = 1.2 * MISFIT  # types within about 3 to 1 of the likeliest are open to a slot's say
_KNOWN = 10.0  # the odds that the order of battle lends to a type
_SURE = 0.98  # a member with this chance of one type is not worth a second look


@kernel
def types_in_context(scene: Scene, units: np.ndarray, types: np.ndarray) -> np.ndarray:
    """The elements' type probabilities, given their units.

    It changes the misfits and floors, and puts them back. No other thread may read them meanwhile.

    P(type | unit) ∝ exp(−misfit − the least that the unit costs if the member is of that type).
    """
    table = new_slot_table(
        min(scene.settings[0].patch, len(scene.members)), scene.settings[0].kinds
    )
    count, kinds = types.shape
    found, own = np.empty((count, kinds)), np.empty(kinds)
    for i in range(count):
        top, row = 0.0, scene.members[i].unit
        for t in range(kinds):
            found[i, t], top = types[i, t], max(top, types[i, t])
        if top > _SURE or row == NONE or units[row].template == NONE:
            continue
        for t in range(kinds):
            own[t], scene.misfit[i, t] = scene.misfit[i, t], MOST_MISFIT
        size = lay_out(scene, table, units[row].leader)
        otherwise, total = _cost(scene, table, size, i, units[row].forced), 0.0
        for t in range(kinds):
            found[i, t] = 0.0
            if own[t] < _OPEN:  # a slot settles a doubt, and never overrules the reports
                scene.misfit[i, t] = 0.0
                found[i, t] = np.exp(
                    otherwise - _cost(scene, table, size, i, units[row].forced) - own[t]
                )
                scene.misfit[i, t] = MOST_MISFIT
            total += found[i, t]
        for t in range(kinds):
            found[i, t] = found[i, t] / total if total > 0 else types[i, t]
            scene.misfit[i, t] = own[t]
        _follow_misfits(scene, i)
    return found


@lean
def _follow_misfits(scene: Scene, i: int) -> None:
    member, misfit = scene.members[i], scene.misfit[i]
    set_floors(member, misfit, scene.templates, scene.slots, scene.choices, scene.floors[i])


@lean
def _cost(scene: Scene, table: SlotTable, size: int, i: int, forced: int) -> float:
    """With the misfits that element i now has."""
    _follow_misfits(scene, i)
    if forced != NONE:
        return template_cost(scene, table, size, forced)
    return best_template(scene, table, size)[1]


@kernel
def retype_in_context(
    scene: Scene, units: np.ndarray, own: np.ndarray, given: np.ndarray, known: np.ndarray
) -> int:
    """Give each unit the template that a correction or its parent asks for, and count changes.

    `own` are the units' probabilities from their members, and `given` those in context. `known`
    has the template of each that the order of battle names, or is empty.
    """
    table = new_slot_table(
        min(scene.settings[0].patch, len(scene.members)), scene.settings[0].kinds
    )
    changes = 0
    for row in range(len(units)):
        unit, wanted = units[row], units[row].forced
        if wanted == NONE and row < len(known) and known[row] != NONE:
            wanted, chance = known[row], given[row, known[row]]
            unit.chance = max(_KNOWN * chance / (1 + (_KNOWN - 1) * chance), type_right(chance))
        elif wanted == NONE and unit.template != NONE:
            wanted = unit.template
            for t in range(given.shape[1]):
                likelier = given[row, t] > max(_LIKELY, np.exp(RETYPE) * given[row, unit.template])
                if likelier and not scene.templates[t].proxy:
                    wanted = t
            unit.chance = min(type_right(max(own[row, wanted], given[row, wanted])), unit.evidence)
        if wanted != NONE and wanted != unit.template:
            size = lay_out(scene, table, unit.leader)
            wanted_fit = fit(scene, table, size, wanted)
            if unit.forced != NONE or wanted_fit >= scene.settings[0].min_fit:
                unit.template, unit.favourite, unit.fit = wanted, wanted, wanted_fit
                changes += 1
            else:
                typed = unit.template != NONE
                unit.chance = type_right(given[row, unit.template]) if typed else 1.0
        if unit.forced != NONE:
            unit.chance = 1.0
    return changes
