import csv
import io
import json

import geopandas
import msgpack
import pandas as pd
import polars as pl
import pytest
import shapely

from stream_agg import Config, Engine, read_reports
from stream_agg._formats.readers.frames import records_of
from tests.formats.samples import BARE, START, WRITERS, decode, feature, iso, json_lines, one, read

SQUARE = [[15.0, 59.0], [15.5, 59.0], [15.5, 59.5], [15.0, 59.5], [15.0, 59.0]]
HOLE = [[15.1, 59.1], [15.2, 59.1], [15.2, 59.2], [15.1, 59.2], [15.1, 59.1]]
COVERAGE = {"type": "Polygon", "coordinates": [SQUARE, HOLE]}
RADAR = {"sensor": "radar", "sensor_lat": 58.5, "sensor_lon": 14.5}
LOOK = {"time": START, "id": "l", "coverage": COVERAGE, "detects": 0.8, "min_speed_mps": 2, **RADAR}
PLOT = {**BARE, "id": "p", "radial_mps": -3.5, **RADAR}
MIXED = [PLOT, LOOK, PLOT | {"id": "q"}]


def covered(coverage, **mapping):
    result = decode(LOOK | {"coverage": coverage}, **mapping)
    assert result.rejected == []
    return shapely.geometry.shape(result.reports[0]["coverage"])


@pytest.mark.parametrize("name", ["json_lines", "indented_array", "wrapper", "msgpack"])
def test_looks_keep_their_place_among_the_reports(name):
    result = read(WRITERS[name](MIXED))
    assert (result.reports, result.rejected, result.warnings) == (MIXED, [], [])
    assert decode(*read(WRITERS[name](MIXED), sending=True).reports).reports == MIXED
    assert decode(msgpack.packb(MIXED)).reports == MIXED


@pytest.mark.parametrize(
    "write",
    [
        lambda shape: shape.wkt,
        lambda shape: shape.wkt.lower(),
        lambda shape: f"SRID=4326;{shapely.force_3d(shape).wkt}",
        lambda shape: shape.wkt.replace(" ", "\u00a0"),
        lambda shape: json.loads(json.dumps(COVERAGE), parse_float=str),
        lambda shape: shape.wkb_hex,
        lambda shape: shapely.MultiPolygon([shape]).wkt,
        lambda shape: json.dumps(COVERAGE),
        lambda shape: {"type": "Feature", "geometry": COVERAGE},
        lambda shape: {"type": "Polygon", "coordinates": [SQUARE[:-1], HOLE[:0:-1]]},
    ],
)
def test_coverage_may_be_written_in_many_ways(write):
    shape = shapely.Polygon(SQUARE, [HOLE])
    assert covered(write(shape)).equals(shape)


@pytest.mark.parametrize(
    ("coverage", "inside", "outside"),
    [
        ("POLYGON((179 1, -179 1, -179 2, 179 2, 179 1))", [179.5, -179.5], [0, 178]),
        ("POLYGON((179 1, 181 1, 181 2, 179 2, 179 1))", [179.5, -179.5], [0, -178]),
        (
            "POLYGON((178 0, -178 0, -178 3, 178 3, 178 0), (179 1, -179 1, -179 2, 179 2, 179 1))",
            [178.5, -178.5],
            [0, 179.5, -179.5],
        ),
        ("POLYGON((-180 1, 180 1, 180 2, -180 2, -180 1))", [0, 179.5, -179.5], []),
        ("MULTIPOLYGON(((0 1, 2 1, 2 2, 0 2, 0 1)), ((1 1, 3 1, 3 2, 1 2, 1 1)))", [1.5, 2.5], [4]),
    ],
)
def test_an_edge_goes_the_short_way_round(coverage, inside, outside):
    shape = covered(coverage)
    assert shape.is_valid
    assert [lon for lon in inside + outside if shapely.contains_xy(shape, lon, 1.5)] == inside
    assert covered(shapely.geometry.mapping(shape)).equals(shape)


def test_a_ring_round_a_pole_holds_it():
    shape = covered("POLYGON((0 -80, 120 -80, -120 -80, 0 -80))")
    assert shape.equals(shapely.box(-180, -90, 180, -80))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ("POLYGON((0 0, 2 2, 2 0, 0 2, 0 0))", "self-intersection at longitude 1 and latitude 1"),
        ("POLYGON((0 0, 1 0, 1 1, 0 0), (5 5, 6 5, 6 6, 5 5))", "hole lies outside shell"),
        ("POLYGON((0 0, 1 1, 2 2, 0 0))", "has no area"),
        ("POLYGON((0 0, 1 91, 2 0, 0 0))", "latitude 91 is off the globe"),
        ("POLYGON((0 0, 1 1", "cannot be read"),
        ("POLYGON EMPTY", "is empty"),
        ("POINT(1 2)", "expected a polygon or multipolygon"),
        ({"coverage": {"type": "Polygon", "coordinates": [SQUARE[:2]]}}, "three corners or more"),
        ({"coverage": {"type": "Polygon", "coordinates": SQUARE}}, "a ring must be a list"),
        ({"sensor": None}, "a look needs its sensor"),
        ({"time": None}, "time: is missing"),
    ],
)
def test_an_unsound_look_is_rejected_alone_with_its_cause(changes, cause):
    changes = {"coverage": changes} if isinstance(changes, str) else changes
    result = decode(PLOT, LOOK | changes, LOOK)
    assert result.reports == [PLOT, LOOK]
    assert [line.startswith("1: ") and cause in line for line in result.rejected] == [True]


