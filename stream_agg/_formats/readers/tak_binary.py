"""TAK's binary protocol, version 1. Each message is turned into the XML event that it stands for.

In a stream, a message follows the byte 0xBF and its length. In a datagram it follows BF 01 BF.
"""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from html import escape
from itertools import chain
from typing import Any

from stream_agg._formats.problems import malformed
from stream_agg._formats.readers.cot import EventReader
from stream_agg._formats.readers.framing import read_framed
from stream_agg._formats.readers.protobuf_wire import (
    DOUBLE,
    TEXT,
    WHOLE,
    Layout,
    end_of_fields,
    read_delimited,
    read_message,
)
from stream_agg._formats.records.shapes import Records
from stream_agg._model.limits import Limits
from stream_agg._model.picture import format_time

_MAGIC, _MESH = b"\xbf", b"\xbf\x01\xbf"
_START = re.compile(rb"\xbf(?:\x01\xbf|[\x80-\xff]{1,3}[\x01-\x7f]|[\x02-\x7f])[\x0a\x12]")
_SWITCH = re.compile(rb"</event>\s{0,4}(?=\xbf)")
_BEFORE_SWITCH = 12  # bytes
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_LAST_MS = 10**14


def _texts(*names: str) -> Layout:
    return {number: (name, TEXT) for number, name in enumerate(names, 1)}


_POINT = ("lat", "lon", "hae", "ce", "le")
_TIMES = ("time", "start", "stale")
_DETAIL: Layout = {
    1: ("xml", TEXT),
    2: ("contact", _texts("endpoint", "callsign")),
    3: ("__group", _texts("name", "role")),
    4: ("precisionlocation", _texts("geopointsrc", "altsrc")),
    5: ("status", {1: ("battery", WHOLE)}),
    6: ("takv", _texts("device", "platform", "os", "version")),
    7: ("track", {1: ("speed", DOUBLE), 2: ("course", DOUBLE)}),
}
_EVENT: Layout = {
    **_texts("type", "access", "qos", "opex", "uid"),
    **{number: (name, WHOLE) for number, name in enumerate(_TIMES, 6)},
    9: ("how", TEXT),
    **{number: (name, DOUBLE) for number, name in enumerate(_POINT, 10)},
    15: ("detail", _DETAIL),
}


def is_tak(data: bytes) -> bool:
    return bool(_START.match(data))


def read_tak(chunks: Iterable[bytes], events: EventReader, limits: Limits) -> Iterator[Records]:
    return read_framed(chunks, partial(_take, events), _START, limits)


def parted_at_switch(chunks: Iterator[bytes]) -> tuple[Iterator[bytes], Iterator[bytes]]:
    """A stream begins in XML, and may go on in binary. Read the first part to its end first."""
    rest: list[bytes] = []

    def xml() -> Iterator[bytes]:
        before = b""
        for chunk in chunks:
            if _MAGIC in chunk and (found := _SWITCH.search(before + chunk)):
                rest.append(chunk[found.end() - len(before) :])
                yield chunk[: found.end() - len(before)]
                return
            before = (before + chunk[-_BEFORE_SWITCH:])[-_BEFORE_SWITCH:]
            yield chunk

    return xml(), chain(rest, chunks)


def _take(events: EventReader, data: bytes, at: int, last: bool) -> tuple[Any, int]:
    if data[at : at + 1].isspace():  # a tool that saves messages may end each with a line
        return [], at + 1
    if not data.startswith(_MAGIC, at):
        raise malformed("not TAK's protobuf: a message must begin with the byte 0xBF")
    if data.startswith(_MESH, at):

        def stops(place: int) -> bool:
            return data.startswith((_MAGIC, b"\n" + _MESH), place) or (
                last and data[place:] == b"\n"
            )

        end = end_of_fields(data, at + len(_MESH), stops, last)
        message = data[at + len(_MESH) : end]
    else:
        message, end = read_delimited(data, at + 1)
    event = read_message(message, {2: ("event", _EVENT)}).get("event")
    return events.read(_as_xml(event)) if event else [], end


def _as_xml(event: dict[str, Any]) -> str:
    detail = event.pop("detail", {})
    # A number that is 0 is not sent.
    point = {name: event.pop(name, 0.0) for name in _POINT}
    if "track" in detail:
        detail["track"] = {"speed": 0.0, "course": 0.0} | detail["track"]
    for name in event.keys() & _TIMES:
        event[name] = format_time(event[name] / 1000) if event[name] < _LAST_MS else "out of range"
    # Where both have an element, the one in XML holds, and a reader takes the first.
    inner = detail.pop("xml", "")
    inner += "".join(f"<{name}{_attributes(parts)}/>" for name, parts in detail.items())
    text = (
        f"<event{_attributes(event)}><point{_attributes(point)}/><detail>{inner}</detail></event>"
    )
    return _NOT_XML.sub("\ufffd", text)


def _attributes(values: dict[str, Any]) -> str:
    return "".join(f' {name}="{escape(str(value))}"' for name, value in values.items())
