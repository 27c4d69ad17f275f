"""What to simulate, and the scales that a configuration implies."""

from dataclasses import dataclass
from statistics import fmean

from stream_agg._model.config import Config

KINDS = ("open", "march", "assembly", "crossing", "degraded", "traffic", "patrol")
SENSOR_STYLES = ("scans", "transponder")
SENSORS = ("radar", "drone", "observer")
INCIDENTS = ("transfer", "losses", "silence", "skew", "strays")

_DEFAULT_WINDOWS = 5


class ScenarioError(ValueError):
    """The scenario cannot be made from this configuration."""


@dataclass(frozen=True)
class Scenario:
    """The same scenario and configuration always give the same reports."""

    kind: str = "crossing"
    seed: int = 0
    vehicles: int | None = (
        None  # at least this many, in whole units; None is 40, in 2 forces or more
    )
    duration_s: float | None = None  # None is five windows; infinity never ends
    start_time: float = 1_767_268_800.0
    origin: tuple[float, float] = (57.0, 14.5)
    areas: int = 1
    affiliations: tuple[str, ...] = ()  # dealt to the forces in turn
    sensors: str | None = None  # None is transponders for traffic, and scans for the rest
    incidents: tuple[str, ...] = ()
    faulty_sensor: str = "radar"  # the one that `silence` and `skew` strike

    @property
    def sensor_style(self) -> str:
        return self.sensors or ("transponder" if self.kind == "traffic" else "scans")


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
        # The drive to another unit can take four windows by itself.
        windows = _DEFAULT_WINDOWS * (2 if "transfer" in scenario.incidents else 1)
        duration = scenario.duration_s or windows * window
        return cls(window, duration, vehicles.max_speed_mps, vehicles.accel_mps2, spacing)

    @property
    def story_s(self) -> float:
        """The time that crossings and incidents are placed in. An endless run has one too."""
        endless = self.duration_s == float("inf")
        return _DEFAULT_WINDOWS * self.window_s if endless else self.duration_s
