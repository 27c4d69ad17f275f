"""Corrections: records that say what is so of an entity or a report, and have no position."""

from dataclasses import replace
from typing import Any

import numpy as np

from stream_agg._formats.problems import RecordError, shown
from stream_agg._formats.records.columns import Columns, Dialect, Faults
from stream_agg._formats.records.names import keys_named
from stream_agg._formats.values.native import native
from stream_agg._formats.values.texts import plain_name, read_text
from stream_agg._model.mapping import FieldRule
from stream_agg._model.reports import DEFAULT_AREA, SHARED, Correction, ReportBatch

# Each kind with the fields that it needs. A retraction names a report, or else a track.
_NEEDS = {
    "attach": ("entity", "to"),
    "detach": ("entity",),
    "retype": ("entity", "type"),
    "name": ("entity", "name"),
    "retract": ("report",),
    "undo": ("undoes",),
}
_COMMON = ("id", "area", "by")


class CorrectionReader:
    """Corrections are always in our own shape, so a mapping only fills their gaps."""

    def __init__(self, dialect: Dialect) -> None:
        self._feed = dialect
        rule = replace(dialect.mapping.fields.get("time", FieldRule()), unit=None)
        self._own = replace(dialect, mapping=replace(dialect.mapping, fields={"time": rule}))

    def rows_among(self, records: list[dict[Any, Any]], keys: set[Any]) -> list[int]:
        """A record with a position is a report, unless it is a whole correction too."""
        named = keys_named(keys, "correction", self._feed.mapping)
        rows = [
            row
            for row, record in enumerate(records if named else ())
            if any(_is_given(record.get(key)) for key in named)
        ]
        if not rows:
            return rows
        placed = self._placed([records[row] for row in rows])
        found = []
        for row, has_position in zip(rows, placed, strict=True):
            if not has_position or isinstance(self._read_one(records[row]), dict):
                found.append(row)
            else:
                self._feed.warnings.once(
                    "a record with a position is a report, so its 'correction' is left out"
                )
        return found

    def read(self, records: list[dict[Any, Any]]) -> tuple[ReportBatch, Faults]:
        columns = Columns(records, set().union(*records), self._own)
        time = columns.numbers("time")
        columns.require("time", time)
        read: list[dict[str, str]] = []
        for row, placed in enumerate(self._placed(records)):
            found = self._read_one(records[row])
            if isinstance(found, tuple):
                columns.refuse(row, *found)
            elif placed:
                columns.refuse(row, "correction", RecordError("a correction has no position"))
            read.append(found if isinstance(found, dict) else {"kind": ""})
        size, mapping = len(records), self._feed.mapping
        nothing = np.full(size, np.nan)
        batch = ReportBatch(
            time=time,
            lat=nothing,
            lon=nothing,
            error_m=nothing,
            speed_mps=nothing,
            course_deg=nothing,
            count=np.ones(size, np.int64),
            affiliation=np.zeros(size, np.int64),
            ids=[found.get("id", "") for found in read],
            areas=[
                found.get("area") or mapping.defaults_of(found.get("sensor")).area or DEFAULT_AREA
                for found in read
            ],
            sensors=[found.get("sensor") for found in read],
            tracks=[found.get("track") for found in read],
            evidence=[()] * size,
            origins=range(size),
            track_kinds=[found.get("track_kind") for found in read],
            corrections=[Correction._make(map(found.get, Correction._fields)) for found in read],
        )
        return batch, columns.refused

    def _placed(self, records: list[dict[Any, Any]]) -> list[bool]:
        columns = Columns(records, set().union(*records), self._feed)
        given = [cells for name in ("lat", "lon", "position") for _, cells in columns.values(name)]
        return [any(_is_given(cells[row]) for cells in given) for row in range(len(records))]

    def _read_one(self, record: dict[Any, Any]) -> dict[str, str] | tuple[str, RecordError]:
        """Its fields, or the one at fault. None is left out, as that could change its meaning."""
        given = {plain_name(k): v for k, v in record.items() if type(k) is str and _is_given(v)}
        kind = given["correction"].strip().lower() if isinstance(given["correction"], str) else ""
        if kind not in _NEEDS:
            problem = f"expected one of {', '.join(_NEEDS)}, not {shown(given['correction'])}"
            return "correction", RecordError(problem)
        found, needs = {"kind": kind}, _NEEDS[kind]
        if kind == "retract" and "track" in given:
            if "report" in given:
                return "report", RecordError("retract takes a report or a track, not both")
            needs = ("sensor", "track")
            if given.get("trackkind") == SHARED:
                found["track_kind"], needs = SHARED, ("track",)
            elif sensor := self._feed.mapping.sensor or self._feed.mapping.feed:
                given.setdefault("sensor", sensor)
        for name in (*needs, *_COMMON):
            try:
                if text := read_text(native(given.get(name, "")), self._feed.limits):
                    found[name] = text
            except RecordError as fault:
                return name, fault.with_traceback(None)
            if name in needs and name not in found:
                wanted = "report, or sensor and track" if kind == "retract" else " and ".join(needs)
                return name, RecordError(f"is missing; {kind} needs {wanted}")
        return found


def _is_given(value: Any) -> bool:
    value = native(value)
    return bool(value.strip()) if isinstance(value, str) else value is not None
