import msgpack
import pytest

from tests.formats.samples import BARE, CORRECTIONS, REPORTS, START, WRITERS, decode, read

STAMPED = [{"time": START, "id": f"c{i}", "by": "watch", **c} for i, c in enumerate(CORRECTIONS)]
MIXED = [REPORTS[0], *STAMPED, REPORTS[1]]
MAPPING = {"fields": {"track": "id", "time": {"unit": "ms"}}, "defaults": {"area": "north"}}


@pytest.mark.parametrize("name", ["json_lines", "indented_array", "msgpack"])
def test_corrections_keep_their_place_among_the_reports(name):
    result = read(WRITERS[name](MIXED))
    assert (result.reports, result.rejected, result.warnings) == (MIXED, [], [])
    assert decode(*read(WRITERS[name](MIXED), sending=True).reports).reports == MIXED
    assert decode(msgpack.packb(MIXED)).reports == MIXED


def test_a_table_may_hold_corrections_beside_reports_or_alone():
    both = b"time,lat,lon,Type,Correction,Entity\n5,1,2,tank,,\n6,,,ifv,Retype,v1\n"
    report, correction = read(both).reports
    assert report["types"] == ["tank"]
    assert [correction] == read(b"time,correction,entity,type\n6,retype,v1,ifv\n").reports
    assert (correction["correction"], correction["type"]) == ("retype", "ifv")


def test_a_mapping_only_fills_the_gaps_of_a_correction():
    assert decode(*STAMPED, **MAPPING).reports == [c | {"area": "north"} for c in STAMPED]


def test_a_derived_id_tells_corrections_apart():
    ids = [r["id"] for r in decode(*({"time": START, **c} for c in CORRECTIONS * 2)).reports]
    assert len(set(ids)) == len(CORRECTIONS)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"correction": "merge"}, "correction: expected one of attach, detach"),
        ({"correction": ["attach"]}, "correction: expected one of"),
        ({"to": " "}, "to: is missing; attach needs entity and to"),
        ({"entity": {"id": 1}}, "entity: expected text"),
        ({"area": 1.5}, "area: expected text"),
        ({"by": "x" * 300}, "by: longer than 256"),
        ({"time": None}, "time: is missing"),
        ({"lat": 1, "lon": 2}, "correction: a correction has no position"),
        ({"correction": "retract", "track": "7"}, "sensor: is missing"),
        ({"correction": "retract", "track": "7", "report": "r"}, "report: retract takes a report"),
    ],
)
def test_a_malformed_correction_is_rejected_with_its_cause(changes, cause):
    result = decode(BARE, STAMPED[0] | changes)
    assert len(result.reports) == 1
    assert [rejection.startswith(f"1: {cause}") for rejection in result.rejected] == [True]
