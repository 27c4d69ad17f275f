"""Vehicles to units, level by level: DBSCAN on position and velocity, then the best template."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from sklearn.cluster import DBSCAN

from benchmarks.peer.tracker import Element
from stream_agg._model.config import VEHICLE, Config, Level
from stream_agg._model.picture import format_time


@dataclass(frozen=True)
class Settings:
    """Tuned on seed 0 of the five ground kinds. The benchmarks use other seeds."""

    reach: tuple[float, ...] = (0.22, 0.34, 0.55)  # DBSCAN's eps by level, in span_m
    velocity_weight: tuple[float, ...] = (0.8, 0.8, 1.5)  # spans for a difference of max_speed_mps
    least_overlap: float = 0.4  # with the template, below which a cluster gets no type


def pictures(
    config: Config, ticks: Iterable[tuple[float, list[Element]]], settings: Settings
) -> Iterator[dict[str, Any]]:
    levels = [_Level(config, height, settings) for height in range(len(config.levels))]
    for time, elements in ticks:
        entities = _entities(VEHICLE, elements)
        for level in levels:
            elements = level.units(elements)
            entities += _entities(level.name, elements)
        yield {"time": format_time(time), "entities": entities}


def _entities(level: str, elements: list[Element]) -> list[dict[str, Any]]:
    return [{"id": e.id, "level": level, "type": e.type, "members": e.members} for e in elements]


class _Level:
    def __init__(self, config: Config, height: int, settings: Settings) -> None:
        self._level: Level = config.levels[height]
        self.name = self._level.name
        place = min(height, len(settings.reach) - 1)
        rate = settings.velocity_weight[place] / config.vehicles.max_speed_mps
        self._scale = np.array([1 / self._level.span_m, rate] * 2)
        self._dbscan = DBSCAN(settings.reach[place], min_samples=2)
        self._least_overlap = settings.least_overlap
        self._serials = count()
        self._last_unit: dict[str, str] = {}

    def units(self, elements: list[Element]) -> list[Element]:
        if not elements:
            return []
        states = np.array([element.state for element in elements])
        labels = self._dbscan.fit_predict(states * self._scale)
        units: dict[str, Element] = {}
        for label, _ in Counter(labels[labels >= 0].tolist()).most_common():
            rows = np.flatnonzero(labels == label)
            members = [elements[row].id for row in rows]
            # A unit takes the id that most of its members last had.
            votes = Counter(self._last_unit[m] for m in members if m in self._last_unit)
            free = (name for name, _ in votes.most_common() if name not in units)
            name = next(free, None) or f"{self.name}-{next(self._serials)}"
            kind = self._template(Counter(elements[row].type for row in rows))
            units[name] = Element(name, kind, members, states[rows].mean(axis=0))
        self._last_unit |= {member: unit.id for unit in units.values() for member in unit.members}
        return list(units.values())

    def _template(self, types: Counter) -> str | None:
        overlaps = {
            name: (types & Counter(slots)).total() / (types | Counter(slots)).total()
            for name, slots in self._level.templates.items()
        }
        best = max(overlaps, key=overlaps.__getitem__)
        return best if overlaps[best] >= self._least_overlap else None
