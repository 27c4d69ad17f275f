"""State to bytes and back: a magic word, a version, then zlib around msgpack.

Record arrays are stored field by field, under their names and with no padding, so that the bytes
are the same on every run and do not depend on the layout in memory.
"""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cramjam
import msgpack
import numpy as np

CHECKPOINT_VERSION = 3  # each part of the state reads its own older shapes

State = dict[str, Any]  # nested dicts, lists, scalars and arrays

_HEADER = struct.Struct(">4sH")
_MAGIC = b"SAGG"
_ZLIB_START = b"\x78\x01"
_PLAIN_ARRAY, _RECORD_ARRAY = 1, 2
_UNCHANGING = frozenset([str, int, float, bool, type(None)])


class CheckpointError(ValueError):
    """Bytes that this release cannot restore from."""


class UnknownVersionError(CheckpointError):
    """A checkpoint from a later release."""


def encode(state: State) -> bytes:
    # The same stream as zlib's, from a compressor that is three times as quick.
    data = _pack(state)
    stream = _ZLIB_START, cramjam.deflate.compress(data, 1), zlib.adler32(data).to_bytes(4)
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
        yield _unpack(zlib.decompress(data[_HEADER.size :]))
    except (zlib.error, ValueError, LookupError, TypeError) as error:
        raise CheckpointError(f"the checkpoint is damaged: {error!r}") from error


def put_records(target: np.ndarray, places: np.ndarray | slice, stored: np.ndarray) -> None:
    """Copy the fields that both have, by name."""
    for name in target.dtype.names or ():
        if name in (stored.dtype.names or ()):
            target[name][places] = stored[name]


def _pack(value: Any) -> bytes:
    return msgpack.packb(value, default=_pack_numpy, unicode_errors="surrogatepass")


def _unpack(data: bytes) -> Any:
    return msgpack.unpackb(
        data, ext_hook=_unpack_numpy, strict_map_key=False, unicode_errors="surrogatepass"
    )


def _pack_numpy(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray) or value.dtype == object:
        raise TypeError(f"cannot store {value!r}")
    if value.dtype.names:
        fields = {name: value[name] for name in value.dtype.names}
        return msgpack.ExtType(_RECORD_ARRAY, _pack([value.shape, fields]))
    # Like bytes side by side compress far better than whole numbers do.
    planes = np.frombuffer(value.tobytes(), np.uint8).reshape(-1, value.itemsize).T.tobytes()
    return msgpack.ExtType(_PLAIN_ARRAY, _pack([value.shape, value.dtype.str, planes]))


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
