"""Tells a file's format from its first bytes or lines, reading no further than it must."""

import re
from collections.abc import Iterator
from itertools import chain, pairwise

from stream_agg._formats.problems import InputError, Warnings, shown
from stream_agg._formats.readers import foreign
from stream_agg._formats.readers.cot import read_cot
from stream_agg._formats.readers.json import decode_json, read_json_documents, read_json_lines
from stream_agg._formats.readers.messages import (
    AVRO_FILE,
    MessageReader,
    holds_json,
    is_framed,
    read_avro_file,
)
from stream_agg._formats.readers.msgpack import is_msgpack, read_msgpack
from stream_agg._formats.readers.parquet import read_parquet
from stream_agg._formats.readers.sapient.binary import is_sapient_stream, read_sapient
from stream_agg._formats.readers.streams import CHUNK_BYTES, TextDecoder, peek, wide_encoding
from stream_agg._formats.readers.table import Header, has_unnamed_time, read_header, read_table
from stream_agg._formats.readers.tak_binary import is_tak, parted_at_switch, read_tak
from stream_agg._formats.records.shapes import Records
from stream_agg._model.config import Config

MSGPACK = "msgpack"
COT = "Cursor on Target"
PARQUET = "Parquet"
FRAMED = "JSON behind a schema registry's headers"
DUMP = "records behind a schema registry's headers"
AVRO, PROTOBUF, TAK = "Avro", "protobuf", "Cursor on Target in TAK's protobuf"
DATAGRAMS = "datagrams"
# What a place is counted in, where it is not lines.
COUNTED_IN = {
    PARQUET: "row",
    DATAGRAMS: "datagram",
    **dict.fromkeys((MSGPACK, FRAMED, DUMP, AVRO, PROTOBUF, TAK), "record"),
}

_HEAD_BYTES = 20
_LINES_TO_TRY = 200
_JSON = re.compile(r"""[\s\x1e]*(?:\{\s*(?:["'}]|$)|\[\s*(?:[{\]"]|$|\[\s*(?:["\d-]|$)))""")
_BRACKETS = re.compile(r"\s*[\[{]\s*[\[{]")
_XML = re.compile(
    r"\s*<(?:\?xml|!DOCTYPE|!--|(?:\w+:)?(?:events?|gpx|kml)\b)|.*<(?:\w+:)?event\s", re.I
)
_DECLARED = re.compile(rb"""<\?xml[^>]*encoding=["']((?:iso-8859|windows|koi8)-\w+)""", re.I)
_TABLES = {",": "CSV", "\t": "TSV"}


def open_records(
    chunks: Iterator[bytes],
    config: Config,
    warnings: Warnings,
    messages: MessageReader,
    live: bool = False,
) -> tuple[str, Iterator[Records]]:
    """The name of the format, and the records. Raises `InputError`."""
    head, chunks = peek(chunks, _HEAD_BYTES)
    if found_binary := _open_binary(head, chunks, config, messages):
        return found_binary
    rest: Iterator[bytes] = iter(())
    if head.lstrip().startswith(b"<") and not wide_encoding(head) and not _declared(head):
        chunks, rest = parted_at_switch(chunks)
    texts = TextDecoder(config.mapping.encoding or _declared(head), warnings).stream(chunks)
    if live and head.lstrip().startswith(b"{"):  # a socket's messages need have no line ends
        return "JSON", read_json_documents(texts, config)
    seen = ""
    while True:
        text = next(texts, None)
        seen += text or ""
        found = _text_format(seen, text is None or len(seen) >= CHUNK_BYTES, config)
        if found is not None:
            break
    texts = chain([seen], texts)
    if isinstance(found, Header):
        name = _TABLES.get(found.delimiter, f"CSV with {found.delimiter!r} between cells")
        return name, read_table(texts, found, config, warnings)
    if found == COT:
        return found, chain(
            read_cot(texts, messages.events), read_tak(rest, messages.events, config.limits)
        )
    return found, (read_json_lines if found == "JSON Lines" else read_json_documents)(texts, config)


