"""Where sensors looked, as they say or as their reports show, and what each can see."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from stream_agg._engine.checkpoint import State
from stream_agg._engine.forest.table import Yardsticks
from stream_agg._model.geo import to_cartesian
from stream_agg._model.reports import ReportBatch

_FIRST_DETECTS, _FIRST_CHANCES = 0.8, 30.0  # the first guess, and how many looks it counts for
_MEMORY = 1_000.0  # chances
_LEAST_SCAN = 3  # reports of one time that show a scan
_SPEEDS, _ENOUGH_SPEEDS, _SLOWEST = 200, 30, 0.03  # the last is a quantile
_MOST_SENSORS = 10_000


class Sweep(NamedTuple):
    """One look, stated or inferred."""

    sensor: str
    time: float
    ground: Any  # a shapely geometry, in degrees
    detects: float
    min_speed: float  # 0 if it sees what stands still
    origin: np.ndarray | None  # where the sensor was, if that speed is along the line of sight


@dataclass
class _Sight:
    states_looks: bool = False
    hits: float = _FIRST_DETECTS * _FIRST_CHANCES
    chances: float = _FIRST_CHANCES
    speeds: list[float] = field(default_factory=list)  # the latest that it saw, along its sight
    ground: bytes | None = None  # all that it has seen into, if it stays in one place


class Lookout:
    def __init__(self, scales: Yardsticks) -> None:
        self._scales = scales
        self._sensors: dict[str, _Sight] = {}

    def _habits(self, sensor: str) -> _Sight:
        if sensor not in self._sensors and len(self._sensors) >= _MOST_SENSORS:
            del self._sensors[next(iter(self._sensors))]
        return self._sensors.setdefault(sensor, _Sight())

    def stated(self, looks: ReportBatch) -> Iterator[Sweep]:
        import shapely  # slow to import, and most feeds never need it

        for row, (sensor, look) in enumerate(zip(looks.sensors, looks.looks, strict=True)):
            if look:
                habits = self._habits(sensor or "")
                habits.states_looks = True
                detects = habits.hits / habits.chances if look.detects is None else look.detects
                ground, time = shapely.from_wkb(look.coverage), float(looks.time[row])
                blind = look.min_speed_mps or 0.0, _origin(looks, row)
                yield Sweep(sensor or "", time, ground, detects, *blind)

    def inferred(self, reports: ReportBatch) -> Iterator[Sweep]:
        """A sensor that plots several things at once has looked at the ground between them.

        Devices that report themselves, and people who count groups, search no ground.
        """
        scans: dict[tuple[str, Any], list[int]] = {}
        for row, sensor in enumerate(reports.sensors):
            plotted = reports.tracks[row] is None and reports.count[row] == 1
            if sensor and plotted and not self._habits(sensor).states_looks:
                scans.setdefault((sensor, reports.scans[row] or reports.time[row]), []).append(row)
        speeds = np.where(np.isnan(reports.radial_mps), reports.speed_mps, abs(reports.radial_mps))
        for (sensor, _), rows in scans.items():
            habits, own = self._habits(sensor), speeds[rows]
            habits.speeds = [*habits.speeds, *own[~np.isnan(own)].tolist()][-_SPEEDS:]
            if len(rows) >= _LEAST_SCAN and (sweep := self._sweep(sensor, habits, reports, rows)):
                yield sweep

    def _sweep(
        self, sensor: str, habits: _Sight, reports: ReportBatch, rows: list[int]
    ) -> Sweep | None:
        import shapely

        lon, origin = reports.lon[rows], _origin(reports, rows[0])
        if np.ptp(lon) > 180 or 0 < len(habits.speeds) < _ENOUGH_SPEEDS:
            return None
        ground = shapely.multipoints(np.column_stack([lon, reports.lat[rows]])).convex_hull
        slowest = float(np.quantile(habits.speeds, _SLOWEST)) if habits.speeds else 0.0
        if slowest < self._scales.halting_speed:
            slowest = 0.0
        elif origin is not None:  # a radar for movers sees few things in any one scan
            if habits.ground:
                ground = shapely.union(ground, shapely.from_wkb(habits.ground)).convex_hull
            habits.ground = ground.wkb
        time, detects = float(reports.time[rows].min()), habits.hits / habits.chances
        return Sweep(sensor, time, ground, detects, slowest, origin) if ground.area else None

    def learn(self, sensor: str, hits: float, chances: float) -> None:
        habits = self._habits(sensor)
        kept = min(_MEMORY / (habits.chances + chances), 1.0)
        habits.hits, habits.chances = kept * (habits.hits + hits), kept * (habits.chances + chances)

    def state(self) -> State:
        return {sensor: vars(habits) for sensor, habits in self._sensors.items()}

    def load(self, state: State) -> None:
        self._sensors = {sensor: _Sight(**habits) for sensor, habits in state.items()}


def _origin(batch: ReportBatch, row: int) -> np.ndarray | None:
    lat, lon = batch.sensor_lat[row : row + 1], batch.sensor_lon[row : row + 1]
    return None if np.isnan(lat[0]) else to_cartesian(lat, lon)[0]
