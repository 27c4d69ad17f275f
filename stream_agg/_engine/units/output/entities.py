"""Units as consumers see them: with their cores, slots and runners-up. Made only when asked for."""

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.elements import describe
from stream_agg._engine.units.energy.conflict import pair_conflict
from stream_agg._engine.units.energy.costs import PLAUSIBLE
from stream_agg._engine.units.energy.scene import NONE, Scene, new_slot_table
from stream_agg._engine.units.energy.tables import LevelSpec
from stream_agg._engine.units.energy.template_fit import fit, template_cost
from stream_agg._engine.units.level import Grouping
from stream_agg._engine.units.search.cores import CREDIBLE
from stream_agg._engine.units.search.patch import gather, new_grid
from stream_agg._method.matching import NO_SLOT
from stream_agg._model.picture import Alternative, Entity

_ALTERNATIVES = 3
_NEVER = 1e6


def unit_entities(
    spec: LevelSpec, grouping: Grouping, names: list[str], ids: list[str], parents: list[str | None]
) -> list[Entity]:
    """`names` are the elements' ids, and `ids` the units'."""
    members, units, _ = grouping.state
    if not len(units):
        return []
    # The search lets a member that seems to be of another type fill a slot; the picture does not.
    misfit = grouping.scene.misfit
    strict = grouping.scene._replace(misfit=np.where(misfit < PLAUSIBLE, misfit, _NEVER))
    slots, credibility, all_fits = _explain(strict, units)
    runners_up = np.argsort(-all_fits, kind="stable")[:, :_ALTERNATIVES]
    their_fits = np.take_along_axis(all_fits, runners_up, axis=1)
    inside: list[list[tuple[str, int, bool]]] = [[] for _ in units]
    credible = (credibility >= CREDIBLE).tolist()
    for row, *member in zip(
        members["unit"].tolist(), names, slots.tolist(), credible, strict=False
    ):
        if row != NONE:
            inside[row].append(tuple(member))
    reports: list[list[str]] = [[] for _ in units]
    for row, own_ids in zip(
        members["unit"][len(names) :].tolist(), grouping.report_ids, strict=True
    ):
        reports[row] += own_ids

    entities = []
    figures = np.column_stack([units["fit"], units["conflict"], units["right"] * units["chance"]])
    for name, parent, facts, template, own_figures, own, whole, others, fits in zip(
        ids,
        parents,
        describe(grouping.units),
        units["template"].tolist(),
        figures.round(3).tolist(),
        inside,
        reports,
        runners_up.tolist(),
        their_fits.round(3).tolist(),
        strict=True,
    ):
        typed, (unit_fit, conflict, confidence) = template != NONE, own_figures
        wanted = spec.slots[template] if typed else ()
        filled = {
            kind: [member for member, slot, _ in own if slot == index]
            for index, (kind, _) in enumerate(wanted)
        }
        alternatives = [
            Alternative(spec.templates[other], fit=figure)
            for other, figure in zip(others, fits, strict=True)
            if figure > 0
        ]
        missing = {kind: n - len(filled[kind]) for kind, n in wanted if len(filled[kind]) < n}
        kind = spec.templates[template] if typed else None
        parts = [member for member, _, _ in own]
        fields: tuple = (name, spec.name, kind, parts, parent, *facts, conflict, alternatives)
        unit = Entity(*fields)
        unit.fit, unit.missing = unit_fit, missing
        unit.core = [member for member, slot, sure in own if sure and (slot >= 0 or not typed)]
        unit.filled = {kind: held for kind, held in filled.items() if held}
        unit.surplus = [member for member, slot, _ in own if typed and slot == NO_SLOT]
        unit.confidence, unit.reports = confidence, list(dict.fromkeys(whole))
        entities.append(unit)
    return entities


@kernel
def _explain(scene: Scene, units: np.ndarray) -> tuple:
    """Each member's kind of slot and credibility, and each unit's fit to the other templates.

    A template with a slot for no member gets 0.
    """
    settings, members = scene.settings[0], scene.members
    size = min(settings.patch, len(members))
    table, rows = new_slot_table(size, settings.kinds), np.empty(size, np.int64)
    grid = new_grid(scene.marks, settings.span)
    slots, credibility = np.empty(len(members), np.int64), np.empty(len(members))
    fits = np.empty((len(units), len(scene.templates)))
    for i in range(len(members)):
        slots[i], credibility[i] = NO_SLOT, 0.0
    for row in range(len(units)):
        unit = units[row]
        count, _ = gather(scene, grid, rows, unit.leader)
        own = 0
        while own < count and members[rows[own]].unit == row:
            table.rows[own] = rows[own]
            own += 1

        for t in range(len(scene.templates)):
            template_cost(scene, table, own, t, np.inf)
            shares = False
            for k in range(own):
                shares |= table.chosen[k] != NO_SLOT
                if t == unit.template:
                    slots[rows[k]] = table.chosen[k]
            fits[row, t] = fit(scene, table, own, t) if shares and t != unit.template else 0.0

        for k in range(own):  # Eq. 5, with a cluster's plausibility from the mean J to its members
            i = rows[k]
            home, top, total, conflict, mass = 1.0, 0.0, 0.0, 0.0, 0.0
            for m in range(count):
                j = rows[m]
                if j != i:
                    pair = pair_conflict(scene, i, j)
                    conflict, mass = conflict + members[j].weight * pair, mass + members[j].weight
                if members[j].next == NONE:
                    other = members[j].unit
                    if other == row or (
                        other != NONE and _has_slot(scene, units[other].template, i)
                    ):
                        plausibility = np.exp(-min(conflict / mass, 100.0)) if mass else 1.0
                        home = plausibility if m < own else home
                        top, total = max(top, plausibility), total + plausibility
                    conflict, mass = 0.0, 0.0
            credibility[i] = members[i].weight * home * home / (top * total)
    return slots, credibility, fits


@lean
def _has_slot(scene: Scene, index: int, i: int) -> bool:
    """Whether a template asks for an element's type. Having none rules nothing out."""
    if index == NONE:
        return True
    template, found = scene.templates[index], False
    for c in range(template.start, template.start + template.kinds):
        found |= scene.misfit[i, scene.slots[c].type] < PLAUSIBLE
    return found
