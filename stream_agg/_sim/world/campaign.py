"""A campaign: companies hide, march and hide again on a road net that civil traffic shares.

A company here is a unit of the second level, or the whole force where it has none. Each force
wanders round a wide circle, and its companies pick their hides near it, so they stay together.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from stream_agg._model.config import Config
from stream_agg._sim.scenario import Scales, Scenario
from stream_agg._sim.world.forces import Node
from stream_agg._sim.world.formations import Formations, complex_normal
from stream_agg._sim.world.journeys import Journey, Journeys
from stream_agg._sim.world.marches import March
from stream_agg._sim.world.roads import RoadNet

# In windows.
_USUAL_STAY = 11
_CIRCLE = 150  # that a force takes to go round
_LONGEST_PLAN = 720  # after which all go home, and the campaign begins again
_HEAD_START = 12  # before the first report, so that some are on the march by then

_BLOCKS_A_FORCE = 28
_HIDES_TRIED = 12
_CLOSE_SHARE = 0.6  # of hides, with the incident close-hides
_PAUSES_A_MARCH = 1.2  # with the incident pauses
_MARCH_PACE = (0.3, 0.5)  # of the top speed
_CIVIL_PACE = (0.4, 0.85)
# Civil vehicles about at a time, for each vehicle of the forces: usually, and with passers-by.
_CIVIL_SHARE, _BUSY_SHARE = 0.07, 0.3


class _Hide(NamedTuple):
    middle: complex
    gate: int  # where its track leaves the road
    places: np.ndarray


class Campaign:
    def __init__(self, config: Config, scenario: Scenario, forces: list[Node]) -> None:
        self._scales = scales = Scales.of(config, scenario)
        self._rng = scenario.generator("campaign")
        self._forces, self._incidents = forces, scenario.incidents
        self._formations = Formations(config, scales, "assembly", self._rng)
        self._stay_s = scenario.stay_s or _USUAL_STAY * scales.window_s
        self._first_halt_s = scenario.first_halt_s
        # A company's span, and how far from its force's middle it hides.
        spans = [level.span_m for level in config.levels[: forces[0].height]]
        self._span_m = spans[1] if len(spans) > 1 else 24 * scales.spacing_m
        self._roam_m = 0.4 * spans[2] if len(spans) > 2 else 1.6 * self._span_m
        across = math.ceil(math.sqrt(_BLOCKS_A_FORCE * len(forces)))
        self._net = RoadNet(across, 0.7 * self._roam_m, self._rng)
        self._begins = -_HEAD_START * scales.window_s
        longest = _CIRCLE if scales.duration_s == math.inf else _LONGEST_PLAN
        self._ends = min(scales.duration_s, longest * scales.window_s)
        self._taken: list[tuple[complex, float, float]] = []  # hides, from when and until when

    def plan(self) -> Journeys:
        """The forces' vehicles by their rows, and then the civil ones."""
        tours = []
        width = math.ceil(math.sqrt(len(self._forces)))
        cells = np.array([complex(*divmod(index, width)) for index in range(len(self._forces))])
        for force, cell in zip(self._forces, cells - cells.mean(), strict=True):
            centre = 0.8 * self._net.width_m * cell / width
            spoke = self._direction() * self._roam_m
            turn = self._rng.choice([-1, 1]) * math.tau / (_CIRCLE * self._scales.window_s)
            for place, company in enumerate(force.companies()):
                halt = None if place else self._first_halt_s
                tours.append(self._tour(company, centre, spoke, turn, halt))
        over = max(self._ends, *(times[-1] for times, _ in tours)) + self._scales.window_s
        journeys = [
            Journey(np.append(times, over), np.append(own, own[-1]))
            for times, places in tours
            for own in places
        ]
        period = over - self._begins
        return Journeys([*journeys, *self._civil_traffic(len(journeys), period)], period)

    def _tour(
        self,
        company: Node,
        centre: complex,
        spoke: complex,
        turn: float,
        halt: tuple[float, float] | None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Times, and a row of places for each vehicle. It ends where it began."""
        rng, now = self._rng, self._begins
        stay = -now if halt else self._stay() * rng.uniform(0.1, 1)
        home = hide = self._find_hide(company, centre + spoke, None, now, now + stay)
        times, places = [np.array([now])], [hide.places[:, None]]
        while True:
            self._taken.append((hide.middle, now, now + stay))
            now, stay = now + stay, self._stay()
            goal = home
            if now < self._ends:
                near = centre + spoke * cmath.rect(1, turn * (now - self._begins))
                until = now + stay + 8 * self._scales.window_s
                goal = self._find_hide(company, near, hide, now, until)
            if goal is not hide:
                seconds, driven = self._march(company, hide, goal).drive(self._scales, rng)
                if halt:
                    now = max(halt[0] - seconds[-1], self._begins + seconds[1])
                    stay, halt = halt[1] - halt[0], None
                times.append(now + seconds)
                places.append(driven)
                now, hide = now + seconds[-1], goal
            if goal is home:
                return np.concatenate(times), np.concatenate(places, axis=1)

    def _stay(self) -> float:
        return self._stay_s * self._rng.lognormal(0, 0.55)

    def _find_hide(
        self, company: Node, near: complex, last: _Hide | None, since: float, until: float
    ) -> _Hide:
        """Off a road, and a march away from the last. It keeps clear of others, or seeks them."""
        rng, span = self._rng, self._span_m
        others = np.array([at for at, start, end in self._taken if start < until and end > since])
        layout = self._layout(company)
        close = "close-hides" in self._incidents and rng.random() < _CLOSE_SHARE
        neighbours = others[np.abs(others - near) < self._roam_m] if close else others[:0]
        width = 1.8 * np.abs(layout).max() + self._scales.spacing_m
        room = width if len(neighbours) else 0.8 * span
        options = []
        for _ in range(_HIDES_TRIED):
            if len(neighbours):
                middle = rng.choice(neighbours) + 1.01 * room * self._direction()
            else:
                wish = near + self._roam_m * math.sqrt(rng.random()) * self._direction()
                middle = self._net.points[self._net.nearest(wish)]
                middle += span * rng.uniform(0.15, 0.35) * self._direction()
            clear = np.abs(others - middle).min(initial=room) / room
            away = abs(middle - last.middle) / (1.2 * span) if last else 1
            options.append((min(clear, away, 1), middle))
        middle = max(options, key=lambda option: option[0])[1]
        return _Hide(middle, self._net.nearest(middle), middle + layout)

    def _layout(self, company: Node) -> np.ndarray:
        """Its platoons lie round its middle, each in a loose ring."""
        rng, spacing = self._rng, self._scales.spacing_m
        parts = company.children if company.height > 1 else [company]
        rings = [self._formations.places(part) * rng.uniform(0.7, 1.3) for part in parts]
        turns = (rng.permutation(len(parts)) + rng.uniform(-0.2, 0.2, len(parts))) / len(parts)
        radii = self._span_m * rng.uniform(0.1, 0.24, len(parts))
        middles = radii * np.exp(2j * np.pi * turns) * self._direction()
        places = np.concatenate([ring + at for ring, at in zip(rings, middles, strict=True)])
        places += 0.12 * spacing * complex_normal(rng, len(places))
        return places - places.mean()

    def _march(self, company: Node, hide: _Hide, goal: _Hide) -> March:
        """The platoons take the road in a new order each time, and so do their vehicles."""
        rng, rows = self._rng, company.rows()
        parts = company.children if company.height > 1 else [company]
        gap = self._scales.spacing_m * rng.uniform(0.7, 1.15)
        between = gap * rng.uniform(0.3, 2)
        behind, tail = np.zeros(len(rows)), 0.0
        for pick in rng.permutation(len(parts)):
            own = parts[pick].rows() - rows[0]
            behind[own] = tail + gap * rng.permutation(len(own))
            tail += gap * len(own) + between
        speed = self._scales.speed_mps * rng.uniform(*_MARCH_PACE)
        pauses = rng.poisson(_PAUSES_A_MARCH) if "pauses" in self._incidents else 0
        road = self._net.way(hide.gate, goal.gate)
        return March(hide.places, road, goal.places, behind, speed, pauses)

    def _civil_traffic(self, vehicles: int, period_s: float) -> list[Journey]:
        """Each comes out of a yard beside one road, and goes into one beside another."""
        rng, net, scales = self._rng, self._net, self._scales
        share = _BUSY_SHARE if "passers-by" in self._incidents else _CIVIL_SHARE
        journeys, seconds_left = [], share * vehicles * period_s
        while seconds_left > 0:
            start = int(rng.integers(len(net.points)))
            trip = self._roam_m * rng.uniform(1, 4) * self._direction()
            road = net.way(start, net.nearest(net.points[start] + trip))
            yards = road[[0, -1], None] + scales.spacing_m * complex_normal(rng, 2)[:, None]
            speed = scales.speed_mps * rng.uniform(*_CIVIL_PACE)
            march = March(yards[0], road, yards[1], np.zeros(1), speed, int(rng.random() < 0.15))
            seconds, places = march.drive(scales, rng)
            journeys.append(Journey(seconds + rng.uniform(0, period_s), places[0]))
            seconds_left -= seconds[-1]
        return journeys

    def _direction(self) -> complex:
        return cmath.rect(1, self._rng.uniform(0, math.tau))
