"""The ways in which a sensor can differ from its usual self. docs/simulator.md explains each."""

import math
from typing import NamedTuple

_SCANNING = ("radar", "drone", "observer", "camera", "tracker")
_PARTIAL = ("mti", "scout", "imagery")
_LOOKING = (*_SCANNING, *_PARTIAL)
_PLOTTING = (*_LOOKING, "transponder")
SENSORS = (*_PLOTTING, "spot")
TELLING_SIDES = tuple(kind for kind in _PLOTTING if kind not in ("radar", "mti"))
_RANGING = (*_SCANNING, "mti")
_WITH_SPEED = ("radar", "tracker", "transponder")


class FaultKind(NamedTuple):
    """`usual` is the amount where none is given.

    It is in windows for "s", in spacings for "m", and in top speeds for "mps".
    """

    unit: str | None  # None is a switch, which takes no amount
    usual: float = 1.0
    least: float = 0.0
    most: float = 1e9
    sensors: tuple[str, ...] = SENSORS


def _share(usual: float, sensors: tuple[str, ...] = _PLOTTING) -> FaultKind:
    return FaultKind("share", usual, 0, 1, sensors)


FAULTS = {
    # When it looks, and what it says of time
    "revisit": FaultKind("s", 1 / 6, 0.01, sensors=(*_LOOKING, "spot")),
    "uneven": FaultKind("share", 0.2, 0, 0.9, _LOOKING),
    "sweep": FaultKind("s", 1 / 60, sensors=_SCANNING),
    "jitter": FaultKind("s", 1 / 150, sensors=_SCANNING),
    "scan": FaultKind(None, sensors=_SCANNING),
    "clock": FaultKind("s", 0.3, -1e6, 1e6),
    "coarse-times": FaultKind("s", 1 / 12, 0.001),
    "late": FaultKind("s", 0.2),
    # What it finds
    "detection": _share(0.6, SENSORS),
    "false-alarms": FaultKind("rate", 0.3, 0, 100, _LOOKING),
    "clutter": FaultKind("count", 12, 0, 100_000, _RANGING),
    "echoes": _share(0.15, _RANGING),
    "merged": FaultKind("m", 1, sensors=_LOOKING),
    "concealed": _share(0.25, ("scout", "imagery")),
    "min-speed": FaultKind("mps", 0.2, sensors=("mti",)),
    # Where it looks, and what it says of that
    "frame": FaultKind("m", 4, 0.001, 1e5, ("scout",)),
    "shadows": FaultKind("share", 0.15, 0, 0.9, ("mti", "imagery")),
    "turns-away": FaultKind("share", 0.4, 0, 0.9, _PARTIAL),
    "stated-detects": _share(0.99, _PARTIAL),
    "no-looks": FaultKind(None, sensors=_PARTIAL),
    # Where
    "error": FaultKind("m", 0.4, 0.001, 1e6),
    "stated-error": FaultKind("factor", 0.5, 0, 1000),
    "ellipse": FaultKind("factor", 8, 1, 1000, _RANGING),
    "offset": FaultKind("m", 1.3, 0, 1e6),
    "rotation": FaultKind("deg", 1.2, -180, 180, _RANGING),
    "spikes": _share(0.02),
    "frozen": _share(0.03),
    # How fast
    "no-velocity": FaultKind(None, sensors=(*_WITH_SPEED, "spot")),
    "speed": FaultKind("factor", 1.944, 0, 1000, _WITH_SPEED),
    "stuck-course": FaultKind(None, sensors=_WITH_SPEED),
    # What and who
    "wrong-types": _share(0.35, SENSORS),
    "wrong-sides": _share(0.03, TELLING_SIDES),
    "no-types": FaultKind(None, sensors=_PLOTTING),
    "varied-mass": FaultKind(None, sensors=_PLOTTING),
    "tracks": FaultKind(None, sensors=_PLOTTING),
    "renumber": _share(0.02),
    "miscount": _share(0.5, ("spot",)),
    "whole-units": _share(0.3, ("spot",)),
}


class Fault(NamedTuple):
    name: str
    sensor: str | None = None  # None is the scenario's faulty sensor; "all" is all that it suits
    amount: float | None = None

    @classmethod
    def parse(cls, text: str) -> "Fault":
        """From [SENSOR:]NAME[=AMOUNT], or `ValueError`."""
        subject, given, number = text.partition("=")
        sensor, _, name = subject.rpartition(":")
        if name not in FAULTS:
            raise ValueError(f"{name!r} is none of {', '.join(FAULTS)}")
        kind = FAULTS[name]
        if not given:
            return cls(name, sensor or None)
        if kind.unit is None:
            raise ValueError(f"{name} takes no amount")
        try:
            amount = float(number)
        except ValueError:
            amount = math.nan
        if not kind.least <= amount <= kind.most:
            limits = f"{kind.least:,.10g} to {kind.most:,.10g}"
            raise ValueError(f"{name} takes a number from {limits}, not {number!r}")
        return cls(name, sensor or None, amount)

    def __str__(self) -> str:
        amount = "" if self.amount is None else f"={self.amount:.12g}"
        return f"{self.sensor}:{self.name}{amount}" if self.sensor else self.name + amount
