"""A file as chunks of bytes, of text, and of lines. Each chunk is handed on as soon as it comes."""

import bz2
import codecs
import io
import lzma
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

from isal import isal_zlib

from stream_agg._formats.problems import Warnings

CHUNK_BYTES = 2**18

_DECOMPRESSORS: dict[bytes, Callable[[], Any]] = {
    b"\x1f\x8b": lambda: isal_zlib.decompressobj(31),
    **{b"BZh%d" % level: bz2.BZ2Decompressor for level in range(1, 10)},
    b"\xfd7zX": lzma.LZMADecompressor,
}
_DAMAGE: Any = isal_zlib.error, lzma.LZMAError, OSError
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


def peek(chunks: Iterator[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """At least `size` bytes if there are so many, and the chunks again from the start."""
    head = b""
    while len(head) < size and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head, chain([head], chunks)


def decompressed(chunks: Iterator[bytes], damaged: Callable[[str], None]) -> Iterator[bytes]:
    """Plain bytes pass. Of a damaged archive, all that can be read comes first."""
    head, chunks = peek(chunks, 4)
    start = next((make for mark, make in _DECOMPRESSORS.items() if head.startswith(mark)), None)
    if start is None:
        yield from chunks
        return
    member = start()
    try:
        for data in chunks:
            while True:
                if member.eof:
                    if not (data := data.lstrip(b"\0")):
                        break
                    member = start()
                piece = member.decompress(data, 2 * CHUNK_BYTES)
                data = member.unused_data if member.eof else getattr(member, "unconsumed_tail", b"")
                if piece:
                    yield piece
                elif not data:
                    break
    except _DAMAGE as error:
        damaged(f"the compressed data is damaged, and the rest cannot be read ({error})")
        return
    if not member.eof:
        damaged("the compressed data is cut off")


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by its mark or by the zeros between its first letters."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    zeros = tuple(byte == 0 for byte in head[:4])
    if max(head[:4], default=0) > 127:
        return None
    if zeros == (False, True, False, True):
        return "utf-16-le"
    return "utf-16-be" if zeros == (True, False, True, False) else None


class TextDecoder:
    """UTF-8, and a code page for each line that is not."""

    def __init__(self, encoding: str | None, warnings: Warnings) -> None:
        self._encoding, self._warnings = encoding, warnings

    def whole(self, data: bytes) -> str:
        wide = wide_encoding(data)
        text = data.decode(wide, "replace") if wide else self._narrow(data)
        return text.removeprefix("\ufeff")

    def stream(self, chunks: Iterator[bytes]) -> Iterator[str]:
        """With every line end as a line feed."""
        head, chunks = peek(chunks, 4)
        wide = wide_encoding(head)
        texts = codecs.iterdecode(chunks, wide, "replace") if wide else self._narrow_stream(chunks)
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        for text in texts:
            # Joined files have a mark in the middle, and DOS ends a file with Ctrl-Z.
            text = newlines.decode(text).replace("\ufeff", "")
            yield text.replace("\x1a", "") if "\x1a" in text else text
        yield newlines.decode("", final=True)

    def _narrow_stream(self, chunks: Iterator[bytes]) -> Iterator[str]:
        rest = b""
        for chunk in chunks:
            data = rest + chunk
            # These bytes are never part of a longer character.
            end = max(map(data.rfind, (b"\n", b"\r", b",", b">"))) + 1
            if data[end:].isascii() or len(data) - end > CHUNK_BYTES:
                end = len(data)
            yield self._narrow(data[:end])
            rest = data[end:]
        yield self._narrow(rest)

    def _narrow(self, data: bytes) -> str:
        try:
            return data.decode()
        except UnicodeDecodeError:
            return "".join(map(self._line, data.splitlines(keepends=True)))

    def _line(self, line: bytes) -> str:
        try:
            return line.decode()
        except UnicodeDecodeError:
            if self._encoding:
                return line.decode(self._encoding, "replace")
        self._warnings.once(
            "text that is not UTF-8 is read as Windows-1252; "
            "mapping.encoding names another code page"
        )
        # Byte by byte, so that one stray byte does not spoil the UTF-8 around it.
        return line.decode(errors="surrogateescape").translate(_STRAY_BYTES)


def blocks_of(texts: Iterable[str], longest: int) -> Iterator[str]:
    """Whole lines, without the end of the last. An overlong one is cut, but stays overlong."""
    rest = ""
    for text in texts:
        if len(rest) > longest:
            text = "".join(text.partition("\n")[1:])
        block, ended, rest = (rest + text).rpartition("\n")
        if ended:
            yield block
    if rest:
        yield rest


def lines_of(texts: Iterable[str], longest: int) -> Iterator[tuple[int, list[str]]]:
    """The number of a first line, and whole lines."""
    number = 1
    for block in blocks_of(texts, longest):
        yield number, (lines := block.split("\n"))
        number += len(lines)
