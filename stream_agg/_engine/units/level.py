"""One level at one tick: elements in, units out."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_agg._engine.elements import Elements
from stream_agg._engine.units.energy.scene import FIRST_TEMPLATE, MEMBER, Scene, set_scene
from stream_agg._engine.units.energy.tables import LevelSpec, LevelTables, tables_for
from stream_agg._engine.units.energy.trails import Trails, no_trails
from stream_agg._engine.units.energy.variant import Variant
from stream_agg._engine.units.lifecycle.classify import classify
from stream_agg._engine.units.lifecycle.identity import UNIT, carry_over
from stream_agg._engine.units.search.schedule import search
from stream_agg._model.outcome import LevelStats

_PASSES = 6


class LevelState(NamedTuple):
    """What a level takes from one tick to the next."""

    members: np.ndarray  # MEMBER
    units: np.ndarray  # UNIT
    counts: np.ndarray


class Grouping(NamedTuple):
    """A level's answer at one tick. Its arrays are never changed again."""

    scene: Scene
    state: LevelState
    units: Elements
    trails: Trails
    successor: np.ndarray  # for each unit of the last tick, the row that got most of it
    changed: bool
    stats: LevelStats


def no_state(spec: LevelSpec) -> LevelState:
    counts = np.zeros(FIRST_TEMPLATE + len(spec.templates))
    return LevelState(np.zeros(0, MEMBER), np.zeros(0, UNIT), counts)


@lru_cache(maxsize=64)
def no_grouping(spec: LevelSpec) -> Grouping:
    """The answer where a level has no elements, and had none. Small areas have many such levels."""
    whole, real, vectors = np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 3))
    types = np.zeros((0, len(spec.types)))
    nothing = Elements(whole, vectors, vectors, real, real, types, real, whole, real, real, real)
    rules = tables_for(spec, Variant.SEVEN_STEPS)
    return group(spec, rules, no_state(spec), nothing, no_trails(), 1.0, 1.0, 0)


def group(
    spec: LevelSpec,
    rules: LevelTables,
    before: LevelState,
    elements: Elements,
    trails: Trails,
    window_s: float,
    fading: float,
    next_serial: int,
    *,
    warm: bool = True,
) -> Grouping:
    members, recency, misfit, prior_cost = set_scene(
        before.counts,
        trails.times,
        window_s,
        elements.serial,
        elements.velocity,
        elements.speed_error,
        elements.types,
        elements.existence,
        elements.affiliation,
        elements.reports,
    )
    scene = Scene(*rules, members, trails.marks, recency, misfit, prior_cost)
    carry_over(members, before.members, before.units, int(rules.settings["patch"][0]), warm)
    sweeps, bounded = search(scene, _PASSES)
    units, successor, counts, marks, serial, position, velocity, types, side, figures, summary = (
        classify(
            scene,
            before.units,
            next_serial,
            elements.last_seen,
            elements.reports,
            before.counts,
            fading,
        )
    )
    error_m, speed_error, existence, last_seen, reports = figures
    changes, conflict, fit = summary
    return Grouping(
        scene,
        LevelState(members, units, counts),
        Elements(
            serial,
            position,
            velocity,
            error_m,
            speed_error,
            types,
            existence,
            side,
            last_seen,
            reports,
            existence,
        ),
        Trails(serial, marks, trails.times),
        successor,
        changes > 0,
        LevelStats(spec.name, len(units), sweeps, conflict, fit if fit >= 0 else None, bounded),
    )
