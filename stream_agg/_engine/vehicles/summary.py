"""Each cluster at the tick: where it is, whether it is real, and whose id it bears."""

import math

import numpy as np

from stream_agg._compiled import kernel
from stream_agg._engine.vehicles.motion import spread_after
from stream_agg._engine.vehicles.records import BLEND, FULL_VELOCITY, NONE, Store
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
    ]
)


@kernel
def summarise(store: Store, clusters: np.ndarray, summaries: np.ndarray) -> None:
    context, rows = store.context[0], store.rows
    for i, which in enumerate(clusters):
        cluster, summary = store.clusters[which], summaries[i]
        state, last = store.states[cluster.tail], rows[cluster.tail]
        ahead = context.tick - state.time
        for axis in range(3):
            summary.velocity[axis] = state.mean[BLEND, axis + 3]
            summary.position[axis] = state.mean[BLEND, axis] + summary.velocity[axis] * ahead
        summary.error = math.sqrt(spread_after(state, last.agility, context, ahead))
        score = cluster.score + silence(state, last, context.tick)
        summary.existence = 1 / (1 + math.exp(min(-score, 50.0)))
        summary.first_seen = summary.last_seen = rows[cluster.head].stamp

        # Boyer and Moore's vote finds the majority in one pass, and a second counts it.
        leader, lead, place = NONE, 0, cluster.head
        moved = state.exposure > 0
        while place != NONE:
            row = rows[place]
            if row.serial != NONE:
                leader = row.serial if lead == 0 else leader
                lead += 1 if row.serial == leader else -1
            moved |= row.velocity_given == FULL_VELOCITY
            summary.last_seen = max(summary.last_seen, row.stamp)
            place = row.next
        votes, voters, place = 0, 0, cluster.head
        while place != NONE:
            votes += rows[place].serial == leader
            voters += rows[place].serial != NONE or rows[place].visits > 0
            place = rows[place].next
        if leader == NONE:
            kept = store.bases[which].reports > 0
            summary.serial, summary.votes = cluster.serial if kept else NONE, 0.5
        else:
            summary.serial, summary.votes = leader if 3 * votes >= voters else NONE, votes
        variance = state.covariance[BLEND, 2] + state.agility * abs(ahead)
        summary.speed_error = math.sqrt(variance) if moved else math.inf


@kernel
def list_members(store: Store, clusters: np.ndarray, members: np.ndarray) -> None:
    """The rows of these clusters, end to end, each in time order."""
    count = 0
    for which in clusters:
        place = store.clusters[which].head
        while place != NONE:
            members[count] = place
            count += 1
            place = store.rows[place].next
