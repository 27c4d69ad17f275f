"""One message of any format, such as a Kafka record's value, and files that are dumps of them."""

import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from stream_agg._formats.problems import (
    InputError,
    RecordError,
    Warnings,
    malformed,
    needing,
    too_large,
)
from stream_agg._formats.readers import foreign
from stream_agg._formats.readers.cot import EventReader, decode_cot
from stream_agg._formats.readers.json import decode_json
from stream_agg._formats.readers.msgpack import decode_msgpack, is_msgpack
from stream_agg._formats.readers.sapient.binary import bare_message, is_sapient_stream, read_sapient
from stream_agg._formats.readers.streams import TextDecoder, wide_encoding
from stream_agg._formats.readers.tak_binary import is_tak, read_tak
from stream_agg._formats.records.shapes import Records
from stream_agg._model.config import Config
from stream_agg._model.limits import Limits
from stream_agg._model.reports import Cause

if TYPE_CHECKING:
    from stream_agg._formats.schemas.records import SchemaReader
    from stream_agg._formats.schemas.registry import Registry

AVRO_FILE = b"Obj\x01"

MSGPACK_STARTS = frozenset((*range(0x80, 0xA0), 0xDC, 0xDD, 0xDE, 0xDF))

# A schema registry's header: a zero, then the schema's id in four bytes, or in Apicurio's eight.
_HEADER = re.compile(
    rb"\0(?:\0{4}....|....)(?=\s*(?:\{\s*[\"}]|\[\s*[{\[\]\"\d-]|\"[{\[\\]))", re.S
)
# JSON holds no zero byte, so in a dump each run of them starts a message.
_NEXT_HEADER = re.compile(rb"\0\0")
_HEADER_BYTES = 5


def is_framed(data: bytes) -> bool:
    if data[:1] == b"\0" and data.startswith(b'{"', _HEADER_BYTES):
        return True
    return data[:2] == b"\0\0" and len(data) > _HEADER_BYTES and not wide_encoding(data)


def holds_json(framed: bytes) -> bool:
    return bool(_HEADER.match(framed))


class MessageReader:
    def __init__(
        self, config: Config, warnings: Warnings, registry: "Registry | None" = None
    ) -> None:
        self._limits = config.limits
        self._text = TextDecoder(config.mapping.encoding, warnings)
        self.events = EventReader(config, warnings)
        self.schemas: SchemaReader | None = None
        if registry or config.mapping.schema:
            from stream_agg._formats.schemas import records

            self.schemas, self._has_header = (
                records.SchemaReader(config, registry),
                records.has_header,
            )

    def read(self, data: bytes | None) -> Any:
        """The value, or a `RecordError`. Raises as `SchemaReader` does."""
        if not data:
            return malformed("the record is empty")
        if len(data) > self._limits.record_bytes:
            return too_large(self._limits)
        if data.startswith(AVRO_FILE):
            try:
                return _items(read_avro_file(iter([data]), self._limits))
            except InputError as error:
                return malformed(str(error))
        if schemas := self.schemas:
            if not schemas.has_file and self._has_header(data) and not is_sapient_stream(data):
                return schemas.read(data)
            if schemas.has_file:
                # `send` and the map write to the same topic.
                plain = is_msgpack(data) or data.startswith(b'{"')
                value = self._told_from_content(data) if plain else None
                return value if isinstance(value, dict | list) else schemas.read(data)
        return self._told_from_content(data)

    def _told_from_content(self, data: bytes) -> Any:
        limits = self._limits
        if data[0] != ord("{") or data[3:4] == b"\0":
            if is_sapient_stream(data):
                return _items(read_sapient([data], limits))
            if is_tak(data):
                return _items(read_tak([data], self.events, limits))
            if message := bare_message(data):
                return message
        if data[0] in MSGPACK_STARTS:
            return decode_msgpack(data, limits)
        if is_framed(data):
            if not (header := _HEADER.match(data)):
                return malformed(f"this is {foreign.FRAMED}")
            data = data[header.end() :]
        if data.startswith(b'{"'):
            value = decode_json(data, limits)
            if not isinstance(value, RecordError):
                return value
        name = "Parquet, which is only read from files" if data[:4] == b"PAR1" else None
        if name := name or foreign.by_mark(data) or foreign.by_look(_unless_text(data)):
            return malformed(f"this is {name}")
        text = self._text.whole(data).strip()
        if text.startswith("<"):
            name = foreign.by_root(text)
            return malformed(f"this is {name}") if name else decode_cot(text, self.events)
        if not text.startswith(("{", "[", '"')):
            return malformed("not JSON, msgpack or Cursor on Target")
        value = decode_json(text, limits)
        if isinstance(value, RecordError) and value.cause == Cause.MALFORMED and "}\n{" in text:
            return [decode_json(line, limits) for line in text.split("\n") if line.strip()]
        return value

    def read_dump(self, chunks: Iterable[bytes]) -> Iterator[Records]:
        """Framed messages one after another, with or without line ends between them."""
        rest, count, skipping = b"", 0, False
        for chunk in _with_end(chunks):
            data, at, items = rest + (chunk or b""), 0, []
            while at < len(data):
                end = _end_of_message(data, at, skipping, last=chunk is None)
                if end is None:
                    if len(data) - at > self._limits.record_bytes:
                        items += [] if skipping else [too_large(self._limits)]
                        at, skipping = len(data) - 1, True
                    break
                if not skipping and data[at:end].strip():
                    items.append(self.read(data[at:end]))
                at, skipping = end, False
            yield Records(items, range(count + 1, count + 1 + len(items)))
            rest, count = data[at:], count + len(items)


def read_avro_file(chunks: Iterator[bytes], limits: Limits) -> Iterator[Records]:
    """Raises `InputError` at once."""
    with needing("avro"):
        from stream_agg._formats.schemas.avro import read_container
    return read_container(chunks, limits)


def _items(groups: Iterable[Records]) -> list[Any]:
    return [item for group in groups for item in group.items]


def _with_end(chunks: Iterable[bytes]) -> Iterator[bytes | None]:
    yield from chunks
    yield None


def _end_of_message(data: bytes, at: int, skipping: bool, last: bool) -> int | None:
    """None if it may go on."""
    header = _HEADER.match(data, at)
    framed = data[at] == 0 and not skipping
    body = header.end() if header else at + _HEADER_BYTES * framed
    # Until its JSON begins, a long header cannot be told from the next message.
    if framed and not header and not last and len(data) - at < 16:
        return None
    following = _NEXT_HEADER.search(data, body)
    # So that a pipe is read as it arrives, a line that closes a map ends the message too.
    line = data.find(b"}\n", body, following.start() if following else len(data))
    if line >= 0 and data.find(b"\n", body, line) < 0:
        return line + 2
    return following.start() if following else len(data) if last else None


def _unless_text(data: bytes) -> str:
    """Its start, unless that is the start of something that we read."""
    readable = wide_encoding(data) or re.match(rb'(?:\xef\xbb\xbf)?\s*(?:<|\[|\{\s*"|"[{\[])', data)
    return "" if readable else data[:4096].decode("latin-1")
