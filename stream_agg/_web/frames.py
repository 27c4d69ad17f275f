"""What a map needs of a picture, and what changed since the last one."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import msgspec

from stream_agg._model.picture import PICTURE_SCHEMA, Event, Picture, format_time
from stream_agg._model.symbols import Symbols

EVENTS_KEPT = 200

_FIELDS = ("level", "type", "affiliation", "parent", "lat", "lon", "speed_mps", "course_deg")


def message(kind: str, body: Any) -> bytes:
    """One server-sent event. JSON holds no raw line end, so no text can break out of it."""
    return b"event: %b\ndata: %b\n\n" % (kind.encode(), msgspec.json.encode(body))


class MapFrame:
    """A picture as it is streamed. All viewers share its bytes, and none has a queue of its own.

    A viewer that holds the frame numbered `base` needs only `changes`; any other, the `snapshot`.
    """

    def __init__(
        self,
        picture: Picture,
        events: Iterable[tuple[float, Event]],
        symbols: Symbols,
        number: int,
        previous: "MapFrame | None",
    ) -> None:
        self.number = number
        self.base: int | None = previous.number if previous else None
        self._head = {
            "schema": PICTURE_SCHEMA,
            "area": picture.area,
            "time": format_time(picture.time),
        }
        self._rows: dict[str, tuple[Any, ...]] = {
            e.id: (
                e.level,
                e.type,
                e.affiliation,
                e.parent,
                e.lat,
                e.lon,
                e.speed_mps,
                e.course_deg,
            )
            for e in picture.entities
        }
        kinds = {row[:3] for row in self._rows.values()}
        self._codes = {kind: symbols.sidc(*kind) for kind in kinds}
        fresh = [self._describe(time, event, previous) for time, event in events]
        history = previous._events if previous else []
        self._events: list[dict[str, Any]] = (history + fresh)[-EVENTS_KEPT:]
        self.changes = self._changes(previous._rows, fresh) if previous else b""

    @cached_property
    def snapshot(self) -> bytes:
        entities = [self._whole(key, row) for key, row in self._rows.items()]
        return message("snapshot", {**self._head, "entities": entities, "events": self._events})

    def _changes(self, before: dict[str, tuple[Any, ...]], events: list[dict[str, Any]]) -> bytes:
        entities = []
        for key, row in self._rows.items():
            old = before.get(key)
            if old is None or old[:3] != row[:3]:
                entities.append(self._whole(key, row))
            elif old != row:
                patch = {name: b for name, a, b in zip(_FIELDS, old, row, strict=True) if a != b}
                entities.append({"id": key, **patch})
        removed = [key for key in before if key not in self._rows]
        body = {**self._head, "entities": entities, "removed": removed, "events": events}
        return message("changes", body)

    def _whole(self, key: str, row: tuple[Any, ...]) -> dict[str, Any]:
        return {"id": key, **dict(zip(_FIELDS, row, strict=True)), "sidc": self._codes[row[:3]]}

    def _describe(self, time: float, event: Event, previous: "MapFrame | None") -> dict[str, Any]:
        """The event, with what its unit is or was: a lost unit is in no later picture."""
        described = {"time": format_time(time), **msgspec.to_builtins(event)}
        for frame in (self, previous):
            if frame and (row := frame._rows.get(event.id)):
                kind = dict(zip(_FIELDS[:3], row[:3], strict=True))
                return {**described, **kind, "sidc": frame._codes[row[:3]]}
        return described
