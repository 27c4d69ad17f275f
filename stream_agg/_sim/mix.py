"""A feed that nobody designed: its kind, sensors, faults and incidents are drawn from the seed."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from stream_agg._model.config import Config
from stream_agg._sim.faults import FAULTS, TELLING_SIDES, Fault
from stream_agg._sim.scenario import Scales, Scenario, sensor_kind
from stream_agg._sim.sensors.partial import PARTIAL_SENSORS
from stream_agg._sim.sensors.scanning import SCANNING_SENSORS
from stream_agg._sim.world.forces import force_height

_Choice = TypeVar("_Choice")

_KINDS = {"crossing": 3, "open": 2, "march": 2, "assembly": 1, "traffic": 1}
_SENSOR_COUNTS = {1: 4, 2: 7, 3: 6, 4: 3}
# The first tells types, or no method could name a unit.
_FIRST_SENSORS = {"drone": 5, "camera": 2, "tracker": 2, "transponder": 1}
_OTHER_SENSORS = {"radar": 6, "drone": 2, "observer": 2, "tracker": 1}
_CAMPAIGN_SENSORS: dict[tuple[str, ...], int] = {
    ("mti", "scout", "imagery"): 4,
    ("mti", "scout"): 2,
    ("mti", "imagery"): 1,
    ("mti", "mti", "scout"): 1,
    ("scout", "scout"): 2,
    ("scout", "imagery"): 1,
    ("imagery",): 2,
}


def draw_mix(
    config: Config, given: Scenario, keep_kind: bool = False, wide: bool = False
) -> Scenario:
    """Sensors that are given stay, and faults that are given have the last word.

    A wide mix is the plain one of that seed, with more drawn on top.
    """
    dice = _Dice(given.generator("mix"))
    if given.kind == "campaign":
        scenario = _draw_campaign(dice, config, given)
    else:
        scenario = _draw_scans(dice, config, given, keep_kind)
    return _widen(_Dice(given.generator("wide mix")), config, scenario) if wide else scenario


def _draw_scans(dice: "_Dice", config: Config, given: Scenario, keep_kind: bool) -> Scenario:
    kind = dice.pick(_KINDS)
    others = range(dice.pick(_SENSOR_COUNTS) - 1)
    sensors = (dice.pick(_FIRST_SENSORS), *(dice.pick(_OTHER_SENSORS) for _ in others))
    scenario = replace(
        given, kind=given.kind if keep_kind else kind, sensors=given.sensors or sensors
    )
    scales, names = Scales.of(config, scenario), scenario.sensor_names
    faults = [
        fault
        for name in names
        for fault in _suited(name, _faults(dice, scales, sensor_kind(name), len(names) == 1))
    ]
    can_fall_silent = (
        len(names) > 1 and sensor_kind(scenario.sensor_named(None)) in SCANNING_SENSORS
    )
    chances = {
        "dashes": 0.25 * (scenario.kind not in ("assembly", "traffic")),
        "passers-by": 0.2,
        "silence": 0.15 * can_fall_silent,
    }
    incidents = [name for name, chance in chances.items() if dice.hits(chance)]
    return _with(scenario, faults, incidents)


def _draw_campaign(dice: "_Dice", config: Config, given: Scenario) -> Scenario:
    scenario = replace(given, sensors=given.sensors or dice.pick(_CAMPAIGN_SENSORS))
    scales, names = Scales.of(config, scenario), scenario.sensor_names
    sends_looks = dice.hits(0.8)
    faults = [
        fault
        for name in names
        for fault in _suited(name, _partial_faults(dice, scales, name, names, sends_looks))
    ]
    chances = {"pauses": 0.6, "close-hides": 0.4, "passers-by": 0.25}
    chances["stragglers"] = 0.5 * bool(config.levels)
    incidents = [name for name, chance in chances.items() if dice.hits(chance)]
    stay_s = given.stay_s or float(f"{scales.window_s * dice.between(5, 20):.3g}")
    return _with(replace(scenario, stay_s=stay_s), faults, incidents)


def _widen(dice: "_Dice", config: Config, scenario: Scenario) -> Scenario:
    spacing, names = Scales.of(config, scenario).spacing_m, scenario.sensor_names
    faults = [f for name in names for f in _suited(name, _wide_faults(dice, spacing, name, names))]
    height = force_height(config, scenario)
    chances = {
        "attrition": 0.4 * (height > 0),
        "stragglers": 0.25 * (height > 0),
        "wrecks": 0.25,
        "attachments": 0.25 * (height > 0),
        "headquarters": 0.3 * (height > 1),
        "disputes": 0.4 * (sum(sensor_kind(name) in TELLING_SIDES for name in names) > 1),
    }
    return _with(scenario, faults, [name for name, chance in chances.items() if dice.hits(chance)])


def _suited(sensor: str, drawn: Iterator[tuple[str, float | None]]) -> list[Fault]:
    return [
        Fault(fault, sensor, amount and float(f"{amount:.3g}"))
        for fault, amount in drawn
        if sensor_kind(sensor) in FAULTS[fault].sensors
    ]


def _with(scenario: Scenario, faults: list[Fault], incidents: list[str]) -> Scenario:
    return replace(
        scenario,
        faults=(*faults, *scenario.faults),
        incidents=tuple(dict.fromkeys([*incidents, *scenario.incidents])),
    )


class _Dice:
    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def hits(self, chance: float) -> bool:
        return self._rng.random() < chance

    def between(self, least: float, most: float) -> float:
        """Evenly on a scale of ratios."""
        return math.exp(self._rng.uniform(math.log(least), math.log(most)))

    def pick(self, weights: dict[_Choice, int]) -> _Choice:
        urn = [choice for choice, weight in weights.items() for _ in range(weight)]
        return urn[self._rng.integers(len(urn))]


def _faults(
    dice: _Dice, scales: Scales, kind: str, alone: bool
) -> Iterator[tuple[str, float | None]]:
    """Some do not suit this kind of sensor."""
    window, spacing, between = scales.window_s, scales.spacing_m, dice.between
    revisit = window / 20
    tracked = kind == "tracker" or (kind != "observer" and dice.hits(0.1))
    if kind in SCANNING_SENSORS:
        usual = SCANNING_SENSORS[kind].usual
        revisit = window / usual.looks
        if kind != "observer":
            revisit = min(revisit * between(0.6, 4), window / 5)
            yield "revisit", revisit
            yield "detection", 1 - between(0.03, 0.4)
            yield "wrong-types", between(0.04, 0.35)
            yield "false-alarms", between(0.01, 0.35) * dice.hits(0.9 if kind == "radar" else 0.4)
        yield "error", usual.error * spacing * between(0.6, 1.7)
    # One sensor's offset shows only beside another, and a transponder has no name to hang it on.
    registered = not alone and kind != "transponder"
    ahead = 1 if dice.hits(0.6) else -1
    for name, chance, amount in (
        ("uneven", 0.3, between(0.05, 0.35)),
        ("sweep", 0.5 if kind == "radar" else 0.15, revisit * between(0.03, 0.6)),
        ("jitter", 0.25, revisit * between(0.01, 0.15)),
        ("scan", 0.2, None),
        ("clock", 0.2 * registered, ahead * window * between(0.02, 0.4)),
        ("coarse-times", 0.12, revisit * (between(1, 2.5) if tracked else between(0.1, 0.5))),
        ("late", 0.2, window * between(0.02, 0.25)),
        ("stated-error", 0.4, between(0.45, 2.2)),
        ("ellipse", 0.4 if kind == "radar" else 0.05, between(3, 12)),
        ("offset", 0.3 * registered, spacing * between(0.3, 2.2)),
        ("spikes", 0.15, between(0.003, 0.03)),
        ("frozen", 0.25 * (tracked or kind == "transponder"), between(0.005, 0.03)),
        ("no-velocity", 0.3, None),
        ("speed", 0.15, dice.pick({0.0: 1, 1.94: 1, 3.6: 1})),
        ("stuck-course", 0.05, None),
        ("no-types", 0.25 * (kind == "radar"), None),
        ("varied-mass", 0.2, None),
        ("tracks", tracked and kind != "tracker", None),
        ("renumber", 0.6 * tracked, between(0.003, 0.04)),
    ):
        if dice.hits(chance):
            yield name, amount


def _partial_faults(
    dice: _Dice, scales: Scales, name: str, sensors: list[str], sends_looks: bool
) -> Iterator[tuple[str, float | None]]:
    window, spacing, between = scales.window_s, scales.spacing_m, dice.between
    kind = sensor_kind(name)
    if kind not in PARTIAL_SENSORS:
        return
    usual = PARTIAL_SENSORS[kind].usual
    revisit = window / usual.looks * between(0.6, 1.6)
    yield "revisit", revisit * (0.4 if sensors == ["imagery"] else 1)
    yield "detection", 1 - between(0.05, 0.35)
    yield "wrong-types", between(0.08, 0.3)
    yield "false-alarms", between(0.005, 0.06)
    yield "error", usual.error * spacing * between(0.6, 1.6)
    for fault, chance, amount in (
        ("uneven", 0.4, between(0.05, 0.35)),
        ("late", 0.2, window * between(0.02, 0.25)),
        ("stated-error", 0.25, between(0.6, 1.7)),
        ("offset", 0.15 * (len(sensors) > 1), spacing * between(0.15, 0.8)),
        ("concealed", 0.35, between(0.05, 0.3)),
        ("min-speed", 0.7, scales.speed_mps * between(0.05, 0.18)),
        ("frame", 0.7, spacing * between(4, 11)),
        ("shadows", 0.5, between(0.05, 0.3)),
        ("turns-away", 0.5 * (kind != "imagery"), between(0.05, 0.4)),
        ("stated-detects", 0.6, dice.pick({0.0: 3, 0.99: 1, 0.5: 1})),
        ("no-types", 0.2 * (kind == "mti"), None),
        ("no-looks", 0.1 if sends_looks else 1, None),
    ):
        if dice.hits(chance):
            yield fault, amount


def _wide_faults(
    dice: _Dice, spacing: float, name: str, sensors: list[str]
) -> Iterator[tuple[str, float | None]]:
    radar = sensor_kind(name) in ("radar", "mti")
    # A rotation shows only beside a sensor that has none.
    turned = 0.3 * radar * (len(sensors) > 1)
    for fault, chance, amount in (
        ("rotation", turned, dice.between(0.2, 2) * dice.pick({-1: 1, 1: 1})),
        ("clutter", 0.4 if radar else 0.05, round(dice.between(4, 30))),
        ("echoes", 0.35 if radar else 0.08, dice.between(0.03, 0.25)),
        ("merged", 0.3 if radar else 0.05, spacing * dice.between(0.4, 1)),
        ("wrong-sides", 0.15, dice.between(0.005, 0.05)),
    ):
        if dice.hits(chance):
            yield fault, amount
