"""Protobuf's wire format, for the protocols whose fields are fixed and so need no schema."""

import struct
from collections.abc import Callable
from typing import Any

from stream_agg._formats.problems import malformed
from stream_agg._formats.readers.framing import sized

TEXT, DOUBLE, FLOAT, WHOLE = "text", "double", "float", "whole"

# Each field by its number: its name, and one of the kinds above or the layout of a message. Either
# in a list is a field that repeats. Other fields are passed over.
Layout = dict[int, tuple[str, Any]]

_VARINT, _FIXED_64, _SIZED, _FIXED_32 = 0, 1, 2, 5
_WIRE_TYPES = {TEXT: _SIZED, DOUBLE: _FIXED_64, FLOAT: _FIXED_32, WHOLE: _VARINT}
_DEEPEST = 32


def read_varint(data: bytes, at: int) -> tuple[int, int]:
    """The number and its end. Raises `EOFError`, as do the rest, where the bytes run out."""
    number = 0
    for place, byte in enumerate(piece := data[at : at + 10]):
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return number, at + place + 1
    raise EOFError if len(piece) < 10 else malformed("not valid protobuf: a number has no end")


def read_delimited(data: bytes, at: int) -> tuple[bytes, int]:
    size, at = read_varint(data, at)
    return sized(data, at, size)


def end_of_fields(data: bytes, at: int, stops: Callable[[int], bool], last: bool) -> int:
    """A message does not state its length, so it ends where the next one is seen to begin."""
    while at < len(data) and not stops(at):
        at = _read_field(data, at)[3]
    if at == len(data) and not last:
        raise EOFError
    return at


def read_message(data: bytes, layout: Layout, depth: int = 0) -> dict[str, Any]:
    """A whole message. Raises `RecordError`."""
    message: dict[str, Any] = {}
    at = 0
    while at < len(data):
        try:
            number, wire_type, value, at = _read_field(data, at)
        except EOFError:
            raise malformed("not valid protobuf: it is cut off") from None
        if number not in layout:
            continue
        name, stated = layout[number]
        kind = stated[0] if isinstance(stated, list) else stated
        if wire_type != (_SIZED if isinstance(kind, dict) else _WIRE_TYPES[kind]):
            raise malformed(f"not valid protobuf: {name} has the wrong type")
        if isinstance(kind, dict):
            if depth >= _DEEPEST:
                raise malformed(f"not valid protobuf: nested more than {_DEEPEST} deep")
            value = read_message(value, kind, depth + 1)
        elif kind == TEXT:
            value = value.decode(errors="replace")
        elif kind == DOUBLE:
            (value,) = struct.unpack("<d", value)
        elif kind == FLOAT:
            value = as_written(struct.unpack("<f", value)[0])
        if isinstance(stated, list):
            message.setdefault(name, []).append(value)
        else:
            message[name] = value
    return message


def as_written(single: float) -> float:
    """0.7, and not the 0.699999988 that four bytes make of it."""
    short = float(f"{single:.6g}")
    return (
        short
        if abs(short) < 1e38 and struct.pack("f", short) == struct.pack("f", single)
        else single
    )


def _read_field(data: bytes, at: int) -> tuple[int, int, Any, int]:
    """Its number, wire type, value and end."""
    tag, at = read_varint(data, at)
    number, wire_type = divmod(tag, 8)
    if number and wire_type == _VARINT:
        return number, wire_type, *read_varint(data, at)
    if number and wire_type == _SIZED:
        return number, wire_type, *read_delimited(data, at)
    if number and wire_type in (_FIXED_64, _FIXED_32):
        return number, wire_type, *sized(data, at, 8 if wire_type == _FIXED_64 else 4)
    raise malformed("not valid protobuf")
