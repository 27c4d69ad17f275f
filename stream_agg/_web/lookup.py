"""Questions that the map asks of one picture."""

from typing import Any

import msgspec

from stream_agg._history.events import is_change
from stream_agg._model.config import VEHICLE, Config
from stream_agg._model.picture import Picture, UnseenUnit
from stream_agg._model.symbols import Symbols

EVENTS_KEPT = 200

_CORRECTIONS_LISTED = 200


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


def with_symbols(events: list[dict[str, Any]], symbols: Symbols) -> list[dict[str, Any]]:
    return [
        event | {"sidc": symbols.sidc(event["level"], event["type"], event["affiliation"])}
        if "level" in event
        else event
        for event in events
    ]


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
