"""What happened to a level's units between two ticks.

A new id is announced once: as `formed`, or among the `others` of a `split`. An id ends once: as
`lost`, or among the `others` of a `merged`. A member that leaves or joins a unit that goes on is
among the `others` of that unit's `split` or `merged`. An id that is `lost` and remembered may
be `formed` again, as regained. If the unit was first shown under a new id, that is merged in.
"""

from collections import defaultdict

import numpy as np
from msgspec import structs

from stream_agg._engine.elements import entity_ids
from stream_agg._engine.era import Era
from stream_agg._engine.units.energy.scene import NONE
from stream_agg._engine.units.energy.tables import LevelSpec
from stream_agg._engine.units.level import Grouping
from stream_agg._model.picture import Event

_KINDS = ("formed", "split", "merged", "retyped", "lost")
_FLAGS = ("shown", "shown_before")
_REAL = 0.5  # the comings and goings of likely false alarms are no news


def unit_events(
    spec: LevelSpec,
    before: np.ndarray,
    now: Grouping,
    below: str,
    numbers: np.ndarray,
    era: Era,
    stood: np.ndarray,
    standing: np.ndarray,
    parts: np.ndarray,
) -> list[Event]:
    """`numbers` and `parts` are the numbers and the standing of the level `below`."""
    events = _regroupings(spec, before, now, below, numbers, era) if now.changed else []
    if stood["shown"].all() and standing["shown"].all() and parts["shown"].all():
        return events
    hidden = np.isin(before["serial"], stood["serial"][~stood["shown"]])
    units = (before["number"][~hidden], *(now.numbers[standing[flag]] for flag in _FLAGS))
    ids = [set(entity_ids(spec.name, own, era)) for own in units]
    was, is_now, returning = ids
    return _as_shown(
        events, was, is_now, returning, set(entity_ids(below, numbers[parts["shown"]], era))
    )


def _regroupings(
    spec: LevelSpec, before: np.ndarray, now: Grouping, below: str, numbers: np.ndarray, era: Era
) -> list[Event]:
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


def _as_shown(
    events: list[Event], before: set[str], now: set[str], returning: set[str], parts: set[str]
) -> list[Event]:
    """The same story for a reader who sees only some units: those `before`, and those `now`.

    Those that are `returning` have been shown before, and `parts` are the members that are shown.
    """
    told, begun, ended = [], now - before, before - now
    for event in events:
        others = [each for each in event.others if each in parts or each in begun or each in ended]
        if event.kind == "split":
            others = [each for each in others if each not in ended]
        elif event.kind == "merged":
            others = [each for each in others if each not in begun]
        if event.kind in ("formed", "lost"):
            keep = event.id in (begun if event.kind == "formed" else ended)
        else:
            keep = event.id in now and (event.id in before or event.kind == "merged")
            keep &= bool(others) or event.kind == "retyped"
        if keep:
            told.append(structs.replace(event, others=others))
    named = {each for event in told for each in event.others}
    named |= {event.id for event in told if event.kind in ("formed", "lost")}
    told += [Event("formed", id_, [], id_ in returning) for id_ in sorted(begun - named)]
    told += [Event("lost", id_, []) for id_ in sorted(ended - named)]
    return sorted(told, key=lambda event: _KINDS.index(event.kind))
