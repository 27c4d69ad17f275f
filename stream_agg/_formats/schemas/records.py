"""Records that a schema describes: behind a registry's header, or bare under `mapping.schema`.

The header is a zero and the schema's id in four bytes (in Apicurio's older form, eight), or a one
and its GUID. For protobuf there follows the message's place in its file.
"""

import re
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import UUID

from stream_agg._formats.problems import InputError, RecordError, malformed, needing
from stream_agg._formats.readers.framing import read_framed, sized
from stream_agg._formats.readers.json import decode_json
from stream_agg._formats.readers.protobuf_wire import end_of_fields, read_delimited, read_varint
from stream_agg._formats.records.shapes import Records
from stream_agg._formats.schemas.registry import RegisteredSchema, Registry
from stream_agg._model.config import Config
from stream_agg._model.table import ConfigError

_JSON = "JSON"  # stands for a codec, as such a record can be read without its schema
_HEADER = re.compile(rb"\0\0")
_AFTER_A_MESSAGE = re.compile(rb"\0|\r?\n\0\0")
_ASK_AGAIN_S = 30.0  # for an id that the registry did not know
_MOST_SCHEMAS, _MOST_REFERENCES, _MOST_INDEXES = 1_000, 200, 100


class SchemaReader:
    """Raises `RegistryAwayError` for a record that must wait, and `InputError` for what only a
    person can mend. A schema file that is of no use is a `ConfigError`."""

    def __init__(self, config: Config, registry: Registry | None) -> None:
        self._mapping, self._limits, self._registry = config.mapping, config.limits, registry
        self._codecs: dict[int | UUID, Any] = {}
        self._faults: dict[int | UUID, tuple[str, float]] = {}
        self._own: Any = None  # the schema file's codec
        self._own_message: Any = None  # if that is protobuf
        if path := config.mapping.schema:
            try:
                self._load(Path(path))
            except OSError as error:
                raise ConfigError(f"the schema {path}: {error.strerror}") from error
            except (RecordError, InputError) as error:
                problem = error.message if isinstance(error, RecordError) else str(error)
                raise ConfigError(f"the schema {path}: {problem.removeprefix('its ')}") from None

    @property
    def has_file(self) -> bool:
        return self._own is not None

    @property
    def format(self) -> str:
        return "protobuf" if self._own_message else "Avro"

    def read(self, data: bytes) -> Any:
        """One record's value, or a `RecordError`."""
        try:
            if self._registry and has_header(data):
                return self._framed(data)
            if self._own_message:  # no field has the number 0, so this is a header
                return self._framed(data) if has_header(data) else self._bare(data)
            try:
                return self._bare(data)
            except RecordError:
                if has_header(data):
                    with suppress(RecordError):
                        return self._framed(data)
                raise
        except RecordError as fault:
            return fault.with_traceback(None)

    def begins_dump(self, head: bytes) -> bool:
        """Whether a file that starts like a header has one. Bare Avro may start with zeros too."""
        if self._registry or not head[0]:
            return bool(
                self._registry or self._own_message or (head[:3] == bytes(3) and any(head[3:5]))
            )
        return False

    def read_dump(self, chunks: Iterable[bytes]) -> Iterator[Records]:
        """Records with their headers, one after another, with or without line ends between."""
        return read_framed(chunks, self._take_framed, _HEADER, self._limits)

    def read_bare(self, chunks: Iterable[bytes]) -> Iterator[Records]:
        """Avro's values one after another, or protobuf's messages each behind its length."""
        return read_framed(chunks, self._take_bare, None, self._limits)

    def _bare(self, data: bytes) -> Any:
        return self._own.whole(data, *[self._own_message] * bool(self._own_message))

    def _framed(self, data: bytes) -> Any:
        try:
            codec, message, at = self._open_header(data, 0)
        except EOFError:
            raise malformed("it is cut off in its schema registry's header") from None
        if codec is _JSON:
            return decode_json(data[at:], self._limits)
        return codec.whole(data[at:], *[message] * bool(message))

    def _take_bare(self, data: bytes, at: int, _last: bool) -> tuple[Any, int]:
        if self._own_message:
            message, end = read_delimited(data, at)
            return self.read(message), end
        value, end = self._own.take(data, at)
        if end == at:
            raise malformed("its Avro schema takes no bytes")
        return value, end

    def _take_framed(self, data: bytes, at: int, last: bool) -> tuple[Any, int]:
        if data[at] in b"\r\n":
            return [], at + 1
        codec, message, at = self._open_header(data, at)
        if codec is _JSON:
            end = data.find(b"\0", at)
            if end < 0 and not (last or data.endswith(b"}\n")):
                raise EOFError
            end = len(data) if end < 0 else end
            return decode_json(data[at:end], self._limits), end
        if not message:
            return tuple(codec.take(data, at))

        def stops(place: int) -> bool:
            at_end = last and len(data) - place <= 2 and data[place:] in (b"\n", b"\r\n")
            if not last and len(data) - place < 4 and b"\r\n\0".find(data[place:]) in (0, 1):
                raise EOFError
            return at_end or bool(_AFTER_A_MESSAGE.match(data, place))

        end = end_of_fields(data, at, stops, last)
        return codec.whole(data[at:end], message), end

    def _open_header(self, data: bytes, at: int) -> tuple[Any, Any, int]:
        """The codec, the message if it is protobuf, and where the value starts."""
        if data[at] > 1:
            raise malformed("it has no schema registry's header")
        is_long = data.startswith(bytes(5), at) and self._registry is not None
        code, end = sized(data, at + 1, 16 if data[at] else 8 if is_long else 4)
        id_ = UUID(bytes=code) if data[at] else int.from_bytes(code)
        try:
            codec = self._codec(id_) if self._registry else self._own
        except RecordError:
            if not data.startswith(b'{"', end):
                raise
            codec = _JSON
        if not hasattr(codec, "by_indexes"):
            return codec, None, end
        count, end = _read_zigzag(data, end)
        if not 0 <= count <= _MOST_INDEXES:
            raise malformed("its header does not say which protobuf message it is")
        indexes = []
        for _ in range(count):
            index, end = _read_zigzag(data, end)
            indexes.append(index)
        # The messages of a schema file need not lie as the writer's do.
        message = codec.by_indexes(indexes or [0]) if self._registry else self._own_message
        return codec, message, end

    def _codec(self, id_: int | UUID) -> Any:
        if id_ in self._codecs:
            return self._codecs[id_]
        problem, until = self._faults.get(id_, ("", 0.0))
        if problem and time.monotonic() < until:
            raise malformed(problem)
        for kept in (self._codecs, self._faults):
            if len(kept) >= _MOST_SCHEMAS:
                del kept[next(iter(kept))]
        try:
            self._codecs[id_] = self._fetch(id_)
        except RecordError as fault:
            self._faults[id_] = fault.message, time.monotonic() + _ASK_AGAIN_S
            raise
        return self._codecs[id_]

    def _fetch(self, id_: int | UUID) -> Any:
        assert self._registry
        # No registry has an id that is past the signed whole numbers.
        found = self._registry.by_id(id_) if isinstance(id_, UUID) or id_ < 2**31 else None
        if not found:
            raise malformed(f"the schema registry has no schema {id_}")
        if found.schema_type == "JSON":
            return _JSON
        referred_to: dict[str, str] = {}
        self._follow(found, referred_to, set())
        if found.schema_type == "PROTOBUF":
            return self._protobuf({**referred_to, f"schema-{id_}.proto": found.schema})
        with needing("avro"):
            from stream_agg._formats.schemas.avro import AvroCodec
        return AvroCodec(found.schema, list(dict.fromkeys(referred_to.values())))

    def _follow(self, schema: RegisteredSchema, texts: dict[str, str], seen: set[str]) -> None:
        """Adds all that it refers to, each after what that needs."""
        assert self._registry
        for reference in schema.references or ():
            if reference.name not in seen:
                seen.add(reference.name)
                found = len(seen) <= _MOST_REFERENCES and self._registry.referred_to(reference)
                if not found:
                    name = f"version {reference.version} of {reference.subject!r}"
                    raise malformed(
                        f"its schema refers to {name}, which the registry does not give"
                    )
                self._follow(found, texts, seen)
                texts[reference.name] = found.schema

    def _protobuf(self, sources: dict[str, Any], folder: Path | None = None) -> Any:
        """The last source is the schema."""
        with needing("protobuf"):
            from stream_agg._formats.schemas.descriptors import ProtoFiles
            from stream_agg._formats.schemas.protobuf import ProtobufCodec
        return ProtobufCodec(*ProtoFiles(sources, folder).load(list(sources)[-1]), self._mapping)

    def _load(self, path: Path) -> None:
        data = path.read_bytes()
        text = data.decode(
            "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace"
        )
        if path.suffix == ".avsc" or re.match(r'\s*[{\[]\s*["{]', text):
            with needing("avro"):
                from stream_agg._formats.schemas.avro import AvroCodec
            self._own = AvroCodec(text)
            return
        with needing("protobuf"):
            from stream_agg._formats.schemas.descriptors import files_of_set
        compiled = path.suffix != ".proto" and files_of_set(data)
        self._own = self._protobuf(compiled or {path.name: text}, path.resolve().parent)
        self._own_message = self._own.by_name(self._mapping.message)


def has_header(data: bytes) -> bool:
    """Text in UTF-16 may begin with a zero too, but has no second one."""
    return (data[:1] == b"\0" and data[1:2] < b"\t" and len(data) >= 5) or (
        data[:1] == b"\1" and len(data) > 16
    )


def _read_zigzag(data: bytes, at: int) -> tuple[int, int]:
    number, end = read_varint(data, at)
    return (number >> 1) ^ -(number & 1), end
