"""Avro, through fastavro, which is an optional extra."""

import io
import json
from collections.abc import Iterator, Sequence
from typing import Any

import fastavro
from fastavro import _read_py as plain_python

from stream_agg._formats.problems import InputError, RecordError, malformed, short, too_large
from stream_agg._formats.records.shapes import Records
from stream_agg._model.limits import Limits

_SINGLE_OBJECT, _FINGERPRINT_BYTES = b"\xc3\x01", 8


class AvroCodec:
    """Reads with the writer's schema alone, so a schema may evolve in any way."""

    def __init__(self, text: str, referred_to: Sequence[str] = ()) -> None:
        """Each of `referred_to` comes after those that it needs. Raises `RecordError`."""
        try:
            schemas = [json.loads(each) for each in (*referred_to, text)]
            self._schema, named = _parsed(schemas)
            self._without_times, _ = _parsed(_without_times(schemas))
            is_recursive = _walk(self._schema, named, (), {})[0]
        except Exception as error:  # fastavro has no one class for a bad schema
            raise malformed(f"its Avro schema is unsound ({short(error)})") from None
        # The compiled reader overflows the stack, and ends the process, on a long enough chain.
        self._read: Any = (plain_python if is_recursive else fastavro).schemaless_reader

    def take(self, data: bytes, at: int, _last: bool = True) -> tuple[Any, int]:
        """One value and its end, as `read_framed` asks."""
        if data.startswith(_SINGLE_OBJECT, at) and self._is_fingerprint(data, at + 2):
            at += len(_SINGLE_OBJECT) + _FINGERPRINT_BYTES
        try:
            try:
                return self._value(self._schema, data, at)
            except (OverflowError, ValueError):
                # A date that Python cannot hold, such as "never", must cost only that field.
                return self._value(self._without_times, data, at)
        except EOFError:
            raise
        except Exception as error:
            if self._stream.tell() >= len(data):
                raise EOFError from None
            raise malformed(f"not valid Avro under its schema ({short(error)})") from None

    def whole(self, data: bytes) -> Any:
        try:
            value, end = self.take(data, 0)
        except EOFError:
            raise malformed("not valid Avro under its schema: it is cut off") from None
        if data[end:].strip(b"\r\n"):
            raise malformed(f"not valid Avro under its schema: {len(data) - end:,} bytes are left")
        return value

    def _value(self, schema: Any, data: bytes, at: int) -> tuple[Any, int]:
        stream = self._stream = io.BytesIO(data)
        stream.seek(at)
        return self._read(stream, schema), stream.tell()

    def _is_fingerprint(self, data: bytes, at: int) -> bool:
        form = fastavro.schema.to_parsing_canonical_form(self._schema)
        return data.startswith(bytes.fromhex(fastavro.schema.fingerprint(form, "CRC-64-AVRO")), at)


def _parsed(schemas: list[Any]) -> tuple[Any, dict[str, Any]]:
    """The last, and every type that has a name."""
    named: dict[str, Any] = {}
    parsed = [fastavro.parse_schema(schema, named) for schema in schemas][-1]
    if isinstance(parsed, dict) and "__named_schemas" in parsed:
        return parsed, named
    # Only a record carries the names that it refers to, and a union of references is usual.
    return _inlined(parsed, named, set()), named


def _inlined(schema: Any, named: dict[str, Any], seen: set[str]) -> Any:
    """With each name defined where it is first used."""
    if isinstance(schema, list):
        return [_inlined(branch, named, seen) for branch in schema]
    if isinstance(schema, str):
        return _inlined(named[schema], named, seen) if schema in named.keys() - seen else schema
    if schema.get("name") in seen and schema["type"] in ("record", "enum", "fixed"):
        return schema["name"]
    seen.add(schema.get("name"))
    own = {key: part for key, part in schema.items() if not key.startswith("__")}
    for key in own.keys() & {"items", "values"}:
        own[key] = _inlined(own[key], named, seen)
    if "fields" in own:
        own["fields"] = [
            {"name": f["name"], "type": _inlined(f["type"], named, seen)} for f in own["fields"]
        ]
    return own


def _without_times(schema: Any) -> Any:
    if isinstance(schema, list):
        return list(map(_without_times, schema))
    if not isinstance(schema, dict):
        return schema
    kept = (key for key in schema if key != "logicalType" or schema[key] == "decimal")
    return {key: _without_times(schema[key]) for key in kept}


def _walk(
    schema: Any, named: dict[str, Any], within: tuple[str, ...], done: dict[str, tuple[bool, bool]]
) -> tuple[bool, bool]:
    """Whether it can hold itself, and whether a value of it takes no bytes."""
    if isinstance(schema, list):
        branches = [_walk(branch, named, within, done) for branch in schema]
        return any(branch[0] for branch in branches), False
    if isinstance(schema, str):
        if schema in within or schema not in named:
            return schema in within, schema == "null"
        if schema not in done:
            done[schema] = _walk(named[schema], named, within, done)
        return done[schema]
    if "fields" in schema:
        inner = (*within, schema["name"])
        parts = [_walk(field["type"], named, inner, done) for field in schema["fields"]]
        return any(part[0] for part in parts), all(part[1] for part in parts)
    if schema["type"] in ("array", "map"):
        recursive, empty = _walk(schema.get("items") or schema["values"], named, within, done)
        if empty and schema["type"] == "array":
            raise ValueError("an array of items that take no bytes could be of any length")
        return recursive, False
    return False, schema["type"] == "null" or schema.get("size") == 0


class _ChunkFile(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._rest, self._given = chunks, memoryview(b""), 0

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._given

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(filter(None, self._chunks), b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        self._given += size
        return size


def read_container(chunks: Iterator[bytes], limits: Limits) -> Iterator[Records]:
    """An Avro file, which holds its own schema. Raises `InputError` at once."""
    try:
        blocks = fastavro.block_reader(io.BufferedReader(_ChunkFile(chunks)))
        codec = AvroCodec(blocks.metadata["avro.schema"])
    except RecordError as fault:
        raise InputError(fault.message) from None
    except Exception as error:
        raise InputError(f"the Avro file is damaged or cut off ({short(error)})") from None
    return _rows(iter(blocks), codec, limits)


def _rows(blocks: Iterator[Any], codec: AvroCodec, limits: Limits) -> Iterator[Records]:
    first = 1
    while True:
        try:
            if (block := next(blocks, None)) is None:
                return
        except Exception as error:  # each codec has its own
            problem = (
                f"the Avro file is damaged or cut off, and no more can be read ({short(error)})"
            )
            yield Records([malformed(problem)], [first])
            return
        data, at, items = block.bytes_.getvalue(), 0, list[Any]()
        end = first + block.num_records
        for _ in range(min(block.num_records, len(data))):
            try:
                value, after = codec.take(data, at)
            except (RecordError, EOFError):
                items.append(malformed(f"the records from here to {end - 1:,} cannot be read"))
                break
            items.append(too_large(limits) if after - at > limits.record_bytes else value)
            at = after
        yield Records(items, range(first, first + len(items)))
        first = end
