import msgpack

from tests.service.wire import version_1
from tests.support.feeds import Feed
from tests.support.rig import wait_until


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
