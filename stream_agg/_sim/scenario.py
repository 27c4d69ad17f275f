"""What to simulate, and the scales that a configuration implies."""

from dataclasses import dataclass
from statistics import fmean

import numpy as np

from stream_agg._model.config import Config
from stream_agg._sim.faults import Fault

KINDS = ("open", "march", "assembly", "crossing", "degraded", "traffic", "patrol", "campaign")
SCANS = ("radar", "drone", "observer")  # what the word "scans" stands for
CAMPAIGN_INCIDENTS = ("pauses", "close-hides")
INCIDENTS = (
    "transfer",
    "losses",
    "silence",
    "skew",
    "strays",
    "dashes",
    "passers-by",
    "gaps",
    "stragglers",
    "attrition",
    "wrecks",
    "attachments",
    "headquarters",
    "disputes",
    *CAMPAIGN_INCIDENTS,
)

_USUAL_SENSORS = {"traffic": ("transponder",), "campaign": ("mti", "scout", "imagery")}
_DEFAULT_WINDOWS = 5
_CAMPAIGN_WINDOWS = 60


class ScenarioError(ValueError):
    """The scenario cannot be made from this configuration."""


@dataclass(frozen=True)
class Scenario:
    """The same scenario and configuration always give the same reports."""

    kind: str = "crossing"
    seed: int = 0
    vehicles: int | None = None  # at least, in whole units; None is 40, in 2 forces or more
    duration_s: float | None = (
        None  # None is five windows, or 60 for a campaign; infinity never ends
    )
    start_time: float = 1_767_268_800.0
    origin: tuple[float, float] = (57.0, 14.5)
    areas: int = 1
    affiliations: tuple[str, ...] = ()  # dealt to the forces in turn
    # None is those that are usual for the kind, which are mostly the scans.
    sensors: str | tuple[str, ...] | None = None
    incidents: tuple[str, ...] = ()
    faulty_sensor: str | None = None  # None is the radar, or with none the first sensor
    faults: tuple[Fault, ...] = ()
    stay_s: float | None = None  # how long a campaign's companies usually stay in a hide
    # Each force's first company ends a march at the one time, and begins the next at the other.
    # No scout is sent to it, so that only holding keeps it in the picture.
    first_halt_s: tuple[float, float] | None = None

    @property
    def sides(self) -> tuple[str, ...]:
        """There must be some for a sensor to be wrong about."""
        needed = "disputes" in self.incidents or any(f.name == "wrong-sides" for f in self.faults)
        return self.affiliations or ("friend", "hostile") * needed

    @property
    def sensor_names(self) -> list[str]:
        """A second radar is radar-2."""
        given = self.sensors or _USUAL_SENSORS.get(self.kind, "scans")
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
    story_s: (
        float  # the time that crossings and incidents are placed in. An endless run has one too
    )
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
        story = _DEFAULT_WINDOWS * window
        if scenario.kind == "campaign":
            windows, story = _CAMPAIGN_WINDOWS, _CAMPAIGN_WINDOWS * window
        duration = scenario.duration_s or windows * window
        story = story if duration == float("inf") else duration
        return cls(window, duration, story, vehicles.max_speed_mps, vehicles.accel_mps2, spacing)
