import gzip
import json
from itertools import groupby

import confluent_kafka as kafka
import msgpack

from tests.service.wire import version_1, version_1_mid_feed
from tests.support.feeds import Feed
from tests.support.rig import by_area, times_of, wait_until


def test_what_version_1_stored_still_opens(rig, tmp_path):
    stored = msgpack.unpackb(version_1.FILE.read_bytes())
    for role in ("state", "routed"):
        rig.create(role, 1, cleanup_policy="compact" if role == "state" else "delete")
        rig.put(role, [(b"", None, [("version", b"1")])] * stored[role]["start"])
        rig.put(role, stored[role]["records"])
    worker = rig.start(Feed(tmp_path / "old", [], version_1.CONFIG)).ready()
    wait_until(lambda: rig.ticks() == 2)
    for picture in rig.pictures()["default"]:
        assert [entity["id"] for entity in picture["entities"]] == stored["ids"]
        assert {"0-0", "5-0"} <= {
            id_ for entity in picture["entities"] for id_ in entity["members"]
        }
    assert not worker.logged(level="error")


def lay_out(rig, role, config, partitions):
    """At the same offsets, since the state refers to them. A gap is a transaction's marker."""
    rig.create(role, 1 if role == "rejected" else 2, **config)
    producer = kafka.Producer(rig.client | {"transactional.id": f"{rig.prefix}-fixture"})
    producer.init_transactions()
    producer.list_topics(rig.topic(role))
    for number, rows in partitions:
        if role == "reports":
            rig.put(role, [row[1:] for row in rows], number)
            continue
        for _, run in groupby(enumerate(rows), lambda pair: pair[1][0] - pair[0]):
            producer.begin_transaction()
            for _, (_, key, value, headers) in run:
                producer.produce(
                    rig.topic(role), value, key, number, headers=[*map(tuple, headers)]
                )
            producer.commit_transaction()
    offsets = sorted((number, row[0]) for number, rows in partitions for row in rows)
    wait_until(lambda: sorted((r.partition(), r.offset()) for r in rig.records(role)) == offsets)


def units_of(picture):
    return {e["id"]: e["level"] for e in picture["entities"] if e["level"] != "vehicle"}


def test_a_feed_that_the_first_release_began_is_carried_on(rig, tmp_path):
    stored = msgpack.unpackb(gzip.decompress(version_1_mid_feed.FILE.read_bytes()))
    for role, topic in stored["topics"].items():
        lay_out(rig, role, **topic)
    rig.set_group_offsets({(role, number): offset for role, number, offset in stored["offsets"]})
    before, rest = rig.pictures(), json.loads(stored["rest"])
    sent = [json.loads(record.value()) for record in rig.records("reports") if record.key()]
    feed = Feed(tmp_path / "feed", sent + rest, stored["config"])

    worker = rig.start(feed).ready()
    rig.produce(rest)
    rig.wait_for_the_last(feed.pictures)
    found = rig.pictures()
    assert times_of(found) == times_of(feed.pictures), "every tick, once"
    for area, old in before.items():
        new = found[area][len(old) :]
        assert len(new) >= 7 and len(units_of(old[-1])) >= 3
        for picture in new:
            assert units_of(picture) == units_of(old[-1]), picture["time"]
    assert [record["value"] for record in rig.rejected()] == [b"junk"]
    assert worker.metrics()["reports_duplicate_total"] == 0
    assert not worker.logged(level="error")
    assert times_of(by_area(rig.watch())) == times_of(found)
