"""Three brokers, two workers and a live feed under random faults, compared with `replay`."""

import argparse
import contextlib
import random
import signal
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.tables import print_table
from tests.support.cluster import OFFSETS, TRANSACTIONS, Cluster
from tests.support.feeds import AREAS, WINDOW, Feed, platoons
from tests.support.live import LiveFeed
from tests.support.rig import Rig, Worker, assert_same_pictures, by_area, wait_until

_SPEED = 5  # so each area has one tick a second
_SECONDS_A_FAULT = 45  # of feed; a run that uses it up ends early
_RECOVERY_S = 120


class Faults:
    """Each public method is one. It returns with two workers and three brokers running."""

    def __init__(self, rig: Rig, feed: Feed, chance: random.Random) -> None:
        self._rig, self._cluster, self._feed, self._chance = rig, rig.broker, feed, chance
        self.workers = [self._start(), self._start()]

    def kill_a_worker(self) -> None:
        self._take().kill()
        self._pause(8)
        self.workers.append(self._start())

    def freeze_a_worker(self) -> None:
        frozen = self._chance.choice(self.workers)
        frozen.signal(signal.SIGSTOP)
        self._pause(14)
        frozen.signal(signal.SIGCONT)

    def join_and_leave(self) -> None:
        self.workers.append(self._start())
        self._pause(8)
        self._take().stop()

    def kill_a_broker(self) -> None:
        node = self._chance.choice(list(self._cluster.nodes.values()))
        node.stop(kill=True)
        self._pause(14)
        node.start()

    def freeze_a_broker(self) -> None:
        node = self._chance.choice(list(self._cluster.nodes.values()))
        node.freeze()
        self._pause(30)
        node.thaw()

    def move_leaders(self) -> None:
        for role in self._chance.sample(["reports", "routed", "state", "picture", "rejected"], 3):
            self._cluster.move_leaders(self._rig.topic(role))

    def move_coordinators(self) -> None:
        for topic in self._chance.sample([OFFSETS, TRANSACTIONS], 2):
            self._cluster.move_leaders(topic)

    def move_coordinators_in_a_takeover(self) -> None:
        leaving = self._take()
        leaving.signal(signal.SIGTERM)
        self._pause(1)
        self.move_coordinators()
        assert leaving.wait() == 0, leaving.log_text()
        self.workers.append(self._start())

    def kill_a_worker_in_a_broker_freeze(self) -> None:
        node = self._chance.choice(list(self._cluster.nodes.values()))
        node.freeze()
        self.kill_a_worker()
        self._pause(14)
        node.thaw()

    def restart_every_broker(self) -> None:
        for node in self._cluster.nodes.values():
            node.restart()
            self._cluster.wait_until_in_sync()

    def _start(self) -> Worker:
        return self._rig.start(self._feed, "--session-timeout", 6, "--checkpoint-every", 5)

    def _take(self) -> Worker:
        worker = self.workers.pop(self._chance.randrange(len(self.workers)))
        wait_until(lambda: worker.logged("started"))  # before that, SIGTERM has no handler
        return worker

    def _pause(self, most_s: float) -> None:
        time.sleep(self._chance.uniform(0, most_s))


def _noisy(reports: list[dict[str, Any]], seed: int) -> list[dict[str, Any]]:
    """So that each picture depends on all that the engine has learned."""
    chance = random.Random(seed)
    return [
        report | {axis: report[axis] + chance.gauss(0, 5e-5) for axis in ("lat", "lon")}
        for report in reports
        if chance.random() < 0.9
    ]


def _plan(count: int, chance: random.Random) -> Iterator[str]:
    """Every kind comes up before any comes again. A rolling restart is long, so it comes once."""
    kinds = [name for name in vars(Faults) if not name.startswith("_")]
    deck: list[str] = []
    for number in range(count):
        if not deck:
            deck = [k for k in kinds if k != "restart_every_broker" or number == 0]
            chance.shuffle(deck)
        yield deck.pop()


def _soak(rig: Rig, feed: Feed, count: int, seed: int) -> dict[str, list[float]]:
    """The longest pause of any area's pictures under each fault."""
    chance, pauses = random.Random(seed), defaultdict(list)
    faults = Faults(rig, feed, chance)
    for worker in faults.workers:
        worker.ready()
    with LiveFeed(rig, feed, _SPEED) as live:
        live.wait_for_new_ticks(len(AREAS), _RECOVERY_S)
        for number, kind in enumerate(_plan(count, chance), 1):
            if live.sender.poll() is not None:
                break
            began = time.monotonic()
            rig.produce([b"junk %d" % number])
            getattr(faults, kind)()
            rig.broker.wait_until_in_sync()
            live.wait_for_new_ticks(len(AREAS), _RECOVERY_S)
            for worker in faults.workers:
                assert worker.process.poll() is None, worker.log_text()
            pauses[kind].append(live.longest_pause(began))
            print(
                f"{time.strftime('%T')} {number} {kind}: {pauses[kind][-1]:.1f} s", file=sys.stderr
            )
        assert not live.sender.poll(), live.sender.stderr.read()
    return pauses


def _compare(rig: Rig, feed: Feed, junk: int) -> int:
    """With `replay` of the part that was sent. Gives the number of pictures."""
    sent = [record for record in rig.records("reports") if record.key()]
    counts, reports = Counter(record.key().decode() for record in sent), []
    for report in feed.reports:
        counts[report["area"]] -= 1
        if counts[report["area"]] >= 0:
            reports.append(report)
    expected = Feed(rig.folder / "sent", reports, WINDOW).pictures
    rig.expect(expected)
    assert_same_pictures(by_area(rig.watch("--until-idle", 3)), expected)
    refused = sorted(record["value"] for record in rig.rejected(at_least=junk))
    assert refused == sorted(b"junk %d" % number for number in range(1, junk + 1)), refused
    errors = [line for worker in rig.workers for line in worker.logged(level="error")]
    assert not errors, errors
    return sum(map(len, expected.values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100, help="default: 100")
    parser.add_argument("--seed", type=int, default=1, help="default: 1")
    parser.add_argument("--keep", metavar="DIR", help="leave the logs and Kafka's data here")
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.ExitStack() as stack:
        folder = Path(arguments.keep or stack.enter_context(tempfile.TemporaryDirectory()))
        rig = Rig(stack.enter_context(Cluster(folder)), "soak", folder)
        stack.callback(lambda: [worker.kill() for worker in rig.workers])
        # Compaction would take the old ticks that are to be compared.
        rig.create(
            "picture", cleanup_policy="compact", min_compaction_lag_ms=10**9, min_insync_replicas=2
        )
        times = range(0, _SPEED * _SECONDS_A_FAULT * (arguments.faults + 4), 5)
        feed = Feed(folder / "feed", _noisy(platoons(times), arguments.seed), WINDOW)
        pauses = _soak(rig, feed, arguments.faults, arguments.seed)
        faults = sum(map(len, pauses.values()))
        pictures = _compare(rig, feed, faults)
    print_table(
        f"{faults} faults; all {pictures:,} pictures equal replay's, and each refusal came once",
        ["Fault", "Times", "Median pause, s", "Longest, s"],
        [
            (kind.replace("_", " "), len(times), f"{median(times):.1f}", f"{max(times):.1f}")
            for kind, times in sorted(pauses.items())
        ],
    )


if __name__ == "__main__":
    main()
