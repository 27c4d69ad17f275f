"""How real forces differ from their templates: worn, reinforced, and with headquarters."""

from collections import Counter

import numpy as np

from stream_agg._model.config import Config
from stream_agg._sim.scenario import Scenario, ScenarioError
from stream_agg._sim.world.forces import Node, draw_unit, kept_together

_WORN = (0.12, 0.38)  # the share of a force's vehicles that it has lost
_ATTACHED = {1: 0.15, 2: 0.35}  # the share of units that have an extra member, by their height


def depart_from_templates(config: Config, scenario: Scenario, forces: list[Node]) -> None:
    """It draws from generators of its own, so the rest of each force stays as it was."""
    changes = {"attachments": _attach, "headquarters": _add_headquarters, "attrition": _wear}
    for name, change in changes.items():
        if name in scenario.incidents:
            if forces[0].height < 1 + (name == "headquarters") or not config.levels:
                what = "units of the second level" if name == "headquarters" else "units"
                raise ScenarioError(f"the incident {name} needs {what}, and there are none")
            rng = scenario.generator(name)
            for force in forces:
                change(config, force, rng)


def _wear(config: Config, force: Node, rng: np.random.Generator) -> None:
    share = rng.uniform(*_WORN)
    for unit in force.at_height(1):
        kept = [vehicle for vehicle in unit.children if rng.random() >= share]
        unit.children = kept or unit.children[:1]


def _attach(config: Config, force: Node, rng: np.random.Generator) -> None:
    """The extra member is of a type that the unit has none of, where there is such a type."""
    for height, share in _ATTACHED.items():
        for unit in force.at_height(height):
            if unit.type and rng.random() < share:
                every = config.levels[0].templates if height > 1 else config.vehicles.types
                own = {member.type for member in unit.children}
                kinds = [kind for kind in every if kind not in own] or list(every)
                kind = kinds[rng.integers(len(kinds))]
                member = draw_unit(config, f"{unit.id}.attached", height - 1, kind, rng)
                unit.children.insert(rng.integers(len(unit.children) + 1), member)


def _add_headquarters(config: Config, force: Node, rng: np.random.Generator) -> None:
    """Vehicles directly under each higher unit, of the type that the lowest templates use least."""
    uses = sum(map(Counter, config.levels[0].templates.values()), Counter[str]())
    kind = min(config.vehicles.types, key=uses.__getitem__)
    for unit in [node for node in force.walk() if node.height > 1 and node.type]:
        name, count = f"{unit.id}.hq", unit.height - 1 + rng.integers(2)
        members = [Node(f"{name}{place}", 0, kind) for place in range(count)]
        (party,) = kept_together(members, name, unit.height)
        unit.children.insert(rng.integers(len(unit.children) + 1), party)
