"""Turns reports into plots, and back."""

import math
from collections.abc import Sequence
from functools import lru_cache
from hashlib import blake2b
from operator import attrgetter
from typing import Any

import numpy as np

from stream_agg._compiled import kernel
from stream_agg._engine.vehicles.classification.evidence import Numbering, grown
from stream_agg._engine.vehicles.motion.vectors import apart2, earth_frame, put, vector
from stream_agg._engine.vehicles.sensors.learning import hear
from stream_agg._engine.vehicles.sensors.repeats import date_repeats, fix_key
from stream_agg._engine.vehicles.store.records import GRADE_EDGES, NONE, PLOT, STATED
from stream_agg._engine.vehicles.store.tracks import enrol
from stream_agg._engine.vehicles.store.window import PlotWindow
from stream_agg._model.reports import CONDITIONS, DEFAULT_AREA, ReportBatch

_SPARE_NAMES = 1_000
_FITS_IN_CACHE = 256
_NO_ROWS = np.zeros(0, np.int64)

_CONDITIONS = (None, *CONDITIONS)
_stated = attrgetter(*STATED)

_FREE_PLOT = np.zeros(1, PLOT)
_FREE_PLOT[["rival", "home", "successor", "spin_track"]] = NONE


@lru_cache(maxsize=1 << 16)
def name_key(sensor: str | None, name: str | None) -> int:
    """An odd number for a sensor's track or scan, or 0 for none. Checkpoints hold these."""
    if name is None:
        return 0
    digest = blake2b(repr((sensor, name)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True) | 1


def condition_numbers(conditions: Sequence[str | None]) -> np.ndarray:
    return np.fromiter(map(_CONDITIONS.index, conditions), np.int64, len(conditions))


class PlotIntake:
    """Keeps the texts that plots refer to by number."""

    def __init__(self) -> None:
        self.sensors = Numbering([None])
        self.names: dict[int, str] = {}  # of labels and scans
        self.tidy_at = _SPARE_NAMES

    def take_in(self, batch: ReportBatch, window: PlotWindow) -> np.ndarray:
        """Store a plot for each report, in no track, and return their places."""
        sensors, new = self.sensors.number(batch.sensors)
        if len(self.sensors.values) > len(window.sensors):
            window.sensors = grown(window.sensors, 2 * len(self.sensors.values))
        for sensor in new:
            window.sensors[sensor : sensor + 1].view(np.uint8)[:] = 0
        window.size += len(sensors)
        window.reserve_plots(window.size)
        order = _neighbours_together(batch, window) if len(sensors) >= _FITS_IN_CACHE else _NO_ROWS
        return _store(
            window.plots,
            window.nodes,
            window.stamps,
            window.fixes,
            window.ids.numbers,
            window.sensors,
            window.context,
            window.ids.add(batch.ids),
            order,
            sensors,
            window.evidence.number(batch.evidence),
            self._keys(batch.sensors, batch.tracks),
            self._keys(batch.sensors, batch.scans),
            batch.time,
            batch.affiliation,
            condition_numbers(batch.conditions) if any(batch.conditions) else _NO_ROWS,
            batch.count,
            *_stated(batch),
        )

    def _keys(self, sensors: Sequence[str | None], names: Sequence[str | None]) -> np.ndarray:
        if names.count(None) == len(names):
            return _NO_ROWS
        keys = list(map(name_key, sensors, names))
        self.names.update((k, n) for k, n in zip(keys, names, strict=True) if n is not None)
        return np.array(keys, np.int64)

    def reports(self, places: np.ndarray, window: PlotWindow) -> ReportBatch:
        """The reports that these plots came from, each once, oldest first."""
        places = places[np.argsort(window.plots["time"][places], kind="stable")]
        place_of = dict(zip(window.ids.at(places), places.tolist(), strict=True))
        plots, size = window.plots[list(place_of.values())], len(place_of)
        stated: dict[str, Any] = {name: plots[name].copy() for name in STATED}
        return ReportBatch(
            time=plots["stamp"].copy(),
            **stated,
            count=plots["count"].astype(np.int64),
            affiliation=plots["affiliation"].astype(np.int64),
            ids=list(place_of),
            areas=[DEFAULT_AREA] * size,
            sensors=[self.sensors.values[sensor] for sensor in plots["sensor"].tolist()],
            tracks=list(map(self.names.get, plots["label"].tolist())),
            scans=list(map(self.names.get, plots["scan"].tolist())),
            evidence=[window.evidence.kinds.values[kind] for kind in plots["kind"].tolist()],
            origins=[None] * size,
            conditions=[_CONDITIONS[number] for number in plots["condition"].tolist()],
        )

    def tidy(self, window: PlotWindow, heard_since: float) -> None:
        """Forget what nothing refers to, so that memory follows the window."""
        kinds = window.evidence.kinds
        if len(self.sensors) + len(kinds) + len(self.names) < self.tidy_at:
            return
        plots = window.plots[["sensor", "kind", "label", "scan"]][window.live]
        memory = window.memory[(window.tracks["alive"] > 0) & (window.bases["reports"] > 0)]
        memory = memory[memory["count"] > 0]
        heard = np.flatnonzero(
            (window.sensors["last_heard"] > heard_since) & (window.sensors["turns"] > 1)
        )
        self.sensors.keep_only(np.concatenate([plots["sensor"], memory["sensor"], heard]).tolist())
        kinds.keep_only(np.union1d(plots["kind"], memory["kind"]).tolist())
        used = set(np.union1d(plots["label"], plots["scan"]).tolist())
        self.names = {key: name for key, name in self.names.items() if key in used}
        self.tidy_at = 2 * (len(self.sensors) + len(kinds) + len(self.names)) + _SPARE_NAMES


def _neighbours_together(batch: ReportBatch, window: PlotWindow) -> np.ndarray:
    """An order in which one plot finds the last one's tracks still in the processor's cache."""
    # Keys of 16 bits are sorted by radix.
    return np.lexsort(_rings(batch.lat, batch.lon, window.context))


@kernel
def _rings(lat: np.ndarray, lon: np.ndarray, context: np.ndarray) -> np.ndarray:
    """Each plot's distance from the first, and more coarsely from the one furthest from that.

    These rest on the plots alone, so they are the same wherever on Earth they are.
    """
    points, rings = np.empty((len(lat), 3)), np.empty((2, len(lat)), np.uint16)
    for row in range(len(lat)):
        put(points[row], earth_frame(lat[row], lon[row])[0])
    width_m, furthest = context[0].max_speed * context[0].length / math.pi, 0
    for turn in range(2):
        centre, most = vector(points[furthest]), 0.0
        for row in range(len(lat)):
            distance = math.sqrt(apart2(vector(points[row]), centre))
            rings[turn, row] = int(min(distance / width_m, 2**16 - 1))
            if distance > most:
                furthest, most = row, distance
        width_m *= 4
    return rings


@kernel
def _store(
    plots: np.ndarray,
    nodes: np.ndarray,
    stamps: np.ndarray,
    fixes: np.ndarray,
    id_numbers: np.ndarray,
    sensors: np.ndarray,
    context: np.ndarray,
    first_id: int,
    order: np.ndarray,
    sensor: np.ndarray,
    kind: np.ndarray,
    label: np.ndarray,
    scan: np.ndarray,
    stamp: np.ndarray,
    affiliation: np.ndarray,
    condition: np.ndarray,
    count: np.ndarray,
    lat: np.ndarray,
    lon: np.ndarray,
    error_m: np.ndarray,
    error_minor_m: np.ndarray,
    error_bearing_deg: np.ndarray,
    speed_mps: np.ndarray,
    course_deg: np.ndarray,
    radial_mps: np.ndarray,
    sensor_lat: np.ndarray,
    sensor_lon: np.ndarray,
    altitude_m: np.ndarray,
    altitude_error_m: np.ndarray,
    existence: np.ndarray,
) -> np.ndarray:
    """Returns the places, which rise. `order`, `label`, `scan` and `condition` may be empty."""
    places, place = np.empty(len(stamp), np.int64), 0
    for i in range(len(stamp)):
        while stamps[place] < np.inf:
            place += 1
        row = order[i] if len(order) else i
        plots[place] = _FREE_PLOT[0]
        plot = plots[place]
        plot.stamp, plot.sensor, plot.kind = stamp[row], sensor[row], kind[row]
        plot.label, plot.scan = label[row] if len(label) else 0, scan[row] if len(scan) else 0
        plot.affiliation, plot.count = affiliation[row], count[row]
        plot.lat, plot.lon, plot.error_m = lat[row], lon[row], error_m[row]
        plot.error_minor_m, plot.error_bearing_deg = error_minor_m[row], error_bearing_deg[row]
        plot.speed_mps, plot.course_deg = speed_mps[row], course_deg[row]
        plot.radial_mps = radial_mps[row]
        plot.sensor_lat, plot.sensor_lon = sensor_lat[row], sensor_lon[row]
        plot.altitude_m, plot.altitude_error_m = altitude_m[row], altitude_error_m[row]
        plot.condition, plot.existence = condition[row] if len(condition) else 0, existence[row]
        if plot.existence >= 0:
            plot.grade = 1
            for edge in GRADE_EDGES:
                plot.grade += int(plot.existence >= edge)
        enrol(nodes[place], plot)
        stamps[place], fixes[place] = plot.stamp, fix_key(plot)
        id_numbers[place], places[i] = first_id + row, place
    for row in range(len(stamp)):
        hear(sensors[sensor[row]], context[0], stamp[row], speed_mps[row])
    date_repeats(plots, stamps, fixes, places, context[0].max_speed)
    return places
