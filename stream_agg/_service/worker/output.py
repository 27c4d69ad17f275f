"""What one transaction of a worker publishes, and how it is counted once that has happened."""

import time
from collections import defaultdict
from dataclasses import dataclass, field

from stream_agg._model.outcome import Outcome
from stream_agg._service.errors import AREA_FAILED
from stream_agg._service.monitoring.metrics import Metrics
from stream_agg._service.wire.records import Record
from stream_agg._service.wire.rejected import RejectedReport


@dataclass
class WorkerOutput:
    pictures: dict[int, list[Record]] = field(default_factory=lambda: defaultdict(list))
    picture_bytes: int = 0
    refusals: list[RejectedReport] = field(default_factory=list)
    outcomes: list[tuple[Outcome, float]] = field(default_factory=list)
    closed_at: list[float] = field(default_factory=list)  # when each closing report was sent
    forgotten: list[str] = field(default_factory=list)
    failures: int = 0
    failed_areas: int = 0
    checkpoint_bytes: int | None = None


class PartitionMetrics:
    """One partition's part in the metrics of the process."""

    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._areas: set[str] = set()
        self._failed_areas = 0

    def count(self, output: WorkerOutput) -> None:
        metrics = self._metrics
        for outcome, seconds in output.outcomes:
            metrics.record(outcome, seconds)
            self._areas.update(picture.area for picture in outcome.pictures)
        metrics.count_failed_reports(sum(each.cause == AREA_FAILED for each in output.refusals))
        for area in output.forgotten:
            self._areas.discard(area)
            metrics.forget_area(area)
        for sent_at in output.closed_at:
            metrics.end_to_end.observe(max(time.time() - sent_at, 0))
        metrics.area_failures.inc(output.failures)
        metrics.failed_areas.inc(output.failed_areas - self._failed_areas)
        self._failed_areas = output.failed_areas
        if output.checkpoint_bytes is not None:
            metrics.checkpoints.inc()
            metrics.checkpoint_bytes.inc(output.checkpoint_bytes)

    def withdraw(self) -> None:
        """The partition's areas are no longer this process's."""
        self.count(WorkerOutput(forgotten=list(self._areas)))
