"""Through a real broker on this machine: rate beside `replay`, latency, and a second worker."""

import argparse
import gzip
import math
import time
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from itertools import accumulate, count
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import confluent_kafka
import msgpack
import msgspec
import numpy as np

from benchmarks.process import replay
from benchmarks.scenarios import scenario_folder, workshop
from benchmarks.tables import print_table, rough
from stream_agg._sim.folder import CONFIG_FILE, find_reports
from tests.support.broker import Broker
from tests.support.feeds import AREAS
from tests.support.rig import Rig, Worker, wait_until

_LATENCY_S = 30
_PREFIXES = (f"bench-{number}" for number in count())


class Bench:
    """Reports go as JSON, one in each record, keyed by area."""

    def __init__(self, broker: Broker, folder: Path, scratch: Path) -> None:
        self._broker, self._scratch = broker, scratch
        self._feed = SimpleNamespace(config=folder / CONFIG_FILE)
        path = find_reports(folder)
        with gzip.open(path) as file:
            packed = ".msgpack" in path.name
            self.reports = list(
                msgpack.Unpacker(file) if packed else map(msgspec.json.decode, file)
            )

    def backlog(self, reports: list[dict[str, Any]], workers: int) -> tuple[float, float]:
        """Seconds to clear it, and the processor seconds that the workers spent on that."""
        with self._service(workers) as rig:
            # The open transaction hides the reports until all are there.
            producer = confluent_kafka.Producer(rig.client | {"transactional.id": rig.prefix})
            producer.init_transactions()
            producer.begin_transaction()
            for index, (key, value) in enumerate(_records(reports)):
                producer.produce(rig.topic("reports"), value, key)
                if index % 50_000 == 0:
                    producer.flush()
            producer.flush()
            began, cpu_s = time.perf_counter(), _total(rig.workers, "process_cpu_seconds_total")
            producer.commit_transaction()
            counted = (
                "reports_accepted_total",
                "reports_duplicate_total",
                "reports_rejected_total",
            )
            while _total(rig.workers, *counted) < len(reports):
                time.sleep(0.25)
            seconds = time.perf_counter() - began
            return seconds, _total(rig.workers, "process_cpu_seconds_total") - cpu_s

    def latencies(self, rate: float) -> list[float]:
        """From sending a tick's closing report until a consumer has that tick's marker."""
        reports = self.reports[: round(rate * _LATENCY_S)]
        records, sent_at, shown = _records(reports), [], []
        with self._service(1) as rig:
            producer = confluent_kafka.Producer(rig.client | {"linger.ms": 1})
            consumer = confluent_kafka.Consumer(rig.client | {"group.id": "bench"})
            consumer.assign(
                [confluent_kafka.TopicPartition(rig.topic("picture"), p, 0) for p in range(4)]
            )
            producer.list_topics(rig.topic("reports"))
            began = active = time.perf_counter()
            while (now := time.perf_counter()) < active + 3:
                for key, value in records[len(sent_at) : math.ceil((now - began) * rate)]:
                    producer.produce(rig.topic("reports"), value, key)
                    sent_at.append(active := now)
                producer.poll(0)
                for record in consumer.consume(5_000, 0.004):
                    if record.key().endswith(b"/"):
                        shown.append(
                            (msgpack.unpackb(record.value()), active := time.perf_counter())
                        )
            consumer.close()
        return list(_since_closing(reports, sent_at, shown))

    @contextmanager
    def _service(self, workers: int) -> Iterator[Rig]:
        rig = Rig(self._broker, next(_PREFIXES), self._scratch)
        with ExitStack() as stack:
            for _ in range(workers):
                stack.callback(rig.start(self._feed, "--session-timeout", 30).kill)
            wait_until(lambda: all(len(worker.share()) == 4 // workers for worker in rig.workers))
            for worker in rig.workers:
                worker.ready()
            yield rig


def _records(reports: list[dict[str, Any]]) -> list[tuple[str, bytes]]:
    return [(report.get("area", "default"), msgspec.json.encode(report)) for report in reports]


def _total(workers: list[Worker], *names: str) -> float:
    pages = [worker.metrics() for worker in workers]
    return sum(value for page in pages for key, value in page.items() if key.startswith(names))


def _since_closing(
    reports: list[dict[str, Any]], sent_at: list[float], shown: list[tuple[dict[str, Any], float]]
) -> Iterator[float]:
    for area in {marker["area"] for marker, _ in shown}:
        rows = [row for row, report in enumerate(reports) if report.get("area", "default") == area]
        clock = list(accumulate((reports[row]["time"] for row in rows), max))
        for marker, at in shown:
            if marker["area"] == area:
                tick = datetime.fromisoformat(marker["time"]).timestamp()
                yield at - sent_at[rows[bisect_right(clock, tick)]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=scenario_folder, metavar="DIR", help="one area")
    folder = parser.parse_args().folder
    with workshop() as shop, Broker(shop.root / "kafka") as broker:
        folder = folder or shop.simulate("theatre", vehicles=1_800, duration=300)
        bench = Bench(broker, folder, shop.root)
        size, start = len(bench.reports), replay(shop.tiny(), "--last")
        runs = {}
        for name, flags in (("replay --last", ["--last"]), ("replay", [])):
            cost = replay(folder, *flags)
            runs[name] = size, cost.wall_s - start.wall_s, cost.cpu_s - start.cpu_s
        runs["one worker"] = size, *bench.backlog(bench.reports, 1)
        half_rate = size / runs["one worker"][1] / 2
        waits = bench.latencies(half_rate)
        copies = [
            report | {"area": area} for report in bench.reports[: size // 4] for area in AREAS
        ]
        runs["four areas, one worker"] = len(copies), *bench.backlog(copies, 1)
        runs["four areas, two workers"] = len(copies), *bench.backlog(copies, 2)

    print_table(
        "Runs, without the start of the process",
        ["Run", "Reports", "Seconds", "Processor s", "Reports a second"],
        [(k, f"{n:,}", rough(s), rough(cpu), rough(n / s)) for k, (n, s, cpu) in runs.items()],
    )
    pairs = [("one worker", "replay --last"), ("one worker", "replay")]
    pairs.append(("four areas, two workers", "four areas, one worker"))
    print_table(
        "Ratios of rates",
        ["Run", "Against", "By the clock", "By processor time"],
        [(a, b, *(f"{runs[b][i] / runs[a][i]:.2f}" for i in (1, 2))) for a, b in pairs],
    )
    print_table(
        "From a tick's closing report to its picture, at half the rate of one worker",
        ["Reports a second", "Ticks", "p50 ms", "p99 ms"],
        [
            (
                rough(half_rate),
                len(waits),
                *(f"{1e3 * x:.0f}" for x in np.percentile(waits, [50, 99])),
            )
        ],
    )


if __name__ == "__main__":
    main()
