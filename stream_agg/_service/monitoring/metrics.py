"""The Prometheus metrics of `run` and `demo`. Every method may be called from any thread.

No label holds text from a report. Areas are summed, so a feed cannot make the page grow.
"""

import collections
import math
import platform
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    Info,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from stream_agg import __version__
from stream_agg._model.config import Config, level_names
from stream_agg._model.outcome import LevelStats, Outcome
from stream_agg._model.picture import SensorStatus
from stream_agg._model.reports import Cause, Rejection
from stream_agg._service.errors import AREA_FAILED

_PREFIX = "stream_agg_"
_WORK_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_WAIT_S = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 1800)
_LATENESS_S = (0, 0.1, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, 900, 3600)
_CHANGES = ("halted", "moved_off", "gone", "weakened", "disputed", "restarted")
_ENOUGH_REPORTS = 50  # in a window; of fewer, the unexplained share is mostly chance


class Metrics:
    """`record` takes what the engine returns. The public attributes are for the service to move."""

    def __init__(self, config: Config) -> None:
        disable_created_metrics()
        self._registry = CollectorRegistry()
        self._add_engine_metrics(level_names(config))
        self._add_kafka_metrics()
        self.ready = self._gauge("ready", "1 while /readyz passes.")
        self.healthy = self._gauge("healthy", "1 while /healthz passes.")
        self.loop_delay = self._histogram(
            "event_loop_delay_seconds", "How late a timer of the event loop fired.", _WORK_S
        )
        build = Info(_PREFIX + "build", "The release that runs.", registry=self._registry)
        build.info({"version": __version__, "python": platform.python_version()})
        ProcessCollector(registry=self._registry)

    def record(self, outcome: Outcome, seconds: float) -> None:
        """Count one call of the engine, which took `seconds`."""
        self._accepted.inc(outcome.accepted)
        self._duplicates.inc(outcome.duplicates)
        self._engine_time.inc(seconds)
        self.count_rejections(outcome.rejections)
        if outcome.lateness:
            self._lateness.observe(np.concatenate(outcome.lateness))
        for tick in outcome.ticks:
            self._tick_duration.observe(seconds / len(outcome.ticks))
            picture = tick.picture
            self._areas.latest[picture.area] = _LatestTick(
                picture.time, tick.window_reports, tick.levels, picture.sensors, picture.unexplained
            )
            for change, count in collections.Counter(c.change for c in picture.changes).items():
                self._changes.labels(change).inc(count)
            for stats in tick.levels:
                self._sweeps.labels(stats.level).inc(stats.sweeps)
                self._bounded.labels(stats.level).inc(stats.bounded)

    def count_rejections(self, rejections: Iterable[Rejection]) -> None:
        """For refusals that are in no `Outcome`, such as the decoder's."""
        for cause, count in collections.Counter(
            rejection.cause for rejection in rejections
        ).items():
            self._rejected.labels(cause.value).inc(count)

    def count_failed_reports(self, count: int) -> None:
        self._rejected.labels(AREA_FAILED).inc(count)

    def forget_area(self, area: str) -> None:
        """The area fell empty, failed, or went to another worker."""
        self._areas.latest.pop(area, None)

    def page(self) -> bytes:
        return generate_latest(self._registry)

    def _add_engine_metrics(self, levels: Sequence[str]) -> None:
        self._accepted = self._counter("reports_accepted", "Reports that entered a window.")
        self._duplicates = self._counter("reports_duplicate", "Reports dropped as repeats.")
        self._rejected = self._counter(
            "reports_rejected", "Reports refused.", cause=[*Cause, AREA_FAILED]
        )
        self._engine_time = self._counter("engine_busy_seconds", "Time spent in the engine.")
        self._sweeps = self._counter("sweeps", "Mean-field sweeps over spins.", level=levels)
        self._bounded = self._counter(
            "work_bounded", "Searches cut short by the bound on a tick's work.", level=levels
        )
        self._changes = self._counter("changes", "Changes in the pictures.", change=_CHANGES)
        self._tick_duration = self._histogram(
            "tick_duration_seconds", "Engine time for one picture of one area.", _WORK_S
        )
        self.end_to_end = self._histogram(
            "end_to_end_latency_seconds", "From a tick's closing report to its picture.", _WAIT_S
        )
        self.area_failures = self._counter("area_failures", "Times that an area's engine failed.")
        self.failed_areas = self._gauge("failed_areas", "Areas now set aside after a failure.")
        self._lateness = _BulkHistogram(
            "report_lateness_seconds", "How far a report lay behind its area's clock.", _LATENESS_S
        )
        self._areas = _AreaTotals(levels)
        self._registry.register(self._lateness)
        self._registry.register(self._areas)

    def _add_kafka_metrics(self) -> None:
        self.lag = self._gauge(
            "consumer_lag_records", "Records not yet read from a partition.", "topic", "partition"
        )
        self.broker_errors = self._counter("broker_errors", "Failed attempts to reach Kafka.")
        self.under_replicated = self._gauge(
            "under_replicated_partitions", "Partitions of our topics with a replica out of sync."
        )
        self.input_gaps = self._counter(
            "input_gaps",
            "Times that reports may have been lost before they were read.",
            cause=["deleted", "recreated", "truncated"],
        )
        self.rebalances = self._counter("rebalances", "Assignments received from the group.")
        self.transactions = self._counter(
            "transactions", "Kafka transactions.", result=["committed", "failed"]
        )
        self.commit_duration = self._histogram(
            "commit_duration_seconds", "Time to write and commit one transaction.", _WORK_S
        )
        self.checkpoints = self._counter("checkpoints", "Checkpoints written.")
        self.checkpoint_bytes = self._counter("checkpoint_bytes", "Size of checkpoints written.")
        self.restores = self._counter(
            "restores", "Restores of a partition's state.", result=["restored", "failed"]
        )
        self.restore_duration = self._histogram(
            "restore_duration_seconds", "Time to restore one partition.", _WAIT_S
        )

    def _counter(self, name: str, meaning: str, **label: Sequence[str]) -> Counter:
        counter = Counter(_PREFIX + name, meaning, list(label), registry=self._registry)
        # A series that is born at 1 shows no increase, so an alert would miss the first event.
        for values in label.values():
            for value in values:
                counter.labels(value)
        return counter

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(_PREFIX + name, meaning, labels, registry=self._registry)

    def _histogram(self, name: str, meaning: str, buckets: Sequence[float]) -> Histogram:
        return Histogram(_PREFIX + name, meaning, buckets=buckets, registry=self._registry)


