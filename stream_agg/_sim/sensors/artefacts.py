"""Faults that change how many plots there are: clutter, second plots, and merged ones."""

from collections.abc import Iterator

import numpy as np
import shapely
from scipy.spatial import KDTree

from stream_agg._sim.sensors.detections import Detections
from stream_agg._sim.world.formations import complex_normal
from stream_agg._sim.world.world import World

_ECHO_SPACINGS = (0.4, 2.5)
_TURNING = 0.5  # the share of clutter that seems to move, as a turbine's blades do


def merge_neighbours(seen: Detections, world: World, resolution_m: float) -> None:
    """Two vehicles this close give one plot between them, which counts as the first one's."""
    real = np.flatnonzero(seen.real)
    places = world.motion.position(seen.rows[real], seen.time[real])
    pairs = KDTree(places[:, None].view(float)).query_pairs(resolution_m, output_type="ndarray")
    gaps = places[pairs[:, 1]] - places[pairs[:, 0]]
    single, kept = np.ones((2, len(seen.rows)), dtype=bool)
    for pair in np.argsort(np.abs(gaps), kind="stable"):
        first, second = both = real[pairs[pair]]
        if single[both].all():
            single[both], kept[second] = False, False
            seen.position[first] += gaps[pair] / 2
    seen.take(np.flatnonzero(kept))


def add_echoes(
    seen: Detections, world: World, rng: np.random.Generator, site: complex, share: float
) -> None:
    """A second plot lies further out than the first, as its echo has come a longer way."""
    twins = seen.copy_as_false(np.flatnonzero(seen.real & (rng.random(len(seen.rows)) < share)))
    sight = seen.position[twins] - site
    further = world.scales.spacing_m * rng.uniform(*_ECHO_SPACINGS, len(sight))
    seen.position[twins] += further * sight / np.abs(sight)


class FixedClutter:
    """Masts and turbines beside the forces' ways, alone or in rows. Each shows in most looks."""

    def __init__(self, world: World, rng: np.random.Generator, count: int) -> None:
        self._world, self._rng = world, rng
        places = self._scatter()
        self.places = np.array([next(places) for _ in range(count)], complex)
        self._chances = rng.uniform(0.5, 0.95, count)
        speeds = 0.15 * world.scales.speed_mps * (rng.random(count) < _TURNING)
        self._velocities = speeds * complex_normal(rng, count)
        self._types: dict[int, list[str]] = {}  # each keeps the look that it first had

    def _scatter(self) -> Iterator[complex]:
        rng, scales = self._rng, self._world.scales
        while True:
            row = rng.integers(len(self._world.vehicles), size=1)
            passed = self._world.motion.position(row, rng.uniform(0, scales.story_s, 1))[0]
            aside, step = scales.spacing_m * complex_normal(rng, 2)
            for place in range(rng.choice([1, 1, 3, 5])):
                yield passed + 5 * aside + 2.5 * place * scales.spacing_m * step / abs(step)

    def add_to(self, seen: Detections, site: complex) -> None:
        """Each plot is worded as one of the look's own is, so an empty look stays empty."""
        rng, count = self._rng, len(seen.rows)
        shown = (rng.random(len(self.places)) < self._chances) & bool(count)
        if seen.gaze:
            shown &= shapely.contains_xy(seen.gaze.region, self.places.real, self.places.imag)
        picks = np.flatnonzero(shown)
        added = seen.copy_as_false(rng.integers(count or 1, size=len(picks)))
        noise = complex_normal(rng, len(picks))
        if seen.ellipse is not None:
            long = seen.ellipse[added]
            noise = long * (noise.real / seen.error_m + 1j * noise.imag / np.abs(long))
        seen.position[added] = self.places[picks] + seen.error_m * noise
        flutter = 0.035 * self._world.scales.speed_mps * complex_normal(rng, len(picks))
        velocities, sight = self._velocities[picks] + flutter, self.places[picks] - site
        if seen.velocity is not None:
            seen.velocity[added] = velocities
        if "radial_mps" in seen.fields:
            radial = (velocities * np.abs(sight) / sight).real
            seen.fields["radial_mps"][added] = radial.round(2).tolist()
        own = zip(picks.tolist(), seen.types[added], strict=True)
        seen.types[added] = [self._types.setdefault(pick, types) for pick, types in own]
