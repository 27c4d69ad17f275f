import math
import re

import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from stream_agg import Engine
from tests.formats.samples import START, decode, iso, json_lines, read, seeded

DEGREES = "LOCATION_COORDINATE_SYSTEM_LAT_LNG_DEG_M"
PLACE = {"x": 2.2945, "y": 48.8582, "coordinateSystem": DEGREES}
POLAR = {"azimuth": 90, "range": 1000, "coordinateSystem": 1, "datum": "RANGE_BEARING_DATUM_TRUE"}
TOWER = pytest.approx((48.8582, 2.2945), abs=1e-4)


def message(node="n1", **body):
    return {"timestamp": iso(START), "nodeId": node, **body}


def detection(node="n1", **fields):
    place = {} if "rangeBearing" in fields else {"location": PLACE}
    return message(
        node, detectionReport={"reportId": "r", "objectId": "o", "id": "G-1", **place, **fields}
    )


def status(node="n1", **place):
    return message(node, statusReport={"nodeLocation": PLACE | place})


def snake_case(value):
    if isinstance(value, dict):
        return {re.sub("([A-Z])", r"_\1", k).lower(): snake_case(v) for k, v in value.items()}
    return list(map(snake_case, value)) if isinstance(value, list) else value


def only(*messages, **mapping):
    """The same in either spelling, from a file, from Kafka, and by way of `send`."""
    result = decode(*messages, **mapping)
    assert result.rejected == []
    assert read(json_lines(map(snake_case, messages)), **mapping).reports == result.reports
    if not mapping:
        assert decode(*read(json_lines(messages), sending=True).reports).reports == result.reports
    (report,) = result.reports
    return report


def east_and_north(report):
    return (report["lon"] - 2.2945) * 73_380, (report["lat"] - 48.8582) * 111_210


def test_a_detection_is_a_report_and_other_messages_are_passed_over():
    others = [message(alert={"alertId": "a"}), status(), detection(state="Lost")]
    report = only(*others, detection(detectionConfidence=0.2, classification=[{"type": "Tank"}]))
    assert report == {
        **{"time": START, "lat": 48.8582, "lon": 2.2945},
        **{"id": "r", "sensor": "n1", "track": "o", "types": ["tank"], "mass": 0.9},
        **{"existence": 0.2, "sensor_lat": 48.8582, "sensor_lon": 2.2945},
    }


def kind(name, confidence=None, *below):
    return {"type": name, "confidence": confidence, "subClass": list(below)}


@pytest.mark.parametrize(
    ("classes", "masses"),
    [
        ([kind("tank", 0.6), kind("ifv", 0.3), kind("Unknown", 0.1)], {"tank": 0.6, "ifv": 0.3}),
        ([kind("tank", 0.9), kind("ifv", 0.6)], {"tank": 0.6, "ifv": 0.4}),
        ([kind("tracked", 0.8, kind("tank", 0.5))], {"tank": 0.4, "tracked": 0.4}),
        ([kind("Land Vehicle", None, kind("truck", 0.7, kind("6x6")))], {"truck": 0.7}),
    ],
)
def test_classes_are_evidence(classes, masses):
    report = only(detection(classification=classes))
    claims = report.get("evidence", [report])
    assert {claim["types"][0]: claim["mass"] for claim in claims} == pytest.approx(masses)


@pytest.mark.parametrize(
    "place",
    [
        {"x": math.radians(2.2945), "y": math.radians(48.8582), "coordinateSystem": 2},
        {"x": 448252, "y": 5411933, "coordinateSystem": "LOCATION_COORDINATE_SYSTEM_UTM_M"},
        {"x": 448252, "y": 5411933, "coordinateSystem": 5, "utmZone": "31U"},
        {"x": 2.2945, "y": 48.8582},
    ],
)
def test_coordinate_systems(place):
    registration = message(registration={"modeDefinition": [{"locationType": {"zone": "31N"}}]})
    report = only(registration, detection(location=place))
    assert (report["lat"], report["lon"]) == TOWER


