"""Questions that the map asks of one picture."""

import math
from collections.abc import Callable
from typing import Any

from stream_agg._history.events import is_change
from stream_agg._model.config import VEHICLE, Config, of_area
from stream_agg._model.picture import Entity, Picture, UnseenUnit, format_time
from stream_agg._model.symbols import Symbols

EVENTS_KEPT = 200
_SILENT_SHARE = 0.25  # of the window


def silent_after_s(config: Config, area: str) -> float:
    return _SILENT_SHARE * of_area(config, area).window.length_s


def guess_test(picture: Picture, config: Config) -> Callable[[Entity], bool]:
    """Tells whether an entity has had no report for so long that its position is a guess."""
    silent_from = format_time(picture.time - silent_after_s(config, picture.area))
    return lambda entity: entity.status == "held" or entity.last_seen < silent_from


def find_unseen(picture: Picture, key: str) -> UnseenUnit | None:
    return next((unit for unit in picture.unseen if unit.id == key), None)


def level_order(picture: Picture, config: Config) -> list[str]:
    """Vehicles first. `view` may lack the service's configuration, and then the links tell."""
    configured = [VEHICLE, *(level.name for level in of_area(config, picture.area).levels)]
    present = {e.level for e in picture.entities} | {unit.level for unit in picture.unseen}
    if present <= set(configured):
        return configured
    level_of = {e.id: e.level for e in picture.entities}
    links = {(e.level, level_of[e.parent]) for e in picture.entities if e.parent in level_of}
    # By the longest chain, since a member may come from any lower level.
    height = {VEHICLE: 0}
    for _ in present:
        for below, above in sorted(links):
            if below in height:
                height[above] = max(height.get(above, 0), height[below] + 1)
    return sorted(present | {VEHICLE}, key=lambda level: (height.get(level, math.inf), level))


def types_by_level(config: Config, area: str) -> dict[str, list[str]]:
    """What an entity of each level may be retyped to."""
    own = of_area(config, area)
    types = {level.name: list(level.templates) for level in own.levels}
    return {VEHICLE: [*own.vehicles.types, *own.vehicles.classes], **types}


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
