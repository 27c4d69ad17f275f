"""Types that vehicles get from above: from a slot in their unit, or from a correction."""

import numpy as np

from stream_agg._engine.elements import Elements
from stream_agg._engine.encoding.level import EncodedLevel
from stream_agg._engine.units.inputs.constraints import rows_by_number, type_columns
from stream_agg._engine.units.inputs.corrections import ByNumber
from stream_agg._engine.units.level import Grouping
from stream_agg._engine.units.lifecycle.context import types_in_context
from stream_agg._model.config import Vehicles
from stream_agg._model.picture import Alternative, Entity

_CONVINCING = 0.8


def show_suggested_types(vehicles: EncodedLevel, platoons: Grouping, kinds: Vehicles) -> None:
    """`belief` and `plausibility` go on saying what the vehicle's own reports make of the type."""
    own, scene = platoons.element_types, platoons.scene
    private = scene._replace(misfit=scene.misfit.copy(), floors=scene.floors.copy())
    given = types_in_context(private, platoons.state.units, own)
    rows, columns = np.divmod(np.flatnonzero((given >= _CONVINCING) & (given != own)), own.shape[1])
    types = vehicles.written_types(rows)
    for row, column, written in zip(rows.tolist(), columns.tolist(), types, strict=True):
        if (name := kinds.types[column]) != written:
            vehicle = vehicles[row]
            allowed = round(
                float(own[row, column] / own[row].max()) * (vehicle.plausibility or 0), 3
            )
            listed = [each for each in vehicle.alternatives if each.type == name]
            _retype(vehicle, listed[0] if listed else Alternative(name, 0.0, allowed), kinds)


def show_retyped(
    vehicles: EncodedLevel, elements: Elements, rulings: ByNumber, kinds: Vehicles
) -> None:
    row_of = rows_by_number(elements.serial)
    for number, own in rulings.items():
        if own.retype and number in row_of and type_columns(kinds, own.retype.text):
            _retype(vehicles[row_of[number]], Alternative(own.retype.text or "", 1.0, 1.0), kinds)


def _retype(vehicle: Entity, to: Alternative, kinds: Vehicles) -> None:
    others = vehicle.alternatives
    if vehicle.type is not None and vehicle.type in kinds.types:
        others = [Alternative(vehicle.type, vehicle.belief, vehicle.plausibility), *others]
    vehicle.alternatives = [each for each in others if each.type != to.type]
    vehicle.type, vehicle.belief, vehicle.plausibility = to.type, to.belief, to.plausibility
