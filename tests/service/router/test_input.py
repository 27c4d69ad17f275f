"""Reports as producers really send them."""

import asyncio
import json
import random

import confluent_kafka as kafka
import msgpack
import pytest

from tests.support.feeds import AREAS, CONFIG, Feed, in_time_order, simulated
from tests.support.odd_records import put_with_a_latin_1_header
from tests.support.rig import patched, wait_until

DECODER_FAILS = """
from stream_agg._formats.decoder import ReportDecoder

decode = ReportDecoder.decode

def failing(decoder, values, origins):
    return 1 / 0 if b"poison" in values else decode(decoder, values, origins)

ReportDecoder.decode = failing
"""

# Dies in the middle of a backlog, once it has committed two rounds of routing.
DIES_WHILE_ROUTING = """
import os, signal
from stream_agg._service.router.buffer import MergeBuffer

route, rounds = MergeBuffer.route, []

def dying(*arguments):
    records, rejections = route(*arguments)
    rounds.append(bool(records))
    if sum(rounds) == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    return records, rejections

MergeBuffer.route = dying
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

    assert rig.start(ordered, program=patched(DIES_WHILE_ROUTING)).wait() == -9
    rig.start(ordered)
    rig.start(ordered)
    rig.expect(ordered.pictures, refusals=True)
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
    rig.expect(feed.pictures, refusals=True)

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


def test_no_record_stops_the_stream(rig, small):
    """A header's name in Latin-1, 70 MB in a few kilobytes, and one that the decoder raises on."""
    first, second = small.slices(2)
    worker = rig.start(small, "--partitions", 1, program=patched(DECODER_FAILS)).ready()
    asyncio.run(put_with_a_latin_1_header(rig, [(None, json.dumps(r).encode()) for r in first]))
    for codec in ("gzip", "zstd", "lz4"):
        rig.produce([bytes(70_000_000)], **{"compression.type": codec, "message.max.bytes": 10**8})
    rig.produce([second[0], b"poison", *second[1:]])
    rig.expect(small.pictures)
    *unpacked, poison = rig.rejected(at_least=4)
    assert ["holds over 67,108,864 bytes" in each["message"] for each in unpacked] == [True] * 3
    assert [int(each["offset"]) - len(first) for each in (*unpacked, poison)] == [0, 1, 2, 4]
    assert (poison["value"], poison["cause"]) == (b"poison", "malformed")
    assert len(worker.logged(level="error")) == 1
