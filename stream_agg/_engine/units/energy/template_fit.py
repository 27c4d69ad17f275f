"""Steps 3 and 6: what a cluster's members cost under each template, and how well they fit."""

import numpy as np

from stream_agg._compiled import inlined, lean
from stream_agg._engine.units.energy.costs import DISOBEY, FORCED, UNSEEN_PARTS
from stream_agg._engine.units.energy.scene import NONE, Scene, SlotTable, opposed, supports
from stream_agg._method.matching import NO_SLOT, match_slots


@lean
def lay_out(scene: Scene, table: SlotTable, leader: int) -> int:
    """Put a cluster's members in the table, and return their number."""
    size, i = 0, leader
    while i != NONE:
        table.rows[size] = i
        size += 1
        i = scene.members[i].next
    return size


@lean
def template_cost(scene: Scene, table: SlotTable, count: int, index: int) -> float:
    """The cost of empty slots, surplus members and doubtful types for the first `count` rows.

    The table is left holding each member's slot.
    """
    template = scene.templates[index]
    base = scene.prior_cost[index] + scene.settings[0].missing * template.size
    base += np.inf if template.proxy and count > 1 else 0.0
    for k in range(count):
        i = table.rows[k]
        member = scene.members[i]
        base += member.surplus if member.report == NONE else scene.reported[member.report, index]
        for c in range(template.kinds):
            slot = scene.slots[template.start + c]
            misfit = scene.misfit[i, slot.type]
            table.cost[k, c] = member.claim * (misfit - slot.empty) - member.surplus
    for c in range(template.kinds):
        table.columns[c].room = scene.slots[template.start + c].count
    return base + match_slots(table.cost, count, template.kinds, table.columns, table.chosen)


@inlined
def least_cost(scene: Scene, table: SlotTable, count: int, index: int) -> float:
    """A bound just below `template_cost`: as if no two members wanted the same slot."""
    template = scene.templates[index]
    size, bound = template.most, scene.prior_cost[index] - 1e-9
    bound += scene.settings[0].missing * template.size
    for k in range(count):
        bound += scene.floors[table.rows[k], index]
    if count <= size:
        return bound
    least_loss = np.inf
    for k in range(count):
        i = table.rows[k]
        least_loss = min(least_loss, scene.members[i].surplus - scene.floors[i, index])
    return bound + (count - size) * least_loss


@lean
def best_template(scene: Scene, table: SlotTable, count: int) -> tuple[int, float]:
    """The cheapest template for the first `count` rows, or NONE if none beats having none."""
    best, least = NONE, 0.0
    for k in range(count):
        least += scene.members[table.rows[k]].untyped
    # The most promising goes first, and usually rules out all the others.
    first, lowest, runner_up = NONE, least, least
    for index in range(len(scene.templates)):
        bound = least_cost(scene, table, count, index)
        runner_up = min(runner_up, max(lowest, bound))
        first, lowest = index if bound < lowest else first, min(lowest, bound)
    cost = template_cost(scene, table, count, first) if first != NONE else least
    if cost < least:
        best, least = first, cost
    for index in range(len(scene.templates) if runner_up < least else 0):
        if index != first and least_cost(scene, table, count, index) < least:
            cost = template_cost(scene, table, count, index)
            if cost < least or (cost == least and index < best):
                best, least = index, cost
    return best, least


@lean
def cluster_cost(
    scene: Scene, table: SlotTable, count: int, conflict: float, limit: float
) -> tuple[float, float]:
    """One cluster's share of the energy, and the template's part of that.

    `conflict` is the weighted sum of J over its pairs. A cost above `limit` may be understated,
    though never to below `limit`.
    """
    mass, side, parts, corrected = 0.0, 0, 0, False
    for k in range(count):
        member = scene.members[table.rows[k]]
        if opposed(side, member.side):
            return np.inf, np.inf
        mass, side = mass + member.weight, max(side, member.side)
        parts += int(member.report == NONE)
        corrected |= member.attached != 0 or member.forced != NONE
    disobeyed, forced = _corrections(scene, table, count) if corrected else (0.0, NONE)
    if count <= 1:
        return disobeyed + scene.members[table.rows[0]].alone if count else 0.0, 0.0
    # The conflict is divided as in Eq. 4.
    cost = disobeyed + scene.settings[0].unit + conflict / mass
    if cost >= limit:
        return cost, 0.0
    if not parts:
        misfit = np.inf
        for index in range(len(scene.templates)):
            misfit = min(misfit, UNSEEN_PARTS + reported_cost(scene, table, count, index))
    elif scene.settings[0].templates_count:
        misfit = best_template(scene, table, count)[1]
        if forced != NONE:
            misfit = min(template_cost(scene, table, count, forced), misfit + FORCED)
    else:
        misfit = 0.0
    return cost + misfit, misfit


@lean
def reported_cost(scene: Scene, table: SlotTable, count: int, index: int) -> float:
    """What the reports of the whole unit have against a template."""
    cost = 0.0
    for k in range(count):
        report = scene.members[table.rows[k]].report
        cost += scene.reported[report, index] if report != NONE else 0.0
    return cost


@lean
def _corrections(scene: Scene, table: SlotTable, count: int) -> tuple[float, int]:
    """The cost of the attachments that a cluster breaks, and the template that it must have.

    A cluster is the unit that a correction names if it has over half of that unit's members.
    """
    cost, forced = 0.0, NONE
    for k in range(count):
        member, kin = scene.members[table.rows[k]], 0
        for m in range(count):
            other = scene.members[table.rows[m]]
            kin += other.home == member.home
            if member.attached and other.attached and other.home != member.home:
                cost += DISOBEY
        if 2 * kin <= member.kin:
            cost += DISOBEY * member.attached
        elif member.forced != NONE:
            forced = member.forced
    return cost, forced


@lean
def fit(scene: Scene, table: SlotTable, count: int, index: int) -> float:
    """π of Eq. 19. As in the paper, a member supports a slot's type only if it is of that type."""
    template = scene.templates[index]
    worst, parts = 1.0, 0
    if template.overlap:
        template_cost(scene, table, count, index)
    for k in range(count):
        parts += scene.members[table.rows[k]].report == NONE
    for c in range(template.kinds):
        slot = scene.slots[template.start + c]
        support = 0
        for k in range(count):
            i, held = table.rows[k], slot.type
            if template.overlap and table.chosen[k] != NO_SLOT:  # it counts in one slot only
                held = scene.slots[template.start + table.chosen[k]].type
            elsewhere = held != slot.type and supports(scene, i, held)
            support += int(supports(scene, i, slot.type) and not elsewhere)
        if slot.most:
            worst = min(worst, _ratio(support, slot.least, slot.most))  # Eq. 20, 21
    return (worst + _ratio(parts, template.size, template.most)) / 2  # Eq. 22


@lean
def _ratio(count: int, least: int, most: int) -> float:
    """The smaller over the larger, of a count and the nearest number in a range."""
    return count / least if count < least else most / max(count, most)
