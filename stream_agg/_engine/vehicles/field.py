"""The field H of Eq. 3 on one row: the weight of conflict of joining each nearby cluster."""

import math

import numpy as np

from stream_agg._compiled import lean
from stream_agg._engine.vehicles.chains import marks_clash, row_before, scan_taken, worth
from stream_agg._engine.vehicles.index import GATE, GRIDS, Index, bucket_of, cell_key, cell_size
from stream_agg._engine.vehicles.motion import advance, rough_score, within_reach
from stream_agg._engine.vehicles.records import NONE, Record, Store
from stream_agg._engine.vehicles.rhythm import silence

CANDIDATES = 6
LOOKAHEAD = 3  # later rows that a change is judged on; the filter has forgotten it by then
_MOST_GATED = 96
_MOST_SEEN = 6_000
_HOPELESS = 7.0  # how far behind the best rough score a candidate is dropped

# A row's sparse spin: a few candidate clusters, and implicitly a cluster of its own.
SPIN = np.dtype(
    [
        ("row", "i8"),
        ("count", "i8"),
        ("felt", "f8"),  # a digest of the other rows' claims at its last update
        ("cluster", "i8", CANDIDATES),
        ("field", "f8", CANDIDATES),  # H, less that of a cluster of its own
        ("boltzmann", "f8", CANDIDATES),  # exp(-H / T)
        ("pull", "f8", CANDIDATES),  # its part of each cluster's claim
        ("value", "f8", CANDIDATES),  # V
        ("chance", "f8", CANDIDATES),  # V at temperature 1
        ("rival", "i8"),  # the nearest cluster that was not worth weighing
    ],
    align=True,
)


@lean
def _shortlist(store: Store, which: int, row: Record, spin: Record) -> bool:
    """Rank a cluster among the candidates by its rough score. False if it is ruled out."""
    cluster, context = store.clusters[which], store.context[0]
    if marks_clash(cluster, row):
        return False
    earlier = row_before(store.rows, cluster, row.time)
    if earlier != NONE:
        state = store.states[earlier]
    elif store.bases[which].reports > 0:
        state = store.bases[which]
    elif cluster.head != NONE:
        state = store.states[cluster.head]
    else:
        return False
    score = rough_score(state, row, context)
    if score == -math.inf or scan_taken(store.rows, earlier, row):
        return False
    field = -score - min(cluster.score, 0.0)
    slot = spin.count
    while slot > 0 and (field, which) < (spin.field[slot - 1], spin.cluster[slot - 1]):
        if slot < CANDIDATES:
            spin.field[slot], spin.cluster[slot] = spin.field[slot - 1], spin.cluster[slot - 1]
        slot -= 1
    if slot < CANDIDATES:
        spin.field[slot], spin.cluster[slot] = field, which
        spin.count = min(spin.count + 1, CANDIDATES)
    return True


@lean
def _first_look(cluster: Record, row: Record, search: int, slack: float) -> bool:
    if cluster.looked_at == search:
        return False
    cluster.looked_at = search
    away2 = 0.0
    for axis in range(3):
        away2 += (row.position[axis] - cluster.centre[axis]) ** 2
    return away2 <= (cluster.radius + slack) ** 2


@lean
def find_candidates(store: Store, index: Index, spin: Record) -> None:
    row, context, extent = store.rows[spin.row], store.context[0], index.extent[0]
    context.search += 1
    spin.count = gated = seen = 0
    if row.cluster != NONE:
        _first_look(store.clusters[row.cluster], row, context.search, 0.0)
        if not row.track:
            _shortlist(store, row.cluster, row, spin)
    slack = GATE * math.sqrt(row.position_variance[1])
    if slack > extent.margin:
        for which in range(len(store.clusters)):
            cluster = store.clusters[which]
            if cluster.alive and _first_look(cluster, row, context.search, slack):
                _shortlist(store, which, row, spin)
        return
    for grid in range(GRIDS):
        if not extent.grids >> grid & 1:
            continue
        size = cell_size(extent, grid)
        x, y, z = row.position[0] / size, row.position[1] / size, row.position[2] / size
        key = cell_key(grid, math.floor(x), math.floor(y), math.floor(z))
        at = index.buckets[bucket_of(index.buckets, key)]
        while at != NONE:
            entry = index.entries[at]
            at = entry.next
            seen += 1
            if entry.key == key and _first_look(
                store.clusters[entry.cluster], row, context.search, 0.0
            ):
                gated += _shortlist(store, entry.cluster, row, spin)
            if gated > _MOST_GATED or seen > _MOST_SEEN:
                context.bounded += 1
                break


