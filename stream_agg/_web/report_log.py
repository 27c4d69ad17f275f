"""The reports of the last window, kept so that the page can show where a vehicle's lie."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any

from stream_agg._model.config import Config, every_area, of_area
from stream_agg._model.picture import format_time
from stream_agg._model.reports import ReportBatch


class ReportLog:
    """Ages by the playing clock and not by report times, which may be wild. One thread writes."""

    def __init__(self, config: Config) -> None:
        self._kept_s = max(c.window.length_s + 3 * c.window.tick_s for c in every_area(config))
        self._most_reports = config.limits.window_reports
        self._config = config
        self.clear()

    def clear(self) -> None:
        self._batches: deque[tuple[float, ReportBatch]] = deque()
        self._reports = 0
        self._played = 0.0

    def add(self, batch: ReportBatch) -> None:
        self._batches.append((self._played, batch))
        self._reports += len(batch)
        # A batch may span many ticks, so it is only as old as the one after it.
        while len(self._batches) > 1 and (
            self._played - self._batches[1][0] > self._kept_s or self._reports > self._most_reports
        ):
            self._reports -= len(self._batches.popleft()[1])

    def advance(self, played: float) -> None:
        self._played = played

    def find(self, area: str, ids: Iterable[str]) -> list[dict[str, Any]]:
        """Those of the reports that are still here, the newest first."""
        wanted = set(ids)
        found: dict[str, tuple[float, ReportBatch, int]] = {}
        for _, batch in self._batches.copy():
            if wanted.isdisjoint(batch.ids):
                continue
            for row, key in enumerate(batch.ids):
                # A line of bearing has no place to show.
                if key in wanted and batch.areas[row] == area and not math.isnan(batch.lat[row]):
                    found.setdefault(key, (batch.time[row], batch, row))
        ordered = sorted(found.values(), key=lambda entry: -entry[0])
        return [self._describe(batch, row) for _, batch, row in ordered]

    def _describe(self, batch: ReportBatch, row: int) -> dict[str, Any]:
        error_m = float(batch.error_m[row])
        if math.isnan(error_m):
            error_m = of_area(self._config, batch.areas[row]).vehicles.error_m
        return {
            "id": batch.ids[row],
            "time": format_time(float(batch.time[row])),
            "lat": float(batch.lat[row]),
            "lon": float(batch.lon[row]),
            "error_m": error_m,
            "sensor": batch.sensors[row],
            "evidence": [{"types": types, "mass": mass} for types, mass in batch.evidence[row]],
        }
