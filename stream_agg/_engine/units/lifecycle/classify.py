"""Steps 6 and 7: each cluster becomes a unit with a template, and an element of the next level."""

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.units.energy.costs import BLUR, PACE_SCALE, PLAUSIBLE, RETYPE
from stream_agg._engine.units.energy.scene import (
    FIRST_TEMPLATE,
    LONERS,
    NONE,
    SEEN,
    Scene,
    SlotTable,
    new_slot_table,
)
from stream_agg._engine.units.energy.template_fit import fit, template_cost
from stream_agg._engine.units.energy.trails import MARKS, VARIANCE
from stream_agg._engine.units.lifecycle.identity import name_units, nones

_NEGLIGIBLE = 12.0  # a template that costs this much more than the best has no chance
_LIKELY = 0.35  # so that a tie of three templates names none
_CONFLICT_SCALE = 0.1

# The columns of `figures`.
ERROR, SPEED_ERROR, EXISTENCE, LAST_SEEN, REPORTS = range(5)


@kernel
def classify(
    scene: Scene,
    before: np.ndarray,
    next_serial: int,
    last_seen: np.ndarray,
    reports: np.ndarray,
    old_counts: np.ndarray,
    fading: float,
) -> tuple:
    settings, members = scene.settings[0], scene.members
    table = new_slot_table(min(settings.patch, len(members)), settings.kinds)
    is_unit = nones(len(members))
    for i in range(len(members)):
        if members[i].leader == i and (members[i].next != NONE or _is_unit_of_one(scene, i)):
            is_unit[i] = 1
    units, successor = name_units(members, is_unit, before, next_serial)

    count = len(units)
    serial, side = np.empty(count, np.int64), np.empty(count, np.int64)
    position, velocity = np.empty((count, 3)), np.empty((count, 3))
    types, figures = np.empty((count, len(scene.templates))), np.empty((5, count))
    marks = np.empty((count, MARKS, 4))
    counts = np.empty(len(old_counts))
    for k in range(len(counts)):
        counts[k] = fading * old_counts[k]
    changes = len(before)
    conflicts, fits, typed = 0.0, 0.0, 0
    for i in range(len(members)):
        member = members[i]
        counts[SEEN] += (1 - fading) * member.weight
        counts[LONERS] += (1 - fading) * member.weight * (member.unit == NONE)
        former = units[member.unit].former if member.unit != NONE else NONE
        changes += member.known and member.former != former
    for row in range(count):
        unit = units[row]
        size, i = 0, unit.leader
        serial[row], side[row] = unit.serial, 0
        figures[LAST_SEEN, row], figures[REPORTS, row] = -np.inf, 0.0
        mass, pairs, ghosts, one_real = 0.0, 1e-9, 1.0, 0.0
        while i != NONE:
            weight = members[i].weight
            mass, pairs = mass + weight, pairs + weight * mass
            table.rows[size] = i
            size += 1
            side[row] = max(side[row], members[i].side)
            figures[LAST_SEEN, row] = max(figures[LAST_SEEN, row], last_seen[i])
            figures[REPORTS, row] += reports[i]
            ghosts, one_real = ghosts * (1 - weight), one_real * (1 - weight) + ghosts * weight
            i = members[i].next
        figures[EXISTENCE, row] = 1 - ghosts - (one_real if size > 1 else 0.0)
        unit.conflict = 1 - np.exp(-_CONFLICT_SCALE * members[unit.leader].conflict / pairs)
        standing, unit.size = unit.template, size
        unit.favourite, unit.fit = _choose_template(scene, table, size, unit.favourite, types[row])
        unit.template = unit.favourite if unit.fit >= settings.min_fit else NONE
        _locate(scene, table, size, marks[row], velocity[row], figures, row)
        for axis in range(3):
            position[row, axis] = marks[row, 0, axis]
        changes += 1 if unit.former == NONE else (unit.template != standing) - 1
        conflicts += unit.conflict
        if unit.template != NONE:
            fits, typed = fits + unit.fit, typed + 1
            counts[FIRST_TEMPLATE + unit.template] += (1 - fading) * figures[EXISTENCE, row]
    summary = (changes, conflicts / max(count, 1), fits / typed if typed else -1.0)
    return (
        units,
        successor,
        counts,
        marks,
        serial,
        position,
        velocity,
        types,
        side,
        figures,
        summary,
    )


