"""One name for each sensor, and one history for each object that several sensors name alike.

This needs memory, so it is done here and not by the readers: it must survive a restart, and come
out the same however the reports were spread over files and partitions.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stream_agg._model.config import Config
from stream_agg._model.geo import to_cartesian
from stream_agg._model.reports import BY_COT, MARKER, Correction, ReportBatch, sensor_key

_MOST_SENSORS = 10_000
_SIGMAS = 5
_RETRACTION = Correction("retract", by=BY_COT)


class SensorNames:
    """A sensor is called as it was first spelt. The name that is oldest makes room."""

    def __init__(self, names: list[str] | None = None) -> None:
        self._names = {sensor_key(name): name for name in names or ()}
        self._own = set(self._names.values())

    def unify(self, batch: ReportBatch) -> ReportBatch:
        if self._own.issuperset(filter(None, set(batch.sensors))):
            return batch
        return replace(batch, sensors=[name and self._spelling(name) for name in batch.sensors])

    def _spelling(self, name: str) -> str:
        if name in self._own:
            return name
        name = self._names.setdefault(sensor_key(name), name)
        self._own.add(name)
        if len(self._names) > _MOST_SENSORS:
            self._own.remove(self._names.pop(next(iter(self._names))))
        return name

    def state(self) -> list[str]:
        return list(self._names.values())


class _Latest(NamedTuple):
    """The newest word on a shared track."""

    sensor: str | None
    time: float
    place: tuple[float, float, float] | None  # Earth-centred; None once it is deleted
    error_m: float = 0.0
    side: int = 0
    level: str | None = None
    types: str = ""


class SharedTracks:
    """As in Cursor on Target, the newest report of a shared track replaces those before it.

    They stay as its history while they agree with it. An edit or a delete retracts them.
    """

    def __init__(self, config: Config, state: dict[str, list[Any]] | None = None) -> None:
        self._vehicles = config.vehicles
        self._latest = {
            track: _Latest(sensor, time, place and tuple(place), *rest)
            for track, (sensor, time, place, *rest) in (state or {}).items()
        }

    def resolve(self, batch: ReportBatch) -> tuple[ReportBatch, list[int]]:
        """The rows to act on, and the row of `batch` that each comes from."""
        places = to_cartesian(batch.lat, batch.lon).tolist()
        steps: list[tuple[int, str | None, bool]] = []  # row, sensor, and whether it is an edit
        for row, (track, kind) in enumerate(zip(batch.tracks, batch.track_kinds, strict=True)):
            if not (track and kind):
                steps.append((row, batch.sensors[row], False))
                continue
            old, time = self._latest.get(track), float(batch.time[row])
            if old and time < old.time:
                continue
            if batch.corrections[row]:
                self._latest[track] = _Latest(None, time, None)
                steps += [(row, old.sensor, False)] if old and old.place else []
                continue
            new = self._of_row(batch, row, tuple(places[row]))
            if old and old.place:
                new = new._replace(sensor=old.sensor)
                if new == old:  # passed on by another
                    continue
                if self._is_edit(old, new, kind):
                    steps.append((row, old.sensor, True))
            elif old and time == old.time:
                continue
            self._latest[track] = new
            steps.append((row, new.sensor, False))
        return _with_steps(batch, steps), [row for row, _, _ in steps]

    def _of_row(self, batch: ReportBatch, row: int, place: tuple[float, ...]) -> _Latest:
        error_m = float(batch.error_m[row])
        return _Latest(
            batch.sensors[row],
            float(batch.time[row]),
            (place[0], place[1], place[2]),
            self._vehicles.error_m if math.isnan(error_m) else error_m,
            int(batch.affiliation[row]),
            batch.levels[row],
            "|".join(name for names, _ in batch.evidence[row] for name in names),
        )

    def _is_edit(self, old: _Latest, new: _Latest, kind: str) -> bool:
        # Learning what was unknown contradicts nothing.
        changed = old.side not in (0, new.side) or old.types not in ("", new.types)
        if changed or old.level != new.level or old.time == new.time:
            return True
        moved_m = math.dist(old.place or (), new.place or ())
        if kind == MARKER:
            return moved_m > 1
        reach_m = self._vehicles.max_speed_mps * (new.time - old.time)
        return moved_m > reach_m + _SIGMAS * math.hypot(old.error_m, new.error_m)

    def forget(self, cutoff: float) -> None:
        self._latest = {track: last for track, last in self._latest.items() if last.time > cutoff}

    def state(self) -> dict[str, list[Any]]:
        return {track: list(last) for track, last in self._latest.items()}


def _with_steps(batch: ReportBatch, steps: list[tuple[int, str | None, bool]]) -> ReportBatch:
    rows = batch.take([row for row, _, _ in steps])
    edits = np.array([edit for _, _, edit in steps], bool)

    def where(column: Any, value: Any) -> list[Any]:
        return [value if edit else cell for cell, edit in zip(column, edits, strict=True)]

    # A uid may be edited twice at one time, so the id of the replacing report tells them apart.
    ids = [f"{id_}~edit" if edit else id_ for id_, edit in zip(rows.ids, edits, strict=True)]
    return replace(
        rows,
        lat=np.where(edits, np.nan, rows.lat),
        lon=np.where(edits, np.nan, rows.lon),
        count=np.where(edits, 1, rows.count),
        ids=ids,
        sensors=[sensor for _, sensor, _ in steps],
        evidence=where(rows.evidence, ()),
        levels=where(rows.levels, None),
        corrections=where(rows.corrections, _RETRACTION),
    )
