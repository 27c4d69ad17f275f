"""SAPIENT and Cursor on Target in protobuf."""

from tests.formats.readers.test_sapient import (
    EASTWARD,
    PLACE,
    detection,
    kind,
    message,
    registration,
)
from tests.formats.samples import cot_event, decode, read
from tests.support.protocols import sapient_bytes, sapient_stream, tak_bytes


def test_binary_messages_read_as_their_json_does():
    units = {"enuVelocityUnits": {"eastNorthRateUnits": "SPEED_UNITS_KPH"}}
    classes = [kind("tracked", 0.8, kind("tank", 0.5))]
    messages = [
        registration(velocityType=units, locationType={"rangeBearingUnits": 3}),
        message(statusReport={"nodeLocation": PLACE, "fieldOfView": EASTWARD}),
        detection(rangeBearing={"azimuth": 90, "range": 0.5}, classification=classes),
        detection(enuVelocity={"eastRate": -36, "northRate": 0}),
    ]
    expected = decode(*messages).reports
    assert len(expected) == 3
    assert read(sapient_stream(messages), chunk=5).reports == expected
    assert decode(*map(sapient_bytes, messages)).reports == expected
    assert decode(*(sapient_stream([each]) for each in messages)).reports == expected


def test_a_damaged_binary_message_costs_only_itself():
    good = sapient_stream([detection()])
    result = read(good + good[:20] + b"\xff" * (len(good) - 20) + good)
    assert (len(result.reports), len(result.rejected)) == (2, 1)


def test_binary_events_read_as_their_xml_does():
    detail = (
        '<track speed="3" course="0"/><link uid="B" relation="p-p"/><contact callsign="a&amp;b"/>'
    )
    events = [cot_event(uid, detail=detail) for uid in "ab"]
    expected = decode(*events).reports
    assert [report["sensor"] for report in expected] == ["B", "B"]
    for mesh in (False, True):
        binary = [tak_bytes(event, mesh) for event in events]
        assert decode(*binary).reports == read(b"".join(binary), chunk=3).reports == expected
    # A stream that has negotiated it goes over to binary half way.
    assert read(events[0] + tak_bytes(events[1]), chunk=7).reports == expected
    assert decode(tak_bytes(cot_event("stream-agg.a.v1"))).reports == []


def test_a_binary_event_may_be_of_any_length():
    for size in [*range(200), 16_300]:
        event = tak_bytes(cot_event(detail=f"<remarks>{'x' * size}</remarks>"))
        assert len(decode(event).reports) == 1, size
