"""Why each unit is what it is: its members' slots and credibility, and its other fits."""

import numpy as np

from stream_agg._compiled import inner, kernel, lean
from stream_agg._engine.units.energy.conflict import pair_conflict
from stream_agg._engine.units.energy.costs import PLAUSIBLE
from stream_agg._engine.units.energy.scene import NONE, Scene, new_slot_table
from stream_agg._engine.units.energy.template_fit import fit, template_cost
from stream_agg._engine.units.search.cores import CREDIBLE
from stream_agg._engine.units.search.patch import gather, new_grid
from stream_agg._method.matching import NO_SLOT

_NEVER = 1e6


@kernel
def explain(lenient: Scene, units: np.ndarray) -> tuple:
    """Each member's kind of slot and whether it is credible, and each unit's other fits.

    A template with a slot for no member gets 0.
    """
    scene = _strict(lenient)
    settings, members = scene.settings[0], scene.members
    size = min(settings.patch, len(members))
    table, rows = new_slot_table(size, settings.kinds), np.empty(size, np.int64)
    standing = np.empty((size, size))
    grid = new_grid(scene.marks, settings.span)
    slots, credible = np.empty(len(members), np.int64), np.empty(len(members), np.bool_)
    fits = np.empty((len(units), len(scene.templates)))
    for i in range(len(members)):
        slots[i], credible[i] = NO_SLOT, False
    for row in range(len(units)):
        unit = units[row]
        count, _ = gather(scene, grid, rows, unit.leader)
        own = 0
        while own < count and members[rows[own]].unit == row:
            table.rows[own] = rows[own]
            own += 1

        for t in range(len(scene.templates)):
            shares, fits[row, t] = False, 0.0
            for k in range(own):
                shares = shares or _has_slot(scene, t, rows[k])
            if t == unit.template:
                template_cost(scene, table, own, t)
                for k in range(own):
                    slots[rows[k]] = table.chosen[k]
            elif shares and not scene.templates[t].proxy:
                fits[row, t] = fit(scene, table, own, t)

        for k in range(own):
            standing[k, k] = 0.0
            for m in range(k):
                standing[k, m] = standing[m, k] = pair_conflict(scene, rows[k], rows[m])
                if members[rows[m]].report != NONE:  # of two reports, each has a view of its own
                    standing[m, k] = pair_conflict(scene, rows[m], rows[k])
        for k in range(own):
            conflict, mass = 0.0, 0.0
            for m in range(own):
                weight = members[rows[m]].weight if m != k else 0.0
                conflict, mass = conflict + weight * standing[k, m], mass + weight
            home = _plausibility(conflict, mass)
            credible[rows[k]] = _is_credible(scene, units, rows, own, count, rows[k], home)
    return slots, credible, fits


@inner
def _strict(scene: Scene) -> Scene:
    """The search lets a member that seems of another type fill a slot; the picture does not."""
    settings, templates, slots, choices, members, marks, ages, given, floors, prior_cost = scene[
        :10
    ]
    misfit = np.empty(given.shape)
    for i in range(len(given)):
        for t in range(given.shape[1]):
            misfit[i, t] = given[i, t] if given[i, t] < PLAUSIBLE else _NEVER
    rest = floors, prior_cost, scene.reported, scene.barred, scene.slack, scene.unsteady
    return Scene(settings, templates, slots, choices, members, marks, ages, misfit, *rest)


@lean
def _plausibility(conflict: float, mass: float) -> float:
    """A cluster's, for an element, from the mean J to its members."""
    return np.exp(-min(conflict / mass, 100.0)) if mass else 1.0


@lean
def _is_credible(
    scene: Scene, units: np.ndarray, rows: np.ndarray, own: int, count: int, i: int, home: float
) -> bool:
    """Eq. 5, against the clusters in `rows[own:count]`.

    J is never negative, so a part of a cluster gives a bound on its plausibility. Such bounds
    settle most members, and only the rest are compared with every neighbour.
    """
    members = scene.members
    weight = members[i].weight
    for bounded in (True, False):
        top, total, start = home, home, own
        while start < count and weight * home * home / (top * total) >= CREDIBLE:
            end, mass, j = start, 0.0, rows[start]
            while j != NONE:
                end, mass, j = end + 1, mass + members[j].weight, members[j].next
            other = members[rows[start]].unit
            if other != NONE and _has_slot(scene, units[other].template, i):
                spare = (weight * home / CREDIBLE - total) * (end - start) / (count - start)
                enough = -mass * np.log(spare) if bounded and spare > 0 else np.inf
                conflict = 0.0
                for m in range(start, end):
                    conflict += members[rows[m]].weight * pair_conflict(scene, i, rows[m])
                    if conflict > enough:
                        break
                plausibility = _plausibility(conflict, mass)
                top, total = max(top, plausibility), total + plausibility
            start = end
        if weight * home * home / (top * total) >= CREDIBLE:
            return True
    return False


@lean
def _has_slot(scene: Scene, index: int, i: int) -> bool:
    """Whether a template asks for an element's type. Having none rules nothing out."""
    if index == NONE:
        return True
    template, found = scene.templates[index], False
    for c in range(template.start, template.start + template.kinds):
        found |= scene.misfit[i, scene.slots[c].type] < PLAUSIBLE
    return found
