"""What to simulate, and the scales that a configuration implies."""

from dataclasses import dataclass
from statistics import fmean

import numpy as np

from stream_agg._model.config import Config
from stream_agg._sim.faults import Fault

KINDS = ("open", "march", "assembly", "crossing", "degraded", "traffic", "patrol")
SCANS = ("radar", "drone", "observer")  # what the word "scans" stands for
INCIDENTS = ("transfer", "losses", "silence", "skew", "strays", "dashes", "passers-by", "gaps")

_DEFAULT_WINDOWS = 5


class ScenarioError(ValueError):
    """The scenario cannot be made from this configuration."""


@dataclass(frozen=True)
class Scenario:
    """The same scenario and configuration always give the same reports."""

    kind: str = "crossing"
    seed: int = 0
    vehicles: int | None = None  # at least, in whole units; None is 40, in 2 forces or more
    duration_s: float | None = None  # None is five windows; infinity never ends
    start_time: float = 1_767_268_800.0
    origin: tuple[float, float] = (57.0, 14.5)
    areas: int = 1
    affiliations: tuple[str, ...] = ()  # dealt to the forces in turn
    # None is transponders for traffic, and scans for the rest.
    sensors: str | tuple[str, ...] | None = None
    incidents: tuple[str, ...] = ()
    faulty_sensor: str | None = None  # None is the radar, or with none the first sensor
    faults: tuple[Fault, ...] = ()

    @property
    def sensor_names(self) -> list[str]:
        """A second radar is radar-2."""
        given = self.sensors or ("transponder" if self.kind == "traffic" else "scans")
        words = [given] if isinstance(given, str) else given
        kinds = [kind for word in words for kind in (SCANS if word == "scans" else [word])]
        copies = [kinds[: place + 1].count(kind) for place, kind in enumerate(kinds)]
        return [kind if n == 1 else f"{kind}-{n}" for kind, n in zip(kinds, copies, strict=True)]

    def sensor_named(self, name: str | None) -> str:
        """With no name, the faulty one."""
        names = self.sensor_names
        name = name or self.faulty_sensor or ("radar" if "radar" in names else names[0])
        if name not in names:
            raise ScenarioError(f"there is no sensor {name!r} here, only {', '.join(names)}")
        return name

    def generator(self, purpose: str) -> np.random.Generator:
        """One apart from the feed's own, whose draws therefore stay as they are."""
        return np.random.default_rng([self.seed, *purpose.encode()])


def sensor_kind(name: str) -> str:
    return name.partition("-")[0]


@dataclass(frozen=True)
class Scales:
    """Every length, time and speed in the simulator is a multiple of one of these."""

    window_s: float
    duration_s: float
    speed_mps: float
    accel_mps2: float
    spacing_m: float  # between neighbours in a unit of the lowest level

    @classmethod
    def of(cls, config: Config, scenario: Scenario) -> "Scales":
        window, vehicles = config.window.length_s, config.vehicles
        if config.levels:
            lowest = config.levels[0]
            size = fmean(sum(slots.values()) for slots in lowest.templates.values())
            spacing = 0.66 * lowest.span_m / max(size, 2)
        else:
            spacing = vehicles.max_speed_mps * window / 36
        # The drive to another unit, or a gap, can take four windows by itself.
        windows = _DEFAULT_WINDOWS * (2 if {"transfer", "gaps"} & set(scenario.incidents) else 1)
        duration = scenario.duration_s or windows * window
        return cls(window, duration, vehicles.max_speed_mps, vehicles.accel_mps2, spacing)

    @property
    def story_s(self) -> float:
        """The time that crossings and incidents are placed in. An endless run has one too."""
        endless = self.duration_s == float("inf")
        return _DEFAULT_WINDOWS * self.window_s if endless else self.duration_s
