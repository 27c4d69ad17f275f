"""The vehicle level with its sightings, as checkpoints hold it."""

from itertools import compress

import numpy as np

from stream_agg._engine.checkpoint import State
from stream_agg._engine.sightings.association import Association
from stream_agg._engine.sightings.energy import Revisits
from stream_agg._engine.sightings.layer import SightingLayer
from stream_agg._engine.sightings.makeup import account_of
from stream_agg._engine.sightings.motion import MotionModel
from stream_agg._engine.sightings.records import Doubt, Spot
from stream_agg._engine.sightings.roster import Berth
from stream_agg._engine.stored_reports import evidence_from_state, reports_from_state, reports_state
from stream_agg._engine.vehicles.store.saved import layer_from_state, layer_state
from stream_agg._model.config import Config

_NO_TYPE = -1  # a berth whose type has left the configuration takes the next that is wanted


def level_state(layer: SightingLayer, config: Config) -> State:
    state, association = layer_state(layer.plotted, config), layer.association
    state["observers"] = list(layer.gatherer.tallies.items())
    if association:
        types = config.vehicles.types
        spots = list(association.spots())
        state["sightings"] = {
            "formations": [
                [[_spot_state(spot) for spot in group] for group in formation]
                for formation in association.formations
            ],
            "reports": reports_state([spot.reports for spot in spots if spot.reports is not None]),
            "in_window": [spot.reports is not None for spot in spots],
            "rosters": {
                serial: [[types[b.kind] if b.kind != _NO_TYPE else None, b.serial] for b in berths]
                for serial, berths in layer.register.rosters.items()
            },
            "motion": association.motion._asdict(),
            "revisits": association.revisits._asdict(),
            "began": association.began,
            "delay": association.delay,
            "unlearned": association.unlearned,
            "next_sighting": layer.gatherer.next_serial,
            "next_group": layer.register.next_serial,
        }
    return state


def level_from_state(
    state: State, config: Config, cold: bool, same_settings: bool
) -> SightingLayer:
    layer = SightingLayer(config, cold, layer_from_state(state, config, cold, same_settings))
    layer.gatherer.tallies = dict(state.get("observers", ()))
    if "sightings" not in state:
        return layer
    state = state["sightings"]
    association = layer.association = Association(config)
    association.began, association.delay = state["began"], state["delay"]
    association.unlearned = state["unlearned"]
    if same_settings:  # or they would lie outside the bounds that the settings put on them
        association.motion = MotionModel(**state["motion"])
        association.revisits = Revisits(**state["revisits"])
    layer.gatherer.next_serial = state["next_sighting"]
    layer.register.next_serial = state["next_group"]
    kinds = {name: kind for kind, name in enumerate(config.vehicles.types)}
    layer.register.rosters = {
        group: [Berth(kinds.get(name, _NO_TYPE), serial) for name, serial in berths]
        for group, berths in state["rosters"].items()
    }
    association.formations = [
        tuple(tuple(map(_spot_from_state, group)) for group in formation)
        for formation in state["formations"]
    ]
    if state["reports"] is not None:
        reports, start = reports_from_state(state["reports"]), 0
        layer.sighted = int(reports.count.sum())
        for spot in compress(association.spots(), state["in_window"]):
            end = start + len(spot.account.words)
            spot.reports, start = reports.take(np.arange(start, end)).without_origins(), end
    return layer


def _spot_state(spot: Spot) -> State:
    return {
        "order": spot.order,
        "sensor": spot.sensor,
        "track": spot.track,
        "looks": spot.looks,
        "row": spot.row.tolist(),
        "affiliation": spot.affiliation,
        "account": spot.account.words,
        "settled": [_spot_state(old) for old in spot.settled],
        "serial": spot.serial,
        "doubts": spot.doubts,
        "unrevised": spot.unrevised,
    }


def _spot_from_state(state: State) -> Spot:
    time, number = state["order"]
    return Spot(
        order=(time, number),
        sensor=state["sensor"],
        track=state["track"],
        looks=tuple((sensor, when) for sensor, when in state["looks"]),
        row=np.array(state["row"]),
        affiliation=state["affiliation"],
        account=account_of(tuple((evidence_from_state(e), n) for e, n in state["account"])),
        settled=[_spot_from_state(old) for old in state["settled"]],
        serial=state["serial"],
        doubts=[Doubt(*doubt) for doubt in state["doubts"]],
        unrevised=state["unrevised"],
    )
