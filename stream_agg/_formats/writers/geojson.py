"""A picture as GeoJSON: a point for each entity."""

from collections.abc import Iterable
from typing import BinaryIO

import msgspec

from stream_agg._model.picture import PICTURE_SCHEMA, Picture
from stream_agg._model.symbols import Symbols
from stream_agg._model.views import features


def write_collection(pictures: Iterable[Picture], symbols: Symbols, stream: BinaryIO) -> None:
    """One collection of any size, a feature to a line. It is closed even if the pictures fail."""
    stream.write(b'{"type":"FeatureCollection","schema":%d,"features":[' % PICTURE_SCHEMA)
    separator = b"\n"
    try:
        for picture in pictures:
            if lines := list(map(msgspec.json.encode, features(picture.to_dict(), symbols))):
                stream.write(separator + b",\n".join(lines))
                stream.flush()
                separator = b",\n"
    finally:
        stream.write(b"\n]}\n")
