"""Steps 6 and 7: each cluster becomes a unit with a template, and an element of the next level."""

from typing import Any

import numpy as np

from stream_agg._compiled import inner, lean
from stream_agg._engine.elements import Elements
from stream_agg._engine.units.energy.costs import BLUR, PACE_SCALE, PLAUSIBLE, RETYPE
from stream_agg._engine.units.energy.priors import Priors
from stream_agg._engine.units.energy.scene import NONE, Scene, SlotTable, new_slot_table, supports
from stream_agg._engine.units.energy.template_fit import (
    fit,
    lay_out,
    least_cost,
    reported_cost,
    template_cost,
)
from stream_agg._engine.units.energy.trails import MARKS, VARIANCE
from stream_agg._engine.units.lifecycle.confidence import members_right, type_right
from stream_agg._engine.units.lifecycle.identity import name_units, nones
from stream_agg._engine.units.lifecycle.learning import learn
from stream_agg._engine.units.lifecycle.stragglers import are_stragglers, note_stragglers

_NEGLIGIBLE = 12.0  # a template that costs this much more than the best has no chance
_LIKELY = 0.35  # so that a tie of three templates names none
_TRIED = 0.3  # the mean bond with which a unit keeps its template below half strength
_AMPLE_EVIDENCE = 0.5
_CONFLICT_SCALE = 0.1
_REPORT_SAY = 1e-4  # a report of the whole places a unit only where no part does

# The rows of `figures`.
ERROR, SPEED_ERROR, EXISTENCE, LAST_SEEN, REPORTS, CONFIDENCE, MEAN_SEEN = range(7)


@inner
def classify(
    scene: Scene,
    before: np.ndarray,
    next_serial: int,
    time: float,
    element_types: np.ndarray,
    last_seen: np.ndarray,
    reports: np.ndarray,
    priors: Priors,
    tick_s: float,
    window_s: float,
) -> tuple:
    settings, members = scene.settings[0], scene.members
    table = new_slot_table(min(settings.patch, len(members)), settings.kinds)
    is_unit = nones(len(members))
    if not settings.of_units:
        note_stragglers(scene, before)
    for i in range(len(members)):
        if members[i].leader == i and (members[i].next != NONE or _is_unit_of_one(scene, i)):
            is_unit[i] = NONE if are_stragglers(members, i) else 1
    units, successor = name_units(members, is_unit, before, next_serial, time)

    count = len(units)
    serial, side = np.empty(count, np.int64), np.empty(count, np.int64)
    position, velocity = np.empty((count, 3)), np.empty((count, 3))
    types, figures = np.empty((count, len(scene.templates))), np.empty((7, count))
    marks = np.empty((count, MARKS, 4))
    changes = len(before)
    for i in range(len(members)):
        member = members[i]
        former = units[member.unit].former if member.unit != NONE else NONE
        changes += member.known != NONE and member.former != former
    for row in range(count):
        unit, size = units[row], lay_out(scene, table, units[row].leader)
        serial[row], side[row] = unit.serial, 0
        figures[LAST_SEEN, row], figures[REPORTS, row] = -np.inf, 0.0
        mass, pairs, ghosts, one_real, one_will_do = 0.0, 1e-9, 1.0, 0.0, size == 1
        age = 0.0
        for k in range(size):
            i = table.rows[k]
            weight = members[i].weight
            mass, pairs = mass + weight, pairs + weight * mass
            side[row] = max(side[row], members[i].side)
            figures[LAST_SEEN, row] = max(figures[LAST_SEEN, row], last_seen[i])
            figures[REPORTS, row] += reports[i]
            age += weight * members[i].age
            ghosts, one_real = ghosts * (1 - weight), one_real * (1 - weight) + ghosts * weight
            one_will_do |= members[i].report != NONE
        figures[MEAN_SEEN, row] = time - age / mass
        figures[EXISTENCE, row] = 1 - ghosts - (0.0 if one_will_do else one_real)
        unit.conflict = 1 - np.exp(-_CONFLICT_SCALE * members[unit.leader].conflict / pairs)
        standing, unit.size, unit.side = unit.template, size, side[row]
        _choose_template(scene, table, size, unit, types[row])
        unit.right = members_right(scene, table, size, unit, time, window_s)
        unit.right = min(unit.right, figures[EXISTENCE, row])
        figures[CONFIDENCE, row] = unit.right * unit.chance
        _locate(scene, table, size, marks[row], velocity[row], figures, row)
        for axis in range(3):
            position[row, axis] = marks[row, 0, axis]
        changes += 1 if unit.former == NONE else (unit.template != standing) - 1
    learned = learn(scene, units, figures[EXISTENCE], element_types, priors, tick_s / window_s)
    elements = Elements(
        serial,
        position,
        velocity,
        figures[ERROR],
        figures[SPEED_ERROR],
        types,
        figures[EXISTENCE],
        side,
        figures[LAST_SEEN],
        figures[REPORTS],
        figures[CONFIDENCE],
    )
    return units, learned, elements, figures[MEAN_SEEN], marks, successor, changes > 0


@lean
def _is_unit_of_one(scene: Scene, i: int) -> bool:
    member = scene.members[i]
    found = member.report != NONE or member.attached != 0
    for t in range(len(scene.templates)):
        template = scene.templates[t]
        for c in range(template.start, template.start + template.kinds * (template.size == 1)):
            found |= scene.slots[c].least > 0 and supports(scene, i, scene.slots[c].type)
    return found


