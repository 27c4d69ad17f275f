"""The elements of one level at one tick, with what each would cost in each role."""

import math
from typing import Any, NamedTuple

import numpy as np

from stream_agg._compiled import inner, kernel, lean
from stream_agg._engine.elements import Elements
from stream_agg._engine.units.energy.costs import (
    FADING_FOR,
    FADING_FROM,
    FAINT,
    FEWEST_LONERS,
    IMAGINED_LONERS,
    MISFIT,
    MOST_MISFIT,
    PRIOR_WEIGHT,
    SURPLUS,
    UNIT,
    UNSEEN_PARTS,
    UNTYPED,
    UNTYPED_REPORT,
    USUAL_LONERS,
    WARY,
    WARY_COUNT,
)
from stream_agg._engine.units.energy.priors import FIRST_TEMPLATE, LONERS, SEEN, Priors
from stream_agg._engine.units.energy.tables import LevelTables
from stream_agg._engine.units.energy.trails import MARKS
from stream_agg._method.matching import COLUMN

NONE = -1

_MOST_LONERS = 0.9
_LEAST_WEIGHT = 0.02
_LEAST_CLAIM = 0.4  # enough that a rarely seen member still counts towards the size of a template
_LONGEST_ODDS = math.exp(-MOST_MISFIT / MISFIT)
_TIE = 0.999
_TIED = -MISFIT * math.log(_TIE)
_CHOSEN = -1e-12  # the misfit to a choice that holds all of an element's likeliest types

MEMBER = np.dtype(
    [
        ("serial", "i8"),
        ("side", "i8"),  # its affiliation; 0 is unknown
        ("type", "i8"),  # NONE unless one type is likelier than all others
        ("evidence", "f8"),  # from 0, where nothing is known of its type, to 1
        ("weight", "f8"),  # the chance that it is real
        ("claim", "f8"),  # that, or less if it has few reports: how well it fills a slot
        ("vx", "f8"),
        ("vy", "f8"),
        ("vz", "f8"),
        ("speed_variance", "f8"),
        ("alone", "f8"),  # its cost in no unit
        ("untyped", "f8"),  # its cost in a unit with no template
        ("surplus", "f8"),  # its cost in a unit whose template has no slot for it
        ("lone_odds", "f8"),  # how often its type is in no unit
        ("confidence", "f8"),
        ("age", "f8"),  # the seconds since it was last seen; for a unit, its members' mean
        ("faded", "f8"),  # from 0 to 1
        # A track of reports of a whole unit is an element too, though it takes no slot.
        ("report", "i8"),  # its row in `Scene.reported`, or NONE for any other element
        ("observation", "i8"),  # shared by those that one observer tells apart, or NONE
        # A cluster is a linked list through `next`, from its `leader`.
        ("leader", "i8"),
        ("next", "i8"),
        ("unit", "i8"),  # its unit's row, or NONE
        ("former", "i8"),  # the same at the last tick
        ("known", "i8"),  # its own row at the last tick, or NONE
        # Corrections
        ("home", "i8"),  # the unit that it starts the tick in: `former`, unless it is corrected
        ("kin", "i8"),  # how many elements have that home
        ("attached", "i8"),  # whether it must stay there
        ("forced", "i8"),  # the template that its home must have, or NONE
        ("first_barred", "i8"),  # in `Scene.barred`, the elements that it may not be with
        ("end_barred", "i8"),
        # How it keeps with its unit: the first two last, and the rest are sums over `mates`.
        ("loyalty", "f8"),  # like a bond, but it lasts as long as things are held
        ("bond", "f8"),
        ("mates", "f8"),
        ("held", "f8"),
        ("pace", "f8"),
        ("drift", "f8"),
        ("left_behind", "f8"),  # if it has dropped out of a unit, the speed that would redeem it
        # Of its cluster, and kept up to date in the leader:
        ("conflict", "f8"),  # the weighted sum of J over its pairs
        ("searched", "f8"),  # its lowest cost since it was last searched
        ("rivals", "f8"),  # the odds of the clusters that one move would make of it, summed
        ("calm", "i8"),  # how many searches in a row have left it as it is
        ("due", "i8"),  # the ticks until the next
    ]
)

