"""What the window's tracks, and reports that came too late for it, say: each as a new row."""

from typing import NamedTuple

import numpy as np

from stream_agg._engine.forest.table import Yardsticks, new_rows
from stream_agg._engine.vehicles.classification.evidence import EvidenceTable
from stream_agg._engine.vehicles.output.snapshot import VehicleSnapshot
from stream_agg._engine.vehicles.store.intake import condition_numbers, name_key
from stream_agg._engine.vehicles.store.records import NONE
from stream_agg._engine.vehicles.store.window import PlotWindow
from stream_agg._model.config import Vehicles
from stream_agg._model.geo import east_and_north, to_cartesian
from stream_agg._model.reports import ReportBatch

_ONE_REPORT = 0.9  # the chance that a report is of a vehicle, with nothing else to go by
MOST_REAL = 0.995
_SCATTER = 1 / 6  # of the vehicles that one report counts, in spans
_STATED_SPEED = 0.05  # its error, in top speeds
_LEAST_PLAUSIBLE = 1e-3


class Plots(NamedTuple):
    """Reports in the window that are in no vehicle."""

    time: np.ndarray
    position: np.ndarray


def softened(types: np.ndarray, floor: float = _LEAST_PLAUSIBLE) -> np.ndarray:
    """Plausibilities with a greatest of 1, none of which is beyond correction."""
    return np.maximum(types / np.maximum(types.max(axis=-1, keepdims=True), 1e-300), floor)


def of_tracks(snapshot: VehicleSnapshot, window: PlotWindow) -> np.ndarray:
    """A row for each vehicle of the snapshot."""
    tracks = snapshot.elements
    rows = new_rows(*tracks.types.shape)
    rows["track"], rows["side"], rows["types"] = tracks.serial, tracks.affiliation, tracks.types
    rows["traits"] = snapshot.traits
    rows["types"], rows["glimpsed"] = softened(tracks.types), tracks.reports == 1
    rows["real"] = np.where(rows["glimpsed"], _ONE_REPORT, tracks.existence.clip(0.5, MOST_REAL))
    rows["confidence"], rows["velocity"] = tracks.confidence, tracks.velocity
    rows["speed_error"], rows["last_seen"] = tracks.speed_error, tracks.last_seen
    age = snapshot.tick - tracks.last_seen
    rows["start"] = rows["place"] = tracks.position - age[:, None] * tracks.velocity
    rows["start_variance"] = rows["variance"] = tracks.error_m**2
    rows["first_seen"] = snapshot.since

    # A plotted vehicle's own first and last states say more than its place at the tick.
    alive = window.tracks[: window.context["track_end"][0]]
    alive = alive[alive["alive"] > 0]
    _, at, plotted = np.intersect1d(tracks.serial, alive["serial"], return_indices=True)
    head, tail, states = alive["head"][plotted], alive["tail"][plotted], window.states
    rows["start"][at], rows["start_variance"][at] = (
        states["position"][head],
        states["spread"][head, 0],
    )
    last = window.nodes["stamp"][tail] >= tracks.last_seen[at] - 0.5 * window.context["tick_s"][0]
    at, tail = at[last], tail[last]
    rows["place"][at], rows["variance"][at] = states["position"][tail], states["spread"][tail, 0]
    known = np.isfinite(rows["speed_error"][at])
    rows["speed_error"][at[known]] = np.sqrt(states["spread"][tail[known], 2])
    rows["velocity"][~np.isfinite(rows["speed_error"])] = 0.0

    labels = snapshot.members["label"]
    if labels.any():
        ends = snapshot.starts + tracks.reports.astype(np.int64) - 1
        latest = np.maximum.accumulate(np.where(labels != 0, np.arange(len(labels)), NONE))[ends]
        rows["label"] = np.where(latest >= snapshot.starts, labels[latest], 0)
    return rows


def unexplained(snapshot: VehicleSnapshot, window: PlotWindow) -> Plots:
    live = window.live
    live = live[~np.isin(window.nodes["serial"][live], snapshot.elements.serial)]
    return Plots(window.stamps[live], window.plots["position"][live])


def of_reports(batch: ReportBatch, vehicles: Vehicles, scales: Yardsticks) -> np.ndarray:
    """A row for each vehicle that they count."""
    rows, table = new_rows(len(batch), len(vehicles.types)), EvidenceTable(vehicles)
    kinds = table.number(batch.evidence)
    rows["types"], rows["side"] = softened(table.contours[kinds]), batch.affiliation
    rows["traits"]["condition"] = condition_numbers(batch.conditions)
    rows["traits"]["altitude_m"] = batch.altitude_m
    rows["label"] = np.where(batch.count > 1, 0, list(map(name_key, batch.sensors, batch.tracks)))
    rows["real"], rows["confidence"], rows["glimpsed"] = _ONE_REPORT, _ONE_REPORT, batch.count == 1
    rows["first_seen"] = rows["last_seen"] = batch.time
    rows["start"] = rows["place"] = to_cartesian(batch.lat, batch.lon)
    major = np.nan_to_num(batch.error_m, nan=vehicles.error_m)
    minor = np.where(np.isnan(batch.error_minor_m), major, batch.error_minor_m)
    scatter = (batch.count > 1) * _SCATTER * scales.span_m
    rows["start_variance"] = rows["variance"] = (major**2 + minor**2) / 2 + scatter**2
    course = np.radians(np.where(batch.speed_mps == 0, 0.0, batch.course_deg))[:, None]
    east, north = east_and_north(batch.lat, batch.lon)
    velocity = batch.speed_mps[:, None] * (np.sin(course) * east + np.cos(course) * north)
    known = ~np.isnan(velocity[:, 0]) & (batch.speed_mps < 2 * scales.max_speed)
    rows["velocity"][known] = velocity[known]
    rows["speed_error"] = np.where(known, _STATED_SPEED * scales.max_speed, np.inf)
    return np.repeat(rows, batch.count)