class _BulkHistogram(Collector):
    """A histogram that takes a whole array at once."""

    def __init__(self, name: str, meaning: str, buckets: Sequence[float]) -> None:
        self._name, self._meaning = _PREFIX + name, meaning
        self._bounds = np.array([*buckets, np.inf])
        self._counts = np.zeros(len(self._bounds), np.int64)
        self._sum = 0.0
        self._lock = threading.Lock()

    def observe(self, values: np.ndarray) -> None:
        values = np.maximum(values, 0)
        counts = np.bincount(np.searchsorted(self._bounds, values), minlength=len(self._bounds))
        with self._lock:
            self._counts += counts
            self._sum += float(values.sum())

    def collect(self) -> Iterator[Metric]:
        with self._lock:
            counts, total = self._counts.cumsum().tolist(), self._sum
        buckets = list(zip(map(floatToGoString, self._bounds), counts, strict=True))
        yield HistogramMetricFamily(self._name, self._meaning, buckets, total)


class _LatestTick(NamedTuple):
    time: float
    window_reports: int
    levels: Sequence[LevelStats]
    sensors: Sequence[SensorStatus]
    unexplained: float


class _AreaTotals(Collector):
    """Gauges over the latest picture of every area, worked out when they are scraped."""

    def __init__(self, levels: Sequence[str]) -> None:
        self._levels = levels
        self.latest: dict[str, _LatestTick] = {}

    def collect(self) -> Iterator[Metric]:
        ticks = list(self.latest.copy().values())
        yield _family("areas", "Areas that have a picture.", len(ticks))
        yield _family(
            "window_reports", "Reports in all windows.", sum(t.window_reports for t in ticks)
        )
        if ticks:
            times = [tick.time for tick in ticks]
            yield _family("oldest_clock_timestamp_seconds", "The earliest area clock.", min(times))
            yield _family("newest_clock_timestamp_seconds", "The latest area clock.", max(times))
        yield from self._by_level([stats for tick in ticks for stats in tick.levels])
        yield from _unexplained(ticks)
        yield from _sensors([sensor for tick in ticks for sensor in tick.sensors])

    def _by_level(self, all_stats: Sequence[LevelStats]) -> Iterator[Metric]:
        entities = _family("entities", "Entities in the latest pictures.")
        held = _family("held_entities", "Those of them with no report in the window.")
        conflict = _family("mean_conflict_ratio", "Mean conflict among an entity's members.")
        fit = _family("mean_fit_ratio", "Mean fit of units to their templates.")
        for level in self._levels:
            filled = [stats for stats in all_stats if stats.level == level and stats.entities]
            entities.add_metric([level], sum(stats.entities for stats in filled))
            held.add_metric([level], sum(stats.held for stats in filled))
            conflicts = [(stats.mean_conflict, stats.entities) for stats in filled]
            fits = [(s.mean_fit, s.entities) for s in filled if s.mean_fit is not None]
            for family, pairs in ((conflict, conflicts), (fit, fits)):
                if pairs:
                    means, weights = zip(*pairs, strict=True)
                    family.add_metric([level], float(np.average(means, weights=weights)))
        yield from (entities, held, conflict, fit)


