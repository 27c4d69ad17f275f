"""Each track at the tick: where it is, whether it is real, and whose id it bears."""

import math

import numpy as np

from stream_agg._compiled import inner, lean
from stream_agg._compiled.memory import prefetch
from stream_agg._engine.vehicles.motion.reach import learned_noise, spread_after
from stream_agg._engine.vehicles.motion.vectors import along, put, vector
from stream_agg._engine.vehicles.sensors.learning import existence
from stream_agg._engine.vehicles.store.records import (
    AHEAD,
    FULL_VELOCITY,
    LAST_WEAK,
    NONE,
    RADIAL_ONLY,
    Record,
    TrackStore,
)
from stream_agg._engine.vehicles.store.tracks import is_vouched_for, prefetch_further_tail

_CROSSED = 0.25  # one line of sight leaves half of a velocity's variance, and two leave less

SUMMARY = np.dtype(
    [
        ("position", "f8", 3),
        ("velocity", "f8", 3),
        ("error", "f8"),
        ("speed_error", "f8"),
        ("altitude_m", "f8"),
        ("existence", "f8"),
        ("doubt", "f8"),  # summed over its plots, the more the nearer to the middle of the track
        ("jolts", "f8"),  # the same for plots that were a surprise
        ("hard", "f8"),  # the weight of the hardest mode, summed over its plots
        ("old", "?"),  # it was there before the window
        ("fullness", "f8"),  # its plots, over those of a usual vehicle
        ("last_seen", "f8"),
        ("label", "i8"),  # its latest, or 0
        ("vouched", "?"),  # some label comes twice
        ("sighted", "?"),  # some plot is neither from a scanning sensor nor doubted by its own
        ("conditioned", "?"),  # some plot gives a condition
        ("serial", "i8"),  # what most of its plots were last published under, or NONE
        ("votes", "f8"),
        ("borne", "i8"),  # the serial that most of its plots bear, even if it is too few,
        ("bearers", "i8"),  # and how many do
        ("start", "i8"),  # where its members are
        ("end", "i8"),
    ],
    align=True,
)
_SUMS = np.dtype(
    [
        ("start", "i4"),  # of its members
        ("size", "i4"),
        ("first", "i8"),  # the number of its first state
        ("doubt", "f8"),
        ("jolts", "f8"),
        ("hard", "f8"),
        ("last_seen", "f8"),
        ("serial", "i8"),  # the track's
        ("loyal", "i4"),  # plots that bear it,
        ("named", "i4"),  # that bear any,
        ("voters", "i4"),  # and those or any that have had a visit
        ("sighted", "?"),
        ("conditioned", "?"),
    ],
    align=True,
)


@lean
def _list_members(
    store: TrackStore, scanning: np.ndarray, sums: np.ndarray, members: np.ndarray
) -> None:
    """In the order of memory, which the processor can read ahead, unlike a track's list."""
    left = len(members)
    for place in range(len(store.plots) if left else 0):
        node = store.nodes[place]
        if not node.live:
            continue
        later = store.nodes[min(place + 2 * AHEAD, len(store.nodes) - 1)]
        if later.live:
            prefetch(members, sums[later.track].start + later.number - sums[later.track].first, 1)
        own, left = sums[node.track], left - 1
        i = node.number - own.first
        member = members[own.start + i]
        member.stamp, member.label, member.place = node.stamp, node.label, place
        member.sensor, member.kind, member.count = node.sensor, node.kind, node.count
        own.last_seen = max(own.last_seen, node.stamp)
        own.sighted |= not (scanning[node.sensor] | ((node.grade > 0) & (node.grade <= LAST_WEAK)))
        own.conditioned |= node.condition != 0
        own.loyal += int(node.serial == own.serial)
        own.named += int(node.serial != NONE)
        own.voters += int((node.serial != NONE) | (node.visits > 0))
        # A wrong link near either end leaves most of the track right.
        central = (i + 0.5) * (own.size - i - 0.5)
        own.doubt += central * node.doubt
        # Among clutter and second plots, a low score is no surprise.
        own.jolts += central * (i > 0 and node.score < 0 and store.plots[place].artefacts == 0)
        own.hard += node.hard
        if not left:
            return


