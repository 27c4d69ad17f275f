"""The chance that a unit's members are the right ones."""

import numpy as np

from stream_agg._compiled import lean
from stream_agg._engine.units.energy.scene import Scene, SlotTable

SIGNS = 12


@lean
def members_right(
    scene: Scene, table: SlotTable, size: int, unit: np.ndarray, signs: np.ndarray
) -> float:
    for k in range(SIGNS):
        signs[k] = 0.0
    least = 1.0
    for k in range(size):
        least = min(least, scene.members[table.rows[k]].confidence)
    return least / (1 + scene.members[table.rows[0]].rivals)
