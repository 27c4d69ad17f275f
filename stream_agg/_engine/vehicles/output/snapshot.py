"""The vehicles of one tick, in arrays until someone asks for entities."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from stream_agg._compiled import kernel
from stream_agg._engine.elements import Elements
from stream_agg._engine.encoding.level import EncodedLevel, Parents, describe
from stream_agg._engine.encoding.texts import NO_TEXT, Vocabulary, pack_texts
from stream_agg._engine.vehicles.output.entities import (
    VEHICLE_ROW,
    MemberColumns,
    WritingSpace,
    write_vehicles,
)
from stream_agg._engine.vehicles.sensors.status import sensor_statuses
from stream_agg._engine.vehicles.store.records import NONE
from stream_agg._engine.vehicles.store.report_ids import ReportIds
from stream_agg._model.config import VEHICLE
from stream_agg._model.outcome import LevelStats
from stream_agg._model.picture import SensorStatus


@dataclass
class VehicleSnapshot:
    elements: Elements
    judge: Callable[[], np.ndarray]  # gives the `verdicts`
    members: np.ndarray  # MEMBER, of every track
    starts: np.ndarray  # where each vehicle's are
    past: np.ndarray  # TALLY, of plotted vehicles' plots that left the window
    past_ends: np.ndarray
    ids: ReportIds
    sensor_names: list[str | None]
    type_names: list[str]  # types, then classes
    label_names: dict[int, str]
    learned: np.ndarray  # SENSOR
    tick: float
    memory_s: float
    unexplained: float  # the share of the members that are in no vehicle
    notices: list[str]
    sweeps: int
    bounded: int

    @cached_property
    def verdicts(self) -> np.ndarray:
        return self.judge()

    @property
    def stats(self) -> LevelStats:
        count = len(self.starts)
        conflict = float(self.verdicts["conflict"].sum()) / max(count, 1)
        return LevelStats(VEHICLE, count, self.sweeps, conflict, None, self.bounded)

    def sensors(self) -> list[SensorStatus]:
        reports = _reports_by_sensor(self.members, len(self.learned))
        return sensor_statuses(
            self.learned, self.sensor_names, reports.round(), self.tick, self.memory_s
        )

    def encode(self, ids: list[str], parents: Parents, encoding: str) -> EncodedLevel:
        level, elements, verdicts = EncodedLevel(encoding), self.elements, self.verdicts
        if not len(verdicts):
            return level
        rows, words = describe(VEHICLE_ROW, elements, VEHICLE, ids, parents)
        first_type = words.add(self.type_names)
        first_sensor = words.add(name or "" for name in self.sensor_names)
        rows["type"] = np.where(verdicts["type"] == NONE, NO_TEXT, first_type + verdicts["type"])
        rows["conflict"], rows["existence"] = verdicts["conflict"], elements.existence
        rows["confidence"] = elements.confidence
        rows["start"], rows["size"] = self.starts, elements.reports
        report_ids, numbers = self.ids.packed()
        members = MemberColumns(self.members, numbers, self._labels(words))
        sizes = [rows["size"].max()] * 2 + [len(self.sensor_names)] * 2
        space = WritingSpace(*(np.zeros(size, np.int64) for size in sizes))
        tables = rows, verdicts, members, report_ids, pack_texts(words), first_type, first_sensor
        level.write(ids, rows, words, len(self.members), partial(write_vehicles, *tables, space))
        return level

    def _labels(self, words: Vocabulary) -> np.ndarray:
        labelled = self.members["label"].nonzero()[0]
        if not len(labelled):
            return labelled
        labels, which = np.unique(self.members["label"][labelled], return_inverse=True)
        names = list(map(self.label_names.get, labels.tolist()))
        known = np.array([name is not None for name in names])
        first, found = words.add(name or "" for name in names), np.full(len(self.members), NO_TEXT)
        found[labelled] = np.where(known[which], first + which, NO_TEXT)
        return found


@kernel
def _reports_by_sensor(members: np.ndarray, sensors: int) -> np.ndarray:
    reports = np.zeros(sensors)
    for member in members:
        reports[member.sensor] += 1 / member.count
    return reports
