import gzip
import json
import lzma

import msgpack
import pytest

from tests.service.wire import mid_crossing, version_1, version_1_mid_feed
from tests.service.wire.stored_topics import lay_out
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


def units_of(picture):
    return {e["id"]: e["level"] for e in picture["entities"] if e["level"] != "vehicle"}


def test_a_feed_that_the_first_release_began_is_carried_on(rig, tmp_path):
    stored = msgpack.unpackb(gzip.decompress(version_1_mid_feed.FILE.read_bytes()))
    lay_out(rig, stored)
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


def vehicles_of(picture):
    return {e["id"]: set(e["members"]) for e in picture["entities"] if e["level"] == "vehicle"}


def told_of(picture, kind, among_others_of):
    own = {event["id"] for event in picture["events"] if event["kind"] == kind}
    return own.union(*(e["others"] for e in picture["events"] if e["kind"] == among_others_of))


@pytest.mark.parametrize(
    "prefix", ["6d03d95-killed", "6d03d95-stopped", "5993368-killed", "5993368-stopped"]
)
def test_what_a_release_last_published_decides_the_ids(rig, tmp_path, prefix):
    file = mid_crossing.FOLDER / f"{prefix}.msgpack.xz"
    lay_out(rig, stored := msgpack.unpackb(lzma.decompress(file.read_bytes())))
    before, rest = rig.pictures(), json.loads(stored["rest"])
    worker = rig.start(Feed(tmp_path / "feed", [], stored["config"])).ready()
    rig.produce(rest)
    worker.accepts(len(rest))
    for area, pictures in rig.pictures().items():
        *_, last = old = before[area]
        first, *_ = new = pictures[len(old) :]
        was, now = units_of(last).keys(), units_of(first).keys()
        assert len(was & now) >= 0.9 * len(was) > 9
        assert was - now <= told_of(first, "lost", "merged")
        assert now - was <= told_of(first, "formed", "split")
        # An engine may see a few crossing vehicles otherwise, but no id may pass to a stranger.
        was, now = vehicles_of(last), vehicles_of(first)
        assert len(was.keys() & now) >= 0.9 * min(len(was), len(now)) > 30
        assert all(was[id_] & now[id_] for id_ in was.keys() & now)
        ended = {e["id"] for p in old for e in p["entities"]} - {e["id"] for e in last["entities"]}
        assert ended.isdisjoint(e["id"] for p in new for e in p["entities"])
    assert not worker.logged(level="error") + worker.logged("ids may change")
