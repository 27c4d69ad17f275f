"""A vehicle's type, with its belief and plausibility by Dempster's rule.

The frame is coarsened to five atoms: the three likeliest types, the rest of their class, and all
else. So 100 types cost 2^5, and figures are exact while reports single out at most three types.

A sensor's reports are not independent, for it repeats its mistakes. They are averaged, the average
counts a bounded number of times, and the result is discounted before it meets other sensors'.
"""

from typing import NamedTuple

import numpy as np

from stream_agg._compiled import inner, kernel, lean
from stream_agg._engine.vehicles.classification.evidence import FOCAL_SETS
from stream_agg._engine.vehicles.store.records import MEMORY_SLOTS, NONE, TALLY, Record

LEADERS = 3
_CLASS_REST, _ALL_ELSE = 1 << LEADERS, 2 << LEADERS
_SUBSETS = 4 << LEADERS
_ANYTHING = _SUBSETS - 1
_MOST_REPEATS = 12
_LEAST_DOUBT = 0.02  # what repeats from one sensor leave to "anything"
_TIE = 0.999
_SEARCHED = 32  # tallies that are looked through for an equal one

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
def _add(frame: TypeFrame, entry: Record, verdict: Record, mass: np.ndarray) -> float:
    """Add a tally's masses. Returns the conflict that its reports would have with themselves."""
    rest, own, packed = 1.0, 0.0, 0
    for focal in range(FOCAL_SETS):
        weight = frame.masses[entry.kind, focal]
        if weight == 0:
            break
        atoms = _coarsen(frame, entry.kind, focal, verdict)
        for earlier in range(focal):
            if (packed >> 5 * earlier) & atoms == 0:
                own += 2 * weight * frame.masses[entry.kind, earlier]
        packed |= atoms << 5 * focal
        mass[atoms] += entry.count * weight
        rest -= weight
    mass[_ANYTHING] += entry.count * max(rest, 0.0)
    return entry.count * own


@lean
def _transform_four(values: np.ndarray, sign: float, at: int, stride: int) -> None:
    both = sign * values[at + 3 * stride]
    one, other = values[at + stride] + both, values[at + 2 * stride]
    values[at] += sign * (one + other)
    values[at + stride], values[at + 2 * stride] = one, other + both


@lean
def _transform(values: np.ndarray, sign: float) -> None:
    """Masses to commonalities (+1), or back (-1). Dempster's rule multiplies commonalities."""
    # Two atoms at a time, with strides that the compiler knows.
    for a in range(0, _SUBSETS, 4):
        _transform_four(values, sign, a, 1)
    for a in range(4):
        _transform_four(values, sign, a, 4)
        _transform_four(values, sign, a + 16, 4)
    for a in range(16):
        values[a] += sign * values[a + 16]


@lean
def _to_masses(values: np.ndarray) -> None:
    _transform(values, -1.0)
    values[0] = total = 0.0
    for subset in range(1, _SUBSETS):
        values[subset] = max(values[subset], 0.0)
        total += values[subset]
    if total == 0:
        values[_ANYTHING] = total = 1.0
    scale = 1 / total
    for subset in range(_SUBSETS):
        values[subset] *= scale


@lean
def _combine_sensor(mass: np.ndarray, reports: float, combined: np.ndarray) -> None:
    doubt = max(min(mass[_ANYTHING] / reports, _LEAST_DOUBT), 0.0 if reports == 1 else 1e-3)
    _transform(mass, 1.0)
    repeats, scale = min(int(reports), _MOST_REPEATS), 1.0 / reports
    for subset in range(_SUBSETS):
        once = mass[subset] * scale
        twice = once * once
        fourfold = twice * twice
        power = (once if repeats & 1 else 1.0) * (twice if repeats & 2 else 1.0)
        power *= (fourfold if repeats & 4 else 1.0) * (fourfold * fourfold if repeats & 8 else 1.0)
        mass[subset] = power
    _to_masses(mass)
    discount = max(doubt - mass[_ANYTHING], 0.0) / (1 - min(mass[_ANYTHING], doubt))
    _transform(mass, 1.0)
    largest = 1e-300
    for subset in range(1, _SUBSETS):
        combined[subset] *= (1 - discount) * mass[subset] + discount
        largest = max(largest, combined[subset])
    scale = 1 / largest
    for subset in range(1, _SUBSETS):
        combined[subset] *= scale


