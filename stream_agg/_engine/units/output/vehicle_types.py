"""Types that vehicles get from above: from a slot in their unit, or from a correction."""

import numpy as np

from stream_agg._compiled import kernel
from stream_agg._engine.elements import Elements
from stream_agg._engine.encoding.level import EncodedLevel
from stream_agg._engine.units.inputs.constraints import rows_by_number, type_columns
from stream_agg._engine.units.inputs.corrections import ByNumber
from stream_agg._engine.units.level import Grouping
from stream_agg._engine.units.lifecycle.context import types_in_context
from stream_agg._engine.vehicles.output.snapshot import VehicleSnapshot
from stream_agg._model.config import Vehicles
from stream_agg._model.picture import Alternative, Entity

_CONVINCING = 0.8


def suggested_types(verdicts: np.ndarray, platoons: Grouping) -> np.ndarray:
    """The row and type of each vehicle that its slot gives another type than its verdict."""
    own, scene = platoons.element_types, platoons.scene
    private = scene._replace(misfit=scene.misfit.copy(), floors=scene.floors.copy())
    return _convincing(types_in_context(private, platoons.state.units, own), own, verdicts)


def published_types(
    vehicles: VehicleSnapshot, suggested: np.ndarray, rulings: ByNumber
) -> np.ndarray:
    """Each vehicle's index into the `type_names`, or NONE."""
    types, names = vehicles.verdicts["type"].copy(), vehicles.type_names
    types[suggested[:, 0]] = suggested[:, 1]
    row_of = rows_by_number(vehicles.elements.serial) if rulings else {}
    for number, own in rulings.items():
        if own.retype and number in row_of and own.retype.text in names:
            types[row_of[number]] = names.index(own.retype.text)
    return types


def show_suggested_types(
    vehicles: EncodedLevel, suggested: np.ndarray, own: np.ndarray, kinds: Vehicles
) -> None:
    """`belief` and `plausibility` go on saying what the vehicle's own reports make of the type."""
    for row, column in suggested.tolist():
        if row not in vehicles:
            continue
        vehicle, name = vehicles[row], kinds.types[column]
        allowed = round(float(own[row, column] / own[row].max()) * (vehicle.plausibility or 0), 3)
        listed = [each for each in vehicle.alternatives if each.type == name]
        _retype(vehicle, listed[0] if listed else Alternative(name, 0.0, allowed), kinds)


@kernel
def _convincing(given: np.ndarray, own: np.ndarray, verdicts: np.ndarray) -> np.ndarray:
    found, count = np.empty((len(own), 2), np.int64), 0
    for row in range(len(own)):
        for t in range(own.shape[1]):
            if _CONVINCING <= given[row, t] != own[row, t] and t != verdicts[row].type:
                found[count, 0], found[count, 1], count = row, t, count + 1
    return found[:count]


def show_retyped(
    vehicles: EncodedLevel, elements: Elements, rulings: ByNumber, kinds: Vehicles
) -> None:
    row_of = rows_by_number(elements.serial)
    for number, own in rulings.items():
        shown = number in row_of and row_of[number] in vehicles
        if own.retype and shown and type_columns(kinds, own.retype.text):
            _retype(vehicles[row_of[number]], Alternative(own.retype.text or "", 1.0, 1.0), kinds)


def _retype(vehicle: Entity, to: Alternative, kinds: Vehicles) -> None:
    others = vehicle.alternatives
    if vehicle.type is not None and vehicle.type in kinds.types:
        others = [Alternative(vehicle.type, vehicle.belief, vehicle.plausibility), *others]
    vehicle.alternatives = [each for each in others if each.type != to.type]
    vehicle.type, vehicle.belief, vehicle.plausibility = to.type, to.belief, to.plausibility
