"""Writes vehicles as consumers see them, field by field in the order of `Entity`."""

from typing import NamedTuple

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._compiled.memory import prefetch
from stream_agg._engine.elements import Elements
from stream_agg._engine.encoding.level import (
    FIRST_TYPE,
    KEY,
    Lineage,
    begin_entity,
    begin_field,
    end_entity,
    put_description,
    put_number_field,
    put_standing,
    put_text_field,
    put_traits,
)
from stream_agg._engine.encoding.page import (
    Page,
    begin,
    end_list,
    end_map,
    put_count,
    put_key,
    put_text,
    put_texts,
)
from stream_agg._engine.encoding.texts import Texts
from stream_agg._engine.vehicles.store.records import ANONYMOUS, NONE, Record


class Members(NamedTuple):
    records: np.ndarray  # MEMBER
    starts: np.ndarray  # where each vehicle's are
    id: np.ndarray  # by place: an index into `ids`
    ids: Texts
    sensors: Texts


class Labels(NamedTuple):
    keys: np.ndarray  # rising
    rows: np.ndarray  # each one's index into `names`
    names: Texts


@kernel
def write_vehicles(
    words: Texts,
    lineage: Lineage,
    elements: Elements,
    verdicts: np.ndarray,
    members: Members,
    labels: Labels,
    order: np.ndarray,
    spans: np.ndarray,
    page: Page,
) -> bool:
    records, starts, sizes, largest = members.records, members.starts, elements.reports, 0
    for row in order:
        largest = max(largest, int(sizes[row]))
    by_time, ids = np.empty(largest, np.int64), np.empty(largest, np.int64)
    sensors = np.empty(largest, np.int64)
    tally = np.zeros(len(members.sensors.edges), np.int64)  # zero between uses
    for turn in range(len(order)):
        row, start = order[turn], page.cursor[0].at
        verdict, size = verdicts[row], int(sizes[row])
        _prefetch_ids(members, sizes, order, turn)
        begin_entity(page, words, lineage, row, verdict.type)
        _order_by_time(records, starts[row], size, by_time)
        begin_field(page, words, KEY.members)
        for k in range(size):
            ids[k] = members.id[records[by_time[k]].place]
        put_texts(page, members.ids, ids, size)
        end_list(page)
        put_description(page, words, lineage, elements, row, verdict.conflict)
        _put_alternatives(page, words, verdict)
        put_number_field(page, words, KEY.belief, verdict.belief, 3)
        put_number_field(page, words, KEY.plausibility, verdict.plausibility, 3)
        begin_field(page, words, KEY.sensors)
        _put_sensors(page, members, starts[row], size, sensors, tally)
        put_number_field(page, words, KEY.existence, elements.existence[row], 3)
        put_number_field(page, words, KEY.confidence, elements.confidence[row], 3)
        begin_field(page, words, KEY.tracks)
        _put_tracks(page, members, labels, by_time, size if len(labels.keys) else 0, sensors, tally)
        put_standing(page, words, lineage.standing[row])
        put_traits(page, words, lineage.standing[row])
        end_entity(page, start, spans, row)
    return page.cursor[0].full == 0


@lean
def _prefetch_ids(members: Members, sizes: np.ndarray, order: np.ndarray, turn: int) -> None:
    """An id is at the end of a chain of look-ups. Each is begun a vehicle before the next."""
    last, records, starts = len(order) - 1, members.records, members.starts
    row = order[min(turn + 3, last)]
    prefetch(records, starts[row], int(sizes[row]) * records.itemsize)
    row = order[min(turn + 2, last)]
    for at in range(starts[row], starts[row] + int(sizes[row])):
        prefetch(members.id, records[at].place, 0)
    row = order[min(turn + 1, last)]
    for at in range(starts[row], starts[row] + int(sizes[row])):
        prefetch(members.ids.edges, members.id[records[at].place], 0)


@lean
def _order_by_time(members: np.ndarray, start: int, size: int, order: np.ndarray) -> None:
    """By insertion, as only sensors' clocks and sightings disturb a track's own order."""
    for k in range(size):
        at = k
        while at and members[order[at - 1]].stamp > members[start + k].stamp:
            order[at], at = order[at - 1], at - 1
        order[at] = start + k


@lean
def _put_alternatives(page: Page, words: Texts, verdict: Record) -> None:
    """The most plausible first, as rounded."""
    begin_field(page, words, KEY.alternatives)
    written = 0  # a bit for each leader
    while True:
        best, top = NONE, 0.0
        for k in range(len(verdict.leader)):
            leader, figure = verdict.leader[k], np.rint(1000 * verdict.leader_plausibility[k])
            if figure > top and leader != NONE and leader != verdict.type and not written >> k & 1:
                best, top = k, figure
        if best == NONE:
            break
        written |= 1 << best
        begin(page)
        put_text_field(page, words, KEY.type, FIRST_TYPE + verdict.leader[best])
        put_number_field(page, words, KEY.belief, verdict.leader_belief[best], 3)
        put_number_field(page, words, KEY.plausibility, verdict.leader_plausibility[best], 3)
        end_map(page)
    end_list(page)


@lean
def _put_sensors(
    page: Page, members: Members, start: int, size: int, sensors: np.ndarray, tally: np.ndarray
) -> None:
    """How many reports each named sensor sent, by rising sensor."""
    count = 0
    for k in range(start, start + size):
        sensor = members.records[k].sensor
        sensors[count], count = sensor, count + int((tally[sensor] == 0) & (sensor != ANONYMOUS))
        tally[sensor] += int(sensor != ANONYMOUS)
    for k in range(count):
        at, sensor = k, sensors[k]
        while at and sensors[at - 1] > sensor:
            sensors[at], at = sensors[at - 1], at - 1
        sensors[at] = sensor
    for k in range(count):
        put_key(page, members.sensors, sensors[k])
        put_count(page, tally[sensors[k]])
        tally[sensors[k]] = 0
    end_map(page)


@lean
def _put_tracks(
    page: Page,
    members: Members,
    labels: Labels,
    by_time: np.ndarray,
    size: int,
    sensors: np.ndarray,
    latest: np.ndarray,
) -> None:
    """Each sensor's latest name for the vehicle. With no sensor, the key is empty."""
    count = 0
    for k in range(size):
        member = members.records[by_time[k]]
        if member.label:
            if not latest[member.sensor]:
                sensors[count], count = member.sensor, count + 1
            latest[member.sensor] = member.label
    for k in range(count):
        at = _place_of(labels.keys, latest[sensors[k]])
        if labels.keys[at] == latest[sensors[k]]:  # a version 1 checkpoint kept no names
            put_key(page, members.sensors, sensors[k])
            put_text(page, labels.names, labels.rows[at])
        latest[sensors[k]] = 0
    end_map(page)


@lean
def _place_of(keys: np.ndarray, key: int) -> int:
    """Where it is, if it is there."""
    low, high = 0, len(keys)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if keys[middle] <= key else (low, middle)
    return low
