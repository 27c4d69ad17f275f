"""Pictures made by hand, and what the database must then hold."""

import math
from collections import defaultdict
from contextlib import closing
from datetime import datetime
from itertools import chain

from stream_agg._history.address import HistoryAddress
from stream_agg._history.reader import HistoryReader
from stream_agg._history.writer import HistoryWriter
from stream_agg._model.picture import Change, Event, Strength
from stream_agg._service.wire.picture import PictureEncoder
from stream_agg._service.wire.records import Topic
from stream_agg._service.worker.published import Published
from tests.support.postgres import sql
from tests.web.forces import entity, picture, sensor, time_of, unseen

NAMES = ("id", "level", "type", "parent", "lat", "lon", "status")
POSITIONS = (
    f"SELECT area, time, {', '.join(NAMES)}, error_m, presence, strength_have, strength_full, "
    "age_s FROM positions"
)


def march(ticks, area="default", **options):
    """A platoon crosses the equator and the date line. One tank is held, and one comes and goes."""
    for tick in ticks:
        lat, lon = round((tick - 40) * 4.1e-4, 7), round((359.98 + tick * 7.3e-4) % 360 - 180, 7)
        reports = [f"r{number}" for number in range(tick, tick + 6)]
        have = 3 - (tick > 50)
        unit = {
            "strength": Strength(have, 4, {"tank": have}),
            "presence": 0.9 if tick > 4 else None,
        }
        held = {"presence": round(1 - tick / 4999, 3), "error_m": round(9 + tick * 1.37, 2)}
        held |= {"halted_since": time_of(0), "disputed": ["type"], "condition": "damaged"}
        found = [
            entity("p", "platoon", "tank_platoon" if tick > 9 else None, lat=lat, lon=lon, **unit),
            entity("v1", parent="p", lat=lat, lon=lon, members=reports, status="seen"),
            entity("v2", lat=-33.1234567, status="held", **held),
        ]
        found += [entity("v3", parent="p", lat=-lat)] * (tick % 25 < 20)
        events = {
            0: [Event("formed", "p", [])],
            10: [Event("retyped", "p", [], was=None)],
            70: [Event("merged", "q", ["p"]), Event("formed", "u", [], regained=True)],
        }
        rest = {"sensors": [sensor("radar", age_s=-tick)], "unseen": [unseen("u")] * (tick < 70)}
        changes = [Change("v3", "gone")] * (tick % 25 == 20)
        yield picture(found, tick, area, events.get(tick, ()), changes=changes, **rest, **options)


def store(url, pictures):
    writer = HistoryWriter(HistoryAddress(url))
    with closing(writer.database):
        return writer.write(pictures)


def reading(url):
    return closing(HistoryReader(HistoryAddress(url)))


def assert_holds(url, pictures):
    """These, each once, and nothing else. They are as `Picture.to_dict` gives them."""
    assert sorted(sql(url, "SELECT area, time FROM ticks")) == sorted(
        (p["area"], p["time"]) for p in pictures
    )
    places = [(p["area"], p["time"], *_position(e, p)) for p in pictures for e in p["entities"]]
    assert _same(sql(url, POSITIONS), places)
    for view, kind in (("events", "kind"), ("changes", "change")):
        told = [(p["area"], p["time"], e[kind], e["id"]) for p in pictures for e in p[view]]
        assert _same(sql(url, f"SELECT area, time, {kind}, id FROM {view}"), told)
    with reading(url) as reader:
        at = {(a, t): ms / 1000 for a, t, ms in sql(url, "SELECT area, time, unix_ms FROM ticks")}
        for p in sorted(pictures, key=lambda p: p["area"]):
            assert reader.picture_at(p["area"], at[p["area"], p["time"]]).to_dict() == p


def _position(entity, picture):
    age = datetime.fromisoformat(picture["time"]) - datetime.fromisoformat(entity["last_seen"])
    age_s = max(0, math.ceil(age.total_seconds()))
    presence, strength = entity.get("presence"), entity.get("strength", {})
    rounded = math.ceil(entity["error_m"]), presence and round(100 * presence) / 100
    return *map(entity.get, NAMES), *rounded, strength.get("have"), strength.get("full"), age_s


def _same(found, expected):
    """pytest would take minutes to show how long lists differ."""
    assert not list(set(found) ^ set(expected))[:5]
    return len(found) == len(expected)


class Publisher:
    """Writes the picture topic as a worker does, so that a test chooses every tick."""

    def __init__(self, rig, **settings):
        rig.create("picture", 2, **settings)
        topic, encoder = Topic("", 2, 2**20), PictureEncoder("msgpack", 2**19)
        self._rig, self._published, self.sent = rig, Published(topic, 2, encoder, {}), []

    def __call__(self, *runs):
        records = defaultdict(list)
        for each in chain(*runs):
            partition, some = self._published.show(each)
            records[partition] += some
            self.sent.append(each.to_dict())
        for partition, some in records.items():
            self._rig.put("picture", some, partition)
