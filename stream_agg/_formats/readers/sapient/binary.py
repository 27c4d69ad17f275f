"""Binary messages, as the maps of their JSON form. In a stream each follows its length.

Only the fields that a report or a mapping can use are listed.
"""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from functools import partial
from typing import Any

from stream_agg._formats.problems import RecordError, malformed
from stream_agg._formats.readers.framing import read_framed, sized
from stream_agg._formats.readers.json import decode_json
from stream_agg._formats.readers.protobuf_wire import (
    DOUBLE,
    FLOAT,
    TEXT,
    WHOLE,
    Layout,
    read_message,
)
from stream_agg._formats.records.shapes import Records
from stream_agg._model.limits import Limits

# A message begins with its timestamp, and then the node's id.
_BEGINNING = rb"\x0a[\x02-\x11]\x08[\x80-\xff]{0,9}[\0-\x7f](?:\x10|\x12)"
_BARE = re.compile(_BEGINNING)
# The length is four bytes, lowest first. Some gateways put JSON behind it.
_FRAMED = re.compile(rb'(?!\0\0\0)...\0(?:%b|\{\s*")' % _BEGINNING, re.S)
_LAST_S = 10**11


def _run(first: int, kind: str, names: str) -> Layout:
    return {number: (name, kind) for number, name in enumerate(names.split(), first)}


_LOCATION = {
    **_run(1, DOUBLE, "x y z x_error y_error z_error"),
    **_run(7, WHOLE, "coordinate_system datum"),
    9: ("utm_zone", TEXT),
}
_POLAR = {
    **_run(1, DOUBLE, "elevation azimuth range elevation_error azimuth_error range_error"),
    **_run(7, WHOLE, "coordinate_system datum"),
}
_CONE = {
    **_run(1, DOUBLE, "elevation azimuth range horizontal_extent vertical_extent"),
    **_run(11, WHOLE, "coordinate_system datum"),
}
_REGION = {1: ("range_bearing", _CONE), 2: ("location_list", {1: ("locations", [_LOCATION])})}
_SUBCLASS: Layout = {1: ("type", TEXT), 2: ("confidence", FLOAT), 3: ("level", WHOLE)}
_SUBCLASS[4] = "sub_class", [_SUBCLASS]
_CLASS = {1: ("type", TEXT), 2: ("confidence", FLOAT), 3: ("sub_class", [_SUBCLASS])}
_INFO = {**_run(1, TEXT, "type value"), 3: ("error", FLOAT)}
_DETECTION = {
    **_run(1, TEXT, "report_id object_id task_id state"),
    5: ("range_bearing", _POLAR),
    6: ("location", _LOCATION),
    7: ("detection_confidence", FLOAT),
    8: ("track_info", [_INFO]),
    10: ("object_info", [_INFO]),
    11: ("classification", [_CLASS]),
    19: ("enu_velocity", _run(1, DOUBLE, "east_rate north_rate up_rate")),
    **_run(22, TEXT, "colour id"),
}
_STATUS = {
    1: ("report_id", TEXT),
    **_run(2, WHOLE, "system info"),
    5: ("mode", TEXT),
    7: ("node_location", _LOCATION),
    8: ("field_of_view", _REGION),
    10: ("obscuration", [_REGION]),
    11: ("status", [{3: ("status_value", TEXT), 4: ("status_type", WHOLE)}]),
}
_LOCATION_TYPE = {
    **_run(1, WHOLE, "location_units range_bearing_units location_datum range_bearing_datum"),
    5: ("zone", TEXT),
}
_ERROR = {
    **_run(1, TEXT, "type units variation_type"),
    4: ("performance_value", [_run(1, TEXT, "type units unit_value")]),
}
_DETECTION_DEFINITION = {
    1: ("location_type", _LOCATION_TYPE),
    6: ("velocity_type", {4: ("enu_velocity_units", {1: ("east_north_rate_units", WHOLE)})}),
    7: ("geometric_error", _ERROR),
}
_MODE = {
    1: ("mode_name", TEXT),
    2: ("mode_type", WHOLE),
    10: ("detection_definition", [_DETECTION_DEFINITION]),
}
_STATUS_DEFINITION = {
    number: (f"{name}_definition", _LOCATION_TYPE)
    for number, name in ((2, "location"), (4, "obscuration"), (6, "field_of_view"))
}
_BODIES: Layout = {
    4: (
        "registration",
        {6: ("status_definition", _STATUS_DEFINITION), 7: ("mode_definition", [_MODE])},
    ),
    5: ("registration_ack", {}),
    6: ("status_report", _STATUS),
    7: ("detection_report", _DETECTION),
    **{
        at: (name, {})
        for at, name in enumerate(("task", "task_ack", "alert", "alert_ack", "error"), 8)
    },
}
_MESSAGE: Layout = {
    1: ("timestamp", _run(1, WHOLE, "seconds nanos")),
    **_run(2, TEXT, "node_id destination_id"),
    **_BODIES,
}


def is_sapient_stream(data: bytes) -> bool:
    return bool(_FRAMED.match(data))


def read_sapient(chunks: Iterable[bytes], limits: Limits) -> Iterator[Records]:
    return read_framed(chunks, partial(_take, limits), _FRAMED, limits)


def bare_message(data: bytes) -> dict[str, Any] | None:
    """A message with no length before it. None if it is anything else."""
    try:
        return _message(data) if _BARE.match(data) else None
    except RecordError:
        return None


def _take(limits: Limits, data: bytes, at: int, _last: bool) -> tuple[Any, int]:
    length, at = sized(data, at, 4)
    if (size := int.from_bytes(length, "little")) > limits.record_bytes:
        raise malformed(f"not SAPIENT: it states a length of {size:,} bytes (limits.record_bytes)")
    message, end = sized(data, at, size)
    if not message:
        return [], end
    return decode_json(message, limits) if message.startswith(b"{") else _message(message), end


def _message(data: bytes) -> dict[str, Any]:
    message = read_message(data, _MESSAGE)
    if not any(name in message for name, _ in _BODIES.values()):
        raise malformed("not SAPIENT: the message has no body")
    if time := message.pop("timestamp", None):
        seconds = time.get("seconds", 0) + time.get("nanos", 0) / 1e9
        message["timestamp"] = datetime.fromtimestamp(seconds, UTC) if seconds < _LAST_S else None
    return {"node_id": ""} | message
