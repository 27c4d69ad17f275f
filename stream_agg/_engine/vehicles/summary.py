"""Each cluster at the tick: where it is, whether it is real, and whose id it bears."""

import math

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._engine.vehicles.motion import spread_after
from stream_agg._engine.vehicles.records import BLEND, FULL_VELOCITY, NONE, Record, Store
from stream_agg._engine.vehicles.rhythm import silence

SUMMARY = np.dtype(
    [
        ("position", "f8", 3),
        ("velocity", "f8", 3),
        ("error", "f8"),
        ("speed_error", "f8"),
        ("existence", "f8"),
        ("first_seen", "f8"),
        ("last_seen", "f8"),
        ("serial", "i8"),  # what most of its rows were last published under, or NONE
        ("votes", "f8"),
        ("start", "i8"),  # where its members are
        ("end", "i8"),
    ]
)


@lean
def _list_members(
    store: Store, clusters: np.ndarray, members: np.ndarray, ends: np.ndarray
) -> None:
    """A counting sort of the rows by cluster."""
    count = 0
    for which in clusters:
        ends[which] = count
        count += store.clusters[which].size
    for place in range(len(store.rows)):
        row = store.rows[place]
        if row.live:
            member = members[ends[row.cluster]]
            ends[row.cluster] += 1
            member.stamp, member.serial, member.place = row.stamp, row.serial, place
            member.sensor, member.kind, member.seen = row.sensor, row.kind, row.visits > 0


@lean
def _elect(members: np.ndarray, summary: Record) -> int:
    """The serial that most of a cluster's rows bear. Boyer and Moore's vote needs no table."""
    leader, lead = NONE, 0
    for i in range(summary.start, summary.end):
        serial = members[i].serial
        if serial != NONE:
            leader = serial if lead == 0 else leader
            lead += 1 if serial == leader else -1
    votes = voters = 0
    for i in range(summary.start, summary.end):
        votes += members[i].serial == leader
        voters += members[i].serial != NONE or members[i].seen
    summary.serial, summary.votes = leader if 3 * votes >= voters else NONE, votes
    return leader


@kernel
def summarise(
    store: Store, clusters: np.ndarray, members: np.ndarray, ends: np.ndarray, summaries: np.ndarray
) -> None:
    context = store.context[0]
    _list_members(store, clusters, members, ends)
    for i in range(len(clusters)):
        which = clusters[i]
        cluster, summary = store.clusters[which], summaries[i]
        state, last = store.states[cluster.tail], store.rows[cluster.tail]
        ahead = context.tick - state.time
        for axis in range(3):
            summary.velocity[axis] = state.mean[BLEND, axis + 3]
            summary.position[axis] = state.mean[BLEND, axis] + summary.velocity[axis] * ahead
        summary.error = math.sqrt(spread_after(state, last.agility, context, ahead))
        variance = state.covariance[BLEND, 2] + state.agility * abs(ahead)
        moved = state.exposure > 0 or variance < (0.2 * context.max_speed) ** 2
        moved |= last.velocity_given == FULL_VELOCITY
        summary.speed_error = math.sqrt(variance) if moved else math.inf
        score = cluster.score + silence(state, last, context.tick)
        summary.existence = 1 / (1 + math.exp(min(-score, 50.0)))

        summary.start, summary.end = ends[which] - cluster.size, ends[which]
        summary.first_seen = summary.last_seen = last.stamp
        for member in range(summary.start, summary.end):
            summary.first_seen = min(summary.first_seen, members[member].stamp)
            summary.last_seen = max(summary.last_seen, members[member].stamp)
        if _elect(members, summary) == NONE:
            kept = store.bases[which].reports > 0
            summary.serial, summary.votes = cluster.serial if kept else NONE, 0.5
