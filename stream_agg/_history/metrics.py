"""The Prometheus metrics of `record`. None has the name of a worker's, which alerts count."""

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)

_PREFIX = "stream_agg_recorder_"
_WRITE_S = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)


class RecorderMetrics:
    def __init__(self) -> None:
        disable_created_metrics()
        self._registry = own = CollectorRegistry()
        ProcessCollector(registry=own)
        self.ticks = Counter(_PREFIX + "ticks", "Ticks that it has stored.", registry=own)
        self.gaps = Counter(
            _PREFIX + "gaps", "Times that ticks had left the topic unread.", registry=own
        )
        self.write_duration = Histogram(
            _PREFIX + "write_duration_seconds", "One transaction.", buckets=_WRITE_S, registry=own
        )
        self.database_up = self._gauge("database_up", "0 while the database is down or full.")
        self.database_bytes = self._gauge("database_bytes", "The size of the database.")
        self.kafka_up = self._gauge("kafka_up", "0 while Kafka is out of reach.")
        self.lag = self._gauge("lag_records", "Records of the picture topic that wait.")

    def page(self) -> bytes:
        return generate_latest(self._registry)

    def _gauge(self, name: str, meaning: str) -> Gauge:
        return Gauge(_PREFIX + name, meaning, registry=self._registry)
