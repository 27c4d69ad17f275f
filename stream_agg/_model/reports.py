"""Checked reports, in columns, and the record of one that was refused."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, dataclass, field, fields
from enum import StrEnum
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

DEFAULT_AREA = "default"
DEFAULT_MASS = 0.9

# A report's `affiliation` column holds an index into this.
AFFILIATIONS = ("unknown", "friend", "hostile", "neutral")

CONDITIONS = ("damaged", "destroyed", "decoy")

# A track that is one object whichever sensor names it, and one whose position a person sets.
SHARED, MARKER = TRACK_KINDS = ("shared", "marker")
# Who makes the retractions that stand for a deleted or edited Cursor on Target object.
BY_COT = "cot"

# ((type or class names, mass), ...). What is left of 1 means "anything"; so does ().
Evidence = tuple[tuple[tuple[str, ...], float], ...]


def sensor_key(name: str) -> str:
    """Equal for spellings that differ in letter case, or in spaces and other invisible marks."""
    letters = unicodedata.normalize("NFKC", name).casefold()
    words = "".join(c for c in letters if c.isprintable() or c.isspace()).split()
    # "Camera 1 12" is not "camera 11 2".
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(words))


class Cause(StrEnum):
    """Why a report was refused. These few values also label a metric."""

    MALFORMED = "malformed"
    INVALID = "invalid"
    LIMIT = "limit"
    LATE = "late"
    WILD_TIME = "wild_time"


@dataclass(frozen=True)
class Rejection:
    """A report that was refused. `origin` is whatever its reader uses to point at it."""

    origin: Any
    cause: Cause
    field: str | None
    message: str


class Correction(NamedTuple):
    """What a person says is so. Its id, time, area, sensor and track are in its row's columns.

    It is stored as a list, so new fields go at the end.
    """

    kind: str  # attach, detach, retype, name, retract or undo
    by: str | None = None
    entity: str | None = None
    to: str | None = None
    type: str | None = None
    name: str | None = None
    report: str | None = None
    undoes: str | None = None


class Look(NamedTuple):
    """Where a sensor looked. Its id, time, area and sensor are in its row's columns.

    It is stored as a list, so new fields go at the end.
    """

    coverage: bytes  # WKB of a valid polygon or multipolygon in degrees, cut at the date line
    detects: float | None = None  # the chance that it reports a vehicle there
    min_speed_mps: float | None = None  # it sees only what moves faster


@dataclass(frozen=True)
class ReportBatch:
    """Reports in arrival order, with every value in range. NaN means "not given"."""

    time: np.ndarray  # float64 epoch seconds
    lat: np.ndarray  # float64
    lon: np.ndarray  # float64
    error_m: np.ndarray  # float64 or NaN
    speed_mps: np.ndarray  # float64 or NaN
    course_deg: np.ndarray  # float64 or NaN
    count: np.ndarray  # int64
    affiliation: np.ndarray  # int64
    ids: Sequence[str]
    areas: Sequence[str]
    sensors: Sequence[str | None]
    tracks: Sequence[str | None]
    evidence: Sequence[Evidence]
    # Only indexed when a report is refused or held back, so it may be lazy. A held report's origin
    # goes into checkpoints: it must survive msgpack, which returns a tuple as a list.
    origins: Sequence[Any]
    # Columns that most feeds lack may be left out.
    error_minor_m: np.ndarray = field(default_factory=lambda: np.zeros(0))  # float64 or NaN
    error_bearing_deg: np.ndarray = field(default_factory=lambda: np.zeros(0))  # float64 or NaN
    scans: Sequence[str | None] = ()
    levels: Sequence[str | None] = ()  # for a report of a whole unit
    corrections: Sequence[Correction | None] = ()  # such a row has a NaN position
    track_kinds: Sequence[str | None] = ()  # of TRACK_KINDS
    radial_mps: np.ndarray = field(default_factory=lambda: np.zeros(0))  # float64 or NaN
    sensor_lat: np.ndarray = field(default_factory=lambda: np.zeros(0))  # float64 or NaN
    sensor_lon: np.ndarray = field(default_factory=lambda: np.zeros(0))  # NaN just where that is
    looks: Sequence[Look | None] = ()  # such a row has a NaN position
    # Only of a line of bearing, which starts where its sensor is and has a NaN position.
    bearing_deg: np.ndarray = field(default_factory=lambda: np.zeros(0))  # float64 or NaN
    bearing_error_deg: np.ndarray = field(default_factory=lambda: np.zeros(0))  # float64 or NaN
    altitude_m: np.ndarray = field(default_factory=lambda: np.zeros(0))  # float64 or NaN
    altitude_error_m: np.ndarray = field(default_factory=lambda: np.zeros(0))  # float64 or NaN
    existence: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the detector's own score
    conditions: Sequence[str | None] = ()  # of CONDITIONS
    names: Sequence[str | None] = ()  # only for a report of a whole unit

    def __post_init__(self) -> None:
        size = len(self.time)
        for name in OPTIONAL_NUMBERS:
            if len(getattr(self, name)) != size:
                object.__setattr__(self, name, np.full(size, np.nan))
        for name in _OPTIONAL_LISTS:
            if len(getattr(self, name)) != size:
                object.__setattr__(self, name, [None] * size)
        for name in _ARRAYS:
            # Kernels read these, and would be compiled again for any other layout.
            column, kind = getattr(self, name), np.int64 if name in _WHOLE else np.float64
            if not (column.flags.carray and column.dtype == kind):
                object.__setattr__(self, name, np.array(column, kind))

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: Sequence[int] | np.ndarray | slice) -> "ReportBatch":
        """The given rows, as a new batch."""
        columns = vars(self)
        if isinstance(rows, slice):
            taken = columns.copy()  # which is quicker than making a dict
            for name in _COLUMNS:
                taken[name] = taken[name][rows]
            return _assembled(taken, _Picked(self.origins, range(len(self.time))[rows]))
        index = np.asarray(rows, dtype=np.int64)
        picks = index.tolist()
        pick = itemgetter(*picks) if len(picks) > 1 else lambda column: [column[i] for i in picks]
        taken = {name: columns[name][index] for name in _ARRAYS}
        for name in _LISTS:
            column = columns[name]
            alike = 0 < len(column) < 8 * len(picks) and _is_constant(column)
            taken[name] = [column[0]] * len(picks) if alike else list(pick(column))
        return _assembled(taken, _Picked(self.origins, picks))

    def without(self, rows: Sequence[int]) -> "ReportBatch":
        """All but these rows, which rise. It is quick where they are few."""
        kept = np.ones(len(self.time), np.bool_)
        kept[rows] = False
        columns, index = vars(self), kept.nonzero()[0]
        if len(rows) > _FEW:
            return self.take(index)
        taken = {name: columns[name][kept] for name in _ARRAYS}
        for name in _LISTS:
            column = taken[name] = list(columns[name])
            for row in reversed(rows):
                del column[row]
        return _assembled(taken, _Picked(self.origins, index.data))

    def by_area(self) -> Iterator[tuple["ReportBatch", Sequence[int]]]:
        """Each area's reports, and which rows of this batch they are."""
        if self.areas and _is_constant(self.areas):
            yield self, range(len(self))
            return
        rows_of: dict[str, list[int]] = defaultdict(list)
        for row, area in enumerate(self.areas):
            rows_of[area].append(row)
        for rows in rows_of.values():
            yield self.take(rows), rows

    def without_origins(self) -> "ReportBatch":
        """For reports that need none: lazy origins keep their source alive, and join slowly."""
        return _assembled(vars(self).copy(), [None] * len(self.time))

    @staticmethod
    def join(batches: Sequence["ReportBatch"]) -> "ReportBatch":
        """One or more batches, end to end."""
        parts = [vars(batch) for batch in batches]
        columns: dict[str, Any] = {
            name: np.concatenate([part[name] for part in parts]) for name in _ARRAYS
        }
        for name in (*_LISTS, "origins"):
            column = columns[name] = []
            for part in parts:
                column.extend(part[name])
        return _assembled(columns, columns["origins"])


