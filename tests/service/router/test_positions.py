"""Whatever happens to the group's offsets or to the reports topic, no report is read twice."""

import json
import signal
import uuid

import pytest
from aiokafka import ConsumerRecord, TopicPartition

from stream_agg import load_config
from stream_agg._service.router.buffer import MergeBuffer
from stream_agg._service.router.positions import resume_at
from stream_agg._service.wire.records import Topic
from stream_agg._service.wire.routed import RouterPositions
from tests.support.feeds import WINDOW, Feed
from tests.support.rig import patched, wait_until

GAPS = "input_gaps_total{%s}"

# Its router stands still while a file exists, with its clients open.
PAUSES = """
import asyncio, os
from stream_agg._service.router.router import Router

read = Router._read

async def pausing(router, consumer, *arguments, **options):
    if os.path.exists(os.environ["PAUSE"]):
        consumer.pause(*router.partitions)
        os.mkdir(os.environ["PAUSE"] + "d")
        while os.path.exists(os.environ["PAUSE"]):
            await asyncio.sleep(0.05)
        for partition in router.partitions:
            consumer.seek(partition, await consumer.position(partition))
        consumer.resume(*router.partitions)
    return await read(router, consumer, *arguments, **options)

Router._read = pausing
"""


@pytest.mark.parametrize(
    ("stored", "now", "group", "position", "cause"),
    [
        (None, "a/1", None, 10, None),
        (None, "a/1", 30, 30, None),
        (("reports", "a/1", 40), "a/1", None, 40, None),
        (("reports", "a/1", 40), "a/1", 30, 40, None),
        (("reports", "a/1", 40), "a/1", 45, 45, None),
        (("reports", "a/1", 5), "a/1", None, 10, "deleted"),
        (("reports", "a/1", 60), "a/1", 60, 50, "truncated"),
        (("reports", "a/1", 40), "a/2", 40, 10, "recreated"),
        (("reports", "", 60), "", None, 10, "recreated"),
        (("reports", "a/1", 40), "copy/2", None, 40, None),
        (("another", "a/1", 40), "a/2", 20, 20, None),
    ],
)
def test_where_a_router_goes_on(stored, now, group, position, cause):
    partition = TopicPartition("reports", 0)
    stored = stored and RouterPositions(*stored[:2], {0: stored[2]})
    ranges = {partition: 10}, {partition: 50}
    found, gaps = resume_at(Topic("reports", 1, 4096, now), stored, {partition: group}, *ranges)
    assert found == {partition: position}
    assert [gap.cause for gap in gaps] == ([cause] if cause else [])


def status(node, lat):
    place = {"x": 1, "y": lat, "coordinateSystem": 1}
    return {"nodeId": node, "timestamp": 1e9, "statusReport": {"nodeLocation": place}}


def detection(node, time):
    polar = {"azimuth": 90, "range": 500, "coordinateSystem": 1, "datum": 1}
    return {"nodeId": node, "timestamp": 1e9 + time, "detectionReport": {"rangeBearing": polar}}


def test_the_nodes_that_are_stored_are_those_of_the_stored_positions():
    def route(settled):
        buffer.route({partition: settled}, Topic("routed", 1, 2**20))
        return buffer.nodes(2**20)["reports"]

    partition, others = TopicPartition("reports", 0), [str(uuid.UUID(int=n)) for n in range(2000)]
    buffer = MergeBuffer(load_config(), [partition, TopicPartition("reports", 1)])
    messages = [status("mast", 50), detection("mast", 1), status("mast", 51)]
    messages += [status(node, 52.123456) for node in others]
    values = enumerate(json.dumps(message).encode() for message in messages)
    records = [ConsumerRecord(*partition, at, 0, 0, None, v, 0, 0, len(v), ()) for at, v in values]
    buffer.add({partition: records})
    assert route(1)["mast"][0] == 50
    assert route(3)["mast"][0] == 51
    kept = [node for node in route(len(records)) if node != "mast"]  # which may fit in the end
    assert 800 < len(kept) < 2000 and kept == others[-len(kept) :]


