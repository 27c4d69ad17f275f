"""Numbers as people write them: in quotes, with decimal commas, or in degrees and minutes."""

import base64
import re
from decimal import Decimal
from numbers import Real
from typing import Any

from stream_agg._formats.problems import RecordError, shown

_PLAIN = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf|infinity)", re.I)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_GROUP_SPACE = re.compile(r"(?<=\d)[ '’\u00a0\u2009\u202f](?=\d{3}(?!\d))")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW]?) ?([+-]?){_PART}"
    rf"(?: ?[°º˚:d -] ?(?:{_PART}(?: ?['′’:m -] ?(?:{_PART} ?(?:[\"″”]|''|s(?= ?[NSEW]))?)?)?)?)?"
    r" ?([NSEW]?)",
    re.I,
)
_BASE64 = re.compile(r"(?![A-Z]?[a-z]+$)(?:[\w+/]{4}){0,8}[\w+/]{2}[\w+/=]{2}", re.A)
_HEMISPHERE_WORDS = {"NORTH": "N", "SOUTH": "S", "EAST": "E", "WEST": "W"}
_HEMISPHERES = {"lat": "NS", "lon": "EW"}
# Full-width forms, and the minus sign.
_LOOKALIKES = {0xFF00 + code: 0x20 + code for code in range(1, 95)} | {0x2212: ord("-")}
_LONGEST = 64


def read_number(value: Any, field: str, decimal: str | None, most: float) -> float:
    """`decimal` is the feed's mark if known. `most` can settle whether 1,234 is a thousand."""
    if isinstance(value, str) and len(value) <= _LONGEST:
        text = value.translate(_LOOKALIKES).strip().lstrip("'")
        if text.endswith("-"):  # as ledgers and some exports write it
            text = "-" + text[:-1]
        plain = _with_decimal_point(_GROUP_SPACE.sub("", text), decimal, most)
        if _PLAIN.fullmatch(plain):
            return float(plain)
        if field in _HEMISPHERES and (angle := _ANGLE.fullmatch(text)):
            return _degrees(angle, _HEMISPHERES[field])
    elif isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            return float(value)
        except (OverflowError, ValueError):
            pass
    elif isinstance(value, dict) and value.keys() == {"scale", "value"}:
        return read_number(read_decimal(value["value"], value["scale"]), field, None, most)
    problem = f"expected a number, not {shown(value)}"
    if isinstance(value, bytes) or (isinstance(value, str) and _BASE64.fullmatch(value)):
        problem += (
            "; if it is Kafka Connect's decimal, set the converter's decimal.format to NUMERIC, "
            "or Debezium's decimal.handling.mode to double"
        )
    raise RecordError(problem)


def read_decimal(unscaled: Any, scale: Any) -> Decimal:
    """Kafka Connect's: the bytes of a signed whole number, and its count of decimal places."""
    data = from_base64(unscaled)
    if not (0 < len(data) <= _LONGEST and re.fullmatch(r"-?\d{1,3}", str(scale), re.A)):
        raise RecordError(f"{shown(unscaled)} with the scale {shown(scale)} is no decimal")
    return Decimal(f"{int.from_bytes(data, signed=True)}e{-int(scale)}")


def from_base64(value: Any) -> bytes:
    """Bytes, as they are or as JSON carries them. Empty for anything else."""
    try:
        return value if isinstance(value, bytes) else base64.b64decode(value, validate=True)
    except (TypeError, ValueError):
        return b""


def _with_decimal_point(text: str, decimal: str | None, most: float) -> str:
    if "," in text and "." in text:
        mark = max(".,", key=text.rfind)
        whole, _, fraction = text.rpartition(mark)
        group = "," if mark == "." else "."
        grouped = _GROUPED[group].fullmatch(whole)
        return f"{whole.replace(group, '')}.{fraction}" if grouped else text
    mark = "," if "," in text else "."
    if mark != (decimal or ".") and _GROUPED[mark].fullmatch(text):
        whole = text.replace(mark, "")
        if text.count(mark) > 1:
            return whole
        if abs(int(whole)) <= most:
            if decimal is None:
                raise RecordError(
                    f"the comma in {shown(text)} may mark decimals or thousands; "
                    'set mapping.decimal to "," or "."'
                )
            return whole
    return text.replace(",", ".")


def hemisphere(value: Any, field: str) -> str | None:
    """The letter, if the value is a hemisphere of this coordinate."""
    word = value.strip().upper() if isinstance(value, str) else ""
    letter = _HEMISPHERE_WORDS.get(word, word)
    return letter if len(letter) == 1 and letter in _HEMISPHERES[field] else None


def _degrees(angle: re.Match[str], hemispheres: str) -> float:
    before, sign, *parts, after = angle.groups()
    side = (before + after).upper()
    if side and not parts[1]:
        parts = _unpacked(parts[0])
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
    early_fraction = any(not parts[i].isdigit() for i in (0, 1) if parts[i + 1])
    wrong_side = side not in ("", *hemispheres) or (sign, side) == ("-", hemispheres[0])
    if wrong_side or max(minutes, seconds) >= 60 or early_fraction:
        raise RecordError(f"expected degrees {' or '.join(hemispheres)}, not {shown(angle[0])}")
    size = degrees + minutes / 60 + seconds / 3600
    return -size if sign == "-" or side == hemispheres[1] else size


def _unpacked(number: str) -> list[str]:
    """Degrees have at most three digits, so more are DDMM or DDMMSS, with any fraction."""
    whole = len(re.split("[.,]", number)[0])
    if whole < 4:
        return [number, "", ""]
    if whole < 6:
        return [number[: whole - 2], number[whole - 2 :], ""]
    return [number[: whole - 4], number[whole - 4 : whole - 2], number[whole - 2 :]]