def _unexplained(ticks: Sequence[_LatestTick]) -> Iterator[Metric]:
    reports = sum(tick.window_reports for tick in ticks)
    left_over = sum(tick.unexplained * tick.window_reports for tick in ticks)
    yield _family(
        "unexplained_ratio",
        "Share of all windows' reports in no entity.",
        left_over / (reports or 1),
    )
    shares = [tick.unexplained for tick in ticks if tick.window_reports >= _ENOUGH_REPORTS]
    yield _family("largest_unexplained_ratio", "That share in the worst area.", max([0, *shares]))


def _sensors(sensors: Sequence[SensorStatus]) -> Iterator[Metric]:
    """Counts and worst values. The picture has them for each sensor by name."""
    counts = GaugeMetricFamily(
        _PREFIX + "sensors", "Named sensors in all areas.", labels=["status"]
    )
    for status in ("ok", "quiet", "suspect"):
        counts.add_metric([status], sum(each.status == status for each in sensors))
    yield counts
    offsets = [math.hypot(*s.offset_m or ()) for s in sensors]
    for name, what, values in (
        ("offset_meters", "offset on the ground", offsets),
        ("clock_error_seconds", "clock error, either way", [abs(s.clock_s or 0) for s in sensors]),
        ("error_scale_ratio", "ratio of real to stated error", [s.error_scale for s in sensors]),
        ("false_share_ratio", "share of false alarms", [s.false_share for s in sensors]),
    ):
        largest = max(filter(None, values), default=0)
        yield _family(f"largest_sensor_{name}", f"A sensor's largest {what}.", largest)


def _family(name: str, meaning: str, value: float | None = None) -> GaugeMetricFamily:
    """A gauge with one value, or with none given, a gauge by level."""
    return GaugeMetricFamily(_PREFIX + name, meaning, value, ["level"] if value is None else None)
