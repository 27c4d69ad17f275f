"""What one tick's units teach: the level's priors, and each member's bond to its unit."""

import numpy as np

from stream_agg._compiled import inner, lean
from stream_agg._engine.units.energy.costs import (
    BELONG,
    BOND_GAIN,
    BOND_PACE,
    LEAST_SLACK,
    LEAST_UNSTEADY,
    MOST_SLACK,
    USUAL_DRIFT,
    WEAK,
    WITNESSES,
)
from stream_agg._engine.units.energy.priors import FIRST_TEMPLATE, LONERS, SEEN, Priors
from stream_agg._engine.units.energy.scene import NONE, Scene

# How long what is learned lasts, in windows. Traffic comes and goes faster than forces do.
_COUNT_WINDOWS, _TRAFFIC_WINDOWS, _WEAR_WINDOWS = 10, 2, 0.25
_IMAGINED_SLOTS = 1.0  # which are full


@inner
def learn(
    scene: Scene,
    units: np.ndarray,
    existence: np.ndarray,
    types: np.ndarray,
    old: Priors,
    windows: float,
) -> Priors:
    """The next ones. `windows` is a tick's length, in windows. `types` are the elements'."""
    slow, fast = 1 - np.exp(-windows / _COUNT_WINDOWS), 1 - np.exp(-windows / _TRAFFIC_WINDOWS)
    counts, by_type = np.empty(len(old.counts)), np.empty(old.by_type.shape)
    for k in range(len(counts)):
        counts[k] = (1 - slow) * old.counts[k]
    for t in range(len(by_type[SEEN])):
        by_type[LONERS, t] = (1 - fast) * old.by_type[LONERS, t]
        by_type[SEEN, t] = (1 - fast) * old.by_type[SEEN, t]
    for row in range(len(units)):
        if units[row].template != NONE:
            counts[FIRST_TEMPLATE + units[row].template] += slow * existence[row]

    excess, unsteady, witnesses = 0.0, 0.0, WITNESSES
    for i in range(len(types)):
        member = scene.members[i]
        lone = member.unit == NONE or units[member.unit].fit < WEAK
        counts[SEEN] += slow * member.weight
        counts[LONERS] += slow * member.weight * (member.unit == NONE)
        for t in range(len(by_type[SEEN])):
            by_type[SEEN, t] += (
                fast * member.claim * types[i, t] * (1.0 if lone else max(member.bond, BELONG))
            )
            by_type[LONERS, t] += fast * member.claim * types[i, t] * lone
        stays = member.unit != NONE and member.former != NONE and not member.attached
        if stays and units[member.unit].former == member.former:
            _tend_bond(scene, i, windows)
            if not lone and member.mates > 0:
                drift = member.drift / member.mates
                excess += member.claim * (drift - USUAL_DRIFT) / (drift + USUAL_DRIFT)
                unsteady += member.claim * (max(-member.held / member.mates, 0.0) - old.unsteady)
                witnesses += member.claim
        elif not stays or units[member.unit].source != member.former:
            member.bond = 0.0
    # Slack settles where half of the members drift by more than the usual.
    slack = old.slack * np.exp(windows * excess / witnesses)
    unsteady = max(old.unsteady + fast * unsteady / witnesses, LEAST_UNSTEADY)
    slack = min(max(slack, LEAST_SLACK), MOST_SLACK)
    empty = old.empty + (1 - np.exp(-windows / _WEAR_WINDOWS)) * (_empty(scene, units) - old.empty)
    return Priors(counts, by_type, slack, unsteady, empty)


@lean
def _empty(scene: Scene, units: np.ndarray) -> float:
    """The share of the slots that are empty, in units whose parts are seen. Where the members
    are in doubt, as many again may only have been lost from sight or put in the wrong place."""
    empty, slots = 0.0, _IMAGINED_SLOTS
    for row in range(len(units)):
        parts, doubt, i = 0, 0.0, units[row].leader
        while i != NONE:
            member = scene.members[i]
            parts, doubt = parts + int(member.report == NONE), doubt + 1 - member.confidence
            i = member.next
        if parts > 1 and units[row].template != NONE:
            size = scene.templates[units[row].template].size
            empty, slots = empty + max(size - parts, 0), slots + size
            empty -= 0.0 if scene.settings[0].of_units else doubt
    return max(empty / slots, 0.0)


@lean
def _tend_bond(scene: Scene, i: int, windows: float) -> None:
    """A bond grows while the member holds its distances, and wears while it goes its own way."""
    member = scene.members[i]
    if member.mates > 0:
        held, pace = max(member.held / member.mates, 0.0), member.pace / member.mates
        member.bond += (1 - member.bond) * (1 - np.exp(-windows * BOND_GAIN * held))
        member.bond *= np.exp(-windows * (pace / BOND_PACE) ** 2)
