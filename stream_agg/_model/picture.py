"""The picture of one area at one tick, as consumers see it."""

from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime, timedelta
from functools import cached_property, lru_cache
from itertools import pairwise
from operator import attrgetter
from typing import Any, NamedTuple, Protocol

import msgspec

from stream_agg._model.symbols import Symbols
from stream_agg._model.views import data_frame, feature_collection

PICTURE_SCHEMA = 1

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@lru_cache(maxsize=256)
def format_time(seconds: float) -> str:
    """RFC 3339 in UTC, with milliseconds only where there are some."""
    milliseconds = round(seconds * 1000)
    moment = _EPOCH + timedelta(milliseconds=milliseconds)
    return moment.isoformat("T", "milliseconds" if milliseconds % 1000 else "seconds")[:-6] + "Z"


class Alternative(msgspec.Struct, omit_defaults=True, gc=False):
    """A runner-up type: with `belief` and `plausibility` for a vehicle, `fit` for a unit."""

    type: str
    belief: float | None = None
    plausibility: float | None = None
    fit: float | None = None


class AppliedCorrection(msgspec.Struct, gc=False):
    """A correction that bears on an entity, and how much the reports speak against it."""

    id: str
    correction: str
    by: str | None
    time: str
    conflict: float


class Strength(msgspec.Struct, gc=False):
    """A unit's vehicles, all the way down."""

    have: int
    full: int | None  # None where no template says
    by_type: dict[str, int]


class Entity(msgspec.Struct, omit_defaults=True, gc=False):
    """A vehicle or a unit. Fields of the other kind are None, and left out when it is written."""

    id: str
    level: str
    type: str | None
    members: list[str]
    parent: str | None
    lat: float
    lon: float
    error_m: float
    speed_mps: float | None
    course_deg: float | None
    affiliation: str
    last_seen: str
    conflict: float
    alternatives: list[Alternative]
    # Vehicles
    belief: float | None = None
    plausibility: float | None = None
    sensors: dict[str, int] | None = None  # how many of its reports each named sensor sent
    existence: float | None = None  # the chance that its reports are not all false alarms
    # Units
    fit: float | None = None
    core: list[str] | None = None
    filled: dict[str, list[str]] | None = None  # the members in each type's slots
    missing: dict[str, int] | None = None
    surplus: list[str] | None = None
    # Programs may pass the fields above by position, so later ones go at the end.
    confidence: float | None = None  # the chance that it is right as published
    tracks: dict[str, str] | None = None  # vehicles: each sensor's own name for it
    reports: list[str] | None = None  # units: the ids of the reports of it as a whole
    name: str | None = None
    corrections: list[AppliedCorrection] | None = None
    status: str | None = None  # "seen", or "held" when no report under it is in the window
    presence: float | None = None  # the chance that such a thing is at about this place now
    first_seen: str | None = None
    halted_since: str | msgspec.UnsetType | None = msgspec.UNSET  # None while it moves
    strength: Strength | None = None  # units
    disputed: list[str] | None = None  # of "affiliation" and "type", those its sources differ on
    condition: str | None = None  # vehicles: "damaged", "destroyed" or "decoy"
    altitude_m: float | None = None  # vehicles: above the ellipsoid


class EntityCodec(NamedTuple):
    encode: Callable[[Entity], bytes]
    decode: Callable[[bytes | memoryview], Entity]


ENTITY_CODECS = {
    "json": EntityCodec(msgspec.json.encode, msgspec.json.Decoder(Entity).decode),
    "msgpack": EntityCodec(msgspec.msgpack.encode, msgspec.msgpack.Decoder(Entity).decode),
}


class EntityRun(Protocol):
    """Some encoded entities, at least one, by rising id."""

    prefix: str  # of all their ids

    def keys(self, start: str) -> list[bytes]:
        """Each id, after this start."""

    def values(self) -> list[bytes]: ...
    def pieces(self) -> Iterable[bytes | memoryview]:
        """In JSON, these add up to the `values` with commas between."""


class EncodableEntities(msgspec.Struct, frozen=True):
    """Entities whose bytes are quicker to make than their objects."""

    encode: Callable[[str], Sequence[EntityRun]]  # in one of ENTITY_CODECS

    def __call__(self) -> Iterable[Entity]:
        decode = ENTITY_CODECS["msgpack"].decode
        return (decode(value) for run in self.encode("msgpack") for value in run.values())


class Event(msgspec.Struct, omit_defaults=True, gc=False):
    """What happened to a unit: formed, retyped, split, merged or lost."""

    kind: str
    id: str
    others: list[str]
    regained: bool = False  # formed: it was unseen, and has its old id back
    was: str | msgspec.UnsetType | None = msgspec.UNSET  # retyped: its former type, or None


class Change(msgspec.Struct, gc=False):
    """What a reader would want to be told: halted, moved_off, gone, weakened or disputed."""

    id: str
    change: str


class UnseenUnit(msgspec.Struct, gc=False):
    """A unit that has left the window and is remembered, where and as it was last seen."""

    id: str
    level: str
    type: str | None
    name: str | None
    affiliation: str
    last_seen: str
    lat: float
    lon: float
    speed_mps: float | None
    course_deg: float | None


