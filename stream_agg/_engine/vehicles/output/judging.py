"""Which tracks are shown as vehicles, and under which ids."""

import math

import numpy as np

from stream_agg._compiled import inner, kernel, lean
from stream_agg._engine.elements import Elements
from stream_agg._engine.ordering import rising
from stream_agg._engine.standing import TRAITS
from stream_agg._engine.vehicles.classification.belief import recall_types
from stream_agg._engine.vehicles.classification.opinions import (
    judge_condition,
    judge_side,
    judge_type_dispute,
)
from stream_agg._engine.vehicles.output.confidence import rate_confidence
from stream_agg._engine.vehicles.output.summary import SUMMARY, publish_under, summarise
from stream_agg._engine.vehicles.sensors.sharing import shared_part, shared_variance
from stream_agg._engine.vehicles.store.records import MEMBER, NONE, Record, TrackStore

BY_EXISTENCE = 0  # in place of a least number of reports

_SCANNER_PLOTS = 30  # recent ones, which with a revisit tell a scanning sensor from a person
_CONFIRMING = 3  # plots of a scanning sensor that make a vehicle
_BEYOND_DOUBT = 0.98  # an existence at which two will do
_SPIKE = 2  # plots

# The rows of `show`'s arrays
_SERIAL, _SIDE, _TRACK, _START = range(4)
_ERROR, _SPEED_ERROR, _EXISTENCE, _LAST_SEEN, _REPORTS, _CONFIDENCE = range(6)


