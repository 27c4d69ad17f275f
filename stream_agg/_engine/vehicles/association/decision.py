"""From annealed spins to a choice for each plot, and the soft spin that is kept beside it."""

import math

import numpy as np

from stream_agg._compiled import lean
from stream_agg._engine.vehicles.store.records import KEPT, NONE, Record

UNDECIDED = -2


@lean
def choose(spins: np.ndarray, count: int, links: np.ndarray, tracks: np.ndarray) -> None:
    """Spins that froze go first. The others, such as the equal plots of a count, take the best of
    what remains. One whose every track is taken stays UNDECIDED, and may look further."""
    for at in range(spins[count - 1].end):
        tracks[links[at].track].taken_by = NONE
    for i in range(count):
        spins[i].chosen = UNDECIDED
    for frozen in range(1, -1, -1):
        for i in range(count):
            spin, best, refused = spins[i], NONE, 0
            if spin.chosen != UNDECIDED:
                continue
            for at in range(spin.first, spin.end):
                link = links[at]
                if tracks[link.track].taken_by != NONE:
                    refused += link.field < 0
                elif (link.value > 0.5 or not frozen) and link.field < (
                    0.0 if best == NONE else links[best].field
                ):
                    best = at
            if best != NONE:
                spin.chosen, tracks[links[best].track].taken_by = best, best
            elif not frozen and refused < max(spin.end - spin.first, 4):
                spin.chosen = NONE


@lean
def _price(
    at: int, spin: Record, spins: np.ndarray, links: np.ndarray, tracks: np.ndarray
) -> float:
    """What it would cost to move the spin to this link, and whoever holds that track elsewhere."""
    left = NONE if spin.chosen < 0 else links[spin.chosen].track
    cost = links[at].field - (0.0 if spin.chosen < 0 else links[spin.chosen].field)
    holder = tracks[links[at].track].taken_by
    if holder in (NONE, at):
        return cost
    ousted, refuge = spins[links[holder].spin], 0.0
    for other in range(ousted.first, ousted.end):
        if links[other].track == left or tracks[links[other].track].taken_by == NONE:
            refuge = min(refuge, links[other].field)
    return cost + refuge - links[holder].field


@lean
def keep_spin(
    plot: Record, spin: Record, spins: np.ndarray, links: np.ndarray, tracks: np.ndarray
) -> float:
    """Store the spin at temperature 1, over the choices one exchange away, and return its doubt.

    Belief propagation's own values will not do: it is certain of the better of two near ties.
    """
    for slot in range(KEPT):
        plot.spin[slot], plot.spin_track[slot] = 0.0, NONE
    total = alone = 1.0 if spin.chosen < 0 else math.exp(links[spin.chosen].field)
    plot.rival, runner_up = spin.rival, 0.0
    for at in range(spin.first, spin.end):
        odds = math.exp(min(-_price(at, spin, spins, links, tracks), 1.0))
        total += odds
        if at != spin.chosen and odds > runner_up:
            plot.rival, runner_up = links[at].track, odds
        slot = KEPT
        while slot > 0 and odds > plot.spin[slot - 1]:
            if slot < KEPT:
                plot.spin[slot], plot.spin_track[slot] = (
                    plot.spin[slot - 1],
                    plot.spin_track[slot - 1],
                )
            slot -= 1
        if slot < KEPT:
            plot.spin[slot], plot.spin_track[slot] = odds, links[at].track
    for slot in range(KEPT):
        plot.spin[slot] /= total
    return 1 - (alone if spin.chosen < 0 else 1.0) / total


@lean
def recall_spin(plot: Record, spin: Record, links: np.ndarray) -> None:
    for at in range(spin.first, spin.end):
        links[at].value = 0.0
        for slot in range(KEPT):
            if plot.spin_track[slot] == links[at].track:
                links[at].value = plot.spin[slot]
