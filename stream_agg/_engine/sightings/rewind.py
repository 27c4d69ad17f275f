"""Goes back to where a neighbourhood may have gone wrong, and deals its sightings out again.

A wrong guess at a turn slips a whole column by one, which no exchange between two groups undoes. It
shows as a group that appears from nowhere, or one that falls silent. Several histories are kept at
each step, so that later sightings decide the earlier ones.
"""

from operator import itemgetter

from stream_agg._engine.sightings.arrangement import Arrangement, Neighbourhood
from stream_agg._engine.sightings.records import Formation, Group, Spot, as_formation, as_group
from stream_agg._engine.sightings.spins import placements

_HISTORIES = 6
_BEHIND = 9.0  # a history with this much more conflict than the best is dropped
_MOST_SIGHTINGS = 24
_MOST_GROUPS = 12
_RECENT = 3.0  # usual gaps


def rewind(
    arrangement: Arrangement, nearby: Neighbourhood, spots: list[Spot], work: int
) -> list[Spot]:
    """Try it around each of these sightings, if there is cause. Returns those that were moved."""
    moved: list[Spot] = []
    tried: set[Spot] = set()
    for spot in spots:
        if spot in tried or arrangement.energy.work >= work:
            continue
        formations = _formations_near(arrangement, nearby, spot)
        groups = [group for formation in formations for group in formation]
        since = min(_in_doubt_since(arrangement, group) for group in groups)
        later = [s for group in groups for s in group if s.time > since and not s.settled]
        tried.update(later)
        if later and _redeal(arrangement, formations, as_group(later)[-_MOST_SIGHTINGS:]):
            moved += later
    return moved


def _formations_near(
    arrangement: Arrangement, nearby: Neighbourhood, spot: Spot
) -> list[Formation]:
    own = arrangement.group_of[spot]
    formations = [arrangement.formation_of[own]]
    for group in nearby.groups_near(spot):
        formation = arrangement.formation_of[group]
        room = _MOST_GROUPS - sum(map(len, formations))
        if (
            formation not in formations
            and len(formation) <= room
            and arrangement.energy.alike(own, group)
        ):
            formations.append(formation)
    return formations


def _in_doubt_since(arrangement: Arrangement, group: Group) -> float:
    energy = arrangement.energy
    gap = energy.revisits.usual_s
    signs = [] if group[0].settled else [group[0].time]
    if energy.still_there(group) < 0.7:
        signs.append(group[-1].time + gap)
    recent = [time - gap for time in signs if time > energy.heard_until - _RECENT * gap]
    return min(recent, default=float("inf"))


def _redeal(arrangement: Arrangement, formations: list[Formation], spots: Group) -> bool:
    energy = arrangement.energy
    start = [
        as_formation(tuple(spot for spot in group if spot not in spots) for group in formation)
        for formation in formations
    ]
    histories = [start]
    for spot in spots:
        options: dict[frozenset[Formation], tuple[float, list[Formation]]] = {}
        for history in histories:
            trial = Arrangement(history, energy)
            for rewrite in placements(trial, list(trial.formation_of), spot):
                old, new = trial.outcome(rewrite)
                after = [each for each in trial.formations if each not in old] + new
                cost = sum(energy.so_far(each, spot.time) for each in after)
                options.setdefault(frozenset(after), (cost, after))
        ranked = sorted(options.values(), key=itemgetter(0))[:_HISTORIES]
        histories = [history for cost, history in ranked if cost < ranked[0][0] + _BEHIND]
    best = min(histories, key=lambda history: sum(map(energy.of_formation, history)))
    if sum(map(energy.of_formation, best)) > sum(map(energy.of_formation, formations)) - 1e-3:
        return False
    arrangement.replace(formations, best)
    return True
