"""How the files in releases/ were made, where RELEASE is a checkout named after its commit:

    python -m tests.service.wire.mid_crossing RELEASE

They hold the topics as that release left them in the middle of a crossing, once killed and once
stopped. One area began before the last checkpoint of the killed worker, and one after it. Every
later release must carry on from there, so the files are never made again.
"""

import json
import lzma
import sys
import tempfile
from pathlib import Path

import msgpack

from tests.service.wire.stored_topics import taken_from
from tests.support.broker import Broker
from tests.support.feeds import AREAS, WINDOW, Feed, simulated
from tests.support.rig import Rig, wait_until

FOLDER = Path(__file__).with_name("releases")


def _make(rig, release, ending):
    reports = simulated(AREAS[:2], duration_s=90, vehicles=40)
    feed = Feed(rig.folder / "feed", reports, WINDOW)
    first, *middle, rest = feed.slices(6)
    saved = [report for report in first if report["area"] == AREAS[0]]
    since = [report for part in (first, *middle) for report in part if report not in saved]
    flags = "--partitions", 2, "--checkpoint-every", 3600
    where = {"cwd": release, "env": {"PYTHONPATH": str(release)}}
    for part, end in ((saved, "stopped"), (since, ending)):
        worker = rig.start(feed, *flags, **where).ready()
        rig.produce(part)
        worker.accepts(len(part))
        wait_until(lambda: _has_read_all(rig))
        worker.stop() if end == "stopped" else worker.kill()
    stored = {"config": WINDOW, **taken_from(rig), "rest": json.dumps(rest)}
    for _, rows in stored["topics"]["reports"]["partitions"]:
        rows[:] = [(offset, None, None, []) for offset, *_ in rows]  # never read again
    # Topics that are made again on the same cluster are refused. Copies from another are not.
    cluster = rig.admin.list_topics().cluster_id.encode()
    data = msgpack.packb(stored).replace(cluster, b"x" * len(cluster))
    (FOLDER / f"{rig.prefix}.msgpack.xz").write_bytes(lzma.compress(data))


def _has_read_all(rig):
    read = sum(at for (role, _), at in rig.group_offsets().items() if role == "reports")
    return read == len(rig.records("reports"))


if __name__ == "__main__":
    release = Path(sys.argv[1])
    with tempfile.TemporaryDirectory() as folder, Broker(folder) as broker:
        for ending in ("killed", "stopped"):
            rig = Rig(broker, f"{release.name}-{ending}", Path(folder))
            try:
                _make(rig, release, ending)
            finally:
                rig.close()
