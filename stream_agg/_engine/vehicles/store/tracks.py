"""Keeps each track's list of plots, and the states, types and score that follow from it."""

import math

import numpy as np

from stream_agg._compiled import inner, kernel, lean
from stream_agg._engine.ordering import rising
from stream_agg._engine.vehicles.motion.imm import advance
from stream_agg._engine.vehicles.store.records import NONE, Record, TrackStore

LEAST_PLAUSIBLE = 1e-60
_RERUN = 48  # states further on than this wait for the end of the tick


@lean
def worth(score: float) -> float:
    """A track is one vehicle or all false alarms: log(e^score + 1)."""
    return score if score > 30 else math.log1p(math.exp(score))


@lean
def open_track(store: TrackStore) -> int:
    """An empty track, or NONE if the arrays are full."""
    context = store.context[0]
    while context.free_from < len(store.tracks):
        which = context.free_from
        context.free_from += 1
        track = store.tracks[which]
        if not track.alive:
            track.alive, context.track_end = 1, max(context.track_end, which + 1)
            track.head = track.tail = track.serial = track.first_link = NONE
            track.size = track.affiliation = track.labelled = track.stale = track.changes = 0
            track.score = track.past_score = track.former_worth = 0.0
            track.radius, track.recalled_time = -1.0, math.inf
            store.bases[which].reports = 0.0
            even = 1.0 / store.types.shape[1]
            for name in range(store.types.shape[1]):
                store.types[which, name] = store.past_types[which, name] = even
            return which
    return NONE


@lean
def weigh_types(types: np.ndarray, which: int, contours: np.ndarray, kind: int) -> float:
    """Dempster's rule on single types. Returns 1 − conflict, over its prior."""
    total = agreement(types, which, contours, kind)
    scale = 1.0 / total
    for name in range(types.shape[1]):
        types[which, name] = max(types[which, name] * contours[kind, name] * scale, LEAST_PLAUSIBLE)
    return total


@lean
def agreement(types: np.ndarray, which: int, contours: np.ndarray, kind: int) -> float:
    """What `weigh_types` would return."""
    total = 0.0
    for name in range(types.shape[1]):
        total += types[which, name] * contours[kind, name]
    return total


@lean
def plot_before(plots: np.ndarray, track: Record, time: float) -> int:
    place = track.tail
    while place != NONE and plots[place].time > time:
        place = plots[place].previous
    return place


@lean
def plot_after(plots: np.ndarray, track: Record, earlier: int) -> int:
    return track.head if earlier == NONE else plots[earlier].next


@lean
def state_at(store: TrackStore, which: int, place: int) -> Record:
    """The state after a plot. Before the first it is the base, which may be empty."""
    return store.bases[which] if place == NONE else store.states[place]


@lean
def nearest_state(store: TrackStore, which: int, earlier: int) -> Record:
    """As `state_at`, but the first plot's where there is no base. The track must hold something."""
    if earlier == NONE and store.bases[which].reports == 0:
        earlier = store.tracks[which].head
    return state_at(store, which, earlier)


@lean
def is_empty(store: TrackStore, which: int) -> bool:
    return store.tracks[which].size == 0 and store.bases[which].reports == 0


@lean
def is_vouched_for(plots: np.ndarray, plot: Record) -> bool:
    """Whether its label comes again in its track. A tracker numbers its false alarms too."""
    for forwards in range(2 if plot.label else 0):
        place = plot.next if forwards else plot.previous
        while place != NONE:
            if plots[place].label == plot.label:
                return True
            place = plots[place].next if forwards else plots[place].previous
    return False


@lean
def link(plots: np.ndarray, track: Record, earlier: int, later: int) -> None:
    if earlier == NONE:
        track.head = later
    else:
        plots[earlier].next = later
    if later == NONE:
        track.tail = earlier
    else:
        plots[later].previous = earlier


@lean
def _rerun(store: TrackStore, which: int, place: int, most: int) -> None:
    """Run the filter again from a plot on."""
    track = store.tracks[which]
    for _ in range(most):
        if place == NONE:
            return
        plot, state = store.plots[place], store.states[place]
        track.score -= state.score
        track.score += advance(state_at(store, which, plot.previous), plot, store.context[0], state)
        place = plot.next
    track.stale = 1


@lean
def attach(store: TrackStore, which: int, place: int, ready: bool) -> None:
    """`ready` says that the plot's state has been run already, as the track's last."""
    track, plot = store.tracks[which], store.plots[place]
    earlier = plot_before(store.plots, track, plot.time)
    later = plot_after(store.plots, track, earlier)
    link(store.plots, track, earlier, place)
    link(store.plots, track, place, later)
    plot.track = which
    track.size += 1
    track.changes += 1
    track.labelled += plot.label != 0
    track.affiliation = max(track.affiliation, plot.affiliation)
    track.score += math.log(weigh_types(store.types, which, store.contours, plot.kind))
    if ready:
        track.score += store.states[place].score
    else:
        store.states[place].score = 0.0
        _rerun(store, which, place, _RERUN)


@lean
def detach(store: TrackStore, place: int) -> None:
    """Take a plot out of its track, which must then be recounted."""
    plot = store.plots[place]
    track = store.tracks[plot.track]
    link(store.plots, track, plot.previous, plot.next)
    track.size -= 1
    track.stale |= plot.next != NONE
    track.changes = track.size
    plot.home, plot.track = plot.track, NONE


@lean
def recount(store: TrackStore, which: int) -> None:
    """Work out a track's score, types and side afresh, so that no rounding builds up."""
    track, types = store.tracks[which], store.types
    if track.stale:
        _rerun(store, which, track.head, track.size + 1)
        track.stale = 0
    if store.bases[which].reports == 0:
        track.affiliation = 0
    track.labelled = track.changes = 0
    for name in range(types.shape[1]):
        types[which, name] = store.past_types[which, name]
    score, agreed, place = track.past_score, 1.0, track.head
    while place != NONE:
        plot = store.plots[place]
        score += store.states[place].score
        agreed *= weigh_types(types, which, store.contours, plot.kind)
        if not 1e-100 < agreed < 1e100:
            score, agreed = score + math.log(agreed), 1.0
        track.labelled += plot.label != 0
        track.affiliation = max(track.affiliation, plot.affiliation)
        place = plot.next
    track.score = score + math.log(agreed)


@lean
def tidy_tracks(store: TrackStore, end: int) -> None:
    """Free the empty tracks before `end`, and recount those that changed much."""
    store.context[0].track_end = 0
    for which in range(end):
        track = store.tracks[which]
        if track.size == 0:
            track.alive = 0
            continue
        store.context[0].track_end = which + 1
        if track.stale or track.changes >= track.size:
            recount(store, which)


@kernel
def close_tick(store: TrackStore, dropped: np.ndarray) -> None:
    """Take out the dropped plots, and tidy every track."""
    for place in dropped:
        detach(store, place)
        store.plots[place].live = 0
    tidy_tracks(store, len(store.tracks))


@inner
def in_time_order(plots: np.ndarray, places: np.ndarray) -> np.ndarray:
    times, ordered = np.empty(len(places)), np.empty(len(places), np.int64)
    for i in range(len(places)):
        times[i] = plots[places[i]].time
    order = rising(times)
    for i in range(len(places)):
        ordered[i] = places[order[i]]
    return ordered
