"""What happened to a level's units between two ticks.

A new id is announced once: as `formed`, or among the `others` of a `split`. An id ends once: as
`lost`, or among the `others` of a `merged`. A member that leaves or joins a unit that goes on is
among the `others` of that unit's `split` or `merged`.
"""

from collections import defaultdict

import numpy as np

from stream_agg._engine.elements import entity_ids
from stream_agg._engine.units.energy.scene import NONE
from stream_agg._engine.units.level import Grouping
from stream_agg._model.picture import Event

_KINDS = ("formed", "split", "merged", "retyped", "lost")
_REAL = 0.5  # the comings and goings of likely false alarms are no news


def unit_events(before: np.ndarray, now: Grouping, level: str, below: str, era: str) -> list[Event]:
    members, units, _ = now.state
    former, serial, old_serial = units["former"], units["serial"], before["serial"]
    # Both have a last entry for NONE.
    goes_on = np.zeros(len(before) + 1, bool)
    goes_on[former] = True
    goes_on[NONE] = False
    was = np.append(former, NONE)

    found: dict[tuple[str, int], list[str]] = defaultdict(list)
    for row in (former == NONE).nonzero()[0]:
        source = units["source"][row]
        if goes_on[source]:
            found["split", old_serial[source]] += entity_ids(level, serial[row : row + 1], era)
        else:
            found["formed", serial[row]] = []
    for old in (~goes_on[:-1]).nonzero()[0]:
        if now.successor[old] == NONE:
            found["lost", old_serial[old]] = []
        else:
            found["merged", serial[now.successor[old]]] += entity_ids(level, old_serial[[old]], era)
    kept = (former != NONE).nonzero()[0]
    for row in kept[units["template"][kept] != before["template"][former[kept]]]:
        found["retyped", serial[row]] = []

    moved = members[members["former"] != was[members["unit"]]]
    moved = moved[(moved["known"] == 1) & (moved["weight"] > _REAL)]
    names = entity_ids(below, moved["serial"], era)
    for name, old, row in zip(names, moved["former"].tolist(), moved["unit"].tolist(), strict=True):
        split_off = row != NONE and was[row] == NONE and units["source"][row] == old
        if goes_on[old] and not split_off:
            found["split", old_serial[old]].append(name)
        absorbed = old != NONE and not goes_on[old] and now.successor[old] == row
        if was[row] != NONE and not absorbed:
            found["merged", serial[row]].append(name)

    keys = sorted(found, key=lambda key: (_KINDS.index(key[0]), key[1]))
    ids = entity_ids(level, np.array([number for _, number in keys], np.int64), era)
    return [Event(key[0], name, found[key]) for key, name in zip(keys, ids, strict=True)]
