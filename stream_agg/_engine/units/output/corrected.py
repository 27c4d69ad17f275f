"""The names and corrections on entities, and how much the reports speak against each.

That is 1 − the plausibility of what the correction says, in the energy as it would be without any.
"""

import math

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.elements import Elements
from stream_agg._engine.encoding.level import EncodedLevel
from stream_agg._engine.units.energy.scene import NONE, Scene, SlotTable, new_slot_table
from stream_agg._engine.units.energy.tables import LevelSpec
from stream_agg._engine.units.energy.template_fit import (
    best_template,
    lay_out,
    reported_cost,
    template_cost,
)
from stream_agg._engine.units.inputs.constraints import rows_by_number, type_columns
from stream_agg._engine.units.inputs.corrections import ByNumber, Ruling
from stream_agg._engine.units.level import Grouping
from stream_agg._engine.units.search.moves import price
from stream_agg._engine.units.search.patch import Patch, fill_patch, new_patch
from stream_agg._model.config import Vehicles
from stream_agg._model.picture import AppliedCorrection, format_time

_NEAR = 3.0  # in spans: clusters that begin further off are no place for an element
_TEMPERATURE = 2.0  # the costs of a cluster are not independent evidence


def show_corrections(
    entities: EncodedLevel,
    numbers: np.ndarray,
    rulings: ByNumber,
    own: tuple[LevelSpec, Grouping] | tuple[Vehicles, Elements],
    above: tuple[Grouping, EncodedLevel] | None,
) -> None:
    """`own` is the entities' level. `above` is the one that groups them, with its units."""
    row_of = rows_by_number(numbers)
    unit_row = rows_by_number(above[0].state.units["number"]) if above else {}
    uncorrected = None
    for number, row in ((number, row_of[number]) for number in rulings if number in row_of):
        for ruling in rulings[number] if row in entities else ():
            conflict, bears_on = 0.0, [entities[row]]
            if ruling.kind == "name":
                entities[row].name = ruling.text
            elif ruling.kind == "retype":
                conflict = _against_type(own, row, ruling)
            elif above and ruling.unit in unit_row:
                unit = unit_row[ruling.unit]
                bears_on += [above[1][unit]] if unit in above[1] else []
                uncorrected = uncorrected or _uncorrected(above[0].scene)
                inside, outside = _membership(
                    uncorrected, row, above[0].state.units["leader"][unit]
                )
                conflict = _doubt(inside - outside if ruling.kind == "attach" else outside - inside)
            time = format_time(ruling.time)
            shown = AppliedCorrection(ruling.id, ruling.kind, ruling.by, time, round(conflict, 3))
            for entity in bears_on:
                listed = [*(entity.corrections or ()), shown]
                entity.corrections = sorted(listed, key=lambda each: each.time.rstrip("Z"))


def _doubt(extra_cost: float) -> float:
    return 1 - math.exp(-max(extra_cost, 0.0) / _TEMPERATURE)


def _against_type(
    own: tuple[LevelSpec, Grouping] | tuple[Vehicles, Elements], row: int, ruling: Ruling
) -> float:
    match own:
        case (Vehicles() as kinds, Elements() as vehicles):
            chances = vehicles.types[row]
            return 1 - float(
                chances[type_columns(kinds, ruling.text)].max(initial=0) / chances.max()
            )
        case (LevelSpec() as spec, Grouping() as level) if ruling.text in spec.templates:
            leader, index = level.state.units["leader"][row], spec.templates.index(ruling.text)
            return _doubt(_template_excess(level.scene, leader, index))
    return 1.0


def _uncorrected(scene: Scene) -> Scene:
    members = scene.members.copy()
    members["attached"] = members["first_barred"] = members["end_barred"] = 0
    members["forced"] = NONE
    return scene._replace(members=members)


@kernel
def _template_excess(scene: Scene, leader: int, index: int) -> float:
    """What a template costs a cluster, over the cheapest."""
    table = new_slot_table(scene.settings[0].patch, scene.settings[0].kinds)
    size = lay_out(scene, table, leader)
    if scene.members[leader].report != NONE:  # it has no parts, as those would come first
        return _TEMPERATURE * reported_cost(scene, table, size, index)
    return template_cost(scene, table, size, index) - best_template(scene, table, size)[1]


@kernel
def _membership(scene: Scene, i: int, leader: int) -> tuple[float, float]:
    """What element i adds to the energy in one cluster, and the least that it adds elsewhere."""
    settings, members = scene.settings[0], scene.members
    table, patch = new_slot_table(settings.patch + 1, settings.kinds), new_patch(settings.patch + 1)
    outside = members[i].alone
    for j in range(len(members)):
        distance = 0.0
        for axis in range(3):
            distance += (scene.marks[i, 0, axis] - scene.marks[j, 0, axis]) ** 2
        if members[j].leader == j and j != leader and distance < (_NEAR * settings.span) ** 2:
            outside = min(outside, _added(scene, table, patch, i, j))
    return _added(scene, table, patch, i, leader), outside


@lean
def _added(scene: Scene, table: SlotTable, patch: Patch, i: int, leader: int) -> float:
    count, j = 0, leader
    while j != NONE:
        if j != i:
            patch.rows[count] = j
            count += 1
        j = scene.members[j].next
    patch.rows[count] = i
    fill_patch(scene, patch, count + 1)
    for k in range(count + 1):
        patch.label[k] = 0
    without = price(scene, table, patch, count, patch.label, 0, np.inf)[0]
    return price(scene, table, patch, count + 1, patch.label, 0, np.inf)[0] - without
