"""Checked reports, in columns, and the record of one that was refused."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

DEFAULT_AREA = "default"
DEFAULT_MASS = 0.9

# A report's `affiliation` column holds an index into this.
AFFILIATIONS = ("unknown", "friend", "hostile", "neutral")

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

    def __post_init__(self) -> None:
        size = len(self.time)
        for name in ("error_minor_m", "error_bearing_deg"):
            if len(getattr(self, name)) != size:
                object.__setattr__(self, name, np.full(size, np.nan))
        for name in ("scans", "levels", "corrections", "track_kinds"):
            if len(getattr(self, name)) != size:
                object.__setattr__(self, name, [None] * size)

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: Sequence[int] | np.ndarray | slice) -> "ReportBatch":
        """The given rows, as a new batch."""
        columns: dict[str, Any] = dict(vars(self))
        origins = columns.pop("origins")
        if isinstance(rows, slice):
            columns = {name: column[rows] for name, column in columns.items()}
            return ReportBatch(**columns, origins=_Picked(origins, range(len(self))[rows]))
        index = np.asarray(rows, dtype=np.int64)
        picks = index.tolist()
        columns = {
            name: column[index] if isinstance(column, np.ndarray) else [column[i] for i in picks]
            for name, column in columns.items()
        }
        return ReportBatch(**columns, origins=_Picked(origins, picks))

    def by_area(self) -> Iterator[tuple["ReportBatch", Sequence[int]]]:
        """Each area's reports, and which rows of this batch they are."""
        if len(set(self.areas)) == 1:
            yield self, range(len(self))
            return
        rows_of: dict[str, list[int]] = defaultdict(list)
        for row, area in enumerate(self.areas):
            rows_of[area].append(row)
        for rows in rows_of.values():
            yield self.take(rows), rows

    def without_origins(self) -> "ReportBatch":
        """For reports that need none: lazy origins keep their source alive, and join slowly."""
        return replace(self, origins=[None] * len(self))

    @staticmethod
    def join(batches: Sequence["ReportBatch"]) -> "ReportBatch":
        """One or more batches, end to end."""
        columns: dict[str, Any] = {}
        for name in (column.name for column in fields(ReportBatch)):
            parts = [getattr(batch, name) for batch in batches]
            if isinstance(parts[0], np.ndarray):
                columns[name] = np.concatenate(parts)
            else:
                columns[name] = list(chain.from_iterable(parts))
        return ReportBatch(**columns)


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
