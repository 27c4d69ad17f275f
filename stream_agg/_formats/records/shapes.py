"""What readers hand on: records with their places, and how deep those go."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

# A document's list of records is under one of these, unless the mapping says where.
LIST_KEYS = ("features", "reports")

_NESTED = (dict, list, tuple)


@dataclass
class Records:
    """Some records of a file, and the line or ordinal of each."""

    items: list[Any]
    numbers: Sequence[int]


@dataclass(slots=True)
class Enclosed:
    """An item of a document's list, and the other fields of that document."""

    item: Any
    around: dict[Any, Any]


def is_deeper(value: Any, limit: int) -> bool:
    level = [value] if isinstance(value, _NESTED) else []
    for _ in range(limit):
        if not level:
            return False
        # By identity, or a program's dict that holds itself twice would double at each level.
        level = list(
            {
                id(item): item
                for parent in level
                for item in (parent.values() if isinstance(parent, dict) else parent)
                if isinstance(item, _NESTED)
            }.values()
        )
    return bool(level)


def holds_maps(value: Any) -> bool:
    return isinstance(value, list | tuple) and any(isinstance(item, dict) for item in value)
