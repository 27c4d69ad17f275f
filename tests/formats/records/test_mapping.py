import msgpack
import pytest

from stream_agg import Config, ConfigError
from tests.formats.samples import BARE, START, decode, json_lines, one, read

MAPPING = {
    "fields": {
        "time": {"from": "seen.at", "unit": "ms"},
        "lat": "where.point[1]",
        "lon": "where.point.0",
        "sensor": "From",
        "track": "id",
        "types": "what",
        "speed_mps": {"unit": "knots", "unknown": [102.3]},
        "course_deg": {"from": "dir", "unknown_from": 360},
    },
    "types": {"MBT": "tank", "armour": ["tank", "ifv"], "clutter": []},
    "affiliations": {"red": "hostile"},
    "defaults": {"sensor": "post", "error_m": 50},
    "sensors": {"drone": {"error_m": 5, "mass": 0.8, "trust": 0.5, "area": "north"}},
}
RAW = {
    "id": 7,
    "seen": {"at": START * 1000},
    "where": {"point": [15.5, 59.25]},
    "from": "Drone",
    "what": "mbt",
    "speed": 3600,
    "dir": 511,
    "side": "RED",
}


def without_id(report):
    return {key: value for key, value in report.items() if key != "id"}


def test_a_mapping_serves_files_and_kafka_records_alike():
    (report,) = read(json_lines([RAW]), **MAPPING).reports
    assert without_id(report) == BARE | {
        "area": "north",
        "sensor": "Drone",
        "track": "7",
        "error_m": 5,
        "speed_mps": 1852,
        "affiliation": "hostile",
        "types": ["tank"],
        "mass": 0.4,
    }
    assert report["id"] != "7"
    assert decode(RAW, msgpack.packb(RAW), **MAPPING).reports == [report] * 2


def test_defaults_fill_only_the_gaps():
    assert without_id(one({}, **MAPPING)) == BARE | {"sensor": "post", "error_m": 50}
    stated = one({"sensor": "drone", "error_m": 9, "what": "armour", "mass": 1}, **MAPPING)
    assert (stated["error_m"], stated["types"], stated["mass"]) == (9, ["ifv", "tank"], 0.5)


def test_values_that_mean_unknown():
    result = decode(BARE | {"speed": "102,3", "what": "Clutter"}, **MAPPING)
    assert (result.reports, result.warnings) == ([one({}, **MAPPING)], [])
    assert one({"error_m": -1, "area": "?"}, unknown=[-1, "?"]) == one({})
    assert "speed_mps" not in one({"speed_mps": float("nan")}, unknown=["NaN"])


def test_a_field_can_be_left_out():
    assert one({"area": 12.5}, fields={"area": False}) == one({})


@pytest.mark.parametrize("mapping_in_run", [MAPPING, {}])
@pytest.mark.parametrize("neighbours", [[], [BARE | {"note": 1}]])
def test_a_mapping_is_never_applied_twice(mapping_in_run, neighbours):
    sent = read(json_lines([RAW]), sending=True, **MAPPING).reports[0] | {"stream_agg": 1}
    received = decode(*neighbours, sent, **mapping_in_run).reports[-1]
    assert received == read(json_lines([RAW]), **MAPPING).reports[0]


def test_a_sender_with_no_mapping_leaves_types_and_defaults_to_the_service():
    data = json_lines([BARE | {"sensor": "drone", "types": "MBT|armour"}])
    sent = read(data, sending=True)
    assert sent.warnings == []
    assert decode(*sent.reports, **MAPPING).reports == read(data, **MAPPING).reports


def test_a_misspelt_source_is_pointed_out():
    result = read(b"time,lat,lon,MMSI\n5,1,2,3\n", fields={"track": "mmis"})
    assert "no 'mmis' (mapping.fields.track); did you mean 'mmsi'?" in result.warnings[0]


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ({"track": "MMSI"}, "mapping.track: unknown key; put it under [mapping.fields]"),
        ({"fields": {"speed": "SOG"}}, "did you mean 'speed_mps'?"),
        ({"fields": {"lat": False}}, "mapping.fields.lat: expected a name"),
        ({"fields": {"speed_mps": {"unit": "kn"}}}, "'knots'"),
        ({"types": {"MBT": "tnk"}}, "mapping.types.MBT: unknown type 'tnk'; did you mean 'tank'?"),
        ({"sensors": {"radar": {"trust": 2}}}, "mapping.sensors.radar.trust: expected a number"),
        ({"time_zone": "stockholm"}, '"Europe/Stockholm"'),
        ({"time_format": "%H:%M"}, "a whole date"),
        ({"encoding": "rot13"}, "unknown encoding"),
        ({"delimiter": ";;"}, "one character"),
    ],
)
def test_a_wrong_mapping_says_where_and_why(mapping, message):
    with pytest.raises(ConfigError) as raised:
        Config.from_dict({"mapping": mapping})
    assert message in str(raised.value)
