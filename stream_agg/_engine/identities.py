"""One name for each sensor, and one history for each object that several sensors name alike.

This needs memory, so it is done here and not by the readers: it must survive a restart, and come
out the same however the reports were spread over files and partitions.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from stream_agg._model.config import Config
from stream_agg._model.geo import to_cartesian
from stream_agg._model.reports import MARKER, ReportBatch, sensor_key

_MOST_SENSORS = 10_000
_SIGMAS = 5  # noise alone parts two fixes so far about once in 270,000 pairs
_MARKER_SLACK_M = 1.0  # a relay may round a position to five decimals


class SensorNames:
    """A sensor is called as it was first spelt. The name that is oldest makes room."""

    def __init__(self, config: Config, state: Iterable[str] = ()) -> None:
        self._names = {sensor_key(name): name for name in state}
        alike = Counter(map(sensor_key, config.mapping.sensors))
        apart = (name for name in config.mapping.sensors if alike[sensor_key(name)] > 1)
        self._settled = {None, *apart, *self._names.values()}
        self._said = False

    def unify(self, batch: ReportBatch) -> tuple[ReportBatch, list[str]]:
        """The batch, and a notice the first time that a name is changed."""
        if self._settled.issuperset(batch.sensors):
            return batch, []
        spelt = {name: self._spelling(name) for name in dict.fromkeys(batch.sensors)}
        notices = [
            f"the sensor {name!r} is taken for {first!r}; "
            "a table for each in [mapping.sensors] keeps them apart"
            for name, first in spelt.items()
            if name != first and not self._said
        ]
        self._said |= bool(notices)
        return replace(batch, sensors=[spelt[name] for name in batch.sensors]), notices[:1]

    def _spelling(self, name: str | None) -> str | None:
        if name is None or name in self._settled:
            return name
        name = self._names.setdefault(sensor_key(name), name)
        self._settled.add(name)
        if len(self._names) > _MOST_SENSORS:
            self._settled.discard(self._names.pop(next(iter(self._names))))
        return name

    def state(self) -> list[str]:
        return list(self._names.values())


class EditableReports(Protocol):
    def ids_of_track(self, sensor: str | None, track: str) -> list[str]: ...
    def retract(self, ids: Collection[str]) -> list[ReportBatch]: ...
    def reinstate(self, batch: ReportBatch) -> None: ...
    def release(self, ids: Collection[str]) -> None: ...


class _Word(NamedTuple):
    """What one report says of a shared track. It is stored as a list."""

    time: float
    place: list[float] | None  # Earth-centred; None for a delete
    error_m: float
    side: int
    level: str | None
    types: str


class _SharedTrack(NamedTuple):
    sensor: str | None  # the first that named it, which stands for them all
    edited: float  # what is no later than this has been replaced
    report: str  # the id of the newest
    newest: _Word


class SharedTracks:
    """As in Cursor on Target, the newest report of a shared track has the last word.

    Those before it stay as its history, and take its type and side. They go if it is deleted, or
    stands where they cannot have led.
    """

    def __init__(self, config: Config, state: dict[str, list[Any]] | None = None) -> None:
        self._vehicles = config.vehicles
        self._tracks = {
            name: _SharedTrack(sensor, edited, report, _Word(*word))
            for name, (sensor, edited, report, word) in (state or {}).items()
        }

    def resolve(
        self, batch: ReportBatch, held: EditableReports
    ) -> Iterator[tuple[ReportBatch, list[int]]]:
        """Runs to admit, with their rows. Each must be in `held` before the next is asked for.

        A row that is in no run is a repeat, or has been overtaken.
        """
        sensors = list(batch.sensors)
        batch = replace(batch, sensors=sensors)
        places = to_cartesian(batch.lat, batch.lon).tolist()
        run: list[int] = []
        for row, (name, kind) in enumerate(zip(batch.tracks, batch.track_kinds, strict=True)):
            if not (name and kind) or batch.bearing_deg[row] >= 0:
                run.append(row)
                continue
            new, track = self._word(batch, row, places[row]), self._tracks.get(name)
            edited = new.time if new.place is None else track.edited if track else -math.inf
            if track:
                sensors[row], old = track.sensor or sensors[row], track.newest
                if new.time < old.time:
                    fits = not (self._has_moved(new, old, kind) or _is_relabelled(new, old))
                    run += [row] * (fits and new.time > track.edited)
                    continue
                if new == old or (old.place is None and new.time == old.time):
                    continue
                if old.place and new.place:
                    moved, relabelled = self._has_moved(old, new, kind), _is_relabelled(old, new)
                    if moved or relabelled or new.time == old.time:
                        yield batch.take(run), run
                        run, edited = [], new.time if moved or relabelled else edited
                        history = held.ids_of_track(track.sensor, name)
                        _drop(held, history if moved else [track.report] * (new.time == old.time))
                        if relabelled and not moved:
                            _relabel(held, history, batch.take([row]))
            self._tracks[name] = _SharedTrack(sensors[row], edited, batch.ids[row], new)
            run.append(row)
        yield batch.take(run), run

    def _word(self, batch: ReportBatch, row: int, place: list[float]) -> _Word:
        error_m = float(batch.error_m[row])
        return _Word(
            float(batch.time[row]),
            None if batch.corrections[row] else place,
            self._vehicles.error_m if math.isnan(error_m) else error_m,
            int(batch.affiliation[row]),
            batch.levels[row],
            "|".join(name for names, _ in batch.evidence[row] for name in names),
        )

    def _has_moved(self, old: _Word, new: _Word, kind: str) -> bool:
        """Whether the old one is no part of the new one's history."""
        if old.place is None or new.place is None or old.level != new.level:
            return True
        reach_m = self._vehicles.max_speed_mps * (new.time - old.time)
        reach_m += _SIGMAS * math.hypot(old.error_m, new.error_m)
        return math.dist(old.place, new.place) > (_MARKER_SLACK_M if kind == MARKER else reach_m)

    def expire(self, cutoff: float) -> None:
        if self._tracks:
            self._tracks = {name: t for name, t in self._tracks.items() if t.newest.time > cutoff}

    def state(self) -> dict[str, Any]:
        return self._tracks


def _is_relabelled(old: _Word, new: _Word) -> bool:
    """Learning what was unknown contradicts nothing."""
    return old.side not in (0, new.side) or old.types not in ("", new.types)


def _drop(held: EditableReports, ids: list[str]) -> None:
    for batch in held.retract(set(ids)) if ids else ():
        held.release(batch.ids)


def _relabel(held: EditableReports, ids: list[str], newest: ReportBatch) -> None:
    for batch in held.retract(set(ids)):
        sides = np.full(len(batch), newest.affiliation[0])
        held.reinstate(
            replace(batch, affiliation=sides, evidence=[newest.evidence[0]] * len(batch))
        )
