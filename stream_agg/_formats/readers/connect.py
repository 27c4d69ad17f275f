"""What Kafka Connect and Debezium put around a row of a database."""

from contextlib import suppress
from typing import Any

from stream_agg._formats.problems import RecordError
from stream_agg._formats.values.numbers import read_decimal

CHANGE_KEYS = ("op", "__deleted")

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_DEEPEST = 8


def with_decimals(value: Any, schema: Any, depth: int = 0) -> Any:
    """A payload with its decimals as numbers. In JSON only the schema has their scale."""
    if not isinstance(schema, dict) or depth > _DEEPEST:
        return value
    if schema.get("name") == _DECIMAL and isinstance(value, str):
        with suppress(RecordError, KeyError, TypeError):
            number = read_decimal(value, schema["parameters"]["scale"])
            return int(number) if number == number.to_integral_value() else float(number)
    if isinstance(value, list):
        return [with_decimals(item, schema.get("items"), depth + 1) for item in value]
    if isinstance(value, dict) and isinstance(fields := schema.get("fields"), list):
        own = {str(field.get("field")): field for field in fields if isinstance(field, dict)}
        return {key: with_decimals(part, own.get(key), depth + 1) for key, part in value.items()}
    return value


def is_change(value: dict[Any, Any]) -> bool:
    """Whether it is Debezium's envelope. Avro and protobuf may leave out the half that is null."""
    halves = "after" in value or "before" in value or "source" in value
    return halves and value.get("op") in ("c", "r", "u", "d", "t", "m")


def is_deleted(value: dict[Any, Any]) -> bool:
    """A row that is cleared away was still true at its time, so this retracts nothing."""
    gone = is_change(value) and value["op"] in "dtm"
    return gone or value.get("__deleted") in ("true", True)


def changed_row(change: dict[Any, Any], row: dict[Any, Any], id_is_mapped: bool) -> dict[Any, Any]:
    """With names that the readers know for its key and its geometry."""
    row = dict(row)
    if change["op"] == "u" and "id" in row and not id_is_mapped:
        # A row that is updated stands for a vehicle, and its next update is no repeat.
        row["primary_key"] = row.pop("id")
    shapes = [part for part in row.values() if isinstance(part, dict) and "wkb" in part]
    return {"wkb": shapes[0]} | row if len(shapes) == 1 else row


def time_of_change(change: dict[Any, Any]) -> dict[Any, Any]:
    """For a row with no time of its own: when the database took it."""
    source = change.get("source")
    time = (source.get("ts_ms") if isinstance(source, dict) else None) or change.get("ts_ms")
    return {"ts_ms": time} if time else {}