def test_errors_are_in_the_coordinates_unit_where_that_can_be():
    report = only(detection(location=PLACE | {"xError": 0.0001, "yError": 0.0001}))
    ellipse = report["error_m"], report["error_minor_m"], report["error_bearing_deg"]
    assert ellipse == pytest.approx((11.1, 7.3, 0), abs=0.1)
    assert only(detection(location=PLACE | {"xError": 5, "yError": 5}))["error_m"] == 5


def test_a_velocity_is_in_the_unit_that_its_node_registered():
    moving = detection(enuVelocity={"eastRate": -36, "northRate": 0})
    units = {"enuVelocityUnits": {"eastNorthRateUnits": "SPEED_UNITS_KPH"}}
    report = only(message(registration={"velocityType": units}), moving)
    assert (report["speed_mps"], report["course_deg"]) == (10, 270)
    assert only(moving)["speed_mps"] == 36
    assert "mapping.fields.speed_mps.unit" in decode(moving).warnings[0]


@pytest.mark.parametrize(
    ("changes", "mapping", "expected"),
    [
        ({}, {}, (1000, 0)),
        ({"azimuth": math.pi, "range": 2, "coordinateSystem": 4}, {}, (0, -2000)),
        ({"elevation": 60}, {}, (500, 0)),
        ({"azimuth": 80, "datum": 2}, {"declination_deg": 10}, (1000, 0)),
        ({"azimuth": 0, "datum": 3}, {}, (-9.3, 1000)),
    ],
)
def test_range_and_bearing_start_at_the_nodes_last_known_place(changes, mapping, expected):
    places = status(x=7), status(), status("n2", x=9)
    report = only(*places, detection(rangeBearing=POLAR | changes), **mapping)
    assert east_and_north(report) == pytest.approx(expected, abs=1)


def test_the_errors_of_range_and_bearing_are_an_ellipse():
    report = only(status(), detection(rangeBearing=POLAR | {"rangeError": 5, "azimuthError": 2}))
    ellipse = report["error_m"], report["error_minor_m"], report["error_bearing_deg"]
    assert ellipse == pytest.approx((34.9, 5, 0), abs=0.1)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (detection("n2", rangeBearing=POLAR), "where node 'n2' is"),
        (detection(rangeBearing={"range": 5}), "azimuth is missing"),
        (detection(rangeBearing=POLAR | {"datum": 4}), "platform's heading"),
        (detection(location={"x": 448252, "y": 5411933, "coordinateSystem": 5}), "utmZone"),
        (detection(location=PLACE | {"coordinateSystem": 3}), "expected one of"),
        (detection(location=None, predictionLocation={"location": PLACE}), "neither"),
    ],
)
def test_a_detection_that_cannot_be_placed_is_refused_with_its_cause(bad, cause):
    result = decode(status(), bad)
    assert (result.reports, [cause in text for text in result.rejected]) == ([], [True])


def test_subclasses_count_towards_the_limit_on_nesting():
    classes = kind("tank")
    for _ in range(20):
        classes = kind("tank", 1, classes)
    assert "limits.nesting" in decode(detection(classification=[classes])).rejected[0]


def test_a_saved_engine_remembers_where_its_nodes_are():
    engine, rejections = Engine(), []
    engine.push(status(z=40))
    Engine.restore(engine.save(), on_reject=rejections.append).push(detection(rangeBearing=POLAR))
    assert rejections == []


def test_a_bearing_with_no_range_is_a_line():
    polar = {"azimuth": math.pi, "azimuthError": math.radians(2), "coordinateSystem": 2}
    report = only(status(), detection(rangeBearing=polar))
    found = report["bearing_deg"], report["bearing_error_deg"], report["sensor_lat"]
    assert (found, "lat" in report) == (pytest.approx((180, 2, 48.8582)), False)


def test_a_height_is_stated_or_follows_from_the_elevation():
    assert only(detection(location=PLACE | {"z": 120}))["altitude_m"] == 120
    assert only(detection(location=PLACE | {"z": 120, "datum": 2}))["altitude_error_m"] == 30
    raised = detection(rangeBearing=POLAR | {"elevation": 30})
    assert only(status(z=40), raised)["altitude_m"] == pytest.approx(540)
    assert "altitude_m" not in only(status(), raised)


def registration(**definition):
    mode = {"modeName": "scan", "detectionDefinition": [definition]}
    return message(registration={"modeDefinition": [mode]})