@lean
def _gain(store: Store, which: int, row: Record) -> tuple[float, float]:
    """How much a cluster's score would rise with the row in it, and what the score is now."""
    cluster, context, work = store.clusters[which], store.context[0], store.scratch[0]
    agreement = 0.0
    for name in range(store.types.shape[1]):
        agreement += store.types[which, name] * store.contours[row.kind, name]
    earlier = row_before(store.rows, cluster, row.time)
    before = store.bases[which] if earlier == NONE else store.states[earlier]
    gain = math.log(agreement) + advance(before, row, context, work)
    later = cluster.head if earlier == NONE else store.rows[earlier].next
    last = store.bases[which] if cluster.tail == NONE else store.states[cluster.tail]
    quiet = silence(last, row, context.now)
    if later == NONE:
        gain += silence(work, row, context.now) - quiet
    for _ in range(LOOKAHEAD):
        if later == NONE:
            break
        gain += advance(work, store.rows[later], context, work) - store.states[later].score
        later = store.rows[later].next
    return gain, cluster.score + quiet


@lean
def lone_score(store: Store, row: Record) -> float:
    context, work = store.context[0], store.scratch[0]
    return advance(store.scratch[1], row, context, work) + silence(work, row, context.now)


@lean
def weigh_candidates(store: Store, spin: Record) -> None:
    """Replace the rough fields with true ones, best first, and drop the hopeless."""
    row, listed = store.rows[spin.row], spin.count
    spin.count, spin.rival = 0, NONE
    if listed == 0:
        return
    alone, cutoff = worth(lone_score(store, row)), spin.field[0] + _HOPELESS
    for candidate in range(listed):
        which = spin.cluster[candidate]
        gain = score = -math.inf
        if spin.field[candidate] <= cutoff:
            gain, score = _gain(store, which, row)
        # Two likely false alarms lose next to nothing by sharing a cluster, and gain nothing.
        if gain < (-6.0 if score > 0 else -1.0):
            if spin.rival == NONE and store.clusters[which].size > 1:
                spin.rival = which
            continue
        field = alone - (worth(score + gain) - worth(score))
        slot = spin.count
        while slot > 0 and field < spin.field[slot - 1]:
            spin.field[slot], spin.cluster[slot] = spin.field[slot - 1], spin.cluster[slot - 1]
            slot -= 1
        spin.field[slot], spin.cluster[slot] = field, which
        spin.count += 1


@lean
def _can_follow(rows: np.ndarray, place: int, row: Record, context: Record) -> bool:
    if place == NONE:
        return True
    other, away2 = rows[place], 0.0
    for axis in range(3):
        away2 += (row.position[axis] - other.position[axis]) ** 2
    variance = row.position_variance[1] + other.position_variance[1]
    return within_reach(away2, row.time - other.time, variance, context)


@lean
def track_owner(store: Store, index: Index, row: Record) -> int:
    """The largest cluster that holds the row's track and can have moved there, or NONE."""
    best, context = NONE, store.context[0]
    at = index.buckets[bucket_of(index.buckets, row.track)]
    while at != NONE:
        entry = index.entries[at]
        at = entry.next
        cluster = store.clusters[entry.cluster]
        if entry.key != row.track or marks_clash(cluster, row):
            continue
        earlier = row_before(store.rows, cluster, row.time)
        later = cluster.head if earlier == NONE else store.rows[earlier].next
        if (
            not scan_taken(store.rows, earlier, row)
            and _can_follow(store.rows, earlier, row, context)
            and _can_follow(store.rows, later, row, context)
            and (best == NONE or cluster.size > store.clusters[best].size)
        ):
            best = entry.cluster
    return best