def test_corners_are_limited():
    assert decode(LOOK, limits={"look_corners": 8}).reports == [LOOK]
    [rejection] = decode(LOOK, limits={"look_corners": 7}).rejected
    assert "has 8 corners, more than 7 (limits.look_corners)" in rejection


@pytest.mark.parametrize(
    "column",
    [{"coverage": "good"}, {"radial_mps": "fast"}, {"sensor_lat": 91}, {"sensor_lon": "west"}],
)
def test_a_column_that_means_something_else_costs_one_warning(column):
    result = decode(*[BARE | {"id": "r"} | column] * 3)
    assert (result.reports, len(result.warnings)) == ([BARE | {"id": "r"}] * 3, 1)


def test_a_derived_id_tells_looks_apart():
    unnamed = LOOK | {"id": None}
    other = unnamed | {"coverage": {"type": "Polygon", "coordinates": [SQUARE]}}
    first, again, second = (look["id"] for look in decode(unnamed, unnamed, other).reports)
    assert first == again != second


def test_a_mapping_may_place_the_sensor_once():
    sensors = {"radar": {"sensor_lat": 1.5, "sensor_lon": 2.5}}
    assert one({"sensor": "radar"}, sensors=sensors)["sensor_lon"] == 2.5
    assert one(RADAR, sensors=sensors)["sensor_lon"] == 14.5


SHAPE = shapely.Polygon(SQUARE, [HOLE])
FLAT = [PLOT, LOOK | {"coverage": SHAPE.wkt}, MIXED[2]]


def as_table(rows):
    writer = csv.DictWriter(text := io.StringIO(), list({key: 0 for row in rows for key in row}))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()


def test_a_table_may_hold_looks_beside_reports_or_alone():
    assert read(as_table(FLAT)).reports == MIXED
    assert read(as_table(FLAT[1:2])).reports == [LOOK]
    assert read(pd.DataFrame(FLAT).to_parquet()).reports == MIXED


def test_a_polygon_feature_is_a_look_only_where_the_mapping_says_so():
    rest = {key: value for key, value in LOOK.items() if key != "coverage"}
    footprint = {"type": "Feature", "geometry": COVERAGE, "properties": rest}
    data = json_lines([feature(PLOT), footprint])
    result = read(data, fields={"coverage": "geometry"})
    assert (result.reports, result.rejected, result.warnings) == ([PLOT, LOOK], [], [])
    [rejection] = read(data).rejected
    assert 'set mapping.fields.coverage = "geometry"' in rejection
    assert decode({"type": "Feature", "geometry": None, "properties": LOOK}).reports == [LOOK]


def in_utm():
    rows = pd.DataFrame(FLAT).assign(coverage=[None, SHAPE, None])
    return geopandas.GeoDataFrame(rows, geometry="coverage", crs=4326).to_crs(32633)


@pytest.mark.parametrize("make", [lambda: pd.DataFrame(FLAT), lambda: pl.DataFrame(FLAT), in_utm])
def test_a_frame_may_hold_looks(make):
    result = decode(json.dumps(records_of(make()), default=shapely.geometry.mapping).encode())
    assert [report["id"] for report in result.reports] == ["p", "l", "q"]
    assert shapely.geometry.shape(result.reports[1]["coverage"]).equals_exact(SHAPE, 1e-7)
    Engine(on_reject=pytest.fail).push(make())


def test_geoparquet_may_hold_looks():
    in_utm().to_parquet(stored := io.BytesIO())
    result = read(stored.getvalue())
    assert (result.rejected, result.warnings) == ([], [])
    assert shapely.geometry.shape(result.reports[1]["coverage"]).equals_exact(SHAPE, 1e-7)


@pytest.mark.parametrize(("hold_s", "notices"), [(0, 1), (600, 0)])
def test_looks_without_holding_bring_one_notice(tmp_path, caplog, hold_s, notices):
    (tmp_path / "feed").write_bytes(json_lines(MIXED))
    engine = Engine(Config.from_dict({"window": {"hold_s": hold_s}}), on_reject=pytest.fail)
    for report in [*read_reports(tmp_path / "feed"), LOOK]:
        engine.push(report)
    assert caplog.text.count("window.hold_s is 0") == notices


def test_a_stac_item_is_a_look():
    ring = [[15, 59], [15.1, 59], [15.1, 59.1], [15, 59]]
    item = {"type": "Feature", "stac_version": "1.1.0", "id": "scene-1", "collection": "c"}
    item["properties"] = {"datetime": None, "start_datetime": iso(START), "platform": "sat-2"}
    items = [
        item | {"geometry": {"type": "Polygon", "coordinates": [ring]}},
        item | {"geometry": None},
    ]
    result = decode({"type": "FeatureCollection", "features": items})
    (look,) = result.reports
    assert (look["id"], look["sensor"], look["time"], result.rejected) == (
        "scene-1",
        "sat-2",
        START,
        [],
    )
    assert look["coverage"]["coordinates"] == [ring]
