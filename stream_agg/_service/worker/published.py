"""What the picture topic holds for each area of a worker, and the records that change it."""

from dataclasses import dataclass, field, replace

import msgspec

from stream_agg._model.picture import Picture
from stream_agg._service.wire.lean import StandingRecord
from stream_agg._service.wire.picture import PictureEncoder
from stream_agg._service.wire.records import Record, Topic

_PREFIX = "published/"


class _StoredKeys(msgspec.Struct):
    partition: int
    time: float
    keys: list[bytes]  # without the area's name


@dataclass
class _PublishedArea:
    partition: int  # it stays there even if the topic gains partitions
    time: float
    live: dict[bytes, bytes]
    standing: dict[str, StandingRecord] = field(default_factory=dict)


class Published:
    """The keys are stored with every tick, and not worked out again from the checkpoint. So no
    entity is left behind even when a new configuration or release would have made other pictures.
    """

    def __init__(
        self, topic: Topic, spread: int, encoder: PictureEncoder, stored: dict[str, bytes]
    ) -> None:
        """New areas go to the first `spread` partitions, so one that returns is where it was."""
        self._topic, self._encoder = replace(topic, partitions=spread), encoder
        self._areas: dict[str, _PublishedArea] = {}
        self._changed: set[str] = set()
        for name, value in stored.items():
            if name.startswith(_PREFIX):
                area, found = name[len(_PREFIX) :], msgspec.msgpack.decode(value, type=_StoredKeys)
                # No value is empty, so the next tick writes every entity again.
                live = {area.encode() + key: b"" for key in found.keys}
                self._areas[area] = _PublishedArea(
                    found.partition % topic.partitions, found.time, live
                )

    def areas(self) -> list[str]:
        return list(self._areas)

    def time_of(self, area: str) -> float | None:
        return self._areas[area].time if area in self._areas else None

    def partition_of(self, area: str) -> int:
        return self._areas[area].partition

    def keys_of(self, area: str) -> list[bytes]:
        return list(self._areas[area].live)

    def has_entities(self, area: str) -> bool:
        return area in self._areas and bool(self._areas[area].live)

    def show(self, picture: Picture) -> tuple[int, list[Record]]:
        """The partition, and the records for it."""
        area = picture.area
        before = self._areas.get(area) or _PublishedArea(
            self._topic.partition_of(area), picture.time, {}
        )
        # Readers forget an area whose picture is empty, so they could not check such a link.
        previous = before.time if before.live else None
        encoded = self._encoder.encode(picture, previous, before.standing)
        self._areas[area] = _PublishedArea(
            before.partition, picture.time, encoded.live, encoded.standing
        )
        self._changed.add(area)
        return before.partition, encoded.changes_since(before.live)

    def forget(self, area: str) -> None:
        if self._areas.pop(area, None):
            self._changed.add(area)

    def values_to_store(self, everything: bool) -> dict[str, bytes | None]:
        """Those that changed since the last call, or all."""
        areas, self._changed = self._changed.union(self._areas if everything else ()), set()
        return {_PREFIX + area: self._value(area) for area in sorted(areas)}

    def _value(self, name: str) -> bytes | None:
        if (area := self._areas.get(name)) is None:
            return None
        cut = len(name.encode())
        keys = [key[cut:] for key in area.live]
        return msgspec.msgpack.encode(_StoredKeys(area.partition, area.time, keys))
