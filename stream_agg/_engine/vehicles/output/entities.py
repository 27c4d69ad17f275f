"""Writes vehicles as consumers see them, field by field in the order of `Entity`."""

from typing import NamedTuple

import numpy as np

from stream_agg._compiled import kernel, lean
from stream_agg._compiled.memory import prefetch
from stream_agg._engine.encoding.level import (
    KEY,
    SHARED_FIELDS,
    begin_entity,
    begin_field,
    end_entity,
    put_description,
    put_number_field,
    put_text_field,
)
from stream_agg._engine.encoding.page import (
    Page,
    begin,
    end_list,
    end_map,
    put_count,
    put_key,
    put_texts,
)
from stream_agg._engine.encoding.texts import NO_TEXT, Texts
from stream_agg._engine.vehicles.store.records import ANONYMOUS, NONE, Record

VEHICLE_ROW = np.dtype(
    [*SHARED_FIELDS, ("existence", "f8"), ("confidence", "f8"), ("start", "i8"), ("size", "i8")]
)
_ROW_SIZE = VEHICLE_ROW.itemsize


class MemberColumns(NamedTuple):
    records: np.ndarray  # MEMBER
    id: np.ndarray  # by place: an index into the report ids
    label: np.ndarray  # an index into the vocabulary, or NO_TEXT; empty if none has a label


class WritingSpace(NamedTuple):
    order: np.ndarray  # these two are as long as the largest vehicle
    ids: np.ndarray
    sensors: np.ndarray  # the rest have one for each sensor
    tally: np.ndarray  # zero between uses


@kernel
def write_vehicles(
    rows: np.ndarray,
    verdicts: np.ndarray,
    members: MemberColumns,
    ids: Texts,
    words: Texts,
    first_type: int,
    first_sensor: int,
    space: WritingSpace,
    order: np.ndarray,
    page: Page,
) -> None:
    for turn in range(len(order)):
        row, verdict = rows[order[turn]], verdicts[order[turn]]
        _prefetch_ids(members, ids, rows, order, turn)
        begin_entity(page, words, row)
        _order_by_time(members.records, row, space.order)
        begin_field(page, words, KEY.members)
        for k in range(row.size):
            space.ids[k] = members.id[members.records[space.order[k]].place]
        put_texts(page, ids, space.ids, row.size)
        end_list(page)
        put_description(page, words, row)
        _put_alternatives(page, words, first_type, verdict)
        put_number_field(page, words, KEY.belief, verdict.belief, 3)
        put_number_field(page, words, KEY.plausibility, verdict.plausibility, 3)
        _put_sensors(page, words, first_sensor, members, row, space)
        put_number_field(page, words, KEY.existence, row.existence, 3)
        put_number_field(page, words, KEY.confidence, row.confidence, 3)
        _put_tracks(page, words, first_sensor, members, row, space)
        end_entity(page, row)


@lean
def _prefetch_ids(
    members: MemberColumns, ids: Texts, rows: np.ndarray, order: np.ndarray, turn: int
) -> None:
    """An id is at the end of a chain of look-ups. Each is begun a vehicle before the next."""
    last, records = len(order) - 1, members.records
    prefetch(rows, order[min(turn + 4, last)], _ROW_SIZE)
    row = rows[order[min(turn + 3, last)]]
    prefetch(records, row.start, row.size * records.itemsize)
    row = rows[order[min(turn + 2, last)]]
    for at in range(row.start, row.start + row.size):
        prefetch(members.id, records[at].place, 0)
    row = rows[order[min(turn + 1, last)]]
    for at in range(row.start, row.start + row.size):
        prefetch(ids.edges, members.id[records[at].place], 0)


@lean
def _order_by_time(members: np.ndarray, row: Record, order: np.ndarray) -> None:
    """By insertion, as only sensors' clocks and sightings disturb a track's own order."""
    for k in range(row.size):
        at = k
        while at and members[order[at - 1]].stamp > members[row.start + k].stamp:
            order[at], at = order[at - 1], at - 1
        order[at] = row.start + k


@lean
def _put_alternatives(page: Page, words: Texts, first_type: int, verdict: Record) -> None:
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
        put_text_field(page, words, KEY.type, first_type + verdict.leader[best])
        put_number_field(page, words, KEY.belief, verdict.leader_belief[best], 3)
        put_number_field(page, words, KEY.plausibility, verdict.leader_plausibility[best], 3)
        end_map(page)
    end_list(page)


@lean
def _put_sensors(
    page: Page, words: Texts, first: int, members: MemberColumns, row: Record, space: WritingSpace
) -> None:
    """How many reports each named sensor sent, by rising sensor."""
    sensors, tally, count = space.sensors, space.tally, 0
    for k in range(row.size):
        sensor = members.records[row.start + k].sensor
        if sensor != ANONYMOUS:
            if not tally[sensor]:
                at, count = count, count + 1
                while at and sensors[at - 1] > sensor:
                    sensors[at], at = sensors[at - 1], at - 1
                sensors[at] = sensor
            tally[sensor] += 1
    begin_field(page, words, KEY.sensors)
    for k in range(count):
        put_key(page, words, first + sensors[k])
        put_count(page, tally[sensors[k]])
        tally[sensors[k]] = 0
    end_map(page)


@lean
def _put_tracks(
    page: Page, words: Texts, first: int, members: MemberColumns, row: Record, space: WritingSpace
) -> None:
    """Each sensor's latest name for the vehicle. With no sensor, the key is empty."""
    sensors, latest, count = space.sensors, space.tally, 0
    for k in range(row.size if len(members.label) else 0):
        sensor, label = members.records[space.order[k]].sensor, members.label[space.order[k]]
        if label != NO_TEXT:
            if not latest[sensor]:
                sensors[count], count = sensor, count + 1
            latest[sensor] = label
    begin_field(page, words, KEY.tracks)
    for k in range(count):
        put_text_field(page, words, first + sensors[k], latest[sensors[k]])
        latest[sensors[k]] = 0
    end_map(page)
