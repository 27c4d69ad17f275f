"""One pass forwards in time over the free plots: anneal each scan's spins, and attach its plots."""

from typing import NamedTuple

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._compiled.memory import prefetch
from stream_agg._engine.hashing import HashTable, empty_table
from stream_agg._engine.vehicles.association.acceptance import note_worth
from stream_agg._engine.vehicles.association.coupling import couple, set_guide
from stream_agg._engine.vehicles.association.decision import (
    UNDECIDED,
    choose,
    keep_spin,
    recall_spin,
)
from stream_agg._engine.vehicles.association.exclusion import (
    file_label,
    label_owner,
    other_label,
    scan_taken,
)
from stream_agg._engine.vehicles.association.field import gate, weigh_links
from stream_agg._engine.vehicles.association.index import (
    TrackIndex,
    cover,
    empty_index,
    file_track,
)
from stream_agg._engine.vehicles.association.links import CANDIDATES, LINK, SPIN
from stream_agg._engine.vehicles.association.potts import anneal
from stream_agg._engine.vehicles.association.proposals import Ballot, empty_ballot
from stream_agg._engine.vehicles.association.scans import by_scan
from stream_agg._engine.vehicles.sensors.expectation import expect
from stream_agg._engine.vehicles.store.records import (
    AHEAD,
    NONE,
    PLOT_SIZE,
    STATE_SIZE,
    Record,
    TrackStore,
)
from stream_agg._engine.vehicles.store.tracks import (
    attach,
    in_time_order,
    is_empty,
    open_track,
    plot_before,
)

CLASHED = -2  # as a plot's rival: its label has to be parted from the track


class Workbench(NamedTuple):
    nearby: TrackIndex
    labels: HashTable
    spins: np.ndarray
    links: np.ndarray
    ballot: Ballot


@kernel
def sweep(store: TrackStore, sensors: np.ndarray, places: np.ndarray) -> None:
    """Settle these plots. Those that are in a track already only look for a rival."""
    plots, nodes, context = store.plots, store.nodes, store.context[0]
    for i in range(len(places)):
        place = places[i]
        prefetch(plots, places[min(i + AHEAD, len(places) - 1)], PLOT_SIZE)
        if nodes[place].track == NONE:
            expect(plots[place], sensors[plots[place].sensor], context)
            nodes[place].time = plots[place].time
    places, scans, largest = by_scan(plots, in_time_order(nodes, places), len(sensors), context)
    alive = labelled = 0
    for which in range(context.track_end):
        track = store.tracks[which]
        alive, labelled = alive + track.alive, labelled + track.alive * track.labelled
    bench = Workbench(
        empty_index(store, alive, places),
        empty_table(labelled + len(places)),
        np.empty(largest, SPIN),
        np.empty((largest + 1) * CANDIDATES, LINK),
        empty_ballot(),
    )
    _sweep(store, bench, places, scans, alive)


@lean
def _join(store: TrackStore, bench: Workbench, place: int, which: int, ready: bool) -> None:
    """Put a plot in a track, or with NONE in one of its own."""
    plot = store.plots[place]
    if which == NONE:
        plot.guide.span = 0.0
        left_empty = plot.home != NONE and is_empty(store, plot.home)
        which = plot.home if left_empty else open_track(store)
    if plot.home != NONE:
        note_worth(store, which)
    attach(store, which, place, ready)
    file_track(store, bench.nearby, which)
    if plot.label:
        file_label(bench.labels, plot.label, which)


@lean
def _join_label(store: TrackStore, bench: Workbench, place: int) -> bool:
    """A plot goes where its label is, if it can."""
    plot = store.plots[place]
    owner = label_owner(store, bench.labels, plot) if plot.label else NONE
    if owner == NONE:
        return False
    track = store.tracks[owner]
    earlier = plot_before(store.nodes, track, plot.time)
    clashes = other_label(store.nodes, earlier, plot) or scan_taken(store, track, earlier, plot)
    plot.rival, plot.guide.span, store.nodes[place].doubt = CLASHED if clashes else NONE, 0.0, 0.0
    _join(store, bench, place, owner, False)
    return True


