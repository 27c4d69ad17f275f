import pytest

from stream_agg._model.picture import (
    AppliedCorrection,
    Change,
    Entity,
    Event,
    Picture,
    SensorStatus,
    UnseenUnit,
)
from stream_agg._service.wire.picture import PictureAssembler, PictureEncoder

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