@inner
def _summaries(store: TrackStore, sensors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The living tracks, a summary of each, and their members."""
    alive, count, plots = np.empty(store.context[0].track_end, np.int64), 0, 0
    for which in range(len(alive)):
        if store.tracks[which].alive:
            alive[count], count, plots = which, count + 1, plots + store.tracks[which].size
    scanning = np.empty(len(sensors), np.bool_)
    for which in range(len(sensors)):
        sensor = sensors[which]
        scanning[which] = sensor.revisit_s > 0 and sensor.true + sensor.false > _SCANNER_PLOTS
    summaries, members = np.empty(count, SUMMARY), np.empty(plots, MEMBER)
    summarise(store, alive[:count], scanning, members, summaries)
    return alive[:count], summaries, members


@kernel
def show(
    store: TrackStore, memory: np.ndarray, sensors: np.ndarray, min_reports: int, next_serial: int
) -> tuple:
    """Name the tracks, and return those that are vehicles, by rising serial.

    Returns their `Elements` and TRAITS; where their members start, and where their tallies end; the
    members; the tallies; the share of the members that are in no vehicle; and the next serial.
    """
    nodes, tracks, all_types = store.nodes, store.tracks, store.types
    alive, summaries, members = _summaries(store, sensors)
    showing, labelled = np.empty(len(alive), np.bool_), False
    for i in range(len(alive)):
        showing[i] = _is_vehicle(summaries[i], min_reports) and not tracks[alive[i]].hidden
        labelled |= summaries[i].label != 0
    if labelled:
        _hide_spikes(summaries, showing)
    serials, rows, count, next_serial = _name(summaries, showing, next_serial)
    for i in range(len(alive)):
        tracks[alive[i]].serial = serials[i]
        publish_under(nodes, members, summaries[i], serials[i])

    whole, motion = np.empty((4, count), np.int64), np.empty((2, count, 3))
    figures, types = np.empty((6, count)), np.empty((count, all_types.shape[1]))
    shown, traits, placed = np.empty(count, SUMMARY), np.zeros(count, TRAITS), 0
    tally, sharing = np.zeros(len(sensors), np.int64), False
    for sensor in sensors:
        sharing |= shared_part(sensor) > 0
    for k in range(count):
        summary, which = summaries[rows[k]], alive[rows[k]]
        shown[k], whole[_SERIAL, k], whole[_TRACK, k] = summary, serials[rows[k]], which
        track, own = tracks[which], traits[k]
        whole[_SIDE, k], figures[_REPORTS, k] = judge_side(nodes, track, own), track.size
        own.condition = judge_condition(nodes, track) if summary.conditioned else 0
        own.conditioned, own.altitude_m = summary.conditioned, summary.altitude_m
        own.shared_variance = (
            shared_variance(store, sensors, track) + track.hull if sharing else 0.0
        )
        whole[_START, k], placed = summary.start, placed + track.size
        figures[_ERROR, k] = math.sqrt(summary.error**2 + own.shared_variance)
        figures[_SPEED_ERROR, k] = summary.speed_error
        figures[_EXISTENCE, k], figures[_LAST_SEEN, k] = summary.existence, summary.last_seen
        for axis in range(3):
            motion[0, k, axis], motion[1, k, axis] = summary.position[axis], summary.velocity[axis]
        for name in range(types.shape[1]):
            types[k, name] = all_types[which, name]
        judge_type_dispute(store, members[summary.start : summary.end], types[k], tally, own)
    rate_confidence(shown, figures[_CONFIDENCE])
    past, past_ends = recall_types(memory, store.bases, whole[_TRACK])
    unexplained = 1 - placed / len(members) if len(members) else 0.0
    elements = Elements(
        whole[_SERIAL],
        motion[0],
        motion[1],
        figures[_ERROR],
        figures[_SPEED_ERROR],
        types,
        figures[_EXISTENCE],
        whole[_SIDE],
        figures[_LAST_SEEN],
        figures[_REPORTS],
        figures[_CONFIDENCE],
    )
    return elements, traits, whole[_START], past_ends, members, past, unexplained, next_serial


@lean
def _size(summary: Record) -> int:
    return summary.end - summary.start


@lean
def _is_vehicle(summary: Record, min_reports: int) -> bool:
    size, believed = _size(summary), summary.existence > 0.5 or summary.vouched
    if min_reports != BY_EXISTENCE:
        return (believed or min_reports == 1) and size >= min_reports
    confirmed = size >= _CONFIRMING or summary.serial != NONE or summary.vouched
    confirmed |= size > 1 and summary.existence > _BEYOND_DOUBT
    return summary.sighted or (believed and confirmed)


@inner
def _hide_spikes(summaries: np.ndarray, showing: np.ndarray) -> None:
    """Tracks of a few wild fixes, whose label has a much longer track elsewhere."""
    labels = np.empty(len(summaries), np.int64)
    for i in range(len(labels)):
        labels[i] = summaries[i].label
    order, first = rising(labels), 0
    while first < len(order):
        longest, end = summaries[order[first]], first
        while end < len(order) and labels[order[end]] == longest.label:
            if _size(summaries[order[end]]) > _size(longest):
                longest = summaries[order[end]]
            end += 1
        for at in range(first, end if longest.label else first):
            size = _size(summaries[order[at]])
            came_back = longest.last_seen > summaries[order[at]].last_seen
            few = size <= _SPIKE or (came_back and 4 * size <= _size(longest))
            if few and size < _size(longest):
                showing[order[at]] = False
        first = end


@inner
def _name(
    summaries: np.ndarray, showing: np.ndarray, next_serial: int
) -> tuple[np.ndarray, np.ndarray, int, int]:
    """An id goes to the track that holds most of its reports.

    Returns each track's serial, the rows that are shown and their number, and the next free serial.
    """
    serials, rows = np.empty(len(showing), np.int64), np.empty(len(showing), np.int64)
    for i in range(len(serials)):
        serials[i] = summaries[i].serial
    order, holder, count = rising(serials), NONE, 0
    for at in range(len(order)):
        i = order[at]
        if holder == NONE or serials[i] != serials[holder]:
            holder = i
        elif summaries[i].votes > summaries[holder].votes:
            serials[holder], holder = NONE, i
        else:
            serials[i] = NONE
    for at in range(len(order)):
        if showing[order[at]] and serials[order[at]] != NONE:
            rows[count], count = order[at], count + 1
    for i in range(len(serials)):
        if showing[i] and serials[i] == NONE:
            serials[i], rows[count] = next_serial, i
            next_serial, count = next_serial + 1, count + 1
    return serials, rows, count, next_serial