@pytest.mark.slow
def test_a_new_router_knows_where_a_sapient_node_stands(rig, tmp_path):
    """The second time, it has that from the state topic."""
    messages = [status("mast", 50), *(detection("mast", time) for time in range(1, 60, 5))]
    feed = Feed(tmp_path / "feed", messages, WINDOW)
    for some in (messages[:5], messages[5:9]):
        worker = rig.start(feed).ready()
        rig.produce(some, key="nodeId")
        worker.accepts(4)
        worker.stop()
    rig.delete_records("routed", range(4))
    rig.start(feed)
    rig.produce(messages[9:], key="nodeId")
    rig.expect(feed.pictures)
    assert feed.pictures["default"][-1]["entities"] and not rig.rejected()


def test_the_groups_offsets_expire(rig, small):
    """The second time, the routed records that had the positions are gone too."""
    first, second, third = small.slices(3)
    for reports in (first, second):
        worker = rig.start(small).ready()
        rig.produce([b"junk", *reports], partition=lambda *_: 0)
        worker.accepts(len(reports))
        worker.stop()
        rig.admin.delete_consumer_groups([rig.prefix])[rig.prefix].result()
        assert rig.group_offsets() == {}
    rig.delete_records("routed", range(4))
    worker = rig.start(small).ready()
    rig.produce(third, partition=lambda *_: 0)
    rig.expect(small.pictures)
    assert len(rig.rejected()) == 2
    assert not worker.logged(level="error")


@pytest.mark.slow
def test_positions_that_are_too_large_for_one_record(rig, small):
    tiny = patched(
        "from stream_agg._service.wire.records import Topic\nvalue_bytes = Topic.value_bytes\n"
        "Topic.value_bytes = lambda t, *k: 40 if 'routed' in t.name else value_bytes(t, *k)"
    )
    unsaved = patched(
        "from stream_agg._service.router import positions\npositions.read_progress = None"
    )
    first, second = small.slices(2)
    worker = rig.start(small, program=tiny).ready()
    rig.produce(first)
    worker.accepts(len(first))
    worker.stop()
    rig.admin.delete_consumer_groups([rig.prefix])[rig.prefix].result()
    worker = rig.start(small, program=unsaved).ready()
    rig.produce(second)
    rig.expect(small.pictures)
    assert not rig.rejected() and worker.metrics()["reports_duplicate_total"] == 0


def test_records_are_deleted_ahead_of_a_running_router(rig, small):
    first, second, third = small.slices(3)
    pause = rig.folder / "pause"
    worker = rig.start(small, program=patched(PAUSES), env={"PAUSE": str(pause)}).ready()
    rig.produce(first, partition=lambda *_: 0)
    worker.accepts(len(first))
    pause.touch()
    wait_until((rig.folder / "paused").exists)
    rig.produce(second, partition=lambda *_: 0)
    rig.delete_records("reports", [0])
    rig.produce(third, partition=lambda *_: 0)
    pause.unlink()
    rig.expect(Feed(rig.folder / "rest", first + third, WINDOW).pictures)
    [warning] = worker.logged("deleted before they were read", level="warning")
    assert (warning["partition"], warning["records"]) == (0, len(second))
    assert worker.metrics()[GAPS % "deleted"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("unseen", [True, False])
def test_the_reports_topic_is_created_again(rig, small, unseen):
    """Unseen, the new one has grown past the old positions before the worker looks."""
    first, *rest = small.slices(3)
    worker = rig.start(small, "--session-timeout", 30).ready()
    rig.produce(first)
    worker.accepts(len(first))
    if unseen:
        worker.signal(signal.SIGSTOP)
    rig.delete("reports")
    if not unseen:
        wait_until(lambda: "waiting for Kafka" in worker.get("/readyz")[1])
    rig.create("reports", 4 if unseen else 2)
    rig.produce(rest[0] + rest[1])
    worker.signal(signal.SIGCONT)
    rig.expect(small.pictures)
    assert worker.logged("has been created again", level="warning")
    assert worker.metrics()[GAPS % "recreated"] == 1
    assert not rig.rejected()


@pytest.mark.slow
def test_the_idle_clock_goes_on_when_the_reports_topic_is_only_deleted(rig, small):
    worker = rig.start(small, "--idle-after", 1).ready()
    rig.produce(small.reports)
    worker.accepts(len(small.reports))
    rig.delete("reports")
    wait_until(lambda: worker.metrics()[GAPS % "recreated"])
    ticks = rig.ticks()
    wait_until(lambda: rig.ticks() > ticks)
