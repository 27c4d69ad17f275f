"""The state topic: compaction, size, versions, and changes of configuration."""

import json

import confluent_kafka as kafka
import pytest

from tests.support.feeds import AREAS, WINDOW, Feed
from tests.support.rig import EAGER, assert_same_pictures, by_area, patched, wait_until

FAILS_ONCE = """
from stream_agg._engine.area import AreaEngine

push = AreaEngine.push

def failing(engine, batch):
    if "poison" in batch.ids:
        raise ZeroDivisionError("a fault in the engine")
    return push(engine, batch)

AreaEngine.push = failing
"""


def accepted(worker):
    return worker.metrics()["reports_accepted_total"]


def test_restore_after_real_compaction(rig, feed):
    for role in ("state", "picture"):
        rig.create(role, **EAGER)
    *slices, rest = feed.slices(8)
    for half in (slices[:4], slices[4:]):
        worker, sent = rig.start(feed, "--checkpoint-every", 0.5).ready(), 0
        for reports in half:
            rig.produce(reports)
            sent += len(reports)
            wait_until(lambda: accepted(worker) >= sent)  # noqa: B023
        commits = worker.metrics()["transactions_total{committed}"]
        worker.kill()

    def compacted():
        progress = [record for record in rig.records("state") if record.key() == b"progress"]
        return len(progress) <= 8 < commits and rig.ticks() <= 40

    wait_until(compacted)
    routed = kafka.TopicPartition(rig.topic("routed"), 0)
    start = rig.admin.list_offsets({routed: kafka.admin.OffsetSpec.earliest()})[routed].result()
    assert start.offset > 0, "what the checkpoints cover has been deleted"

    rig.start(feed).ready()
    rig.produce(rest)
    rig.wait_for_the_last(feed.pictures)
    found = by_area(rig.watch())
    for area in AREAS:
        pictures = found[area]
        assert pictures[-1]["time"] == feed.pictures[area][-1]["time"]
        expected = {picture["time"]: picture for picture in feed.pictures[area]}
        assert len(pictures) < len(expected)
        assert_same_pictures({area: pictures}, {area: [expected[p["time"]] for p in pictures]})


def test_everything_is_too_large_for_one_record(rig, tmp_path):
    """The checkpoint, the picture, single entities and the marker with its events."""
    platoons = [
        {"id": f"{t}-{p}", "time": 1000 + 2 * t, "lat": 50 + p / 50, "lon": 1, "count": 4}
        | {"types": ["tank"]}
        for t in range(12)
        for p in range(150)
    ]
    long_ids = [
        {"id": f"{t:0200}", "time": 1000 + t / 4, "lat": 40, "lon": 1, "track": "a", "sensor": "s"}
        for t in range(90)
    ]
    feed = Feed(
        tmp_path / "big", sorted(platoons + long_ids, key=lambda report: report["time"]), WINDOW
    )
    for role in ("picture", "state"):
        rig.create(role, cleanup_policy="compact", max_message_bytes=5000)
    rig.create("routed", retention_ms=-1, max_message_bytes=5000)
    rig.create("reports", 1)
    first, second = feed.slices(2)
    rig.produce(first)
    worker = rig.start(feed)
    wait_until(rig.ticks)
    worker.stop()
    rig.produce(second)
    rig.start(feed)
    wait_until(lambda: rig.ticks() == len(feed.pictures["default"]))

    assert rig.watch().splitlines() == feed.replayed.splitlines()[:-1]
    parted = {r.key().rpartition(b"/#")[0] for r in rig.records("picture") if b"/#" in r.key()}
    assert b"default/" in parted and len(parted) > 1
    assert b"1/checkpoint" in {record.key() for record in rig.records("state")}


def test_a_batch_that_the_broker_refuses_is_not_committed(rig, feed):
    """aiokafka alone would commit the offsets without it."""
    rig.create("picture", cleanup_policy="compact")
    worker = rig.start(feed).ready()

    rig.configure("picture", "max.message.bytes", "20000")
    rig.produce(feed.reports)
    assert worker.wait() == 1
    assert worker.logged("too large", level="error")
    rig.start(feed)
    rig.expect(feed.pictures)


@pytest.mark.parametrize(
    ("version", "message"), [("3", "has version 3"), ("1", "progress record is damaged")]
)
def test_an_unknown_checkpoint_is_refused_and_left_alone(rig, feed, version, message):
    rig.create("state", 1, cleanup_policy="compact")
    rig.put("state", [(b"progress", b"something new", [("version", version)])])
    worker = rig.start(feed, "--partitions", 1)
    assert worker.wait() == 1
    [error] = worker.logged(level="error")
    assert message in error["message"] and rig.topic("state") in error["message"]
    assert [record.value() for record in rig.records("state", "read_uncommitted")] == [
        b"something new"
    ]


def test_a_changed_configuration_keeps_what_it_can(rig, feed, tmp_path):
    first, second, third = feed.slices(3)
    worker = rig.start(feed).ready()
    rig.produce(first)
    wait_until(lambda: accepted(worker) == len(first))
    worker.stop()
    worker = rig.start(feed).ready()
    rig.produce(second)
    wait_until(lambda: accepted(worker) == len(second))
    worker.kill()
    before = rig.pictures()

    # Fewer types, no units, and a shorter window.
    config = WINDOW.replace("60", "40") + '[vehicles]\ntypes = ["tank", "truck"]\n'
    worker = rig.start(Feed(tmp_path / "changed", [], config)).ready()
    assert worker.logged("the configuration changed: window.length_s was 60", level="warning")
    rig.produce(third)
    wait_until(lambda: accepted(worker) > 0.9 * len(third))
    assert not worker.logged(level="error")
    for area, pictures in rig.pictures().items():
        times = [picture["time"] for picture in pictures]
        assert times == [picture["time"] for picture in feed.pictures[area]][: len(times)]
        old, new = before[area][-1]["entities"], pictures[len(before[area])]["entities"]
        assert {entity["level"] for entity in old} > {"vehicle"}
        assert {entity["level"] for entity in new} == {"vehicle"}
        assert len({entity["id"] for entity in old} & {entity["id"] for entity in new}) >= 30


def test_a_failing_area_is_isolated(rig, feed):
    first, second = feed.slices(2)
    failing, *others = AREAS
    worker = rig.start(feed, "--partitions", 1, program=patched(FAILS_ONCE)).ready()
    rig.produce(first)
    wait_until(lambda: accepted(worker) == len(first))
    poison = next(report for report in second if report["area"] == failing) | {"id": "poison"}
    rig.produce([poison])
    [refused] = rig.rejected(at_least=1)
    assert (refused["cause"], json.loads(refused["value"])) == ("area_failed", poison)
    wait_until(lambda: worker.metrics()["failed_areas"] == 1)
    assert worker.metrics()["reports_rejected_total{area_failed}"] == 1
    [error] = worker.logged(level="error")
    assert error["area"] == failing and "a fault in the engine" in error["error"]
    *_, before, cleared = rig.pictures()[failing]
    assert cleared["entities"] == []

    worker.kill()
    worker = rig.start(feed).ready()
    rig.produce(second)
    wait_until(lambda: accepted(worker) == len(second))
    found = rig.pictures()
    times = [picture["time"] for picture in found[failing]]
    assert times == sorted(set(times))
    new_ids = {entity["id"] for entity in found.pop(failing)[-1]["entities"]}
    assert new_ids and not new_ids & {entity["id"] for entity in before["entities"]}
    assert_same_pictures(found, {area: feed.pictures[area] for area in others})
    assert worker.metrics()["failed_areas"] == 0
