"""Corrections, put into the arrays that the energy reads."""

from collections import defaultdict

import numpy as np

from stream_agg._engine.elements import Elements
from stream_agg._engine.units.energy.scene import NONE
from stream_agg._engine.units.inputs.corrections import ByNumber
from stream_agg._engine.units.lifecycle.identity import CORRECTED, ESTABLISHED
from stream_agg._model.config import Vehicles


def rows_by_number(numbers: np.ndarray) -> dict[int, int]:
    return {number: row for row, number in enumerate(numbers.tolist())}


def type_columns(vehicles: Vehicles, name: str | None) -> list[int]:
    """Those of a type or a class. There are none if the configuration has since dropped it."""
    wanted = vehicles.classes.get(name or "", (name,))
    return [column for column, kind in enumerate(vehicles.types) if kind in wanted]


def retype_vehicles(elements: Elements, rulings: ByNumber, vehicles: Vehicles) -> Elements:
    types, row_of = elements.types.copy(), rows_by_number(elements.serial)
    for number, own in rulings.items():
        if own.retype and number in row_of and (columns := type_columns(vehicles, own.retype.text)):
            row = types[row_of[number]]
            within = row[columns] + 1e-9
            row[:] = 0
            row[columns] = within / within.sum()
    return elements._replace(types=types)


def mark_units(
    units: np.ndarray, rulings: ByNumber, below: ByNumber, templates: tuple[str, ...]
) -> None:
    """Set each unit's `forced` template, and the priority that keeps a corrected id in use."""
    units["forced"] = NONE
    units["priority"] = np.minimum(units["priority"], ESTABLISHED)
    row_of = rows_by_number(units["number"])
    for number in (*rulings, *(own.attach.unit for own in below.values() if own.attach)):
        if number in row_of:
            units["priority"][row_of[number]] = CORRECTED
    for number, own in rulings.items():
        if own.retype and number in row_of and own.retype.text in templates:
            units["forced"][row_of[number]] = templates.index(own.retype.text)


def place_members(
    members: np.ndarray, numbers: np.ndarray, units: np.ndarray, rulings: ByNumber
) -> np.ndarray:
    """Start attached members in their units and detached ones outside. Returns `Scene.barred`."""
    row_of, unit_row = rows_by_number(numbers), rows_by_number(units["number"])
    present = {row_of[number]: own for number, own in rulings.items() if number in row_of}
    first_claim = 1.1 * members["surplus"].max(initial=0)
    for row, own in present.items():
        if own.attach and own.attach.unit in unit_row:
            member = members[row]
            member["home"], member["attached"] = unit_row[own.attach.unit], 1
            # It is real, and has the first claim to a slot.
            if member["type"] != NONE:
                member["surplus"] = first_claim
            member["weight"] = member["claim"] = 1.0
    at_home: dict[int, set[int]] = defaultdict(set)
    if any(own.detach for own in present.values()):
        for row, home in enumerate(members["home"].tolist()):
            at_home[home].add(row)
    barred: dict[int, set[int]] = defaultdict(set)
    for row, own in present.items():
        for ruling in own.detach:
            others = {row_of[mate] for mate in ruling.mates if mate in row_of}
            if ruling.unit in unit_row:
                housed = at_home[unit_row[ruling.unit]]
                others |= housed
                if row in housed:
                    housed.remove(row)
                    members["home"][row] = NONE
            for other in others - {row}:
                barred[row].add(other)
                barred[other].add(row)
    listed: list[int] = []
    for row, others in barred.items():
        members["first_barred"][row] = len(listed)
        listed += others
        members["end_barred"][row] = len(listed)
    return np.array(listed, np.int64)
