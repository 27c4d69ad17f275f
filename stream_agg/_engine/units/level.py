"""One level at one tick: elements in, units out."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_agg._engine.elements import Elements
from stream_agg._engine.units.classify import classify
from stream_agg._engine.units.identity import UNIT, carry_over
from stream_agg._engine.units.rules import Plan, Rules, rules_for
from stream_agg._engine.units.scene import FIRST_TEMPLATE, MEMBER, Scene, set_scene
from stream_agg._engine.units.search import search
from stream_agg._engine.units.trails import Trails, no_trails
from stream_agg._engine.units.variant import Variant
from stream_agg._model.outcome import LevelStats

_PASSES = 6


class Memory(NamedTuple):
    """What a level takes from one tick to the next."""

    members: np.ndarray  # MEMBER
    units: np.ndarray  # UNIT
    habits: np.ndarray


class Grouping(NamedTuple):
    """A level's answer at one tick. Its arrays are never changed again."""

    scene: Scene
    memory: Memory
    units: Elements
    trails: Trails
    heir: np.ndarray  # for each unit of the last tick, the row that got most of it
    changed: bool
    stats: LevelStats


def no_memory(plan: Plan) -> Memory:
    habits = np.zeros(FIRST_TEMPLATE + len(plan.templates))
    return Memory(np.zeros(0, MEMBER), np.zeros(0, UNIT), habits)


@lru_cache(maxsize=64)
def no_grouping(plan: Plan) -> Grouping:
    """The answer where a level has no elements, and had none. Small areas have many such levels."""
    whole, real, vectors = np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 3))
    types = np.zeros((0, len(plan.types)))
    nothing = Elements(whole, vectors, vectors, real, real, types, real, whole, real, real)
    rules = rules_for(plan, Variant.SEVEN_STEPS)
    return group(plan, rules, no_memory(plan), nothing, no_trails(), 1.0, 1.0, 0)


def group(
    plan: Plan,
    rules: Rules,
    before: Memory,
    elements: Elements,
    trails: Trails,
    window_s: float,
    fading: float,
    next_serial: int,
    *,
    warm: bool = True,
    improve: bool = True,
) -> Grouping:
    members, recency, misfit, rarity = set_scene(
        before.habits,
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
    scene = Scene(*rules, members, trails.marks, recency, misfit, rarity)
    carry_over(members, before.members, before.units, int(rules.settings["patch"][0]), warm)
    sweeps, bounded = search(scene, _PASSES if improve else 0)
    units, heir, habits, marks, serial, position, velocity, types, side, figures, summary = (
        classify(
            scene,
            before.units,
            next_serial,
            elements.last_seen,
            elements.reports,
            before.habits,
            fading,
        )
    )
    error_m, speed_error, existence, last_seen, reports = figures
    changes, conflict, fit = summary
    return Grouping(
        scene,
        Memory(members, units, habits),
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
        ),
        Trails(serial, marks, trails.times),
        heir,
        changes > 0,
        LevelStats(plan.name, len(units), sweeps, conflict, fit if fit >= 0 else None, bounded),
    )
