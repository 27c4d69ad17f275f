"""Protobuf's messages as records."""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from functools import cache
from typing import Any

from google.protobuf import json_format, message_factory
from google.protobuf.message import DecodeError

from stream_agg._formats.problems import RecordError, malformed, short, shown
from stream_agg._formats.readers.protobuf_wire import as_written
from stream_agg._formats.records.names import find_sources, path_steps, plain_key
from stream_agg._model.mapping import FeedMapping
from stream_agg._model.table import suggestion

Convert = Callable[[Any], Any]

_NOT_STATED = ("UNSPECIFIED", "UNKNOWN", "UNDEFINED", "UNSET", "NONE", "INVALID")


class ProtobufCodec:
    def __init__(self, file: Any, pool: Any, mapping: FeedMapping) -> None:
        self._file, self._pool, self._mapping = file, pool, mapping
        self._class_of = cache(message_factory.GetMessageClass)
        self._plan_of = cache(self._plan)

    def by_indexes(self, indexes: Sequence[int]) -> Any:
        """The message that lies so far down the file's nested messages."""
        names, inner = [self._file.package], self._file.message_type
        for index in indexes:
            if not 0 <= index < len(inner):
                raise malformed(f"its protobuf schema has no message at {shown(list(indexes))}")
            names.append(inner[index].name)
            inner = inner[index].nested_type
        return self._pool.FindMessageTypeByName(".".join(filter(None, names)))

    def by_name(self, name: str | None) -> Any:
        """With no name, the only message that no other in the file holds."""
        every = [self.by_indexes(path) for path in _paths(self._file.message_type)]
        if name:
            found = [
                each for each in every if f".{each.full_name}".endswith(f".{name.lstrip('.')}")
            ]
        else:
            held = {f.message_type for each in every for f in each.fields if f.message_type != each}
            found = [each for each in every if each not in held and not each.containing_type]
        if len(found) != 1:
            hint = suggestion(name or "", [each.full_name for each in every])
            raise RecordError(f"mapping.message must name one of its messages; {hint}")
        return found[0]

    def whole(self, data: bytes, kind: Any) -> Any:
        try:
            return self._converter(kind)(self._class_of(kind).FromString(data))
        except (DecodeError, ValueError, TypeError, json_format.Error) as error:
            raise malformed(f"not valid protobuf for {kind.full_name} ({short(error)})") from None

    def _record(self, message: Any) -> dict[str, Any]:
        fields, unsent = self._plan_of(message.DESCRIPTOR)
        given = (pair for pair in message.ListFields() if not pair[0].is_extension)
        return unsent | {field.name: fields[field.number](value) for field, value in given}

    def _plan(self, kind: Any) -> tuple[dict[int, Convert], dict[str, Any]]:
        """How to read each field, and what those mean that are not sent."""
        unsent: dict[str, Any] = {}
        for field in kind.fields:
            if field.has_presence or _repeats(field):
                continue
            if field.enum_type:
                if not (name := _enum_name(field.enum_type, 0)).upper().endswith(_NOT_STATED):
                    unsent[field.name] = name
            elif field.default_value == 0 and self._takes_zero(field.name):
                unsent[field.name] = 0
        return {field.number: self._field_converter(field) for field in kind.fields}, unsent

    def _takes_zero(self, name: str) -> bool:
        """A plain number is not sent when it is 0, nor when it was never set.

        0 is a place, but a speed or a mass of 0 would be a claim that nobody may have made.
        """
        sources = find_sources([name], self._mapping)
        for field, rule in self._mapping.fields.items():
            named = any(plain_key(path_steps(path)[-1]) == plain_key(name) for path in rule.sources)
            if (named or sources[field]) and (rule.literal or field in ("lat", "lon", "track")):
                return True
        return bool(sources["lat"] or sources["lon"]) or name in ("x", "y")

    def _field_converter(self, field: Any) -> Convert:
        if field.message_type and field.message_type.GetOptions().map_entry:
            of_value = self._field_converter(field.message_type.fields_by_name["value"])
            return lambda pairs: {str(key): of_value(value) for key, value in pairs.items()}
        one: Convert = _as_it_is
        if field.message_type:
            one = self._converter(field.message_type)
        elif field.enum_type:
            one = cache(lambda number: _enum_name(field.enum_type, number))
        elif field.type == field.TYPE_FLOAT:
            one = as_written
        return (lambda values: list(map(one, values))) if _repeats(field) else one

    def _converter(self, kind: Any) -> Convert:
        if kind.full_name == "google.protobuf.Timestamp":
            return _moment
        if kind.full_name == "confluent.type.Decimal":
            return lambda number: {"scale": number.scale, "value": number.value}
        if kind.file.name == "google/protobuf/wrappers.proto":
            return lambda wrapper: wrapper.value
        return (
            json_format.MessageToDict
            if kind.file.name.endswith("protobuf/struct.proto")
            else self._record
        )


def _as_it_is(value: Any) -> Any:
    return value


def _moment(stamp: Any) -> Any:
    try:
        return datetime.fromtimestamp(stamp.seconds + stamp.nanos / 1e9, UTC)
    except (ValueError, OverflowError, OSError):
        return None


def _repeats(field: Any) -> bool:
    """Later releases of protobuf have no `label`."""
    return bool(field.is_repeated if hasattr(field, "is_repeated") else field.label == 3)


def _enum_name(kind: Any, number: int) -> str:
    """VEHICLE_TYPE_TANK is TANK: protobuf's style puts the enumeration's name before each."""
    if number not in kind.values_by_number:
        return str(number)
    words = kind.values_by_number[number].name.split("_")
    starts = (
        at for at in range(1, len(words)) if plain_key("".join(words[:at])) == plain_key(kind.name)
    )
    return "_".join(words[next(starts, 0) :])


def _paths(messages: Any, above: tuple[int, ...] = ()) -> Iterator[tuple[int, ...]]:
    for index, message in enumerate(messages):
        if not message.options.map_entry:
            yield (*above, index)
            yield from _paths(message.nested_type, (*above, index))
