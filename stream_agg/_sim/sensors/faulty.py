"""Spoils what a sensor saw, in the order in which a real one would: time, place, then wording."""

import cmath
import math
from collections.abc import Callable, Iterator

import numpy as np
from shapely.affinity import rotate, translate

from stream_agg._sim.sensors.artefacts import FixedClutter, add_echoes, merge_neighbours
from stream_agg._sim.sensors.detections import Detections, Sensor, Traits
from stream_agg._sim.world.formations import complex_normal
from stream_agg._sim.world.world import World

_LEAST_SPIKE = 8  # spacings; the largest is ten times that
_FROZEN_LOOKS = (2, 7)


class FaultySensor:
    """It draws from a generator of its own, so these faults leave the rest of a feed as it was."""

    def __init__(
        self, sensor: Sensor, world: World, rng: np.random.Generator, traits: Traits
    ) -> None:
        self._sensor, self._world, self._rng, self._traits = sensor, world, rng, traits
        count = len(world.vehicles)
        self.offset_m = cmath.rect(traits.get("offset", 0.0), rng.uniform(0, math.tau))
        # It stands well to one side of where the forces are halfway through.
        places = world.motion.position(np.arange(count), np.full(count, world.scales.story_s / 2))
        reach = np.abs(places - places.mean()).max() + world.scales.speed_mps * world.scales.story_s
        self._standoff = cmath.rect(reach, rng.uniform(0, math.tau))
        self._site = places.mean() - self._standoff
        self._scans = 0
        self._tracks, self._next_track = rng.permutation(count) + 1, count + 1
        self._frozen_for = np.zeros(count, np.int64)
        self._last = np.zeros((2, count), complex)  # position, velocity
        if "clutter" in traits:
            self._clutter = FixedClutter(world, rng, round(traits["clutter"]))

    def observe(self, end: float) -> Iterator[Detections]:
        steps: dict[str, Callable[[Detections, float], None]] = {
            "merged": lambda seen, metres: merge_neighbours(seen, self._world, metres),
            "sweep": self._sweep,
            "jitter": self._jitter,
            "ellipse": self._ellipse,
            "echoes": self._echo,
            "clutter": lambda seen, _: self._clutter.add_to(seen, self._site_of(seen)),
            "frozen": self._freeze,
            "spikes": self._spike,
            "rotation": self._rotate,
            "renumber": self._renumber,
            "tracks": self._number,
        }
        for seen in self._sensor.observe(end):
            self._scans += 1
            if len(seen.rows) or seen.gaze:
                for name, step in steps.items():
                    if name in self._traits:
                        step(seen, self._traits[name])
                self._misstate(seen)
                self._stamp(seen)
                self._misstate_look(seen)
                yield seen

    def _sweep(self, seen: Detections, seconds: float) -> None:
        """The beam takes this long from one edge of the plots to the other."""
        bearing = np.angle((seen.position - self._site) / self._standoff)
        self._delay(seen, seconds * (bearing - bearing.min()) / (np.ptp(bearing) or 1.0))

    def _jitter(self, seen: Detections, seconds: float) -> None:
        self._delay(seen, seconds * self._rng.random(len(seen.rows)))

    def _delay(self, seen: Detections, seconds: np.ndarray) -> None:
        """Each is seen that much later, where it has got to by then."""
        motion, rows, then, now = self._world.motion, seen.rows, seen.time, seen.time + seconds
        seen.position += motion.position(rows, now) - motion.position(rows, then)
        if seen.velocity is not None:
            seen.velocity += motion.velocity(rows, now) - motion.velocity(rows, then)
        seen.time, seen.arrival = now, seen.arrival + seconds

    def _ellipse(self, seen: Detections, ratio: float) -> None:
        """Twice as sharp in range, and vague in bearing, the more so the further off."""
        if seen.ellipse is not None:
            return  # the sensor has drawn its own
        true = self._world.motion.position(seen.rows, seen.time)
        sight = true - self._site
        across = 1j * sight / np.abs(sight)
        stretch = np.maximum(ratio * np.abs(sight / self._standoff), 1)
        noise = (seen.position - true) / across / 2
        stretched = true + across * (stretch * noise.real + 1j * noise.imag)
        seen.position = np.where(seen.real, stretched, seen.position)
        seen.error_m /= 2
        seen.ellipse = across * stretch * seen.error_m

    def _site_of(self, seen: Detections) -> complex:
        return self._site if seen.site is None else seen.site

    def _echo(self, seen: Detections, share: float) -> None:
        add_echoes(seen, self._world, self._rng, self._site_of(seen), share)

    def _rotate(self, seen: Detections, degrees: float) -> None:
        """Every bearing is this much too far clockwise. The sensor says where it stands."""
        site = seen.site = self._site_of(seen)
        turn = cmath.rect(1, -math.radians(degrees))
        seen.position = site + turn * (seen.position - site)
        for directions in (seen.velocity, seen.ellipse):
            if directions is not None:
                directions *= turn
        if seen.gaze:
            seen.gaze.region = rotate(seen.gaze.region, -degrees, (site.real, site.imag))

    def _freeze(self, seen: Detections, chance: float) -> None:
        """For a few looks, a vehicle's last position and velocity come again under new times."""
        places = np.flatnonzero(seen.real)
        rows = seen.rows[places]
        frozen = self._frozen_for[rows] > 0
        for values, last in zip((seen.position, seen.velocity), self._last, strict=True):
            if values is not None:
                last[rows] = values[places] = np.where(frozen, last[rows], values[places])
        begins = self._rng.random(len(rows)) < chance
        looks = begins * self._rng.integers(*_FROZEN_LOOKS, len(rows))
        self._frozen_for[rows] = np.where(frozen, self._frozen_for[rows] - 1, looks)

    def _spike(self, seen: Detections, chance: float) -> None:
        count, rng = len(seen.rows), self._rng
        spacings = _LEAST_SPIKE * 10 ** rng.random(count)
        way = complex_normal(rng, count)
        jump = spacings * self._world.scales.spacing_m * way / np.abs(way)
        seen.position += jump * (rng.random(count) < chance)

    def _renumber(self, seen: Detections, chance: float) -> None:
        rows = seen.rows[seen.real & (self._rng.random(len(seen.rows)) < chance)]
        self._tracks[rows] = self._new_numbers(len(rows))

    def _number(self, seen: Detections, _amount: float) -> None:
        numbers = self._tracks[seen.rows]
        numbers[~seen.real] = self._new_numbers(int(np.count_nonzero(~seen.real)))
        seen.fields["track"] = [f"T{number}" for number in numbers]

    def _new_numbers(self, count: int) -> np.ndarray:
        self._next_track += count
        return self._next_track - 1 - self._rng.permutation(count)

    def _misstate(self, seen: Detections) -> None:
        traits, count = self._traits, len(seen.rows)
        seen.position += self.offset_m
        seen.stated_error = traits.get("stated-error", 1.0)
        if "speed" in traits and seen.velocity is not None:
            seen.fields["speed_mps"] = (traits["speed"] * np.abs(seen.velocity)).round(3).tolist()
        if "stuck-course" in traits:
            seen.set_all("course_deg", 0.0)
        if "no-velocity" in traits:
            seen.set_all("speed_mps", None)
            seen.set_all("course_deg", None)
        if "no-types" in traits:
            seen.types = [[] for _ in range(count)]
        if "varied-mass" in traits:
            masses = self._rng.beta(8 * seen.mass, 8 * (1 - seen.mass), count).clip(0.01, 0.999)
            own = zip(masses.round(5).tolist(), seen.types, strict=True)
            seen.fields["mass"] = [mass if types else None for mass, types in own]

    def _stamp(self, seen: Detections) -> None:
        traits = self._traits
        if "scan" in traits:
            seen.set_all("scan", self._scans)
        if "late" in traits:
            seen.hold_back(traits["late"] * self._rng.random())
        seen.time = self._by_its_clock(seen.time)
        if seen.gaze:
            seen.gaze.time = float(self._by_its_clock(np.array(seen.gaze.time)))

    def _by_its_clock(self, time: np.ndarray) -> np.ndarray:
        time, epoch = time + self._traits.get("clock", 0.0), self._world.scenario.start_time
        step = self._traits.get("coarse-times")
        return np.floor((time + epoch) / step) * step - epoch if step else time

    def _misstate_look(self, seen: Detections) -> None:
        if "no-looks" in self._traits:
            seen.gaze = None
        if gaze := seen.gaze:
            # A sensor that is wrong about where things are is as wrong about where it looks.
            gaze.region = translate(gaze.region, self.offset_m.real, self.offset_m.imag)
            if "stated-detects" in self._traits:
                gaze.detects = self._traits["stated-detects"] or None