# The rows of `Scene.ages`: a mark's age, its weight, and 1 / (seconds to the next newer mark)².
AGE, WEIGHT, RATE = range(3)


class Scene(NamedTuple):
    settings: np.ndarray
    templates: np.ndarray
    slots: np.ndarray
    choices: np.ndarray
    members: np.ndarray  # MEMBER
    marks: np.ndarray
    ages: np.ndarray
    misfit: np.ndarray  # (n, types + choices): the weight of conflict between element and slot
    floors: np.ndarray  # (n, templates): what an element costs at least, in its best slot or none
    prior_cost: np.ndarray  # each template's own cost
    reported: np.ndarray  # (reports, templates): the same between a whole report and a template
    barred: np.ndarray
    slack: float
    unsteady: float


class SlotTable(NamedTuple):
    """Room to lay one cluster's members out against one template's slots."""

    rows: np.ndarray  # the members
    cost: np.ndarray
    columns: np.ndarray
    chosen: np.ndarray


@lean
def opposed(side: int, other: int) -> bool:
    return side != 0 and other != 0 and side != other


@inner
def new_slot_table(members: int, kinds: int) -> SlotTable:
    return SlotTable(
        np.empty(members, np.int64),
        np.empty((members, kinds + 1)),
        np.empty(kinds + 1, COLUMN),
        np.empty(members, np.int64),
    )


