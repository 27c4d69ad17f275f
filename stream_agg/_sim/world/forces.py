"""Orders of battle drawn from a configuration's templates."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from stream_agg._model.config import Config
from stream_agg._model.levels import Slot
from stream_agg._sim.scenario import Scenario

_ABSENT_SHARE = 0.04
_LARGEST_FORCE = 5_000
_LEAST_BY_DEFAULT = 40
_CROWD = 24


@dataclass(eq=False)
class Node:
    """A vehicle (height 0) or a unit.

    With no type it is no unit, but only keeps its members together: a crowd, or the vehicles that
    are directly under a higher unit.
    """

    id: str
    height: int
    type: str | None
    children: list["Node"] = field(default_factory=list)
    row: int = -1  # a vehicle's place in the world's arrays

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()

    def at_height(self, height: int) -> list["Node"]:
        return [node for node in self.walk() if node.height == height]

    def companies(self) -> list["Node"]:
        """Its units of the second level, or itself if it has none."""
        return self.at_height(min(self.height, 2))

    def rows(self) -> np.ndarray:
        return np.array([vehicle.row for vehicle in self.at_height(0)], dtype=np.int64)


def force_height(config: Config, scenario: Scenario) -> int:
    """That of the highest level that the asked size has room for."""
    room = _room(scenario)
    return max(sum(size <= room for size in _mean_sizes(config)), min(len(config.levels), 1))


def _room(scenario: Scenario) -> float:
    return scenario.vehicles / scenario.areas if scenario.vehicles else _LARGEST_FORCE


def draw_forces(config: Config, scenario: Scenario, rng: np.random.Generator) -> list[Node]:
    wanted, height = scenario.vehicles, force_height(config, scenario)
    forces: list[Node] = []
    count = 0
    least_forces = scenario.areas * (1 if wanted else 2)
    while count < (wanted or _LEAST_BY_DEFAULT * scenario.areas) or len(forces) < least_forces:
        name = f"f{len(forces)}"
        if height:
            templates = list(config.levels[height - 1].templates)
            force = draw_unit(config, name, height, templates[rng.integers(len(templates))], rng)
        else:
            force = _crowd(config, name, int(np.clip(_room(scenario), 1, _CROWD)), rng)
        count += len(force.at_height(0))
        forces.append(force)
    return forces


def draw_civil_type(config: Config, rng: np.random.Generator) -> str:
    """Mostly the type that fills the most slots of a template, and so most looks like a unit."""
    types = config.vehicles.types
    templates = config.levels[0].templates.values() if config.levels else ()
    slots = [(number, kind) for own in templates for kind, number in own.items()]
    commonest = max(slots)[1] if slots else types[0]
    return commonest if rng.random() < 0.75 else types[rng.integers(len(types))]


def _mean_sizes(config: Config) -> Iterator[float]:
    """The vehicles in an average template of each level."""
    sizes = [dict.fromkeys(config.vehicles.types, 1.0)]

    def size(slot: Slot) -> float:
        return (slot.least + slot.most) / 2 * fmean(sizes[slot.depth][kind] for kind in slot.types)

    for level in config.levels:
        sizes.append({name: sum(map(size, slots)) for name, slots in level.slots.items()})
        yield fmean(sizes[-1].values())


def draw_unit(config: Config, name: str, height: int, kind: str, rng: np.random.Generator) -> Node:
    if height == 0:
        return Node(name, 0, kind)
    members = [
        (slot.depth, slot.types[rng.integers(len(slot.types))])
        for slot in config.levels[height - 1].slots[kind]
        for _ in range(rng.integers(slot.least, slot.most + 1))
    ]
    order = rng.permutation(len(members))
    if height == 1:
        # Never so many absent that a pair stops being a unit.
        order = order[: max(len(order) - rng.binomial(len(order), _ABSENT_SHARE), 2)]
    children = [
        draw_unit(config, f"{name}.{place}", depth, member, rng)
        for place, (depth, member) in enumerate(members[pick] for pick in order)
    ]
    return Node(name, height, kind, kept_together(children, f"{name}.own", height))


def kept_together(members: list[Node], name: str, height: int) -> list[Node]:
    """As the children of a unit at this height: those of lower levels go into nodes of no type."""
    for step in range(1, height):
        if lower := [member for member in members if member.height < step]:
            members = [member for member in members if member.height >= step]
            members.append(Node(name, step, None, lower))
    return members


def _crowd(config: Config, name: str, size: int, rng: np.random.Generator) -> Node:
    types = config.vehicles.types
    picks = rng.integers(len(types), size=size)
    return Node(name, 1, None, [Node(f"{name}.{i}", 0, types[p]) for i, p in enumerate(picks)])
