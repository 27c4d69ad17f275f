"""Whether a vehicle is damaged, destroyed or a decoy."""

from typing import Any

from stream_agg._formats.problems import RecordError, shown
from stream_agg._formats.values.texts import plain_name
from stream_agg._model.reports import CONDITIONS

_WORDS: dict[str, str | None] = {
    **{name: name for name in CONDITIONS},
    **dict.fromkeys(("wreck", "wrecked", "burntout", "burnedout"), "destroyed"),
    "dummy": "decoy",
    **dict.fromkeys(("", "na", "none", "null", "unknown"), None),
    **dict.fromkeys(("intact", "ok", "normal", "operational", "undamaged"), None),
}


def read_condition(value: Any) -> str | None:
    word = plain_name(value) if isinstance(value, str) and len(value) < 64 else "?"
    if word not in _WORDS:
        raise RecordError(f"expected damaged, destroyed or decoy, not {shown(value)}")
    return _WORDS[word]