def test_units_and_errors_that_a_detection_leaves_out_are_those_that_its_node_registered():
    error = {"units": "metres", "performanceValue": [{"type": "sigma", "unitValue": "35"}]}
    registered = registration(locationType={"rangeBearingUnits": 4}, geometricError=error)
    report = only(registered, status(), detection(rangeBearing={"azimuth": math.pi, "range": 2}))
    assert (*east_and_north(report), report["error_m"]) == pytest.approx((0, -2000, 35), abs=1)
    assert only(registered, detection(location=PLACE | {"xError": 5}))["error_m"] == 5


@pytest.mark.parametrize(
    ("zone", "mapping", "lat"),
    [
        ("21S", {}, -51.7),
        (None, {"crs": "EPSG:32721"}, -51.7),
        ("21S", {"crs": "EPSG:32621"}, 38.6),
    ],
)
def test_the_letter_s_is_the_southern_hemisphere_unless_the_mapping_says_otherwise(
    zone, mapping, lat
):
    place = {"x": 441_000, "y": 4_272_000, "coordinateSystem": 5, "utmZone": zone}
    assert only(detection(location=place), **mapping)["lat"] == pytest.approx(lat, abs=0.1)


EASTWARD = {"rangeBearing": POLAR | {"horizontalExtent": 60}}


def seen(look, *offsets):
    ground = shapely.geometry.shape(look["coverage"])
    places = ((2.2945 + east / 73_380, 48.8582 + north / 111_210) for east, north in offsets)
    return [ground.contains(shapely.Point(place)) for place in places]


def test_a_field_of_view_less_what_is_obscured_is_a_look():
    hidden = {"rangeBearing": POLAR | {"azimuth": 110, "horizontalExtent": 10}}
    chance = {"statusType": "STATUS_TYPE_PD", "statusValue": "0.8"}
    view = {"fieldOfView": EASTWARD, "obscuration": [hidden], "status": [chance]}
    first, again = decode(
        message(statusReport={"nodeLocation": PLACE, **view}),
        message(statusReport={"info": "INFO_UNCHANGED"}),
    ).reports
    places = (900, 0), (500, 250), (1100, 0), (500, 350), (500, -180)
    assert seen(first, *places) == [True, True, False, False, False]
    assert (first["sensor"], first["detects"], first["sensor_lat"]) == ("n1", 0.8, 48.8582)
    assert again == first


@pytest.mark.parametrize(
    "report",
    [
        {"fieldOfView": EASTWARD, "system": "SYSTEM_GOODBYE"},
        {"fieldOfView": EASTWARD, "status": [{"statusType": "STATUS_TYPE_NOT_DETECTING"}]},
        {
            "fieldOfView": {
                "rangeBearing": EASTWARD["rangeBearing"] | {"elevation": 40, "verticalExtent": 20}
            }
        },
        {"coverage": [EASTWARD]},
    ],
)
def test_a_node_that_is_not_watching_the_ground_makes_no_look(report):
    result = decode(message(statusReport={"nodeLocation": PLACE, **report}))
    assert (result.reports, result.rejected) == ([], [])


odd = st.none() | st.floats() | st.integers(-9, 9) | st.sampled_from(["", "31U", "x", [], {}, [1]])
names = [*PLACE, *POLAR, "xError", "yError", "utmZone", "elevation", "azimuthError", "rangeError"]
changes = st.dictionaries(st.sampled_from([*names, "eastRate", "type", "confidence", "zone"]), odd)


@seeded
@given(changes, changes, odd)
def test_no_odd_value_breaks_the_reader(first, second, other):
    parts = {
        "classification": [kind("tank", 0.5, first), second],
        "enuVelocity": {"northRate": 1} | first,
    }
    result = decode(
        *(status(), message(other, registration=first), status(**second)),
        *(detection(location=PLACE | first, **parts), detection(rangeBearing=POLAR | second)),
        detection(other, location=other, classification=other),
    )
    assert all(abs(r.get("lat", 0)) <= 90 and abs(r.get("lon", 0)) <= 180 for r in result.reports)
    assert len(result.reports + result.rejected) >= 3
