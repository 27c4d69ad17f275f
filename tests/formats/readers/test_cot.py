import pytest

from tests.formats.samples import BARE, START, cot_event, decode, read

DECLARATION = b'<?xml version="1.0" encoding="UTF-8"?>\n'
EVENTS = [cot_event(f"T-{i}", time=START + i) for i in range(3)]


def test_an_event_is_a_report_of_a_track():
    event = cot_event(detail='<track course="90.0" speed="4.5"/>')
    (report,) = decode(DECLARATION + event).reports
    assert report == BARE | {
        "id": report["id"],
        "sensor": "cot",
        "track": "T-1",
        "error_m": 12.5,
        "speed_mps": 4.5,
        "course_deg": 90,
        "affiliation": "hostile",
        "types": ["tank"],
        "mass": 0.9,
    }


@pytest.mark.parametrize("chunk", [1, 2**18])
@pytest.mark.parametrize(
    "data",
    [
        b"".join(DECLARATION + event for event in EVENTS),
        b"\n".join(EVENTS),
        DECLARATION + b"<events>\n" + b"\n".join(EVENTS).replace(b"><", b">\n <") + b"</events>",
    ],
    ids=["stream", "lines", "document"],
)
def test_layouts(data, chunk):
    result = read(data, chunk=chunk)
    assert (result.reports, result.rejected) == (decode(*EVENTS).reports, [])
    assert len(result.reports) == 3


@pytest.mark.parametrize(
    ("kind", "types", "affiliation"),
    [
        ("a-f-G-E-V-A-T-H;x", ["tank"], "friend"),
        ("a-s-G-E-V-A-A", ["apc"], "hostile"),
        ("a-n-G-E-V-U", ["truck", "wheeled"], "neutral"),
        ("a-u-G", None, None),
        ("a-p-G-E-V", None, None),
    ],
)
def test_types_and_affiliations(kind, types, affiliation):
    result = decode(cot_event(kind=kind))
    (report,) = result.reports
    assert (report.get("types"), report.get("affiliation")) == (types, affiliation)
    assert result.warnings == []


def test_an_unknown_error_is_left_out():
    assert "error_m" not in decode(cot_event(ce="9999999.0")).reports[0]


def test_the_producer_is_the_sensor_unless_the_mapping_says():
    event = cot_event(detail='<link uid="ANN" type="a-f-G" relation="p-p"/><contact callsign="C"/>')
    assert decode(event).reports[0]["sensor"] == "ANN"
    assert decode(event, defaults={"sensor": "tak"}).reports[0]["sensor"] == "tak"
    fields = {"track": "event.detail.contact.callsign"}
    (report,) = decode(event, fields=fields, types={"a-h-G-E": "ifv", "G-E-V": "apc"}).reports
    assert (report["track"], report["types"]) == ("C", ["apc"])


def test_chat_and_pings_are_skipped_with_one_warning():
    result = read(cot_event(kind="b-t-f") + cot_event(kind="t-x-c-t") + EVENTS[0])
    assert (len(result.reports), result.rejected, len(result.warnings)) == (1, [], 1)


@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (b'<!DOCTYPE e [<!ENTITY a "x"><!ENTITY b "&a;&a;">]>' + cot_event("&b;"), "entity def"),
        (b'<!DOCTYPE e [<!ENTITY a "x">]>' + cot_event("unused"), "entity def"),
        (b'<!DOCTYPE lolz [<!ENTITY a "x">]><lolz>&a;</lolz>', "entity def"),
        (cot_event("&b;"), "undefined entity"),
        (cot_event()[:90], "cut off"),
        (cot_event(detail="<a>" * 100_000 + "</a>" * 100_000), "limits.nesting"),
        (cot_event().replace(b"59.25", b"95"), "lat: must be"),
    ],
    ids=range(7),
)
def test_a_bad_event_costs_only_itself(bad, cause, place):
    events = [*EVENTS[:place], bad, *EVENTS[place:]]
    for result in (read(b"\n".join(events)), decode(*events)):
        assert result.reports == decode(*EVENTS).reports
        assert [cause in rejection for rejection in result.rejected] == [True]
