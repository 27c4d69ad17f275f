"""How the members of a unit stand in each kind of scenario."""

import math
from dataclasses import dataclass

import numpy as np

from stream_agg._model.config import Config
from stream_agg._sim.scenario import Scales
from stream_agg._sim.world.forces import Node

_COLUMN, _ABREAST = 1 + 0j, 1j

# The gap between neighbouring units, as a share of their span_m: the lowest level, then the rest.
_GAPS = {
    "open": (0.62, 0.85),
    "march": (0.22, 0.17),
    "assembly": (0.2, 0.3),
    "crossing": (0.45, 0.3),
    "degraded": (0.3, 0.55),
    "traffic": (0.62, 0.85),
    "patrol": (0.55, 0.45),
}
_CROWD_SPACINGS = 2.5


@dataclass(frozen=True)
class Formations:
    config: Config
    scales: Scales
    kind: str
    rng: np.random.Generator

    def places(self, unit: Node, axis: complex | None = None) -> np.ndarray:
        """Its vehicles' places about its middle, in the order of their rows."""
        if unit.height == 0:
            return np.zeros(1, dtype=complex)
        if axis is None and unit.height <= 2:
            axis = self._axis()
        parts = [self.places(child, axis) for child in unit.children]
        gap = self._gap(unit)
        if self.kind == "assembly":
            places = self._ring(len(parts), gap) if unit.height == 1 else _grid(parts, gap)
        else:
            high = _COLUMN if self.kind in ("march", "patrol") else _ABREAST
            places = _line(parts, gap, axis or high)
        if unit.height == 1:
            scatter = 0.05 if self.kind == "march" else 0.12
            places = places + scatter * gap * complex_normal(self.rng, len(places))
        return places - places.mean()

    def _axis(self) -> complex:
        if self.kind in ("march", "patrol"):
            return _COLUMN
        return _COLUMN if self.rng.random() < 0.35 else _ABREAST

    def _gap(self, unit: Node) -> float:
        if unit.type is None:
            return _CROWD_SPACINGS * self.scales.spacing_m
        levels = self.config.levels
        if unit.height == 1:
            usual = self.scales.spacing_m
        else:
            usual = _GAPS[self.kind][unit.height > 2] * levels[unit.height - 2].span_m
        return min(usual, 0.85 * levels[unit.height - 1].span_m / max(len(unit.children) - 1, 1))

    def _ring(self, count: int, gap: float) -> np.ndarray:
        radius = 0.55 * gap / math.sin(math.pi / max(count, 2))
        return radius * np.exp(2j * np.pi * (np.arange(count) / count + self.rng.random()))


def complex_normal(rng: np.random.Generator, count: int) -> np.ndarray:
    """Points with a standard deviation of 1 on each axis."""
    return rng.standard_normal(2 * count).view(complex)


def _line(parts: list[np.ndarray], gap: float, axis: complex) -> np.ndarray:
    edge, placed = 0.0, []
    for part in parts:
        along = (part / axis).real
        placed.append(part + axis * (edge - along.min()))
        edge += np.ptp(along) + gap
    return np.concatenate(placed)


def _grid(parts: list[np.ndarray], gap: float) -> np.ndarray:
    width = math.ceil(math.sqrt(len(parts)))
    ranks = [_line(parts[i : i + width], gap, _ABREAST) for i in range(0, len(parts), width)]
    return _line(ranks, gap, _COLUMN)
