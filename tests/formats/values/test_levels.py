import pytest

from tests.formats.samples import BARE, decode, json_lines, one, read


@pytest.mark.parametrize(
    ("level", "types", "expected"),
    [
        ("platoon", ["tank_platoon"], ["tank_platoon"]),
        (" Platoon", "Mechanized Platoon", ["mechanised_platoon"]),
        ("platoon", "tank|recon", ["recon_platoon", "tank_platoon"]),
        ("COMPANY", "artillery battery", ["artillery_battery"]),
        ("company", "tank_platoon", None),
        ("battalion", None, None),
    ],
)
def test_the_types_of_a_unit_are_its_levels_templates(level, types, expected):
    report = one({"level": level, "types": types})
    assert (report["level"], report.get("types")) == (level.strip().lower(), expected)
    data = json_lines([BARE | {"level": level, "types": types}])
    assert decode(*read(data, sending=True).reports).reports == [report]


def test_evidence_and_aliases_name_templates_too():
    evidence = [{"types": ["Tk Pl"], "mass": 0.5}, {"types": ["recon_platoon"], "mass": 0.25}]
    report = one({"level": "platoon", "evidence": evidence}, types={"tk pl": "tank_platoon"})
    assert report["evidence"] == [evidence[0] | {"types": ["tank_platoon"]}, evidence[1]]


def test_a_vehicles_names_do_not_reach_a_unit_nor_the_other_way():
    assert "types" not in one({"level": "platoon"}, defaults={"types": "tank"})
    assert one({"level": "vehicle", "types": "tank"}) == one({"types": "tank"})
    result = decode(BARE | {"types": "tank_platoon"})
    assert "types" not in result.reports[0]
    assert "needs the level 'platoon'" in result.warnings[0]


def test_a_scan_and_an_ellipse_are_read_on_every_path():
    given = {"id": "a", "error_m": 60, "error_minor_m": 8, "error_bearing_deg": 47.5, "scan": "0"}
    assert one(given | {"scan": 0}) == one(given | {"note": 1}) == BARE | given
    fields = {"scan": "frame", "error_minor_m": {"from": "across", "unit": "km"}}
    theirs = given | {"frame": 0, "across": 0.008, "scan": None, "error_minor_m": None}
    assert one(theirs, fields=fields) == BARE | given
