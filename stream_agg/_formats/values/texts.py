"""Names and ids: short, trimmed and valid Unicode."""

import re
import unicodedata
from collections.abc import Sequence
from numbers import Integral
from typing import Any
from uuid import UUID

from stream_agg._formats.problems import RecordError, shown
from stream_agg._model.limits import Limits
from stream_agg._model.reports import Cause


def plain_name(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def read_text(value: Any, limits: Limits) -> str:
    """A whole number serves as a name too."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        if isinstance(value, Integral | UUID) and not isinstance(value, bool):
            value = str(value)
        elif isinstance(value, bytes):
            value = value.decode()
        if not isinstance(value, str):
            raise RecordError(f"expected text, not {shown(value)}")
        value.encode()
    except ValueError:
        raise RecordError(f"{shown(value)} is not valid text") from None
    text = str.strip(value)
    if len(text) > limits.text_length:
        problem = f"longer than {limits.text_length} characters (limits.text_length)"
        raise RecordError(problem, Cause.LIMIT)
    return text


def clean_texts(values: Sequence[Any], limits: Limits) -> list[str] | None:
    """`read_text` of a whole column at once; None if some value needs a closer look."""
    try:
        "".join(values).encode()
    except (TypeError, UnicodeEncodeError):
        return None
    texts = list(map(str.strip, values))
    return texts if max(map(len, texts), default=0) <= limits.text_length else None