class SensorStatus(msgspec.Struct, gc=False):
    """A named sensor, and what has been learned of it. What could not be is None."""

    sensor: str
    status: str  # "ok", "suspect", or "quiet" when it has missed several of its usual turns
    last_seen: str
    reports: int  # in the window
    offset_m: list[float] | None  # east, north
    clock_s: float | None
    error_scale: float | None
    false_share: float | None
    coverage: dict[str, Any] | None = None  # where it last looked, as a GeoJSON geometry
    rotation_deg: float | None = None  # how far clockwise it turns things about its own place
    rejected: int = 0  # how many of its reports were not used
    reason: str | None = None  # why it is suspect, in words


class Picture:
    """Every entity of an area at a tick, sorted by id, and the events since the last tick.

    `entities`, `events`, `sensors` and `changes` may be functions. They are called on first use,
    from any thread, so that a picture that nobody reads costs no Python objects. `unexplained` is
    the share of the window's reports that are in no entity.
    """

    _symbols = Symbols()  # the library's engine sets those of its configuration

    def __init__(
        self,
        area: str,
        time: float,
        entities: Iterable[Entity] | Callable[[], Iterable[Entity]],
        events: list[Event] | Callable[[], list[Event]],
        unseen: Iterable[UnseenUnit] = (),
        sensors: Iterable[SensorStatus] | Callable[[], Iterable[SensorStatus]] = (),
        unexplained: float = 0.0,
        changes: Iterable[Change] | Callable[[], Iterable[Change]] = (),
    ) -> None:
        self.area = area
        self.time = time
        self._events = events
        self.unseen = list(unseen)
        self._sensors = sensors if callable(sensors) else list(sensors)
        self.unexplained = unexplained
        self._changes = changes if callable(changes) else list(changes)
        self._source = entities

    @cached_property
    def entities(self) -> list[Entity]:
        found = self._source() if callable(self._source) else self._source
        ordered = sorted(found, key=attrgetter("id"))
        # This lets the engine's arrays go.
        self._source, self._events, self._sensors = ordered, self.events, self.sensors
        self._changes = self.changes
        return ordered

    @cached_property
    def events(self) -> list[Event]:
        source = self._events
        return source() if callable(source) else source

    @cached_property
    def sensors(self) -> list[SensorStatus]:
        source = self._sensors
        return list(source() if callable(source) else source)

    @cached_property
    def changes(self) -> list[Change]:
        source = self._changes
        return list(source() if callable(source) else source)

    def to_json(self) -> bytes:
        """The line that `replay` and `watch` print, without its line end."""
        return b"".join(json_pieces(self))

    def to_dict(self) -> dict[str, Any]:
        """The same as `to_json`, in plain dicts and lists."""
        return msgspec.to_builtins(self._document(self.entities))

    def to_frame(self, library: str | None = None) -> Any:
        """A row for each entity, in "pandas" or "polars"; by default the first installed."""
        fields = {field.name: field.type for field in msgspec.structs.fields(Entity)}
        return data_frame(self.to_dict(), fields, library)

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        """The GeoJSON that `export` writes."""
        return feature_collection(self.to_dict(), self._symbols)

    def _document(self, entities: list[Entity]) -> dict[str, Any]:
        return {
            "schema": PICTURE_SCHEMA,
            "area": self.area,
            "time": format_time(self.time),
            "entities": entities,
            "events": self.events,
            "unseen": self.unseen,
            "sensors": self.sensors,
            "unexplained": self.unexplained,
            "changes": self.changes,
        }

    def __repr__(self) -> str:
        return f"<Picture of {self.area!r} at {format_time(self.time)}>"


def json_pieces(picture: Picture) -> list[bytes | memoryview]:
    """They add up to `to_json`. Those of a large picture are worth writing as they are."""
    # Quotes inside a text are escaped, so this can only be the field.
    before, key, after = msgspec.json.encode(picture._document([])).partition(b'"entities":[')
    pieces = [piece for run in _runs(picture, "json") for piece in (b",", *run.pieces())]
    return [before, key, *pieces[1:], after]


def encoded_entities(picture: Picture, encoding: str, start: str = "") -> dict[bytes, bytes]:
    """Each entity's bytes under `start` and its id, by rising id. It makes no `Entity`."""
    found: dict[bytes, bytes] = {}
    for run in _runs(picture, encoding):
        found.update(zip(run.keys(start), run.values(), strict=True))
    return found


def _runs(picture: Picture, encoding: str) -> Sequence[EntityRun]:
    """Each follows on from the last."""
    if isinstance(source := picture._source, EncodableEntities):
        runs = sorted(source.encode(encoding), key=attrgetter("prefix"))
        # Levels with names such as "a" and "a-1" have ids that mingle.
        if not any(after.prefix.startswith(run.prefix) for run, after in pairwise(runs)):
            return runs
    return [_ObjectRun(picture.entities, encoding)] if picture.entities else []


class _ObjectRun:
    def __init__(self, entities: list[Entity], encoding: str) -> None:
        self.prefix, self._ids = "", [entity.id for entity in entities]
        self._values = list(map(ENTITY_CODECS[encoding].encode, entities))

    def keys(self, start: str) -> list[bytes]:
        return [(start + id_).encode() for id_ in self._ids]

    def values(self) -> list[bytes]:
        return self._values

    def pieces(self) -> list[bytes]:
        return [b",".join(self._values)]
