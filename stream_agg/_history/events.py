"""Events and changes with what and where their entity is, as the history and the map list them."""

from bisect import bisect_left
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec

from stream_agg._model.picture import Change, Entity, Event, Picture, format_time

SUBJECT = ("level", "type", "affiliation", "name", "lat", "lon")


class EventFilter(NamedTuple):
    """None lets all pass. `kind` may also be a change, or "regained" in place of "formed"."""

    is_change: bool | None = None
    kind: str | None = None
    level: str | None = None
    affiliation: str | None = None
    not_level: str | None = None

    def passes(self, event: dict[str, Any]) -> bool:
        kind = "regained" if event.get("regained") else event.get("change") or event["kind"]
        own = is_change(event), kind, event.get("level"), event.get("affiliation")
        if self.not_level is not None and event.get("level") == self.not_level:
            return False
        return all(wanted in (None, value) for wanted, value in zip(self[:4], own, strict=True))


def find_entity(picture: Picture, key: str) -> Entity | None:
    entities = picture.entities
    place = bisect_left(entities, key, key=attrgetter("id"))
    return entities[place] if place < len(entities) and entities[place].id == key else None


def described_events(picture: Picture, previous: Picture | None) -> list[dict[str, Any]]:
    time, unseen = format_time(picture.time), {unit.id: unit for unit in picture.unseen}
    found = []
    told: list[Event | Change] = [*picture.events, *picture.changes]
    for event in told:
        described = {"time": time, **msgspec.to_builtins(event)}
        unit = find_entity(picture, event.id) or unseen.get(event.id)
        if unit := unit or (find_entity(previous, event.id) if previous else None):
            described |= {name: getattr(unit, name) for name in SUBJECT}
        found.append(described)
    return found


def is_change(event: dict[str, Any]) -> bool:
    return "change" in event


def named_by(event: dict[str, Any]) -> tuple[str, ...]:
    return event["id"], *event.get("others", ())
