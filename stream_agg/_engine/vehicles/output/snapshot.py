"""The vehicles of one tick, in arrays until someone asks for entities."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stream_agg._engine.elements import Elements
from stream_agg._engine.encoding.level import EncodedLevel, Lineage, vocabulary
from stream_agg._engine.encoding.texts import NO_TEXTS, pack_names, pack_texts
from stream_agg._engine.vehicles.output.entities import Labels, Members, write_vehicles
from stream_agg._engine.vehicles.sensors.status import sensor_statuses
from stream_agg._engine.vehicles.store.report_ids import FrozenIds
from stream_agg._model.config import VEHICLE
from stream_agg._model.outcome import LevelStats
from stream_agg._model.picture import SensorStatus

_NO_LABELS = Labels(np.zeros(0, np.int64), np.zeros(0, np.int64), NO_TEXTS)


@dataclass
class VehicleSnapshot:
    elements: Elements
    traits: np.ndarray  # TRAITS
    judge: Callable[[], np.ndarray]  # gives the `verdicts`
    members: np.ndarray  # MEMBER, of every track
    starts: np.ndarray  # where each vehicle's are
    past: np.ndarray  # TALLY, of plotted vehicles' plots that left the window
    past_ends: np.ndarray
    ids: FrozenIds
    sensor_names: list[str | None]
    type_names: tuple[str, ...]  # types, then classes
    label_names: dict[int, str]
    learned: np.ndarray  # SENSOR
    tick: float
    listed_s: float  # how long a silent sensor is
    unexplained: float  # the share of the members that are in no vehicle
    notices: list[str]
    sweeps: int
    bounded: int

    @cached_property
    def verdicts(self) -> np.ndarray:
        return self.judge()

    @property
    def since(self) -> np.ndarray:
        """The time of each vehicle's first report in the window."""
        return self.members["stamp"][self.starts]

    def stats(self, standing: np.ndarray) -> LevelStats:
        shown = standing["shown"]
        count, held = int(shown.sum()), int((shown & standing["held"]).sum())
        conflict = float(self.verdicts["conflict"][shown].sum()) / max(count, 1)
        return LevelStats(VEHICLE, count, self.sweeps, conflict, None, self.bounded, held)

    def sensors(self) -> list[SensorStatus]:
        heard = self.learned, self.sensor_names, self.members
        return sensor_statuses(*heard, self.tick, self.listed_s)

    def write(self, level: EncodedLevel, lineage: Lineage) -> None:
        sensors = pack_names(tuple([name or "" for name in self.sensor_names]))
        log, numbers = self.ids
        members = Members(self.members, self.starts, numbers, log.packed(), sensors)
        tables = vocabulary(VEHICLE, self.type_names), lineage, self.elements, self.verdicts
        level.write(len(self.members), write_vehicles, *tables, members, self._labels())

    def _labels(self) -> Labels:
        # A copy, as the engine may be adding to them.
        if not (names := self.label_names.copy()):
            return _NO_LABELS
        keys = np.fromiter(names, np.int64, len(names))
        rows = keys.argsort()
        return Labels(keys[rows], rows, pack_texts(list(names.values())))
