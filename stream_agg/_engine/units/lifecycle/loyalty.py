"""With holding, a unit outlasts a march on which it is strung out, or seen only in parts.

A member earns loyalty while it is known to be with its unit, and loses it, far more slowly, while
it is known to be away. While nobody knows where it is, its loyalty stays as it was.
"""

import numpy as np

from stream_agg._engine.units.energy.scene import NONE
from stream_agg._engine.units.level import Grouping

# In windows
_EARNED_IN = 1.0
_LOST_IN = 6.0  # at a span away, and sooner with the square of the distance
_NEAR = 0.6  # in spans, from the middle of its unit


def tend_loyalty(grouping: Grouping, vagueness: np.ndarray, windows: float) -> np.ndarray:
    """`windows` is a tick's length, in windows. Returns the vagueness of each unit."""
    scene, (members, units, _) = grouping.scene, grouping.state
    members = members[: len(vagueness)]
    rows = np.flatnonzero(members["unit"] != NONE)
    unit, former = members["unit"][rows], members["former"][rows]
    stays = (former != NONE) & (
        (units["former"][unit] == former) | (units["source"][unit] == former)
    )
    loyalty = np.where(stays, members["loyalty"][rows], 0.0)
    apart = np.linalg.norm(scene.marks[rows, 0, :3] - grouping.units.position[unit], axis=1)
    apart /= scene.settings["span"][0]
    near, known = apart < _NEAR, windows * (1 - vagueness[rows])
    kept = np.exp(-known * np.where(near, 1 / _EARNED_IN, apart**2 / _LOST_IN))
    members["loyalty"] = 0.0
    members["loyalty"][rows] = near + (loyalty - near) * kept
    sizes = np.bincount(unit, minlength=len(units))
    return np.bincount(unit, vagueness[rows], len(units)) / np.maximum(sizes, 1)
