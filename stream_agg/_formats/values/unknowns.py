"""The usual ways of writing "unknown" where a value belongs."""

import numpy as np

_WORDS = ("-", "--", "—", "?", "n/a", "#n/a", "<na>", "nan", "null", "none", "nil", "unknown")
NO_NUMBER = frozenset((*_WORDS, "", "na", "nat", "unk", "undefined", "\\n"))
# As an id these would drop reports as repeats, and as a track they would join strangers.
NO_NAME = frozenset(
    spelling
    for word in (*_WORDS, "undefined", "-1")
    for spelling in (word, word.upper(), word.capitalize(), word.replace("nan", "NaN"))
)

_AIS_NO_SPEED_MPS = 102.3 * 1852 / 3600
# A field filled with nines, or with set bits.
_FULL = [9999, 9999.9, 9999.99, 99_999, 999_999, 65_535]
_NO_SPEED = [999, 999.9, 999.99, 1023, *_FULL]
_MARKERS = {"speed_mps": _NO_SPEED, "radial_mps": _NO_SPEED, "error_m": _FULL}
_LEAST_MARKER = min(map(min, _MARKERS.values()))


def marks_unknown(
    field: str, written: np.ndarray, converted: np.ndarray, max_speed_mps: float
) -> np.ndarray:
    """Which numbers stand for "unknown". `converted` has them in the field's own unit."""
    marks = written >= _LEAST_MARKER
    if marks.any():
        marks = np.isin(written, _MARKERS.get(field, []))
    if field == "speed_mps":
        # AIS's 102.3 knots. With another unit or none, it is a speed for whatever can go so fast.
        alike = (np.abs(converted - _AIS_NO_SPEED_MPS) < 0.03) | (written == 102.3)
        marks |= (converted == _AIS_NO_SPEED_MPS) | (alike & (converted > max_speed_mps))
    return marks
