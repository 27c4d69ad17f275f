"""The vehicles of one tick, in arrays until someone asks for entities."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, repeat

import numpy as np

from stream_agg._engine.elements import Elements, describe, entity_ids
from stream_agg._engine.vehicles.sensors.status import sensor_statuses
from stream_agg._engine.vehicles.store.records import ANONYMOUS, NONE
from stream_agg._engine.vehicles.store.report_ids import ReportIds
from stream_agg._model.config import VEHICLE
from stream_agg._model.picture import Alternative, Entity, SensorStatus


@dataclass(frozen=True)
class VehicleSnapshot:
    elements: Elements
    verdicts: np.ndarray
    members: np.ndarray  # MEMBER, of every track
    starts: np.ndarray  # where each vehicle's are
    ids: ReportIds
    sensor_names: list[str | None]
    type_names: list[str]  # types, then classes
    label_names: dict[int, str]
    learned: np.ndarray  # SENSOR
    context: np.void
    memory_s: float
    notices: list[str]

    def sensors(self) -> list[SensorStatus]:
        reports = np.bincount(self.members["sensor"], 1 / self.members["count"], len(self.learned))
        return sensor_statuses(
            self.learned, self.sensor_names, reports.round(), self.context, self.memory_s
        )

    @property
    def unexplained(self) -> float:
        """The share of the window's plots that are in no vehicle."""
        return (
            round(1 - float(self.elements.reports.sum()) / len(self.members), 3)
            if len(self.members)
            else 0.0
        )

    @cached_property
    def _members(self) -> np.ndarray:
        """Every vehicle's, end to end, each in time order."""
        sizes = self.elements.reports.astype(np.int64)
        vehicle = np.repeat(np.arange(len(sizes)), sizes)
        picks = np.arange(len(vehicle)) + (self.starts - sizes.cumsum() + sizes)[vehicle]
        return self.members[picks[np.lexsort((self.members["stamp"][picks], vehicle))]]

    def entities(self, era: str, parents: list[str | None]) -> list[Entity]:
        ends = np.cumsum(self.elements.reports.astype(np.int64)).tolist()
        ids = self.ids.at(self._members["place"])
        names: list[str | None] = [*self.type_names, None]  # NONE is -1
        conflict, belief, plausibility = (
            self.verdicts[name].round(3).tolist() for name in ("conflict", "belief", "plausibility")
        )
        # One column for each field of `Entity`, in its order.
        columns = (
            entity_ids(VEHICLE, self.elements.serial, era),
            repeat(VEHICLE),
            [names[kind] for kind in self.verdicts["type"].tolist()],
            [ids[start:end] for start, end in pairwise([0, *ends])],
            parents,
            *zip(*describe(self.elements), strict=True),
            conflict,
            self._alternatives(),
            belief,
            plausibility,
            self._sensors(),
            self.elements.existence.round(3).tolist(),
        )
        found = list(map(Entity, *columns))
        confidence = self.elements.confidence.round(3).tolist()
        for entity, sure, tracks in zip(found, confidence, self._tracks(), strict=True):
            entity.confidence, entity.tracks = sure, tracks
        return found

    def _tracks(self) -> list[dict[str, str]]:
        """Each sensor's latest name for each vehicle. With no sensor, the key is empty."""
        sizes, members = self.elements.reports.astype(np.int64), self._members
        found: list[dict[str, str]] = [{} for _ in sizes]
        labelled = np.flatnonzero(members["label"])
        vehicles = np.searchsorted(sizes.cumsum(), labelled, "right").tolist()
        keys = zip(vehicles, members["sensor"][labelled].tolist(), strict=True)
        for (vehicle, sensor), label in dict(
            zip(keys, members["label"][labelled].tolist(), strict=True)
        ).items():
            if label in self.label_names:
                found[vehicle][self.sensor_names[sensor] or ""] = self.label_names[label]
        return found

    def _alternatives(self) -> list[list[Alternative]]:
        leaders, plausibility = (
            self.verdicts["leader"],
            self.verdicts["leader_plausibility"].round(3),
        )
        listed = (
            (leaders != NONE) & (leaders != self.verdicts["type"][:, None]) & (plausibility > 0)
        )
        vehicle, rank = np.nonzero(listed)
        order = np.lexsort((-plausibility[vehicle, rank], vehicle))
        picks = vehicle[order], rank[order]
        names = [self.type_names[leader] for leader in leaders[picks].tolist()]
        beliefs = self.verdicts["leader_belief"][picks].round(3).tolist()
        found = list(map(Alternative, names, beliefs, plausibility[picks].tolist()))
        ends = np.cumsum(listed.sum(axis=1)).tolist()
        return [found[start:end] for start, end in pairwise([0, *ends])]

    def _sensors(self) -> list[dict[str, int]]:
        sizes, kinds = self.elements.reports.astype(np.int64), len(self.sensor_names)
        sensors = self._members["sensor"]
        pairs = np.repeat(np.arange(len(sizes)) * kinds, sizes) + sensors
        pairs, counts = np.unique(pairs[sensors != ANONYMOUS], return_counts=True)
        names = [str(self.sensor_names[sensor]) for sensor in (pairs % kinds).tolist()]
        found = list(zip(names, counts.tolist(), strict=True))
        ends = np.searchsorted(pairs, np.arange(len(sizes) + 1) * kinds).tolist()
        return [dict(found[start:end]) for start, end in pairwise(ends)]
