"""Reads back the lines that `replay` and `watch` print."""

from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Annotated, TypeVar

import msgspec

from stream_agg._formats.files import open_chunks
from stream_agg._formats.problems import Warnings
from stream_agg._formats.readers.streams import TextDecoder, decompressed, lines_of
from stream_agg._model.picture import (
    PICTURE_SCHEMA,
    Change,
    Entity,
    Picture,
    SensorStatus,
    UnseenUnit,
)

_LONGEST_LINE = 2**30
_Decoded = TypeVar("_Decoded")


class _PictureLine(msgspec.Struct):
    schema: int
    area: str
    time: Annotated[datetime, msgspec.Meta(tz=True)]
    entities: msgspec.Raw
    # Raw, so that a later schema is refused by its number and not by some field.
    unseen: msgspec.Raw = msgspec.Raw(b"[]")
    sensors: msgspec.Raw = msgspec.Raw(b"[]")
    unexplained: float = 0.0
    changes: msgspec.Raw = msgspec.Raw(b"[]")


_decode_line = msgspec.json.Decoder(_PictureLine).decode
_decode_entities = msgspec.json.Decoder(list[Entity]).decode
_decode_unseen = msgspec.json.Decoder(list[UnseenUnit]).decode
_decode_sensors = msgspec.json.Decoder(list[SensorStatus]).decode
_decode_changes = msgspec.json.Decoder(list[Change]).decode


def read_pictures(path: str, complain: Callable[[str], None]) -> Iterator[list[Picture]]:
    """The pictures of each piece that arrives, without their events. A bad line is named."""
    return read_picture_lines(path, _picture, complain)


def read_picture_lines(
    path: str, decode: Callable[[str], _Decoded], complain: Callable[[str], None]
) -> Iterator[list[_Decoded]]:
    """`decode` raises `ValueError` for a line that is no picture."""
    name = "standard input" if path == "-" else path
    chunks = decompressed(open_chunks(path), lambda problem: complain(f"{name}: {problem}"))
    texts = TextDecoder("utf-8", Warnings(complain)).stream(chunks)
    for first, lines in lines_of(texts, _LONGEST_LINE):
        pictures = []
        for number, text in enumerate(lines, first):
            try:
                if text.strip():
                    pictures.append(decode(text))
            except (ValueError, RecursionError) as error:
                complain(f"{name}, line {number}: not a picture: {error}")
        yield pictures


def _picture(text: str) -> Picture:
    line = _decode_line(text)
    if line.schema != PICTURE_SCHEMA:
        raise ValueError(f"it has schema {line.schema}, and this release reads {PICTURE_SCHEMA}")
    if not 1 < line.time.year < 9000:
        raise ValueError(f"the year {line.time.year} is out of range")
    return Picture(
        line.area,
        line.time.timestamp(),
        _decode_entities(line.entities),
        [],
        _decode_unseen(line.unseen),
        _decode_sensors(line.sensors),
        line.unexplained,
        _decode_changes(line.changes),
    )
