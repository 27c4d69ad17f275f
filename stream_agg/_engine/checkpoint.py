"""State to bytes and back: a magic word, a version, then zlib around msgpack.

Record arrays are stored field by field, under their names and with no padding, so that the bytes
are the same on every run and do not depend on the layout in memory.
"""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import cramjam
import msgpack
import numpy as np
from isal import isal_zlib

CHECKPOINT_VERSION = 4  # each part of the state reads its own older shapes

State = dict[str, Any]  # nested dicts, lists, scalars and arrays

_HEADER = struct.Struct(">4sH")
_MAGIC = b"SAGG"
_DAMAGE: Any = isal_zlib.error, ValueError, LookupError, TypeError
_ZLIB_START = b"\x78\x01"
_PLAIN_ARRAY, _RECORD_ARRAY = 1, 2
_UNCHANGING = frozenset([str, int, float, bool, type(None)])

# msgpack's tags. The last three are followed by a size.
_LIST_OF_2, _LIST_OF_3, _BYTES, _EXTENSION, _MAP = b"\x92", b"\x93", 0xC6, 0xC9, 0xDF
_SIZED = struct.Struct(">BI")
_Piece = bytes | np.ndarray  # an array stands for its bytes, which are made when their turn comes
_packed_name = lru_cache(maxsize=1024)(msgpack.packb)


class CheckpointError(ValueError):
    """Bytes that this release cannot restore from."""


class UnknownVersionError(CheckpointError):
    """A checkpoint from a later release."""


def encode(state: State) -> bytes:
    """Piece by piece, as a large window would otherwise be in memory several times over."""
    data, packer = bytearray(), msgpack.Packer(default=_as_msgpack, unicode_errors="surrogatepass")
    for piece in _pieces(state, packer):
        data += _as_bytes(piece)
    # The same stream as zlib's, three times as quickly. ISA-L's bytes differ from run to run.
    stream = _ZLIB_START, cramjam.deflate.compress(data, 1), isal_zlib.adler32(data).to_bytes(4)
    return b"".join([_HEADER.pack(_MAGIC, CHECKPOINT_VERSION), *map(bytes, stream)])


def detached(value: Any) -> Any:
    """A copy of a state, which another thread may encode while the engine goes on."""
    if isinstance(value, dict):
        return {key: detached(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return list(value if _UNCHANGING.issuperset(map(type, value)) else map(detached, value))
    if isinstance(value, np.ndarray) and value.flags.owndata and not value.flags.writeable:
        return value
    return value.copy() if isinstance(value, np.ndarray | np.void) else value


@contextmanager
def decoded(data: bytes) -> Iterator[State]:
    """The state. Whatever goes wrong while it is being read is a `CheckpointError`."""
    if len(data) < _HEADER.size or not data.startswith(_MAGIC):
        raise CheckpointError("not a stream-agg checkpoint")
    version = _HEADER.unpack_from(data)[1]
    if not 1 <= version <= CHECKPOINT_VERSION:
        raise UnknownVersionError(
            f"the checkpoint has version {version}, and this release reads up to "
            f"{CHECKPOINT_VERSION}; run the release that wrote it, or a later one"
        )
    try:
        yield _unpack(isal_zlib.decompress(data[_HEADER.size :]))
    except _DAMAGE as error:
        raise CheckpointError(f"the checkpoint is damaged: {error!r}") from error


def put_records(target: np.ndarray, places: np.ndarray | slice, stored: np.ndarray) -> None:
    """Copy the fields that both have, by name."""
    for name in target.dtype.names or ():
        if name in (stored.dtype.names or ()):
            target[name][places] = stored[name]


def _pieces(value: Any, packer: Any) -> Iterator[_Piece]:
    """Its msgpack."""
    if isinstance(value, np.ndarray):
        yield from _array_pieces(value)
    elif isinstance(value, dict) and not _UNCHANGING.issuperset(map(type, value.values())):
        yield packer.pack_map_header(len(value))
        for key, part in value.items():
            yield packer.pack(key)
            yield from _pieces(part, packer)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        yield packer.pack_array_header(len(value))
        for part in value:
            yield from _pieces(part, packer)
    else:
        yield packer.pack(value)


def _array_pieces(array: np.ndarray) -> list[_Piece]:
    """An extension, which holds [shape, dtype, bytes] or [shape, {name: array}]."""
    if array.dtype == object:
        raise TypeError(f"cannot store {array!r}")
    if not array.dtype.names:
        return [_plain_head(array.shape, array.dtype), array]
    shape = _LIST_OF_2 + msgpack.packb(array.shape)
    body: list[_Piece] = [shape + _SIZED.pack(_MAP, len(array.dtype.names))]
    for name in array.dtype.names:
        body += _packed_name(name), *_array_pieces(array[name])
    size = sum(len(piece) if isinstance(piece, bytes) else piece.nbytes for piece in body)
    return [_extension_head(_RECORD_ARRAY, size), *body]


@lru_cache(maxsize=4096)
def _plain_head(shape: tuple[int, ...], kind: np.dtype) -> bytes:
    size = math.prod(shape) * kind.itemsize
    head = _LIST_OF_3 + msgpack.packb(shape) + msgpack.packb(kind.str) + _SIZED.pack(_BYTES, size)
    return _extension_head(_PLAIN_ARRAY, len(head) + size) + head


def _extension_head(code: int, size: int) -> bytes:
    return _SIZED.pack(_EXTENSION, size) + bytes([code])


def _as_bytes(piece: _Piece) -> bytes:
    if isinstance(piece, bytes):
        return piece
    # Like bytes side by side compress far better than whole numbers do.
    return piece.ravel().view(np.uint8).reshape(-1, piece.itemsize).T.tobytes()


def _as_msgpack(value: Any) -> Any:
    """For what lies where `_pieces` does not look."""
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray):
        raise TypeError(f"cannot store {value!r}")
    whole = b"".join(map(_as_bytes, _array_pieces(value)))
    return msgpack.ExtType(whole[_SIZED.size], whole[_SIZED.size + 1 :])


def _unpack(data: bytes) -> Any:
    return msgpack.unpackb(
        data, ext_hook=_unpack_numpy, strict_map_key=False, unicode_errors="surrogatepass"
    )


def _unpack_numpy(code: int, data: bytes) -> np.ndarray:
    if code == _PLAIN_ARRAY:
        shape, name, planes = _unpack(data)
        kind = np.dtype(name)
        flat = np.frombuffer(planes, np.uint8).reshape(kind.itemsize, -1).T.flatten()
        return flat.view(kind).reshape(shape)
    shape, fields = _unpack(data)
    layout = [(name, field.dtype, field.shape[len(shape) :]) for name, field in fields.items()]
    records = np.zeros(shape, layout)
    for name, field in fields.items():
        records[name] = field
    return records