@lean
def _choose_template(
    scene: Scene, table: SlotTable, size: int, unit: Any, chances: np.ndarray
) -> None:
    """Set the unit's template, fit and chance. `chances` gets each template's probability."""
    untyped, parts, bond = 0.0, 0, 0.0
    for k in range(size):
        untyped += scene.members[table.rows[k]].untyped
        parts += scene.members[table.rows[k]].report == NONE
        bond += scene.members[table.rows[k]].bond / size
    best, least, lowest = NONE, untyped, untyped
    if parts and unit.favourite != NONE:
        lowest = min(lowest, template_cost(scene, table, size, unit.favourite))
    for t in range(len(chances)):
        if not parts:
            chances[t] = reported_cost(scene, table, size, t)
        elif least_cost(scene, table, size, t) < lowest + _NEGLIGIBLE:
            chances[t] = template_cost(scene, table, size, t)
        else:
            chances[t] = np.inf
        lowest = min(lowest, chances[t])
        cost = chances[t] - (RETYPE if t == unit.favourite else 0.0)
        if cost < least - 1e-9:
            best, least = t, cost
    total = np.exp(lowest - untyped)
    for t in range(len(chances)):
        chances[t] = np.exp(lowest - chances[t]) if chances[t] < lowest + _NEGLIGIBLE else 0.0
        total += chances[t]
    # What has no type supports none, however well the numbers suit a template.
    evidence = _evidence(scene, table, size, best) if parts == size and best != NONE else 1.0
    unit.evidence = min(evidence / _AMPLE_EVIDENCE, 1.0)
    for t in range(len(chances)):
        chances[t] += (1 - unit.evidence) * (total / len(chances) - chances[t])
        chances[t] /= total

    kept, unit.favourite = unit.template == best and bond > _TRIED, best
    unit.template, unit.fit, unit.chance = NONE, 0.0, 1.0
    if unit.forced != NONE:
        unit.template, unit.fit = unit.forced, fit(scene, table, size, unit.forced)
        for t in range(len(chances)):
            chances[t] = t == unit.forced
    elif best != NONE and chances[best] >= _LIKELY and unit.evidence > 0:
        reported = parts < size and reported_cost(scene, table, size, best) < PLAUSIBLE
        if reported or _resembles(scene, table, size, best, kept):
            unit.fit = fit(scene, table, size, best)
            if reported or unit.fit * (1 + scene.settings[0].wear) >= scene.settings[0].min_fit:
                unit.template, unit.chance = best, min(type_right(chances[best]), unit.evidence)


@lean
def _evidence(scene: Scene, table: SlotTable, size: int, index: int) -> float:
    """The share of the members of whose type something is known, or that a slot takes anyway."""
    template, known, mass = scene.templates[index], 0.0, 0.0
    for k in range(size):
        member, own = scene.members[table.rows[k]], scene.members[table.rows[k]].evidence
        for c in range(template.start, template.start + template.kinds * (own < 1)):
            own = 1.0 if scene.misfit[table.rows[k], scene.slots[c].type] < 0 else own
        known, mass = known + member.weight * own, mass + member.weight
    return known / mass


@lean
def _resembles(scene: Scene, table: SlotTable, size: int, index: int, kept: bool) -> bool:
    """Whether the members with a slot outweigh those without, and half of the empty slots.

    π cannot tell: it gives ½ to any cluster of the right size, whatever its types. To be given a
    template, rather than keep it, a unit must also fill half of the slots.
    """
    template = scene.templates[index]
    template_cost(scene, table, size, index)
    filled, extra, surplus = 0, 0, 0.0
    for k in range(size):
        i, slot = table.rows[k], table.chosen[k]
        if slot != NONE and scene.misfit[i, scene.slots[template.start + slot].type] < PLAUSIBLE:
            filled += 1
            extra += int(scene.slots[template.start + slot].empty == 0)
        elif scene.members[i].report == NONE:
            surplus += scene.members[i].weight
    wanted, lenience = template.size + extra, 1 + scene.settings[0].wear
    return filled >= surplus + (wanted - filled) / (2 * lenience) and (
        kept or 2 * lenience * filled >= wanted
    )


@lean
def _say(member: Any) -> float:
    return member.weight if member.report == NONE else _REPORT_SAY


@lean
def _coasted(scene: Scene, i: int) -> float:
    """A report's mark has the variance of its own time. This is what has been added since."""
    member = scene.members[i]
    if member.report == NONE:
        return 0.0
    return member.age**2 * min(member.speed_variance, 0.25 * scene.settings[0].speed ** 2)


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
                weight = _say(scene.members[i]) / (1 + min(now[VARIANCE] * per_span, 1e6))
                # Earlier marks average how far each has come, so that a newcomer shifts nothing.
                back = 1.0 if mark else 0.0
                x += weight * (then[0] - back * now[0])
                y += weight * (then[1] - back * now[1])
                z += weight * (then[2] - back * now[2])
                variance += weight * weight * (then[VARIANCE] + _coasted(scene, i))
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
            weight = _say(member) / (floor + member.speed_variance)
            x, y, z = x + weight * member.vx, y + weight * member.vy, z + weight * member.vz
            variance, mass = variance + weight * weight * member.speed_variance, mass + weight
    scale = 1 / mass if mass else 0.0
    velocity[0], velocity[1], velocity[2] = x * scale, y * scale, z * scale
    figures[SPEED_ERROR, row] = np.sqrt(variance) * scale if mass else np.inf