@lean
def _list_links(store: TrackStore, bench: Workbench, number: int, first: int) -> int:
    spin = bench.spins[number]
    spin.first = first
    gate(store, bench.nearby, spin, bench.links)
    weigh_links(store, spin, bench.links, number)
    return spin.end


@lean
def _look_further(store: TrackStore, bench: Workbench, spin: Record, number: int, at: int) -> None:
    """Choose among the tracks that the rest of the scan has left."""
    spin.chosen, least = NONE, 0.0
    for link in range(at, _list_links(store, bench, number, at)):
        if bench.links[link].field < least:
            spin.chosen, least = link, bench.links[link].field


@lean
def _settle_scan(store: TrackStore, bench: Workbench, count: int) -> int:
    spins, links, tracks, used = bench.spins, bench.links, store.tracks, 0
    for i in range(count):
        prefetch(store.plots, spins[min(i + 2, count - 1)].place, PLOT_SIZE)
        prefetch(store.states, spins[min(i + 1, count - 1)].place, STATE_SIZE)
        used = _list_links(store, bench, i, used)
        recall_spin(store.plots[spins[i].place], spins[i], links)
    for at in range(used - 1, -1, -1):
        track = tracks[links[at].track]
        links[at].next, track.first_link = track.first_link, at
    couple(store, bench.nearby, spins, links, used, bench.ballot)
    for at in range(used):
        tracks[links[at].track].first_link = NONE
    sweeps = anneal(spins, count, links, tracks)
    choose(spins, count, links, tracks)
    for i in range(count):
        place = spins[i].place
        store.nodes[place].doubt = keep_spin(store.plots[place], spins[i], spins, links, tracks)
    for undecided in range(2):
        for i in range(count):
            spin, plot = spins[i], store.plots[spins[i].place]
            if store.nodes[spin.place].track != NONE or (spin.chosen == UNDECIDED) != undecided:
                continue
            if _join_label(store, bench, spin.place):
                continue
            if undecided:
                _look_further(store, bench, spin, i, used)
            which, ready = NONE, False
            if spin.chosen != NONE:
                set_guide(plot.guide, links[spin.chosen].guide)
                which = links[spin.chosen].track
                ready = spin.ready_after == tracks[which].tail != NONE and plot.guide.span == 0
                ready = ready and not tracks[which].labelled
            _join(store, bench, spin.place, which, ready)
    return sweeps


@lean
def _sweep(
    store: TrackStore, bench: Workbench, places: np.ndarray, scans: np.ndarray, alive: int
) -> None:
    plots, nodes, context = store.plots, store.nodes, store.context[0]
    context.free_from = 0
    for which in range(context.track_end):
        track = store.tracks[which]
        track.first_link, last = NONE, 0
        place = track.head if track.alive and track.labelled else NONE
        while place != NONE:
            if nodes[place].label and nodes[place].label != last:
                last = nodes[place].label
                file_label(bench.labels, last, which)
            place = nodes[place].next
    start = most_sweeps = 0
    while start < len(places):
        end, count = start + 1, 0
        while end < len(places) and scans[end] == scans[start]:
            end += 1
        # Filing every track costs as much as many plots do, so a slab should hold many.
        enough = plots[places[min(start + alive, len(places) - 1)]].time
        cover(store, bench.nearby, plots[places[start]].time, plots[places[end - 1]].time, enough)
        for i in range(start, end):
            plot, spin = plots[places[i]], bench.spins[count]
            spin.place, spin.first = places[i], 0
            if nodes[places[i]].track != NONE:
                # Its sensor vouches for it, so only the whole track can move. That needs a rival.
                gate(store, bench.nearby, spin, bench.links)
                plot.rival = bench.links[0].track if spin.end else NONE
            elif not _join_label(store, bench, places[i]):
                count += 1
        if count:
            most_sweeps = max(most_sweeps, _settle_scan(store, bench, count))
        start = end
    context.sweeps += most_sweeps
