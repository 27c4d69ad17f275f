"""The vehicle level, as checkpoints hold it. Filter states are left out, and run again."""

import numpy as np

from stream_agg._engine.checkpoint import State, put_records
from stream_agg._engine.stored_reports import evidence_from_state
from stream_agg._engine.vehicles.association.passes import NO_PLOTS
from stream_agg._engine.vehicles.classification.evidence import EvidenceTable, Numbering, grown
from stream_agg._engine.vehicles.layer import VehicleLayer
from stream_agg._engine.vehicles.sensors.artefacts import PLACE
from stream_agg._engine.vehicles.sensors.repeats import fix_keys
from stream_agg._engine.vehicles.store.records import (
    LEARNED,
    NONE,
    SIDE,
    SINCE_VERSION_4,
    USUAL_STILL,
)
from stream_agg._engine.vehicles.store.tracks import close_tick
from stream_agg._engine.vehicles.store.version_1 import from_version_1
from stream_agg._engine.vehicles.store.version_2 import from_version_2
from stream_agg._model.config import Config

# The other fields of a node follow from its plot and its state.
_NODE_FIELDS = ["live", "visits", "previous", "next", "track", "doubt", "serial"]
# The other fields of a track last only for a sweep.
_TRACK_FIELDS = ["alive", "head", "tail", "size", "labelled", "affiliation", "serial"]
_PAST = ["travelled", "conditioned", "past_sensor", "past_weight"]
_TOTALS = ["score", "past_score", "changes"]


def layer_state(layer: VehicleLayer, config: Config) -> State:
    window, intake = layer.window, layer.intake
    places, tracks = window.live, np.flatnonzero(window.tracks["alive"])
    with_past = tracks[window.bases["reports"][tracks] > 0]
    plots = window.plots.take(places)
    plots["guide"][plots["guide"]["span"] == 0] = 0
    plots.flags.writeable = False  # so that `detached` need not copy it again
    return {
        "places": places,
        "plots": plots,
        "nodes": window.nodes.take(places)[_NODE_FIELDS],
        "due": window.due[places],
        "ids": window.ids.at(places),
        "track_places": tracks,
        "tracks": window.tracks[tracks][_TRACK_FIELDS + _PAST + _TOTALS],
        "with_past": with_past,
        "bases": window.bases[with_past],
        "memory": window.memory[with_past],
        "type_names": config.vehicles.types,
        "types": window.types[tracks],
        "past_types": window.past_types[tracks],
        "sensor_names": intake.sensors.values,
        "sensors": window.sensors[: len(intake.sensors.values)],
        "kinds": window.evidence.kinds.values,
        "names": intake.names,
        "clutter": layer.artefacts.places,
        "learned": {name: window.context[name][0] for name in LEARNED},
        "next_serial": layer.next_serial,
        "tidy_at": intake.tidy_at,
    }


def layer_from_state(state: State, config: Config, cold: bool, same_settings: bool) -> VehicleLayer:
    layer = VehicleLayer(config, cold)
    window, intake = layer.window, layer.intake
    if "rows" in state:
        state, same_settings = from_version_1(state, window.context), False
    elif "nodes" not in state:
        state = from_version_2(state)
    layer.next_serial, intake.tidy_at = state["next_serial"], state["tidy_at"]
    intake.names = state["names"]
    if "clutter" in state:
        layer.artefacts.places = state["clutter"].astype(PLACE)
    intake.sensors = Numbering(state["sensor_names"])
    kinds = [None if kind is None else evidence_from_state(kind) for kind in state["kinds"]]
    window.evidence = EvidenceTable(config.vehicles, kinds)
    window.sensors = grown(window.sensors, max(len(state["sensors"]), len(window.sensors)))
    put_records(window.sensors, slice(len(state["sensors"])), state["sensors"])
    for name, value in state["learned"].items():
        window.context[name] = value

    places, tracks, plots = state["places"], state["track_places"], state["plots"]
    if not len(places):
        return layer
    window.size = len(places)
    window.reserve_plots(places[-1] + 1)
    window.reserve_tracks(max(tracks[-1], plots["rival"].max(), plots["spin_track"].max()) + 1)
    for name in SINCE_VERSION_4:
        window.plots[name][places] = np.nan
    window.plots["still"][places] = USUAL_STILL
    put_records(window.plots, places, plots)
    put_records(window.nodes, places, plots)
    put_records(window.nodes, places, state["nodes"][_NODE_FIELDS])
    window.stamps[places], window.due[places] = plots["stamp"], state["due"]
    window.fixes[places] = fix_keys(plots)
    window.ids.numbers[places] = window.ids.add(state["ids"]) + np.arange(len(places))
    put_records(window.tracks, tracks, state["tracks"])
    if "past_weight" not in state["tracks"].dtype.names:  # before version 4 it had only a side
        old = state["with_past"][window.tracks["affiliation"][state["with_past"]] > 0]
        window.tracks["past_sensor"][tracks] = NONE
        window.tracks["past_weight"][old, SIDE, window.tracks["affiliation"][old]] = 1.0
    window.bases[:] = window.types[:] = window.past_types[:] = 0
    put_records(window.bases, state["with_past"], state["bases"])
    put_records(window.memory, state["with_past"], state["memory"])
    window.past_types[tracks] = types_by_name(state["past_types"], state["type_names"], config)
    window.tracks["stale"][tracks] = 1
    close_tick(window.store, NO_PLOTS)
    if same_settings:
        # Running totals differ from fresh ones by rounding, which would grow.
        put_records(window.tracks, tracks, state["tracks"])
        window.types[tracks] = state["types"]
    return layer


def types_by_name(types: np.ndarray, old_names: list[str], config: Config) -> np.ndarray:
    """Plausibilities for today's types. A new type is as plausible as the least of the old."""
    if tuple(old_names) == config.vehicles.types:
        return types
    old = dict(zip(old_names, types.T, strict=True))
    columns = np.stack([old.get(name, types.min(axis=1)) for name in config.vehicles.types], axis=1)
    return columns / columns.sum(axis=1, keepdims=True)
