"""What a map needs of a picture, and what changed since the last one."""

from functools import cached_property
from operator import attrgetter
from typing import Any

import msgspec

from stream_agg._model.config import Config
from stream_agg._model.picture import PICTURE_SCHEMA, Entity, Picture, format_time
from stream_agg._model.symbols import SYMBOL_FIELDS
from stream_agg._web.lookup import by_sort, guess_test, last_of_each_sort, level_order

_KIND_PART = slice(len(SYMBOL_FIELDS))
_PLACE = ("parent", "lat", "lon", "speed_mps", "course_deg")
_OWN = (*SYMBOL_FIELDS, *_PLACE, "confidence", "name", "tracks", "presence", "strength", "disputed")
_FIELDS = (*_OWN, "halted_since", "silence")
_own_fields = attrgetter(*_OWN)


def _row_of(entity: Entity, is_guess: bool) -> tuple[Any, ...]:
    """Most entities have a new report at each tick, so its time is sent only when it is old."""
    silence = None
    if is_guess:
        silence = {"since": entity.last_seen, "error_m": float(f"{entity.error_m:.2g}")}
    # An earlier release leaves `halted_since` unset.
    return *_own_fields(entity), entity.halted_since or None, silence


def message(kind: str, body: Any) -> bytes:
    """One server-sent event. JSON holds no raw line end, so no text can break out of it."""
    return b"event: %b\ndata: %b\n\n" % (kind.encode(), msgspec.json.encode(body))


class MapFrame:
    """A picture as it is streamed. All viewers share its bytes, and none has a queue of its own.

    A viewer that holds the frame numbered `base` needs only `changes`; any other, the `snapshot`.
    `events` are the events and changes since the `previous` frame.
    """

    def __init__(
        self,
        picture: Picture,
        events: list[dict[str, Any]],
        corrections: list[dict[str, Any]],
        config: Config,
        number: int = 0,
        previous: "MapFrame | None" = None,
    ) -> None:
        self.number = number
        self.base: int | None = previous.number if previous else None
        is_guess = guess_test(picture, config)
        self._rows: dict[str, tuple[Any, ...]] = {
            entity.id: _row_of(entity, is_guess(entity)) for entity in picture.entities
        }
        kinds = {row[_KIND_PART] for row in self._rows.values()}
        self._codes = {kind: config.symbols.sidc(*kind) for kind in kinds}
        self._head = {
            "schema": PICTURE_SCHEMA,
            "area": picture.area,
            "time": format_time(picture.time),
            "levels": level_order(picture, config),
            "unseen": [
                {
                    **msgspec.structs.asdict(unit),
                    "sidc": config.symbols.sidc(unit.level, unit.type, unit.affiliation),
                }
                for unit in picture.unseen
            ],
            "sensors": picture.sensors,
            "unexplained": picture.unexplained,
            "corrections": corrections,
        }
        earlier = previous._events if previous else []
        self._events: list[dict[str, Any]] = last_of_each_sort(earlier + events)
        self.changes = self._changes(previous._rows, events) if previous else b""

    def whole(self) -> dict[str, Any]:
        entities = [self._entity(key, row) for key, row in self._rows.items()]
        return {**self._head, "entities": entities, **by_sort(self._events)}

    @cached_property
    def snapshot(self) -> bytes:
        return message("snapshot", self.whole())

    def _changes(self, before: dict[str, tuple[Any, ...]], events: list[dict[str, Any]]) -> bytes:
        entities = []
        for key, row in self._rows.items():
            old = before.get(key)
            if old is None or old[_KIND_PART] != row[_KIND_PART]:
                entities.append(self._entity(key, row))
            elif old != row:
                patch = {name: b for name, a, b in zip(_FIELDS, old, row, strict=True) if a != b}
                entities.append({"id": key, **patch})
        removed = [key for key in before if key not in self._rows]
        body = {**self._head, "entities": entities, "removed": removed, **by_sort(events)}
        return message("changes", body)

    def _entity(self, key: str, row: tuple[Any, ...]) -> dict[str, Any]:
        return {
            "id": key,
            **dict(zip(_FIELDS, row, strict=True)),
            "sidc": self._codes[row[_KIND_PART]],
        }
