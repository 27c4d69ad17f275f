import json
import math

import msgpack
from hypothesis import given
from hypothesis import strategies as st

from stream_agg._model.mapping import FIELDS
from tests.formats.samples import BARE, REPORTS, WRITERS, cot_event, decode, read, seeded

names = st.text(max_size=5) | st.sampled_from(["tank", "TANK", "tracked", " a ", ""])
plain_reports = st.fixed_dictionaries(
    {
        "time": st.floats(0, 9e10) | st.integers(0, 2 * 10**9),
        "lat": st.floats(-90, 90),
        "lon": st.floats(-180, 180).filter(bool),
    },
    optional={
        **dict.fromkeys(["id", "area", "sensor"], names),
        **dict.fromkeys(["track", "scan"], names | st.sampled_from(["N/A", 7, -1])),
        "error_minor_m": st.floats(0.001, 1e6),
        "error_bearing_deg": st.floats(0, 360),
        "error_m": st.floats(0.001, 1e6) | st.none(),
        "speed_mps": st.floats(0, 1e5) | st.sampled_from([-0.0, 102.3, 999]),
        "course_deg": st.floats(0, 360),
        "mass": st.floats(0, 1),
        "count": st.integers(1, 1000),
        "types": st.lists(names, max_size=3),
        "affiliation": st.sampled_from(["friend", "hostile", "neutral", "unknown"]),
    },
)
scalars = (
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers(-(2**63), 2**63)
    | st.text("0123456789.,:/-+ eETZNS%°[]nan", max_size=20)
    | names
)
keys = st.sampled_from(
    [
        *FIELDS,
        "Type",
        "Date",
        "speed",
        "geometry",
        "properties",
        "reports",
        "correction",
        "N/S",
        "hex",
        "cog",
    ]
)
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(keys, inner), max_leaves=4
)
odd_reports = st.dictionaries(keys, values, max_size=3).map(lambda changes: BARE | changes)
FILES = [write(REPORTS) for write in WRITERS.values()] + [cot_event() * 3]


def assert_in_range(reports):
    for report in (report for report in reports if "correction" not in report):
        json.dumps(report, allow_nan=False, ensure_ascii=False).encode()
        assert abs(report["lat"]) <= 90 and abs(report["lon"]) <= 180 and report["id"]
        assert 0 <= report.get("course_deg", 0) < 360 and 1 <= report.get("count", 1) <= 1000
        assert report.get("error_m", 1) > 0 and 0 < report.get("mass", 1) <= 1
        assert math.fsum(claim["mass"] for claim in report.get("evidence", [])) < 1.00001


@seeded
@given(st.lists(plain_reports, min_size=1, max_size=3))
def test_the_fast_reader_agrees_with_the_careful_one(reports):
    careful = decode(*(report | {"unknown_field": 1} for report in reports))
    assert careful.rejected == []
    # As text, which tells -0 from 0.
    expected = repr(careful.reports)
    assert repr(decode(*reports).reports) == expected
    assert repr(decode(msgpack.packb(reports)).reports) == expected
    for name in ("json_lines", "json_array", "msgpack"):
        assert repr(read(WRITERS[name](reports)).reports) == expected


@seeded
@given(st.lists(odd_reports | values, min_size=1, max_size=4))
def test_a_record_is_read_the_same_whatever_comes_with_it(records):
    together = decode(*records)
    alone = [decode(record) for record in records]
    assert together.reports == [report for result in alone for report in result.reports]
    assert [text[1:] for text in together.rejected] == [t[1:] for r in alone for t in r.rejected]
    assert_in_range(together.reports)


@seeded
@given(st.lists(odd_reports | plain_reports, max_size=3))
def test_what_is_sent_is_read_as_the_file_is(reports):
    data = WRITERS["json_lines"]([BARE, *reports])
    assert decode(*read(data, sending=True).reports).reports == read(data).reports


@seeded
@given(st.sampled_from(FILES), st.data())
def test_no_damage_breaks_a_reader(content, data):
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(content)))
        patch = data.draw(st.binary(max_size=3) | st.sampled_from([b'"', b"\n", b"[", b"{", b","]))
        content = content[:at] + patch + content[at + data.draw(st.integers(0, 30)) :]
    assert_in_range(read(content, chunk=data.draw(st.sampled_from([13, 2**18]))).reports)
    assert_in_range(decode(content).reports)
