"""A vehicle's type, with its belief and plausibility by Dempster's rule.

The frame is coarsened to five atoms: the three likeliest types, the rest of their class, and all
else. So 100 types cost 2^5, and figures are exact while reports single out at most three types.

A sensor's reports are not independent, for it repeats its mistakes. They are averaged, the average
counts a bounded number of times, and the result is discounted before it meets other sensors'.
"""

from typing import NamedTuple

import numpy as np

from stream_agg._compiled import inlined, inner, kernel, lean
from stream_agg._compiled.lanes import WIDTH, lanes, read, total, write
from stream_agg._compiled.memory import prefetch
from stream_agg._engine.vehicles.classification.evidence import FOCAL_SETS
from stream_agg._engine.vehicles.store.records import (
    AHEAD,
    MEMORY_SLOTS,
    NONE,
    OUTLINE_SIZE,
    TALLY,
    USUAL_MEMORY_SIZE,
    Record,
)

LEADERS = 3
_CLASS_REST, _ALL_ELSE = 1 << LEADERS, 2 << LEADERS
_SUBSETS = 4 << LEADERS
_ANYTHING = _SUBSETS - 1
_MOST_REPEATS = 12
_LEAST_DOUBT = 0.02  # what repeats from one sensor leave to "anything"
_TIE = 0.999
_ROUNDING = 1e-9
_HINTS = 256  # where to look for a tally; two that share a hint are only kept in more parts
_VECTORS = _SUBSETS // WIDTH

# A body of evidence is kept as commonalities: for each set of atoms, the mass of its supersets.
_SUBSETS_OF = np.array([[float(a & b == b) for b in range(_SUBSETS)] for a in range(_SUBSETS)])
# The belief in a is the sum of these times the commonalities, by inclusion and exclusion.
_BELIEF = np.array(
    [
        [(-1.0) ** b.bit_count() * -float(a & b != 0) for b in range(_SUBSETS)]
        for a in range(_SUBSETS)
    ]
)
_WINDOW_TALLY = np.dtype([*TALLY.descr, ("recent", "f8")])  # `count` is of those before it

VERDICT = np.dtype(
    [
        ("type", "i8"),  # a type's index, then a class's after the types; or NONE
        ("belief", "f8"),
        ("plausibility", "f8"),
        ("conflict", "f8"),
        ("leader", "i8", LEADERS),
        ("leader_belief", "f8", LEADERS),
        ("leader_plausibility", "f8", LEADERS),
    ]
)


class TypeFrame(NamedTuple):
    masses: np.ndarray  # (kinds, FOCAL_SETS)
    sets: np.ndarray  # (kinds, FOCAL_SETS, types)
    sizes: np.ndarray  # (kinds, FOCAL_SETS)
    classes: np.ndarray  # (classes, types), smallest first


@lean
def _name_leaders(types: np.ndarray, which: int, classes: np.ndarray, verdict: Record) -> None:
    """The likeliest types; and the first of them, or the smallest class that holds a tie."""
    count = types.shape[1]
    for rank in range(LEADERS):
        best = NONE
        for name in range(count):
            taken = False
            for above in range(rank):
                taken |= verdict.leader[above] == name
            if not taken and (best == NONE or types[which, name] > types[which, best]):
                best = name
        verdict.leader[rank] = best
    verdict.type = verdict.leader[0]
    tie = _TIE * types[which, verdict.leader[0]]
    if count > 1 and types[which, verdict.leader[1]] >= tie:
        verdict.type = NONE
        for group in range(len(classes) - 1, -1, -1):
            holds, size = True, 0
            for name in range(count):
                holds &= classes[group, name] or types[which, name] < tie
                size += classes[group, name]
            if holds and size < count:
                verdict.type = count + group


@lean
def _coarsen(frame: TypeFrame, kind: int, focal: int, verdict: Record) -> int:
    """The atoms that a focal set touches."""
    atoms, others, group = 0, frame.sizes[kind, focal], verdict.type - frame.sets.shape[2]
    in_class = 0
    if group >= 0:
        for name in range(frame.sets.shape[2]):
            in_class += frame.sets[kind, focal, name] and frame.classes[group, name]
    for rank in range(LEADERS):
        name = verdict.leader[rank]
        if name != NONE and frame.sets[kind, focal, name]:
            atoms |= 1 << rank
            others -= 1
            in_class -= group >= 0 and frame.classes[group, name]
    return atoms | (_CLASS_REST if in_class else 0) | (_ALL_ELSE if others > in_class else 0)


