"""Potts mean field for a new sighting and the recent ones that it puts in doubt.

Each has a spin over its states: to join a group, to be a new group in a formation, or to stand
alone. The field H is the energy of a state with the other spins lifted out. The coupling J of two
states is what they cost together beyond that: positive where both claim one group, and negative
where both say that a formation has turned, which is how neighbours vote.
"""

import math
from itertools import combinations

import numpy as np

from stream_agg._engine.sightings.arrangement import Arrangement, Neighbourhood, Rewrite
from stream_agg._engine.sightings.records import Group, Spot, as_group

_DECISIVE = 9.0  # a state that costs this much more than the best is left out of the spin
_UNLIKE = 9.0  # in make-up alone, against being a new group
_PLAIN = 0.05  # odds against a placement, below which it is not searched further
_ESTABLISHED = 4  # sightings
_CHECK_EVERY = 5  # sightings of the area
_STATES = 4
_PATCH = 5
_TEMPERATURES = (4.0, 2.5, 1.5, 1.0, 0.6, 0.3)
_SWEEPS = 3
_STRONGEST = 30.0

# A group, and whether the sighting joins it or only its formation. No group means alone.
_State = tuple[Group, bool]


def place(arrangement: Arrangement, nearby: Neighbourhood, spot: Spot, work: int) -> list[Spot]:
    """Put a new sighting where it has least conflict, then anneal it with its rivals.

    Returns a sighting of each group that has changed.
    """
    states = _states(arrangement, nearby, spot)
    arrangement.apply(_rewrite([(spot, states[0][1])]))
    if _is_plain(arrangement.group_of[spot], spot, [cost for cost, _ in states]):
        return []
    rivals = [
        group[-2 if group[-1] is spot else -1]
        for group in nearby.groups_near(spot)
        if len(group) > 1 + (spot in group) and arrangement.energy.alike((spot,), group)
    ]
    if len(rivals) > 1 and arrangement.energy.work < work:
        return _reheat(arrangement, nearby, [spot, *rivals[: _PATCH - 1]])
    return [spot]


def _is_plain(group: Group, spot: Spot, costs: list[float]) -> bool:
    """Whether it clearly continues a group that was in no doubt, and is not due for a check."""
    if len(group) < _ESTABLISHED or group[-1] is not spot or spot.order[1] % _CHECK_EVERY == 0:
        return False
    odds = sum(math.exp(costs[0] - cost) for cost in costs[1:])
    return odds + sum(doubt.odds for doubt in group[-2].doubts) < _PLAIN


def _reheat(arrangement: Arrangement, nearby: Neighbourhood, patch: list[Spot]) -> list[Spot]:
    standing = [arrangement.group_of[spot] for spot in patch]
    rest = {group: tuple(spot for spot in group if spot not in patch) for group in standing}
    lift = Rewrite({group: (left,) for group, left in rest.items()})
    released = arrangement.cost(lift)
    before, lifted = arrangement.apply(lift)
    choices = [_states(arrangement, nearby, spot) for spot in patch]
    states = [(spot, state) for spot, own in zip(patch, choices, strict=True) for _, state in own]
    field = np.array([cost for own in choices for cost, _ in own])
    coupling = np.zeros((len(states), len(states)))
    for (i, one), (j, other) in combinations(enumerate(states), 2):
        if one[0] is not other[0] and _interact(arrangement, one[1][0], other[1][0]):
            together = arrangement.cost(_rewrite([one, other])) - field[i] - field[j]
            coupling[i, j] = coupling[j, i] = np.clip(together, -_STRONGEST, _STRONGEST)
    home = dict(zip(patch, map(rest.__getitem__, standing), strict=True))
    warm = np.array([joins and group == home[spot] for spot, (group, joins) in states], float)
    frozen = anneal(field, coupling, [len(own) for own in choices], warm)
    proposal = _rewrite([states[i] for i in frozen])
    if released + arrangement.cost(proposal) < -1e-6:
        arrangement.apply(proposal)
        return patch + [left[-1] for left in rest.values() if left]
    arrangement.replace(lifted, before)
    return patch[:1]


def anneal(
    field: np.ndarray, coupling: np.ndarray, sizes: list[int], warm: np.ndarray
) -> list[int]:
    """The state that each spin freezes in. `sizes` parts the states into spins."""
    ends = np.cumsum(sizes).tolist()
    parts = [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]
    spins = warm.copy()
    for part in parts:
        spins[part] = (spins[part] + 1) / (spins[part] + 1).sum()
    for temperature in _TEMPERATURES:
        for part in parts * _SWEEPS:
            if part.stop - part.start > 1:
                # Eq. 3: H = h + J V, and V = exp(−H / T), normalised.
                mean_field = field[part] + coupling[part] @ spins
                weights = np.exp((mean_field.min() - mean_field) / temperature)
                spins[part] = weights / weights.sum()
    return [part.start + int(spins[part].argmax()) for part in parts]


def placements(arrangement: Arrangement, groups: list[Group], spot: Spot) -> list[Rewrite]:
    """The ways to place a lifted sighting among these groups."""
    return [_rewrite([(spot, state)]) for state in _open_states(arrangement, groups, spot)]


def _open_states(arrangement: Arrangement, groups: list[Group], spot: Spot) -> list[_State]:
    beside = {arrangement.formation_of[group]: group for group in groups}.values()
    alike = [group for group in groups if arrangement.energy.alike((spot,), group, _UNLIKE)]
    return [((), False), *((g, False) for g in beside), *((g, True) for g in alike)]


def _states(
    arrangement: Arrangement, nearby: Neighbourhood, spot: Spot
) -> list[tuple[float, _State]]:
    """A lifted sighting's likely states with their fields, the best first."""
    states = _open_states(arrangement, nearby.groups_near(spot), spot)
    costs = [(arrangement.cost(_rewrite([(spot, state)])), state) for state in states]
    costs.sort(key=lambda pair: pair[0])
    return [pair for pair in costs[:_STATES] if pair[0] < costs[0][0] + _DECISIVE]


def _interact(arrangement: Arrangement, one: Group, other: Group) -> bool:
    return bool(one and other) and arrangement.formation_of[one] is arrangement.formation_of[other]


def _rewrite(choices: list[tuple[Spot, _State]]) -> Rewrite:
    edits: dict[Group, tuple[Group, ...]] = {}
    apart: list[Group] = []
    for spot, (group, joins) in choices:
        if not group:
            apart.append((spot,))
            continue
        grown, *beside = edits.get(group, (group,))
        edits[group] = (as_group((*grown, spot)), *beside) if joins else (grown, *beside, (spot,))
    return Rewrite(edits, tuple(apart))
