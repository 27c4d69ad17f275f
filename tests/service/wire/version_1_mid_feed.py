"""How version_1_mid_feed.msgpack.gz was made, where RELEASE is a checkout of the first release:

    python -m tests.service.wire.version_1_mid_feed RELEASE

It holds every topic, and the group's offsets, as that release left them when it was killed: with
ticks since its last checkpoint, reports routed and not yet worked on, and reports not yet routed.
Every later release must carry on from there, so the file is never made again.
"""

import gzip
import json
import sys
import tempfile
from pathlib import Path

import msgpack

from tests.service.wire.stored_topics import taken_from
from tests.support.broker import Broker
from tests.support.feeds import AREAS, CONFIG, Feed, simulated
from tests.support.rig import Rig, patched, wait_until

FILE = Path(__file__).with_suffix(".msgpack.gz")

_STOPS_WORKING = """
import os, time
from stream_agg._service.areas import Areas

apply = Areas.apply

def until_told(self, message):
    while os.path.exists(os.environ["STOP"]):
        time.sleep(1)
    apply(self, message)

Areas.apply = until_told
"""


def _make(rig, release):
    reports = simulated(AREAS[:2], duration_s=130, vehicles=16)
    feed, stop = Feed(rig.folder / "feed", reports), rig.folder / "stop"
    *saved, published, routed, waiting, rest = feed.slices(8)
    flags = "--partitions", 2, "--idle-after", 3600
    where = {"cwd": release, "env": {"PYTHONPATH": release, "STOP": str(stop)}}
    worker = rig.start(feed, *flags, **where).ready()
    rig.produce([b"junk", *(first := [report for part in saved for report in part])])
    worker.accepts(len(first))
    worker.stop()
    worker = rig.start(feed, *flags, program=patched(_STOPS_WORKING), **where).ready()
    rig.produce(published)
    worker.accepts(len(published))
    stop.touch()
    rig.produce(routed)
    sent = len(rig.records("reports"))
    wait_until(
        lambda: sum(at for (r, _), at in rig.group_offsets().items() if r == "reports") == sent
    )
    worker.kill()
    rig.produce(waiting)

    stored = {"config": CONFIG, **taken_from(rig), "rest": json.dumps(rest)}
    FILE.write_bytes(gzip.compress(msgpack.packb(stored), mtime=0))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Broker(folder) as broker:
        rig = Rig(broker, "version-1", Path(folder))
        try:
            _make(rig, sys.argv[1])
        finally:
            rig.close()