@lean
def _commonality(frame: TypeFrame, kind: int, verdict: Record, common: np.ndarray) -> float:
    """Fill in one report's. Returns the conflict that it would have with itself."""
    rest, own, packed, focals = 1.0, 0.0, 0, 0
    while focals < FOCAL_SETS and frame.masses[kind, focals]:
        weight, atoms = frame.masses[kind, focals], _coarsen(frame, kind, focals, verdict)
        for earlier in range(focals):
            if (packed >> 5 * earlier) & atoms == 0:
                own += 2 * weight * frame.masses[kind, earlier]
        packed |= atoms << 5 * focals
        rest, focals = rest - weight, focals + 1
    _fill(common, max(rest, 0.0))
    for focal in range(focals):
        _add(common, frame.masses[kind, focal], _SUBSETS_OF, packed >> 5 * focal & _ANYTHING)
    return own


@inlined
def _fill(values: np.ndarray, value: float) -> None:
    for at in range(_VECTORS):
        write(values, at, lanes(value, value, value, value))


@inlined
def _add(values: np.ndarray, weight: float, table: np.ndarray, row: int) -> None:
    for at in range(_VECTORS):
        write(values, at, read(values, at) + weight * read(table, row * _VECTORS + at))


@inlined
def _belief(common: np.ndarray, atoms: int) -> float:
    """The mass of the subsets of these atoms, but for the empty one."""
    even = odd = lanes(0.0, 0.0, 0.0, 0.0)  # two sums, so that neither waits for the other
    for at in range(0, _VECTORS, 2):
        even = even + read(common, at) * read(_BELIEF, atoms * _VECTORS + at)
        odd = odd + read(common, at + 1) * read(_BELIEF, atoms * _VECTORS + at + 1)
    return max(total(even + odd), 0.0)


@lean
def _combine_sensor(common: np.ndarray, reports: float, combined: np.ndarray) -> None:
    """`common` is summed over the sensor's reports. Dempster's rule multiplies commonalities."""
    doubt = max(min(common[_ANYTHING] / reports, _LEAST_DOUBT), 0.0 if reports == 1 else 1e-3)
    repeats, scale, one = min(int(reports), _MOST_REPEATS), 1.0 / reports, lanes(1.0, 1.0, 1.0, 1.0)
    for at in range(_VECTORS):
        once = read(common, at) * scale
        twice = once * once
        fourfold = twice * twice
        power = (once if repeats & 1 else one) * (twice if repeats & 2 else one)
        power = power * (fourfold if repeats & 4 else one)
        write(common, at, power * (fourfold * fourfold if repeats & 8 else one))
    _normalise(common, 1.0)
    discount = max(doubt - common[_ANYTHING], 0.0) / (1 - min(common[_ANYTHING], doubt))
    for at in range(_VECTORS):
        write(combined, at, read(combined, at) * ((1 - discount) * read(common, at) + discount))
    combined[0] = 0.0  # no rule reads the empty set's, which would grow without bound
    _normalise(combined, 0.0)


@inlined
def _normalise(common: np.ndarray, in_total_conflict: float) -> None:
    """Share out the mass of the empty set."""
    rest = _belief(common, _ANYTHING)
    if rest == 0:
        _fill(common, in_total_conflict)
        return
    scale = 1 / rest
    for at in range(_VECTORS):
        write(common, at, read(common, at) * scale)


@inlined
def _count(tallies: np.ndarray, used: int, hints: np.ndarray, sensor: int, kind: int) -> int:
    """The tally of this sensor and kind, which is `used` if it is new."""
    slot = hints[(kind + 7 * sensor) & (_HINTS - 1)]
    if slot < used and tallies[slot].kind == kind and tallies[slot].sensor == sensor:
        return slot
    hints[(kind + 7 * sensor) & (_HINTS - 1)] = used
    tally = tallies[used]
    tally.sensor, tally.kind, tally.count, tally.recent = sensor, kind, 0.0, 0.0
    return used


@lean
def _mean_conflict(common: np.ndarray, reports: float, own: float) -> float:
    """Dempster's conflict between two reports, averaged over all pairs, from their sums."""
    for at in range(_VECTORS):
        write(common, at, read(common, at) * read(common, at))
    conflict = common[0] - _belief(common, _ANYTHING) - own
    return conflict / (reports * (reports - 1)) if reports > 1 and conflict > _ROUNDING else 0.0