@lean
def _read_labels(nodes: np.ndarray, members: np.ndarray, summary: Record) -> None:
    for i in range(summary.start, summary.end):
        if members[i].label:
            summary.label = members[i].label
            summary.vouched = summary.vouched or is_vouched_for(nodes, nodes[members[i].place])


@lean
def _elect(nodes: np.ndarray, members: np.ndarray, own: Record) -> tuple:
    """The serial that most of a track's plots bear, and how many do."""
    if not own.named:
        return NONE, np.int64(own.size)
    if own.serial != NONE and own.loyal == own.named:
        return own.serial, np.int64(own.loyal)
    leader, lead, votes = NONE, 0, 0  # Boyer and Moore's vote needs no table
    for i in range(own.start, own.start + own.size):
        serial = nodes[members[i].place].serial
        if serial != NONE:
            leader = serial if lead == 0 else leader
            lead += 1 if serial == leader else -1
    for i in range(own.start, own.start + own.size):
        votes += int(nodes[members[i].place].serial == leader)
    return leader, votes


@lean
def publish_under(nodes: np.ndarray, members: np.ndarray, summary: Record, serial: int) -> None:
    """Give it to all the track's plots. As a rule only the latest lack it."""
    at = summary.end
    lacking = at - summary.start - (summary.bearers if serial == summary.borne else 0)
    while lacking and at > summary.start:
        at -= 1
        node = nodes[members[at].place]
        lacking, node.serial = lacking - int(node.serial != serial), serial


@inner
def summarise(
    store: TrackStore,
    tracks: np.ndarray,
    scanning: np.ndarray,
    members: np.ndarray,
    summaries: np.ndarray,
) -> None:
    context, listed = store.context[0], 0
    noise = learned_noise(context)
    sums: np.ndarray = np.empty(len(store.tracks), _SUMS)
    for which in tracks:
        track, own = store.tracks[which], sums[which]
        own.start, own.size, own.first = listed, track.size, store.nodes[track.head].number
        own.doubt = own.jolts = own.hard = 0.0
        own.last_seen, own.serial, own.sighted = -math.inf, track.serial, False
        own.loyal = own.named = own.voters = 0
        own.conditioned = track.conditioned != 0
        listed += track.size
    _list_members(store, scanning, sums, members)
    for i in range(len(tracks)):
        which = tracks[i]
        prefetch_further_tail(store, which)
        track, summary = store.tracks[which], summaries[i]
        state, last = store.states[track.tail], store.plots[track.tail]
        ahead = context.present - state.time
        put(summary.velocity, vector(state.velocity))
        put(summary.position, along(vector(state.position), vector(state.velocity), ahead))
        summary.error = math.sqrt(spread_after(state, noise, context, ahead))
        variance = state.spread[2] + state.process_noise * abs(ahead)
        moved = state.exposure > 0 or last.velocity_given == FULL_VELOCITY
        moved |= last.velocity_given == RADIAL_ONLY and state.spread[2] < _CROSSED * last.speed2
        summary.speed_error = math.sqrt(variance) if moved else math.inf
        summary.altitude_m = state.altitude_m if state.altitude_variance > 0 else math.nan
        span = min(context.present - context.began + context.usual_gap, context.length)
        summary.fullness = track.size * context.usual_gap / max(span, context.usual_gap)
        summary.old = store.bases[which].reports > 0
        summary.existence = existence(store, which)
        own = sums[which]
        summary.start, summary.end = own.start, own.start + own.size
        most = 0.25 * track.size**2  # of a plot's weight
        summary.doubt, summary.jolts, summary.hard = own.doubt / most, own.jolts / most, own.hard
        summary.last_seen, summary.sighted = own.last_seen, own.sighted
        summary.label, summary.vouched, summary.conditioned = 0, False, own.conditioned
        if track.labelled:
            _read_labels(store.nodes, members, summary)
        summary.borne, summary.bearers = leader, votes = _elect(store.nodes, members, own)
        summary.serial, summary.votes = leader if 3 * votes >= own.voters else NONE, votes
        if leader == NONE:
            summary.serial, summary.votes = track.serial if summary.old else NONE, 0.5
