"""The values of numpy, pandas and shapely as Python's own, without importing the last two."""

from datetime import date, datetime, time
from typing import Any

import numpy as np

_OWN = {str, int, bool, list, dict, type(None)}


def native_values(values: list[Any]) -> list[Any]:
    kinds = set(map(type, values)) - _OWN
    if kinds == {float}:
        return [value if value == value else None for value in values]
    return list(map(native, values)) if kinds else values


def native(value: Any) -> Any:
    """NaN, NaT and NA become None."""
    if type(value) in _OWN:
        return value
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if type(value).__name__ == "NAType" or (isinstance(value, float | date) and value != value):
        return None
    if isinstance(value, date | time) and not isinstance(value, datetime):
        return value.isoformat()
    return getattr(value, "__geo_interface__", value)
