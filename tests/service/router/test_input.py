"""Reports as producers really send them."""

import json
import random
import sys

import confluent_kafka as kafka
import msgpack
import pytest

from tests.support.feeds import AREAS, CONFIG, Feed, in_time_order, simulated
from tests.support.rig import wait_until

# Its engine stands still while a file exists, and one second of that counts as a stall.
SLOW = """
import os, sys, time
from stream_agg._cli.main import main
from stream_agg._service.worker import areas
from stream_agg._service.monitoring import health

apply = areas.Areas.apply

def slowly(self, message):
    while os.path.exists(os.environ["STUCK"]):
        time.sleep(0.05)
    apply(self, message)

areas.Areas.apply = slowly
health.Health.__init__.__defaults__ = (1.0, time.monotonic)
sys.exit(main())
"""

# Dies in the middle of a backlog, once it has committed two rounds of routing.
DIES_WHILE_ROUTING = """
import os, signal, sys
from stream_agg._cli.main import main
from stream_agg._service.router.buffer import MergeBuffer

route, rounds = MergeBuffer.route, []

def dying(*arguments):
    records, rejections = route(*arguments)
    rounds.append(bool(records))
    if sum(rounds) == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    return records, rejections

MergeBuffer.route = dying
sys.exit(main())
"""


@pytest.fixture(scope="module")
def ordered(tmp_path_factory):
    """Many windows long, and longer than the router's view."""
    reports = in_time_order(simulated(AREAS[:2], duration_s=600, kind="patrol"))
    assert len(reports) > 20_000
    config = "levels = []\n" + CONFIG.replace("tick_s = 5", "tick_s = 20")
    return Feed(tmp_path_factory.mktemp("ordered"), reports, config)


def test_an_unkeyed_backlog_makes_one_picture(rig, ordered):
    """The partitions are uneven, and filled one after another. Some times are wild."""
    chance, shares = random.Random(1), [[] for _ in range(5)]
    for report in ordered.reports:
        chance.choices(shares, [20, 5, 1, 0.05, 0])[0].append(report)
    for index, (share, jump) in enumerate(zip(shares, [3e7, -1.7e9, 3e7, 3e7], strict=False)):
        at = len(share) // 3
        share.insert(at, share[at] | {"id": f"wild-{index}", "time": share[at]["time"] + jump})
    rig.create("reports", 5)
    for number, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        settings = {"compression.type": codec}
        rig.produce(shares[number], lambda *_, number=number: number, key=None, **settings)

    assert rig.start(ordered, program=[sys.executable, "-c", DIES_WHILE_ROUTING]).wait() == -9
    rig.start(ordered)
    rig.start(ordered)
    rig.expect(ordered.pictures)
    assert [record["cause"] for record in rig.rejected(at_least=4)] == ["wild_time"] * 4


def test_a_live_feed_keyed_by_sensor(rig, ordered, tmp_path):
    feed = Feed(tmp_path / "live", ordered.reports[:6000], ordered.config.read_text())
    rig.start(feed, "--merge-wait", 2, "--picture-format", "json", "--compression", "zstd").ready()
    for reports in feed.slices(3):
        rig.produce(reports, key="sensor")
    rig.expect(feed.pictures)
    assert len({record.partition() for record in rig.records("reports")}) > 1
    assert all(record.value()[:1] == b"{" for record in rig.records("picture") if record.value())


def test_bad_records_are_set_aside_with_their_cause(rig, feed):
    first, second = feed.slices(2)
    late, good = first[0] | {"id": "late"}, second.pop(0)
    bad = [
        (b"\xc1 is never msgpack", "malformed"),
        (json.dumps(late | {"lat": 95}).encode(), "invalid"),
        (b"[" * 100_000, "limit"),
        (msgpack.packb(late), "late"),
        (msgpack.packb([late | {"lat": 95}, good, late | {"lon": "east"}]), "invalid"),
        (None, "malformed"),
    ]
    lists = [msgpack.packb(second[start : start + 500]) for start in range(0, len(second), 500)]
    worker = rig.start(feed, "--partitions", 1).ready()
    rig.produce([*first, *(value for value, _ in bad), *lists])
    rig.expect(feed.pictures)

    found = sorted(rig.rejected(at_least=len(bad)), key=lambda record: int(record["offset"]))
    assert [(record["value"], record["cause"]) for record in found] == bad
    assert [int(record["offset"]) - len(first) for record in found] == list(range(len(bad)))
    assert {(record["topic"], record["partition"]) for record in found} == {
        (rig.topic("reports"), "0")
    }
    assert found[1]["field"] == "lat" and "95" in found[1]["message"]
    assert found[4]["count"] == "2" and "report 1 of the record" in found[4]["message"]

    wait_until(lambda: worker.metrics()["reports_accepted_total"] == len(feed.reports))
    ticks, metrics = sum(map(len, feed.pictures.values())), worker.metrics()
    assert metrics["reports_rejected_total{invalid}"] == 3
    assert metrics["reports_rejected_total{late}"] == 1
    assert metrics["end_to_end_latency_seconds_count"] == ticks
    assert metrics["tick_duration_seconds_count"] == ticks
    assert metrics["restores_total{restored}"] == metrics["restore_duration_seconds_count"] == 1
    for name in ("rebalances_total", "checkpoint_bytes_total", "commit_duration_seconds_count"):
        assert metrics[name] > 0


def test_aborted_input_is_not_read(rig, feed):
    rig.start(feed).ready()
    producer = kafka.Producer(rig.client | {"transactional.id": f"{rig.prefix}-feed"})
    producer.init_transactions()
    for reports, end in (
        ([report | {"lat": 0} for report in feed.reports[:500]], producer.abort_transaction),
        (feed.reports, producer.commit_transaction),
    ):
        producer.begin_transaction()
        for report in reports:
            producer.produce(rig.topic("reports"), json.dumps(report), report["area"])
        producer.flush()
        end()
    rig.expect(feed.pictures)


def test_overload_is_lag_and_a_stall_fails_the_health_check(rig, feed):

    stuck = rig.folder / "stuck"
    program, env = [sys.executable, "-c", SLOW], {"STUCK": str(stuck)}
    worker = rig.start(feed, program=program, env=env).ready()
    stuck.touch()
    rig.produce(feed.reports)
    wait_until(lambda: worker.get("/healthz")[0] == 503)
    assert "no progress" in worker.get("/healthz")[1]
    lag = f"consumer_lag_records{{0,{rig.topic('routed')}}}"
    assert worker.metrics()[lag] > 0
    stuck.unlink()
    rig.expect(feed.pictures)
    wait_until(lambda: worker.metrics()[lag] == 0 and worker.get("/healthz")[0] == 200)
    assert rig.rejected() == []
