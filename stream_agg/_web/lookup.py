"""Questions that the map asks of one picture."""

from bisect import bisect_left
from operator import attrgetter
from typing import Any

import msgspec

from stream_agg._model.config import VEHICLE, Config
from stream_agg._model.picture import Entity, Picture, UnseenUnit, format_time
from stream_agg._model.symbols import Symbols

_SUBJECT = ("level", "type", "affiliation", "name", "lat", "lon")
_CORRECTIONS_LISTED = 200


def find_entity(picture: Picture, key: str) -> Entity | None:
    entities = picture.entities
    place = bisect_left(entities, key, key=attrgetter("id"))
    return entities[place] if place < len(entities) and entities[place].id == key else None


def find_unseen(picture: Picture, key: str) -> UnseenUnit | None:
    return next((unit for unit in picture.unseen if unit.id == key), None)


def level_order(picture: Picture, config: Config) -> list[str]:
    """Vehicles first. `view` may lack the service's configuration, and then the links tell."""
    configured = [VEHICLE, *(level.name for level in config.levels)]
    present = {e.level for e in picture.entities} | {unit.level for unit in picture.unseen}
    if present <= set(configured):
        return configured
    level_of = {e.id: e.level for e in picture.entities}
    above = {e.level: level_of[e.parent] for e in picture.entities if e.parent in level_of}
    order = [VEHICLE]
    while (level := above.get(order[-1])) and level not in order:
        order.append(level)
    return order + sorted(present - set(order))


def described_events(
    picture: Picture, previous: Picture | None, symbols: Symbols
) -> list[dict[str, Any]]:
    """Each with its time, and what and where its unit is or last was."""
    time, unseen = format_time(picture.time), {unit.id: unit for unit in picture.unseen}
    found = []
    for event in picture.events:
        described = {"time": time, **msgspec.to_builtins(event)}
        unit = find_entity(picture, event.id) or unseen.get(event.id)
        if unit := unit or (find_entity(previous, event.id) if previous else None):
            described |= {name: getattr(unit, name) for name in _SUBJECT}
            described["sidc"] = symbols.sidc(unit.level, unit.type, unit.affiliation)
        found.append(described)
    return found


def corrections_in_force(picture: Picture) -> list[dict[str, Any]]:
    """Each once, with the entities that it bears on. The most contradicted come first."""
    found: dict[str, dict[str, Any]] = {}
    for entity in picture.entities:
        for correction in entity.corrections or ():
            listed = {**msgspec.structs.asdict(correction), "entities": []}
            found.setdefault(correction.id, listed)["entities"].append(entity.id)
    ordered = sorted(found.values(), key=lambda each: (each["conflict"], each["time"]))
    return ordered[::-1][:_CORRECTIONS_LISTED]
