"""How version_1.msgpack was made: `python -m tests.service.wire.version_1`.

It holds the state and routed records of one platoon. Every later release must open that file, so
once version 1 is released it is never made again.
"""

import json
import tempfile
from pathlib import Path

import msgpack

from tests.support.broker import Broker
from tests.support.feeds import WINDOW, Feed
from tests.support.rig import Rig, wait_until

FILE = Path(__file__).with_suffix(".msgpack")
CONFIG = WINDOW


def _scans(times):
    tank = {"lon": 1, "error_m": 5, "types": ["tank"], "sensor": "radar"}
    return [
        tank | {"id": f"{time}-{n}", "time": 1000.5 + time, "lat": 50 + n / 2000}
        for time in times
        for n in range(4)
    ]


def _stored(rig, role, start):
    records = [(r.key(), r.value(), r.headers()) for r in rig.records(role) if r.offset() >= start]
    return {"start": start, "records": records}


def _make(rig):
    feed = Feed(rig.folder / "feed", [], CONFIG)
    worker = rig.start(feed, "--partitions", 1).ready()
    rig.produce(_scans([0, 5, 10, 15]))
    wait_until(lambda: rig.ticks() == 3)
    worker.stop()
    progress = json.loads(rig.records("state")[-1].value())
    stored = {"state": _stored(rig, "state", progress["state_start"])}
    stored["ids"] = [entity["id"] for entity in rig.pictures()["default"][-1]["entities"]]
    rig.start(feed, "--idle-after", 3600).ready()
    rig.produce(_scans([20, 25]))
    wait_until(lambda: rig.ticks() == 5 and b"pulse" in rig.records("routed")[-1].value())
    stored["routed"] = _stored(rig, "routed", progress["position"])
    FILE.write_bytes(msgpack.packb(stored))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Broker(folder) as broker:
        rig = Rig(broker, "version-1", Path(folder))
        try:
            _make(rig)
        finally:
            rig.close()