_ARRAYS = tuple(column.name for column in fields(ReportBatch) if column.type is np.ndarray)
_FEW = 32
_WHOLE = ("count", "affiliation")
_LISTS = tuple(c.name for c in fields(ReportBatch) if c.name not in (*_ARRAYS, "origins"))
_COLUMNS = _ARRAYS + _LISTS
OPTIONAL_NUMBERS = tuple(c.name for c in fields(ReportBatch) if c.default_factory is not MISSING)
_OPTIONAL_LISTS = tuple(c.name for c in fields(ReportBatch) if c.default == ())


def _assembled(columns: dict[str, Any], origins: Sequence[Any]) -> ReportBatch:
    """From columns that are all there. The constructor takes longer than slicing them does."""
    batch, columns["origins"] = object.__new__(ReportBatch), origins
    object.__setattr__(batch, "__dict__", columns)
    return batch


def _is_constant(column: Sequence[Any]) -> bool:
    return column[0] == column[len(column) // 2] == column[-1] and column.count(column[0]) == len(
        column
    )


class _Picked(Sequence[Any]):
    """Some items of a sequence, looked up only when asked for."""

    def __init__(self, items: Sequence[Any], picks: Sequence[int]) -> None:
        self._items, self._picks = items, picks

    def __len__(self) -> int:
        return len(self._picks)

    def __iter__(self) -> Iterator[Any]:
        return map(self._items.__getitem__, self._picks)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _Picked(self._items, self._picks[index])
        return self._items[self._picks[index]]
