"""Three brokers, of which one fails or hands over its work."""

import json
import subprocess
import time
from contextlib import ExitStack
from subprocess import PIPE

import pytest

from tests.deploy.stack import get
from tests.support.cluster import OFFSETS, Cluster
from tests.support.feeds import AREAS, WINDOW, Feed, platoons
from tests.support.live import LiveFeed
from tests.support.ports import free_port
from tests.support.rig import COMMAND, ROOT, by_area, patched, wait_until

# The router asks for the group's offsets of the broker that was the coordinator until just now.
# Its own positions are hidden, as they are after an upgrade.
ASKS_THE_OLD_COORDINATOR = """
import asyncio, os
from stream_agg._service.group.member import Member
from stream_agg._service.router import router

committed, read_positions = Member.committed, router.read_positions

async def late(member, partition):
    coordinator = member._consumer._coordinator
    if asyncio.current_task().get_coro().__qualname__ == "Router.run" and "OLD" in os.environ:
        coordinator.coordinator_id = int(os.environ.pop("OLD"))
    return await committed(member, partition)

async def hidden(*arguments):
    return None, (await read_positions(*arguments))[1]

Member.committed, router.read_positions = late, hidden
"""


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


def test_a_frozen_broker_pauses_the_pictures_and_changes_none(rig, broker, tmp_path):
    """It is the group's coordinator, the leader of a third of all, and the only one we name."""
    feed = Feed(tmp_path / "live", platoons(range(0, 150, 5)), WINDOW)
    expected, frozen = feed.pictures, broker.nodes[broker.leader(OFFSETS)]
    rig.flags[1] = frozen.address
    worker = rig.start(feed, "--session-timeout", 6).ready()
    assert rig.settings("routed")["retention.bytes"] == "-1"
    assert rig.settings("state")["min.insync.replicas"] == "2"
    with LiveFeed(rig, feed, speed=10) as live:
        live.wait_for_new_ticks(len(AREAS), seconds=120)
        frozen.freeze()
        try:
            assert live.sender.wait(120) == 0, live.sender.stderr.read()
            ticks = sum(map(len, expected.values()))
            wait_until(lambda: sum(map(len, list(live.arrivals.values()))) >= ticks)
            wait_until(lambda: worker.metrics()["under_replicated_partitions"] > 0)
        finally:
            frozen.thaw()
    print(f"pictures paused for {live.longest_pause():.1f} s")
    rig.expect(expected)
    assert len(worker.logged("restored")) == 4, "every job got over it by itself"
    assert worker.logged("a replica out of sync", level="warning")
    broker.wait_until_in_sync()


@pytest.mark.slow
def test_a_worker_starts_while_a_broker_is_frozen(rig, broker, small):
    first, second = small.slices(2)
    rig.start(small).ready().stop()
    rig.produce(first)
    frozen = broker.nodes[broker.leader(rig.topic("state"))]
    frozen.freeze()
    try:
        worker = rig.start(small, "--session-timeout", 6)
        worker.accepts(len(first))
    finally:
        frozen.thaw()
    broker.wait_until_in_sync()
    rig.produce(second)
    rig.expect(small.pictures)


@pytest.mark.slow
def test_the_coordinator_moves_as_a_worker_gets_its_partitions(rig, broker, small):
    first, second = small.slices(2)
    worker = rig.start(small).ready()
    rig.produce([*first, b"junk"])
    worker.accepts(len(first))
    rig.rejected(at_least=1)
    worker.stop()
    old = broker.leader(OFFSETS)
    broker.move_leaders(OFFSETS)
    worker = rig.start(
        small, program=patched(ASKS_THE_OLD_COORDINATOR), env={"OLD": str(old)}
    ).ready()
    rig.produce(second)
    rig.expect(small.pictures)
    assert len(rig.rejected()) == 1
    assert worker.metrics()["reports_duplicate_total"] == 0


@pytest.mark.slow
def test_a_start_while_a_broker_is_down_is_warned_of(rig, broker, small):
    down = broker.nodes[3]
    rig.flags[1] = broker.nodes[1].address
    down.stop()
    try:
        worker = rig.start(small).ready()
    finally:
        down.start()
    [warning] = worker.logged("fewer than 3 replicas", level="warning")
    assert f"{rig.topic('state')} has 2" in warning["message"]
    broker.wait_until_in_sync()
    worker.stop()
    assert not rig.start(small, "--replication", 2).ready().logged("fewer than")


@pytest.mark.slow
def test_a_size_limit_that_the_routed_topic_inherited_is_lifted(rig, small):
    rig.create("routed", retention_ms=-1, segment_ms=123_456)
    worker = rig.start(small)
    assert worker.ready().logged("set retention.bytes=-1")
    settings = wait_until(lambda: (s := rig.settings("routed"))["retention.bytes"] == "-1" and s)
    assert settings["segment.ms"] == "123456"


@pytest.mark.slow
def test_starting_afresh_while_view_and_watch_run(rig, small):
    """These brokers create any topic that a client asks about, unless it tells them not to."""
    first, second = small.slices(2)
    second = [report for report in second if report["area"] != AREAS[0]]
    expected, address = (
        Feed(rig.folder / "second", second, WINDOW).pictures,
        f"127.0.0.1:{free_port()}",
    )
    worker = rig.start(small).ready()
    rig.produce(first)
    worker.accepts(len(first))
    with ExitStack() as stack:
        for words in (["view", "--http", address], ["watch", "--from-start"]):
            words = [*COMMAND, *words, *rig.flags]
            watch = stack.enter_context(subprocess.Popen(words, stdout=PIPE, text=True, cwd=ROOT))
            stack.callback(watch.kill)
        for _ in range(rig.ticks()):
            watch.stdout.readline()
        wait_until(lambda: AREAS[0] in get(address, "/api/areas")[1])
        worker.stop()
        rig.delete("routed", "state", "picture")
        time.sleep(5)
        assert not rig.exists("picture")
        rig.start(small).ready()
        rig.produce(second)
        lines = [watch.stdout.readline() for each in expected.values() for _ in each]
        assert by_area("".join(lines)) == expected
        wait_until(lambda: json.loads(get(address, "/api/areas")[1]) == sorted(expected))
    assert rig.settings("picture")["cleanup.policy"] == "compact"