@lean
def _read_off(common: np.ndarray, classes: np.ndarray, verdict: Record) -> None:
    group, atoms, best = verdict.type - classes.shape[1], _CLASS_REST, 0
    for rank in range(LEADERS):
        verdict.leader_belief[rank] = _belief(common, 1 << rank)
        verdict.leader_plausibility[rank] = common[1 << rank]
        if verdict.leader[rank] == NONE:
            continue
        if group >= 0 and classes[group, verdict.leader[rank]]:
            atoms |= 1 << rank
        # Counting repeats for less can put another of the leaders first.
        if verdict.leader_plausibility[rank] * _TIE > verdict.leader_plausibility[best]:
            best = rank
    if verdict.type == NONE:
        verdict.belief, verdict.plausibility = 0.0, 1.0
    elif group < 0:
        verdict.type, verdict.belief = verdict.leader[best], verdict.leader_belief[best]
        verdict.plausibility = verdict.leader_plausibility[best]
    else:
        verdict.belief = _belief(common, atoms)
        verdict.plausibility = max(1 - _belief(common, _ANYTHING & ~atoms), verdict.belief)


@inner
def recall_types(
    memory: np.ndarray, bases: np.ndarray, tracks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """These tracks' tallies of plots that left the window, end to end, and where each's end."""
    past, ends = np.empty(len(tracks) * MEMORY_SLOTS, TALLY), np.empty(len(tracks), np.int64)
    count = 0
    for i in range(len(tracks)):
        later = tracks[min(i + AHEAD, len(tracks) - 1)]
        prefetch(memory, later, USUAL_MEMORY_SIZE)
        prefetch(bases, later, OUTLINE_SIZE)
        for slot in range(MEMORY_SLOTS if bases[tracks[i]].reports else 0):
            if not memory[tracks[i], slot].count:
                break  # they fill from the first
            past[count], count = memory[tracks[i], slot], count + 1
        ends[i] = count
    kept = np.empty(count, TALLY)
    for at in range(count):
        kept[at] = past[at]
    return kept, ends


@kernel
def judge_types(
    frame: TypeFrame,
    types: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    members: np.ndarray,
    past: np.ndarray,
    past_ends: np.ndarray,
) -> np.ndarray:
    """A verdict for each row of `types`, from its members and what `recall_types` gave."""
    tallies = np.empty(len(members) + MEMORY_SLOTS, _WINDOW_TALLY)
    verdicts, hints = np.empty(len(types), VERDICT), np.zeros(_HINTS, np.int64)
    report, sensor = np.empty(_SUBSETS), np.empty(_SUBSETS)
    window, combined = np.empty(_SUBSETS), np.empty(_SUBSETS)
    for i in range(len(types)):
        verdict, ahead = verdicts[i], min(i + 2, len(types) - 1)
        prefetch(members, starts[ahead], int(sizes[ahead]) * members.itemsize)
        _name_leaders(types, i, frame.classes, verdict)
        used = 0
        for at in range(starts[i], starts[i] + int(sizes[i])):
            if members[at].kind:
                slot = _count(tallies, used, hints, members[at].sensor, members[at].kind)
                tallies[slot].recent, used = tallies[slot].recent + 1, max(used, slot + 1)
        for at in range(past_ends[i - 1] if i else 0, past_ends[i]):
            slot = _count(tallies, used, hints, past[at].sensor, past[at].kind)
            tallies[slot].count, used = tallies[slot].count + past[at].count, max(used, slot + 1)
        _fill(window, 0.0)
        _fill(combined, 1.0)
        recent = own = 0.0
        for first in range(used):
            if tallies[first].count + tallies[first].recent == 0:
                continue
            _fill(sensor, 0.0)
            reports = 0.0
            for slot in range(first, used):
                tally = tallies[slot]
                if tally.sensor == tallies[first].sensor:
                    own += tally.recent * _commonality(frame, tally.kind, verdict, report)
                    _add(sensor, tally.count + tally.recent, report, 0)
                    _add(window, tally.recent, report, 0)
                    reports, recent = reports + tally.count + tally.recent, recent + tally.recent
                    tally.count = tally.recent = 0.0
            _combine_sensor(sensor, reports, combined)
        verdict.conflict = _mean_conflict(window, recent, own)
        _normalise(combined, 1.0)
        _read_off(combined, frame.classes, verdict)
    return verdicts
