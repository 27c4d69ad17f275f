"""Topics with the wrong settings, and topics that change."""

import asyncio
import json
from contextlib import aclosing
from types import SimpleNamespace

import pytest

from stream_agg import load_config
from stream_agg._service.clients.picture_reader import PictureReader
from stream_agg._service.errors import BrokerError
from stream_agg._service.kafka import topic_settings
from stream_agg._service.kafka.connections import open_admin
from stream_agg._service.kafka.topic_settings import faults
from stream_agg._service.kafka.topics import ensure_topics
from stream_agg._service.kafka.writer import open_transactions
from stream_agg._service.monitoring.metrics import Metrics
from stream_agg._service.settings import ROLES, Connection, Topics, Writing
from stream_agg._service.wire.records import Topic
from tests.support.feeds import AREAS, Feed, platoons
from tests.support.rig import wait_until

KAFKAS_DEFAULTS = {"cleanup.policy": "delete", "retention.ms": "604800000", "retention.bytes": "-1"}


@pytest.mark.parametrize(
    ("role", "config", "expected"),
    [
        ("reports", {}, {}),
        ("reports", {"cleanup.policy": "compact"}, {"cleanup.policy": True}),
        (
            "reports",
            {"cleanup.policy": "compact", "min.compaction.lag.ms": "86400000"},
            {"cleanup.policy": False},
        ),
        ("picture", {}, {"cleanup.policy": True}),
        ("picture", {"retention.ms": "-1"}, {"cleanup.policy": False}),
        ("state", {"cleanup.policy": "compact"}, {}),
        ("state", {"cleanup.policy": "compact,delete"}, {"cleanup.policy": True}),
        ("routed", {}, {"retention.ms": False}),
        ("routed", {"retention.ms": "60000"}, {"retention.ms": True}),
        ("rejected", {"min.insync.replicas": "1"}, {"min.insync.replicas": False}),
        (
            "rejected",
            {"unclean.leader.election.enable": "true"},
            {"unclean.leader.election.enable": False},
        ),
    ],
)
def test_what_is_refused_and_what_is_warned_of(role, config, expected):
    found = faults(role, KAFKAS_DEFAULTS | config, replicas=3)
    assert {fault.setting: fault.fatal for fault in found} == expected


def test_settings_that_would_lose_data_are_all_named_at_the_start(rig, small):
    rig.create("rejected", cleanup_policy="compact")
    rig.create("routed", retention_ms=-1, retention_bytes=10**6)
    rig.create("state", cleanup_policy="compact,delete")
    worker = rig.start(small)
    assert worker.wait() == 1
    [error] = worker.logged(level="error")
    assert error["message"].split("; ") == [
        f"the topic {rig.topic(role)} would lose data: set {advice}"
        for role, advice in (
            ("rejected", "cleanup.policy=delete, not compact"),
            ("routed", "retention.bytes=-1, not 1000000"),
            ("state", "cleanup.policy=compact, not compact,delete"),
        )
    ]


def test_a_topic_is_created_where_a_setting_that_we_only_prefer_is_forbidden(rig, monkeypatch):
    async def create():
        topics = Topics(rig.prefix, *map(rig.topic, ROLES))
        async with open_admin(Connection(rig.broker.address)) as admin:
            await ensure_topics(admin, topics, ["state"], Writing(1, None, True, None, None), "one")

    monkeypatch.setitem(topic_settings._OWN_SEGMENTS, "segment.bytes", "1")
    asyncio.run(create())
    assert rig.settings("state")["cleanup.policy"] == "compact"


def test_junk_stops_nothing_when_the_rejected_topic_becomes_compacted(rig, small):
    worker = rig.start(small).ready()
    rig.configure("rejected", "cleanup.policy", "compact")
    rig.produce([b"junk", *small.reports])
    rig.expect(small.pictures)
    assert [record["value"] for record in rig.rejected(at_least=1)] == [b"junk"]
    assert worker.logged("set cleanup.policy=delete", level="warning")


@pytest.mark.slow
def test_an_area_that_returns_stays_on_its_partition_when_the_topic_has_grown(rig, tmp_path):
    quick = Feed(tmp_path / "quick", [], "[window]\nlength_s = 1\ntick_s = 0.5\nmemory_s = 0\n")
    flags = "--idle-after", 0.5, "--partitions", 2
    worker = rig.start(quick, *flags).ready()
    rig.produce(platoons([0]))
    wait_until(rig.ticks)
    wait_until(lambda: worker.metrics()["areas"] == 0 and len(rig.pictures()) == len(AREAS))
    worker.stop()
    rig.grow("picture", 7)
    rig.start(quick, *flags).ready()
    rig.produce(platoons([1000]))
    # `pictures` fails if an area lies on two partitions.
    wait_until(lambda: all(each[-1]["time"] > "2001-09-09T02" for each in rig.pictures().values()))


def marker(time):
    return json.dumps({"schema": 1, "area": "a", "time": time, "events": []}).encode()


def test_the_reader_takes_the_later_of_two_partitions_and_follows_a_new_topic(rig):
    """The first release could leave an area on two."""
    old, new, newest = (f"2026-01-0{day}T00:00:00Z" for day in (1, 2, 3))

    def write(time, partition):
        rig.put("picture", [(b"a/", marker(time), [])], partition)

    async def read():
        topic, start_over = rig.topic("picture"), lambda: seen.append("start over")
        connection = Connection(rig.broker.address)
        reader = PictureReader(connection, topic, "current", tell=print, start_over=start_over)
        async with asyncio.timeout(120), aclosing(reader.pictures()) as pictures:
            seen.append((await anext(pictures)).to_dict()["time"])
            rig.delete("picture")
            rig.create("picture", 3)
            write(newest, 1)
            seen.append((await anext(pictures)).to_dict()["time"])

    seen = []
    rig.create("picture", 3)
    for time, partition in ((old, 0), (old, 2), (new, 1)):
        write(time, partition)
    asyncio.run(read())
    assert seen == [new, "start over", newest]


def test_a_job_that_restored_from_a_stale_end_commits_nothing(rig):
    rig.create("state", 1)
    rig.put("state", [(b"unread", b"", [])])
    place = Topic(rig.topic("state"), 1, 4096), 0
    settings = SimpleNamespace(
        connection=Connection(rig.broker.address),
        topics=SimpleNamespace(prefix=rig.prefix),
        writing=SimpleNamespace(compression=None),
    )

    async def commit(end):
        async with open_transactions(settings, "job", Metrics(load_config())) as transactions:
            await transactions.commit({place: [(b"%d" % end, b"", [])]}, {}, {place: end})

    with pytest.raises(BrokerError, match="had more than was read"):
        asyncio.run(commit(0))
    asyncio.run(commit(3))  # after the first try's record, and the marker that aborts it
    wait_until(lambda: [record.key() for record in rig.records("state")] == [b"unread", b"3"])
