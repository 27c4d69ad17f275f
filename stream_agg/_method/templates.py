"""Sightings against a template: support, μ, basic belief and π (sections 2.3 to 2.6, and 2.9)."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stream_agg._compiled import kernel
from stream_agg._method.evidence import Sighting
from stream_agg._method.matching import COLUMN, NO_SLOT, match_slots

Template = Mapping[str, int]


class Support(NamedTuple):
    """One row of the paper's Tables 1 and 2: the counts within one set of types."""

    template: int  # ST, Eq. 6
    core: int  # SC, Eq. 7
    admissible: int  # AC, Eq. 8
    non_core: int  # SNC, Eq. 13
    not_admissible: int  # NAC, Eq. 14


def support(
    types: Collection[str],
    template: Template,
    core: Sequence[Sighting],
    non_core: Sequence[Sighting] = (),
) -> Support:
    within = frozenset(types)
    slots = sum(count for name, count in template.items() if name in within)
    inside, outside = (
        sum(sighting.count for sighting in part if within.issuperset(sighting.types))
        for part in (core, non_core)
    )
    return Support(slots, inside, slots - inside, outside, max(0, outside - (slots - inside)))


def basic_belief(
    sighting: Sighting, template: Template, core: Sequence[Sighting], non_core: Sequence[Sighting]
) -> float:
    """Eq. 16: the belief that one of the non-core does not belong to the cluster."""
    counts = support(sighting.types, template, core, non_core)
    return min(counts.not_admissible / counts.non_core, 1.0)


def fill_slots(template: Template, members: Sequence[Sighting]) -> list[dict[str, int]]:
    """For each member, how many slots of each type it gets when as many as possible are filled."""
    size = sum(template.values())
    # The more specific sighting has the first claim.
    claims = [
        [-1 - 1 / (size + 1) / len(one.types) if name in one.types else 1.0 for name in template]
        for one in members
    ]
    owners = np.repeat(np.arange(len(members)), [min(one.count, size) for one in members])
    cost = np.zeros((len(owners), len(template) + 1))
    cost[:, :-1] = np.reshape(claims, (len(members), len(template)))[owners]
    columns, chosen = np.zeros(len(template) + 1, COLUMN), np.zeros(len(owners), np.int64)
    columns["room"][:-1] = list(template.values())
    _match(cost, columns, chosen)
    names = list(template)
    filled: list[dict[str, int]] = [{} for _ in members]
    for owner, slot in zip(owners.tolist(), chosen.tolist(), strict=True):
        if slot != NO_SLOT:
            filled[owner][names[slot]] = filled[owner].get(names[slot], 0) + 1
    return filled


@kernel
def _match(cost: np.ndarray, columns: np.ndarray, chosen: np.ndarray) -> None:
    match_slots(cost, len(chosen), len(columns) - 1, columns, chosen)


class Match(NamedTuple):
    """How some members suit a template. Of two, the greater is the better."""

    rank: float  # π, with members of doubtful type counted in the slots that they fill
    fit: float  # π as in the paper, where they count for no single type
    placed: int
    unplaced: int


def match(template: Template, members: Sequence[Sighting]) -> Match:
    total = sum(one.count for one in members)
    certain = {name: support({name}, template, members).core for name in template}
    filled = fill_slots(template, members)
    held = {name: sum(slots.get(name, 0) for slots in filled) for name in template}
    generous = {name: max(held[name], certain[name]) for name in template}
    placed = sum(held.values())
    return Match(
        _pi(template, generous, total), _pi(template, certain, total), placed, total - placed
    )


def _pi(template: Template, counts: Mapping[str, int], total: int) -> float:
    """Eq. 19. Where no slot is overcrowded it is also μ of Eq. 9."""
    by_type = min(_ratio(counts[name], wanted) for name, wanted in template.items())  # Eq. 20, 21
    return (by_type + _ratio(total, sum(template.values()))) / 2  # Eq. 22


def _ratio(one: int, other: int) -> float:
    return min(one, other) / max(one, other)