@lean
def _is_unit_of_one(scene: Scene, i: int) -> bool:
    for t in range(len(scene.templates)):
        template = scene.templates[t]
        if template.size == 1 and scene.slots[template.start].type == scene.members[i].type:
            return True
    return False


@lean
def _choose_template(
    scene: Scene, table: SlotTable, size: int, standing: int, chances: np.ndarray
) -> tuple[int, float]:
    """The unit's template and fit. `chances` gets each template's probability."""
    untyped = 0.0
    for k in range(size):
        untyped += scene.members[table.rows[k]].untyped
    best, best_fit, least = NONE, 0.0, untyped
    lowest = untyped
    for t in range(len(chances)):
        chances[t] = template_cost(scene, table, size, t, lowest + _NEGLIGIBLE)
        lowest = min(lowest, chances[t])
        cost = chances[t] - (RETYPE if t == standing else 0.0)
        if cost < least - 1e-9:
            best, least = t, cost
    if best != NONE:
        best_fit = fit(scene, table, size, best) if _resembles(scene, table, size, best) else 0.0
    total = np.exp(lowest - untyped)
    for t in range(len(chances)):
        chances[t] = np.exp(lowest - chances[t]) if chances[t] < lowest + _NEGLIGIBLE else 0.0
        total += chances[t]
    for t in range(len(chances)):
        chances[t] /= total
    if best != NONE and chances[best] < _LIKELY:
        best_fit = 0.0
    return best, best_fit


@lean
def _resembles(scene: Scene, table: SlotTable, size: int, index: int) -> bool:
    """Whether the members with a slot outweigh those without, and half of the empty slots.

    π cannot tell: it gives ½ to any cluster of the right size, whatever its types.
    """
    template = scene.templates[index]
    template_cost(scene, table, size, index, np.inf)
    balance = -0.5 * template.size
    for k in range(size):
        i, slot = table.rows[k], table.chosen[k]
        suits = (
            slot != NONE and scene.misfit[i, scene.slots[template.start + slot].type] < PLAUSIBLE
        )
        balance += 1.5 if suits else -scene.members[i].weight
    return balance >= 0


@lean
def _locate(
    scene: Scene,
    table: SlotTable,
    size: int,
    marks: np.ndarray,
    velocity: np.ndarray,
    figures: np.ndarray,
    row: int,
) -> None:
    """The mean of the members' trails and velocities."""
    per_span = BLUR / scene.settings[0].span ** 2
    for mark in range(MARKS):
        x, y, z, variance, mass = 0.0, 0.0, 0.0, 0.0, 0.0
        for k in range(size):
            i = table.rows[k]
            if mark == 0 or scene.marks[i, mark, VARIANCE] < np.inf:
                now, then = scene.marks[i, 0], scene.marks[i, mark]
                weight = scene.members[i].weight / (1 + min(now[VARIANCE] * per_span, 1e6))
                # Earlier marks average how far each has come, so that a newcomer shifts nothing.
                back = 1.0 if mark else 0.0
                x += weight * (then[0] - back * now[0])
                y += weight * (then[1] - back * now[1])
                z += weight * (then[2] - back * now[2])
                variance += weight * weight * then[VARIANCE]
                mass += weight
        marks[mark, 0] = x / mass + (marks[0, 0] if mark else 0.0) if mass else np.inf
        marks[mark, 1] = y / mass + (marks[0, 1] if mark else 0.0) if mass else np.inf
        marks[mark, 2] = z / mass + (marks[0, 2] if mark else 0.0) if mass else np.inf
        marks[mark, VARIANCE] = variance / (mass * mass) if mass else np.inf
    figures[ERROR, row] = np.sqrt(marks[0, VARIANCE])

    floor = PACE_SCALE * scene.settings[0].speed ** 2
    x, y, z, variance, mass = 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(size):
        member = scene.members[table.rows[k]]
        if member.speed_variance < np.inf:
            weight = member.weight / (floor + member.speed_variance)
            x, y, z = x + weight * member.vx, y + weight * member.vy, z + weight * member.vz
            variance, mass = variance + weight * weight * member.speed_variance, mass + weight
    scale = 1 / mass if mass else 0.0
    velocity[0], velocity[1], velocity[2] = x * scale, y * scale, z * scale
    figures[SPEED_ERROR, row] = np.sqrt(variance) * scale if mass else np.inf
