"""Through a real broker on this machine: rate beside `replay`, latency, and a second worker."""

import argparse
import gzip
import math
import time
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from functools import partial
from itertools import accumulate, count
from pathlib import Path
from statistics import median
from types import SimpleNamespace
from typing import Any, NamedTuple

import confluent_kafka
import msgpack
import msgspec
import numpy as np

from benchmarks.process import ROUNDS, in_turn, replay
from benchmarks.scenarios import scenario_folder, workshop
from benchmarks.tables import print_table, rough, spread
from stream_agg._cli.options import whole_number
from stream_agg._sim.folder import CONFIG_FILE, find_reports
from tests.support.broker import Broker
from tests.support.feeds import AREAS
from tests.support.rig import Rig, Worker, wait_until

_LATENCY_S = 30
_PREFIXES = (f"bench-{number}" for number in count())


class Timing(NamedTuple):
    reports: int
    wall_s: float
    cpu_s: float
    whole_s: float  # of the processor, with the start of the process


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

    def backlog(self, reports: list[dict[str, Any]], workers: int) -> Timing:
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
            whole_s = _total(rig.workers, "process_cpu_seconds_total")
            return Timing(len(reports), seconds, whole_s - cpu_s, whole_s)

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
            while (now := time.perf_counter()) < active + 2:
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
    parser.add_argument("--rounds", type=whole_number(1), default=ROUNDS, help=f"default: {ROUNDS}")
    arguments = parser.parse_args()
    with workshop() as shop, Broker(shop.root / "kafka") as broker:
        folder = arguments.folder or shop.simulate("theatre", vehicles=1_800, duration=300)
        bench = Bench(broker, folder, shop.root)
        size, tiny = len(bench.reports), shop.tiny()

        def replayed(*flags: str) -> Timing:
            start, cost = replay(tiny, "--last"), replay(folder, *flags)
            return Timing(size, cost.wall_s - start.wall_s, cost.cpu_s - start.cpu_s, cost.cpu_s)

        turns = {
            "replay --last": partial(replayed, "--last"),
            "replay": replayed,
            "one worker": partial(bench.backlog, bench.reports, 1),
        }
        runs = in_turn(turns, arguments.rounds)
        half_rate = size / median(run.wall_s for run in runs["one worker"]) / 2
        waits = [bench.latencies(half_rate) for _ in range(arguments.rounds)]
        copies = [
            report | {"area": area} for report in bench.reports[: size // 4] for area in AREAS
        ]
        runs["four areas, one worker"] = [bench.backlog(copies, 1)]
        runs["four areas, two workers"] = [bench.backlog(copies, 2)]
    _print_rates(runs)
    print_table(
        f"From a tick's closing report to its picture, at {rough(half_rate)} reports a second, "
        f"half the rate of one worker: {len(waits)} runs of {len(waits[0])} ticks",
        ["Percentile", "Median ms", "Range"],
        [(f"p{p}", *spread((1e3 * np.percentile(own, p) for own in waits), 0)) for p in (50, 99)],
    )


def _print_rates(runs: dict[str, list[Timing]]) -> None:
    medians = {name: Timing(*map(median, zip(*own, strict=True))) for name, own in runs.items()}
    print_table(
        "Medians, without the start of the process",
        ["Run", "Runs", "Reports", "Seconds", "Processor s", "Reports a second"],
        [
            (name, len(runs[name]), f"{n:,.0f}", rough(wall), rough(cpu), rough(n / wall))
            for name, (n, wall, cpu, _) in medians.items()
        ],
    )
    pairs = [("one worker", "replay --last"), ("one worker", "replay")]
    pairs.append(("four areas, two workers", "four areas, one worker"))

    def ratio(run: str, against: str, time: str) -> str:
        rounds = zip(runs[run], runs[against], strict=True)
        return f"{median(getattr(b, time) / getattr(a, time) for a, b in rounds):.2f}"

    print_table(
        "Ratios of rates, as the median over the rounds",
        ["Run", "Against", "By the clock", "By processor time", "With the starts"],
        [(*pair, *(ratio(*pair, time) for time in Timing._fields[1:])) for pair in pairs],
    )


if __name__ == "__main__":
    main()
