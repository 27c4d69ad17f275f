import re

import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from tests.formats.samples import BARE, START, cot_event, decode, read, seeded

DECLARATION = b'<?xml version="1.0" encoding="UTF-8"?>\n'
EVENTS = [cot_event(f"T-{i}", time=START + i) for i in range(3)]


def test_an_event_is_a_report_of_a_track():
    event = cot_event(detail='<track course="90.0" speed="4.5"/>')
    (report,) = decode(DECLARATION + event).reports
    assert report == BARE | {
        "id": report["id"],
        "sensor": "cot",
        "track": "T-1",
        "track_kind": "shared",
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


def prefixed(event):
    return re.sub(rb"<(/?)(?=\w)", rb"<\1c:", event)


FOREIGN = (
    '<x:event xmlns:x="urn:x"><x:point lat="1" lon="1"/></x:event><track xmlns="urn:y" speed="9"/>'
)
REAL_XML = {
    "comments": b"<!-- " + cot_event("old") + b" <!DOCTYPE -->" + b"<!-- </event> -->".join(EVENTS),
    "inner_comment": b"".join(e.replace(b"<detail>", b"<detail><!-- </event> -->") for e in EVENTS),
    "cdata": b"".join(
        e.replace(b"<detail>", b"<detail><remarks><![CDATA[<event > </event> <!--]]></remarks>")
        for e in EVENTS
    ),
    "default_namespace": b"".join(e.replace(b"<event", b'<event xmlns="urn:c"') for e in EVENTS),
    "prefix": b"".join(prefixed(e).replace(b"<c:event", b'<c:event xmlns:c="u"') for e in EVENTS),
    "outer_prefix": b'<c:events xmlns:c="u">' + b"".join(map(prefixed, EVENTS)) + b"</c:events>",
    "foreign": b"".join(e.replace(b"<detail>", b"<detail>" + FOREIGN.encode()) for e in EVENTS),
}


@pytest.mark.parametrize("name", REAL_XML)
def test_xml_means_what_it_means(name):
    data = REAL_XML[name]
    for result in (read(data), read(data, chunk=1), decode(data)):
        assert (result.reports, result.rejected) == (decode(*EVENTS).reports, [])


@pytest.mark.parametrize("opener", [b"<!-- ", b"<![CDATA["])
@pytest.mark.parametrize("limit", [600, 2**20])
def test_an_event_cut_off_inside_a_quote_costs_only_itself(opener, limit):
    data = b"\n".join([cot_event("cut")[:-17] + opener, *EVENTS])
    result = read(data, chunk=50, limits={"record_bytes": limit})
    assert (result.reports, len(result.rejected)) == (decode(*EVENTS).reports, 1)


def test_every_link_is_read():
    links = '<link uid="A" relation="p"/><link point="1,2"/><link uid="B" relation="p-p"/>'
    assert decode(cot_event(detail=links)).reports[0]["sensor"] == "B"
    links += '<link uid="C" relation="none"/>'
    delete = cot_event(kind="t-x-d-d", detail=links + "<__forcedelete/>")
    assert [(r["correction"], r["track"]) for r in decode(delete).reports] == [
        ("retract", "A"),
        ("retract", "C"),
    ]
    ping = decode(cot_event(kind="t-x-d-d"))
    assert (ping.reports, ping.rejected) == ([], [])
    disconnect = decode(cot_event(kind="t-x-d-d", detail=links))
    assert (disconnect.reports, disconnect.rejected) == ([], [])


@pytest.mark.parametrize(
    ("kind", "detail", "level", "types"),
    [
        ("a-h-G-U-C-A", "", "platoon", ["tank_platoon"]),
        ("a-h-G-U-C-A-A-T", "", "platoon", ["anti_tank_platoon"]),
        ("a-h-G-U-C-F", '<__milsym id="10061000151303000000"/>', "company", ["artillery_battery"]),
        ("a-h-G-U-C-A", '<__milicon id="SHGPUCA----F---"/>', "battalion", ["tank_battalion"]),
        ("a-f-G-U-C", '<takv platform="ATAK-CIV"/>', None, None),
    ],
)
def test_a_units_event_has_a_level(kind, detail, level, types):
    event = cot_event(kind=kind, detail=detail)
    (report,) = decode(event).reports
    assert (report.get("level"), report.get("types")) == (level, types)
    assert decode(*read(event, sending=True).reports).reports == [report]


def test_a_unit_with_no_echelon_is_of_the_lowest_level_unless_the_mapping_says():
    event = cot_event(kind="a-h-G-U-C-A")
    assert "mapping.unit_level" in decode(event).warnings[0]
    result = decode(event, unit_level="company")
    assert (result.reports[0]["types"], result.warnings) == (["tank_company"], [])


def test_what_is_outside_the_order_of_battle_is_skipped_with_one_warning():
    others = [cot_event(kind=f"a-h-{code}") for code in ("G-I", "A-M-F-Q", "S-C", "G-E-S")]
    brigade = cot_event(kind="a-h-G-U-C-A", detail='<__milsym id="10061000181205000000"/>')
    result = decode(*others, brigade, EVENTS[0])
    assert (len(result.reports), result.rejected, len(result.warnings)) == (1, [], 1)
    assert len(decode(*others, vehicles={"types": ["aircraft"]}).reports) == 1
    assert len(decode(*others, vehicles={"types": ["thing"]}).reports) == 4
    assert len(decode(*others, types={"a-h-G-I": []}).reports) == 1


pieces = [
    *EVENTS,
    b"<!--",
    b"-->",
    b"<![CDATA[",
    b"]]>",
    b"<event ",
    b"</event>",
    b"<c:event>",
    b"\n",
]


@seeded
@given(st.lists(st.sampled_from(pieces), max_size=8), st.integers(1, 99))
def test_any_markup_is_read_the_same_however_it_arrives(parts, chunk):
    data = EVENTS[0] + b"".join(parts)
    assert read(data, chunk=chunk) == read(data)


def test_only_a_uid_is_shared_between_senders():
    event = cot_event(detail='<contact callsign="Tank"/>')
    (report,) = decode(event, fields={"track": "event.detail.contact.callsign"}).reports
    assert (report["track"], report.get("track_kind")) == ("Tank", None)
    assert decode(event, fields={"track": "event.uid"}).reports[0]["track_kind"] == "shared"


@pytest.mark.parametrize("chunk", [1, 2**18])
@pytest.mark.parametrize("inner", ['<event name="a>b"/>', "<log><event>x<event/></event></log>"])
def test_an_empty_event_and_one_inside_a_detail_cost_nothing(inner, chunk):
    ping = b'<event uid="p" type="t-x-c-t"/>'
    result = read(ping + cot_event("T-0", detail=inner) + ping + EVENTS[1] + ping, chunk=chunk)
    assert (result.reports, result.rejected) == (decode(*EVENTS[:2]).reports, [])


def test_ce_may_be_a_radius_that_holds_nine_fixes_in_ten():
    assert decode(cot_event(ce="21.46"), ce_percent=90).reports[0]["error_m"] == pytest.approx(
        10, 1e-3
    )


@pytest.mark.parametrize(
    ("pointing", "inside", "outside"),
    [
        ('azimuth="90" fov="40" range="1000"', [(900, 0), (100, 30)], [(1100, 0), (100, 50)]),
        # From 707 m up, the frame reaches from 495 m to 1,010 m.
        (
            'azimuth="0" elevation="-45" fov="20" vfov="20" range="1000"',
            [(0, 510), (0, 990), (160, 707)],
            [(0, 480), (0, 1030), (190, 707)],
        ),
    ],
)
def test_a_sensor_is_a_look(pointing, inside, outside):
    event = cot_event("camera", "b-m-p-s-p-loc", detail=f"<sensor {pointing}/>")
    (look,) = decode(event).reports
    ground = shapely.geometry.shape(look["coverage"])
    places = [(15.5 + east / 57_060, 59.25 + north / 111_400) for east, north in inside + outside]
    assert [ground.contains(shapely.Point(place)) for place in places] == [True] * len(inside) + [
        False
    ] * len(outside)
    assert (look["sensor"], look["time"]) == ("camera", START)


@pytest.mark.parametrize(
    ("code", "condition"),
    [
        ("10061540001202000000", "destroyed"),
        ("10061501001202000000", "decoy"),
        ("SHGDEVAT-------", "damaged"),
        ("10061500001202000000", None),
    ],
)
def test_a_symbol_code_tells_the_condition(code, condition):
    assert (
        decode(cot_event(detail=f'<__milsym id="{code}"/>')).reports[0].get("condition")
        == condition
    )


def test_an_event_has_its_height_and_a_unit_its_callsign():
    named = '<contact callsign="A Company"/>'
    unit = cot_event(kind="a-h-G-U-C-A", detail=named).replace(b'hae="0"', b'hae="120"')
    found = [
        (r.get("altitude_m"), r.get("name")) for r in decode(unit, cot_event(detail=named)).reports
    ]
    assert found == [(120, "A Company"), (None, None)]