@lean
def _count(tallies: np.ndarray, used: int, sensor: int, kind: int, count: float) -> int:
    for slot in range(min(used, _SEARCHED)):
        if tallies[slot].kind == kind and tallies[slot].sensor == sensor:
            tallies[slot].count += count
            return used
    tallies[used].sensor, tallies[used].kind, tallies[used].count = sensor, kind, count
    return used + 1


@lean
def _mean_conflict(
    frame: TypeFrame, tallies: np.ndarray, used: int, verdict: Record, mass: np.ndarray
) -> float:
    """Dempster's conflict between two of the tallied reports, averaged over all pairs."""
    for subset in range(_SUBSETS):
        mass[subset] = 0.0
    conflict = reports = 0.0
    for slot in range(used):
        conflict -= _add(frame, tallies[slot], verdict, mass)
        reports += tallies[slot].count
    for one in range(1, _ANYTHING):
        other = outside = _ANYTHING & ~one if mass[one] else 0
        while other:  # every subset of what is outside
            conflict += mass[one] * mass[other]
            other = (other - 1) & outside
    return max(conflict, 0.0) / (reports * (reports - 1)) if reports > 1 else 0.0


@lean
def _read_off(mass: np.ndarray, classes: np.ndarray, verdict: Record) -> None:
    group, atoms, best = verdict.type - classes.shape[1], _CLASS_REST, 0
    for rank in range(LEADERS):
        verdict.leader_belief[rank] = mass[1 << rank]
        verdict.leader_plausibility[rank] = 0.0
        for subset in range(_SUBSETS):
            verdict.leader_plausibility[rank] += mass[subset] * (subset >> rank & 1)
        if verdict.leader[rank] == NONE:
            continue
        if group >= 0 and classes[group, verdict.leader[rank]]:
            atoms |= 1 << rank
        # Counting repeats for less can put another of the leaders first.
        if verdict.leader_plausibility[rank] * _TIE > verdict.leader_plausibility[best]:
            best = rank
    if verdict.type == NONE:
        verdict.belief, verdict.plausibility = 0.0, 1.0
        return
    if group < 0:
        verdict.type, atoms = verdict.leader[best], 1 << best
    verdict.belief = verdict.plausibility = 0.0
    for subset in range(1, _SUBSETS):
        verdict.belief += 0.0 if subset & ~atoms else mass[subset]
        verdict.plausibility += mass[subset] if subset & atoms else 0.0


@inner
def recall_types(
    memory: np.ndarray, bases: np.ndarray, tracks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """These tracks' tallies of plots that left the window, end to end, and where each's end."""
    past, ends = np.empty(len(tracks) * MEMORY_SLOTS, TALLY), np.empty(len(tracks), np.int64)
    count = 0
    for i in range(len(tracks)):
        for slot in range(MEMORY_SLOTS if bases[tracks[i]].reports else 0):
            if memory[tracks[i], slot].count:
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
    tallies, verdicts = np.empty(len(members) + MEMORY_SLOTS, TALLY), np.empty(len(types), VERDICT)
    mass, combined = np.empty(_SUBSETS), np.empty(_SUBSETS)
    for i in range(len(types)):
        verdict = verdicts[i]
        _name_leaders(types, i, frame.classes, verdict)
        used = 0
        for at in range(starts[i], starts[i] + int(sizes[i])):
            if members[at].kind:
                used = _count(tallies, used, members[at].sensor, members[at].kind, 1.0)
        verdict.conflict = _mean_conflict(frame, tallies, used, verdict, mass)
        for at in range(past_ends[i - 1] if i else 0, past_ends[i]):
            used = _count(tallies, used, past[at].sensor, past[at].kind, past[at].count)
        for subset in range(_SUBSETS):
            combined[subset] = 1.0
        for first in range(used):
            if tallies[first].count == 0:
                continue
            for subset in range(_SUBSETS):
                mass[subset] = 0.0
            reports = 0.0
            for slot in range(first, used):
                if tallies[slot].sensor == tallies[first].sensor:
                    _add(frame, tallies[slot], verdict, mass)
                    reports += tallies[slot].count
                    tallies[slot].count = 0.0
            _combine_sensor(mass, reports, combined)
        _to_masses(combined)
        _read_off(combined, frame.classes, verdict)
    return verdicts
