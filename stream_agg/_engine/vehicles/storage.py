"""The vehicle level, as checkpoints hold it. Filter states are left out, and run again."""

import msgspec
import numpy as np

from stream_agg._engine.checkpoint import State, put_records
from stream_agg._engine.stored_reports import evidence_from_state
from stream_agg._engine.vehicles.chains import close_tick
from stream_agg._engine.vehicles.evidence import EvidenceTable, Numbering
from stream_agg._engine.vehicles.layer import VehicleLayer
from stream_agg._model.config import Config

# The other fields of a cluster last only for a sweep.
_CLUSTER_FIELDS = [
    "alive",
    "head",
    "tail",
    "size",
    "affiliation",
    "serial",
    "tracks",
    "track_sensor",
    "track",
]
_TOTALS = ["score", "past_score", "changes"]
_HABITS = ("began", "usual_gap", "gap_shape", "log_agility", "coincidence")


def layer_state(layer: VehicleLayer, config: Config) -> State:
    window, intake = layer.window, layer.intake
    places = np.flatnonzero(window.rows["live"])
    clusters = np.flatnonzero(window.clusters["alive"])
    with_past = clusters[window.bases["reports"][clusters] > 0]
    return {
        "places": places,
        "rows": window.rows[places],
        "due": window.due[places],
        "ids": window.ids.at(places),
        "cluster_places": clusters,
        "clusters": window.clusters[clusters][_CLUSTER_FIELDS + _TOTALS],
        "with_past": with_past,
        "bases": window.bases[with_past],
        "memory": window.memory[with_past],
        "settings": _settings(config),
        "type_names": config.vehicles.types,
        "types": window.types[clusters],
        "past_types": window.past_types[clusters],
        "sensor_names": intake.sensors.values,
        "sensors": intake.habits.sensors[: len(intake.sensors.values)],
        "kinds": intake.evidence.kinds.values,
        "habits": {name: getattr(intake.habits, name) for name in _HABITS},
        "groups": intake.groups,
        "next_serial": layer.next_serial,
        "tidy_at": layer.tidy_at,
    }


def layer_from_state(state: State, config: Config, cold: bool) -> VehicleLayer:
    layer = VehicleLayer(config, cold)
    window, intake = layer.window, layer.intake
    layer.next_serial, layer.tidy_at = state["next_serial"], state["tidy_at"]
    intake.groups, intake.sensors = state["groups"], Numbering(state["sensor_names"])
    kinds = [None if kind is None else evidence_from_state(kind) for kind in state["kinds"]]
    intake.evidence = EvidenceTable(config.vehicles, kinds)
    intake.habits.meet_sensors(len(state["sensors"]), [])
    put_records(intake.habits.sensors, slice(len(state["sensors"])), state["sensors"])
    for name in _HABITS:
        setattr(intake.habits, name, state["habits"][name])

    places, clusters = state["places"], state["cluster_places"]
    if not len(places):
        return layer
    window.size = len(places)
    window.reserve_rows(places[-1] + 1)
    window.reserve_clusters(max(clusters[-1], state["rows"]["rival"].max()) + 1)
    put_records(window.rows, places, state["rows"])
    window.stamps[places], window.due[places] = state["rows"]["stamp"], state["due"]
    window.ids.put(places, np.array(state["ids"], object))
    put_records(window.clusters, clusters, state["clusters"])
    put_records(window.bases, state["with_past"], state["bases"])
    put_records(window.memory, state["with_past"], state["memory"])
    window.past_types[clusters] = _by_name(state["past_types"], state["type_names"], config)
    window.clusters["stale"][clusters] = 1
    close_tick(layer.store)
    if state["settings"] == _settings(config):
        # Running totals differ from fresh ones by rounding, which would grow.
        put_records(window.clusters, clusters, state["clusters"])
        window.types[clusters] = state["types"]
    return layer


def _settings(config: Config) -> bytes:
    return msgspec.json.encode((config.window, config.vehicles))


def _by_name(types: np.ndarray, old_names: list[str], config: Config) -> np.ndarray:
    """Plausibilities for today's types. A new type is as plausible as the least of the old."""
    if tuple(old_names) == config.vehicles.types:
        return types
    old = dict(zip(old_names, types.T, strict=True))
    columns = np.stack([old.get(name, types.min(axis=1)) for name in config.vehicles.types], axis=1)
    return columns / columns.sum(axis=1, keepdims=True)
