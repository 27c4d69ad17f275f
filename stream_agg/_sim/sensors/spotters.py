"""People who see a unit now and then, and say how many of what, where, and which way."""

import cmath
import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from stream_agg._sim.scenario import ScenarioError
from stream_agg._sim.sensors.detections import Detections, Traits
from stream_agg._sim.world.forces import Node
from stream_agg._sim.world.formations import complex_normal
from stream_agg._sim.world.world import World

_POSTS = 30
# How a sighting is worded: type by type, by class, or as one number of several possible types.
_BY_CLASS, _LUMPED = 0.15, 0.15
_HEDGED = 0.2  # the share of type calls that name a second type
_WITHOUT_COURSE = 0.1
_COURSE_ERROR = math.radians(10)
_OF_THE_PARENT = 0.3  # of the reports of whole units

# The types that a report names, and its count.
_Phrase = tuple[list[str], int]


class Spotters:
    """A vehicle in no unit of the lowest level is seen as such a unit is."""

    def __init__(self, world: World, rng: np.random.Generator, traits: Traits) -> None:
        if not world.config.levels:
            raise ScenarioError("spot reports are of units, and this configuration has no levels")
        self.world, self.rng = world, rng
        self.revisit_s = traits.get("revisit", 0.3 * world.scales.window_s)
        self.detection = traits.get("detection", 1.0)
        self.error_m = traits.get("error", 0.9 * world.scales.spacing_m)
        self.wrong_types = traits.get("wrong-types", 0.05)
        self.miscount = traits.get("miscount", 0.2)
        self.whole_units = traits.get("whole-units", 0.0)
        self.subjects = [unit for force in world.forces for unit in force.at_height(1) if unit.type]
        self.subjects += [v for v in world.vehicles if _is_lone(world, v)]
        companies = [unit for force in world.forces for unit in force.at_height(2) if unit.type]
        self.parents = {child: unit for unit in companies for child in unit.children}
        self.due = self.revisit_s * rng.random(len(self.subjects))

    def observe(self, end: float) -> Iterator[Detections]:
        while len(turns := np.flatnonzero(self.due < end)):
            for turn in turns:
                time, subject = float(self.due[turn]), self.subjects[turn]
                self.due[turn] += self.revisit_s * self.rng.uniform(0.6, 1.4)
                if self.rng.random() < self.detection:
                    yield from self._sighting(subject, time)

    def _sighting(self, subject: Node, time: float) -> Iterator[Detections]:
        world, rng = self.world, self.rng
        whole = subject.height > 0 and rng.random() < self.whole_units
        if whole and rng.random() < _OF_THE_PARENT:
            subject = self.parents.get(subject, subject)
        rows = subject.rows()
        rows = rows[world.visible(rows, np.full(len(rows), time))]
        if not len(rows):
            return
        phrases = self._name_unit(subject) if whole else self._count_vehicles(rows)
        times = np.full(len(rows), time)
        # The middle of a larger unit is harder to tell.
        error_m = self.error_m * (3 if subject.height > 1 else 1)
        place = world.motion.position(rows, times).mean() + error_m * complex_normal(rng, 1)[0]
        delay = world.scales.window_s * min(rng.exponential(0.04), 0.25)
        each = np.ones(len(phrases))
        seen = Detections(
            f"post-{rng.integers(_POSTS) + 1}",
            rows[[0] * len(phrases)],
            each > 0,
            each * math.floor(time),
            each * (time + delay),
            each * place,
            error_m,
            [types for types, _ in phrases],
            0.85,
            unit=subject.id,
        )
        if whole:
            seen.set_all("level", world.config.levels[subject.height - 1].name)
        else:
            seen.fields["count"] = [count for _, count in phrases]
        self._tell_course(seen, complex(world.motion.velocity(rows, times).mean()))
        yield seen

    def _tell_course(self, seen: Detections, velocity: complex) -> None:
        """One of eight points of the compass, and no speed."""
        moving = abs(velocity) > 0.03 * self.world.scales.speed_mps
        if moving and self.rng.random() > _WITHOUT_COURSE:
            misjudged = velocity * cmath.rect(1, self.rng.normal(0, _COURSE_ERROR))
            seen.velocity, seen.course_step_deg = np.full(len(seen.rows), misjudged), 45
            seen.set_all("speed_mps", None)

    def _name_unit(self, unit: Node) -> list[_Phrase]:
        templates = list(self.world.config.levels[unit.height - 1].templates)
        return [(self._call(unit.type or "", templates), 1)]

    def _count_vehicles(self, rows: np.ndarray) -> list[_Phrase]:
        vehicles, rng = self.world.config.vehicles, self.rng
        kinds = [self.world.vehicles[row].type or "" for row in rng.permutation(rows)]
        if rng.random() < self.miscount:
            kinds = kinds[1:] if len(kinds) > 1 and rng.random() < 0.6 else [*kinds, kinds[0]]
        wording = rng.random()
        if wording < _LUMPED:
            return [(sorted(set(kinds)), len(kinds))]
        if wording < _LUMPED + _BY_CLASS:
            classes = vehicles.classes.items()
            named = (next((c for c, own in classes if kind in own), kind) for kind in kinds)
            return [([name], count) for name, count in Counter(named).items()]
        return [(self._call(k, list(vehicles.types)), n) for k, n in Counter(kinds).items()]

    def _call(self, true: str, names: list[str]) -> list[str]:
        others = [name for name in names if name != true] or [true]
        other = others[self.rng.integers(len(others))]
        if self.rng.random() < self.wrong_types:
            return [other]
        return sorted({true, other}) if self.rng.random() < _HEDGED else [true]


def _is_lone(world: World, vehicle: Node) -> bool:
    fact = world.truth.entities.get(vehicle.id)
    if fact is None or fact.parent is None:
        return fact is not None
    return world.truth.entities[fact.parent].level != world.config.levels[0].name
