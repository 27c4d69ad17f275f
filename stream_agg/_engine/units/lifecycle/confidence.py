"""A unit's confidence: the chance that its members are the right ones, times that its type is.

The first is a logistic model. Its weights are rounded from maximum-likelihood fits to the units of
scenarios with known truth, tidy and hard. `python -m benchmarks.calibration` checks them.
"""

from typing import Any

import numpy as np

from stream_agg._compiled import lean
from stream_agg._engine.units.energy.scene import Scene, SlotTable

_BASE = -0.82
_RIVALS = -0.6  # times the log of the summed odds of the clusters that are one move away
_DOUBT = -1.05  # times the log of the members' mean chance of being wrong themselves
_BOND = 0.5
_AGE = -2.3  # for each window since the members were seen
_DRIFT = -0.67
_YOUTH = -0.94
_WEAR = -1.5  # the number of its members then says little of whether they are the right ones
_OF_UNITS = 0.93  # a mix-up between two of its members leaves it right
_FEWEST_RIVALS, _LEAST_DOUBT = 0.01, 0.02  # so that neither can outweigh all else


@lean
def members_right(
    scene: Scene, table: SlotTable, size: int, unit: Any, time: float, window_s: float
) -> float:
    mass, doubt, bond, age, mates, drift = 0.0, 0.0, 0.0, 0.0, 1e-9, 0.0
    for k in range(size):
        member = scene.members[table.rows[k]]
        mass += member.weight
        doubt += member.weight * (1 - member.confidence)
        bond += member.weight * member.bond
        age += member.weight * member.age
        mates, drift = mates + member.mates, drift + member.drift
    log_odds = (
        _BASE
        + _OF_UNITS * scene.settings[0].of_units
        + _RIVALS * np.log(scene.members[unit.leader].rivals + _FEWEST_RIVALS)
        + _DOUBT * np.log(doubt / mass + _LEAST_DOUBT)
        + _WEAR * scene.settings[0].wear
        + _BOND * bond / mass
        + _AGE * age / mass / window_s
        + _DRIFT * np.log(1 + drift / mates)
        + _YOUTH * np.exp((unit.born - time) / window_s)
    )
    right = 1 / (1 + np.exp(-log_odds))
    return min(right, 1 - doubt / mass) if _sighted_as_one(scene, table, size) else right


@lean
def _sighted_as_one(scene: Scene, table: SlotTable, size: int) -> bool:
    """The vehicles of a sighted group share one position, and are right or wrong together."""
    first, alike = table.rows[0], 0
    for k in range(size):
        here, there = scene.marks[table.rows[k], 0], scene.marks[first, 0]
        alike += int(here[0] == there[0] and here[1] == there[1] and here[2] == there[2])
    return alike > 1 and 2 * alike > size


@lean
def type_right(chance: float) -> float:
    """The energy softens the evidence on types, by about a half. This squares the odds again."""
    return chance**2 / (chance**2 + (1 - chance) ** 2)
