"""Tells a file's format from its first bytes or lines, reading no further than it must."""

import re
from collections.abc import Iterator
from itertools import chain, pairwise

from stream_agg._formats.problems import InputError, Warnings, shown
from stream_agg._formats.readers.cot import read_cot
from stream_agg._formats.readers.json import decode_json, read_json_documents, read_json_lines
from stream_agg._formats.readers.msgpack import is_msgpack, read_msgpack
from stream_agg._formats.readers.streams import CHUNK_BYTES, TextDecoder, peek
from stream_agg._formats.readers.table import Header, read_header, read_table
from stream_agg._formats.records.wrappers import Records
from stream_agg._model.config import Config

MSGPACK = "msgpack"
COT = "Cursor on Target"

_LINES_TO_TRY = 200
_JSON = re.compile(r"""[\s\x1e]*(?:\{\s*(?:["'}]|$)|\[\s*(?:[{\]]|$))""")
_BRACKETS = re.compile(r"\s*[\[{]\s*[\[{]")
_XML = re.compile(r"\s*<(?:\?xml|!DOCTYPE|!--|events?\b)|.*<event\s", re.I)
_DECLARED = re.compile(rb"""<\?xml[^>]*encoding=["']((?:iso-8859|windows|koi8)-\w+)""", re.I)
_TABLES = {",": "CSV", "\t": "TSV"}
_OTHER_FILES = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; save it as CSV",
    b"PAR1": "a Parquet file; save it as CSV or JSON Lines",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"SQLite format": "an SQLite or GeoPackage file; save it as CSV or GeoJSON",
}


def open_records(
    chunks: Iterator[bytes], config: Config, warnings: Warnings
) -> tuple[str, Iterator[Records]]:
    """The name of the format, and the records. Raises `InputError`."""
    head, chunks = peek(chunks, 16)
    for mark, problem in _OTHER_FILES.items():
        if head.startswith(mark):
            raise InputError(f"this is {problem}")
    if is_msgpack(head):
        return MSGPACK, read_msgpack(chunks, config)
    texts = TextDecoder(config.mapping.encoding or _declared(head), warnings).stream(chunks)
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
        return found, read_cot(texts, config.limits, warnings)
    return found, (read_json_lines if found == "JSON Lines" else read_json_documents)(texts, config)


def _declared(head: bytes) -> str | None:
    match = _DECLARED.match(head)
    try:
        return match[1].decode() if match and b"a".decode(match[1].decode()) else None
    except LookupError:
        return None


def _text_format(text: str, enough: bool, config: Config) -> str | Header | None:
    """None if it takes more text to tell."""
    lines = text.split("\n", _LINES_TO_TRY)
    enough = enough or len(lines) > _LINES_TO_TRY
    # Two maps in a row outweigh a first line that is damaged or foreign.
    maps = [isinstance(decode_json(line, config.limits), dict) for line in lines[:20]]
    if any(map(all, pairwise(maps))):
        return "JSON Lines"
    headers = []
    for index, line in enumerate(lines[:_LINES_TO_TRY]):
        whole = enough or index < len(lines) - 1
        if _XML.match(line[:1000]) and not _JSON.match(line):
            return COT
        if not whole:
            return None
        if _JSON.match(line):
            # A whole collection on one line may be larger than a record.
            wrapper = len(line) > 4096 and '"features"' in line[:4096]
            return "JSON Lines" if maps[index : index + 1] == [True] and not wrapper else "JSON"
        if line.strip():
            headers.append(read_header(line, index + 1, config.mapping))
            if not headers[-1].missing:
                return headers[-1]
    if not enough:
        return None
    if _BRACKETS.match(text):
        return "JSON"
    if not headers:
        raise InputError("the file is empty")
    best = min(headers, key=lambda header: (len(header.missing), -len(header.names)))
    if len(best.names) < 3 or not "".join(best.names).isprintable():
        raise InputError("not JSON, msgpack, CSV, TSV, GeoJSON or Cursor on Target")
    names = ", ".join(map(shown, best.names[:30]))
    headless = ", or all the columns in mapping.columns" if len(best.missing) == 3 else ""
    raise InputError(
        f"line {best.line or 1}: no column for {', '.join(best.missing)} among {names}; "
        f"name it in [mapping.fields]{headless}"
    )
