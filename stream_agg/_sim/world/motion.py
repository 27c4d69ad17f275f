"""Where each vehicle is at any time, in closed form, so that an endless run keeps no history.

Points of the plane are complex numbers: metres east + i metres north of the origin.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

NEVER = 1e15
_HURRY = 1.4  # times its usual pace


class Route(NamedTuple):
    """A winding line or ring, and a timetable along it."""

    start: complex
    heading: complex  # of length 1
    speed: float
    curvature: float = 0.0  # positive turns left
    sway_m: float = 0.0
    sway_per_m: float = 0.0  # radians
    phase: float = 0.0
    surge_m: float = 0.0  # how far it runs ahead of and behind its timetable
    surge_per_s: float = 0.0  # radians
    cycle_s: float = 1.0  # of driving and halting
    halt_s: float = 0.0
    ramp_s: float = 1.0  # to reach its speed, or to stop


@dataclass(frozen=True)
class Spell:
    """From `start` for `length` seconds, and again every `period`."""

    start: float
    length: float = math.inf
    period: float = math.inf

    def elapsed(self, time: np.ndarray) -> np.ndarray:
        """Seconds since it last began; negative before the first time."""
        since = time - self.start
        return np.where(since < 0, since, np.abs(since) % self.period)

    def holds(self, time: np.ndarray) -> np.ndarray:
        elapsed = self.elapsed(time)
        return (elapsed >= 0) & (elapsed < self.length)


@dataclass(frozen=True)
class Detour:
    """Some vehicles drive to other places, and come back when the spell ends."""

    rows: np.ndarray  # ascending
    route: int
    places: np.ndarray
    spell: Spell
    travel_s: float

    def progress(self, time: np.ndarray) -> np.ndarray:
        elapsed = self.spell.elapsed(time)
        share = np.clip(np.minimum(elapsed, self.spell.length - elapsed) / self.travel_s, 0, 1)
        return share * share * (3 - 2 * share)


class Dashes(NamedTuple):
    """For each vehicle: a cycle of dashing and halting, which on average keeps its timetable."""

    cycle_s: np.ndarray
    moving_s: np.ndarray  # the whole cycle, for one that never halts
    ramp_s: np.ndarray
    lead_s: np.ndarray

    def timetable(self, rows: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The time at which it would have been here, had it driven steadily."""
        cycle, moving, ramp, lead = (own[rows] for own in self)
        cycles, within = np.divmod(time + lead, cycle)
        done = (_ramp(within, ramp) - _ramp(within - moving, ramp)) / moving
        halting = cycle * (cycles + done) - lead - (cycle - moving - ramp) / 2
        return np.where(moving < cycle, halting, time)


class Delays(NamedTuple):
    """For each vehicle: it stops, and later hurries along its way until it has caught up."""

    stops_s: np.ndarray  # NEVER for one that does not
    resumes_s: np.ndarray
    ramp_s: float

    def timetable(self, rows: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The time at which it would have been here, had it not stopped."""
        lost = _ramp(time - self.stops_s[rows], self.ramp_s)
        regained = _HURRY * _ramp(time - self.resumes_s[rows], self.ramp_s)
        return time - np.maximum(lost - regained, 0)


class Motion(ABC):
    """Each method takes vehicles' rows, and a time for each."""

    delays: Delays | None = None

    @abstractmethod
    def planned(self, rows: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Where they would be if nothing held them up."""

    def present(self, rows: np.ndarray, time: np.ndarray) -> np.ndarray:
        return np.ones(len(rows), dtype=bool)

    def position(self, rows: np.ndarray, time: np.ndarray) -> np.ndarray:
        return self.planned(rows, self.delays.timetable(rows, time) if self.delays else time)

    def velocity(self, rows: np.ndarray, time: np.ndarray) -> np.ndarray:
        step = 1e-4
        return (self.position(rows, time + step) - self.position(rows, time - step)) / (2 * step)


@dataclass
class RouteMotion(Motion):
    """Each vehicle keeps a place on a route: metres ahead + i metres to the left."""

    routes: Route  # of arrays
    route: np.ndarray
    place: np.ndarray
    drift_m: np.ndarray  # nobody keeps their place exactly
    drift_per_s: np.ndarray
    detours: list[Detour] = field(default_factory=list)
    dashes: Dashes | None = None

    def add_route(self, route: Route) -> int:
        self.routes = Route._make(map(np.append, self.routes, route))
        return np.size(self.routes.speed) - 1

    def planned(self, rows: np.ndarray, time: np.ndarray) -> np.ndarray:
        if self.dashes:
            time = self.dashes.timetable(rows, time)
        drift = self.drift_m[rows] * np.sin(self.drift_per_s[rows] * time + rows)
        position = self.locate(self.route[rows], self.place[rows], time)
        for detour in self.detours:
            away = np.flatnonzero(np.isin(rows, detour.rows))
            places = detour.places[np.searchsorted(detour.rows, rows[away])]
            goal = self.locate(np.full(len(away), detour.route), places, time[away])
            position[away] += detour.progress(time[away]) * (goal - position[away])
        return position + drift

    def locate(self, route: np.ndarray, place: np.ndarray, time: np.ndarray) -> np.ndarray:
        r = Route(*(np.asarray(column)[route] for column in self.routes))
        along = distance_along(r, time) + place.real
        left = place.imag + r.sway_m * np.sin(r.sway_per_m * along + r.phase)
        turn = r.curvature * along
        chord = along * np.sinc(turn / (2 * np.pi)) * np.exp(0.5j * turn)
        return r.start + r.heading * (chord + 1j * left * np.exp(1j * turn))


def distance_along(r: Route, time: np.ndarray) -> np.ndarray:
    """How far along its route a unit has come."""
    steady = r.speed * time + r.surge_m * np.sin(r.surge_per_s * time + r.phase)
    cycles, within = np.divmod(time + r.cycle_s * r.phase / (2 * np.pi), r.cycle_s)
    driving = r.cycle_s - r.halt_s - r.ramp_s
    seconds = cycles * driving + _ramp(within, r.ramp_s) - _ramp(within - driving, r.ramp_s)
    return np.where(np.greater(r.halt_s, 0), r.speed * seconds, steady)


def _ramp(time: np.ndarray, ramp_s: float | np.ndarray) -> np.ndarray:
    """The integral of a speed that rises evenly from 0 to 1."""
    rising = np.clip(time, 0, ramp_s)
    return rising * rising / (2 * ramp_s) + np.maximum(time - ramp_s, 0)
