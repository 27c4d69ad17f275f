import json
import re
import zlib
from pathlib import Path

import msgpack
import pytest

from stream_agg import load_config
from stream_agg._history.documents import picture_from_dict
from stream_agg._model.picture import (
    AppliedCorrection,
    Change,
    Entity,
    Event,
    Picture,
    SensorStatus,
    UnseenUnit,
    format_time,
)
from stream_agg._service.wire.lean import STANDS_TICKS
from stream_agg._service.wire.picture import PictureAssembler, PictureEncoder
from stream_agg._service.wire.records import Topic
from stream_agg._service.worker.published import Published
from stream_agg._sim.feed import simulate
from stream_agg._sim.scenario import Scenario
from tests.history.pictures import march
from tests.support.pictures import pictures_of

SEEN = "2026-01-01T00:00:00Z"


def full_picture():
    place = (1.0, 2.0, 5.0, None, None, "unknown", SEEN, 0.0, [])
    unit = Entity("p", "platoon", None, [], None, *place, confidence=0.5, reports=["r"], name="1st")
    unit.corrections = [AppliedCorrection("c", "name", None, SEEN, 0.25)]
    vehicle = Entity("v", "vehicle", "tank", ["r"], None, *place, tracks={"radar": "7"})
    vehicle.status, vehicle.presence, vehicle.halted_since = "held", 0.75, None
    events = [Event("formed", "p", [], regained=True), Event("retyped", "p", [], was=None)]
    unseen = [
        UnseenUnit(f"u{n}", "platoon", None, None, "friend", SEEN, 1.0, 2.0, 3.0, 4.0)
        for n in range(9)
    ]
    looked = {"type": "Polygon", "coordinates": [[[0.0, 0.0], [1.5, 0.0], [0.0, 1.5], [0.0, 0.0]]]}
    sensors = [SensorStatus("radar", "quiet", SEEN, 3, (80.0, -0.5), 2.0, 1.5, 0.1, looked)]
    return Picture(
        "a", 1e9, [unit, vehicle], events, unseen, sensors, 0.125, [Change("v", "halted")]
    )


@pytest.mark.parametrize("value_bytes", [256, 2**20])
@pytest.mark.parametrize("picture_format", ["msgpack", "json"])
def test_every_field_comes_through_the_topic(picture_format, value_bytes):
    picture, assembler = full_picture(), PictureAssembler()
    records = PictureEncoder(picture_format, value_bytes).encode(picture).changes_since({})
    *_, tick = [assembler.take(*record) for record in records]
    assert tick.is_whole() and tick.picture().to_json() == picture.to_json()


def test_a_marker_of_the_first_release_is_read():
    marker = b'{"schema": 1, "area": "a", "time": "2026-01-01T00:00:00Z", "events": []}'
    picture = PictureAssembler().take(b"a/", marker, []).picture()
    assert (picture.unseen, picture.sensors, picture.unexplained) == ([], [], 0)
    assert picture.changes == []


def published(pictures, picture_format="msgpack", value_bytes=2**20, lean=False):
    encoder = PictureEncoder(picture_format, value_bytes, lean=lean)
    topic = Published(Topic("picture", 1, 2**20), 1, encoder, {})
    return [record for picture in pictures for record in topic.show(picture)[1]]


def assembled(records):
    assembler = PictureAssembler()
    ticks = [tick for record in records if (tick := assembler.take(*record))]
    return [tick.picture().to_dict() for tick in ticks if tick.is_whole()]


@pytest.fixture(scope="module")
def patrol():
    reports = simulate(load_config(), Scenario(kind="patrol", duration_s=300)).reports
    return [picture_from_dict(each) for each in pictures_of(load_config(), reports)]


def test_every_record_says_its_tick_and_a_marker_the_one_before(patrol):
    ticks, time = iter(patrol), None
    current = next(ticks)
    for key, _, headers in published(patrol):
        assert dict(headers)["tick"] == format_time(current.time).encode()
        if key.endswith(b"/"):
            assert dict(headers).get("previous") == time
            time = dict(headers)["tick"] if current.entities else None
            current = next(ticks, None)


@pytest.mark.parametrize(("picture_format", "value_bytes"), [("msgpack", 256), ("json", 2**20)])
def test_a_lean_topic_loses_only_report_ids_even_when_compacted(
    patrol, picture_format, value_bytes
):
    expected = [picture.to_dict() for picture in patrol]
    for entity in (entity for picture in expected for entity in picture["entities"]):
        entity["members"] *= entity["level"] != "vehicle"
    records = published(patrol, picture_format, value_bytes, lean=True)
    assert [a == b for a, b in zip(assembled(records), expected, strict=True)] == [True] * len(
        patrol
    )
    last = {key: place for place, (key, _, _) in enumerate(records)}
    assert assembled(records[place] for place in sorted(last.values())) == expected[-1:]


def test_a_lean_topic_has_a_fifth_of_the_bytes_and_records_that_are_never_far_behind(patrol):
    def size(records):
        return sum(len(key) + len(value or b"") + 26 * len(head) for key, value, head in records)

    records = published(patrol, lean=True)
    assert size(records) < size(published(patrol)) / 5
    live, ticks = {}, iter(enumerate(patrol))
    for key, value, _ in records:
        if not key.endswith(b"/"):
            live[key.decode().partition("/")[2]] = value and msgpack.unpackb(value)
            continue
        tick, picture = next(ticks)
        recent = {(e.id, e.lat) for p in patrol[: tick + 1][-STANDS_TICKS:] for e in p.entities}
        assert {(e["id"], e["lat"]) for e in live.values() if e} <= recent
        assert {(e["id"], e["type"], e["parent"]) for e in live.values() if e} == {
            (e.id, e.type, e.parent) for e in picture.entities
        }


@pytest.mark.parametrize("picture_format", ["msgpack", "json"])
def test_a_lean_topic_keeps_all_of_a_held_entity_and_seldom_writes_it(picture_format):
    expected = [picture.to_dict() for picture in march(range(60))]
    for picture in expected:
        picture["entities"][1]["members"] = []
    records = published(march(range(60)), picture_format, lean=True)
    assert assembled(records) == expected
    assert sum(key == b"default/v2" for key, _, _ in records) == 60 / STANDS_TICKS


def test_the_manuals_function_applies_the_updates(patrol):
    page = (Path(__file__).parents[3] / "docs/consuming.md").read_text()
    exec(re.search(r"```py\n(.*?)```", page, re.S)[1], names := {"json": json, "zlib": zlib})
    *records, marker = published(patrol[:36], lean=True)
    live = {key: value for key, value, _ in records if not key.endswith(b"/")}
    live = {key: msgpack.unpackb(value) for key, value in live.items() if value}
    expected = assembled([*records, marker])[-1]["entities"]
    assert names["current"](live, msgpack.unpackb(marker[1])) == expected != list(live.values())
