"""The standing table as the units above, and the picture, see it."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from stream_agg._engine.elements import Elements
from stream_agg._engine.forest.likelihood import beliefs
from stream_agg._engine.forest.silence import MISSED
from stream_agg._engine.forest.table import (
    HERE,
    JUST_SEEN,
    NONE,
    ON_COURSE,
    ROAMING,
    SETTLED,
    Yardsticks,
)
from stream_agg._engine.forest.whereabouts import chance_within, likeliest, moving_chance, offsets2
from stream_agg._engine.standing import HALTED, LEAVES, MOVING, RETURNS, STANDING, Held
from stream_agg._engine.vehicles.classification.belief import LEADERS, VERDICT
from stream_agg._engine.vehicles.output.snapshot import VehicleSnapshot
from stream_agg._model.config import Config

_OFTEN_MISSED = 0.01
_UNDOUBTED = 0.4
_TIE = 0.999
_ANY_ONE = 1.3  # in a crowd any vehicle will do, so a place is right from further off


class ForestView(NamedTuple):
    vehicles: VehicleSnapshot  # for the picture
    elements: Elements  # for the units
    held: Held


def show(
    rows: np.ndarray, tracks: VehicleSnapshot, trust: np.ndarray, config: Config, scales: Yardsticks
) -> ForestView:
    """It notes in the rows how they were shown."""
    track = np.full(len(rows), NONE)
    _, own, at = np.intersect1d(rows["track"], tracks.elements.serial, return_indices=True)
    track[own] = at
    seen, moving, missed = track != NONE, moving_chance(rows, scales), rows["unmissed"] < MISSED
    # While its reports are in the window it is as they say, unless something has spoken against it.
    best, reported = likeliest(rows, scales), np.where(moving > 0.5, ON_COURSE, HERE)
    age = tracks.tick - rows["last_seen"]
    undoubted = rows["weight"][np.arange(len(rows)), reported] > _UNDOUBTED
    undoubted &= rows["unmissed"] > _OFTEN_MISSED
    undoubted = seen & (undoubted | (age < JUST_SEEN * scales.window_s))
    best[undoubted] = reported[undoubted]
    each, apart2 = (np.arange(len(rows)), best), offsets2(rows, best)
    reach = np.maximum(_ANY_ONE * scales.reach_m, 2.5 * np.sqrt(rows["variance"]))[:, None]
    standing = np.zeros(len(rows), STANDING)
    standing["presence"] = presence = rows["real"] * trust * chance_within(rows, apart2, reach)
    mean2 = (rows["weight"] * (rows["spread"] + 0.5 * apart2)).sum(axis=1)
    standing["serial"], standing["first_seen"] = rows["serial"], rows["first_seen"]
    standing["held"], standing["missed"] = ~seen, missed
    traits = rows["traits"].copy()
    standing["error_m"] = np.sqrt(mean2 + traits["shared_variance"])
    for name in ("disputed", "condition", "altitude_m"):
        standing[name] = traits[name]

    rows["shown"] = standing["shown"] = undoubted | (
        presence >= np.where(rows["shown"], LEAVES, RETURNS)
    )
    still = (best == HERE) | (best == SETTLED)
    unknown = np.isnan(moving) & (best == HERE)
    halts = still & np.isnan(rows["halted_since"])
    rows["halted_since"][halts] = rows["last_seen"][halts]
    rows["halted_since"][~still] = np.nan
    rows["motion"] = np.where(unknown, rows["motion"], np.where(still, HALTED, MOVING))
    standing["motion"], standing["halted_since"] = rows["motion"], rows["halted_since"]

    velocity = np.where((best == ROAMING)[:, None], rows["drift"], rows["velocity"])
    velocity[still] = 0.0
    speed_error = np.minimum(rows["speed_error"], scales.max_speed)
    speed_error = speed_error + scales.usual_speed * np.minimum(age / (4 * scales.window_s), 1.0)
    speed_error[still], speed_error[best == ROAMING] = 0.5 * scales.halting_speed, np.inf
    speed_error[unknown] = np.inf
    vagueness = 1 - trust * chance_within(rows, apart2, scales.span_m)
    elements = Elements(
        serial=rows["serial"].copy(),
        position=rows["centre"][each],
        velocity=velocity,
        error_m=np.sqrt(rows["spread"][each] + (~undoubted * vagueness**2 * scales.span_m) ** 2),
        speed_error=speed_error,
        types=beliefs(rows),
        existence=rows["real"].copy(),
        affiliation=rows["side"].copy(),
        last_seen=rows["last_seen"].copy(),
        reports=np.ones(len(rows)),
        confidence=rows["confidence"].copy(),
    )
    tracked = np.flatnonzero(undoubted & (best == ON_COURSE))
    for name in ("position", "velocity", "error_m", "speed_error"):
        getattr(elements, name)[tracked] = getattr(tracks.elements, name)[track[tracked]]
    vagueness = np.clip(2 * vagueness - 1, 0.0, 1.0)
    vagueness[undoubted] = np.minimum(vagueness, age / (0.6 * scales.window_s))[undoubted]
    within = np.zeros((len(rows), len(config.levels)))
    for depth, level in enumerate(config.levels):
        within[:, depth] = chance_within(rows, apart2, 0.5 * level.span_m)
    reports = np.append(tracks.elements.reports, 0.0)[track]
    as_tracked = np.where((rows["past_types"] == 1).all(axis=1), track, NONE)
    vehicles = replace(
        tracks,
        elements=elements._replace(error_m=standing["error_m"].copy(), reports=reports),
        traits=traits,
        judge=partial(_verdicts, tracks, track, as_tracked, elements.types, config),
        starts=np.append(tracks.starts, 0)[track],
    )
    return ForestView(vehicles, elements, Held(standing, within, vagueness))


def _verdicts(
    tracks: VehicleSnapshot,
    track: np.ndarray,
    as_tracked: np.ndarray,
    types: np.ndarray,
    config: Config,
) -> np.ndarray:
    """A row keeps only each type's plausibility. The least committed body of evidence that has
    those is consonant, and there the belief in a set is 1 − the most plausible type outside it."""
    verdicts, kinds = np.zeros(len(types), VERDICT), types.shape[1]
    plausible = types / types.max(axis=1, keepdims=True)
    leaders = np.argsort(-plausible, axis=1, kind="stable")[:, :LEADERS]
    ranks = slice(leaders.shape[1])
    verdicts["leader"] = NONE
    verdicts["leader"][:, ranks] = leaders
    verdicts["leader_plausibility"][:, ranks] = np.take_along_axis(plausible, leaders, axis=1)
    verdicts["leader_belief"][:, 0] = 1 - verdicts["leader_plausibility"][:, 1]
    verdicts["type"], verdicts["plausibility"] = NONE, 1.0
    tied = plausible >= _TIE
    for index in range(len(tracks.type_names) - 1, kinds - 1, -1):  # the narrowest class last
        inside = np.isin(config.vehicles.types, config.vehicles.classes[tracks.type_names[index]])
        if not inside.all():
            holds = ~tied[:, ~inside].any(axis=1)
            verdicts["type"][holds] = index
            verdicts["belief"][holds] = 1 - plausible[holds][:, ~inside].max(axis=1)
    single = tied.sum(axis=1) == 1
    verdicts["type"][single] = leaders[single, 0]
    verdicts["belief"][single] = verdicts["leader_belief"][single, 0]
    verdicts["conflict"][track != NONE] = tracks.verdicts["conflict"][track[track != NONE]]
    verdicts[as_tracked != NONE] = tracks.verdicts[as_tracked[as_tracked != NONE]]
    return verdicts
