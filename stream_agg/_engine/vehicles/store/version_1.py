"""Reads the vehicle level of a version 1 checkpoint. Every plot keeps its track, and so its id."""

import math

import numpy as np

from stream_agg._engine.checkpoint import State, put_records
from stream_agg._engine.vehicles.sensors.expectation import expect_all
from stream_agg._engine.vehicles.store.records import (
    COURSE_ONLY,
    NO_VELOCITY,
    NODE,
    NONE,
    PLOT,
    SENSOR,
    SINCE_VERSION_4,
    SPEED_ONLY,
    STATE,
)
from stream_agg._model.geo import east_and_north, speed_and_course, to_degrees

_BLEND = 4  # where a filter kept the moments of all its modes together


def from_version_1(old: State, context: np.ndarray) -> State:
    """`context` holds the first guesses at what version 1 did not learn."""
    habits, rows, context = old["habits"], old["rows"], context.copy()
    learned = {name: habits[name] for name in ("usual_gap", "gap_shape", "coincidence")}
    learned["began"] = math.inf if habits["began"] is None else habits["began"]
    learned["log_process_noise"], learned["settled"] = habits["log_agility"], -math.inf
    for name, value in learned.items():
        context[name] = value
    sensors = np.zeros(len(old["sensors"]), SENSOR)
    put_records(sensors, slice(None), old["sensors"])
    sensors["noise_ceiling"] = np.maximum(sensors["log_noise"][:, 0].max(axis=1), 0)
    np.maximum.at(sensors["last_seen"], rows["sensor"], rows["stamp"])
    sensors["first_heard"] = sensors["last_heard"] = sensors["last_seen"]
    sensors["turns"] = sensors["last_seen"] > 0
    return old | {
        "plots": _plots(rows, old["ids"], sensors, context),
        "nodes": _nodes(rows),
        "track_places": old["cluster_places"],
        "tracks": old["clusters"],
        "bases": _bases(old["bases"]),
        "sensors": sensors,
        "names": {},  # it held only the labels' hashes; the next report of each brings its name
        "learned": learned,
    }


def _plots(
    rows: np.ndarray, ids: list[str], sensors: np.ndarray, context: np.ndarray
) -> np.ndarray:
    plots = np.zeros(len(rows), PLOT)
    put_records(plots, slice(None), rows[["stamp", "sensor", "kind", "rival", "affiliation"]])
    plots["label"] = rows["track"]
    # Counts with no sensor were numbered down from −2.
    plots["scan"] = np.where(rows["scan"] < NONE, -2 * (rows["scan"] + 1), 0)
    plots["home"] = plots["successor"] = plots["spin_track"] = NONE
    plots["spin_track"][:, 0], plots["spin"][:, 0] = rows["cluster"], 1 - rows["doubt"]
    plots["lat"], plots["lon"] = lat, lon = to_degrees(rows["position"])
    speed, course = speed_and_course(lat, lon, rows["velocity"])
    given = rows["velocity_given"]
    plots["speed_mps"] = np.where(np.isin(given, (NO_VELOCITY, COURSE_ONLY)), np.nan, speed)
    plots["course_deg"] = np.where(np.isin(given, (NO_VELOCITY, SPEED_ONLY)), np.nan, course)
    for name in ("error_minor_m", "error_bearing_deg", *SINCE_VERSION_4):
        plots[name] = np.nan
    _, report, counts = np.unique(np.array(ids, str), return_inverse=True, return_counts=True)
    plots["count"] = counts[report]
    # Its variances held the learned noise.
    variance = rows["position_variance"][:, 1] / np.exp(sensors["log_noise"][rows["sensor"], 0, 1])
    plots["error_m"] = np.sqrt(variance)
    expect_all(plots, np.arange(len(plots)), sensors, context)
    # Their order and their scores rest on these.
    put_records(plots, slice(None), rows[["time", "log_clutter", "log_birth", "usual_gap"]])
    return plots


def _nodes(rows: np.ndarray) -> np.ndarray:
    nodes = np.zeros(len(rows), NODE)
    put_records(nodes, slice(None), rows)
    nodes["track"] = rows["cluster"]
    return nodes


def _bases(old: np.ndarray) -> np.ndarray:
    """Its filters were Earth-centred, with the same covariance on every axis."""
    bases = np.zeros(len(old), STATE)
    put_records(bases, slice(None), old)
    mean, (pp, pv, vv) = old["mean"], np.moveaxis(old["covariance"], 2, 0)
    bases["origin"] = bases["position"] = mean[:, _BLEND, :3]
    bases["velocity"], bases["spread"] = mean[:, _BLEND, 3:], old["covariance"][:, _BLEND]
    bases["process_noise"] = old["agility"]
    bases["east"], _ = axes = east_and_north(*to_degrees(bases["origin"]))
    parts = mean[..., :3] - bases["origin"][:, None], mean[..., 3:]
    means = [(part * axis[:, None]).sum(axis=2) for part in parts for axis in axes]
    zero = np.zeros_like(pp)
    moments = np.stack([*means, pp, zero, pp, pv, zero, zero, pv, vv, zero, vv], axis=1)
    bases["moments"] = moments[..., :_BLEND]
    return bases
