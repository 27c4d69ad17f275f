"""The fields of a message in protobuf's JSON form, in either spelling of their keys."""

import math
from typing import Any

from stream_agg._formats.problems import RecordError, shown
from stream_agg._formats.records.names import plain_key
from stream_agg._formats.values.numbers import read_number

Message = dict[str, Any]

# Each enumeration by its number. A name ends in the same words.
LOCATION_SYSTEMS = {1: "LAT_LNG_DEG_M", 2: "LAT_LNG_RAD_M", 5: "UTM_M"}
POLAR_SYSTEMS = {1: "DEGREES_M", 2: "RADIANS_M", 3: "DEGREES_KM", 4: "RADIANS_KM"}
NORTHS = {1: "TRUE", 2: "MAGNETIC", 3: "GRID", 4: "PLATFORM"}
SPEED_UNITS = {1: "MS", 2: "KPH"}


def parts_of(value: Any) -> Message:
    items = value.items() if isinstance(value, dict) else ()
    return {
        plain_key(key[:100]): part for key, part in items if type(key) is str and part is not None
    }


def find(value: Any, name: str) -> Any:
    """The first field of this name, at any depth."""
    parts = parts_of(value)
    inner = value if isinstance(value, list) else parts.values()
    return parts.get(name) or next(filter(None, (find(part, name) for part in inner)), None)


def optional(message: Message, name: str) -> float | None:
    try:
        number = read_number(message.get(name), name, ".", math.inf)
    except RecordError:
        return None
    return number if abs(number) < 1e100 else None


def required(message: Message, name: str, place: str) -> float:
    if (number := optional(message, name)) is None:
        problem = f"is no number: {shown(message[name])}" if name in message else "is missing"
        raise RecordError(f"{place}: {name} {problem}")
    return number


def choice(value: Any, choices: dict[int, str]) -> str | None:
    """None if it is absent or unspecified."""
    text = str(value or 0).upper() if isinstance(value, str | int | None) else "?"
    if text == "0" or text.endswith("UNSPECIFIED"):
        return None
    for number, name in choices.items():
        if text == str(number) or f"_{text}".endswith(f"_{name}"):
            return name
    raise RecordError(f"expected one of {', '.join(choices.values())}, not {shown(value)}")


def is_choice(value: Any, number: int, name: str) -> bool:
    return str(value) == str(number) or f"_{value}".upper().endswith(f"_{name}")


def listed(value: Any) -> list[Message]:
    """A field that repeats. Earlier versions had some of them single."""
    return [
        found
        for item in (value if isinstance(value, list) else [value])
        if (found := parts_of(item))
    ]
