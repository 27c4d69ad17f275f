"""One pass over the hot rows, scan by scan: free their spins, anneal them, freeze them again."""

import math

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.vehicles.chains import attach, detach, open_cluster, row_before, scan_taken
from stream_agg._engine.vehicles.field import find_candidates, track_owner, weigh_candidates
from stream_agg._engine.vehicles.index import CONFIRMED, Index, file_cluster, file_under
from stream_agg._engine.vehicles.potts import anneal
from stream_agg._engine.vehicles.records import NONE, Record, Store

_DONE = -2


@lean
def _freeze(store: Store, index: Index, place: int, which: int) -> None:
    """Put a row in a cluster, or with NONE in one of its own."""
    row = store.rows[place]
    if which == NONE:
        left = row.cluster
        was_alone = left != NONE and store.clusters[left].size + store.bases[left].reports == 0
        which = left if was_alone else open_cluster(store)
    cluster = store.clusters[which]
    tracks, unsettled = cluster.tracks, cluster.score < CONFIRMED or cluster.size < 3
    attach(store, which, place)
    if unsettled or row.track:
        file_cluster(store, index, which)
    if cluster.tracks > tracks:
        file_under(index, row.track, which)


@lean
def _choose(row: Record, spin: Record, slot: int) -> int:
    """Note how sure the choice of a candidate (or NONE) is, and return its cluster."""
    row.rival, row.doubt = spin.rival, 0.0
    for other in range(spin.count - 1, -1, -1):
        if other != slot:
            row.rival = spin.cluster[other]
            row.doubt += spin.chance[other]
    if slot == NONE:
        return NONE
    row.doubt = 1 - spin.chance[slot]
    return spin.cluster[slot]


@lean
def _settle_scan(store: Store, index: Index, spins: np.ndarray, count: int) -> int:
    for i in range(count):
        find_candidates(store, index, spins[i])
        weigh_candidates(store, spins[i])
    sweeps = anneal(spins, count, store.clusters)
    # Spins that froze go first. Those left, such as the equal rows of a count, break their tie by
    # taking the best of what remains, one at a time.
    for undecided in range(2):
        for i in range(count):
            spin = spins[i]
            if spin.row == _DONE:
                continue
            row, chosen = store.rows[spin.row], _DONE
            if undecided:
                if count > 1:
                    find_candidates(store, index, spin)
                    weigh_candidates(store, spin)
                chosen = _choose(row, spin, 0 if spin.count and spin.field[0] < 0 else NONE)
                row.doubt = 1.0
            elif spin.count == 0 or spin.field[0] >= 0:
                chosen = _choose(row, spin, NONE)
            else:
                for slot in range(spin.count):
                    if spin.value[slot] > 0.5:
                        cluster = store.clusters[spin.cluster[slot]]
                        if not scan_taken(
                            store.rows, row_before(store.rows, cluster, row.time), row
                        ):
                            chosen = _choose(row, spin, slot)
            if chosen != _DONE:
                _freeze(store, index, spin.row, chosen)
                spin.row = _DONE
    return sweeps


@kernel
def sweep(store: Store, index: Index, places: np.ndarray, spins: np.ndarray) -> None:
    """Settle these rows, which are sorted by time and scan."""
    rows, context = store.rows, store.context[0]
    context.free_from = 0
    for which in range(len(store.clusters)):
        cluster = store.clusters[which]
        cluster.radius = -1.0
        if cluster.alive and cluster.size + store.bases[which].reports > 0:
            file_cluster(store, index, which)
            for slot in range(cluster.tracks):
                file_under(index, cluster.track[slot], which)
    count = most_sweeps = 0
    for i in range(len(places)):
        row, spin = rows[places[i]], spins[count]
        context.now = max(context.now, row.time)
        spin.row = places[i]
        if row.track and row.cluster != NONE:
            # Its sensor vouches for it, so only the whole track moves. That needs a rival.
            find_candidates(store, index, spin)
            row.rival = spin.cluster[0] if spin.count else NONE
        else:
            owner = track_owner(store, index, row) if row.track else NONE
            if owner != NONE:
                _freeze(store, index, spin.row, owner)
            else:
                if row.cluster != NONE:
                    detach(store, spin.row)
                count += 1
        following = rows[places[min(i + 1, len(places) - 1)]]
        scan_goes_on = following.time == row.time and following.scan == row.scan != NONE
        if count and (i + 1 == len(places) or not scan_goes_on):
            most_sweeps = max(most_sweeps, _settle_scan(store, index, spins, count))
            count = 0
    context.sweeps += most_sweeps


@kernel
def worth_reheating(
    store: Store, due: np.ndarray, places: np.ndarray, wait: float, most_visits: int
) -> np.ndarray:
    """Which of these rows, whose turn has come, are still in doubt. Books each one's next turn."""
    context, hot = store.context[0], np.empty(len(places), np.bool_)
    for i in range(len(places)):
        row = store.rows[places[i]]
        cluster, state = store.clusters[row.cluster], store.states[places[i]]
        young = cluster.size <= 4 and store.bases[row.cluster].reports == 0
        jolted = state.score < 0 or (row.next != NONE and store.states[row.next].score < 0)
        hot[i] = row.doubt > 0.02 or young or jolted
        row.visits += 1
        due[places[i]] = (
            context.tick + wait * (1 << row.visits) if row.visits < most_visits else math.inf
        )
    return hot