def _open_binary(
    head: bytes, chunks: Iterator[bytes], config: Config, messages: MessageReader
) -> tuple[str, Iterator[Records]] | None:
    schemas = messages.schemas
    if head.startswith(b"PAR1"):
        return PARQUET, read_parquet(chunks, config)
    if head.startswith(AVRO_FILE):
        return AVRO, read_avro_file(chunks, config.limits)
    if schemas and (is_framed(head) or head[:1] == b"\1") and schemas.begins_dump(head):
        return DUMP, schemas.read_dump(chunks)
    if schemas and schemas.has_file and not head.lstrip().startswith((b'{"', b"[{")):
        return schemas.format, schemas.read_bare(chunks)
    if is_sapient_stream(head):
        return PROTOBUF, read_sapient(chunks, config.limits)
    if is_tak(head):
        return TAK, read_tak(chunks, messages.events, config.limits)
    if name := foreign.by_mark(head):
        raise InputError(f"this is {name}")
    if is_framed(head):
        if not holds_json(head):
            raise InputError(f"this is {foreign.FRAMED}")
        return FRAMED, messages.read_dump(chunks)
    return (MSGPACK, read_msgpack(chunks, config)) if is_msgpack(head) else None


def _declared(head: bytes) -> str | None:
    match = _DECLARED.match(head)
    try:
        return match[1].decode() if match and b"a".decode(match[1].decode()) else None
    except LookupError:
        return None


def _xml_format(text: str, enough: bool) -> str | None:
    if name := foreign.by_root(text):
        raise InputError(f"this is {name}")
    if re.search(r"<(?:[\w.-]+:)?event[\s>/]|<!DOCTYPE", text, re.I) or len(text) >= CHUNK_BYTES:
        return COT
    if enough:
        raise InputError("this is XML, but has no Cursor on Target event")
    return None


def _is_wrapped(value: object) -> bool:
    """Whether a line is JSON inside a string, or a row as an array."""
    if isinstance(value, list):
        return len(value) > 1 and isinstance(value[0], str | int | float)
    return isinstance(value, str) and value.lstrip().startswith(("{", "[{", '"{'))


def _text_format(text: str, enough: bool, config: Config) -> str | Header | None:
    """None if it takes more text to tell."""
    lines = text.split("\n", _LINES_TO_TRY)
    all_seen, enough = enough, enough or len(lines) > _LINES_TO_TRY
    # Two maps in a row outweigh a first line that is damaged or foreign.
    values = [decode_json(line, config.limits) for line in lines[:20]]
    maps = [isinstance(value, dict) or _is_wrapped(value) for value in values]
    if any(map(all, pairwise(maps))):
        return "JSON Lines"
    headers: list[Header] = []
    for index, line in enumerate(lines[:_LINES_TO_TRY]):
        whole = enough or index < len(lines) - 1
        if _XML.match(line[:1000]) and not _JSON.match(line):
            return _xml_format(text, all_seen)
        if not whole:
            return None
        if index < len(values) and _is_wrapped(values[index]):
            return "JSON Lines"
        if _JSON.match(line):
            # A whole collection on one line may be larger than a record.
            wrapper = len(line) > 4096 and '"features"' in line[:4096]
            return "JSON Lines" if maps[index : index + 1] == [True] and not wrapper else "JSON"
        if line.strip():
            if headers and has_unnamed_time(headers[-1], line, config.mapping):
                return headers[-1]
            headers.append(read_header(line, index + 1, config.mapping))
            if not headers[-1].missing:
                return headers[-1]
    if not enough:
        return None
    if _BRACKETS.match(text):
        return "JSON"
    if not headers:
        raise InputError("the file is empty")
    if name := foreign.by_look(text):
        raise InputError(f"this is {name}")
    best = min(headers, key=lambda header: (len(header.missing), -len(header.names)))
    if len(best.names) < 3 or not "".join(best.names).isprintable():
        raise InputError("not JSON, msgpack, CSV, TSV, Parquet, GeoJSON or Cursor on Target")
    names = ", ".join(map(shown, best.names[:30]))
    headless = ", or all the columns in mapping.columns" if len(best.missing) == 3 else ""
    raise InputError(
        f"line {best.line or 1}: no column for {', '.join(best.missing)} among {names}; "
        f"name it in [mapping.fields]{headless}"
    )
