"""What happened to a level's units between two ticks.

A new id is announced once: as `formed`, or among the `others` of a `split`. An id ends once: as
`lost`, or among the `others` of a `merged`. A member that leaves or joins a unit that goes on is
among the `others` of that unit's `split` or `merged`. An id that is `lost` and remembered may
be `formed` again, as regained. If the unit was first shown under a new id, that is merged in.
"""

from collections import defaultdict

import numpy as np

from stream_agg._engine.elements import entity_ids
from stream_agg._engine.era import Era
from stream_agg._engine.units.energy.scene import NONE
from stream_agg._engine.units.energy.tables import LevelSpec
from stream_agg._engine.units.level import Grouping
from stream_agg._model.picture import Event

_KINDS = ("formed", "split", "merged", "retyped", "lost")
_REAL = 0.5  # the comings and goings of likely false alarms are no news


def unit_events(
    spec: LevelSpec, before: np.ndarray, now: Grouping, below: str, numbers: np.ndarray, era: Era
) -> list[Event]:
    """`numbers` are those of the elements, whose level is called `below`."""
    members, units, _ = now.state
    former, number, old_number = units["former"], units["number"], before["number"]
    # Both have a last entry for NONE: each former unit's row now, and each unit's row before.
    goes_on = np.full(len(before) + 1, NONE)
    goes_on[former] = np.arange(len(units))
    goes_on[NONE] = NONE
    was = np.append(former, NONE)

    found: dict[tuple[str, int], list[str]] = defaultdict(list)
    regained = number != np.where(former == NONE, units["serial"], np.append(old_number, 0)[former])
    for row in ((former == NONE) | regained).nonzero()[0]:
        source = goes_on[units["source"][row]]
        if source != NONE:
            found["split", number[source]] += entity_ids(spec.name, number[[row]], era)
        else:
            found["formed", number[row]] = []
        if former[row] != NONE:
            found["merged", number[row]] += entity_ids(spec.name, old_number[former[[row]]], era)
    for old in (goes_on[:-1] == NONE).nonzero()[0]:
        if now.successor[old] == NONE:
            found["lost", old_number[old]] = []
        else:
            ended = entity_ids(spec.name, old_number[[old]], era)
            found["merged", number[now.successor[old]]] += ended
    kept, former_types = ((former != NONE) & ~regained).nonzero()[0], {}
    for row in kept[units["template"][kept] != before["template"][former[kept]]]:
        found["retyped", number[row]] = []
        former_types[number[row]] = (*spec.templates, None)[before["template"][former[row]]]

    members = members[: len(numbers)]
    moved = (members["former"] != was[members["unit"]]) & (members["known"] != NONE)
    moved &= members["weight"] > _REAL
    names = entity_ids(below, numbers[moved], era)
    for name, old, row in zip(names, members["former"][moved], members["unit"][moved], strict=True):
        split_off = row != NONE and was[row] == NONE and units["source"][row] == old
        if goes_on[old] != NONE and not split_off:
            found["split", number[goes_on[old]]].append(name)
        absorbed = old != NONE and goes_on[old] == NONE and now.successor[old] == row
        if was[row] != NONE and not absorbed:
            found["merged", number[row]].append(name)

    keys = sorted(found, key=lambda key: (_KINDS.index(key[0]), key[1]))
    ids = entity_ids(spec.name, np.array([own for _, own in keys], np.int64), era)
    events, back = [], set(number[regained].tolist())
    for (kind, own), name in zip(keys, ids, strict=True):
        events.append(Event(kind, name, found[kind, own], kind == "formed" and own in back))
        if kind == "retyped":
            events[-1].was = former_types[own]
    return events
