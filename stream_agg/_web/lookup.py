"""Questions that the map asks of one picture."""

from bisect import bisect_left
from operator import attrgetter
from typing import Any

import msgspec

from stream_agg._model.config import VEHICLE, Config
from stream_agg._model.picture import Change, Entity, Event, Picture, UnseenUnit, format_time
from stream_agg._model.symbols import Symbols

EVENTS_KEPT = 200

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
    """Events and changes, each with its time, and what and where its entity is or last was."""
    time, unseen = format_time(picture.time), {unit.id: unit for unit in picture.unseen}
    found = []
    told: list[Event | Change] = [*picture.events, *picture.changes]
    for event in told:
        described = {"time": time, **msgspec.to_builtins(event)}
        unit = find_entity(picture, event.id) or unseen.get(event.id)
        if unit := unit or (find_entity(previous, event.id) if previous else None):
            described |= {name: getattr(unit, name) for name in _SUBJECT}
            described["sidc"] = symbols.sidc(unit.level, unit.type, unit.affiliation)
        found.append(described)
    return found


def is_change(event: dict[str, Any]) -> bool:
    return "change" in event


def named_by(event: dict[str, Any]) -> tuple[str, ...]:
    return event["id"], *event.get("others", ())


def by_sort(events: list[dict[str, Any]], most: int = 0) -> dict[str, list[dict[str, Any]]]:
    """The last `most` of each sort, or all. Readers of `events` know only its five kinds."""
    return {
        "events": [event for event in events if not is_change(event)][-most:],
        "changes": [event for event in events if is_change(event)][-most:],
    }


def last_of_each_sort(events: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [event for some in by_sort(events, EVENTS_KEPT).values() for event in some]


def corrections_in_force(picture: Picture) -> list[dict[str, Any]]:
    """Each once, with the entities that it bears on. The most contradicted come first."""
    found: dict[str, dict[str, Any]] = {}
    for entity in picture.entities:
        for correction in entity.corrections or ():
            listed = {**msgspec.structs.asdict(correction), "entities": []}
            found.setdefault(correction.id, listed)["entities"].append(entity.id)
    ordered = sorted(found.values(), key=lambda each: (each["conflict"], each["time"]))
    return ordered[::-1][:_CORRECTIONS_LISTED]
