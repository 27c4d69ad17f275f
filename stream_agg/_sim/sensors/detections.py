"""What a sensor saw, before it is laid over the Earth and written as reports."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import shapely

# The amount of each fault that a sensor has, by the fault's name.
Traits = dict[str, float]


@dataclass
class Gaze:
    """Where a sensor looked. It becomes the look record that goes with its reports."""

    time: float
    arrival: float
    region: shapely.Geometry
    detects: float | None
    min_speed_mps: float | None = None
    comes_last: bool = False  # after its reports


@dataclass
class Detections:
    """In the plane of the world. A fault changes them in place."""

    sensor: str | None
    rows: np.ndarray  # the vehicle seen, or the one that a false alarm is near
    real: np.ndarray
    time: np.ndarray
    arrival: np.ndarray
    position: np.ndarray
    error_m: float
    types: list[list[str]]
    mass: float
    velocity: np.ndarray | None = None
    course_step_deg: float = 0.0  # what a course is rounded to
    tells_side: bool = True
    unit: str | None = None  # if they are of a unit, and of no one vehicle
    ellipse: np.ndarray | None = None  # its long half-axis; `error_m` is then the short one
    stated_error: float = 1.0  # what it says of its error, over the truth
    # Report fields, one value for each row, over any made from the above. None leaves one out.
    fields: dict[str, list[Any]] = field(default_factory=dict)
    site: complex | None = None  # where the sensor was, if it says
    gaze: Gaze | None = None

    def take(self, picks: np.ndarray) -> None:
        """Keeps these, in this order."""
        for name in ("rows", "real", "time", "arrival", "position", "velocity", "ellipse"):
            if (column := getattr(self, name)) is not None:
                setattr(self, name, column[picks])
        self.types = [self.types[pick] for pick in picks]
        self.fields = {name: [own[pick] for pick in picks] for name, own in self.fields.items()}

    def copy_as_false(self, picks: np.ndarray) -> slice:
        """Adds a false alarm that is like each of these, and tells where they are."""
        count = len(self.rows)
        self.take(np.concatenate([np.arange(count), picks]))
        self.real[count:] = False
        return slice(count, None)

    def hold_back(self, seconds: float) -> None:
        self.arrival = self.arrival + seconds
        if self.gaze:
            self.gaze.arrival += seconds

    def set_all(self, name: str, value: Any) -> None:
        self.fields[name] = [value] * len(self.rows)


class Sensor(Protocol):
    def observe(self, end: float) -> Iterator[Detections]:
        """What it saw since the last call, up to `end`."""


def confuse(rng: np.random.Generator, picks: np.ndarray, choices: int, chance: float) -> np.ndarray:
    """Each pick, or with this chance one of the other choices."""
    other = (picks + rng.integers(1, max(choices, 2), len(picks))) % choices
    return np.where(rng.random(len(picks)) < chance, other, picks)