@kernel
def set_scene(
    tables: LevelTables,
    priors: Priors,
    before: np.ndarray,
    times: np.ndarray,
    window_s: float,
    elements: Elements,
    last_seen: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """A `Scene`'s `members`, and its fields from `ages` to `prior_cost`.

    Reports of whole units come last, and have no row in `types`.
    """
    settings, templates, slots, choices, most_alone = tables
    counts, by_type = priors.counts, priors.by_type
    serial, types, reports = elements.serial, elements.types, elements.reports
    velocity, speed_error = elements.velocity, elements.speed_error
    ages = np.empty((3, MARKS))
    for mark in range(MARKS):
        gap = times[mark - 1] - times[mark] if mark and times[mark] > -np.inf else np.inf
        ages[AGE, mark] = times[0] - times[mark]
        ages[WEIGHT, mark] = math.exp(-ages[AGE, mark] / window_s)
        ages[RATE, mark] = 1 / (gap * gap)

    # Each share starts from a few imagined sightings, and has a floor, so that none runs away.
    prior_cost, commonest = np.empty(len(counts) - FIRST_TEMPLATE), 0.0
    for t in range(len(prior_cost)):
        commonest = max(commonest, counts[FIRST_TEMPLATE + t])
    for t in range(len(prior_cost)):
        share = (counts[FIRST_TEMPLATE + t] + 0.1 * commonest + 2) / (1.1 * commonest + 2)
        prior_cost[t] = -PRIOR_WEIGHT * math.log(share)
    share = (counts[LONERS] + 0.02 * counts[SEEN] + 5 * USUAL_LONERS) / (counts[SEEN] + 5)
    alone = settings[0].alone - PRIOR_WEIGHT * math.log(share / USUAL_LONERS)

    count, kinds = types.shape
    members, misfit = np.empty(len(serial), MEMBER), np.empty((len(serial), kinds + len(choices)))
    floors = np.empty((len(serial), len(templates)))
    usual_reports, old = 1e-9, 0
    for i in range(count):
        usual_reports += reports[i] / count
    for i in range(len(serial)):
        member, weight = members[i], min(max(elements.existence[i], _LEAST_WEIGHT), 1.0)
        member.serial, member.side, member.weight = serial[i], elements.affiliation[i], weight
        member.confidence, member.age = elements.confidence[i], max(times[0] - last_seen[i], 0.0)
        moving = speed_error[i] < np.inf
        member.vx = velocity[i, 0] if moving else 0.0
        member.vy = velocity[i, 1] if moving else 0.0
        member.vz = velocity[i, 2] if moving else 0.0
        member.speed_variance = speed_error[i] * speed_error[i]

        while old < len(before) and before[old].serial < serial[i]:
            old += 1
        known = old < len(before) and before[old].serial == serial[i]
        member.known = old if known else NONE
        # A wreck or a decoy leaves its unit, and is too slight to be taken into another.
        stays = known and elements.existence[i] > 0
        member.former = member.home = before[old].unit if stays else NONE
        faded = min(max(member.age / window_s - FADING_FROM, 0.0) / FADING_FOR, 1.0)
        member.faded = faded if member.home != NONE else 0.0
        member.bond = before[old].bond if known else 0.0
        member.loyalty = before[old].loyalty if known else 0.0
        member.left_behind = before[old].left_behind if known else 0.0
        member.attached = member.first_barred = member.end_barred = 0
        member.observation = NONE

        if i < count:
            member.report = NONE
            member.claim = weight * min(
                max(reports[i] / (FAINT * usual_reports), _LEAST_CLAIM), 1.0
            )
            _read_types(member, types[i], misfit[i], by_type, alone)
            if member.type != NONE:
                member.alone = min(member.alone, weight * most_alone[member.type])
        else:
            member.report, member.type, member.evidence = i - count, NONE, 0.0
            member.claim = member.surplus = member.lone_odds = 0.0
            member.alone, member.untyped = UNIT + UNSEEN_PARTS, UNTYPED_REPORT
            for t in range(kinds):
                misfit[i, t] = MOST_MISFIT
        set_floors(member, misfit[i], templates, slots, choices, floors[i])
    return members, ages, misfit, floors, prior_cost


@lean
def set_floors(
    member: Any,
    misfit: np.ndarray,
    templates: np.ndarray,
    slots: np.ndarray,
    choices: np.ndarray,
    floors: np.ndarray,
) -> None:
    """One element's floors and its misfits to choices, from those to single types."""
    kinds = choices.shape[1]
    for c in range(len(choices)):
        inside, outside = MOST_MISFIT, MOST_MISFIT
        for t in range(kinds):
            inside = min(inside, misfit[t] if choices[c, t] else inside)
            outside = min(outside, outside if choices[c, t] else misfit[t])
        misfit[kinds + c] = _CHOSEN if inside == 0 and outside > _TIED else inside
    for t in range(len(templates)):
        least = np.inf
        for c in range(templates[t].start, templates[t].start + templates[t].kinds):
            least = min(least, misfit[slots[c].type] - slots[c].empty)
        floors[t] = min(member.claim * least, member.surplus)


@lean
def supports(scene: Scene, i: int, column: int) -> bool:
    """Whether an element is of a slot's type, and not only may be."""
    return scene.members[i].type == column or scene.misfit[i, column] == _CHOSEN


@lean
def _read_types(
    member: Any, types: np.ndarray, misfit: np.ndarray, by_type: np.ndarray, alone: float
) -> None:
    likeliest, top, second, total, lone = NONE, 0.0, 0.0, 0.0, 0.0
    like_it, loners, bottom = 0.0, 0.0, 1.0
    for t in range(len(types)):
        total, bottom = total + types[t], min(bottom, types[t])
        like_it += types[t] * (by_type[LONERS, t] + IMAGINED_LONERS / len(types))
        loners += by_type[LONERS, t] + IMAGINED_LONERS / len(types)
        lone += (
            types[t] * (by_type[LONERS, t] + WARY_COUNT * WARY) / (by_type[SEEN, t] + WARY_COUNT)
        )
        if types[t] > top:
            likeliest, top, second = t, types[t], top
        elif types[t] > second:
            second = types[t]
    # What the probabilities leave over is the chance of being none of the types.
    best = max(top, 1 - total)
    for t in range(len(types)):
        odds = types[t] / best
        misfit[t] = -MISFIT * math.log(odds) if odds > _LONGEST_ODDS else MOST_MISFIT
    member.type = likeliest if _TIE * top > second and top == best else NONE
    member.evidence = (top - bottom * (len(types) > 1)) / best
    lone = min(lone + max(1 - total, 0.0) * _MOST_LONERS, _MOST_LONERS)
    member.lone_odds = max(lone - FEWEST_LONERS, 0.0) / (1 - lone)
    # The more types it rules out, the less likely it is to suit a slot by chance, unless the lone
    # things about are of just that type.
    rarity = min(top * len(types), loners / max(like_it, 1e-9))
    member.alone = member.weight * (alone + math.log(max(rarity, 1.0)))
    member.untyped = member.weight * UNTYPED
    member.surplus = member.weight * member.claim * SURPLUS
